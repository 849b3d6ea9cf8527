"""A linear evolution, solved to a tolerance on slabs that are found on the way."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stops.core.arrays import EPS, Array
from stops.core.progress import Progress
from stops.solvers.options import RTOL
from stops.solvers.result import ConvergenceError
from stops.solvers.shifted import Direct, Shifted
from stops.solvers.thrifty import TooSlow
from stops.spacetime.accuracy import Extent
from stops.spacetime.control import Accepted, Allowance, Stuck, controlled, joined
from stops.spacetime.costs import FEWEST_IN_SPACE, can_be_projected
from stops.spacetime.cylinder import Cylinder
from stops.spacetime.drive import Drive
from stops.spacetime.galerkin import Galerkin
from stops.spacetime.growing_basis import GrowingBasis, directions_of_data
from stops.spacetime.loads import Loads
from stops.spacetime.low_rank import Vector
from stops.spacetime.method import Answer
from stops.spacetime.methods import Task, method_for
from stops.spacetime.options import SolveOptions
from stops.spacetime.profile import Profile
from stops.spacetime.projection import Goal, TooManyVectors
from stops.spacetime.rough_projection import RoughProjector
from stops.spacetime.steppers import FullStepper, ReducedStepper, Solved
from stops.spacetime.time_slabs import divided_at
from stops.spacetime.timeline import Timeline

SAMPLED_PARTS = 8  # of the whole time at least, where a pulse could pass between the samples
ALGEBRAIC_SHARE = 0.1  # of the tolerance, for the error of projection
DRAFT_SLACKS = (20, 1)  # by which that goal is looser, while rough solves find the first slabs
FIRST_RTOL = 1e-3  # at which that error is first looked at
UNWATCHED_SHARE = 0.2  # of the tolerance: a smaller jump may peak where nobody looks
MOST_DIRECTIONS = 24  # of the data, beyond which marching is cheaper than projection
MOST_VECTORS = 600
FRESH_ROUNDS = 2  # in which a periodic state's slabs are cut from the given ones, not the last ones


class Adapted(NamedTuple):
    """The slabs that were found, with their data, and the solution on them."""

    loads: Loads
    answer: Answer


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
        self.cylinder = cylinder.divided(divided_at(timeline, np.concatenate(cuts)))

    def loads_on(self, timeline: Timeline) -> Loads:
        """The same data on slabs that divide the given ones."""
        return Loads(self.cylinder.divided(timeline), self.on_given.profiles)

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
            accepted = self.slabs_after(found, coarsest, progress)
            finer = joined([each.single for each in accepted])
            if finer.slabs == timeline.slabs:
                return found
            timeline = finer

    def periodic_on(self, loads: Loads, progress: Progress) -> Answer:
        """The periodic state on the slabs of these loads."""
        options = replace(self.options, method="march")
        method = method_for(Task(loads.cylinder.system, options))
        return method.solve(loads.vector(range(len(loads.timeline)), progress), progress)

    def slabs_after(
        self, found: Adapted, cylinder: Cylinder, progress: Progress
    ) -> Iterator[Accepted[Solved]]:
        """Those that divide a cylinder's, from the end of a periodic state."""
        return self._marched(cylinder, _end_storage(found.loads, found.answer.values), progress)

    # By projection

    @property
    def projection_pays(self) -> bool:
        if not self.cylinder.is_separable or self.options.inverse.decomposition is not None:
            return False
        pencil = self.cylinder.equations[0].pencil
        if pencil.size < FEWEST_IN_SPACE or not can_be_projected(pencil):
            return False
        return len(directions_of_data(self.cylinder)) <= MOST_DIRECTIONS

    def by_projection(self, progress: Progress) -> Adapted | None:
        """Choose slabs in a small basis, enlarge that for them, and repeat until both stay."""
        try:
            return self._projected_with(self.options.inverse.shifted, progress)
        except TooSlow:
            return self._projected_with(Direct(), progress)

    def _projected_with(self, shifted: Shifted | None, progress: Progress) -> Adapted | None:
        basis = GrowingBasis(self.cylinder, self.on_given, shifted)
        timeline = self.cylinder.timeline
        found = None
        fresh_rounds = FRESH_ROUNDS if self.cylinder.periodic else 0
        try:
            if self.cylinder.periodic:
                found = self._projected(timeline, basis)
            elif basis.solvers.are_rough:
                timeline = self._drafted(basis, progress)
            while True:
                coarsest = self.cylinder.timeline if fresh_rounds > 0 else timeline
                stepper = self._stepper_in(basis, found)
                finer = self._controlled(stepper, coarsest, progress)
                if basis.extended_for(finer):  # these slabs were chosen in too poor a basis
                    continue
                if found is not None and finer.slabs == timeline.slabs:
                    negligible = UNWATCHED_SHARE * self.allowance.value
                    if not basis.watched.has_missed(np.array(stepper.jumps), negligible):
                        return found
                    continue
                fresh_rounds -= 1
                timeline = finer
                found = self._projected(timeline, basis)
        except (Stuck, TooManyVectors, ConvergenceError):
            return None

    def _stepper_in(self, basis: GrowingBasis, found: Adapted | None) -> ReducedStepper:
        equations = self.cylinder.equations[0]
        if self.cylinder.periodic and found is not None:
            storage = _end_storage(found.loads, found.answer.values)
        else:
            storage = equations.initial_load
        profiles = self.on_given.profiles_of(equations)
        return ReducedStepper(equations, profiles, basis.watched, storage)

    def _controlled(
        self, stepper: ReducedStepper, timeline: Timeline, progress: Progress
    ) -> Timeline:
        accepted = controlled(stepper, timeline, self.allowance, progress)
        return joined([each.single for each in accepted])

    def _drafted(self, basis: GrowingBasis, progress: Progress) -> Timeline:
        """Rough solves seed a poor basis. It grows with the slabs, before any verdict is paid."""
        timeline = self.cylinder.timeline
        for slack in DRAFT_SLACKS:
            timeline = self._controlled(self._stepper_in(basis, None), timeline, progress)
            basis.extended_for(timeline)
            galerkin = self._galerkin(self.loads_on(timeline), basis)
            RoughProjector(galerkin, basis.solvers, basis.poles).approach(self._goal(basis, slack))
        return timeline

    def _projected(self, timeline: Timeline, basis: GrowingBasis) -> Adapted:
        loads = self.loads_on(timeline)
        goal = self._goal(basis)
        projected = basis.solvers.project(self._galerkin(loads, basis), goal, basis.poles)
        if projected.verdict.error > goal.allowed(projected.verdict.extent):
            raise TooManyVectors
        return Adapted(loads, Answer(projected.values, "projection", np.array(projected.residuals)))

    def _galerkin(self, loads: Loads, basis: GrowingBasis) -> Galerkin:
        return Galerkin(loads.cylinder.system, loads.factored(), basis.vectors)

    def _goal(self, basis: GrowingBasis, slack: float = 1) -> Goal:
        allowance = self.allowance

        def allowed(extent: Extent) -> float:
            seen = allowance.seen if allowance.seen.range else extent
            return slack * ALGEBRAIC_SHARE * replace(allowance, seen=seen).value

        rtol = FIRST_RTOL if self.options.rtol == RTOL else self.options.rtol
        return Goal(slack * rtol, allowed, min(MOST_VECTORS, basis.vectors.pencil.size))


