"""Users' systems, checked and completed to what the solvers need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers, whole_number
from stops.core.arrays import Array
from stops.core.sampling import Data
from stops.operators.base import Operator, OperatorLike, require_shape
from stops.operators.convert import as_operator
from stops.operators.traits import is_real
from stops.solvers.shifted import matrix_pair
from stops.spacetime.data.forcing import Forcing, Samples, without_outputs
from stops.spacetime.data.pieces import PiecewiseLegendre
from stops.spacetime.data.scan import time_factor_of
from stops.spacetime.data.time_factors import Scannable, Scans, TimeFactor
from stops.spacetime.evolution import Constraints, Evolution, InitialCondition, System
from stops.spacetime.system import Pencil

Load: TypeAlias = ArrayLike | Callable[[float], ArrayLike] | Sequence[tuple[ArrayLike, Data]]


class LinearEvolution(System):
    """``M u' + K u = load``, as an :class:`Evolution`.

    :func:`evolve` solves it without Newton's method, and by projection where that pays.

    :param M: a real matrix or operator of shape ``(n, n)``. It may be singular.
    :param K: likewise.
    :param load: a vector; a function of ``t`` that gives one; or a list of pairs of a vector and
        its factor in time, which is a function, a :class:`Table` or a number. Pairs are fastest.
        Their factors are scanned for jumps and pulses, and a function that gives vectors is not.

    >>> system = LinearEvolution(np.eye(1), np.eye(1), [([1], np.cos)])  # u' + u = cos t
    >>> evolve(system, [0.5], np.pi, tolerance=1e-7)(np.pi).round(6)
    array([-0.5])
    """

    is_linear = True
    is_affine = True
    depends_on_time = False
    may_bifurcate = False

    def __init__(self, M: OperatorLike, K: OperatorLike, load: Load | None = None) -> None:
        self.matrices = Pencil(*matrix_pair(M, K))
        if not is_real(*self.matrices):
            raise TypeError("M and K must be real; spacetime_operator takes complex ones")
        self.constraints = Constraints(self.matrices.size)
        self.load = _forcing_of(load, self.matrices.size)

    def __repr__(self) -> str:
        return f"LinearEvolution({self.matrices.size:,} unknowns)"

    def storage(self, u: Array) -> Array:
        return self.matrices.M @ u

    def internal_force(self, u: Array, t: float) -> Array:
        return self.matrices.K @ u

    def linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        return self.matrices


def _forcing_of(load: Any, size: int) -> Forcing:
    if load is None:
        return Forcing.zero(size)
    if isinstance(load, TimeFactor):
        raise TypeError("a Table is a factor in time; give the load as [(vector, table)]")
    if callable(load):
        return Forcing(np.empty((0, size)), [], [_SampledLoad(load, size)], [DeclaredBreakpoints()])
    if _is_pair(load) and callable(load[1]):
        load = [load]
    is_list_of_pairs = isinstance(load, list | tuple) and all(map(_is_pair, load))
    terms = []
    for vector, in_time in load if is_list_of_pairs else [(load, 1)]:
        if callable(vector):
            raise TypeError("each pair of a load is (vector, factor in time), in this order")
        if not callable(in_time):
            in_time = _finite_vector(in_time, "a factor of the load", 1).item()
        shape = _finite_vector(vector, "the load", size)
        terms.append(Forcing(shape[None], [time_factor_of(in_time, "a factor of the load")]))
    return Forcing.sum(terms, size)


def _is_pair(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2


@dataclass(frozen=True)
class _SampledLoad:
    function: Callable[[float], ArrayLike]
    size: int

    def __call__(self, times: Sequence[float], scans: Scans | None) -> Samples:
        rows = [
            _finite_vector(self.function(t), f"the load at t = {t:g}", self.size) for t in times
        ]
        return without_outputs(np.array(rows))


class CheckedEvolution(System):
    """Any object with the three methods. It gets copies, and what it returns is checked."""

    def __init__(self, evolution: Evolution, guess: Array) -> None:
        self.evolution = evolution
        self.guess = guess
        self.constraints = Constraints(len(guess))
        self.force_indicators = [DeclaredBreakpoints(evolution)]

    def storage(self, u: Array) -> Array:
        return checked_vector(self.evolution.storage(u.copy()), "storage", len(u))

    def internal_force(self, u: Array, t: float) -> Array:
        return checked_vector(self.evolution.force(u.copy(), t), "force", len(u))

    def linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        M, K = self.evolution.linearised(u.copy(), t)
        size = len(u)
        return checked_matrix(M, "M of linearised", size), checked_matrix(
            K, "K of linearised", size
        )

    def default_guess(self) -> InitialCondition:
        return self.initial_condition(self.guess)


def system_and_start(system: Any, initial: Any, name: str) -> tuple[System, InitialCondition]:
    """A user's system, and the initial condition of the argument with this name.

    For ``"periodic"`` that is the system's own guess.
    """
    if not isinstance(system, Evolution):
        raise TypeError(f"system needs storage, force and linearised, got {system!r:.60}")
    if not isinstance(system, System):
        guess = _guess_of(system) if asks_for_periodic_state(initial) else initial
        size = getattr(system, "size", None)
        system = CheckedEvolution(system, _finite_vector(guess, name, size))
    if asks_for_periodic_state(initial):
        return system, system.default_guess()
    if isinstance(initial, InitialCondition):
        return system, initial
    return system, system.initial_condition(_finite_vector(initial, name, system.constraints.size))


def asks_for_periodic_state(initial: Any) -> bool:
    """Whether ``initial`` is ``"periodic"``. Any other word is refused."""
    if isinstance(initial, str) and initial != "periodic":
        raise TypeError(f'initial must be numbers, a function or "periodic", got {initial!r}')
    return isinstance(initial, str)


def _guess_of(system: Any) -> Any:
    if hasattr(system, "initial"):
        return system.initial
    if hasattr(system, "size"):
        return np.zeros(whole_number(system.size, "the system's size", 1))
    raise TypeError(
        "a periodic state needs the number of unknowns; give the system a size, or a guess as its "
        "attribute initial"
    )


@dataclass(frozen=True, eq=False)
class DeclaredBreakpoints(Scannable):
    """Those of the run, and the optional ``breakpoints`` of a user's system or term."""

    owner: Any = None

    def pieces(self, scans: Scans) -> PiecewiseLegendre:
        own = getattr(self.owner, "breakpoints", ())
        times = checked_breakpoints(own(*scans.breaks[[0, -1]]) if callable(own) else own)
        breakpoints = np.union1d(times, scans.declared)
        return replace(PiecewiseLegendre.constant(0, scans.breaks), breakpoints=breakpoints)


def checked_breakpoints(given: ArrayLike) -> Array:
    """Finite times, in any order."""
    times = np.ravel(real_numbers(given, "breakpoints"))
    if not np.isfinite(times).all():
        raise ValueError("breakpoints must be finite")
    return times


def checked_vector(values: Any, name: str, size: int) -> Array:
    """A copy of a vector that a user's function returned."""
    vector = real_numbers(values, name).copy()
    if vector.shape != (size,):
        raise ValueError(f"{name} must have shape {(size,)}, got {vector.shape}")
    return vector


def checked_matrix(matrix: OperatorLike, name: str, size: int) -> Operator:
    """A square matrix that a user's function returned."""
    op = as_operator(matrix)
    require_shape(op, (size, size), name)
    return op


def _finite_vector(values: Any, name: str, size: int | None = None) -> Array:
    """A copy. Where the size is known, one number stands for all entries."""
    vector = real_numbers(values, name)
    if not vector.ndim:
        vector = np.full(size or 1, vector)
    if vector.ndim != 1 or not np.isfinite(vector).all():
        raise ValueError(f"{name} must be a vector of finite numbers, got shape {vector.shape}")
    return checked_vector(vector, name, len(vector) if size is None else size)
