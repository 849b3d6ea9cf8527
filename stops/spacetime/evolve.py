"""``evolve``: anyone's system on given or chosen slabs, and what it gives back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import per_slab, real_numbers
from stops.core.arrays import Array, read_only
from stops.core.progress import Progress
from stops.core.ranges import EMPTY_RANGE, Ranges
from stops.operators.base import Operator
from stops.operators.real_form import to_complex
from stops.parallel.checksums import Checksum, require_agreement, summary
from stops.parallel.communicator import Communicator
from stops.solvers.log import SolverLog
from stops.solvers.result import ConvergenceError, Result
from stops.spacetime.blocks import Blocks
from stops.spacetime.data.forcing import Forcing
from stops.spacetime.data.time_factors import Scans, TimeFactor
from stops.spacetime.driver import (
    DiscreteSolution,
    IntegrationFailure,
    cut_at_breakpoints,
    march_on_given_slabs,
    march_to_tolerance,
    solve_on_given_slabs,
    solve_to_tolerance,
)
from stops.spacetime.evolution import Event, Evolution, Inadmissible, InitialCondition, System
from stops.spacetime.low_rank import flat
from stops.spacetime.methods.options import SolveOptions, solve_options
from stops.spacetime.methods.partition import Partition, checksums_of
from stops.spacetime.nonlinear.jacobian import complex_jacobian, jacobian_of
from stops.spacetime.plan import Plan, may_project, require_room
from stops.spacetime.problem import SpaceTimeProblem, problem_for_run
from stops.spacetime.ripple import factors_to_resolve
from stops.spacetime.stability import require_stable
from stops.spacetime.time_slabs import TimeSlabs, as_time_slabs
from stops.spacetime.tolerance import ErrorControl, Tolerance, as_tolerances
from stops.spacetime.trajectory import Trajectory
from stops.spacetime.user_systems import (
    asks_for_periodic_state,
    checked_breakpoints,
    end_event,
    require_no_resets,
    system_and_start,
)

CHECKED_TIMES = 5  # at which ranks compare the factors in time of separable data

Time: TypeAlias = TimeSlabs | float | tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Evolved:
    """What :func:`evolve` found. ``found(t)`` is the state, of shape ``shape(t) + (n,)``.

    ``found[name](t)`` is one block of it. At a break the earlier slab's value holds. After a solve
    with ``comm``, every rank must make the same calls.
    """

    trajectory: Trajectory
    #: How it was found; see :attr:`Solution.plan`.
    plan: Plan
    residuals: Array
    newton_steps: int
    communicator: Communicator
    #: On the final slabs. It holds the user's functions, so a copy has none.
    problem: SpaceTimeProblem | None
    blocks: Blocks
    #: Whether the trajectory is that of the real form.
    is_complex: bool = False

    @property
    def time(self) -> TimeSlabs:
        """The slabs. After a solve to a tolerance, those that were chosen."""
        return self.trajectory.time

    @cached_property
    def x(self) -> Array:
        """The flat, read-only unknowns, ordered by slab, then time function, then entry."""
        x = flat(self.trajectory.unknowns)
        if self.is_complex:
            x = to_complex(x.reshape(-1, self.trajectory.constraints[0].size).T).T.ravel()
        return read_only(x)

    def linearised(self) -> Operator:
        """The Jacobian of the discrete equations on these slabs, with an exact adjoint.

        Its inverse maps a change of ``time.load(...)`` to the change of :attr:`x`.
        """
        if self.problem is None:
            raise ValueError("a copy has no Jacobian, since it does not hold the system")
        own = flat(self.trajectory.unknowns)
        J = jacobian_of(self.problem, np.concatenate(self.communicator.collect(own)))
        return complex_jacobian(J, self.time.size) if self.is_complex else J

    def __call__(self, t: ArrayLike) -> Array:
        trajectory = self.trajectory
        sizes = {trajectory.constraints[times.slab].size for times in self.time.locate(t)}
        if len(sizes) > 1:
            raise ValueError("these times lie in slabs of different sizes; ask for one at a time")
        size = max(sizes, default=trajectory.constraints[0].size)
        states = np.zeros((np.size(t), size))
        for _, which, rows in trajectory.states(t):
            states[which] = rows
        states = self.communicator.total(states)
        states = to_complex(states.T).T if self.is_complex else states
        return states.reshape(*np.shape(t), states.shape[1])

    def __getitem__(self, name: str) -> Callable[[ArrayLike], Array]:
        return partial(self._block_at, self.blocks[name])

    def _block_at(self, rows: slice, t: ArrayLike) -> Array:
        return self(t)[..., rows]

    def __repr__(self) -> str:
        start, end = self.time.breaks[[0, -1]]
        return f"Evolved(on [{start:g}, {end:g}], by {self.plan.method})"

    def __reduce__(self) -> tuple[Any, ...]:
        numbers = self.trajectory, self.plan, self.residuals, self.newton_steps
        return Evolved, (*numbers, self.communicator, None, self.blocks, self.is_complex)


def evolve(
    system: Evolution | Sequence[System],
    initial: ArrayLike | Mapping[str, ArrayLike] | InitialCondition,
    time: Time,
    *,
    tolerance: ArrayLike | Tolerance | Mapping[str, Any] | None = None,
    times: ArrayLike | None = None,
    until: Callable[[Array, float], float] | None = None,
    breakpoints: ArrayLike = (),
    method: str = "auto",
    rtol: float | None = None,
    workers: int | None = None,
    comm: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Evolved:
    """Solve ``d/dt storage(u) + force(u, t) = 0``, or raise :class:`ConvergenceError`.

    A :class:`LinearEvolution` is solved by the methods for ``L``, and any other system by Newton's
    method. It may be complex, and have constraints of index 1 or 2. The error carries the result
    so far as its ``solution``.

    :param initial: the first state, or ``"periodic"`` for the state that repeats. For a system
        with ``blocks``, it and the tolerance may be mappings from their names.
    :param time: :class:`TimeSlabs`; or an end, or ``(start, end)``, for which slabs are chosen.
    :param tolerance: a :class:`Tolerance`, or a bound on the absolute error. The given breaks
        stay, and slabs are divided. Without it, ``TimeSlabs`` are used as they are, and an end
        alone means 1e-3 of the range of each block.
    :param times: those at which alone the tolerance is to hold, besides the end. With events or
        ``until`` it holds at all times.
    :param until: a function of ``(u, t)``. The run ends where that changes its sign, if it does.
    :param breakpoints: times at which the force jumps or bends, where chosen slabs end and
        given ones cut their quadrature. The force is not scanned, so a short pulse needs them.

    The other arguments are those of :meth:`HeatProblem.solve`.

    >>> class Decay:  # u' + u² = 0
    ...     def storage(self, u): return u
    ...     def force(self, u, t): return u**2
    ...     def linearised(self, u, t): return np.eye(1), np.diag(2 * u)
    >>> evolve(Decay(), [1], 3, tolerance=1e-6)(3).round(6)
    array([0.25])
    """
    chosen = solve_options(method, rtol, options)
    communicator = Communicator(comm)
    bars = Progress(progress if communicator.rank == 0 else False)
    log = SolverLog()
    with communicator.solving(workers), log.recording():
        with communicator.collective():
            run = _Run.of(system, initial, time, tolerance, breakpoints, times, until)
            require_room(SpaceTimeProblem(run.time, run.systems, run.initial), communicator.size)
            problem = run.problem()
        control = run.control
        choices = f"{method} {rtol} {tolerance!r} {times!r}"
        require_agreement(communicator, choices, lambda: _checksums(problem))
        try:
            if control is None:
                solved = solve_on_given_slabs(problem, chosen, communicator, bars)
            else:
                with communicator.collective():
                    parents = run.parents(problem, chosen)
                    require_room(parents)
                solved = solve_to_tolerance(parents, control, chosen, communicator, bars)
        except IntegrationFailure as unfinished:
            raise _convergence_error(unfinished, control, log) from None
        return as_evolved(solved, control, log, communicator)


def march(
    system: Evolution | Sequence[System],
    initial: ArrayLike | InitialCondition,
    time: Time,
    *,
    tolerance: ArrayLike | Tolerance | None,
    until: Callable[[Array, float], float] | None,
    options: SolveOptions,
    workers: int,
) -> Iterator[Evolved]:
    """``evolve``, one slab after the other. The arguments are checked at once."""
    if asks_for_periodic_state(initial):
        raise ValueError("a periodic state is found for all slabs at once; use solve()")
    run = _Run.of(system, initial, time, tolerance, (), None, until)
    control = run.control

    def solutions() -> Iterator[DiscreteSolution]:
        problem = run.problem()
        if control is None:
            yield from march_on_given_slabs(problem, options, workers)
        else:
            yield from march_to_tolerance(run.parents(problem, options), control, options, workers)

    def slabs() -> Iterator[Evolved]:
        each = solutions()
        while True:
            log = SolverLog()
            try:
                with log.recording():
                    solved = next(each, None)
            except IntegrationFailure as unfinished:
                raise _convergence_error(unfinished, control, log) from None
            if solved is None:
                return
            yield as_evolved(solved, control, log, Communicator())

    return slabs()


class _Run(NamedTuple):
    """The checked arguments of a run. It has a control of its error if slabs are to be chosen."""

    time: TimeSlabs
    systems: Sequence[System]
    initial: InitialCondition
    periodic: bool
    declared: Array
    control: ErrorControl | None
    until: Event | None

    @classmethod
    def of(
        cls,
        system: Any,
        initial: Any,
        time: Time,
        tolerance: Any,
        breakpoints: Any,
        times: Any,
        until: Any,
    ) -> "_Run":
        slabs = as_time_slabs(time)
        is_per_slab = isinstance(system, tuple) and all(isinstance(s, System) for s in set(system))
        t = slabs.inside(0, slabs.breaks[:1])[0]
        first, start = system_and_start(system[0] if is_per_slab else system, initial, "initial", t)
        systems = per_slab(system if is_per_slab else first, "system", len(slabs))
        periodic = asks_for_periodic_state(initial)
        if periodic:
            require_no_resets(first, "periodic state")
        if periodic and until is not None:
            raise ValueError("a periodic state lasts its whole period, so until cannot end it")
        given = as_tolerances(tolerance, first)
        counting = None if times is None else counting_times(times, slabs)
        if first.events or until is not None:  # which may happen at any time
            counting = None
        control = None
        if tolerance is not None or not isinstance(time, TimeSlabs):
            ranges = Ranges.constant(EMPTY_RANGE, len(given))
            if not periodic and not all(given):
                ranges = start.ranges(first.blocks)
            control = ErrorControl(first.blocks, given, ranges, counting)
        elif times is not None:
            raise TypeError(
                "times says when a tolerance holds, and with TimeSlabs one must be given"
            )
        declared = checked_breakpoints(breakpoints)
        return cls(slabs, systems, start, periodic, declared, control, end_event(until, first))

    def problem(
        self, time: TimeSlabs | None = None, resolved: Sequence[TimeFactor] = ()
    ) -> SpaceTimeProblem:
        """That on the given slabs, or on some that divide them."""
        systems = (
            self.systems if time is None else [self.systems[n] for n in self.time.parents_of(time)]
        )
        time = time or self.time
        scans = Scans(time.breaks, resolved, self.declared)
        problem = problem_for_run(time, systems, self.initial, self.periodic, scans, self.until)
        if self.periodic and problem.is_linear and problem.has_one_system:
            pencil = problem.systems[0].pencil
            require_stable(pencil, problem.linear_growth_bound(), None, "periodic state")
        return problem

    def parents(self, given: SpaceTimeProblem, options: SolveOptions) -> SpaceTimeProblem:
        """The problem on the slabs that a tolerance divides further."""
        assert self.control is not None
        resolved = factors_to_resolve(self.problem, given, self.control, options)
        problem = self.problem(resolved=resolved) if resolved else given
        if may_project(problem):
            problem = problem.separated()
        return cut_at_breakpoints(problem, self.control.times)


def counting_times(times: ArrayLike, slabs: TimeSlabs) -> Array:
    """A user's ``times`` with the end of the run, rising."""
    given = real_numbers(times, "times").ravel()
    slabs.locate(given)  # which refuses those outside
    start, end = slabs.breaks[[0, -1]]
    return np.union1d(given[(start < given) & (given < end)], end)


