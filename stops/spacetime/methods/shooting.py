"""The periodic state by any method for initial value problems."""

from collections.abc import Iterator
from functools import cached_property

from stops.core.arrays import Array
from stops.core.progress import SILENT, Progress
from stops.operators.base import Operator
from stops.spacetime.accuracy import refine_to_rtol
from stops.spacetime.low_rank import Vector, flat
from stops.spacetime.methods.method import Method, MethodResult, lines_of
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.periodic import Periodic


class Shooting(Method):
    """It iterates on the end value, and runs ``inner`` over one period for each step."""

    def __init__(self, L: Periodic, inner: Method, options: SolveOptions) -> None:
        self.L = L
        self.inner = inner
        self.options = options
        super().__init__(L, inner.method)

    @cached_property
    def one_pass(self) -> Operator:
        return self.L.inverse_from(self.inner, self.options.inverse)

    def composition(self) -> Iterator[str]:
        yield from lines_of(self.one_pass)

    def solve(self, f: Vector, progress: Progress = SILENT, adjoint: bool = False) -> MethodResult:
        A = self.L.H if adjoint else self.L
        A_inv = self.one_pass.H if adjoint else self.one_pass

        def one_pass(b: Array) -> Array:
            return A_inv @ b

        result = refine_to_rtol("shooting", A, flat(f), one_pass, self.options.rtol)
        return MethodResult(result.x, self.method, result.residuals)
