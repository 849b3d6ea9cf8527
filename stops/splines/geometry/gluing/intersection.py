"""Whether a thin layer over one facet meets another facet, for many pairs at once."""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, divide
from stops.splines.geometry.gluing.facets import Facets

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


class Intersection(NamedTuple):
    """Two facets, and a point of the first that has the second in its layer."""

    own: int
    other: int
    x: Array


def first_intersection(facets: Facets, layers: Layers) -> Intersection | None:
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
            return Intersection(int(layers.own[i]), int(layers.other[i]), ours.x[i])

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
