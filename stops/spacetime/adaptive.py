"""A linear evolution, solved to a tolerance on slabs that are found on the way."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stops.core.arrays import EPS, Array
from stops.core.progress import Progress
from stops.solvers.fallback import IterationTooSlow
from stops.solvers.result import ConvergenceError
from stops.solvers.shifted import Direct, Shifted
from stops.spacetime.control import FRESH_ROUNDS, Accepted, Allowance, Stuck, controlled, joined
from stops.spacetime.cylinder import Cylinder
from stops.spacetime.drive import Drive
from stops.spacetime.growing_basis import GrowingBasis, directions_of_data
from stops.spacetime.loads import Loads
from stops.spacetime.methods.cost_model import obstacle_to_projection
from stops.spacetime.methods.method import LinearProblem, MethodResult
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.methods.selection import method_for
from stops.spacetime.profile import Profile
from stops.spacetime.reduced_adaptation import ReducedAdaptation
from stops.spacetime.reduction.projection import TooManyVectors
from stops.spacetime.steppers import FullStepper, Solved
from stops.spacetime.time_slabs import TimeSlabs

SAMPLED_PARTS = 8  # of the whole time at least, where a pulse could pass between the samples
MOST_DIRECTIONS = 24  # of the data, beyond which marching is cheaper than projection


class Adapted(NamedTuple):
    """The slabs that were found, with their data, and the solution on them."""

    loads: Loads
    answer: MethodResult


class Adaptation:
    """The given slabs are cut where the data jump or bend, and then as the tolerance needs."""

    def __init__(self, cylinder: Cylinder, allowance: Allowance, options: SolveOptions) -> None:
        self.allowance = allowance
        self.options = options
        self.on_given = searched_loads(cylinder)
        timeline = cylinder.timeline
        cuts = [self.on_given.corners()]
        if not all(equations.is_separable for equations in set(cylinder.equations)):
            cuts.append(parts_of_long_slabs(timeline))
        self.cylinder = cylinder.divided(timeline.cut_at(np.concatenate(cuts)))

    def loads_on(self, timeline: TimeSlabs) -> Loads:
        """The same data on slabs that divide the given ones."""
        return self.on_given.divided(timeline)

    # By marching

    def slabs(self, progress: Progress) -> Iterator[Accepted[Solved]]:
        """One slab after the other, from the initial value."""
        storage = self.cylinder.equations[0].initial_load
        return self._marched(self.cylinder, storage, progress)

    def _marched(
        self, cylinder: Cylinder, storage: Array, progress: Progress
    ) -> Iterator[Accepted[Solved]]:
        stepper = FullStepper(cylinder, self.on_given.profiles_of, self.options.inverse, storage)
        return controlled(stepper, cylinder.timeline, self.allowance, progress)

    def periodic_state(self, progress: Progress) -> Adapted:
        """Solve, march once from the end value with control, and again until the slabs stay.

        The first end value is poor, so the slabs that it asks for only serve to find a better one.
        """
        timeline = self.cylinder.timeline
        rounds = 0
        while True:
            loads = self.loads_on(timeline)
            found = Adapted(loads, self.periodic_on(loads, progress))
            rounds += 1
            coarsest = self.cylinder if rounds <= FRESH_ROUNDS else loads.cylinder
            finer = joined(self.slabs_after(found, coarsest, progress))
            if finer.slabs == timeline.slabs:
                return found
            timeline = finer

    def periodic_on(self, loads: Loads, progress: Progress) -> MethodResult:
        """The periodic state on the slabs of these loads."""
        options = replace(self.options, method="march")
        method = method_for(LinearProblem(loads.cylinder.system, options))
        return method.solve(loads.vector(range(len(loads.timeline)), progress), progress)

    def slabs_after(
        self, found: Adapted, cylinder: Cylinder, progress: Progress
    ) -> Iterator[Accepted[Solved]]:
        """The slabs that divide a cylinder's, marched from the end of a periodic state."""
        return self._marched(cylinder, found.loads.end_storage(found.answer.values), progress)

    # By projection

    @property
    def projection_pays(self) -> bool:
        """Whether ``by_projection`` is possible, and likely to beat marching."""
        if not self.cylinder.is_separable or self.options.inverse.decomposition is not None:
            return False
        pencil = self.cylinder.equations[0].pencil
        if obstacle_to_projection(pencil):
            return False
        return len(directions_of_data(self.cylinder)) <= MOST_DIRECTIONS

    def by_projection(self, progress: Progress) -> Adapted | None:
        """Slabs that are chosen in a small basis. None if that fails, and marching must do it."""
        try:
            return self._projected_with(self.options.inverse.shifted, progress)
        except IterationTooSlow:  # rough solves do not pay here, and factors want other poles
            return self._projected_with(Direct(), progress)

    def _projected_with(self, shifted: Shifted | None, progress: Progress) -> Adapted | None:
        basis = GrowingBasis(self.cylinder, self.on_given, shifted)
        adaptation = ReducedAdaptation(
            self.loads_on(self.cylinder.timeline), basis, self.allowance, self.options.rtol
        )
        try:
            answer = adaptation.run(progress)
        except (Stuck, TooManyVectors, ConvergenceError):
            return None
        return Adapted(adaptation.loads, answer)


def of_marched(given: Loads, accepted: list[Accepted[Solved]]) -> Adapted:
    """Slabs that were marched within the given ones, as one solution."""
    loads = given.divided(joined(accepted))
    loads.keep([each.outcome.record for each in accepted])
    values = np.concatenate([each.outcome.free.ravel() for each in accepted])
    steps = max(each.outcome.steps for each in accepted)
    return Adapted(loads, MethodResult(values, "march", np.empty(0), steps))


def parts_of_long_slabs(timeline: TimeSlabs) -> Array:
    """The times that cut each slab into equal parts, none above ``1 / SAMPLED_PARTS`` of all."""
    longest = timeline.duration / SAMPLED_PARTS
    cuts = [
        np.linspace(start, end, math.ceil((end - start) / longest * (1 - 8 * EPS)) + 1)
        for start, end in zip(timeline.breaks[:-1], timeline.breaks[1:], strict=True)
    ]
    return np.concatenate(cuts)


def searched_loads(cylinder: Cylinder) -> Loads:
    """Loads that also know the corners of data which are not separable."""
    loads = Loads(cylinder)
    for equations in set(cylinder.equations):
        traces = _traces(cylinder, equations)
        loads.profiles[equations] = loads.profiles_of(equations)._replace(traces=traces)
    return loads


def _traces(cylinder: Cylinder, drive: Drive) -> list[Profile]:
    """The traces of sampled data, from the first to the last slab that has these data."""
    timeline = cylinder.timeline
    own = [n for n, equations in enumerate(cylinder.equations) if equations is drive]
    breaks = timeline.breaks[own[0] : own[-1] + 2]
    return [watch.trace(breaks, timeline.duration) for watch in drive.watches]
