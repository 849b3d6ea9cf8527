"""An equation on spaces and slabs. This is what stands behind ``HeatProblem``."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, read_only
from stops.core.bspline import Basis
from stops.core.progress import SILENT, Progress
from stops.heat.equation import Equation
from stops.heat.evolution import HeatEvolution
from stops.heat.flows import Flows
from stops.heat.history import History
from stops.heat.ledger import Opening
from stops.heat.meter import Meters
from stops.heat.solution import Solution
from stops.operators.base import Operator
from stops.parallel.communicator import Communicator
from stops.solvers.result import ConvergenceError, Result
from stops.spaces.field import Field
from stops.spaces.protocols import Space
from stops.spacetime.accuracy import EMPTY_RANGE, NOTABLE, ValueRange, range_of
from stops.spacetime.adaptive import Adaptation, of_marched
from stops.spacetime.control import Accepted, Allowance
from stops.spacetime.cylinder import Cylinder
from stops.spacetime.drift import warn_of_drift
from stops.spacetime.loads import Loads
from stops.spacetime.low_rank import LowRank, Vector, flat
from stops.spacetime.methods.marching import Marching
from stops.spacetime.methods.method import LinearProblem, MethodResult
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.methods.partition import Partition
from stops.spacetime.methods.selection import method_for
from stops.spacetime.periodic import without_corner
from stops.spacetime.slab import Slab
from stops.spacetime.steady import steady_state
from stops.spacetime.steppers import Solved
from stops.spacetime.time_slabs import TimeSlabs

NO_RESIDUALS = np.empty(0)


class Piece(NamedTuple):
    """The answer on some of the slabs of these loads."""

    loads: Loads
    answer: MethodResult
    slabs: range


class Discretisation:
    """``Equation + Space → HeatEvolution``, and ``HeatEvolution + Timeline → Cylinder``.

    This class solves linear equations. ``NonlinearDiscretisation`` overrides what laws change.
    """

    def __init__(
        self,
        equation: Equation,
        spaces: Sequence[Space],
        timeline: TimeSlabs,
        points: int | None,
        periodic: bool = False,
    ) -> None:
        self.equation = equation
        self.spaces = spaces
        evolution_on = cache(lambda space: HeatEvolution(equation, space, points))
        self.evolutions = [evolution_on(space) for space in spaces]
        self.cylinder = Cylinder.of(timeline, self.evolutions, points, periodic)
        self._loads_of_rhs: Loads | None = None

    @cached_property
    def rhs(self) -> Array:
        """The whole right-hand side, flat. Once a user has asked for it, solves use it too."""
        loads = Loads(self.cylinder)
        rhs = flat(loads.vector(range(len(self.spaces)), Progress()))
        self._loads_of_rhs = loads
        return read_only(rhs)

    def loads(self) -> Loads:
        """The data on the given slabs, read anew unless ``rhs`` has read them."""
        return self._loads_of_rhs or Loads(self.cylinder)

    # Solving

    def solve(
        self, loads: Loads, options: SolveOptions, team: Communicator, bars: Progress
    ) -> Solution:
        """The solution on the slabs of these loads, of which each rank keeps its own."""
        cylinder = loads.cylinder
        L = cylinder.system
        placement = Partition(Communicator() if cylinder.periodic else team)
        own = placement.own(len(L.time))
        method = method_for(LinearProblem(L, options, placement, cylinder.coarse_spaces))
        with team.collective():
            has_flat_rhs = loads is self._loads_of_rhs and not cylinder.is_separable
            f = self.rhs[L.unknowns(own)] if has_flat_rhs else loads.vector(own, bars)
        answer = method.solve(f, bars)
        self.check_drift(range_of(answer.values))
        if isinstance(answer.values, LowRank) or cylinder.periodic:
            return self.shared_out(loads, answer, team)
        return self.solution(loads, answer, team)

    def march(self, options: SolveOptions, workers: int) -> Iterator[Solution]:
        """The solution on one of the given slabs after the other."""
        loads = Loads(self.cylinder, stepwise=True)
        marching = Marching(without_corner(self.cylinder.system), options)
        yield from self.in_turn(self._on_given_slabs(marching, loads, workers))

    def _on_given_slabs(self, marching: Marching, loads: Loads, workers: int) -> Iterator[Piece]:
        slabs = marching.pieces(loads.of_slabs(range(len(self.spaces))), workers)
        extent = EMPTY_RANGE
        for n, values in enumerate(slabs):
            extent |= range_of(values)
            yield Piece(loads, MethodResult(values.copy(), "march", NO_RESIDUALS), range(n, n + 1))
        self.check_drift(extent)

    def steady(self, t: float) -> Solution:
        """The steady state for the data at this time, as a periodic one on a slab of degree 0."""
        n = self.slab_for_rest_at(t)
        equations = self.cylinder.equations[n].held_at(t)
        length = max(1.0, abs(t))
        timeline = TimeSlabs.of(
            (Slab(length, Basis.of([], 0), 0),), read_only(np.array([t, t + length]))
        )
        loads = Loads(Cylinder(timeline, [equations], periodic=True))
        trajectory = loads.trajectory(range(1), range(1), self.unknowns_at_rest(n, loads))
        history, meters = self.numbers_at_rest(
            n, History(trajectory, [self.spaces[n]], Communicator())
        )
        return Solution(history, Flows([meters], before=None, points=None), "steady", NO_RESIDUALS)

    def slab_for_rest_at(self, t: float) -> int:
        """The slab whose space a steady state has. With one space, ``t`` may be any time."""
        return self.cylinder.timeline.locate(t)[0].slab if len(set(self.spaces)) > 1 else 0

    def unknowns_at_rest(self, n: int, loads: Loads) -> Array:
        """The free unknowns in the space of slab ``n``, for loads that stay as they are."""
        equations = loads.cylinder.equations[0]
        force = flat(loads.vector(range(1), SILENT)) / loads.timeline.duration
        return steady_state(equations.pencil, force, lambda: equations.initial_load)

    def adaptation(self, allowance: Allowance, options: SolveOptions) -> Adaptation:
        """The object that chooses slabs to a tolerance."""
        return Adaptation(self.cylinder, allowance, options)

    def linearised(self, loads: Loads, x: Vector) -> Operator:
        """The derivative of the residual on the slabs of these loads, at these free unknowns."""
        return loads.cylinder.system

    def residual(self, loads: Loads, x: Vector) -> Array:
        """The residual on the slabs of these loads, at these free unknowns."""
        L = loads.cylinder.system
        product = flat(L.times_factored(x)) if isinstance(x, LowRank) else L @ x
        return np.asarray(product - flat(loads.vector(range(len(L.time)), SILENT)))

    def force(self, n: int, u: Array, t: float) -> Array:
        """The heat per time that leaves, for all coefficients in the space of slab ``n``."""
        return self.evolutions[n].force(u, t)

    def stiffness_at(self, n: int, u: Array, t: float) -> Operator:
        """The derivative of ``force`` with respect to ``u``."""
        return self.evolutions[n].stiffness

    def responses_of_laws(self) -> list[Array]:
        """What the laws and their derivatives give at the initial state, if there are any."""
        return []

    def check_drift(self, extent: ValueRange, tolerance: float = 0) -> None:
        """Warn if rounding may exceed the tolerance, or without one a notable error."""
        if not self.equation.is_linear:
            return  # a law may be the way out that the matrices lack
        allowed = tolerance or NOTABLE * max(extent.width, NOTABLE * extent.magnitude)
        for each in dict.fromkeys(self.cylinder.equations):
            warn_of_drift(each.pencil, self.cylinder.timeline.duration, extent.magnitude, allowed)

    # From numbers to a solution

    def shared_out(self, loads: Loads, answer: MethodResult, team: Communicator) -> Solution:
        """The solution from an answer on all slabs, of which each rank keeps only its own."""
        L = loads.cylinder.system
        own = team.shares(len(L.time))[team.rank]
        values: Vector = answer.values
        if isinstance(values, LowRank):
            values = values.during(L.time.functions(own))
        elif team.size > 1:
            values = values[L.unknowns(own)].copy()
        return self.solution(loads, answer._replace(values=values), team)

    def solution(self, loads: Loads, answer: MethodResult, team: Communicator) -> Solution:
        """The solution on all slabs, from the free unknowns of this rank's share."""
        with team.collective():
            whole = Piece(loads, answer, range(len(loads.timeline)))
            history, flows = self.numbers_of(whole, team, self._opening())
        return Solution(history, flows, answer.method, answer.residuals, answer.newton_steps)

    def in_turn(self, pieces: Iterable[Piece]) -> Iterator[Solution]:
        """The solutions on slabs that follow each other from the start."""
        before = None
        for piece in pieces:
            history, flows = self.numbers_of(piece, Communicator(), before or self._opening())
            before = history.end_of(len(piece.slabs) - 1)
            answer = piece.answer
            yield Solution(history, flows, answer.method, answer.residuals, answer.newton_steps)

    def numbers_of(
        self, piece: Piece, team: Communicator, before: Field | Opening | None
    ) -> tuple[History, Flows]:
        """What a solution holds."""
        loads, answer, slabs = piece
        share = team.shares(len(slabs))[team.rank]
        trajectory = loads.trajectory(slabs, slabs[share.start : share.stop], answer.values)
        holders = self.cylinder.timeline.parents_of(trajectory.timeline)
        history = History(trajectory, [self.spaces[n] for n in holders], team)
        meters = [self.evolutions[n].meters for n in holders]
        return history, Flows(meters, before, self.cylinder.points)

    def numbers_at_rest(self, n: int, history: History) -> tuple[History, Meters]:
        """What a steady state in the space of slab ``n`` holds."""
        return history, self.evolutions[n].meters

    def failure(
        self, message: str, loads: Loads, accepted: list[Accepted[Solved]]
    ) -> ConvergenceError:
        """The error for a march that is stuck, with the solution on the slabs accepted so far."""
        u = self.solution(*of_marched(loads, accepted), Communicator()) if accepted else None
        values = np.empty(0) if u is None else u.coefficients
        return ConvergenceError(message, Result(values, len(accepted), NO_RESIDUALS), u)

    def _opening(self) -> Field | Opening | None:
        return None if self.cylinder.periodic else self.evolutions[0].initial.origin