def as_evolved(
    solved: DiscreteSolution,
    control: ErrorControl | None,
    log: SolverLog,
    communicator: Communicator,
) -> Evolved:
    """The result on this rank's slabs, with the record of how it was found."""
    problem, result = solved
    kind = "linear" if problem.is_linear else "nonlinear"
    slabs = "given slabs" if control is None else f"slabs for a tolerance of {control}"
    plan = Plan(
        method=result.method,
        reason=result.reason,
        task=f"{kind}{' and periodic' if problem.periodic else ''}, on {slabs}",
        slabs=len(problem.time),
        unknowns_in_space=max(len(each.constraints.free) for each in problem.distinct_systems),
        unknowns=problem.size,
        basis_size=result.basis_size,
        factorisations=tuple(log.factorisations),
        fallbacks=(*log.fallbacks, *result.fallbacks),
    )
    with communicator.collective():
        own = Partition(communicator).own(len(problem.time))
        trajectory = problem.trajectory(result.values, own)
    system = problem.systems[0]
    numbers = trajectory, plan, result.residuals, result.newton_steps
    return Evolved(*numbers, communicator, problem, system.blocks, system.is_complex)


def _convergence_error(
    unfinished: IntegrationFailure, control: ErrorControl | None, log: SolverLog
) -> ConvergenceError:
    if unfinished.so_far is None:
        return ConvergenceError(str(unfinished), Result(np.empty(0), 0, np.empty(0)))
    found = as_evolved(unfinished.so_far, control, log, Communicator())
    return ConvergenceError(str(unfinished), Result(found.x, len(found.time), np.empty(0)), found)


