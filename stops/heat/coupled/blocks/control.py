"""Sensors and switches as blocks."""

from collections.abc import Callable, Iterator

import numpy as np

from stops.core.arrays import Array
from stops.heat.coupled.blocks.base import (
    Coupling,
    LumpedBlock,
    MemberBlock,
    Readers,
    Stages,
    diagonal_pencil,
)
from stops.heat.coupled.members import Switch
from stops.heat.terms.coefficients import State
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.spaces.protocols import Quadrature, Space
from stops.spacetime.evolution import Constraints, Event, InitialCondition
from stops.spacetime.system import Pencil


class SensorBlock(LumpedBlock):
    """``u − weights · field = 0``."""

    def __init__(self, name: str, field: str, weights: Array) -> None:
        self.name = name
        self._field = field
        self._weights = weights

    def force(self, u: State, t: float) -> Array:
        return u.coefficients

    def mean_matrices(self, stages: Stages) -> Pencil:
        return diagonal_pencil(0, 1)

    def constant_couplings(self, readers: Readers) -> Iterator[Coupling]:
        yield Coupling(self.name, self._field, Matrix(-self._weights[None]))

    def first_condition(self, initial_of: Callable[[str], Array], t: float) -> InitialCondition:
        return self.initial_condition(self._weights[None] @ initial_of(self._field))


class SwitchBlock(MemberBlock):
    """A DOF for off and one for on, of which one is 1. Between its events they stay as they are.

    So whatever depends on it alone is linear in them. ``probe`` reads the member that sets it.
    If that stores nothing, its initial value is only a guess. The switch then starts on, and the
    first slab finds the event that turns it off.
    """

    constraints = Constraints(2)
    stores = True

    def __init__(self, name: str, switch: Switch, probe: Operator, probe_stores: bool) -> None:
        self.name = name
        self.switch = switch
        self._probe = probe.todense()[0]
        self._probe_stores = probe_stores

    def storage(self, u: State) -> Array:
        return u.coefficients

    def force(self, u: State, t: float) -> Array:
        return np.zeros(2)

    def mean_matrices(self, stages: Stages) -> Pencil:
        return diagonal_pencil(np.ones(2), np.zeros(2))

    def reader(self, q: Quadrature, space: Space | None, gradient: bool) -> Operator:
        return Matrix([[0.0, 1.0]])

    def read(self, values: Array) -> Array:
        return abs(values.round())

    def first_condition(self, initial_of: Callable[[str], Array], t: float) -> InitialCondition:
        value = self._probe @ initial_of(self.switch.probe)
        is_off = self._probe_stores and value > self.switch.off_above
        return self.initial_condition(np.array([is_off, not is_off], float))

    def event(self, own: slice, probed: slice) -> Event:
        """For a state in which it and its probe have these places."""

        def overshoot(u: Array, t: float) -> float:
            value = float(self._probe @ u[probed])
            _, is_on = self.read(u[own])
            return value - self.switch.off_above if is_on else self.switch.on_below - value

        def flip(u: Array, t: float) -> Array:
            after = u.copy()
            after[own] = 1 - self.read(u[own])
            return after

        return Event(overshoot, flip, f"the Switch {self.name}")
