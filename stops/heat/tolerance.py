"""A heat problem solved to a tolerance, and what a user is told when that cannot be met."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from stops.core.arguments import checked_tolerance
from stops.core.arrays import Array
from stops.core.progress import SILENT, Progress
from stops.core.resources import using_workers
from stops.core.sampling import point_name
from stops.heat.discretisation import Discretisation, Piece
from stops.heat.solution import Solution
from stops.parallel.communicator import Communicator
from stops.spaces.projection import gauss_samples
from stops.spaces.protocols import Space
from stops.spacetime.accuracy import EMPTY_RANGE, ValueRange, range_of
from stops.spacetime.adaptive import Adaptation, Adapted, of_marched
from stops.spacetime.control import DEFAULT_SHARE, Accepted, Allowance, Stuck
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.methods.projection import require_projectable
from stops.spacetime.steppers import Solved


def allowance_for(problem: Discretisation, tolerance: float | None) -> Allowance:
    """The user's tolerance, or else a share of the range, which starts as the initial value's."""
    if tolerance is not None:
        return Allowance(absolute=checked_tolerance(tolerance))
    seen = EMPTY_RANGE if problem.cylinder.periodic else _initial_extent(problem)
    return Allowance(relative=DEFAULT_SHARE, seen=seen)


def _initial_extent(problem: Discretisation) -> ValueRange:
    space = problem.spaces[0]
    extent = EMPTY_RANGE
    for value, region in problem.equation.initial.everywhere():
        extent |= range_of(gauss_samples(space, value, "initial", region, space.degree + 1).values)
    return extent


def solve_within(
    problem: Discretisation,
    allowance: Allowance,
    options: SolveOptions,
    team: Communicator,
    bars: Progress,
) -> Solution:
    """Every rank finds the same slabs. Only the cycles then share the work on them."""
    with team.collective():
        adapted = _adapted(problem, problem.adaptation(allowance, options), bars)
    problem.check_drift(range_of(adapted.answer.values), allowance.absolute)
    if options.method in ("auto", adapted.answer.method):
        return problem.shared_out(adapted.loads, adapted.answer, team)
    return problem.solve(adapted.loads, options, team, bars)


def _adapted(problem: Discretisation, adaptation: Adaptation, bars: Progress) -> Adapted:
    method = adaptation.options.method
    if method == "projection":
        require_projectable(problem.cylinder.system)
    if method != "march" and adaptation.projection_pays:
        adapted = adaptation.by_projection(bars)
        if adapted is not None:
            return adapted
    accepted: list[Accepted[Solved]] = []
    with _explained(problem, adaptation, accepted):
        if problem.cylinder.periodic:
            return adaptation.periodic_state(bars)
        for slab in adaptation.slabs(bars):
            accepted.append(slab)
    return of_marched(adaptation.on_given, accepted)


def march_within(
    problem: Discretisation, allowance: Allowance, options: SolveOptions, workers: int
) -> Iterator[Solution]:
    """The solution on one accepted slab after the other."""
    return problem.in_turn(_pieces(problem, allowance, options, workers))


def _pieces(
    problem: Discretisation, allowance: Allowance, options: SolveOptions, workers: int
) -> Iterator[Piece]:
    adaptation = problem.adaptation(allowance, options)
    slabs = adaptation.slabs(SILENT)
    extent = EMPTY_RANGE
    while True:
        with using_workers(workers), _explained(problem, adaptation, []):
            accepted = next(slabs, None)
        if accepted is None:
            break
        extent |= range_of(accepted.outcome.free)
        yield Piece(*of_marched(adaptation.on_given, [accepted]), range(1))
    problem.check_drift(extent, allowance.absolute)


@contextmanager
def _explained(
    problem: Discretisation, adaptation: Adaptation, accepted: list[Accepted[Solved]]
) -> Iterator[None]:
    """Turn a run that is stuck into an error with the time, the place and the solution so far."""
    try:
        yield
    except Stuck as stuck:
        place = ""
        if stuck.entry is not None:
            after = np.nextafter(stuck.t, np.inf)
            given = int(np.searchsorted(problem.cylinder.timeline.breaks[1:-1], after))
            place = f" near x = {point_name(_centre_of(problem.spaces[given], stuck.entry))}"
        message = (
            f"the tolerance {adaptation.allowance.value:.3g} cannot be met at t = {stuck.t:.12g}"
            f"{place}: {stuck}; raise the tolerance, or look at the data and the laws there"
        )
        raise problem.failure(message, adaptation.on_given, accepted) from None


def _centre_of(space: Space, function: int) -> Array:
    """Where a basis function lives, to four digits."""
    q = space.quadrature()
    unit = np.zeros(space.size)
    unit[function] = 1
    density = q.weights * (q.values @ unit) ** 2
    return np.array([float(f"{each:.4g}") for each in q.x @ density / density.sum()])
