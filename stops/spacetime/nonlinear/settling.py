"""The steady state of a nonlinear evolution, by ever longer steps of implicit Euler.

Unlike Newton's method alone, that needs no good guess, and an insulated body keeps its storage.
Where there may be several states of rest, the steps first follow the evolution to its own.
"""

from functools import partial

import numpy as np

from stops.core.arrays import Array
from stops.solvers.newton import NewtonLimits
from stops.solvers.options import InverseOptions
from stops.spacetime.accuracy import max_norm, range_of
from stops.spacetime.laws import Start
from stops.spacetime.nonlinear.blind_spot import missed_force
from stops.spacetime.nonlinear.scales import allowed_by_rtol, diagonals_of
from stops.spacetime.nonlinear.slab_equations import SlabEquations
from stops.spacetime.nonlinear.slab_solver import NoSolution, SlabSolution, SlabSolver
from stops.spacetime.steady import NoSteadyState, require_balanced

LIMITS = NewtonLimits(
    maxiter=25, shortest_step=1e-4, ends_on_a_step=True
)  # of Newton's in one step
CUT = 8  # by which a step is shortened after Newton's method has failed
SHORTEST_LENGTH = 1e-15  # like every length here, in units of the system's fastest time
LEAST_LENGTH = 1e10  # before the end, so that a slow change has shown
GROWTH = 100  # from one step to the next, where nothing holds it back
KEEPS_CHANGING = "the state keeps changing"

# While the steps follow the evolution
SHORT_LENGTH = 1e-3  # of the first step
ON_COURSE = 0.01  # of the range: the error that a step may have
NOISE = 1e-10  # of the largest value: no error is asked to be smaller
ROUGH_RTOL = 1e-5  # of each step
MOST_ROUGH_STEPS = 500

# While they only seek rest
FIRST_LENGTH = 1e4
MOST_LENGTH = 1e24
RTOL = 1e-10  # of each step
AT_REST = 1e-8  # of the range: the change in a step that no longer counts
NEARLY = 1e-3  # the change in the step before counts with this weight
GROWTH_IF_CONSERVATIVE = 10  # far too long a step would make its matrix singular
CAUTIOUS_GROWTH = 2  # after a failure, as where a front has many elements to cross
EASY_STEPS = 4  # of Newton's, after which the growth recovers
MOST_TRIES = 600


def settled(equations: SlabEquations, start: Start) -> Array:
    """The free unknowns at rest, under the data of a slab of degree 0."""
    if not len(equations.numbering.free):
        return np.empty(0)
    euler = _Euler(equations, start)
    length: float = FIRST_LENGTH
    if equations.laws.may_branch:
        length = max(length, _follow_evolution(euler))
    _seek_rest(euler, length)
    return euler.x


class _Euler:
    """A state that advances by steps of implicit Euler, under constant data."""

    def __init__(self, equations: SlabEquations, start: Start) -> None:
        self.equations = equations
        self.storage = start.storage
        #: The free unknowns.
        self.x: Array = start.guess[equations.numbering.free]
        self.first_extent = range_of(start.guess) | range_of(equations.fixed)
        pencil = equations.averaged(self.x)
        mass, stiffness = diagonals_of(pencil, equations.laws, equations.numbering)
        self.fastest_time = mass.sum() / stiffness.sum() if stiffness.any() else 1

    def step(self, length: float) -> SlabEquations:
        """The equations of a step that lasts for so many of the fastest times."""
        return self.equations.shortened(length * self.fastest_time / self.equations.slab.length)

    def attempt(self, step: SlabEquations, solver: SlabSolver) -> SlabSolution:
        return solver.solve(step, self.storage, self.x, LIMITS)

    def accept(self, found: SlabSolution) -> None:
        self.storage = found.end_storage
        self.x = found.free[0]


