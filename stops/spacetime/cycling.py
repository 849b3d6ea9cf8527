"""Solving all slabs at once by iterating with the multigrid cycle."""

from collections.abc import Callable
from functools import cached_property

from stops.core.progress import Progress
from stops.operators.base import Operator
from stops.solvers.result import Result
from stops.solvers.shifted import automatic
from stops.spacetime.answer import Answer
from stops.spacetime.cycle import cycle_on
from stops.spacetime.hierarchy import CoarseSpaces, hierarchy
from stops.spacetime.low_rank import Vector
from stops.spacetime.options import SolveOptions
from stops.spacetime.placement import Placement
from stops.spacetime.scaling import magnification, warn_if_hidden
from stops.spacetime.system import SpaceTime


class Cycling:
    """An iterative solver with one cycle as its preconditioner."""

    def __init__(
        self,
        name: str,
        solver: Callable[..., Result],
        L: SpaceTime,
        options: SolveOptions,
        placement: Placement,
        coarse_spaces: CoarseSpaces,
    ) -> None:
        self.name = name
        self.solver = solver
        self.L = L
        self.options = options
        self.placement = placement
        self.coarse_spaces = coarse_spaces

    @cached_property
    def cycle(self) -> Operator:
        for_slabs = self.options.inverse
        with self.placement.together():
            steps = hierarchy(self.L, self.coarse_spaces, for_slabs.shifted or automatic)
            cycle = cycle_on(self.L, steps, self.options.cycle, for_slabs, self.placement)
        labels = tuple(step.label for step in steps)
        if len(set(self.placement.collect(labels))) > 1:
            raise RuntimeError(
                "the ranks built different hierarchies; do all have the same problem?"
            )
        return cycle

    def solve(self, f: Vector, progress: Progress) -> Answer:
        b = self.placement.own_entries(self.L, f)
        cycle = self.cycle
        with progress.bar(self.name, "cycle") as bar:
            result = self.solver(
                self.placement.system(self.L),
                b,
                preconditioner=cycle,
                rtol=self.options.rtol,
                maxiter=self.options.maxiter,
                callback=(lambda _: bar.update()) if progress.shown else None,
            )
        factor = magnification(self.L, b, self.placement)
        warn_if_hidden(factor, result.residuals[-1], self.options.rtol)
        return Answer(result.x, self.name, result.residuals)
