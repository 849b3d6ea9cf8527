"""The rate at which the fastest disturbance of a state grows.

For a pole ``σ``, the eigenvalues of ``σ (K + σM)⁻¹ M`` that belong to decaying modes lie in the
disc over [0, 1]. A mode that grows at a rate near ``σ`` lies far outside, where Arnoldi's method
finds it in a few steps.
"""

import math
from contextlib import suppress

import numpy as np

from stops.core.arrays import EPS, Array, divide, slices
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal
from stops.operators.partitioned import partition_of
from stops.operators.traits import entries_of, is_exact, is_stored
from stops.solvers.result import ConvergenceError
from stops.solvers.shifted import Automatic, Shifted, as_shifted_solver
from stops.spacetime.accuracy import max_norm
from stops.spacetime.system import Pencil, typical_rate

POLE_SPACING = 300  # between the poles, each of which sees rates within the root of this factor
MOST_POLES = 3
ARNOLDI_STEPS = 20
CONVERGED = 0.05  # of a Ritz value's distance from the disc: the residual at which it counts
SOLVE_RTOL = 1e-5  # where the solves iterate; products by differences allow little more
BREAKDOWN = 1e-12
MASS_SPREAD = 8  # a mass matrix's diagonal is seldom more times its least eigenvalue's share
#: Of the bound: a steady state that is left more slowly counts as neutral.
SLOWEST_SHARE = float(POLE_SPACING) ** -MOST_POLES


def gershgorin_excess(K: Operator) -> Array | float:
    """By how much each diagonal entry falls short of the rest of its row; or infinity."""
    if not is_stored(K):
        return math.inf
    diagonal = K.diagonal()
    sums = abs(entries_of(K)) @ np.ones(len(diagonal))
    return np.asarray(np.maximum(sums * (1 - 8 * EPS) - abs(diagonal) - diagonal, 0))


def rate_bound(gains: Array | float, M: Operator) -> float:
    """The growth rate is below this, if adding the diagonal ``gains`` to ``K`` makes all decay."""
    if not np.any(gains):
        return 0
    if not is_stored(M):
        return math.inf
    gains = np.broadcast_to(gains, M.shape[0])
    with np.errstate(divide="ignore"):
        return MASS_SPREAD * max_norm(gains[gains > 0] / M.diagonal()[gains > 0])


def growth_rate(pencil: Pencil, slowest: float, fastest: float, shifted: Shifted | None) -> float:
    """The largest real part of a rate of ``M u' + K u = 0``; 0 if that is below ``slowest``."""
    fastest = min(fastest, slowest / SLOWEST_SHARE)
    if fastest <= slowest or not pencil.size:
        return 0
    count = math.ceil(math.log(fastest / slowest, POLE_SPACING) - 1e-9)
    solver = as_shifted_solver(shifted or Automatic(ARNOLDI_STEPS, rtol=SOLVE_RTOL))
    for pole in np.geomspace(fastest, slowest, 2 * count + 1)[1::2].tolist():
        with suppress(np.linalg.LinAlgError, ConvergenceError):
            resolvent = solver(pencil.M, pencil.K, pole)
            rate = pole * _relative_rate(_balance_blocks(pole * resolvent @ pencil.M, pencil))
            if rate > slowest:
                return float(rate)
    return 0


def require_stable(pencil: Pencil, bound: float, shifted: Shifted | None, state: str) -> None:
    """Refuse a state that is to last for ever, if a disturbance of it would grow."""
    if math.isinf(bound):
        bound = typical_rate(pencil)
    rate = growth_rate(pencil, SLOWEST_SHARE * bound, bound, shifted)
    if rate:
        raise ValueError(
            f"the {state} is unstable, and would never be reached: a disturbance grows by the "
            f"factor e in a time of {1 / rate:.3g}, as in a thermal runaway; solve in time to see "
            "where it leads"
        )


def _balance_blocks(A: Operator, pencil: Pencil) -> Operator:
    """A similar operator in which no block's units magnify another's, as a growing mode would."""
    grid = partition_of(pencil.K)
    if grid is None:
        return A
    v = np.random.default_rng(1).uniform(0, 1, pencil.size)
    scales = np.zeros(len(grid.heights))
    for _ in grid.heights:
        v = A @ v
        scales = np.maximum(scales, [max_norm(v[rows]) for rows in slices(grid.heights)])
    of_entries = np.repeat(np.where(scales > 0, scales, 1), grid.heights)
    return Diagonal(1 / of_entries) @ A @ Diagonal(of_entries)


def _relative_rate(A: Operator) -> float:
    """The largest rate over the pole, among the converged Ritz values outside the disc."""
    size = A.shape[0]
    steps = min(ARNOLDI_STEPS, size)
    V = np.zeros((steps + 1, size))
    H = np.zeros((steps + 1, steps))
    start = A @ np.random.default_rng(0).uniform(0, 1, size)
    V[0] = divide(start, np.linalg.norm(start))
    for j in range(steps):
        w = A @ V[j]
        for _ in range(2):
            overlaps = V[: j + 1] @ w
            w = w - overlaps @ V[: j + 1]
            H[: j + 1, j] += overlaps
        H[j + 1, j] = math.sqrt(w @ w)
        if H[j + 1, j] <= BREAKDOWN:
            steps = j + 1
            break
        V[j + 1] = w / H[j + 1, j]

    ritz_values, vectors = np.linalg.eig(H[:steps, :steps])
    noise = math.sqrt(EPS) if is_exact(A) else SOLVE_RTOL
    residuals = H[steps, steps - 1] * abs(vectors[-1]) + noise * max(abs(H).max(), 1)
    is_growing = residuals < CONVERGED * (abs(ritz_values - 0.5) - 0.5)
    return float((1 - 1 / ritz_values[is_growing]).real.max(initial=0))
