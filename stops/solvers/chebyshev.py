"""A fixed number of Chebyshev steps, which is a linear operator."""

import math

import numpy as np

from stops.operators.arrays import Array, divide
from stops.operators.base import Operator
from stops.solvers.iteration import ConvergenceError, Result, norms
from stops.solvers.iterative_inverse import Report


class Chebyshev(Operator):
    """``A⁻¹`` to ``rtol``, given that the spectrum of ``P A`` lies between the bounds."""

    def __init__(
        self, A: Operator, P: Operator, bounds: tuple[float, float], rtol: float, report: Report
    ) -> None:
        self.op, self.preconditioner, self.bounds = A, P, bounds
        self.rtol, self.report = rtol, report
        root = math.sqrt(bounds[1] / bounds[0])
        # One step more than the bound for normal matrices asks for.
        self.steps = 1 + max(1, math.ceil(math.log(rtol / 2, (root - 1) / (root + 1))))
        super().__init__(A.shape, [A, P])

    def _apply(self, B: Array) -> Array:
        A, P, (low, high) = self.op, self.preconditioner, self.bounds
        centre, radius = (high + low) / 2, (high - low) / 2
        X, R, rho = np.zeros_like(B), B, radius / centre
        step, sizes = P @ R / centre, [norms(A, R)]
        for k in range(self.steps):
            if k:
                rho, previous = 1 / (2 * centre / radius - rho), rho
                step = rho * previous * step + 2 * rho / radius * (P @ R)
            X, R = X + step, R - A @ step
            sizes.append(norms(A, R))
        result = Result(X, self.steps, divide(np.array(sizes), sizes[0]))
        if not (worst := result.residuals[-1].max()) <= min(1, 100 * self.rtol):
            raise ConvergenceError(
                f"{self._label()} leave a relative residual of {worst:.2e}; "
                "are the matrices positive definite?",
                result,
            )
        if self.report:
            self.report(result)
        return X

    def _adjoint(self) -> Operator:
        return Chebyshev(self.op.H, self.preconditioner.H, self.bounds, self.rtol, self.report)

    def _label(self) -> str:
        return f"{self.steps} Chebyshev steps"

    @property
    def _exact(self) -> bool:
        return False
