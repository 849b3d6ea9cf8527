"""Sides of patches as nearly flat Bézier facets, and whether one lies just in front of another."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import comb

from stops.core.arrays import Array, Sparse, divide
from stops.core.bspline import Basis
from stops.spaces.geometry.boxes import Boxes, around
from stops.splines.geometry.batches import PatchBatch
from stops.splines.geometry.grids import DENSE, contract, nearly_straight
from stops.splines.geometry.topology import tangents

CURVED_FACETS = 4  # at least, per curved direction, so that Newton's method starts close enough


class Surface(NamedTuple):
    """Facets at one parameter each."""

    x: Array  # (n, d)
    tangents: Array  # (n, d, d − 1)


@dataclass(frozen=True, eq=False)
class Facets:
    """``n`` rational Bézier maps of one degree, from ``[0, 1]^(d − 1)`` to sides."""

    pieces: Array  # (n,): the side of each, by its place among all sides
    spans: Boxes  # the parameters of that side which each covers
    nets: Array  # (n, degree + 1, ..., d + 1): homogeneous control points
    senses: Array  # (n,): −1 where the cross product of the tangents points inward

    @property
    def points(self) -> Array:
        """The control points, ``(n, degree + 1, ..., d)``."""
        return np.asarray(self.nets[..., :-1] / self.nets[..., -1:])

    def boxes(self) -> Boxes:
        """The boxes around the control points, which hold the facets."""
        points = self.points
        return around(points.reshape(len(points), -1, points.shape[-1]))

    def lengths(self) -> Array:
        """``(n, d − 1)``: the mean length of a side in each direction, at each facet."""
        points = self.points
        lengths = []
        for axis in range(1, points.ndim - 1):
            lines = np.linalg.norm(np.diff(points, axis=axis), axis=-1).sum(axis=axis)
            lengths.append(lines.reshape(len(points), -1).mean(axis=1))
        widths = self.spans.high - self.spans.low
        shares = widths.prod(axis=1, keepdims=True) / widths
        totals = [np.bincount(self.pieces, each) for each in np.array(lengths) * shares.T]
        return np.stack(totals, axis=1)[self.pieces]

    def at(self, facets: Array, parameters: Array) -> Surface:
        """Some facets, each at its row of parameters."""
        nets = self.nets[facets]
        degree = nets.shape[1] - 1
        # The value comes first, then the derivative in each direction that is done.
        sums = [nets]
        for t in parameters.T:
            values = _bernstein(degree, t)
            slopes = -degree * np.diff(np.pad(_bernstein(degree - 1, t), ((0, 0), (1, 1))))
            derivative = np.einsum("na,na...->n...", slopes, sums[0])
            sums = [*(np.einsum("na,na...->n...", values, each) for each in sums), derivative]
        h = sums[0]
        dh = np.stack(sums[1:], axis=-1)
        x = h[:, :-1] / h[:, -1:]
        return Surface(x, (dh[:, :-1] - x[:, :, None] * dh[:, -1:]) / h[:, -1:, None])

    def normals(self, facets: Array, surface: Surface) -> Array:
        """The outer unit normals ``(n, d)``, which are 0 where the map is singular."""
        T = surface.tangents
        across = T[:, ::-1, 0] * [1, -1] if T.shape[1] == 2 else np.cross(T[..., 0], T[..., 1])
        outward = self.senses[facets, None] * across
        return divide(outward, np.linalg.norm(outward, axis=1, keepdims=True))


def facets_of(batches: Sequence[PatchBatch], is_wanted: Array, origin: Array) -> Facets:
    """The facets of the sides that are marked in ``(patches, sides)``, measured from an origin."""
    degree = max(basis.degree for batch in batches for basis in batch.bases)
    parts = [
        _on_side(batch, np.flatnonzero(is_wanted[batch.indices, side]), side, degree, origin)
        for batch in batches
        for side in np.flatnonzero(is_wanted[batch.indices].any(axis=0)).tolist()
    ]
    return Facets(
        np.concatenate([part.pieces for part in parts]),
        Boxes(*np.concatenate([part.spans for part in parts], axis=1)),
        np.concatenate([part.nets for part in parts]),
        np.concatenate([part.senses for part in parts]),
    )


def _on_side(batch: PatchBatch, rows: Array, side: int, degree: int, origin: Array) -> Facets:
    """The facets of one side, for some patches of a stack."""
    dim = batch.dim
    direction, end = divmod(side, 2)
    net = batch.net[:, rows].take([-1 if end else 0], axis=2 + direction)
    net[:-1] += net[-1] * (batch.origins[:, rows].T - origin).T
    bases = [batch.bases[tangent] for tangent in tangents(side, dim)]
    net = contract([_extraction(basis, degree) for basis in bases], net.squeeze(2 + direction))

    breaks = [_breaks(basis) for basis in bases]
    split = [size for each in breaks for size in (len(each) - 1, degree + 1)]
    net = net.reshape(dim + 1, len(rows), *split)
    net = net.transpose(1, *range(2, net.ndim, 2), *range(3, net.ndim, 2), 0)
    nets = net.reshape(-1, *[degree + 1] * (dim - 1), dim + 1)

    def corners(ends: slice) -> Array:
        mesh = np.meshgrid(*(each[ends] for each in breaks), indexing="ij")
        return np.tile(np.reshape(mesh, (dim - 1, -1)).T, (len(rows), 1))

    per_side = len(nets) // len(rows)
    senses = (-1) ** direction * (1 if end else -1) * batch.handedness[rows]
    return Facets(
        np.repeat(batch.indices[rows] * 2 * dim + side, per_side),
        Boxes(corners(slice(None, -1)), corners(slice(1, None))),
        nets,
        np.repeat(senses, per_side),
    )


def _breaks(basis: Basis) -> Array:
    """The ends of the facets in one direction."""
    least = 1 if basis.degree == 1 else CURVED_FACETS
    return nearly_straight(basis, least).points


@lru_cache(256)
def _extraction(basis: Basis, degree: int) -> Array | Sparse:
    """From coefficients in a basis to those of Bernstein's polynomials, facet after facet."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
    breaks = _breaks(basis)
    points = breaks[:-1, None] + np.diff(breaks)[:, None] * nodes
    interpolation = np.linalg.inv(_bernstein(degree, nodes))
    blocks = sp.kron(sp.eye_array(len(points)), interpolation, format="csr")
    matrix = sp.csr_array(blocks @ basis.at(points.ravel()))
    return matrix.toarray() if basis.size <= DENSE else matrix


