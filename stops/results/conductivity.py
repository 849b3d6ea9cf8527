"""The conductivity that a solution was found with, for its heat flux at any point.

Each region has a table in the temperature, or values at Gauss points. Either is given for equally
spaced times from a slab's start to its end, and joined by lines; one time stands for all.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from stops.core.arrays import Array
from stops.core.piecewise import PiecewisePolynomial
from stops.spaces.axisymmetric import section_of
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.integration.recovery import LeastSquaresRecovery
from stops.spaces.protocols import Space


class ConductivityTable(NamedTuple):
    """A constant, or a law that does not depend on the place."""

    region: EntitySet
    laws: Sequence[PiecewisePolynomial]  # one for each time


class ConductivitySamples(NamedTuple):
    """Values at Gauss points. The plane that fits them best serves on each element."""

    region: EntitySet
    points: int  # per element and direction; 1 is the centre
    values: Array  # (times, n) or (times, d, d, n)


Conductivity: TypeAlias = ConductivityTable | ConductivitySamples


class ConductivityAtPoints:
    """For points ``(d, m)`` that lie in these entities of a space's domain."""

    def __init__(self, space: Space, x: Array, entities: Array) -> None:
        self._space = section_of(space)
        self._x = x
        self._entities = entities
        self._recoveries: dict[tuple[EntitySet, int], tuple[LeastSquaresRecovery, Array]] = {}

    def __call__(self, conductivities: Sequence[Conductivity], share: float, u: Array) -> Array:
        """Numbers ``(m,)`` or matrices ``(d, d, m)``, at this share of a slab and these values."""
        found = []
        for conductivity in conductivities:
            is_own = np.isin(self._entities, conductivity.region.indices)
            if isinstance(conductivity, ConductivityTable):
                weights = _line_weights(len(conductivity.laws), share)
                values = sum(w * conductivity.laws[i](u[is_own]) for i, w in weights)
            else:
                weights = _line_weights(len(conductivity.values), share)
                samples = np.asarray(sum(w * conductivity.values[i] for i, w in weights), float)
                values = self._recover(conductivity, samples, is_own)
            found.append((is_own, np.asarray(values)))

        dim, count = self._x.shape
        has_matrices = any(values.ndim > 1 for _, values in found)
        unit = np.eye(dim)[:, :, None] if has_matrices else np.ones(1)
        joined = np.zeros((*unit.shape[:-1], count))
        for is_own, values in found:
            joined[..., is_own] = values if values.ndim > 1 else unit * values
        return joined

    def _recover(self, conductivity: ConductivitySamples, samples: Array, is_own: Array) -> Array:
        region, points, _ = conductivity
        x = self._x[:, is_own]
        if (region, points) not in self._recoveries:
            # A centre alone would not tell which element a point lies in.
            recovery = LeastSquaresRecovery(
                self._space.quadrature(region, None if points == 1 else points)
            )
            elements = recovery.elements_at(x, self._entities[is_own])
            self._recoveries[region, points] = recovery, elements
        recovery, elements = self._recoveries[region, points]
        return samples[..., elements] if points == 1 else recovery.recover(samples, x, elements)


def _line_weights(count: int, share: float) -> list[tuple[int, float]]:
    """The two of so many equally spaced times that are next to a share, with their weights."""
    place = (count - 1) * share
    below = math.floor(place)
    rise = place - below
    return [(below, 1 - rise), (below + 1, rise)] if rise else [(below, 1.0)]


def apply_conductivity(conductivity: Array, gradient: Array) -> Array:
    """``conductivity ∇u``, for a number or a matrix at each point."""
    product = conductivity * gradient
    return np.asarray(product if conductivity.ndim == 1 else product.sum(axis=1))
