"""The cell Péclet number where it follows a law, and so is known only during a solve."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from stops.core.arrays import Array
from stops.heat.at_points import Sampler, State
from stops.heat.coefficients import Variable
from stops.heat.convection import cell_peclet, drift_of, warn_if_too_coarse
from stops.heat.evolution import HeatEvolution
from stops.heat.materials import Material
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Quadrature

GROWTH = 1.25  # of the largest drift, before the number is worked out again: that assembles


@dataclass
class _Stream:
    """A part with one velocity, capacity and conductivity."""

    q: Quadrature
    velocity: Sampler
    capacity: Sampler
    conductivity: Sampler
    largest_checked: float = 0


class PecletWatch:
    """Warns once. A table or ``Melting`` counts with its least capacity, and not with a peak."""

    def __init__(
        self, evolution: HeatEvolution, quadrature: Callable[[EntitySet, int], Quadrature]
    ) -> None:
        self._streams = list(_streams_of(evolution, quadrature)) if evolution.warns else []

    def check(self, u: Array, t: float) -> None:
        """Warn if the mesh is too coarse at this state."""
        for stream in self._streams:
            state = State(stream.q, u)
            advection = stream.capacity.values(state, t) * stream.velocity.vectors(state, t)
            drift = drift_of(advection, stream.conductivity.values(state, t))
            largest = float(abs(drift).max())
            if largest <= GROWTH * stream.largest_checked:
                continue
            stream.largest_checked = largest
            if warn_if_too_coarse(cell_peclet(stream.q, drift)):
                self._streams = []
                return


def _streams_of(
    evolution: HeatEvolution, quadrature: Callable[[EntitySet, int], Quadrature]
) -> Iterator[_Stream]:
    """The moving parts in which any of the three coefficients follows a law."""
    equation = evolution.equation
    for velocity, capacity, region in equation.moving():
        for conductivity, part in equation.conductivity.on(region):
            if not any(isinstance(c, Variable) for c in (velocity, capacity, conductivity)):
                continue
            counted = capacity
            if isinstance(capacity, Variable) and capacity.least:
                counted = Material(capacity.role, capacity.least)
            q = quadrature(part, evolution.data_points)
            yield _Stream(q, Sampler(velocity, q), Sampler(counted, q), Sampler(conductivity, q))
