"""From points in space to patches and parameters."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from stops.core.arrays import Array, groups
from stops.splines.geometry.grids import basis_between, nearly_straight, subdivided
from stops.splines.geometry.inversion import preimage
from stops.splines.geometry.patch import Patch

CURVED_CELLS = 4  # at least, per direction, so that Newton's method starts close enough
AFFINE_CELLS = 2  # where it converges from anywhere, and cells only keep the boxes tight
CURVED_MARGIN = 0.1  # of a box, relative to its size, for a cell that bulges between its samples
AFFINE_MARGIN = 0.01  # where nothing bulges, for points that rounding puts outside
AVOIDED = 0.3  # in the parameters; this takes in the cells of a curved patch next to a place


class Places(NamedTuple):
    """Where ``n`` points lie."""

    patches: Array  # (n,)
    parameters: Array  # (d, n)


class Nearest(NamedTuple):
    """The places that were found for some points, and how far from those they are."""

    places: Places
    distance: Array


class _Boxes(NamedTuple):
    """Boxes around small cells of patches. Each array has the shape ``(cells, d)``."""

    seeds: Array  # the parameters of a cell's middle
    centres: Array
    radii: Array  # half the sides


class _Candidates(NamedTuple):
    """Some points, each with a cell that may hold it."""

    points: Array
    cells: Array

    def at(self, index: Array) -> "_Candidates":
        """The candidates at this index."""
        return _Candidates(self.points[index], self.cells[index])


class Locator:
    """Small cells of the patches, whose boxes tell where to start Newton's method.

    ``slack`` is for each patch the distance beyond it at which points are still looked for.
    """

    def __init__(self, patches: Sequence[Patch], slack: Array) -> None:
        boxes = [_boxes_of(patch) for patch in patches]
        self.patches = patches
        self._owners = np.repeat(np.arange(len(patches)), [len(each.seeds) for each in boxes])
        self._seeds = np.concatenate([each.seeds for each in boxes])
        self._centres = np.concatenate([each.centres for each in boxes])
        self._radii = np.concatenate([each.radii for each in boxes]) + slack[self._owners, None]

    def nearest(self, x: Array, avoid: Places | None = None) -> Nearest:
        """The places of points ``(d, n)``. The distance is infinite for a point in no box.

        ``avoid`` has a place for each point, around which it is not looked for.
        """
        count = x.shape[1]
        patches = np.zeros(count, int)
        parameters = np.zeros(x.shape)
        distance = np.full(count, np.inf)
        done = np.zeros(count, bool)
        for candidates in self._rounds(x, avoid):
            points, cells = candidates.at(~done[candidates.points])
            for patch, group in groups(self._owners[cells]):
                tried = points[group]
                found = preimage(self.patches[patch], x[:, tried], self._seeds[cells[group]].T)
                is_better = found.distance < distance[tried]
                improved = tried[is_better]
                patches[improved] = patch
                parameters[:, improved] = found.parameters[:, is_better]
                distance[improved] = found.distance[is_better]
                done[improved] = found.is_exact[is_better]
        return Nearest(Places(patches, parameters), distance)

    def _rounds(self, x: Array, avoid: Places | None) -> Iterator[_Candidates]:
        """Each point with its likeliest cell, then with the second likeliest, and so on."""
        if not x.size:
            return
        near = self._within_balls(x)
        offsets = abs(x.T[near.points] - self._centres[near.cells]) / self._radii[near.cells]
        offset = offsets.max(axis=1)  # 0 at the centre of the box, and 1 on its surface
        if avoid is not None:
            offset[self._are_close(near, avoid)] = np.inf
        inside = np.flatnonzero(offset <= 1)
        ranked = near.at(inside[np.lexsort((offset[inside], near.points[inside]))])
        ranks = np.arange(len(inside)) - np.searchsorted(ranked.points, ranked.points)
        for _, group in groups(ranks):
            yield ranked.at(group)

    def _within_balls(self, x: Array) -> _Candidates:
        """The points in the ball around each box."""
        balls = KDTree(x.T).query_ball_point(self._centres, np.linalg.norm(self._radii, axis=1))
        cells = np.repeat(np.arange(len(balls)), [len(points) for points in balls])
        return _Candidates(np.fromiter(chain.from_iterable(balls), int, len(cells)), cells)

    def _are_close(self, candidates: _Candidates, places: Places) -> Array:
        """Whether each cell lies next to the place that is given for its point."""
        points, cells = candidates
        gaps = abs(self._seeds[cells] - places.parameters.T[points]).max(axis=1)
        return np.asarray((gaps < AVOIDED) & (self._owners[cells] == places.patches[points]))


def _boxes_of(patch: Patch) -> _Boxes:
    """Cut a patch into cells, and put a box around the ``3^d`` corners and middles of each."""
    d = patch.dim
    least = AFFINE_CELLS if patch.is_affine else CURVED_CELLS
    lines = [nearly_straight(basis, least) for basis in patch.bases]
    with_middles = tuple(subdivided(basis_between(line), 2) for line in lines)
    directions = tuple(range(1, d + 1))
    windows = sliding_window_view(patch.points(with_middles), (3,) * d, axis=directions)
    every_other = [slice(None, None, 2)] * d
    samples = windows[:, *every_other].reshape(d, -1, 3**d)
    low = samples.min(axis=2).T
    high = samples.max(axis=2).T
    size = (high - low).max(axis=1, keepdims=True)
    margin = (AFFINE_MARGIN if patch.is_affine else CURVED_MARGIN) * size
    middles = np.meshgrid(*(line.points[1::2] for line in with_middles), indexing="ij")
    return _Boxes(np.reshape(middles, (d, -1)).T, (low + high) / 2, (high - low) / 2 + margin)
