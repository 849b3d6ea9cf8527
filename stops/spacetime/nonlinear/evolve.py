"""Anyone's ``Evolution`` on given or chosen slabs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import checked_tolerance, real_numbers
from stops.core.arrays import Array, read_only
from stops.core.progress import Progress
from stops.operators.base import Operator, require_shape
from stops.operators.convert import as_operator
from stops.solvers.options import InverseOptions
from stops.solvers.result import ConvergenceError, Result
from stops.spacetime.accuracy import range_of
from stops.spacetime.adaptive import parts_of_long_slabs
from stops.spacetime.control import DEFAULT_SHARE, Accepted, Allowance, Stuck, controlled, joined
from stops.spacetime.drive import Drive, Profiles
from stops.spacetime.evolution import Evolution, Numbering
from stops.spacetime.forcing import Forcing
from stops.spacetime.laws import Start
from stops.spacetime.nonlinear.stepper import NewtonStepper, Stage
from stops.spacetime.steppers import Solved
from stops.spacetime.system import Pencil
from stops.spacetime.time_slabs import TimeSlabs, as_time_slabs


@dataclass(frozen=True, eq=False)
class Evolved:
    """What :func:`evolve` found. ``time.evaluate(x, t)`` gives the state at any times."""

    time: TimeSlabs
    #: The flat coefficients, ordered by slab, then time function, then entry of the state.
    x: Array


def evolve(
    system: Evolution,
    initial: ArrayLike,
    time: TimeSlabs | float | tuple[float, float],
    *,
    tolerance: float | None = None,
) -> Evolved:
    """Solve ``d/dt storage(u) + force(u, t) = 0``, with Newton's method on each slab.

    The result has ``.time``, the slabs, and ``.x``, the coefficients on them. ``time`` and
    ``tolerance`` are those of :class:`HeatProblem` and its ``solve``. A :class:`ConvergenceError`
    carries the result so far as its ``solution``.

    >>> class Decay:  # u' + u² = 0
    ...     def storage(self, u): return u
    ...     def force(self, u, t): return u**2
    ...     def linearised(self, u, t): return np.eye(1), np.diag(2 * u)
    >>> found = evolve(Decay(), [1], 3, tolerance=1e-6)
    >>> found.time.evaluate(found.x, 3).round(6)
    array([0.25])
    """
    if not isinstance(system, Evolution):
        raise TypeError(f"system needs storage, force and linearised, got {system!r:.60}")
    u = np.atleast_1d(real_numbers(initial, "initial")).copy()
    if u.ndim != 1 or not np.isfinite(u).all():
        raise ValueError(f"initial must be a vector of finite numbers, got shape {u.shape}")
    allowance = None
    if tolerance is not None:
        allowance = Allowance(absolute=checked_tolerance(tolerance))
    elif not isinstance(time, TimeSlabs):
        allowance = Allowance(relative=DEFAULT_SHARE, seen=range_of(u))
    accepted: list[Accepted[Solved]] = []
    try:
        for slab in _slabs(_Checked(system, u), as_time_slabs(time), allowance):
            accepted.append(slab)
    except Stuck as stuck:
        so_far = _evolved(accepted) if accepted else None
        advice = "give a tolerance" if allowance is None else "raise the tolerance"
        raise ConvergenceError(
            f"no solution was found from t = {stuck.t:.12g} on: {stuck}; {advice}, "
            "unless the solution blows up there",
            Result(np.empty(0) if so_far is None else so_far.x, len(accepted), np.empty(0)),
            so_far,
        ) from None
    return _evolved(accepted)


def _slabs(
    laws: "_Checked", timeline: TimeSlabs, allowance: Allowance | None
) -> Iterator[Accepted[Solved]]:
    if allowance is not None:
        timeline = timeline.cut_at(parts_of_long_slabs(timeline))
    size = len(laws.initial)
    numbering = Numbering(np.arange(size), np.arange(0))
    undriven = _Undriven(numbering, Forcing(np.empty((0, size)), []), Forcing(np.empty((0, 0)), []))
    stages = [Stage(laws, Drive(undriven))] * len(timeline)
    stepper = NewtonStepper(
        stages, lambda _: Profiles([], []), None, InverseOptions(), laws.start(), allowance
    )
    if allowance is None:
        return stepper.on_given(timeline, Progress())
    return controlled(stepper, timeline, allowance, Progress())


def _evolved(accepted: list[Accepted[Solved]]) -> Evolved:
    time = joined(accepted)
    return Evolved(
        time, read_only(np.concatenate([each.outcome.free.ravel() for each in accepted]))
    )


class _Undriven(NamedTuple):
    numbering: Numbering
    forcing: Forcing
    fixed_values: Forcing


class _Checked:
    """A user's system, as ``Laws``. It gets copies, and what it returns is checked."""

    least_mass = None
    depends_on_time = True
    is_linear = False
    is_conservative = False
    may_branch = True

    def __init__(self, system: Evolution, initial: Array) -> None:
        self.system = system
        self.initial = initial

    def storage(self, u: Array) -> Array:
        return self._vector(self.system.storage(u.copy()), "storage")

    def force(self, u: Array, t: float) -> Array:
        return self._vector(self.system.force(u.copy(), t), "force")

    def linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        M, K = map(as_operator, self.system.linearised(u.copy(), t))
        require_shape(M, (len(u), len(u)), "M of linearised")
        require_shape(K, (len(u), len(u)), "K of linearised")
        return M, K

    def linearised_for_reuse(self, u: Array, t: float) -> tuple[Operator, Operator]:
        return self.linearised(u, t)

    def glimpses(self, U: Array, mixtures: Array, times: Array) -> Array:
        return np.empty((len(times), 0))

    def averaged(self, states: Array, times: Sequence[float], weights: Array) -> Pencil:
        return Pencil(*self.linearised(weights @ states, float(weights @ times)))

    def start(self) -> Start:
        return Start(self.storage(self.initial), self.initial)

    def start_near_rest(self, t: float) -> Start:
        return self.start()

    def taking_over(self, earlier: "_Checked", u: Array) -> Start:
        return Start(self.storage(u), u)

    def _vector(self, values: Any, name: str) -> Array:
        vector = real_numbers(values, name).copy()
        if vector.shape != self.initial.shape:
            raise ValueError(f"{name} must have shape {self.initial.shape}, got {vector.shape}")
        return vector
