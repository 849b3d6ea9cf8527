"""The heat flux of a solution at any points."""

from functools import cache
from typing import cast

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.results.conductivity import ConductivityAtPoints, apply_conductivity
from stops.results.record import FieldResults
from stops.spaces.axisymmetric import section_of
from stops.spaces.function_space import FunctionSpace
from stops.spaces.geometry.points import checked_points
from stops.spaces.protocols import Space


def heat_flux(results: FieldResults, x: Array, t: Array) -> Array:
    """By the conductivities that were recorded, of shape ``t.shape + x.shape``, on every rank."""
    u = results.history
    points = checked_points(x, u.spaces[0].domain.dim)

    @cache
    def readers_on(space: Space) -> tuple[Operator, Operator, ConductivityAtPoints]:
        values, gradients = space.probes(points), space.probes(points, gradient=True)
        entities = cast(FunctionSpace, section_of(space)).entities_at(points)
        return values, gradients, ConductivityAtPoints(space, points, entities)

    fluxes = np.zeros((t.size, *points.shape))
    with u.communicator.collective():
        for n, which, weights in u.time.locate(t):
            if n not in u.trajectory.own:
                continue
            values, gradients, conductivity_at = readers_on(u.spaces[n])
            conductivities = results.conductivities[n - u.trajectory.own.start]
            if not conductivities:
                raise ValueError("an internal variable has no conductivity, and so no flux")
            for index, state in zip(which, u.trajectory.combine(n, weights), strict=True):
                share = float(u.time.points(n, t.flat[index]))
                k = conductivity_at(conductivities, share, values @ state)
                fluxes[index] = -apply_conductivity(k, (gradients @ state).reshape(points.shape))
    return np.asarray(u.communicator.total(fluxes).reshape(t.shape + x.shape))