def of_marched(given: Loads, accepted: list[Accepted[Solved]]) -> Adapted:
    """Slabs that were marched within the given ones, as one solution."""
    timeline = joined([each.single for each in accepted])
    loads = Loads(given.cylinder.divided(timeline), given.profiles)
    loads.keep([each.outcome.record for each in accepted])
    values = np.concatenate([each.outcome.free.ravel() for each in accepted])
    steps = max(each.outcome.steps for each in accepted)
    return Adapted(loads, Answer(values, "march", np.empty(0), steps))


def parts_of_long_slabs(timeline: Timeline) -> Array:
    """The times that cut each slab into equal parts, of which the whole time has enough."""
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
    """Those of sampled data, from the first to the last slab that has them."""
    timeline = cylinder.timeline
    own = [n for n, equations in enumerate(cylinder.equations) if equations is drive]
    breaks = timeline.breaks[own[0] : own[-1] + 2]
    return [watch.trace(breaks, timeline.duration) for watch in drive.watches]


def _end_storage(loads: Loads, values: Vector) -> Array:
    """What a periodic solution carries from its last slab into its first."""
    cylinder = loads.cylinder
    slabs = range(len(cylinder.timeline))
    end = loads.trajectory(slabs, slabs, values).ends(slabs[-1])[1]
    last, first = cylinder.equations[-1], cylinder.equations[0]
    storage = cylinder.coupling(last, first, fixed=False) @ end[last.numbering.free]
    of_fixed = cylinder.coupling(last, first, fixed=True) @ end[last.numbering.fixed]
    return np.asarray(storage + of_fixed)
