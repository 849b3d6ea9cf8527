"""An iterative solver as an operator."""

from collections.abc import Callable

from stops.core.arguments import positive_number
from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.solvers.gmres import gmres
from stops.solvers.result import Report, Result


class IterativeInverse(Operator):
    """``A⁻¹`` to a tolerance. It is not a linear map, so it has no exact adjoint."""

    def __init__(
        self,
        A: Operator,
        solver: Callable[..., Result],
        preconditioner: Operator | None,
        rtol: float,
        report: Report = None,
    ) -> None:
        self.op = A
        self.solver = solver
        self.preconditioner = preconditioner
        self.rtol = positive_number(rtol, "rtol")
        self.report = report
        super().__init__(A.shape, [A] if preconditioner is None else [A, preconditioner])

    def _apply(self, X: Array) -> Array:
        result = self.solver(self.op, X, preconditioner=self.preconditioner, rtol=self.rtol)
        if self.report:
            self.report(result)
        return result.x

    def _adjoint(self) -> Operator:
        raise NotImplementedError(
            f"this operator has no adjoint: it iterates to a tolerance ({self._label()}), which "
            "is not a linear map; exact adjoints need shifted.Direct(), or Presb() on direct solves"
        )

    def _label(self) -> str:
        return f"{self.solver.__name__.replace('_', ' ')} to {self.rtol:g}"

    @property
    def _exact(self) -> bool:
        return False


class CheckedInverse(IterativeInverse):
    """``A⁻¹`` by an approximate inverse, and by GMRES where that leaves too much residual."""

    def __init__(self, A: Operator, approximation: Operator | None, rtol: float) -> None:
        super().__init__(A, gmres, approximation, rtol)

    def _apply(self, X: Array) -> Array:
        P = self.preconditioner
        guess = None if P is None else P @ X
        return gmres(self.op, X, preconditioner=P, rtol=self.rtol, x0=guess).x

    def _adjoint(self) -> Operator:
        P = self.preconditioner
        return CheckedInverse(self.op.H, None if P is None else P.H, self.rtol)
