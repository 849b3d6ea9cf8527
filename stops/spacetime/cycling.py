"""Solving all slabs at once by iterating with the multigrid cycle."""

from collections.abc import Callable
from functools import cached_property

from stops.core.arrays import Array
from stops.core.progress import SILENT, Progress
from stops.operators.base import Operator
from stops.solvers.result import Result
from stops.solvers.shifted import automatic
from stops.spacetime.cycle import cycle_on
from stops.spacetime.hierarchy import CoarseSpaces, hierarchy
from stops.spacetime.low_rank import Vector
from stops.spacetime.method import Answer, Method
from stops.spacetime.options import SolveOptions
from stops.spacetime.placement import Placement
from stops.spacetime.scaling import magnification, warn_if_hidden
from stops.spacetime.system import SpaceTime


class Cycling(Method):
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
        self.solver = solver
        self.L = L
        self.options = options
        self.placement = placement
        self.coarse_spaces = coarse_spaces
        super().__init__(placement.system(L), name)

    @cached_property
    def cycle(self) -> Operator:
        for_slabs = self.options.inverse
        with self.placement.together():
            shifted = for_slabs.shifted or automatic
            steps = hierarchy(self.L, self.coarse_spaces, shifted, self.options.cycle.levels)
            cycle = cycle_on(self.L, steps, self.options.cycle, for_slabs, self.placement)
        labels = tuple(step.label for step in steps)
        if len(set(self.placement.collect(labels))) > 1:
            raise RuntimeError(
                "the ranks built different hierarchies; do all have the same problem?"
            )
        return cycle

    def solve(self, f: Vector, progress: Progress = SILENT, adjoint: bool = False) -> Answer:
        result = self._iterated(self.placement.own_entries(self.L, f), progress, adjoint)
        return Answer(result.x, self.method, result.residuals)

    def solve_columns(self, B: Array, adjoint: bool) -> Array:
        return self._iterated(B, SILENT, adjoint).x

    def _iterated(self, b: Array, progress: Progress, adjoint: bool) -> Result:
        A = self.system.H if adjoint else self.system
        cycle = self.cycle.H if adjoint else self.cycle
        with progress.bar(self.method, "cycle") as bar:
            result = self.solver(
                A,
                b,
                preconditioner=cycle,
                rtol=self.options.rtol,
                maxiter=self.options.maxiter,
                callback=(lambda _: bar.update()) if progress.shown else None,
            )
        columns = b.T if b.ndim > 1 else [b]
        factor = max(magnification(self.L, column, self.placement) for column in columns)
        warn_if_hidden(factor, result.residuals[-1].max(), self.options.rtol)
        return result
