"""An equation on spaces and slabs. This is what stands behind ``HeatProblem``."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property

import numpy as np

from stops.core.arrays import Array, frozen
from stops.core.progress import Progress
from stops.heat.equation import Equation
from stops.heat.evolution import HeatEvolution
from stops.heat.flows import Flows
from stops.heat.history import History
from stops.heat.solution import Solution
from stops.operators.base import Operator
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.identity import Identity
from stops.operators.kronecker import Kronecker
from stops.parallel.on_ranks import placement_on
from stops.parallel.team import Team
from stops.solvers.shifted import automatic
from stops.spaces.protocols import Space
from stops.spacetime.cylinder import Cylinder
from stops.spacetime.hierarchy import hierarchy, slabs_of
from stops.spacetime.low_rank import Vector
from stops.spacetime.marching import Marching
from stops.spacetime.method import Answer
from stops.spacetime.methods import Task, method_for
from stops.spacetime.options import SolveOptions
from stops.spacetime.system import Pencil
from stops.spacetime.timeline import Timeline

NO_RESIDUALS = np.empty(0)


class Discretisation:
    """``Equation + Space → HeatEvolution``, and ``HeatEvolution + Timeline → Cylinder``."""

    def __init__(
        self, equation: Equation, spaces: Sequence[Space], timeline: Timeline, points: int | None
    ) -> None:
        self.equation = equation
        self.spaces = spaces
        self.slabs = range(len(timeline))
        evolution_on = cache(lambda space: HeatEvolution(equation, space, points))
        self.evolutions = [evolution_on(space) for space in spaces]
        self.cylinder = Cylinder(timeline, self.evolutions, points)
        self.flows = Flows(equation, points)

    def solve(self, options: SolveOptions, team: Team, progress: Progress) -> Solution:
        """The solution on all slabs, of which each rank keeps its own."""
        cylinder = self.cylinder
        placement = placement_on(team)
        method = method_for(Task(cylinder.system, options, placement, cylinder.coarse_spaces))
        with team.together():
            f = self._rhs_for(placement.own(len(self.slabs)), progress)
        answer = method.solve(f, progress)
        own_values = placement.own_part(cylinder.system, answer.values)
        return self.solution(self.slabs, answer._replace(values=own_values), team)

    def march(self, options: SolveOptions, workers: int) -> Iterator[Solution]:
        """The solution on one slab after the other."""
        loads = self.cylinder.slab_loads(self.slabs)
        pieces = Marching(self.cylinder.system, options).pieces(loads, workers)
        for n, piece in enumerate(pieces):
            answer = Answer(piece.copy(), "march", NO_RESIDUALS)
            yield self.solution(range(n, n + 1), answer, Team())

    def solution(self, slabs: range, answer: Answer, team: Team) -> Solution:
        """The solution on some slabs, from the free unknowns of this rank's share of them."""
        share = team.shares(len(slabs))[team.rank]
        with team.together():
            own = slabs[share.start : share.stop]
            trajectory = self.cylinder.trajectory(slabs, own, answer.values)
        history = History(trajectory, self.spaces[slabs.start : slabs.stop], team)
        return Solution(history, self.flows, answer.method, answer.residuals)

    def coarsened(self) -> tuple["Discretisation", Operator]:
        """The next level of the cycle, and the prolongation of its free unknowns."""
        cylinder = self.cylinder
        L = cylinder.system
        if len(self.slabs) > 1:
            (step,) = hierarchy(L, cylinder.coarse_spaces, automatic, levels=2)
            timeline = slabs_of(step.coarse)
            pencils = step.coarse.pencils
            prolongation: Operator = BlockDiagonal(step.prolongations)
        else:
            space = next(cylinder.coarse_spaces(L.pencils[0]), None)
            if space is None:
                raise ValueError(
                    "a problem with one slab and the coarsest space cannot be coarsened"
                )
            timeline = cylinder.timeline
            pencils = (space.pencil,)
            prolongation = Kronecker(Identity(timeline.size), space.prolongation)
        spaces = list(map(cache(self._space_with), pencils))
        return Discretisation(self.equation, spaces, timeline, cylinder.points), prolongation

    def _space_with(self, pencil: Pencil) -> Space:
        """The space of a slab, or else the next coarser one, that has these matrices."""
        for equations, space in zip(self.cylinder.equations, self.spaces, strict=True):
            if equations.pencil == pencil:
                return space
        return self.spaces[0].coarsen()[0]

    @cached_property
    def rhs(self) -> Array:
        """The whole right-hand side, flat. Once a user has asked for it, solves use it too."""
        return frozen(self.cylinder.flat_rhs(self.slabs, Progress()))

    def _rhs_for(self, own: range, progress: Progress) -> Vector:
        if self.cylinder.is_separable:
            return self.cylinder.factored_rhs()
        if "rhs" in vars(self):
            return self.rhs[self.cylinder.system.unknowns(own)]
        return self.cylinder.flat_rhs(own, progress)
