"""Whether a tolerance lets a table that repeats very often enter by its mean.

A short solve takes a few long slabs, and follows the table through one period after each. The
swing of the solution in those periods is the error that the mean would make.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stops.core.arrays import divide
from stops.core.progress import SILENT
from stops.core.ranges import EMPTY_RANGE, Ranges
from stops.parallel.communicator import Communicator
from stops.solvers.result import ConvergenceError
from stops.spacetime.data.time_factors import TimeFactor, periodic_parts
from stops.spacetime.driver import IntegrationFailure, solve_on_given_slabs
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.problem import SpaceTimeProblem
from stops.spacetime.stepping.controller import MOST_TO_COME
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.tolerance import RIPPLE_SHARE, ErrorControl

WINDOWS = 8  # periods that are followed, evenly spread over the run
PARTS = 4  # of such a period at least


def factors_to_resolve(
    problem_on: Callable[[TimeSlabs], SpaceTimeProblem],
    given: SpaceTimeProblem,
    control: ErrorControl,
    options: SolveOptions,
) -> list[TimeFactor]:
    """Those with too large a ripple. ``problem_on`` gives the problem on other slabs."""
    periodic = dict.fromkeys(part for each in given.scannables for part in periodic_parts(each))
    resolved = []
    for factor in periodic:
        if not factor.is_averaged(given.scans).any():
            continue
        ripple, allowed = _ripple(problem_on, given.time, factor, control, options)
        if ripple <= RIPPLE_SHARE * allowed:
            continue
        assert factor.period is not None
        rows = len(factor.one_period(float(given.time.breaks[0])).coefficients)
        slabs = rows * given.time.duration / factor.period
        if slabs > MOST_TO_COME:
            raise IntegrationFailure(
                f"data with the period {factor.period:g} make the solution swing by {ripple:.2g}, "
                f"and following that would take {slabs:.0e} slabs; raise the tolerance above "
                f"{ripple / RIPPLE_SHARE:.2g}, or solve a few periods with initial='periodic'",
                None,
            )
        resolved.append(factor)
    return resolved


def _ripple(
    problem_on: Callable[[TimeSlabs], SpaceTimeProblem],
    given: TimeSlabs,
    factor: TimeFactor,
    control: ErrorControl,
    options: SolveOptions,
) -> tuple[float, float]:
    """The largest swing, or infinity if the solve fails, and the error that is allowed."""
    assert factor.period is not None
    starts = np.linspace(given.breaks[0], given.breaks[-1], WINDOWS + 1)[1:] - factor.period
    windows = [
        np.union1d(
            factor.one_period(start).breaks, start + factor.period * np.linspace(0, 1, PARTS + 1)
        )
        for start in starts.tolist()
    ]
    problem = problem_on(TimeSlabs(given.cut_at(np.concatenate(windows)).breaks, 1, theta=0))
    try:
        automatic = replace(options, method="auto")
        solved = solve_on_given_slabs(problem, automatic, Communicator(), SILENT)
    except (IntegrationFailure, ConvergenceError):
        return math.inf, control.least()

    trajectory = solved.problem.trajectory(solved.result.values)
    blocks = problem.systems[0].blocks
    ripples = np.zeros(len(blocks))
    ranges = Ranges.constant(EMPTY_RANGE)
    for times in windows:
        states = [rows for _, _, rows in trajectory.states(times)]
        if len({rows.shape[1] for rows in states}) == 1:  # else the space changes within it
            u = np.vstack(states)
            trend = np.outer((times - times[0]) / factor.period, u[-1] - u[0])
            ripples = np.maximum(ripples, blocks.max_norms(np.ptp(u - trend, axis=0)))
            ranges |= blocks.ranges(u)
    allowed = control.allowed(ranges)
    worst = divide(ripples, allowed).argmax()
    return float(ripples[worst]), float(allowed[worst])
