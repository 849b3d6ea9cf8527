"""The steady state of a nonlinear system, by ever longer steps of implicit Euler.

Unlike Newton's method alone, that needs no good guess, and an insulated body keeps its storage.
Where there may be several steady states, the steps first follow the evolution to its own.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from stops.core.arrays import Array
from stops.core.ranges import Ranges
from stops.solvers.nonlinear.iteration import NewtonLimits
from stops.solvers.options import InverseOptions
from stops.solvers.shifted import Automatic
from stops.spacetime.blocks import fastest_time, influences, rounding_scales
from stops.spacetime.evolution import Inadmissible, InitialCondition
from stops.spacetime.nonlinear.defect import law_defect
from stops.spacetime.nonlinear.residual import SlabEquations
from stops.spacetime.nonlinear.slab_newton import ChatterCheck, NoSolution, SlabNewton, SlabSolution
from stops.spacetime.nonlinear.stopping import FINEST, allowed_by_rtol, diagonals_of
from stops.spacetime.tolerance import largest_ratio

LIMITS = NewtonLimits(maxiter=25, shortest_step=1e-4, ends_on_a_step=True)  # in one step
CUT = 8  # by which a step is shortened after Newton's method has failed
SHORTEST_LENGTH = 1e-15  # like every length here, in units of the system's fastest time
LEAST_LENGTH = 1e10  # before the end, so that a slow change has shown
GROWTH = 100  # from one step to the next, where nothing holds it back
KEEPS_CHANGING = "the state keeps changing"
LINEAR_ADVICE = (
    "a part may have no way out, or one that is lost in rounding, "
    "as beside a thin film with many elements across it"
)
NONLINEAR_ADVICE = (
    "there may be none, as in a thermal runaway, "
    "or it may need an initial value that is nearer to it"
)

# While the steps follow the evolution
SHORT_LENGTH = 1e-3  # of the first step
INITIALISATION_LENGTH = 1e-6  # of a step in which nothing that stores heat changes noticeably
#: So much more error is allowed where the equations are linear along a step. A block that starts
#: from rest has errors like its range so far, and would else take dozens of steps for each digit.
LINEAR_SLACK = 25
STEP_ERROR = 0.01  # of the range: the error that a step may have
NOISE = 1e-10  # of the largest value: no error is asked to be smaller
INEXACT_RTOL = 1e-5  # of each step
MOST_FOLLOWING_STEPS = 500

# While they only seek the steady state
FIRST_LENGTH = 1e4
MOST_LENGTH = 1e24
STEP_RTOL = 0.01  # of the change that no longer counts, for the error of each step
NEARLY = 1e-3  # the change in the step before counts with this weight
GROWTH_IF_CONSERVATIVE = 10  # far too long a step would make its matrix singular
CAUTIOUS_GROWTH = 2  # after a failure, as where a front has many elements to cross
EASY_STEPS = 4  # of Newton's, after which the growth recovers
MOST_STEPS = 600
BALANCED = 1e-4  # of all the heat that enters and leaves: a net source below is quadrature error


def require_balanced(net: Array, gross: Array) -> None:
    """Refuse a net source. ``net`` sums each insulated part's loads, and ``gross`` their sizes."""
    unbalanced = abs(net) > BALANCED * gross
    if unbalanced.any():
        raise ValueError(
            "there is no steady state: a part is insulated, and has a net source of "
            f"{net[unbalanced][0]:.6g}; give it a way out, such as a Robin condition"
        )


def pseudo_transient(
    equations: SlabEquations, guess: InitialCondition, options: InverseOptions
) -> Array:
    """The unknowns of the steady state, under the data of one step of implicit Euler."""
    if not len(equations.system.constraints.free):
        return np.empty(0)
    euler = _ImplicitEuler(equations, guess, options)
    length: float = FIRST_LENGTH
    if equations.system.may_bifurcate:
        length = max(length, _follow_evolution(euler))
    _converge(euler, length)
    return euler.x