def _follow_evolution(euler: _Euler) -> float:
    """Take steps of small error until any length stays on course, and return the last length."""
    solver = SlabSolver(InverseOptions(), partial(allowed_by_rtol, ROUGH_RTOL), borrow=True)
    extent = euler.first_extent
    length = SHORT_LENGTH
    rate = None
    trouble = KEEPS_CHANGING
    for _ in range(MOST_ROUGH_STEPS):
        step = euler.step(length)
        try:
            found = euler.attempt(step, solver)
        except NoSolution as error:
            trouble = str(error)
            length /= CUT
            if length < SHORTEST_LENGTH:
                break
            continue
        x = found.free[0]
        change = x - euler.x
        seen = extent | range_of(x)
        allowed = max(ON_COURSE * seen.width, NOISE * seen.magnitude)
        swerve = 0 if rate is None else max_norm(change - length * rate) / 2
        if swerve > allowed or _missed(step, solver, euler.x, x) > allowed:
            length /= 2
            continue
        euler.accept(found)
        extent = seen
        rate = change / length
        if length >= LEAST_LENGTH and max_norm(change) <= allowed:
            return length
        length *= GROWTH if max_norm(change) <= allowed / GROWTH else _growth(swerve, allowed)
    raise _no_steady_state(f"{trouble}, at values up to {abs(euler.x).max():.3g}")


def _seek_rest(euler: _Euler, length: float) -> None:
    """Take steps as long as Newton's method can solve, until they change nothing."""
    solver = SlabSolver(InverseOptions(), partial(allowed_by_rtol, RTOL), borrow=False)
    is_conservative = euler.equations.laws.is_conservative
    if is_conservative:
        rate = euler.equations.load / euler.equations.slab.length
        require_balanced(rate.sum(axis=1), abs(rate).sum(axis=1))
    extent = euler.first_extent
    last_change = np.inf
    trouble = KEEPS_CHANGING
    growth = full_growth = GROWTH_IF_CONSERVATIVE if is_conservative else GROWTH
    for _ in range(MOST_TRIES):
        try:
            found = euler.attempt(euler.step(length), solver)
        except NoSolution as error:
            if last_change <= allowed_by_rtol(AT_REST, extent):
                return  # nothing fixes the level, so longer steps are singular
            trouble = str(error)
            length /= CUT if growth == full_growth else CAUTIOUS_GROWTH
            growth = CAUTIOUS_GROWTH
            if length < SHORTEST_LENGTH:
                break
            continue
        change = max_norm(found.free[0] - euler.x)
        euler.accept(found)
        extent |= range_of(euler.x)
        is_at_rest = max(change, NEARLY * last_change) <= allowed_by_rtol(AT_REST, extent)
        if is_at_rest and (is_conservative or length >= LEAST_LENGTH):
            return
        last_change = change
        if found.steps <= LIMITS.maxiter / 2:
            length *= growth
        if found.steps <= EASY_STEPS:
            growth = min(2 * growth, full_growth)
        if length > MOST_LENGTH:
            break
    raise _no_steady_state(trouble)


def _growth(swerve: float, allowed: float) -> int:
    """The factor for the next length. The swerve from a straight line grows with its square."""
    return max((factor for factor in (2, 4) if factor**2 * swerve <= allowed), default=1)


def _missed(step: SlabEquations, solver: SlabSolver, before: Array, after: Array) -> float:
    """The change that the laws between the step's two ends would have brought."""
    U = np.vstack([step.whole(before), step.whole(after)])
    t = step.times[0]
    force = missed_force(step.laws, U, (t, t), ON_COURSE)
    if force is None:
        return 0
    inverse = solver.inverse(step, after).kept.op
    return max_norm(inverse @ (step.slab.length * force[step.numbering.free]))


def _no_steady_state(trouble: str) -> NoSteadyState:
    return NoSteadyState(
        f"no steady state was found: {trouble}; there may be none, as in a thermal runaway, "
        "or it may need an initial value that is nearer to it"
    )
