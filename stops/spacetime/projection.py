"""``L u = f`` for a right-hand side of low rank, by projection onto a rational Krylov space."""

import math
from functools import cache
from itertools import cycle, islice

import numpy as np
import scipy.linalg as la

from stops.operators.arrays import Array
from stops.operators.base import Operator
from stops.operators.convert import as_operator
from stops.operators.diagonal import Diagonal
from stops.operators.identity import Identity
from stops.operators.inverse import inverse
from stops.solvers.iteration import ConvergenceError, Result
from stops.solvers.shifted import Shifted, automatic, require_symmetric
from stops.spacetime.low_rank import LowRank
from stops.spacetime.system import SpaceTime, spacetime_operator
from stops.spacetime.time_slabs import TimeSlabs

POLE = 0.4  # the first pole, as a share of the largest time eigenvalue
REACH = 100  # the ratio of eigenvalues that one pole serves


class TooManyVectors(Exception):
    """The basis outgrew its budget, so another method is cheaper."""


def project(
    L: SpaceTime, F: LowRank, rtol: float, shifted: Shifted | None = None, most: float = math.inf
) -> tuple[LowRank, list[float]]:
    """The solution in factored form, and the true relative residuals on the way."""
    M, K, time = L._masses[0], L._stiffnesses[0], L._time
    require_symmetric(M, K, "projection", real=True)
    solver = cache(lambda pole: as_operator((shifted or automatic)(M, K, pole)))
    basis = _Basis(M, K)
    U = LowRank(np.empty((time.size, 0)), basis.V)
    sizes, block = F.directions()
    if not (scale := float(np.hypot.reduce(sizes, initial=0))):
        return U, [0.0]
    basis.keep_heat()
    # L = T_K ⊗ M + T_M ⊗ K, with these two operators on the whole time axis.
    T_K, T_M = (spacetime_operator([[a]], [[1 - a]], time) for a in (1, 0))
    residuals, poles, steps = [1.0], _poles(time, math.inf), 8
    while residuals[-1] > rtol:
        before, block = len(basis.V), block[sizes > 0.2 * rtol * scale / len(sizes)]
        for pole in islice(cycle(poles), steps):
            block = basis.extend((solver(pole) @ block.T).T)
            if len(basis.V) > most:
                raise TooManyVectors

        eigenvalues, Q = la.eigh(basis.V @ basis.KV.T)
        small = spacetime_operator(Identity(len(Q)), Diagonal(eigenvalues), time)
        load = F.time @ (F.space @ basis.V.T @ Q)
        Y = (inverse(small) @ load.ravel()).reshape(load.shape) @ Q.T
        U = LowRank(Y, basis.V)

        in_time = np.hstack([F.time, -(T_K @ Y), -(T_M @ Y)])
        sizes, block = LowRank(in_time, np.vstack([F.space, basis.MV, basis.KV])).directions()
        residuals.append(float(np.hypot.reduce(sizes, initial=0)) / scale)
        stalled = len(residuals) > 5 and min(residuals[-4:]) > 0.7 * min(residuals[1:-4])
        if not residuals[-1] <= rtol and (stalled or len(basis.V) == before):
            raise ConvergenceError(
                f"projection did not converge: with {len(basis.V)} vectors the relative residual "
                f"stalls at {residuals[-1]:.2e}, and rtol is {rtol:.2e}",
                Result(U.full(), len(residuals) - 1, np.array(residuals)),
            )
        poles = _poles(time, eigenvalues[0])
        # Aim the next check at the step where the present rate reaches the tolerance.
        gained, needed = (
            math.log(a / (b or rtol)) for a, b in (residuals[-2:], (residuals[-1] or rtol, rtol))
        )
        steps = int(np.clip(1.1 * steps * needed / max(gained, 0.1) + 1, len(poles), 12))
    return LowRank(U.time, U.space.copy()), residuals


def _poles(time: TimeSlabs, lowest_in_space: float) -> list[float]:
    """One to three real poles, spread over the rates at which the solution can change."""
    top = POLE * max(abs(slab.eigenvalues()).max() for slab in set(time._slabs))
    bottom = max(lowest_in_space, 1 / (time.breaks[-1] - time.breaks[0]))
    decades = math.floor(math.log10(max(top / bottom, 1)))
    count = min(3, 1 + decades // round(math.log10(REACH)))
    return [float(top / 10 ** (decades * i / max(count - 1, 1))) for i in range(count)]


class _Basis:
    """M-orthonormal rows ``V``, with their products ``MV`` and ``KV``."""

    def __init__(self, M: Operator, K: Operator) -> None:
        self.M, self.K = M, K
        self.store = np.empty((3, 32, M.shape[0]))
        self.V, self.MV, self.KV = self.store[:, :0]

    def keep_heat(self) -> None:
        """If constants are in the kernel of ``K``, test with them, which conserves heat exactly."""
        ones = np.ones(self.M.shape[0])
        image, rough = (self.K @ np.stack([ones, np.resize([1, -1, 0], len(ones))], axis=1)).T
        if la.norm(image) <= 1e-12 * la.norm(rough):
            self.extend(ones[None])

    def extend(self, block: Array) -> Array:
        """Add what is new in these rows, and return ``M`` times the additions."""
        start = len(self.V)
        for v in block:
            v = v / (abs(v).max() or 1)
            for _ in range(2):
                size, v = la.norm(v), v - (self.MV @ v) @ self.V
            image = self.M @ v
            if la.norm(v) > 0.5 * size and v @ image > 0 and len(self.V) < len(v):
                self._append(*np.array([v, image]) / math.sqrt(v @ image))
        self.KV[start:] = (self.K @ self.V[start:].T).T
        return np.asarray(self.MV[start:])

    def _append(self, v: Array, image: Array) -> None:
        count = len(self.V)
        if count == self.store.shape[1]:
            larger = np.empty((3, 2 * count, len(v)))
            larger[:, :count], self.store = self.store, larger
        self.store[:2, count] = v, image
        self.V, self.MV, self.KV = self.store[:, : count + 1]
