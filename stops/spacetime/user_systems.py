"""Users' systems, checked and completed to what the solvers need."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers, whole_number
from stops.core.arrays import Array
from stops.core.sampling import Data
from stops.operators.base import Operator, OperatorLike, require_shape
from stops.operators.convert import as_operator
from stops.operators.real_form import RealForm, to_complex, to_real
from stops.operators.traits import has_adjoint
from stops.solvers.krylov.scaling import term_sizes
from stops.solvers.shifted import matrix_pair
from stops.spacetime.data.forcing import Forcing, Sampled, Samples, without_outputs
from stops.spacetime.data.pieces import PiecewiseLegendre
from stops.spacetime.data.scan import time_factor_of
from stops.spacetime.data.time_factors import Scannable, Scans, TimeFactor
from stops.spacetime.evolution import Constraints, Evolution, InitialCondition, System
from stops.spacetime.system import Pencil

Load: TypeAlias = ArrayLike | Callable[[float], ArrayLike] | Sequence[tuple[ArrayLike, Data]]


class UsersSystem(System):
    """A system of which nothing is known beforehand, so that any unknown may be a multiplier."""

    def algebraic_unknowns(self, initial: InitialCondition, t: float) -> Array:
        M, _ = self.linearised(initial.state, t)
        columns = M.H if has_adjoint(M) else M
        return np.flatnonzero(term_sizes(columns, np.ones(M.shape[0])) == 0)


class LinearEvolution(UsersSystem):
    """``M u' + K u = load``, as an :class:`Evolution`.

    :func:`evolve` solves it without Newton's method, and by projection where that pays.

    :param M: a matrix or operator of shape ``(n, n)``. It may be singular.
    :param K: likewise.
    :param load: a vector; a function of ``t`` that gives one; or a list of pairs of a vector and
        its factor in time, which is a real function, a :class:`Table` or a number. Pairs are
        fastest. Their factors are scanned for jumps and pulses, and a function of vectors is not.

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

    def real_form(self) -> "LinearEvolution":
        """The same equations for the real and the imaginary parts."""
        system = LinearEvolution(*map(RealForm, self.matrices))
        load = self.load
        sampled = [_RealParts(each) for each in load.sampled]
        system.load = Forcing(to_real(load.shapes.T).T, load.time_factors, sampled, load.indicators)
        system.is_complex = True
        return system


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
            vector = _finite_vector(in_time, "a factor of the load", 1) * _finite_vector(
                vector, "the load", size
            )
            in_time = 1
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


@dataclass(frozen=True)
class _RealParts:
    sampled: Sampled

    def __call__(self, times: Sequence[float], scans: Scans | None) -> Samples:
        return without_outputs(to_real(self.sampled(times, scans).vectors.T).T)


class _Linearisation(NamedTuple):
    u: Array
    t: float
    matrices: Pencil


def _checked_pencil(matrices: tuple[OperatorLike, OperatorLike], size: int) -> Pencil:
    M, K = matrices
    return Pencil(
        checked_matrix(M, "M of linearised", size), checked_matrix(K, "K of linearised", size)
    )


class CheckedEvolution(UsersSystem):
    """Any object with the three methods. It gets copies, and what it returns is checked."""

    def __init__(self, evolution: Evolution, guess: Array) -> None:
        self.evolution = evolution
        self.guess = guess
        self.constraints = Constraints(len(guess))
        self.force_indicators = [DeclaredBreakpoints(evolution)]
        self._latest: _Linearisation | None = None

    def storage(self, u: Array) -> Array:
        return checked_vector(self.evolution.storage(u.copy()), "storage", len(u))

    def internal_force(self, u: Array, t: float) -> Array:
        return checked_vector(self.evolution.force(u.copy(), t), "force", len(u))

    def linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        """The latest is kept, since a bound on the growth and its rate ask in turn."""
        latest = self._latest
        if latest is None or latest.t != t or not np.array_equal(latest.u, u):
            latest = self._latest = _Linearisation(u.copy(), t, self._matrices_at(u, t))
        return latest.matrices

    def _matrices_at(self, u: Array, t: float) -> Pencil:
        return _checked_pencil(self.evolution.linearised(u.copy(), t), len(u))

    def default_guess(self) -> InitialCondition:
        return self.initial_condition(self.guess)


