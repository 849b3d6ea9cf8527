"""Slabs for a tolerance, chosen in a small basis, where a new length costs no factorisation."""

from dataclasses import replace

import numpy as np

from stops.core.progress import Progress
from stops.solvers.options import RTOL
from stops.spacetime.accuracy import ValueRange
from stops.spacetime.control import FRESH_ROUNDS, Allowance, controlled, joined
from stops.spacetime.growing_basis import GrowingBasis
from stops.spacetime.loads import Loads
from stops.spacetime.methods.method import MethodResult
from stops.spacetime.methods.projection import as_result
from stops.spacetime.periodic import Periodic
from stops.spacetime.reduction.galerkin import Galerkin
from stops.spacetime.reduction.projection import (
    StoppingCriterion,
    TooManyVectors,
    enlarge_basis_inexactly,
    project,
)
from stops.spacetime.steppers import ReducedStepper
from stops.spacetime.time_slabs import TimeSlabs

ALGEBRAIC_SHARE = 0.1  # of the tolerance, for the error of projection
DRAFT_SLACKS = (20, 1)  # by which that goal is looser, while rough solves find the first slabs
FIRST_RTOL = 1e-3  # at which that error is first looked at, unless the user has set rtol
UNWATCHED_SHARE = 0.2  # of the tolerance: a smaller jump may peak where nobody looks
MOST_VECTORS = 600  # of the basis, beyond which marching takes over


class ReducedAdaptation:
    """It divides the slabs of the ``coarsest`` loads, whose data are separable."""

    def __init__(
        self, coarsest: Loads, basis: GrowingBasis, allowance: Allowance, rtol: float
    ) -> None:
        self.coarsest = coarsest
        self.basis = basis
        self.allowance = allowance
        self.rtol = FIRST_RTOL if rtol == RTOL else rtol
        self.periodic = coarsest.cylinder.periodic
        L = coarsest.cylinder.system
        if isinstance(L, Periodic):
            L.require_losses()  # in the small basis, rounding hides that there are none
        #: The data on the slabs of the latest answer.
        self.loads = coarsest

    def run(self, progress: Progress) -> MethodResult:
        """Choose slabs in the basis, enlarge the basis for them, and repeat until both stay."""
        basis = self.basis
        timeline = self.coarsest.timeline
        answer = None
        fresh_rounds = FRESH_ROUNDS if self.periodic else 0
        if self.periodic:
            answer = self._projected(timeline)
        elif basis.solvers.are_inexact:
            timeline = self._drafted(progress)
        while True:
            to_divide = self.coarsest.timeline if fresh_rounds > 0 else timeline
            stepper = self._stepper(answer)
            finer = joined(controlled(stepper, to_divide, self.allowance, progress))
            if basis.extended_for(finer):  # these slabs were chosen in too poor a basis
                continue
            if answer is not None and finer.slabs == timeline.slabs:
                negligible = UNWATCHED_SHARE * self.allowance.value
                if not basis.watched.has_missed(np.array(stepper.jumps), negligible):
                    return answer
                continue
            fresh_rounds -= 1
            timeline = finer
            answer = self._projected(timeline)

    def _stepper(self, latest: MethodResult | None) -> ReducedStepper:
        """It starts from the initial value, or from the end of the latest periodic state."""
        equations = self.coarsest.cylinder.equations[0]
        if self.periodic and latest is not None:
            storage = self.loads.end_storage(latest.values)
        else:
            storage = equations.initial_load
        profiles = self.coarsest.profiles_of(equations)
        return ReducedStepper(equations, profiles, self.basis.watched, storage)

    def _drafted(self, progress: Progress) -> TimeSlabs:
        """First slabs for rough solves, whose poor basis grows with them, as yet unchecked."""
        basis = self.basis
        timeline = self.coarsest.timeline
        for slack in DRAFT_SLACKS:
            timeline = joined(controlled(self._stepper(None), timeline, self.allowance, progress))
            basis.extended_for(timeline)
            galerkin = self._galerkin(self.coarsest.divided(timeline))
            enlarge_basis_inexactly(galerkin, basis.solvers, self._goal(slack), basis.poles)
        return timeline

    def _projected(self, timeline: TimeSlabs) -> MethodResult:
        """The solution on these slabs, for which the basis is enlarged."""
        self.loads = self.coarsest.divided(timeline)
        goal = self._goal()
        projected = project(self._galerkin(self.loads), self.basis.solvers, goal, self.basis.poles)
        if not goal.accepts(projected.error):
            raise TooManyVectors
        return as_result(projected)

    def _galerkin(self, loads: Loads) -> Galerkin:
        return Galerkin(loads.cylinder.system, loads.factored(), self.basis.vectors)

    def _goal(self, slack: float = 1) -> StoppingCriterion:
        allowance = self.allowance

        def allowed(extent: ValueRange) -> float:
            seen = allowance.seen if allowance.seen.width else extent
            return slack * ALGEBRAIC_SHARE * replace(allowance, seen=seen).value

        return StoppingCriterion(
            slack * self.rtol, allowed, min(MOST_VECTORS, self.basis.vectors.pencil.size)
        )
