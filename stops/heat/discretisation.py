"""An equation on its spaces and slabs: the systems that ``evolve`` gets, and the way back."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, Generic, TypeVar, cast

import numpy as np

from stops.core.arrays import Array
from stops.core.progress import Progress
from stops.heat.equation import Equation
from stops.heat.periodic import require_stable_periodic_state
from stops.heat.recording import Context, record, record_steady_state, steady_trajectory
from stops.heat.sealed import require_balance_where_sealed
from stops.heat.solution import Solution, SteadyState
from stops.heat.system import HeatSystem
from stops.operators.base import Operator
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Identity
from stops.parallel.communicator import Communicator
from stops.solvers.log import SolverLog
from stops.solvers.result import ConvergenceError, Result
from stops.solvers.shifted import automatic
from stops.spaces.field import Field
from stops.spaces.protocols import Space
from stops.spacetime.data.time_factors import Scans
from stops.spacetime.driver import IntegrationFailure, solve_on_given_slabs
from stops.spacetime.evolution import InitialCondition, System
from stops.spacetime.evolve import Evolved, Time, as_evolved, evolve
from stops.spacetime.methods.hierarchy import hierarchy, slabs_of
from stops.spacetime.methods.options import solve_options
from stops.spacetime.periodic import without_corner
from stops.spacetime.plan import Plan
from stops.spacetime.problem import SpaceTimeProblem, problem_for_run
from stops.spacetime.steady import FoundState, checked_moment, find_steady_state, steady_options
from stops.spacetime.system import Pencil
from stops.spacetime.time_slabs import TimeSlabs

Own = TypeVar("Own", bound=System)
Transient = TypeVar("Transient")
Steady = TypeVar("Steady")


class Discretised(ABC, Generic[Own, Transient, Steady]):
    """A system for each given slab, and the way from what the solvers find to what users get."""

    time: TimeSlabs
    systems: tuple[Own, ...]
    is_periodic: bool

    @abstractmethod
    def solution_of(self, found: Evolved) -> Transient:
        """That of a run."""

    @abstractmethod
    def steady_state_of(self, found: FoundState, plan: Plan) -> Steady:
        """That of a steady state."""

    @property
    def is_linear(self) -> bool:
        return self.systems[0].is_linear

    @property
    def initial(self) -> InitialCondition | str:
        """What ``evolve`` gets."""
        return "periodic" if self.is_periodic else self.systems[0].default_guess()

    def problem_on(self, time: TimeSlabs | None = None) -> SpaceTimeProblem:
        """The problem on the given slabs, or on some that divide them. Its data are read anew."""
        time = time or self.time
        systems = [self.systems[n] for n in self.time.parents_of(time)]
        initial = self.systems[0].default_guess()
        return problem_for_run(time, systems, initial, self.is_periodic, Scans(time.breaks))

    def system_at(self, t: float) -> Own:
        """With one system, ``t`` may be any time."""
        return self.systems[self.time.locate(t)[0].slab if len(set(self.systems)) > 1 else 0]

    def evolve(
        self, time: Time, tolerance: Any, times: Any, options: dict[str, Any], until: Any = None
    ) -> Evolved:
        """On the given slabs or on some that divide them. A failure carries a solution."""
        systems = self.systems
        if isinstance(time, TimeSlabs):
            systems = tuple(systems[n] for n in self.time.parents_of(time))
        try:
            return evolve(
                systems,
                self.initial,
                time,
                tolerance=tolerance,
                times=times,
                until=until,
                **options,
            )
        except ConvergenceError as error:
            if isinstance(error.solution, Evolved):
                error.solution = self.solution_of(error.solution)
            raise

    def checked_solution(self, found: Evolved, workers: int | None) -> Transient:
        """A periodic state is refused if it is unstable."""
        with found.communicator.solving(workers):
            require_stable_periodic_state(found)
            return self.solution_of(found)

    def run_on(self, time: TimeSlabs, rtol: float | None, progress: Progress) -> Evolved:
        """On slabs that are known to resolve the data."""
        options = solve_options("auto", rtol, {})
        log = SolverLog()
        try:
            with log.recording():
                solved = solve_on_given_slabs(
                    self.problem_on(time), options, Communicator(), progress
                )
        except IntegrationFailure as unfinished:
            raise ConvergenceError(str(unfinished), Result(np.empty(0), 0, np.empty(0))) from None
        return as_evolved(solved, None, log, Communicator())

    def solve_on(self, time: TimeSlabs, rtol: float | None, progress: Progress) -> Transient:
        """The solution of ``run_on``."""
        return self.solution_of(self.run_on(time, rtol, progress))

    def find_steady_state(self, t: float, **options: Any) -> tuple[FoundState, Plan]:
        """That for the data at this time."""
        t = checked_moment(t)
        system = self.system_at(t)
        log = SolverLog()
        with log.recording():
            found = find_steady_state(system, system.default_guess(), t, steady_options(**options))
        unknowns = len(found.system.constraints.free)
        is_linear = found.system.is_linear
        plan = Plan(
            method="steady",
            task="linear" if is_linear else "nonlinear, by pseudo-transient continuation",
            unknowns_in_space=unknowns,
            unknowns=unknowns,
            factorisations=tuple(log.factorisations),
            fallbacks=tuple(log.fallbacks),
        )
        return found, plan

    def steady(self, t: float, **options: Any) -> Steady:
        return self.steady_state_of(*self.find_steady_state(t, **options))


class Discretisation(Discretised[HeatSystem, Solution, SteadyState]):
    """One ``HeatSystem`` for each given slab. Slabs with the same space share theirs."""

    def __init__(
        self,
        equation: Equation,
        spaces: Sequence[Space],
        time: TimeSlabs,
        points: int | None,
        systems: tuple[HeatSystem, ...] = (),
    ) -> None:
        self.equation = equation
        self.spaces = spaces
        self.time = time
        self.points = points
        self.is_periodic = equation.is_periodic
        if not equation.lacks_members:  # so that bad data are refused at once
            self.systems = systems or self._assemble()

    def __reduce__(self) -> tuple[Any, ...]:
        return Discretisation, (self.equation, self.spaces, self.time, self.points)

    @cached_property
    def systems(self) -> tuple[HeatSystem, ...]:  # type: ignore[override]
        return self._assemble()

    def _assemble(self) -> tuple[HeatSystem, ...]:
        self.equation.require_complete()
        system_on = cache(lambda space: HeatSystem(self.equation, space, self.points))
        return tuple(system_on(space) for space in self.spaces)

    @property
    def is_unsized(self) -> bool:
        """Whether it has one space, of no stated resolution, and can be solved on a finer one."""
        space, *others = set(self.spaces)
        return not (others or space.has_stated_resolution or self.equation.terms)

    @cached_property
    def problem(self) -> SpaceTimeProblem:
        """That on the given slabs, whose operator users see."""
        initial = self.systems[0].initial_temperature
        return SpaceTimeProblem(self.time, self.systems, initial, self.is_periodic)

    def on(self, space: Space) -> "Discretisation":
        """That with one space for all slabs."""
        if all(each == space for each in self.spaces):
            return self
        return Discretisation(self.equation, [space] * len(self.time), self.time, self.points)

    def as_member(self, equation: Equation, time: TimeSlabs) -> "Discretisation":
        """That of the bound equation, on other slabs. What reads no member stays assembled."""
        spaces = [self.spaces[0]] * len(time)
        systems = () if self.equation.lacks_members else (self.systems[0],) * len(time)
        return Discretisation(equation, spaces, time, self.points, systems)

    def ending(self, until: Any) -> Any:
        """A user's ``until``, which takes a field, as a function of a state and a time."""
        if not callable(until):
            return until

        def indicator(u: Array, t: float) -> Any:
            try:
                return until(Field(self.system_at(t).space, u))
            except TypeError as error:
                error.add_note("until gets the field alone, as in lambda u: u.max().value - 900")
                raise

        return indicator

    def solution_of(self, found: Evolved) -> Solution:
        return Solution(record(found))

    def find_steady_state(self, t: float, **options: Any) -> tuple[FoundState, Plan]:
        require_balance_where_sealed(self.system_at(checked_moment(t)), t)
        return super().find_steady_state(t, **options)

    def steady_state_of(self, found: FoundState, plan: Plan) -> SteadyState:
        system = cast(HeatSystem, found.system)
        context = Context(steady_trajectory(found))
        return SteadyState(Solution(record_steady_state(system, context, found.scans, plan)))

    def for_stored(self, count: int) -> "Discretisation":
        """That to which so many stored coefficients belong. Version 1 shares DOFs at pinches."""
        if count == self.problem.size or not self.spaces[0].splitting.at_pinches:
            return self
        join = cache(lambda space: space.with_splitting(replace(space.splitting, at_pinches=False)))
        joined = Discretisation(self.equation, list(map(join, self.spaces)), self.time, self.points)
        return joined if count == joined.problem.size else self

    def coarsen(self) -> tuple["Discretisation", Operator]:
        """That on the next level of the multigrid cycle, and the prolongation of its unknowns."""
        problem = self.problem
        L = without_corner(problem.operator)
        if len(L.time) > 1:
            (step,) = hierarchy(L, problem.coarse_spaces, automatic, levels=2)
            time = slabs_of(step.coarse)
            pencils = step.coarse.pencils
            prolongation: Operator = BlockDiagonal(step.prolongations)
        else:
            coarse = next(problem.coarse_spaces(L.pencils[0]), None)
            if coarse is None:
                raise ValueError("one slab on the coarsest space cannot be coarsened")
            time = self.time
            pencils = (coarse.pencil,)
            prolongation = Kronecker(Identity(time.size), coarse.prolongation)
        spaces = list(map(cache(self._space_with), pencils))
        return Discretisation(self.equation, spaces, time, self.points), prolongation

    def _space_with(self, pencil: Pencil) -> Space:
        """The space of a slab, or else the next coarser one, that has these matrices."""
        for system in self.systems:
            if system.pencil == pencil:
                return system.space
        return self.spaces[0].coarsen()[0]

    def require_own(self, u: Solution) -> None:
        """Refuse a solution whose slabs do not divide the given ones, or that has other spaces."""
        given = self.time.breaks
        if u.breaks[0] != given[0] or u.breaks[-1] != given[-1]:
            raise ValueError(
                f"u covers [{u.breaks[0]:g}, {u.breaks[-1]:g}], and the problem "
                f"[{given[0]:g}, {given[-1]:g}]; this needs the problem's whole solution "
                "from solve(), which a piece from march() or a run that until has ended is not"
            )
        missing = np.setdiff1d(given, u.breaks)
        if len(missing):
            raise ValueError(f"u is of another problem: its slabs have no break at {missing[0]:g}")
        for own, n in zip(u.results.history.spaces, self.time.parents_of(u.time), strict=True):
            if own != self.spaces[n]:
                raise ValueError(_other_space(own, self.spaces[n]))

    def require_own_state(self, u: SteadyState) -> None:
        """Refuse a steady state of another space."""
        if u.integration_space not in self.spaces:
            raise ValueError(_other_space(u.integration_space, self.spaces[0]))


def _other_space(own: Space, expected: Space) -> str:
    if repr(own) == repr(expected):
        return "u is on another domain object than the problem; pickle it together with the space"
    return f"u is of another problem: its {own!r} is not this problem's {expected!r}"
