"""The interface between space and time: a system of differential equations in time alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from stops.core.arrays import Array, read_only
from stops.core.ranges import Ranges, ValueRange
from stops.operators.base import Operator
from stops.operators.matrix import Identity, selection, submatrix
from stops.spacetime.accuracy import range_of
from stops.spacetime.blocks import Blocks
from stops.spacetime.data.forcing import Forcing
from stops.spacetime.data.time_factors import Scannable, Scans
from stops.spacetime.stability import gershgorin_excess, rate_bound
from stops.spacetime.system import Pencil


@runtime_checkable
class Evolution(Protocol):
    """``d/dt storage(u) + force(u, t) = 0``. Any object with these three methods is one.

    The matrices may be any operators. :func:`evolve` and :func:`steady_state` solve it. For a
    periodic state it needs a ``size``, or an ``initial`` guess. It may also have:

    =============== ===========================================================================
    ``breakpoints`` the times at which its force jumps or bends: a list, or a method of
                    ``(start, end)``
    ``blocks``      a mapping from names to the sizes of the consecutive parts of ``u``. Each
                    has its own scale, and is solved for by a slab inverse of its own
    ``events``      pairs ``(indicator, reset)`` of functions of ``(u, t)``. Where the first
                    rises above 0, a slab ends, and the second gives the state that follows,
                    from which the indicator must not rise further
    =============== ===========================================================================

    >>> isinstance(np.eye(2), Evolution)
    False
    """

    def storage(self, u: Array) -> Array:
        """What is conserved where no force acts."""

    def force(self, u: Array, t: float) -> Array:
        """The rate at which the storage is lost."""

    def linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        """``M`` and ``K``, the derivatives of the storage and the force with respect to ``u``."""


class Inadmissible(ValueError):
    """A law has no valid value at some state. Newton's method then tries a shorter step."""


class Event(NamedTuple):
    """Where the indicator rises above 0, ``reset`` gives the next state. Both take ``(u, t)``.

    Without a reset the run ends, wherever the indicator changes its sign.
    """

    indicator: Callable[[Array, float], float]
    reset: Callable[[Array, float], Array] | None
    #: For messages.
    name: str


class Constraints:
    """``u = P x + E g``: the state in terms of the unknowns ``x`` and the fixed values ``g``."""

    def __init__(self, size: int, fixed: Array | None = None) -> None:
        self.size = size
        #: The DOFs whose values are given, and the others. Each list rises.
        self.fixed = np.arange(0) if fixed is None else fixed
        self.free = read_only(np.delete(np.arange(size), self.fixed))

    @cached_property
    def P(self) -> Operator:
        return selection(self.free, self.size).H if len(self.fixed) else Identity(self.size)

    def expand(self, x: Array, g: Array) -> Array:
        """``P x + E g``, for vectors in the last axis."""
        if not len(self.fixed):
            return np.array(x, float)
        u = np.empty((*x.shape[:-1], self.size))
        u[..., self.free] = x
        u[..., self.fixed] = g
        return u

    def unknowns_of(self, u: Array) -> Array:
        """The ``x`` of states that meet the constraints."""
        return u.take(self.free, axis=-1)

    def condense(self, loads: Array) -> Array:
        """``Pᵀ f``, for vectors in the last axis. Without constraints it is not copied."""
        return loads.take(self.free, axis=-1) if len(self.fixed) else loads

    def condense_matrices(self, pencil: Pencil) -> Pencil:
        """``Pᵀ M P`` and ``Pᵀ K P``."""
        if not len(self.fixed):
            return pencil
        return Pencil(*(submatrix(A, self.free, self.free) for A in pencil))


class InitialCondition:
    """What a slab starts with. It enters as a load, so it need not be the storage of any state."""

    def __init__(self, storage: Array, state: Array) -> None:
        #: On all DOFs.
        self.storage = storage
        #: A state that has about this storage. Linear systems never ask for it.
        self.state = state

    @cached_property
    def value_range(self) -> ValueRange:
        return range_of(self.state)

    def ranges(self, blocks: Blocks) -> Ranges:
        """That of each block."""
        return blocks.ranges(self.state) if len(blocks) > 1 else Ranges.constant(self.value_range)


