"""Sensors and switches as blocks."""

from collections.abc import Callable, Iterator

import numpy as np

from stops.core.arrays import Array
from stops.heat.coupled.blocks.base import Coupling, LumpedBlock, Readers, Stages, diagonal_pencil
from stops.heat.coupled.members import Switch
from stops.heat.terms.coefficients import State
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.spacetime.evolution import Event, InitialCondition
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


class SwitchBlock(LumpedBlock):
    """``u' = 0``, between the events that turn it on and off. ``probe`` reads what it watches."""

    stores = True

    def __init__(self, name: str, switch: Switch, probe: Operator) -> None:
        self.name = name
        self.switch = switch
        self._probe = probe.todense()[0]

    def storage(self, u: State) -> Array:
        return u.coefficients

    def force(self, u: State, t: float) -> Array:
        return np.zeros(1)

    def mean_matrices(self, stages: Stages) -> Pencil:
        return diagonal_pencil(1, 0)

    def read(self, values: Array) -> Array:
        return abs(values.round())

    def first_condition(self, initial_of: Callable[[str], Array], t: float) -> InitialCondition:
        is_on = self._probe @ initial_of(self.switch.probe) <= self.switch.off_above
        return self.initial_condition(np.array([is_on], float))

    def event(self, own: slice, watched: slice) -> Event:
        """For a state in which it and what it watches have these places."""

        def overshoot(u: Array, t: float) -> float:
            value = float(self._probe @ u[watched])
            is_on = self.read(u[own])[0]
            return value - self.switch.off_above if is_on else self.switch.on_below - value

        def flipped(u: Array, t: float) -> Array:
            after = u.copy()
            after[own] = 1 - self.read(u[own])
            return after

        return Event(overshoot, flipped, f"the Switch {self.name}")