class _ImplicitEuler:
    """A state that advances by steps of implicit Euler, under constant data."""

    def __init__(
        self, equations: SlabEquations, guess: InitialCondition, options: InverseOptions
    ) -> None:
        self.equations = equations
        self.system = equations.system
        self.options = options
        self._chatter_check = ChatterCheck()
        self.storage = guess.storage
        self.x = self.system.constraints.unknowns_of(guess.state)
        self.blocks = self.system.free_blocks
        of_fixed_values = self.system.fixed_blocks.ranges(equations.fixed)
        self.first_ranges = self.system.blocks.ranges(guess.state) | of_fixed_values
        pencil = equations.mean_matrices(self.x)
        self.fastest_time = fastest_time(*diagonals_of(pencil, self.system), self.blocks)
        self._influences = influences(pencil, self.fastest_time)
        if len(self.blocks) > 1 and options.shifted is None:
            self.options = replace(options, approximate=True, shifted=Automatic(sweeps_once=True))

    def allowed(self, ranges: Ranges, of_range: float, of_size: float) -> Array:
        """For each block, the larger of two shares."""
        sizes = rounding_scales(ranges, self._influences)
        return np.asarray(np.maximum(of_range * ranges.width, of_size * sizes))

    def newton(self, rtol: float, shares_factors: bool) -> SlabNewton:
        allowed = partial(allowed_by_rtol, rtol)
        return SlabNewton(self.system, self.options, allowed, shares_factors)

    def step(self, length: float) -> SlabEquations:
        """The equations of a step that lasts for so many of the fastest times."""
        return self.equations.shorten(length * self.fastest_time / self.equations.slab.length)

    def attempt(self, step: SlabEquations, newton: SlabNewton) -> SlabSolution:
        try:
            return newton.solve(step, self.storage, self.x, LIMITS)
        except NoSolution:
            u = step.expand(self.x)[0]
            distances = STEP_ERROR * (self.first_ranges | self.system.blocks.ranges(u)).width
            cause = self._chatter_check.after_failure(self.system, u, step.times[0], distances)
            if cause:
                raise ValueError(f"there is no steady state: {cause}") from None
            raise

    def accept(self, found: SlabSolution) -> None:
        self.storage = found.end_storage
        self.x = found.unknowns[0]


def _follow_evolution(euler: _ImplicitEuler) -> float:
    """Take steps of small error until any length has one, and return the last length."""
    newton = euler.newton(INEXACT_RTOL, shares_factors=True)
    ranges = euler.first_ranges
    norms = euler.blocks.max_norms
    length = SHORT_LENGTH
    rate = None
    failure_cause = KEEPS_CHANGING
    has_blocks = len(euler.blocks) > 1
    if has_blocks:  # those without storage take their values at once, which is no error
        with suppress(NoSolution):
            euler.accept(euler.attempt(euler.step(INITIALISATION_LENGTH), newton))
            ranges |= euler.blocks.ranges(euler.x)
    for _ in range(MOST_FOLLOWING_STEPS):
        step = euler.step(length)
        try:
            found = euler.attempt(step, newton)
        except NoSolution as failure:
            failure_cause = str(failure)
            length /= CUT
            if length < SHORTEST_LENGTH:
                break
            continue

        x = found.unknowns[0]
        change = x - euler.x
        seen = ranges | euler.blocks.ranges(x)
        allowed = euler.allowed(seen, STEP_ERROR, NOISE)
        error = 0.0 if rate is None else largest_ratio(norms(change - length * rate), allowed) / 2
        if has_blocks and (norms(_curvature(step, newton, euler.x, x)) <= allowed).all():
            error /= LINEAR_SLACK
        if error > 1 or (norms(_law_error(step, newton, euler.x, x)) > allowed).any():
            length /= 2
            continue

        euler.accept(found)
        ranges = seen
        rate = change / length
        size = largest_ratio(norms(change), allowed)
        if length >= LEAST_LENGTH and size <= 1:
            return length
        length *= GROWTH if size <= 1 / GROWTH else _growth(error)
    failure_cause += f", at values up to {abs(euler.x).max():.3g}"
    raise _no_steady_state(failure_cause, NONLINEAR_ADVICE)


