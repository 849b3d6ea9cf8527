"""The cell Péclet number, which tells whether a mesh is fine enough for a velocity."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from stops.core.errors import user_stacklevel
from stops.heat.data.coefficients import ConstantCoefficient, VariableCoefficient
from stops.heat.equation import Equation
from stops.heat.terms.advection import LARGEST_PECLET, peclet_numbers, peclet_per_length
from stops.heat.terms.base import ANY_STATE, PointCoefficient, State
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Quadrature

PECLET_ROUNDING = 1e-9
GROWTH = 1.25  # of the Péclet number per length, before the cell's is found again: that assembles


@dataclass
class _MovingPart:
    """A part with one velocity, capacity and conductivity."""

    velocity: PointCoefficient
    capacity: PointCoefficient
    conductivity: PointCoefficient
    largest_checked: float = 0

    @property
    def is_constant(self) -> bool:
        return all(each.law is None for each in (self.velocity, self.capacity, self.conductivity))

    def cell_peclet(self, u: State, t: float) -> float:
        """The largest; 0 if it has hardly grown since it was last found."""
        advection = self.capacity.values(u, t) * self.velocity.values(u, t)
        per_length = peclet_per_length(advection, self.conductivity.values(u, t))
        largest = float(abs(per_length).max())
        if largest <= GROWTH * self.largest_checked:
            return 0
        self.largest_checked = largest
        return float(peclet_numbers(self.velocity.q, per_length).max())


class PecletCheck:
    """It warns once: when it is made, or for laws at a state of the solve.

    A table or ``Melting`` counts with its least capacity, and not with a peak.
    """

    def __init__(
        self, equation: Equation, quadrature: Callable[[EntitySet, int], Quadrature], points: int
    ) -> None:
        parts = []
        for velocity, capacity, region in equation.moving():
            if isinstance(capacity, VariableCoefficient) and capacity.least:
                capacity = ConstantCoefficient(capacity.specification, capacity.least)
            for conductivity, entities in equation.conductivity.on(region):
                q = quadrature(entities, points)
                at_points = partial(PointCoefficient, q=q)
                parts.append(
                    _MovingPart(at_points(velocity), at_points(capacity), at_points(conductivity))
                )
        self._parts = [part for part in parts if not part.is_constant]
        self._check([part for part in parts if part.is_constant], ANY_STATE, 0)

    def at(self, u: State, t: float) -> None:
        """Warn if the mesh is too coarse at this state."""
        self._check(self._parts, u, t)

    def _check(self, parts: Sequence[_MovingPart], u: State, t: float) -> None:
        peclet = max((part.cell_peclet(u, t) for part in parts), default=0)
        if peclet <= LARGEST_PECLET + PECLET_ROUNDING:
            return
        self._parts = []
        warnings.warn(
            f"the cell Péclet number, capacity |velocity| h / (2 conductivity), is {peclet:.3g}. "
            f"Above {LARGEST_PECLET} the temperature may oscillate; make the elements "
            f"{peclet / LARGEST_PECLET:.3g} times shorter along the flow, at least where the "
            "temperature changes quickly",
            RuntimeWarning,
            stacklevel=user_stacklevel(),
        )
