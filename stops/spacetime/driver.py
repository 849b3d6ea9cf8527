"""From a space-time problem to its unknowns, on the route that the plan chooses."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from stops.core.arrays import EPS, Array
from stops.core.progress import SILENT, Progress
from stops.core.resources import using_workers
from stops.parallel.communicator import Communicator
from stops.solvers.fallback import IterationTooSlow
from stops.solvers.result import ConvergenceError
from stops.solvers.shifted import Direct
from stops.spacetime.evolution import InitialCondition
from stops.spacetime.low_rank import LowRank
from stops.spacetime.methods.cost_model import BUDGET_FACTOR
from stops.spacetime.methods.marching import Marching
from stops.spacetime.methods.method import LinearProblem, MethodResult
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.methods.partition import SERIAL, Partition
from stops.spacetime.methods.selection import method_for
from stops.spacetime.nonlinear.all_at_once import newton_all_at_once
from stops.spacetime.periodic import without_corner
from stops.spacetime.plan import (
    Route,
    budget_for_tolerance,
    choose_for_given_slabs,
    choose_for_tolerance,
    ranks_can_step,
)
from stops.spacetime.problem import SlabData, SpaceTimeProblem
from stops.spacetime.reduction.projection import TooManyVectors
from stops.spacetime.stepping.controller import (
    StepFailure,
    adaptive_steps,
    given_steps,
    slabs_of_steps,
)
from stops.spacetime.stepping.ranks import step_on_ranks
from stops.spacetime.stepping.reduced import ReducedAdaptation
from stops.spacetime.stepping.stepper import SolvedSlab, Stepper
from stops.spacetime.tolerance import ErrorControl

RESTARTS = 2  # in which a periodic state's slabs are cut from the given ones, not the last ones
FEWEST_SLABS = 8  # of the run at least, where the force changes with time in an unknown way


class DiscreteSolution(NamedTuple):
    """A problem on its final slabs, and its unknowns on those of this rank."""

    problem: SpaceTimeProblem
    result: MethodResult


class IntegrationFailure(Exception):
    """A run that has stopped on its way, with what was solved until then."""

    def __init__(self, message: str, so_far: DiscreteSolution | None) -> None:
        super().__init__(message)
        self.so_far = so_far


# On given slabs


def solve_on_given_slabs(
    problem: SpaceTimeProblem, options: SolveOptions, communicator: Communicator, progress: Progress
) -> DiscreteSolution:
    """Ranks share the work where the method can; otherwise each does all of it."""
    route, reason = choose_for_given_slabs(problem, options)
    is_shared = not problem.periodic and route is not Route.STEPS
    partition = Partition(communicator) if is_shared else SERIAL
    if route is Route.LINEAR:
        linear = LinearProblem(problem.operator, options, partition, problem.coarse_spaces)
        method = method_for(linear)
        with communicator.collective():
            f = problem.rhs(partition.own(len(problem.time)), progress)
        result = method.solve(f, progress)
    elif route is Route.ALL_AT_ONCE:
        result = newton_all_at_once(problem, options, partition)
    else:
        stepper = Stepper(problem, options.inverse, None)
        steps = given_steps(stepper, problem.time, progress)
        problem, result = _on_every_rank(communicator, lambda: _collect(problem, steps, None))

    solved = DiscreteSolution(problem, result._replace(reason=result.reason or reason))
    has_all_slabs = not is_shared or isinstance(result.values, LowRank)
    return _own_share(solved, communicator) if has_all_slabs else solved


def march_on_given_slabs(
    problem: SpaceTimeProblem, options: SolveOptions, workers: int
) -> Iterator[DiscreteSolution]:
    """One slab after the other, whose data are read only when it is its turn."""
    if not problem.is_linear or problem.events:
        steps = given_steps(Stepper(problem, options.inverse, None), problem.time, SILENT)
        yield from _one_by_one(problem, steps, None, workers)
        return

    parts: deque[SpaceTimeProblem] = deque()

    def read(n: int) -> SlabData:
        interval = problem.time.one_slab(n)
        systems = [problem.systems[n]]
        parts.append(SpaceTimeProblem(interval, systems, problem.initial, False, problem.scans))
        return parts[-1].read(0)

    loads = problem.slab_loads(range(len(problem.time)), read)
    for x in Marching(without_corner(problem.operator), options).pieces(loads, workers):
        yield DiscreteSolution(parts.popleft(), MethodResult(x.copy(), "march", np.empty(0)))


# To a tolerance


def cut_at_breakpoints(problem: SpaceTimeProblem, times: Array | None) -> SpaceTimeProblem:
    """The problem on the parents of the slabs to come, which end at breakpoints and these times."""
    time = problem.time
    cuts = [problem.breakpoints(), np.empty(0) if times is None else times]
    systems = problem.distinct_systems
    if any(system.depends_on_time or not system.has_separable_data for system in systems):
        longest = time.duration / FEWEST_SLABS
        for start, end in pairwise(time.breaks):
            parts = math.ceil((end - start) / longest * (1 - 8 * EPS))
            cuts.append(np.linspace(start, end, parts + 1))
    return problem.on(time.cut_at(np.concatenate(cuts)))


def solve_to_tolerance(
    problem: SpaceTimeProblem,
    control: ErrorControl,
    options: SolveOptions,
    communicator: Communicator,
    progress: Progress,
) -> DiscreteSolution:
    """Ranks share the stepping of a linear problem. Otherwise each finds the same slabs."""
    if 1 < communicator.size <= len(problem.time) and ranks_can_step(problem, control, options):
        shared = step_on_ranks(problem, control, options, communicator, progress)
        if shared is not None:
            return DiscreteSolution(*shared)
    solved = _on_every_rank(communicator, lambda: _adapt(problem, control, options, progress))
    if options.method in ("auto", solved.result.method):
        return _own_share(solved, communicator)
    again = solve_on_given_slabs(solved.problem, options, communicator, progress)
    fallbacks = solved.result.fallbacks + again.result.fallbacks
    return DiscreteSolution(again.problem, again.result._replace(fallbacks=fallbacks))


def march_to_tolerance(
    problem: SpaceTimeProblem, control: ErrorControl, options: SolveOptions, workers: int
) -> Iterator[DiscreteSolution]:
    """One accepted slab after the other."""
    with using_workers(workers):
        steps = adaptive_steps(Stepper(problem, options.inverse, control), problem.time, SILENT)
    yield from _one_by_one(problem, steps, control, workers)


def _adapt(
    problem: SpaceTimeProblem, control: ErrorControl, options: SolveOptions, progress: Progress
) -> DiscreteSolution:
    route, reason = choose_for_tolerance(problem, control, options)
    fallbacks: list[str] = []
    solved = None
    if route is Route.REDUCED_STEPS:
        solved = _adapt_in_reduced_basis(problem, control, options, progress, fallbacks)
        reason = reason if solved else "projection was given up"
    if solved is None and problem.periodic:
        solved = _adapt_periodic(problem, control, options, progress)
    if solved is None:
        stepper = Stepper(problem, options.inverse, control)
        solved = _collect(problem, adaptive_steps(stepper, problem.time, progress), control)
    result = solved.result._replace(reason=reason, fallbacks=(*fallbacks, *solved.result.fallbacks))
    return DiscreteSolution(solved.problem, result)


def _adapt_in_reduced_basis(
    problem: SpaceTimeProblem,
    control: ErrorControl,
    options: SolveOptions,
    progress: Progress,
    fallbacks: list[str],
) -> DiscreteSolution | None:
    """None if marching must do it. Each attempt that is given up is added to the fallbacks."""
    most_vectors = BUDGET_FACTOR * budget_for_tolerance(problem)
    for shifted in (options.inverse.shifted, Direct()):
        try:
            adaptation = ReducedAdaptation(problem, control, options, shifted, most_vectors)
            return DiscreteSolution(*adaptation.run(progress))
        except IterationTooSlow:  # factors want other poles, so the basis starts anew
            fallbacks.append("inexact solves were too slow, so projection started again with LU")
        except (StepFailure, TooManyVectors, ConvergenceError) as error:
            fallbacks.append(f"projection was given up for marching, since {error}")
            break
    return None


def _adapt_periodic(
    given: SpaceTimeProblem, control: ErrorControl, options: SolveOptions, progress: Progress
) -> DiscreteSolution:
    """Solve, march once from the end value with control, and again until the slabs stay.

    The first end value is poor, so the slabs that it asks for only serve to find a better one.
    """
    marching = replace(options, method="march")
    problem = given
    for rounds in count(1):
        solved = solve_on_given_slabs(problem, marching, Communicator(), progress)
        end = problem.trajectory(solved.result.values).end(len(problem.time) - 1)
        first, last = problem.systems[0], problem.systems[-1]
        if first is last:
            start = InitialCondition(first.storage(end), end)
        else:
            start = first.transfer(last, end)
        parents = given if rounds <= RESTARTS else problem
        from_end = SpaceTimeProblem(parents.time, parents.systems, start, False, given.scans)
        steps = adaptive_steps(Stepper(from_end, options.inverse, control), parents.time, progress)
        try:
            finer = slabs_of_steps(step.interval for step in steps)
        except StepFailure as failure:
            raise IntegrationFailure(_explanation(failure, control), None) from None
        if finer.slabs == problem.time.slabs:
            break
        problem = given.on(finer)
    return solved


# From steps to solutions


def _collect(
    parents: SpaceTimeProblem, steps: Iterable[SolvedSlab], control: ErrorControl | None
) -> DiscreteSolution:
    """All steps as one solution."""
    accepted = []
    try:
        for step in steps:
            accepted.append(step)
    except StepFailure as failure:
        so_far = _join(parents, accepted) if accepted else None
        raise IntegrationFailure(_explanation(failure, control), so_far) from None
    return _join(parents, accepted)


def _one_by_one(
    parents: SpaceTimeProblem,
    steps: Iterator[SolvedSlab],
    control: ErrorControl | None,
    workers: int,
) -> Iterator[DiscreteSolution]:
    """Each step as a solution. The workers are given back while the caller has its turn."""
    while True:
        try:
            with using_workers(workers):
                step = next(steps, None)
        except StepFailure as failure:
            raise IntegrationFailure(_explanation(failure, control), None) from None
        if step is None:
            return
        yield _join(parents, [step])


def _join(parents: SpaceTimeProblem, steps: Sequence[SolvedSlab]) -> DiscreteSolution:
    problem = parents.on(slabs_of_steps(step.interval for step in steps))
    problem.records.update(enumerate(step.record for step in steps))
    x = np.concatenate([step.unknowns.ravel() for step in steps])
    newton_steps = max(step.newton_steps for step in steps)
    return DiscreteSolution(problem, MethodResult(x, "march", np.empty(0), newton_steps))


def _explanation(failure: StepFailure, control: ErrorControl | None) -> str:
    if failure.has_advice:
        return f"at t = {failure.t:.12g}, {failure}"
    if control is None:
        return (
            f"there is no solution on the slab from t = {failure.t:.12g}: {failure}; use shorter "
            "slabs or give a tolerance, unless the solution runs away there"
        )
    when = f"t = {failure.t:.12g} {failure.place}".strip()
    return (
        f"the tolerance {control} cannot be met at {when}: {failure}; "
        "raise the tolerance, or look at the data and the laws there: the solution may run away"
    )


def _on_every_rank(
    communicator: Communicator, solve: Callable[[], DiscreteSolution]
) -> DiscreteSolution:
    """Work that all ranks repeat. If it stops on its way, each keeps its own solution so far."""
    with communicator.collective():
        try:
            outcome: DiscreteSolution | IntegrationFailure = solve()
        except IntegrationFailure as unfinished:
            outcome = unfinished
    if isinstance(outcome, IntegrationFailure):
        raise outcome
    return outcome


def _own_share(solved: DiscreteSolution, communicator: Communicator) -> DiscreteSolution:
    """Of a solution on all slabs, this rank's."""
    problem, result = solved
    if communicator.size == 1:
        return solved
    own = Partition(communicator).own(len(problem.time))
    values = result.values
    if isinstance(values, LowRank):
        values = values.during(problem.time.functions(own))
    else:
        values = values[problem.unknowns(own)].copy()
    return DiscreteSolution(problem, result._replace(values=values))
