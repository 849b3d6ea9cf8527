"""A nonlinear evolution, slab by slab: on given slabs, or for the controller."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.progress import Progress
from stops.solvers.newton import NewtonLimits
from stops.solvers.options import RTOL, InverseOptions
from stops.spacetime.accuracy import EMPTY_RANGE, ValueRange, max_norm, range_of
from stops.spacetime.control import Accepted, Allowance, Attempt, Stuck
from stops.spacetime.data_errors import DataErrors
from stops.spacetime.drive import Drive, Profiles, SlabData
from stops.spacetime.laws import Laws, Start
from stops.spacetime.nonlinear.blind_spot import missed_force
from stops.spacetime.nonlinear.scales import allowed_by_rtol
from stops.spacetime.nonlinear.slab_equations import SlabEquations
from stops.spacetime.nonlinear.slab_solver import NoSolution, SlabSolution, SlabSolver
from stops.spacetime.steppers import Solved, steady_load
from stops.spacetime.time_slabs import TimeSlabs

NEWTON_SHARE = 0.01  # of the tolerance, for the error of Newton's method
BLIND_SHARE = 0.1  # of the tolerance over the range: a law may err so much between Radau points
BLIND_SAFETY = 4  # what a law misses is only estimated, and later slabs never make it good
ON_GIVEN = NewtonLimits(maxiter=100, ends_on_a_step=True)
FROM_A_LINE = NewtonLimits(
    maxiter=25, shortest_step=0.02, ends_on_a_step=True
)  # else from a constant
IF_ADAPTIVE = NewtonLimits(
    maxiter=12, shortest_step=0.02, ends_on_a_step=True
)  # else shorten the slab
INSTANT = 1e-5  # of a slab, at most: what happens so fast is part of its start
INSTANT_RATIO = 256  # between the lengths of instants, so that attempts share their factors
STUBBORN = 3  # the attempt at one time from which the state is suspected of not fitting the data


class Stage(NamedTuple):
    """What holds on one of the given slabs."""

    laws: Laws
    drive: Drive


class _State(NamedTuple):
    """Where the last slab ended."""

    stage: Stage
    storage: Array
    u: Array
    rate: Array | None  # of the free unknowns, at its end; None if no slab has ended here


class NewtonStepper:
    """The stepper for nonlinear laws. Without an ``allowance`` it only solves given slabs."""

    def __init__(
        self,
        stages: Sequence[Stage],
        profiles_of: Callable[[Drive], Profiles],
        points: int | None,
        options: InverseOptions,
        start: Start,
        allowance: Allowance | None = None,
    ) -> None:
        self.stages = stages
        self.data = DataErrors(profiles_of, points)
        self.options = options
        self.allowance = allowance
        self.state = _State(stages[0], start.storage, start.guess, None)
        borrow = allowance is not None
        self.solvers = {
            stage: SlabSolver(options, self._allowed, borrow=borrow) for stage in stages
        }
        self._attempts = 0
        self._proposed = self.state

    def _allowed(self, extent: ValueRange) -> float:
        by_rtol = allowed_by_rtol(self.options.rtol_or_default, extent)
        if self.allowance is None:
            return by_rtol
        tolerance = self.allowance.value_with(extent)
        by_tolerance = max(NEWTON_SHARE * tolerance, allowed_by_rtol(0, extent))
        has_users_rtol = self.options.rtol_or_default != RTOL
        return min(by_tolerance, by_rtol) if has_users_rtol else by_tolerance

    def on_given(self, timeline: TimeSlabs, progress: Progress) -> Iterator[Accepted[Solved]]:
        """Each slab as it is, or else ``Stuck``."""
        for n in progress.over_slabs(range(len(timeline)), len(timeline), "newton"):
            single = timeline.one_slab(n)
            equations, data = self._posed(n, single)
            try:
                found = self._at_any_cost(equations, self.solvers[self.stages[n]])
            except NoSolution as error:
                raise Stuck(str(error), single.breaks[0], None) from None
            outcome = self._propose(n, equations, data, found)
            self.accept(outcome)
            yield Accepted(n, single, outcome)

    def _at_any_cost(self, equations: SlabEquations, solver: SlabSolver) -> SlabSolution:
        """The solution on a slab that may not be shortened."""
        storage = self.state.storage
        if self.state.rate is not None:
            with suppress(NoSolution):
                return solver.solve(equations, storage, self._extrapolated(equations), FROM_A_LINE)
        return solver.by_continuation(equations, storage, self._last_state, ON_GIVEN)

    def attempt(self, given: int, single: TimeSlabs) -> Attempt[Solved]:
        self._attempts += 1
        equations, data = self._posed(given, single)
        stage = self.stages[given]
        solver = self.solvers[stage]
        try:
            found, start = self._solved(equations, single, solver)
        except NoSolution as failure:
            nothing = Solved(given, equations.load, data.record)
            hottest = int(abs(self.state.u).argmax())
            return Attempt(math.inf, hottest, EMPTY_RANGE, nothing, str(failure))

        def response(force: Array) -> float:
            inverse = solver.inverse(equations, found.free).kept.op
            change = inverse @ steady_load(equations.slab, force).ravel()
            return max_norm(change.reshape(found.free.shape)[-1])

        jump = found.free[0] - start
        error = max_norm(jump) + self.data.unseen(stage.drive, single, data, response)
        missed = self._missed_force(equations, found, single, error)
        if missed is not None:
            error += BLIND_SAFETY * response(missed[equations.numbering.free])
        worst = int(equations.numbering.free[abs(jump).argmax()]) if len(jump) else None
        outcome = self._propose(given, equations, data, found)
        return Attempt(error, worst, range_of(self._proposed.u), outcome)

    def accept(self, outcome: Solved) -> None:
        self.state = self._proposed
        self._attempts = 0

    def jump_in(self, given: int, single: TimeSlabs) -> float | None:
        return self.data.jump_in(self.stages[given].drive, single)

    def _posed(self, given: int, single: TimeSlabs) -> tuple[SlabEquations, SlabData]:
        """A slab's equations. Where the space changes, the state is first carried over."""
        stage = self.stages[given]
        if stage != self.state.stage:
            start = stage.laws.taking_over(self.state.stage.laws, self.state.u)
            self.state = _State(stage, start.storage, start.guess, None)
        data = self.data.on_slab(stage.drive, single)
        return SlabEquations.on(stage.laws, stage.drive.numbering, single, data), data

    def _propose(
        self, given: int, equations: SlabEquations, data: SlabData, found: SlabSolution
    ) -> Solved:
        """Note the state at the slab's end, from which ``accept`` goes on."""
        slopes = equations.slab.basis.at(np.ones(1), derivative=True) / equations.slab.length
        rate = (slopes @ found.free)[0]
        end = equations.whole(found.free)[-1]
        self._proposed = _State(self.stages[given], found.end_storage, end, rate)
        return Solved(given, found.free, data.record, found.steps)

    @property
    def _last_state(self) -> Array:
        """The free unknowns where the last slab ended."""
        return np.asarray(self.state.u[self.state.stage.drive.numbering.free])

    def _extrapolated(self, equations: SlabEquations) -> Array:
        """The guess for a slab: a straight line, or a constant if one has failed here."""
        if self.state.rate is None or self._attempts > 1:
            return self._last_state
        rule = equations.slab.rule()
        elapsed = equations.slab.length * rule.projection @ rule.points
        return np.asarray(self._last_state + np.outer(elapsed, self.state.rate))

    def _solved(
        self, equations: SlabEquations, single: TimeSlabs, solver: SlabSolver
    ) -> tuple[SlabSolution, Array]:
        """The slab's solution, and the state from which its jump is measured.

        Fixed values that jump, and unknowns without mass, change that state at once. Then no slab
        is short enough to be easy, so Newton's method starts after the change, and persists.
        """
        state = self.state
        fixed_jump = max_norm(equations.fixed[0] - state.u[equations.numbering.fixed])
        fixed_values_jump = self.allowance is not None and fixed_jump > self.allowance.value
        is_stubborn = self._attempts >= STUBBORN
        if fixed_values_jump and is_stubborn:
            start = self._after_an_instant(equations, single, solver)
            return solver.solve(equations, state.storage, start, ON_GIVEN), start
        found = solver.solve(equations, state.storage, self._extrapolated(equations), IF_ADAPTIVE)
        if state.rate is None or fixed_values_jump or is_stubborn:
            return found, self._after_an_instant(equations, single, solver)
        return found, self._last_state

    def _after_an_instant(
        self, equations: SlabEquations, single: TimeSlabs, solver: SlabSolver
    ) -> Array:
        """The free unknowns just after the slab's start, by a very short step of implicit Euler."""
        t = single.inside(0, single.breaks)[0]
        exponent = math.floor(math.log(INSTANT * single.duration, INSTANT_RATIO))
        instant = equations.first_instant(t, float(INSTANT_RATIO) ** exponent)
        found = solver.solve(instant, self.state.storage, self._last_state, ON_GIVEN)
        return np.asarray(found.free[0])

    def _missed_force(
        self, equations: SlabEquations, found: SlabSolution, single: TimeSlabs, error: float
    ) -> Array | None:
        """What the Radau points miss of the force. None also if the slab fails anyway."""
        assert self.allowance is not None, "only a tolerance asks for errors"
        U = equations.whole(found.free)
        seen = self.allowance.seen | range_of(U)
        tolerance = self.allowance.value_with(seen)
        if error > tolerance:
            return None
        negligible = BLIND_SHARE * tolerance / seen.width if seen.width else 0
        start, end = single.inside(0, single.breaks)
        return missed_force(equations.laws, U, (start, end), negligible)