def _checksums(problem: SpaceTimeProblem) -> Iterator[Checksum]:
    """Sampled data are not among them, since a rank reads only its own slabs."""
    breaks = problem.time.breaks
    yield Checksum("slabs", summary(breaks))
    if problem.is_linear:
        yield from checksums_of(problem.operator)
    else:
        yield Checksum("slabs or spaces", summary([*problem.time.starts, problem.size]))
        yield from _checksums_of_laws(problem.systems[0], problem.initial, breaks[0])
    if problem.is_linear and not problem.periodic:
        yield Checksum("initial values", summary(problem.initial_load))
    times = np.linspace(breaks[0], breaks[-1], 2 * CHECKED_TIMES + 1)[1::2].tolist()
    for system in problem.distinct_systems:
        for forcing in (system.load, *system.inputs):
            yield Checksum("sources or fluxes", _summaries(forcing, times))
        yield Checksum("Dirichlet values", _summaries(system.fixed_values, times))


def _checksums_of_laws(system: System, initial: InitialCondition, t: float) -> Iterator[Checksum]:
    with suppress(Inadmissible):  # which the solve will explain
        yield Checksum("initial values", summary(initial.state))
        probe = np.random.default_rng(0).uniform(-1, 1, system.constraints.size)
        for A in system.linearised(initial.state, t):
            yield Checksum("laws", summary(A @ probe))


def _summaries(forcing: Forcing, times: Sequence[float]) -> Array:
    """A row for each shape and each time factor, and one that counts the sampled vectors."""
    in_time = [[time_factor(t) for t in times] for time_factor in forcing.time_factors]
    parts = [*forcing.shapes, *in_time, [len(forcing.sampled)]]
    return np.array([summary(part) for part in parts])
