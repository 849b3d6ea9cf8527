"""Fine tensor grids in a small ball, on the patches or sides that it meets."""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, Sparse, rows_to_sparse
from stops.core.bspline import Basis
from stops.core.gauss import LineRule, gauss
from stops.spaces.local_quadrature import (
    ENOUGH_SUBCELLS,
    FINEST_CUT,
    BallQuadrature,
    PointBlock,
    gauss_counts,
)
from stops.splines.dofmap import SplineDofMap
from stops.splines.geometry.grids import (
    DENSE,
    ENDS,
    Grid,
    contract,
    line_of,
    on_side,
    shape_of,
    subdivide_elements,
)
from stops.splines.geometry.metric import Metric
from stops.splines.geometry.patch import Patch
from stops.splines.geometry.topology import Entity, side_index

COARSEST_CUT = 1 / 2  # of the reach; a tensor grid on longer subcells measures a ball badly
SHORTER = 0.8  # the factor from one trial of the longest subcell to the next
SEARCH_CELLS = 12  # per direction, in each step of the search on a curved patch
BULGE = 0.1  # of a cell's size: how far it may stand out of the box around its corners
TIGHT = 0.7  # a box that keeps this share of each side in a step of the search is final
KEPT_LINES = 16  # a spot that moves along one direction keeps its lines in the others
SPRAWLING = 5  # reaches; a box this long has parts far from the ball, as across a ring's seam

_ONE_ELEMENT = Basis.of([], 1)


class _Box(NamedTuple):
    """A box of parameters. On a side, it is flat in one direction."""

    low: Array
    high: Array
    lengths: Array  # of its image, in each direction and at most


class SplineBallSearch:
    """The ``BallSearch`` on some patches or sides, at a cost that no refinement raises."""

    def __init__(self, dofmap: SplineDofMap, entities: Sequence[Entity], points: int) -> None:
        self._dofmap = dofmap
        self._members = entities
        self._points = points
        hulls = [_hull(dofmap.domain.patches[patch], side) for patch, side in entities]
        self._low = np.reshape([hull.min(axis=0) for hull in hulls], (-1, dofmap.dim))
        self._high = np.reshape([hull.max(axis=0) for hull in hulls], (-1, dofmap.dim))

    @property
    def extent(self) -> float:
        """The diagonal of a box around the entities."""
        return float(np.linalg.norm(self._high.max(axis=0) - self._low.min(axis=0)))

    def near(self, centre: Array, reach: float, fineness: int = 1) -> BallQuadrature:
        """Fine points within ``reach`` of ``centre``, on ``fineness`` times the usual subcells."""
        boxes = self._boxes(centre, reach)
        blocks = [self._block(entity, box, reach, fineness) for entity, box in boxes]
        return BallQuadrature(blocks, centre, reach)

    def _boxes(self, centre: Array, reach: float) -> Iterator[tuple[Entity, _Box]]:
        gaps = np.linalg.norm(centre.clip(self._low, self._high) - centre, axis=1)
        for index in np.flatnonzero(gaps < reach).tolist():
            entity = self._members[index]
            patch = self._dofmap.domain.patches[entity.patch]
            low = np.zeros(patch.dim)
            high = np.ones(patch.dim)
            if entity.side is not None:
                direction, end = divmod(entity.side, 2)
                low[direction] = high[direction] = end
            search = _affine_boxes if patch.is_affine else _curved_boxes
            for box in search(patch, low, high, centre, reach):
                yield entity, box

    def _block(self, entity: Entity, box: _Box, reach: float, fineness: int) -> PointBlock:
        bases = self._dofmap.bases[entity.patch]
        lengths = box.lengths / reach
        longest = _longest_subcell(lengths, fineness)
        lines = [
            _fine_line(basis, low, high, length, longest, self._points) if low < high else ENDS[0]
            for basis, low, high, length in zip(bases, box.low, box.high, lengths, strict=True)
        ]
        grid = on_side(tuple(lines), entity.side)
        metric = Metric(self._dofmap.domain.patches[entity.patch], grid, entity.side)
        spans, tables = zip(*map(_active_b_splines, bases, grid), strict=True)
        dofs = self._dofmap.dofs[entity.patch][spans]
        patch, side = entity
        index = patch if side is None else side_index((patch, side), self._dofmap.dim)
        indices = np.broadcast_to(index, metric.weights.shape)
        return PointBlock(metric.x, metric.weights, indices, dofs, partial(_load, tables, grid))


def _hull(patch: Patch, side: int | None) -> Array:
    """Points ``(n, d)`` whose convex hull holds the patch or side."""
    polygon = np.moveaxis(patch.polygon, 0, -1) if side is None else patch.polygon_on(side)
    return np.asarray(polygon.reshape(-1, patch.dim) + patch.origin)


def _affine_boxes(
    patch: Patch, low: Array, high: Array, centre: Array, reach: float
) -> Iterator[_Box]:
    """The box around the ball's preimage, as far as it lies between ``low`` and ``high``."""
    jacobian = patch.jacobian((ENDS[0],) * patch.dim).reshape(patch.dim, patch.dim)
    inverse = np.linalg.inv(jacobian)
    middle = inverse @ (centre - patch.corner([0] * patch.dim))
    half = reach * np.linalg.norm(inverse, axis=1)
    if np.all((middle - half < high) & (low < middle + half)):
        first = np.maximum(middle - half, low)
        last = np.minimum(middle + half, high)
        yield _Box(first, last, (last - first) * np.linalg.norm(jacobian, axis=0))


