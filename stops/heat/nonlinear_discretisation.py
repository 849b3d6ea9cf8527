"""What stands behind a ``HeatProblem`` whose laws depend on the temperature or on time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from stops.core.arrays import Array
from stops.core.progress import SILENT, Progress
from stops.core.resources import using_workers
from stops.heat.discretisation import Discretisation, Piece
from stops.heat.equation import Equation
from stops.heat.flows import Flows
from stops.heat.history import History
from stops.heat.ledger import Opening
from stops.heat.meter import Meters
from stops.heat.nonlinear import HeatLaws
from stops.heat.recording import Recording
from stops.heat.solution import Solution
from stops.operators.base import Operator
from stops.parallel.communicator import Communicator
from stops.spaces.field import Field
from stops.spaces.protocols import Space
from stops.spacetime.adaptive import Adaptation, of_marched
from stops.spacetime.control import Accepted, Allowance, Stuck
from stops.spacetime.laws import Inadmissible
from stops.spacetime.loads import Loads
from stops.spacetime.low_rank import Vector, flat
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.methods.partition import Partition
from stops.spacetime.nonlinear.all_at_once import BY_CYCLES
from stops.spacetime.nonlinear.solving import Nonlinear, NonlinearAdaptation
from stops.spacetime.steppers import Solved
from stops.spacetime.time_slabs import TimeSlabs


def discretised(
    equation: Equation,
    spaces: Sequence[Space],
    timeline: TimeSlabs,
    points: int | None,
    periodic: bool,
) -> Discretisation:
    """The linear or the nonlinear discretisation, as the equation needs."""
    kind = Discretisation if equation.is_linear else NonlinearDiscretisation
    return kind(equation, spaces, timeline, points, periodic)


class NonlinearDiscretisation(Discretisation):
    """Its evolutions and cylinder have the data and the linear terms. Its ``laws`` add the rest."""

    def __init__(
        self,
        equation: Equation,
        spaces: Sequence[Space],
        timeline: TimeSlabs,
        points: int | None,
        periodic: bool,
    ) -> None:
        super().__init__(equation, spaces, timeline, points, periodic)
        first = HeatLaws(self.evolutions[0])
        laws_of = cache(lambda each: first if each is first.evolution else HeatLaws(each, first))
        self.laws: list[HeatLaws] = list(map(laws_of, self.evolutions))
        self._recordings = list(map(cache(Recording), self.laws))
        self.nonlinear = Nonlinear(dict(zip(self.cylinder.equations, self.laws, strict=True)))

    def adaptation(self, allowance: Allowance, options: SolveOptions) -> Adaptation:
        _refuse_projection(options)
        return NonlinearAdaptation(self.nonlinear, self.cylinder, allowance, options)

    def solve(
        self, loads: Loads, options: SolveOptions, team: Communicator, bars: Progress
    ) -> Solution:
        _refuse_projection(options)
        if loads.cylinder.periodic:
            answer = self.nonlinear.all_at_once(loads, options, Partition(Communicator()))
            return self.shared_out(loads, answer, team)
        if options.method in BY_CYCLES:
            answer = self.nonlinear.all_at_once(loads, options, Partition(team))
            return self.solution(loads, answer, team)
        accepted: list[Accepted[Solved]] = []
        with team.collective():
            for slab in self._marched(loads, options, bars, accepted):
                accepted.append(slab)
        return self.shared_out(*of_marched(loads, accepted), team)

    def march(self, options: SolveOptions, workers: int) -> Iterator[Solution]:
        return self.in_turn(self._pieces(options, workers))

    def _pieces(self, options: SolveOptions, workers: int) -> Iterator[Piece]:
        loads = Loads(self.cylinder)
        slabs = self._marched(loads, options, SILENT, [])
        for _ in self.spaces:
            with using_workers(workers):
                accepted = next(slabs)
            yield Piece(*of_marched(loads, [accepted]), range(1))

    def _marched(
        self, loads: Loads, options: SolveOptions, bars: Progress, so_far: list[Accepted[Solved]]
    ) -> Iterator[Accepted[Solved]]:
        try:
            yield from self.nonlinear.stepper(loads, options).on_given(loads.timeline, bars)
        except Stuck as stuck:
            message = (
                f"there is no solution on the slab from t = {stuck.t:.12g}: {stuck}; use shorter "
                "slabs or give a tolerance, unless the temperature runs away there"
            )
            raise self.failure(message, loads, so_far) from None

    def unknowns_at_rest(self, n: int, loads: Loads) -> Array:
        return self.nonlinear.at_rest(loads, self.laws[n])

    def linearised(self, loads: Loads, x: Vector) -> Operator:
        return self.nonlinear.jacobian(loads, flat(x))

    def residual(self, loads: Loads, x: Vector) -> Array:
        return self.nonlinear.residual(loads, flat(x))

    def force(self, n: int, u: Array, t: float) -> Array:
        return np.asarray(self.laws[n].force(u, t) - self.evolutions[n].forcing.at(t))

    def stiffness_at(self, n: int, u: Array, t: float) -> Operator:
        return self.laws[n].linearised(u, t)[1]

    def responses_of_laws(self) -> list[Array]:
        laws = self.laws[0]
        t = self.cylinder.timeline.breaks[0]
        try:
            u = laws.start().guess
            M, K = laws.linearised(u, t)
            probe = np.random.default_rng(0).uniform(-1, 1, len(u))
            return [laws.storage(u), M @ probe, K @ probe]
        except Inadmissible:  # which the solve will explain
            return []

    def numbers_of(
        self, piece: Piece, team: Communicator, before: Field | Opening | None
    ) -> tuple[History, Flows]:
        history, flows = super().numbers_of(piece, team, before)
        timeline = history.trajectory.timeline
        recordings = [self._recordings[n] for n in self.cylinder.timeline.parents_of(timeline)]
        earlier = _field_before_own_slabs(history, before)
        history = _recorded(history, recordings, earlier, flows.points, timeline)
        return history, replace(flows, meters=[each.meters for each in recordings])

    def numbers_at_rest(self, n: int, history: History) -> tuple[History, Meters]:
        """The laws are recorded at the one time at which the data were taken."""
        recording = self._recordings[n]
        timeline = history.trajectory.timeline
        instant = TimeSlabs.of(timeline.slabs, np.full(2, timeline.breaks[0]))
        return _recorded(history, [recording], history.end_of(0), None, instant), recording.meters


def _field_before_own_slabs(history: History, before: Field | Opening | None) -> Field | None:
    """The state that this rank's first slab follows; None if that is the initial value itself.

    ``before`` is what the first of all slabs follows, as in ``Flows``. Every rank must call this.
    """
    own = history.trajectory.own
    mine = {own.stop: history.end_of(own[-1])} if own else {}
    at_breaks = {n: end for of_rank in history.team.collect(mine) for n, end in of_rank.items()}
    if before is None:  # a periodic state starts as it ends
        at_breaks[0] = at_breaks[len(history.spaces)]
    elif isinstance(before, Field):
        at_breaks[0] = before
    return at_breaks.get(own.start)


def _recorded(
    history: History,
    recordings: Sequence[Recording],
    before: Field | None,
    points: int | None,
    timeline: TimeSlabs,
) -> History:
    """The history with what heat flows, stored heat and fluxes need of the nonlinear terms."""
    trajectory = history.trajectory
    records = []
    for n, record in zip(trajectory.own, trajectory.records, strict=True):
        single = timeline.part(range(n, n + 1))
        U = trajectory.combined(n, np.eye(single.size))
        opening = recordings[n].opening(before) if n == 0 else None
        record = recordings[n].recorded(record, single, U, before, points)
        records.append(record._replace(opening=opening))
        before = history.end_of(n)
    return replace(history, trajectory=replace(trajectory, records=records))


def _refuse_projection(options: SolveOptions) -> None:
    if options.method == "projection":
        raise ValueError("projection is for linear problems with constant laws; use method='auto'")