class ComplexEvolution(CheckedEvolution):
    """The real form of a user's complex system. ``guess`` is complex."""

    is_complex = True

    def __init__(self, evolution: Evolution, guess: Array) -> None:
        super().__init__(evolution, to_real(guess))

    def storage(self, u: Array) -> Array:
        return self._real_form(self.evolution.storage(to_complex(u)), "storage")

    def internal_force(self, u: Array, t: float) -> Array:
        return self._real_form(self.evolution.force(to_complex(u), t), "force")

    def _matrices_at(self, u: Array, t: float) -> Pencil:
        M, K = _checked_pencil(self.evolution.linearised(to_complex(u), t), len(u) // 2)
        return Pencil(RealForm(M), RealForm(K))

    def _real_form(self, values: Any, name: str) -> Array:
        return to_real(_vector(values, name, len(self.guess) // 2))


def system_and_start(
    system: Any, initial: Any, name: str, t: float
) -> tuple[System, InitialCondition]:
    """A user's system, and the initial condition of the argument with this name, at a time.

    For ``"periodic"`` that is the system's own guess. A complex system is put into its real form.
    """
    if not isinstance(system, Evolution):
        raise TypeError(f"system needs storage, force and linearised, got {system!r:.60}")
    if asks_for_periodic_state(initial):
        initial = system.default_guess() if isinstance(system, System) else _guess_of(system)
    if isinstance(system, LinearEvolution):
        given = initial.state if isinstance(initial, InitialCondition) else initial
        u = _finite_vector(given, name, system.constraints.size)
        system = system.real_form() if _is_complex(system, u, t) else system
    elif not isinstance(system, System):
        u = _finite_vector(initial, name, getattr(system, "size", None))
        system = (ComplexEvolution if _is_complex(system, u, t) else CheckedEvolution)(system, u)
    elif isinstance(initial, InitialCondition):
        return system, initial
    else:
        u = real_numbers(_finite_vector(initial, name, system.constraints.size), name)
    return system, system.initial_condition(to_real(u) if system.is_complex else u)


def _is_complex(system: Evolution, u: Array, t: float) -> bool:
    """Whether the first state is, or what the system makes of it."""
    if np.iscomplexobj(u):
        return True
    with np.errstate(all="ignore"):
        return np.iscomplexobj(system.storage(u.copy())) or np.iscomplexobj(
            system.force(u.copy(), t)
        )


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
    """A copy of a real vector that a user's function returned."""
    if type(values) is np.ndarray and values.dtype == float and values.shape == (size,):
        return values.copy()
    return _vector(real_numbers(values, name), name, size)


def _vector(values: Any, name: str, size: int) -> Array:
    vector = _numbers(values, name).copy()
    if vector.shape != (size,):
        raise ValueError(f"{name} must have shape {(size,)}, got {vector.shape}")
    return vector


def _numbers(values: Any, name: str) -> Array:
    """Real or complex ones."""
    with suppress(ValueError):  # of a ragged shape, which the next line names
        if np.iscomplexobj(values):
            return np.asarray(values, complex)
    return real_numbers(values, name)


def checked_matrix(matrix: OperatorLike, name: str, size: int) -> Operator:
    """A square matrix that a user's function returned."""
    op = as_operator(matrix)
    require_shape(op, (size, size), name)
    return op


def _finite_vector(values: Any, name: str, size: int | None = None) -> Array:
    """A copy. Where the size is known, one number stands for all entries."""
    vector = _numbers(values, name)
    if not vector.ndim:
        vector = np.full(size or 1, vector)
    if vector.ndim != 1 or not np.isfinite(vector).all():
        raise ValueError(f"{name} must be a vector of finite numbers, got shape {vector.shape}")
    return _vector(vector, name, len(vector) if size is None else size)
