"""Space-time vectors in factored form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.linalg as la
from scipy.linalg.lapack import dtpqrt

from stops.core.arrays import Array
from stops.core.resources import require_vector

FIRST_RANK = 8  # that a sketch tries; each further try has three times as many
OVERSAMPLING = 4  # rows of a sketch beyond the rank that it looks for
ROWS_OF_A_PIECE = 512  # of a QR decomposition, which then stays in the cache
QR_BLOCK = 16
ROWS_AT_ONCE = 32  # of a difference whose norm is wanted
COLUMNS_AT_ONCE = 4096  # of factors in space, whose products then stay in the cache


@dataclass(frozen=True, eq=False)
class LowRank:
    """``time @ space``, with a row for each time function and a column for each one in space."""

    time: Array
    space: Array

    @property
    def rank(self) -> int:
        """The number of terms."""
        return len(self.space)

    def __add__(self, other: "LowRank") -> "LowRank":
        return LowRank(np.hstack([self.time, other.time]), np.vstack([self.space, other.space]))

    def __sub__(self, other: "LowRank") -> "LowRank":
        return self + LowRank(-other.time, other.space)

    def during(self, functions: slice) -> "LowRank":
        """The part that belongs to some of the time functions."""
        return LowRank(self.time[functions], self.space)

    def full(self) -> Array:
        """The flat vector."""
        require_vector(len(self.time) * self.space.shape[1])
        return np.asarray(self.time @ self.space).ravel()

    def singular_values(self) -> Array:
        """All singular values that are not 0, however small."""
        if not self.space.size:
            return np.empty(0)
        sizes = la.svdvals(triangular_factor([self.time]) @ self.space)
        return np.asarray(sizes[sizes > 0])


#: A vector with an entry for each unknown in space and time: flat, or factored.
Vector: TypeAlias = Array | LowRank


def flat(vector: Vector) -> Array:
    """The vector with all its entries."""
    return vector.full() if isinstance(vector, LowRank) else vector


def column_chunks(size: int) -> list[slice]:
    """Parts of the unknowns in space."""
    return [slice(start, start + COLUMNS_AT_ONCE) for start in range(0, size, COLUMNS_AT_ONCE)]


def combine_rows(weights: Array, factors: Sequence[Array]) -> Array:
    """``weights @ vstack(factors)``, without a copy of the factors."""
    ends = np.cumsum([len(factor) for factor in factors])
    parts = np.hsplit(weights, ends[:-1])
    return np.asarray(sum(part @ factor for part, factor in zip(parts, factors, strict=True)))


def norm_of_product(weights: Array, factors: Sequence[Array]) -> float:
    """That of ``weights @ vstack(factors)``, which stays accurate if the terms all but cancel."""
    chunks = column_chunks(factors[0].shape[1])
    parts = (combine_rows(weights, [factor[:, chunk] for factor in factors]) for chunk in chunks)
    return float(np.hypot.reduce([la.norm(part.ravel()) for part in parts], initial=0))


def triangular_factor(parts: Sequence[Array]) -> Array:
    """The ``R`` of the QR decomposition of tall matrices side by side, piece by piece."""
    columns = sum(part.shape[1] for part in parts)
    R = np.zeros((columns, columns), order="F")
    if len(parts[0]) <= columns or not columns:
        return np.hstack(parts)
    for start in range(0, len(parts[0]), ROWS_OF_A_PIECE):
        piece = np.hstack([part[start : start + ROWS_OF_A_PIECE] for part in parts])
        R = dtpqrt(0, min(QR_BLOCK, columns), R, piece, overwrite_a=True)[0]
    return R


def at_start(load: Array, functions: int) -> LowRank:
    """A load on the first of so many time functions, the only one that lives at the start."""
    return LowRank(np.eye(functions, 1), load[None])


def compress(F: Array, tolerance: float, most: int) -> LowRank | None:
    """``F`` to a relative tolerance by at most ``most`` terms, if a random sketch finds them."""
    if not F.size:
        return LowRank(F[:, :0], F[:0])
    random = np.random.default_rng(0)
    allowed = tolerance * la.norm(F.ravel())
    sketch = np.empty((0, F.shape[1]))
    rank = min(FIRST_RANK, most)
    while True:
        new_rows = random.standard_normal((rank + OVERSAMPLING - len(sketch), len(F))) @ F
        sketch = np.vstack([sketch, new_rows])
        Q, R = la.qr(sketch.T, mode="economic")
        complete = len(R) >= min(F.shape)
        if complete or la.svdvals(R)[-2] <= allowed:
            result = _truncate(F, Q, allowed / 2)
            if complete or _distance(F, result) <= allowed:
                return result if result.rank <= most else None
        if rank >= most:
            return None
        rank = min(3 * rank, most)


def _truncate(F: Array, Q: Array, allowed: float) -> LowRank:
    """``F Q Qᵀ``, less those of its smallest terms that together stay below what is allowed."""
    U, sizes, Vt = la.svd(F @ Q, full_matrices=False)
    tails = np.hypot.accumulate(sizes[::-1])[::-1]
    kept = tails > allowed
    return LowRank(U[:, kept] * sizes[kept], Vt[kept] @ Q.T)


def _distance(F: Array, approximation: LowRank) -> float:
    parts = (slice(i, i + ROWS_AT_ONCE) for i in range(0, len(F), ROWS_AT_ONCE))
    misses = (F[part] - approximation.time[part] @ approximation.space for part in parts)
    return float(np.hypot.reduce([la.norm(miss.ravel(), check_finite=False) for miss in misses]))