def _converge(euler: _ImplicitEuler, length: float) -> None:
    """Take steps as long as Newton's method can solve, until they change nothing."""
    rtol = euler.options.rtol_or_default
    newton = euler.newton(STEP_RTOL * rtol, shares_factors=False)
    is_conservative = euler.system.is_conservative
    if is_conservative:
        load_rate = euler.equations.load / euler.equations.slab.length
        require_balanced(load_rate.sum(axis=1), abs(load_rate).sum(axis=1))

    ranges = euler.first_ranges
    last_change = np.full(len(euler.blocks), np.inf)
    was_long = False  # a short step changes little, however far the steady state is
    failure_cause = KEEPS_CHANGING
    full_growth = GROWTH_IF_CONSERVATIVE if is_conservative else GROWTH
    growth = full_growth
    for _ in range(MOST_STEPS):
        try:
            found = euler.attempt(euler.step(length), newton)
        except NoSolution as failure:
            if was_long and (last_change <= euler.allowed(ranges, rtol, FINEST)).all():
                return  # nothing fixes the level, so longer steps are singular
            failure_cause = str(failure)
            length /= CUT if growth == full_growth else CAUTIOUS_GROWTH
            growth = CAUTIOUS_GROWTH
            if length < SHORTEST_LENGTH:
                break
            continue

        change = euler.blocks.max_norms(found.unknowns[0] - euler.x)
        euler.accept(found)
        ranges |= euler.blocks.ranges(euler.x)
        allowed = euler.allowed(ranges, rtol, FINEST)
        is_steady = (np.maximum(change, NEARLY * last_change) <= allowed).all()
        was_long = length >= FIRST_LENGTH
        if is_steady and was_long and (is_conservative or length >= LEAST_LENGTH):
            return
        last_change = change
        if found.steps <= LIMITS.maxiter / 2:
            length *= growth
        if found.steps <= EASY_STEPS:
            growth = min(2 * growth, full_growth)
        if length > MOST_LENGTH:
            break
    advice = LINEAR_ADVICE if euler.system.is_affine else NONLINEAR_ADVICE
    raise _no_steady_state(failure_cause, advice)


def _growth(error: float) -> int:
    """The factor for the next length, with whose square the error grows; 1 is allowed."""
    return max((factor for factor in (2, 4) if factor**2 * error <= 1), default=1)


def _law_error(step: SlabEquations, newton: SlabNewton, before: Array, after: Array) -> Array:
    """The change that the laws between the step's two ends would have brought."""
    U = np.vstack([step.expand(before), step.expand(after)])
    t = step.times[0]
    defect = law_defect(step.system, U, t, t, scans=None, negligible=STEP_ERROR)
    if defect is None:
        return np.zeros_like(after)
    inverse = newton.preconditioner(step, after).lagged.op
    return inverse @ np.asarray(step.slab.length * step.system.constraints.condense(defect))


def _curvature(step: SlabEquations, newton: SlabNewton, before: Array, after: Array) -> Array:
    """The change that comes of the residual's distance from its chord, half way through a step."""
    try:
        first, middle, last = (
            step.residual(x).residual[0] for x in (before, (before + after) / 2, after)
        )
    except Inadmissible:
        return np.full(len(after), np.inf)
    inverse = newton.preconditioner(step, after).lagged.op
    return inverse @ np.asarray(middle - (first + last) / 2)


def _no_steady_state(failure_cause: str, advice: str) -> ValueError:
    return ValueError(f"no steady state was found: {failure_cause}; {advice}")
