"""What the system of a coupled problem needs of each member."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from stops.core.arrays import Array
from stops.heat.terms.coefficients import Members, PointCoefficient, State
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal, Matrix
from stops.spaces.protocols import Quadrature, Space
from stops.spacetime.data.forcing import Forcing
from stops.spacetime.data.time_factors import Scannable, Scans
from stops.spacetime.evolution import Constraints, InitialCondition
from stops.spacetime.system import Pencil


class Stages(NamedTuple):
    """A member's states at some times, with the shares in which a mean counts them."""

    states: Sequence[State]
    times: Sequence[float]
    shares: Array

    def mean(self, function: Callable[[State, float], Array]) -> Array:
        values = map(function, self.states, self.times)
        return np.asarray(
            sum(share * each for share, each in zip(self.shares, values, strict=True))
        )


class Coupling(NamedTuple):
    """A part of the derivative of one member's force with respect to the state of another."""

    row: str
    column: str
    derivative: Operator


#: From the name of a member or of its gradient, and some points, to the operator of its values
#: there. It is None for a switch, which no small change moves.
Readers: TypeAlias = Callable[[str, Quadrature], Operator | None]


class MemberBlock(ABC):
    """A member's DOFs and equations. By default it stores nothing, and its force is linear."""

    name: str
    constraints: Constraints
    #: The space whose quadratures its laws are evaluated on; None if they have no place.
    space: Space | None = None
    #: Those that it evaluates itself. A heat problem leaves that to its terms.
    laws: Sequence[PointCoefficient] = ()
    #: The names of the members, and of their gradients, that its laws read.
    members: frozenset[str] = frozenset()
    #: Whether its storage and its force are constant matrices times the members' states.
    is_linear = True
    #: Whether it has any storage.
    stores = False
    depends_on_time = False
    may_bifurcate = False

    @property
    def size(self) -> int:
        return self.constraints.size

    def state(self, coefficients: Array, members: Members | None) -> State:
        return State(coefficients, members)

    def storage(self, u: State) -> Array:
        return np.zeros(self.size)

    @abstractmethod
    def force(self, u: State, t: float) -> Array:
        """Without the load and the constant couplings."""

    @abstractmethod
    def mean_matrices(self, stages: Stages) -> Pencil:
        """For a preconditioner: about the derivatives with respect to its own state."""

    def linearised(self, u: State, t: float, assemble: bool) -> Pencil:
        """The exact ones."""
        return self.mean_matrices(Stages([u], [t], np.ones(1)))

    # Other members

    @abstractmethod
    def reader(self, q: Quadrature, space: Space | None, gradient: bool) -> Operator:
        """From its state to its values at points of a space, or to one number for them all."""

    def read(self, values: Array) -> Array:
        """What laws get for the product of a reader."""
        return values

    @property
    def partners(self) -> list[str]:
        """The members that it acts on, and that act on it, as heat passes."""
        return []

    def constant_couplings(self, readers: Readers) -> Iterator[Coupling]:
        """Those whose products the system adds to the forces."""
        return iter(())

    def couplings(self, stages: Stages, readers: Readers) -> Iterator[Coupling]:
        """The mean of all others."""
        return iter(())

    def forces_on_partners(
        self, u: State, t: float, readers: Readers
    ) -> Iterator[tuple[str, Array]]:
        """The heat that it exchanges by laws, as the forces on those who get it."""
        return iter(())

    # Data, as in ``System``

    @cached_property
    def load(self) -> Forcing:
        return Forcing.zero(self.size)

    @property
    def fixed_values(self) -> Forcing:
        return Forcing.zero(0)

    @property
    def inputs(self) -> Sequence[Forcing]:
        return ()

    def with_inputs(self, inputs: Sequence[Callable[[float], Array]]) -> Self:
        return self

    @property
    def indicators(self) -> Sequence[Scannable]:
        return [each for law in self.laws for each in law.indicators]

    # One run, likewise

    def initial_condition(self, u: Array) -> InitialCondition:
        return InitialCondition(self.storage(self.state(u, None)), u)

    @abstractmethod
    def first_condition(self, initial_of: Callable[[str], Array], t: float) -> InitialCondition:
        """The initial condition that the user has given, or that follows from other members'."""

    def for_run(self, initial: InitialCondition, scans: Scans, is_endless: bool) -> Self:
        return self

    def own_initial_condition(self, initial: InitialCondition) -> InitialCondition:
        return initial

    @property
    def mass_lower_bound(self) -> Array | None:
        return np.full(self.size, float(self.stores))

    def coefficient_samples(
        self, states: Sequence[State], weights: Array, times: Array, scans: Scans | None
    ) -> Array:
        columns = (law.samples(states, weights, times) for law in self.laws)
        return np.hstack([np.empty((len(times), 0)), *columns])

    def growth_bound(self, u: State, t: float) -> float:
        return 0

    def switch_near(self, u: State, t: float, distance: float) -> str:
        return ""

    def place_of(self, dof: int) -> str:
        return f"in {self.name}"


class LumpedBlock(MemberBlock):
    """One number, which is the same at all points."""

    constraints = Constraints(1)

    def reader(self, q: Quadrature, space: Space | None, gradient: bool) -> Operator:
        return Matrix([[1.0]])


def diagonal_pencil(mass: Array | float, stiffness: Array | float) -> Pencil:
    return Pencil(Diagonal(np.atleast_1d(mass)), Diagonal(np.atleast_1d(stiffness)))