def _curved_boxes(
    patch: Patch, low: Array, high: Array, centre: Array, reach: float
) -> Iterator[_Box]:
    """Boxes that do not overlap and hold the ball's preimage, found by zooming in on it."""
    cuts = list(map(_search_cuts, patch.bases, low, high))
    x = patch.points(tuple(map(line_of, cuts)))
    touched = np.nonzero(_cells_near(x, centre, reach))
    if not len(touched[0]):
        return
    spans = [slice(cells.min(), cells.max() + 2) for cells in touched]
    kept = [each[span] for each, span in zip(cuts, spans, strict=True)]
    first = np.array([each[0] for each in kept])
    last = np.array([each[-1] for each in kept])
    lengths = _lengths(x[:, *spans], kept)
    if np.any(last - first < TIGHT * (high - low)) and lengths.max() > FINEST_CUT * reach:
        yield from _curved_boxes(patch, first, last, centre, reach)
    elif lengths.max() > SPRAWLING * reach:
        is_halved = np.arange(patch.dim) == lengths.argmax()
        middle = (first + last) / 2
        yield from _curved_boxes(patch, first, np.where(is_halved, middle, last), centre, reach)
        yield from _curved_boxes(patch, np.where(is_halved, middle, first), last, centre, reach)
    else:
        yield _Box(first, last, lengths)


def _search_cuts(basis: Basis, low: float, high: float) -> Array:
    """Parameters between which the map is smooth and nearly straight."""
    if low == high:
        return np.array([low])
    bends = subdivide_elements(basis, 2 * basis.degree - 1).points
    even = np.linspace(low, high, SEARCH_CELLS + 1)
    inner = _between(bends, low, high)
    places = (inner - low) / (high - low) * SEARCH_CELLS
    is_new = abs(places - places.round()) > BULGE  # a sliver of a cell has no reliable length
    return np.union1d(even, inner[is_new])


def _cells_near(x: Array, centre: Array, reach: float) -> Array:
    """For each cell between a grid's points ``(d, *grid)``, whether it may meet the ball."""
    low = high = np.moveaxis(x, 0, -1) - centre
    for axis, count in enumerate(x.shape[1:]):
        if count > 1:
            low = np.minimum(low.take(range(count - 1), axis), low.take(range(1, count), axis))
            high = np.maximum(high.take(range(count - 1), axis), high.take(range(1, count), axis))
    gaps = np.linalg.norm(np.clip(0, low, high), axis=-1)
    return np.asarray(gaps < reach + BULGE * (high - low).max(axis=-1))


def _lengths(x: Array, cuts: Sequence[Array]) -> Array:
    """How long a grid would be in each direction, if it were stretched everywhere as at most."""
    lengths = np.zeros(len(cuts))
    for axis, parameters in enumerate(cuts):
        if len(parameters) > 1:
            steps = np.linalg.norm(np.diff(x, axis=1 + axis), axis=0)
            speeds = np.moveaxis(steps, axis, -1) / np.diff(parameters)
            lengths[axis] = speeds.max() * np.ptp(parameters)
    return lengths


def _longest_subcell(lengths: Array, fineness: int) -> float:
    """The length that cuts a box into enough subcells, also if it is thin."""
    enough = SHORTER * fineness * ENOUGH_SUBCELLS
    longest = COARSEST_CUT
    while longest > FINEST_CUT / fineness and np.maximum(lengths / longest, 1).prod() < enough:
        longest *= SHORTER
    return longest


@lru_cache(KEPT_LINES)
def _fine_line(
    basis: Basis, low: float, high: float, length: float, longest: float, ordinary: int
) -> LineRule:
    """Gauss points from ``low`` to ``high``, on subcells that respect the elements."""
    breaks = np.concatenate([[low], _between(basis.breaks, low, high), [high]])
    stretch = length / (high - low)
    parts = np.ceil(np.diff(breaks) * stretch / longest).clip(1).astype(int)
    ends = np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), breaks)
    widths = np.diff(ends)
    counts = gauss_counts(widths * stretch, longest, ordinary)
    points = []
    weights = []
    for count in np.unique(counts):
        rule = gauss(int(count), _ONE_ELEMENT)
        which = counts == count
        points.append((ends[:-1, None][which] + np.outer(widths[which], rule.points)).ravel())
        weights.append(np.outer(widths[which], rule.weights).ravel())
    return LineRule(np.concatenate(points), np.concatenate(weights))


def _between(rising: Array, low: float, high: float) -> Array:
    return rising[np.searchsorted(rising, low, "right") : np.searchsorted(rising, high)]


@lru_cache(KEPT_LINES)
def _active_b_splines(basis: Basis, line: LineRule) -> tuple[slice, Array | Sparse]:
    """The range of the B-splines that are not 0 on a line, and a row of values for each."""
    local = basis.local(line.points)
    span = slice(local.indices.min(), local.indices.max() + 1)
    columns = local.indices - span.start
    count = span.stop - span.start
    if count > DENSE:
        return span, rows_to_sparse(columns, local.values, count).T
    table = np.zeros((len(columns), count))
    np.put_along_axis(table, columns, local.values, axis=1)
    return span, table.T


def _load(tables: Sequence[Array | Sparse], grid: Grid, values: Array) -> Array:
    return contract(tables, values.reshape(shape_of(grid)))