def _bernstein(degree: int, t: Array) -> Array:
    """All polynomials (columns) at the points (rows)."""
    rising = np.vander(t, degree + 1, increasing=True)
    falling = np.vander(1 - t, degree + 1)
    return np.asarray(comb(degree, np.arange(degree + 1)) * rising * falling)


MOST_STEPS = 20  # convergence is only linear where curved facets graze each other
LEAST_GAIN = 1e-2  # the share of the distance that a step must promise, or the pair is apart
DAMPING = 1e-11  # for unit columns, so that parallel facets give a regular system


class Layers(NamedTuple):
    """``n`` layers, each over a part of an ``own`` facet, and the ``other`` that it may meet.

    ``low`` and ``high`` are ``(n, d)``: the own parameters, and last the height along the normal.
    """

    own: Array
    other: Array
    low: Array
    high: Array
    precision: Array  # the distance that counts as meeting

    def at(self, index: Array) -> "Layers":
        """The layers at this index."""
        return Layers(*(field[index] for field in self))


class Meeting(NamedTuple):
    """Two facets, and a point of the first that has the second in its layer."""

    own: int
    other: int
    x: Array


def first_meeting(facets: Facets, layers: Layers) -> Meeting | None:
    """Solve ``x(u) + height n(u) = y(v)`` within the bounds, by the Gauss–Newton method."""
    count, dim = layers.low.shape
    low = np.hstack([layers.low, np.zeros((count, dim - 1))])
    high = np.hstack([layers.high, np.ones((count, dim - 1))])
    unknowns = (low + high) / 2
    for _ in range(MOST_STEPS):
        if not len(unknowns):
            break
        u, height, v = np.split(unknowns, [dim - 1, dim], axis=1)
        ours = facets.at(layers.own, u)
        theirs = facets.at(layers.other, v)
        normals = facets.normals(layers.own, ours)
        miss = theirs.x - ours.x - height * normals
        distance = np.linalg.norm(miss, axis=1)
        meets = distance <= layers.precision
        if meets.any():
            i = meets.argmax()
            return Meeting(int(layers.own[i]), int(layers.other[i]), ours.x[i])

        J = np.concatenate([ours.tangents, normals[:, :, None], -theirs.tangents], axis=2)
        unknowns, remaining = _bounded_step(J, miss, unknowns, low, high)
        going = np.linalg.norm(remaining, axis=1) < (1 - LEAST_GAIN) * distance
        layers = layers.at(going)
        unknowns = unknowns[going]
        low = low[going]
        high = high[going]
    return None


def _bounded_step(
    J: Array, miss: Array, start: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Unknowns within their bounds that make ``miss − J step`` small, and what remains of that.

    The step goes until an unknown reaches a bound. That one is held, and the others go on.
    """
    here = start.copy()
    miss = miss.copy()
    pull = np.einsum("nik,ni->nk", J, miss)
    is_held = ((here <= low) & (pull <= 0)) | ((here >= high) & (pull >= 0))
    rows = np.arange(len(here))
    while len(rows):
        step = _shortest_solution(J[rows] * ~is_held[rows, None], miss[rows])
        room = np.where(step > 0, high[rows], low[rows]) - here[rows]
        is_beyond = abs(step) > abs(room)
        shares = np.divide(room, step, out=np.ones_like(step), where=is_beyond)
        step *= shares.min(axis=1, keepdims=True)
        here[rows] += step
        miss[rows] -= np.einsum("nik,nk->ni", J[rows], step)

        is_stopped = is_beyond.any(axis=1)
        stopping = shares.argmin(axis=1)[is_stopped]
        is_rising = room[is_stopped, stopping] > 0
        rows = rows[is_stopped]
        is_held[rows, stopping] = True
        # Rounding must not leave an unknown just short of its bound.
        bounds = np.where(is_rising, high[rows, stopping], low[rows, stopping])
        has_moved = room[is_stopped, stopping] != 0
        here[rows[has_moved], stopping[has_moved]] = bounds[has_moved]
    return np.clip(here, low, high), miss


def _shortest_solution(J: Array, target: Array) -> Array:
    """For each row, the least-squares solution that moves least in space."""
    lengths = np.sqrt(np.einsum("nik,nik->nk", J, J))
    units = divide(J, lengths[:, None])
    gram = units @ units.transpose(0, 2, 1) + DAMPING * np.eye(J.shape[1])
    multipliers = np.linalg.solve(gram, target[:, :, None])[:, :, 0]
    return divide(np.einsum("nik,ni->nk", units, multipliers), lengths)
