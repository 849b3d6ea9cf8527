"""A coupled problem as the adaptive loop sees it. Its fields on a bare geometry share elements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from operator import or_
from typing import Any

import numpy as np

from stops.core.arrays import Array
from stops.core.ranges import ValueRange
from stops.heat.accuracy.choice_of_space import (
    TIME_SHARE,
    Pair,
    SteadyPair,
    SteadyTask,
    Task,
    TransientPair,
    TransientTask,
    allowed_in_space,
    require_fine_enough,
    times_within,
)
from stops.heat.coupled.discretisation import CoupledDiscretisation
from stops.heat.coupled.members import InternalVariable, Switch
from stops.heat.coupled.recording import field_of
from stops.heat.coupled.solution import CoupledSolution
from stops.heat.coupled.until import until_of_members
from stops.results.record import CoupledResults, FieldResults, LumpedResults
from stops.spaces.adaptivity.elements import element_lengths
from stops.spaces.adaptivity.estimate import Comparison, Snapshot
from stops.spaces.adaptivity.loop import NOISE, Shortfall
from stops.spaces.adaptivity.singularities import Neighbourhoods
from stops.spaces.protocols import Space
from stops.spaces.regions import region_at
from stops.spacetime.evolve import Evolved
from stops.spacetime.time_slabs import TimeSlabs


@dataclass(frozen=True)
class CoupledTask(ABC):
    """A problem with the arguments of one call. The ``bare`` fields get their spaces chosen."""

    first: CoupledDiscretisation
    bare: Sequence[str]
    tolerances: Mapping[str, float] | None
    options: dict[str, Any]

    @cached_property
    def fields(self) -> Sequence[Task]:
        return list(map(self.task_of, self.bare))

    @property
    def checked(self) -> list[str]:
        """The fields whose users have given them a space, but have not sized it."""
        return [name for name, field in self.first.fields.items() if field.is_unsized]

    def tolerance_of(self, name: str, share: float = 1) -> float | None:
        given = (self.tolerances or {}).get(name)
        return None if given is None else share * given

    def on(self, spaces: Sequence[Space]) -> CoupledDiscretisation:
        return self.first.on(dict(zip(self.bare, spaces, strict=True)))

    @abstractmethod
    def task_of(self, name: str) -> Task:
        """That of one heat problem."""

    @abstractmethod
    def solve(self, coarse: Sequence[Space], fine: Sequence[Space]) -> "Pairs":
        """On both sets of spaces."""


@dataclass(frozen=True)
class Pairs:
    """The solutions on coarse spaces and on their halvings."""

    task: CoupledTask
    fields: Sequence[Pair]
    coarse: CoupledResults
    fine: CoupledResults
    #: At which the errors count.
    times: Array
    #: Of the tolerances, for the errors in space.
    share: float

    def other_errors(self, points: Array | None, pollution_share: float) -> Iterator[Shortfall]:
        """Those of the members that have no space of their own."""
        for name, fine in self.fine.members.items():
            coarse = self.coarse.members[name]
            if isinstance(fine, LumpedResults) and fine.kind != "switch":
                assert isinstance(coarse, LumpedResults)
                times = np.append(self.times, self._switching_times(name))
                error = pollution_share * abs(fine.at(times) - coarse.at(times)).max()
                seen = ValueRange.of(fine.at(np.append(self.times, fine.time.breaks[0])))
            elif isinstance(self.task.first.members[name], InternalVariable):
                assert isinstance(fine, FieldResults) and isinstance(coarse, FieldResults)
                error, seen = self._internal_error(name, coarse, fine, points, pollution_share)
            else:
                continue
            if not seen.width > NOISE * seen.magnitude or len(self.times) == 1:
                seen = reduce(or_, (pair.value_range for pair in self.fields), seen)
            allowed = allowed_in_space(self.task.tolerance_of(name, self.share), seen)
            yield Shortfall(float(error), allowed, f"in {name}")

    def _switching_times(self, name: str) -> Array:
        """Those at which a member has set a switch: the start, and each change."""
        times = [np.empty(0)]
        for switch, member in self.task.first.members.items():
            if isinstance(member, Switch) and member.probe == name:
                found = CoupledSolution(self.fine)
                times += [found.breaks[:1], found[switch].times]
        return np.concatenate(times)

    def _internal_error(
        self,
        name: str,
        coarse: FieldResults,
        fine: FieldResults,
        points: Array | None,
        pollution_share: float,
    ) -> tuple[float, ValueRange]:
        space = coarse.history.spaces[0]
        if space == fine.history.spaces[0]:
            return 0, ValueRange(0, 0)
        halving = space.halving()
        boundaries = [each for task in self.task.fields for each in task.fixed_boundaries]
        near = Neighbourhoods(halving, element_lengths(space), boundaries)
        variable = self.task.first.members[name]
        assert isinstance(variable, InternalVariable)
        is_within = np.zeros(halving.space.size)
        is_within[halving.space.functions_on(region_at(space.domain, variable.where, name))] = 1
        snapshots = (
            Snapshot(
                t,
                coarse.history.field(t).coefficients,
                fine.history.field(t).coefficients,
                np.empty((0, space.domain.dim)),
                is_within,
            )
            for t in [fine.history.time.breaks[0], *self.times.tolist()]
        )
        estimate = Comparison(halving, near, points).estimate(snapshots, pollution_share)
        return estimate.largest, estimate.value_range

    def result(self, errors: Sequence[float]) -> CoupledSolution:
        members = dict(self.fine.members)
        for name, pair, error in zip(self.task.bare, self.fields, errors, strict=True):
            field = members[name]
            assert isinstance(field, FieldResults)
            members[name] = replace(field, error=pair.estimate_with(error))
        return CoupledSolution(replace(self.fine, members=members))


@dataclass(frozen=True)
class SteadyTasks(CoupledTask):
    t: float

    def task_of(self, name: str) -> SteadyTask:
        return SteadyTask(self.first.fields[name], self.tolerance_of(name), self.options, self.t)

    def solve(self, coarse: Sequence[Space], fine: Sequence[Space]) -> Pairs:
        finer = self.on(fine)
        on_coarse = self.on(coarse).steady(self.t, **self.options)
        on_fine = finer.steady(self.t, **self.options)
        pairs = [
            SteadyPair(self.task_of(name), on_coarse[name], on_fine[name], finer.fields[name])
            for name in self.bare
        ]
        return Pairs(self, pairs, on_coarse.results, on_fine.results, np.array([self.t]), 1)

    def require_fine_enough(self, found: CoupledSolution) -> None:
        """Refuse a steady state on spaces that are not sized, and too coarse."""

        def pair_with(name: str, space: Space) -> Pair:
            finer = self.first.on({name: space})
            on_fine = finer.steady(self.t, **self.options)
            return SteadyPair(self.task_of(name), found[name], on_fine[name], finer.fields[name])

        for name in self.checked:
            require_fine_enough(self.task_of(name), partial(pair_with, name))


@dataclass(frozen=True)
class TransientTasks(CoupledTask):
    time: Any
    times: Any
    until: Callable[..., Any] | None

    def task_of(self, name: str) -> TransientTask:
        field = self.first.fields[name]
        return TransientTask(field, self.tolerance_of(name), self.options, self.time, self.times)

    def run(self, problem: CoupledDiscretisation, time: Any, tolerance: Any, times: Any) -> Evolved:
        """Up to where ``until`` ends it."""
        until = until_of_members(self.until, problem)
        return problem.evolve(time, tolerance, times, self.options, until)

    def solve(self, coarse: Sequence[Space], fine: Sequence[Space]) -> Pairs:
        """The coarse spaces take the slabs of the fine ones, so that errors in time cancel."""
        given = self.tolerances
        in_time = None if given is None else {n: TIME_SHARE * each for n, each in given.items()}
        chooses_slabs = in_time is not None or not isinstance(self.time, TimeSlabs)
        coarser, finer = self.on(coarse), self.on(fine)
        on_fine = self.run(finer, self.time, in_time, self.times if chooses_slabs else None)
        on_coarse = coarser.evolve(on_fine.time, None, None, self.options)
        pairs = [self._pair(name, on_coarse, on_fine, 1 - TIME_SHARE) for name in self.bare]
        workers = self.options.get("workers")
        coarse_results = coarser.solution_of(on_coarse).results
        fine_results = finer.checked_solution(on_fine, workers).results
        return Pairs(self, pairs, coarse_results, fine_results, pairs[0].times, 1 - TIME_SHARE)

    def _pair(self, name: str, coarse: Evolved, fine: Evolved, share: float) -> TransientPair:
        tolerance = self.tolerance_of(name, share)
        return TransientPair(
            self.task_of(name), field_of(coarse, name), field_of(fine, name), tolerance
        )

    def require_fine_enough(self, found: Evolved) -> None:
        """Refuse a run on spaces that are not sized, and too coarse."""

        def pair_with(name: str, space: Space) -> Pair:
            times = times_within(self.times, found.time)
            finer = self.first.on({name: space}).evolve(
                found.time, self.tolerances, times, self.options
            )
            return self._pair(name, found, finer, 1)

        for name in self.checked:
            require_fine_enough(self.task_of(name), partial(pair_with, name))
