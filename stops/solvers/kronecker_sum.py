"""Recognising ``K_t ⊗ M + M_t ⊗ K``, the matrix of a slab (section 2.3 of the paper)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.kronecker import Kronecker
from stops.operators.kronecker_terms import (
    KroneckerTerm,
    left_sizes,
    regrouped,
    terms_with_left_size,
)

SMALL = 1000  # the most rows of a left factor, which is decomposed as a dense matrix
WELL_CONDITIONED = 1e8  # a left factor whose inverse keeps half the digits
SINGULAR = 1e15  # the condition number from which on no digit is left
ODD_RATIO = 0.618  # any number serves that is unlikely to be an eigenvalue of the factors


class KroneckerSum(NamedTuple):
    """The factors of ``K_t ⊗ M + M_t ⊗ K``."""

    K_t: Array
    M: Operator
    M_t: Array
    K: Operator

    def swapped(self) -> "KroneckerSum":
        """The same sum, with its terms in the other order."""
        return KroneckerSum(self.M_t, self.K, self.K_t, self.M)


def kronecker_sum(A: Operator) -> KroneckerSum | None:
    """The factors of ``A``, if it is a sum of Kronecker products that merge into two.

    Their left factors must be small, and of several ways to split them the smallest is taken.
    """
    for terms in _ways_to_split(A):
        fewer = regrouped(terms, fewest=2)
        if len(fewer) == 2:
            return KroneckerSum(*fewer[0], *fewer[1])
    return None


def as_one_kronecker(A: Operator) -> Operator | None:
    """``A`` as a single Kronecker product, if its terms all share a factor that is no number."""
    for terms in _ways_to_split(A):
        first, *others = regrouped(terms, fewest=1)
        if not others and first.left.size > 1:
            return Kronecker(*first)
    return None


def _ways_to_split(A: Operator) -> Iterator[list[KroneckerTerm]]:
    sizes = [size for size in left_sizes(A) if 0 < size <= SMALL]
    return (terms_with_left_size(A, size) for size in sizes)


def with_regular_mass(factors: KroneckerSum) -> KroneckerSum:
    """The same sum, written so that ``M_t`` is safe to invert."""
    K_t, M, M_t, K = factors
    if np.linalg.cond(M_t) < WELL_CONDITIONED:
        return factors
    swapped = factors.swapped()
    if np.linalg.cond(swapped.M_t) < WELL_CONDITIONED:
        return swapped
    c = ODD_RATIO * (np.linalg.norm(M_t) or 1) / (np.linalg.norm(K_t) or 1)
    mixed = KroneckerSum(K_t, M - c * K, M_t + c * K_t, K)
    best = min(factors, swapped, mixed, key=lambda form: np.linalg.cond(form.M_t))
    if not np.linalg.cond(best.M_t) < SINGULAR:
        raise np.linalg.LinAlgError("the sum is singular: no mix of its left factors is regular")
    return best