class System(ABC):
    """An ``Evolution`` with all that the solvers ask of it, most of which has a default.

    Its force is ``internal_force(u, t) − load(t)``. Slabs integrate the load, and evaluate the
    internal force at their Radau points. That may raise ``Inadmissible``.
    """

    constraints: Constraints
    #: Whether storage and internal force are ``M u`` and ``K u``, with constant matrices.
    is_linear = False
    #: Whether ``linearised`` is the same at every state, though it may change with time.
    is_affine = False
    #: Whether the internal force may change with time.
    depends_on_time = True
    #: Whether nothing is fixed and the internal force sums to 0, so that only the load stores.
    is_conservative = False
    #: Whether there may be several steady states, or unstable ones.
    may_bifurcate = True
    #: Whether it stands for a complex system, whose real parts come before the imaginary ones.
    is_complex = False
    #: Gauss points per element in time for the data, where ``degree + 1`` are too few.
    time_points: int | None = None
    #: How often in a slab its coefficients are sampled, unless they depend on time.
    law_samples = 1024
    events: Sequence[Event] = ()

    @abstractmethod
    def storage(self, u: Array) -> Array:
        """What is conserved where no force acts."""

    @abstractmethod
    def internal_force(self, u: Array, t: float) -> Array:
        """The force without the load."""

    @abstractmethod
    def linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        """``M`` and ``K``, the derivatives of the storage and the force with respect to ``u``."""

    def force(self, u: Array, t: float) -> Array:
        """The rate at which the storage is lost."""
        return np.asarray(self.internal_force(u, t) - self.load.at(t))

    def storages_and_forces(self, states: Array, times: Sequence[float]) -> tuple[Array, Array]:
        """The storage and the internal force of each row, at its time."""
        stored = np.array([self.storage(u) for u in states])
        return stored, np.array(list(map(self.internal_force, states, times)))

    # Blocks

    @cached_property
    def blocks(self) -> Blocks:
        """Those of all DOFs. With several, ``M`` and ``K`` are ``Partitioned`` likewise."""
        return Blocks({"": self.constraints.size})

    @cached_property
    def free_blocks(self) -> Blocks:
        return self.blocks.among(self.constraints.free)

    @cached_property
    def fixed_blocks(self) -> Blocks:
        return self.blocks.among(self.constraints.fixed)

    def ranges_of(self, x: Array, g: Array) -> Ranges:
        """That of each block, for states with these unknowns and fixed values."""
        ranges = self.free_blocks.ranges(x)
        return ranges | self.fixed_blocks.ranges(g) if g.size else ranges

    # Data

    @cached_property
    def load(self) -> Forcing:
        """On all DOFs."""
        return Forcing.zero(self.constraints.size)

    @cached_property
    def fixed_values(self) -> Forcing:
        """The ``g(t)`` of the constraints."""
        return Forcing.zero(len(self.constraints.fixed))

    @cached_property
    def inputs(self) -> Sequence[Forcing]:
        """Data within the internal force. Each slab replaces them by their L2 projection."""
        return ()

    def with_inputs(self, inputs: Sequence[Callable[[float], Array]]) -> "System":
        """The system with these functions in place of its inputs."""
        return self

    @cached_property
    def force_indicators(self) -> Sequence[Scannable]:
        """What tells when the internal force changes with time."""
        return ()

    @property
    def scannables(self) -> list[Scannable]:
        """What tells when any data or laws change."""
        forcings = [self.load, self.fixed_values, *self.inputs]
        return [
            *(each for forcing in forcings for each in forcing.scannables),
            *self.force_indicators,
        ]

    @property
    def has_separable_data(self) -> bool:
        return self.load.is_separable and self.fixed_values.is_separable

    @cached_property
    def load_shapes(self) -> Array:
        """The shapes of the load, condensed."""
        return self.constraints.condense(self.load.shapes)

    # One run

    def for_run(self, initial: InitialCondition, scans: Scans, is_endless: bool) -> "System":
        """The system that solves one run. An endless one is a steady or periodic state."""
        return self

    def separated(self, scans: Scans) -> "System":
        """The same system with separable data, if a run's scans show that it can be written so."""
        return self

    def own_initial_condition(self, initial: InitialCondition) -> InitialCondition:
        """For the system of a run, an initial condition of the system that it came from."""
        return initial

    # Initial conditions

    def initial_condition(self, u: Array) -> InitialCondition:
        """That of a state which a user gives."""
        return InitialCondition(self.storage(u), u)

    def default_guess(self) -> InitialCondition:
        """Where the search for a periodic state begins."""
        return self.initial_condition(np.zeros(self.constraints.size))

    def admissible_guess(self, guess: InitialCondition, t: float) -> InitialCondition:
        """The guess for a steady or periodic state, or a better one if the laws fail there."""
        return guess

    # Other discretisations of the same equation

    def transfer(self, earlier: "System", u: Array) -> InitialCondition:
        """The initial condition that a state of the system of the slab before gives."""
        return self.initial_condition(u)

    def mixed_mass(self, earlier: "System") -> Operator:
        """For linear systems, the matrix from a state to the storage that ``transfer`` gives."""
        return self.matrices.M

    def coarsen(self) -> "tuple[System, Operator] | None":
        """The next coarser system with the prolongation from it, if there is one."""
        return None

    # The matrices of a linear system

    @cached_property
    def matrices(self) -> Pencil:
        """``M`` and ``K`` on all DOFs."""
        assert self.is_linear, "the matrices of other systems depend on the state"
        return Pencil(*self.linearised(np.zeros(self.constraints.size), 0))

    @cached_property
    def pencil(self) -> Pencil:
        """``M`` and ``K`` on the unknowns."""
        return self.constraints.condense_matrices(self.matrices)

    @cached_property
    def lift(self) -> Pencil:
        """How the fixed values act on the unknowns."""
        free, fixed = self.constraints.free, self.constraints.fixed
        return Pencil(*(submatrix(A, free, fixed) for A in self.matrices))

    @cached_property
    def coarser(self) -> "tuple[System, Operator] | None":
        """The next coarser system, with the prolongation of its unknowns."""
        found = self.coarsen()
        if found is None:
            return None
        coarse, P = found
        return coarse, submatrix(P, self.constraints.free, coarse.constraints.free)

    # What helps Newton's method and the error estimate

    def assemble_linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        """``linearised``, in the form that is best for many products."""
        return self.linearised(u, t)

    def mean_matrices(self, states: Array, times: Sequence[float], weights: Array) -> Pencil:
        """For a preconditioner: about the weighted mean of ``linearised`` over rows of states."""
        return Pencil(*self.linearised(weights @ states, float(weights @ times)))

    @cached_property
    def mass_lower_bound(self) -> Array | None:
        """A bound below the diagonal of ``M`` at any state, if one is known."""
        return None

    def coefficient_samples(
        self, U: Array, weights: Array, times: Array, scans: Scans | None
    ) -> Array:
        """Some of the force's coefficients, cheaply, with a row for each state ``weights @ U``."""
        return np.empty((len(times), 0))

    def growth_bound(self, u: Array, t: float) -> float:
        """A rate that no disturbance of this state outgrows. It may be 0, or infinite."""
        M, K = self.linearised(u, t)
        return rate_bound(gershgorin_excess(K), M)

    def switch_near(self, u: Array, t: float, distances: Array) -> str:
        """A law that jumps within each block's distance of a state and pushes it back; or ""."""
        return ""

    def slack(self, U: Array, tolerances: Array) -> Array:
        """The factor for each block's tolerance, on a slab on which the space makes it swing."""
        return np.ones(len(tolerances))

    def algebraic_unknowns(self, initial: InitialCondition, t: float) -> Array:
        """The unknowns without storage that may be multipliers of constraints, as a pressure is.

        Those that merely follow the others at once need not be named.
        """
        return np.arange(0)

    def probes(self, places: Any) -> Operator:
        """From a state to its readings at some places, if it has any."""
        raise NotImplementedError

    def place_of(self, dof: int) -> str:
        """Where a DOF lies, for a message."""
        return f"in entry {dof}"
