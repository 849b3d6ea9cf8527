"""Sides of patches, cut into nearly flat Bézier facets that can all be evaluated at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, divide
from stops.core.bernstein import bernstein
from stops.spaces.geometry.boxes import Boxes, around
from stops.splines.geometry.batches import PatchBatch
from stops.splines.geometry.grids import bezier_nets, nearly_straight
from stops.splines.geometry.topology import tangents

CURVED_FACETS = 4  # at least, per curved direction, so that Newton's method starts close enough


class Surface(NamedTuple):
    """Facets at one parameter each."""

    x: Array  # (n, d)
    tangents: Array  # (n, d, d − 1)


@dataclass(frozen=True, eq=False)
class Facets:
    """``n`` rational Bézier maps of one degree, from ``[0, 1]^(d − 1)`` to sides."""

    side_indices: Array  # (n,): the side of each, by its place among all sides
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
        totals = [np.bincount(self.side_indices, each) for each in np.array(lengths) * shares.T]
        return np.stack(totals, axis=1)[self.side_indices]

    def at(self, facets: Array, parameters: Array) -> Surface:
        """Some facets, each at its row of parameters."""
        nets = self.nets[facets]
        degree = nets.shape[1] - 1
        # The value comes first, then the derivative in each direction that is done.
        sums = [nets]
        for t in parameters.T:
            values = bernstein(degree, t)
            slopes = -degree * np.diff(np.pad(bernstein(degree - 1, t), ((0, 0), (1, 1))))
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
        np.concatenate([part.side_indices for part in parts]),
        Boxes(*np.concatenate([part.spans for part in parts], axis=1)),
        np.concatenate([part.nets for part in parts]),
        np.concatenate([part.senses for part in parts]),
    )


def _on_side(batch: PatchBatch, rows: Array, side: int, degree: int, origin: Array) -> Facets:
    """The facets of one side, for some patches of a batch."""
    dim = batch.dim
    direction, end = divmod(side, 2)
    net = batch.net[:, rows].take([-1 if end else 0], axis=2 + direction)
    net[:-1] += net[-1] * (batch.origins[:, rows].T - origin).T
    bases = [batch.bases[tangent] for tangent in tangents(side, dim)]
    breaks = tuple(nearly_straight(b, 1 if b.degree == 1 else CURVED_FACETS) for b in bases)
    nets = bezier_nets(net.squeeze(2 + direction), bases, breaks, [degree] * len(bases))

    def corners(ends: slice) -> Array:
        mesh = np.meshgrid(*(line.points[ends] for line in breaks), indexing="ij")
        return np.tile(np.reshape(mesh, (dim - 1, -1)).T, (len(rows), 1))

    per_side = len(nets) // len(rows)
    senses = (-1) ** direction * (1 if end else -1) * batch.handedness[rows]
    return Facets(
        np.repeat(batch.indices[rows] * 2 * dim + side, per_side),
        Boxes(corners(slice(None, -1)), corners(slice(1, None))),
        nets,
        np.repeat(senses, per_side),
    )
