"""Users' systems, checked and completed to what the solvers need."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers, whole_number
from stops.core.arrays import Array
from stops.core.sampling import Data
from stops.operators.base import Operator, OperatorLike, require_shape
from stops.operators.convert import as_operator
from stops.operators.partitioned import partitioned
from stops.operators.real_form import RealForm, to_complex, to_real
from stops.operators.traits import has_adjoint
from stops.solvers.krylov.scaling import term_sizes
from stops.solvers.shifted import matrix_pair
from stops.spacetime.blocks import Blocks
from stops.spacetime.data.forcing import Forcing, Sampled, Samples, without_outputs
from stops.spacetime.data.pieces import PiecewiseLegendre
from stops.spacetime.data.scan import time_factor_of
from stops.spacetime.data.time_factors import Scannable, Scans, TimeFactor
from stops.spacetime.evolution import Constraints, Event, Evolution, InitialCondition, System
from stops.spacetime.system import Pencil

Load: TypeAlias = ArrayLike | Callable[[float], ArrayLike] | Sequence[tuple[ArrayLike, Data]]


class UsersSystem(System):
    """A system of which nothing is known beforehand, so that any unknown may be a multiplier."""

    def algebraic_unknowns(self, initial: InitialCondition, t: float) -> Array:
        M, _ = self.linearised(initial.state, t)
        columns = M.H if has_adjoint(M) else M
        return np.flatnonzero(term_sizes(columns, np.ones(M.shape[0])) == 0)

    def _in_blocks(self, matrices: Pencil) -> Pencil:
        if len(self.blocks) == 1:
            return matrices
        return Pencil(*(partitioned(A, self.blocks.sizes) for A in matrices))


class LinearEvolution(UsersSystem):
    """``M u' + K u = load``, as an :class:`Evolution`.

    :func:`evolve` solves it without Newton's method, and by projection where that pays.

    :param M: a matrix or operator of shape ``(n, n)``. It may be singular.
    :param K: likewise.
    :param load: a vector; a function of ``t`` that gives one; or a list of pairs of a vector and
        its factor in time, which is a real function, a :class:`Table` or a number. Pairs are
        fastest. Their factors are scanned for jumps and pulses, and a function of vectors is not.
    :param blocks: as in :class:`Evolution`.

    >>> system = LinearEvolution(np.eye(1), np.eye(1), [([1], np.cos)])  # u' + u = cos t
    >>> evolve(system, [0.5], np.pi, tolerance=1e-7)(np.pi).round(6)
    array([-0.5])
    """

    is_linear = True
    is_affine = True
    depends_on_time = False
    may_bifurcate = False

    def __init__(
        self,
        M: OperatorLike,
        K: OperatorLike,
        load: Load | None = None,
        *,
        blocks: Mapping[str, int] | None = None,
    ) -> None:
        matrices = Pencil(*matrix_pair(M, K))
        self.blocks = _checked_blocks(blocks, matrices.size)
        self.matrices = self._in_blocks(matrices)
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
        _require_plain(self)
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
        shape = _finite_vector(vector, "the load", size)
        if not callable(in_time):  # a number, which may be complex as only a shape can be
            shape = _finite_vector(in_time, "a factor of the load", 1) * shape
            in_time = 1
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
        vectors = np.array(rows)
        if scans is not None and np.iscomplexobj(vectors):  # a real form passes on no scans
            raise TypeError(
                "the load is real at the start, and complex later; give a complex initial state"
            )
        return without_outputs(vectors)


@dataclass(frozen=True)
class _RealParts:
    sampled: Sampled

    def __call__(self, times: Sequence[float], scans: Scans | None) -> Samples:
        return without_outputs(to_real(self.sampled(times, None).vectors.T).T)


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
        self.blocks = _checked_blocks(_declared_blocks(evolution), len(guess))
        self.events = _checked_events(getattr(evolution, "events", ()))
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
        return self._in_blocks(_checked_pencil(self.evolution.linearised(u.copy(), t), len(u)))

    def default_guess(self) -> InitialCondition:
        return self.initial_condition(self.guess)


class ComplexEvolution(CheckedEvolution):
    """The real form of a user's complex system. ``guess`` is complex."""

    is_complex = True

    def __init__(self, evolution: Evolution, guess: Array) -> None:
        _require_plain(CheckedEvolution(evolution, guess))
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
    if isinstance(initial, Mapping):
        initial = _join_blocks(initial, system, name)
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


