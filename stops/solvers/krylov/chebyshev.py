"""A fixed number of Chebyshev steps, which is a linear operator."""

import math
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, divide
from stops.operators.base import Operator
from stops.solvers.krylov.iteration import norms
from stops.solvers.result import ConvergenceError, Report, Result

SLACK = 100  # the factor by which the residual may exceed rtol, since P A need not be normal


class Spectrum(NamedTuple):
    """The ends of an interval that holds a spectrum."""

    low: float
    high: float


class Chebyshev(Operator):
    """``A⁻¹`` to ``rtol``, given that the spectrum of ``P A`` lies between the bounds."""

    def __init__(
        self, A: Operator, P: Operator, bounds: Spectrum, rtol: float, report: Report
    ) -> None:
        self.op = A
        self.preconditioner = P
        self.bounds = bounds
        self.rtol = rtol
        self.report = report
        root = math.sqrt(bounds.high / bounds.low)
        rate = (root - 1) / (root + 1)
        # One step more than the bound for normal matrices asks for.
        self.steps = 1 + max(1, math.ceil(math.log(rtol / 2, rate)))
        super().__init__(A.shape, [A, P])

    def _apply(self, B: Array) -> Array:
        result = self._iterate(B)
        worst = result.residuals[-1].max()
        if not worst <= min(1, SLACK * self.rtol):
            raise ConvergenceError(
                f"{self._label()} leave a relative residual of {worst:.2e}; "
                "are the matrices positive definite?",
                result,
            )
        if self.report:
            self.report(result)
        return result.x

    def _iterate(self, B: Array) -> Result:
        A, P = self.op, self.preconditioner
        centre = (self.bounds.high + self.bounds.low) / 2
        radius = (self.bounds.high - self.bounds.low) / 2
        X = np.zeros_like(B)
        R = B
        sizes = [norms(A, R)]
        rho = radius / centre
        step = P @ R / centre
        for k in range(self.steps):
            if k:
                previous_rho = rho
                rho = 1 / (2 * centre / radius - previous_rho)
                step = rho * previous_rho * step + 2 * rho / radius * (P @ R)
            X = X + step
            R = R - A @ step
            sizes.append(norms(A, R))
        return Result(X, self.steps, divide(np.array(sizes), sizes[0]))

    def _adjoint(self) -> Operator:
        return Chebyshev(self.op.H, self.preconditioner.H, self.bounds, self.rtol, self.report)

    def _label(self) -> str:
        return f"{self.steps} Chebyshev steps"

    @property
    def _exact(self) -> bool:
        return False
