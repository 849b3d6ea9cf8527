"""How much of a solution's error comes of its space, and how much of its slabs.

With ``u_h`` for the solution on the same space that is exact in time, the error in time is
``u − u_h``, and the error in space is what remains. A solve on much better slabs stands for
``u_h``. A second one, on those slabs and with every element halved, shows the error of ``u_h``.
"""

import math
from collections.abc import Callable
from functools import cache, reduce
from operator import or_

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers
from stops.core.arrays import Array
from stops.core.bspline import MAX_DEGREE
from stops.core.progress import Progress
from stops.core.ranges import ValueRange
from stops.heat.discretisation import Discretisation
from stops.heat.solution import Solution, SteadyState
from stops.results.record import ErrorEstimate
from stops.spaces.field import Field
from stops.spaces.protocols import Space
from stops.spacetime.accuracy import max_norm, range_of
from stops.spacetime.time_slabs import TimeSlabs

# Halving the elements changes a smooth solution by about its whole error, and one like r^(1/2) by
# half of it. This factor lies between the two.
SAFETY = 1.5
MORE_DEGREES = 2  # halving alone gains too little near the zeros of a slab's error
MAX_LAYERS = 12  # toward a slab's start; they leave 1/64 of the error of data like t^(1/2)
OBSCURED = 1e-3  # of the error in time: a smaller one in space may be the better slabs' own error
# Of the range: how far two solves of one problem may be apart, given the solvers' own errors.
SAME_STATE = 1e-3
SAME_SOLUTION = 2e-2
SAME_CONSTANT = 1e-6  # of the largest value
RTOL = 1e-10  # a hundredth of the default, so that the solves' own errors do not show


def estimate_of_steady_state(
    problem: Discretisation, u: SteadyState, t: ArrayLike | None, points: Array | None
) -> ErrorEstimate:
    """The state is the same at all times, so ``t`` gives only the shape."""
    shape = () if t is None else real_numbers(t, "t").shape
    problem.require_own_state(u)
    own = problem.steady(u.t).coefficients
    _require_same(max_norm(u.coefficients - own), range_of(own), SAME_STATE)
    finer = _Comparison(u.integration_space, points)
    better = problem.on(finer.space).steady(u.t)
    in_space = SAFETY * finer.distance(u, better)
    return _estimate(np.full(shape, in_space), np.zeros(shape))


def estimate_of_solution(
    problem: Discretisation, u: Solution, t: ArrayLike, points: Array | None, bars: Progress
) -> ErrorEstimate:
    """From two solves up to the last of the times, or over the whole period."""
    problem.require_own(u)
    time = u.time
    asked = real_numbers(t, "t")
    times = _within_their_slabs(time, asked)
    if not asked.size:
        return _estimate(np.zeros(asked.shape), np.zeros(asked.shape))

    if u.method != "given":  # whose error is just what is asked for
        _require_solution(problem, u, times, bars)
    slabs = _better_slabs(problem, time, times)
    needed = problem.time.parents_of(slabs)[-1] + 1
    comparison = cache(lambda space: _Comparison(space, points))
    finer_spaces = [comparison(space).space for space in problem.spaces[:needed]]
    first_slabs = problem.time.part(range(needed))
    finer_problem = Discretisation(problem.equation, finer_spaces, first_slabs, problem.points)

    def errors_seen_on(slabs: TimeSlabs) -> tuple[Array, Array]:
        on_finer_spaces = finer_problem.solve_on(slabs, RTOL, bars)
        on_same_spaces = problem.solve_on(slabs, RTOL, bars)
        in_space = []
        in_time = []
        for moment in times.tolist():
            u_h = on_same_spaces.at(moment)
            finer = comparison(u_h.integration_space)
            in_space.append(SAFETY * finer.distance(u_h, on_finer_spaces.at(moment)))
            in_time.append(finer.largest(u.at(moment).coefficients - u_h.coefficients))
        return np.reshape(in_space, asked.shape), np.reshape(in_time, asked.shape)

    in_space, in_time = errors_seen_on(slabs)
    if (in_space < OBSCURED * in_time).any():
        in_space, in_time = errors_seen_on(_better_slabs(problem, slabs, times))
    return _estimate(in_space, in_time)