def _declared_blocks(system: Any) -> Mapping[str, int] | None:
    """An attribute of that name which is no mapping is the user's own affair."""
    blocks = getattr(system, "blocks", None)
    return blocks if isinstance(blocks, Mapping) else None


def _checked_blocks(sizes: Mapping[str, int] | None, size: int | None) -> Blocks:
    if sizes is None:
        return Blocks({"": size or 0})
    if not isinstance(sizes, Mapping) or not all(isinstance(n, str) and n for n in sizes):
        raise TypeError(f"blocks must map names to sizes, got {sizes!r:.60}")
    blocks = Blocks({n: whole_number(each, f"the size of {n}", 1) for n, each in sizes.items()})
    if size is not None and blocks.size != size:
        raise ValueError(f"the blocks have {blocks.size} entries, and the state has {size}")
    return blocks


def _join_blocks(values: Mapping[str, Any], system: Any, name: str) -> Array:
    """The state with these blocks."""
    is_own = isinstance(system, System)
    blocks = system.blocks if is_own else _checked_blocks(_declared_blocks(system), None)
    blocks.require_names(values, name)
    missing = [each for each in blocks.names if each not in values]
    if missing:
        raise ValueError(f"{name} is missing for {', '.join(missing) or 'the state'}")
    sizes = zip(blocks.names, blocks.sizes, strict=True)
    return np.concatenate([_finite_vector(values[n], f"{name} of {n}", size) for n, size in sizes])


def _require_plain(system: System) -> None:
    if len(system.blocks) > 1 or system.events:
        raise ValueError(
            "a complex system cannot have blocks or events; write it for its real and imaginary "
            "parts"
        )


def _checked_events(pairs: Any) -> list[Event]:
    listed = list(pairs) if isinstance(pairs, list | tuple) else [pairs]
    if not all(_is_pair(pair) and all(map(callable, pair)) for pair in listed):
        raise TypeError(f"events must be pairs (indicator, reset) of functions, got {pairs!r:.60}")
    events = []
    for i, (indicator, reset) in enumerate(listed):
        name = f"event {i}"
        checked = partial(_indicator_value, indicator, f"the indicator of {name}", False)
        events.append(Event(checked, partial(_state_after, reset, name), name))
    return events


def end_event(until: Any, system: System) -> Event | None:
    """That of a user's argument."""
    if until is None:
        return None
    if not callable(until):
        raise TypeError(f"until must be a function that changes its sign, got {until!r:.60}")
    return Event(partial(_indicator_value, until, "until", system.is_complex), None, "until")


def _indicator_value(
    indicator: Callable[..., Any], name: str, is_complex: bool, u: Array, t: float
) -> float:
    """True counts as positive, and False as negative."""
    given = indicator(to_complex(u) if is_complex else u.copy(), t)
    value = real_numbers(given, f"what {name} returns")
    if value.size != 1 or not np.isfinite(value).all():
        raise ValueError(f"{name} must return one finite number, got {given!r:.60} at t = {t:g}")
    return float(value.item() - 0.5 if np.asarray(given).dtype == bool else value.item())


def _state_after(reset: Callable[..., Any], name: str, u: Array, t: float) -> Array:
    return _finite_vector(reset(u.copy(), t), f"the state after {name}", len(u))


def require_no_resets(system: System, wanted: str) -> None:
    """Refuse what only a run in time can tell of a system with events."""
    if system.events:
        raise ValueError(
            f"there is no {wanted} with {system.events[0].name}, whose times depend on the "
            "solution; solve in time, or give what it switches as data"
        )


def _is_complex(system: Evolution, u: Array, t: float) -> bool:
    """Whether the first state is, or what the system makes of it."""
    if np.iscomplexobj(u):
        return True
    with np.errstate(all="ignore"):
        has_complex_storage = np.iscomplexobj(system.storage(u.copy()))
        return has_complex_storage or np.iscomplexobj(system.force(u.copy(), t))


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
