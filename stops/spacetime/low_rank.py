"""Space-time vectors in factored form."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from stops.operators.arrays import Array
from stops.operators.limits import require_memory


@dataclass(frozen=True, eq=False)
class LowRank:
    """``time @ space``, with a row for each time function and a column for each one in space."""

    time: Array
    space: Array

    def full(self) -> Array:
        """The flat vector."""
        count = len(self.time) * self.space.shape[1]
        require_memory(8 * count, f"a vector of {count:,} unknowns")
        return np.asarray(self.time @ self.space).ravel()

    def directions(self) -> tuple[Array, Array]:
        """The singular values, and their directions in space as rows, scaled by them.

        Cancellation between the terms happens in one matrix product, so small values stay true.
        """
        rows = np.linalg.qr(self.time, mode="r") @ self.space
        scale = abs(rows).max(initial=0) or 1.0
        rows /= scale
        squares, U = np.linalg.eigh(rows @ rows.T)
        sizes = np.sqrt(squares[::-1].clip(0))
        kept = sizes > 1e-7 * sizes.max(initial=0)  # the rest is lost in the squares
        return scale * sizes[kept], scale * (U[:, ::-1][:, kept].T @ rows)


def compressed(F: Array, tolerance: float, most: int) -> LowRank | None:
    """``F`` to a relative tolerance by at most ``most`` terms, if a random sketch finds them."""
    if not F.size:
        return LowRank(F[:, :0], F[:0])
    random, rank = np.random.default_rng(0), min(8, most)
    allowed = tolerance * la.norm(F.ravel())
    sketch = np.empty((0, F.shape[1]))
    while True:
        sketch = np.vstack([sketch, random.standard_normal((rank + 4 - len(sketch), len(F))) @ F])
        Q, R = la.qr(sketch.T, mode="economic")
        complete = len(R) >= min(F.shape)
        if complete or la.svdvals(R)[-2] <= allowed:
            U, sizes, Vt = la.svd(F @ Q, full_matrices=False)
            kept = np.hypot.accumulate(sizes[::-1])[::-1] > allowed / 2
            result = LowRank(U[:, kept] * sizes[kept], Vt[kept] @ Q.T)
            if complete or _distance(F, result) <= allowed:
                return result if kept.sum() <= most else None
        if rank >= most:
            return None
        rank = min(3 * rank, most)


def _distance(F: Array, approximation: LowRank) -> float:
    parts = (slice(i, i + 32) for i in range(0, len(F), 32))
    misses = (F[part] - approximation.time[part] @ approximation.space for part in parts)
    return float(np.hypot.reduce([la.norm(miss.ravel(), check_finite=False) for miss in misses]))