def _require_solution(problem: Discretisation, u: Solution, times: Array, bars: Progress) -> None:
    """The problem is solved once more on the same slabs, since a solution holds no data."""
    last = max(moments.slab for moments in u.time.locate(times))
    slabs = u.time if problem.equation.is_periodic else u.time.part(range(last + 1))
    own = problem.solve_on(slabs, None, bars)
    distance = max(max_norm(u.at(t).coefficients - own.at(t).coefficients) for t in times.tolist())
    history = u.results.history
    ranges = history.communicator.collect(range_of(history.trajectory.unknowns))
    _require_same(
        distance, reduce(or_, ranges, range_of(own.at(times[0]).coefficients)), SAME_SOLUTION
    )


def _require_same(distance: float, value_range: ValueRange, share: float) -> None:
    if distance > share * value_range.width + SAME_CONSTANT * value_range.magnitude:
        raise ValueError(
            f"u is of another problem: it is {distance:.2g} away from what this one gives on the "
            "same space and slabs. Are the materials, the data and the initial value the same?"
        )


class _Comparison:
    """A space with its elements halved, and points of it at which functions are compared."""

    def __init__(self, coarse: Space, points: Array | None) -> None:
        self.space = coarse.halved()
        self._prolongation = self.space.coarsen()[1]
        self._values: Callable[[Array], Array] = (
            self.space.cells(coarse.degree).values
            if points is None
            else self.space.probes(points).dot
        )

    def largest(self, coarse: Array) -> float:
        """The maximum norm of a function of the coarse space."""
        return float(abs(self._values(self._prolongation @ coarse)).max())

    def distance(self, coarse: Field, fine: Field) -> float:
        """The maximum norm of the difference."""
        difference = self._prolongation @ coarse.coefficients - fine.coefficients
        return float(abs(self._values(difference)).max())


# The solves to compare with


def _better_slabs(problem: Discretisation, time: TimeSlabs, times: Array) -> TimeSlabs:
    """Slabs that divide the solution's, and err far less than those at these times."""
    parents = [moments.slab for moments in time.locate(times)]
    if not problem.equation.is_periodic:
        time = time.part(range(max(parents) + 1))
    cuts = np.append(time.element_edges(), _breakpoints_near(problem, time, parents))
    pieces = time.cut_at(cuts)
    middles = (pieces.breaks[:-1] + pieces.breaks[1:]) / 2
    halves = pieces.cut_at(np.append(middles, _layers_before(pieces, times)))
    degrees = [min(slab.degree + MORE_DEGREES, MAX_DEGREE) for slab in halves.slabs]
    return TimeSlabs(halves.breaks, degrees, theta=0)


def _breakpoints_near(problem: Discretisation, time: TimeSlabs, slabs: list[int]) -> Array:
    """Where data jump or bend in these slabs, or those before. Earlier breakpoints have faded."""
    breaks = time.breaks
    breakpoints = problem.problem_on(time).breakpoints()
    parents = np.searchsorted(breaks[1:-1], breakpoints)
    followers = (parents + 1) % len(time)
    return np.asarray(breakpoints[np.isin(parents, slabs) | np.isin(followers, slabs)])


def _layers_before(time: TimeSlabs, times: Array) -> list[float]:
    """Breaks that crowd toward a slab's start, where data may jump, until the times lie beyond."""
    cuts = []
    for n, which, _ in time.locate(times):
        start, end = time.breaks[n : n + 2]
        share = (times[which].min() - start) / (end - start)
        halvings = math.ceil(1 - math.log2(max(share, 0.5**MAX_LAYERS)))
        cuts += time.times(n, 0.5 ** np.arange(2, min(halvings, MAX_LAYERS) + 1))
    return cuts


# Arguments and results


def _within_their_slabs(time: TimeSlabs, t: Array) -> Array:
    """The times, flat. One that is beyond its slab by rounding moves to the break."""
    times = t.flatten()
    for n, which, _ in time.locate(t):
        times[which] = times[which].clip(*time.breaks[n : n + 2])
    return times


def _estimate(in_space: Array, in_time: Array) -> ErrorEstimate:
    if in_space.ndim:
        return ErrorEstimate(in_space, in_time)
    return ErrorEstimate(float(in_space), float(in_time))
