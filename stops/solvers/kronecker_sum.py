"""Recognising ``K_t ⊗ M + M_t ⊗ K``, the matrix of a slab (section 2.3 of the paper)."""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.kronecker import Kronecker
from stops.operators.scaled import unscaled
from stops.operators.sum import Sum
from stops.operators.traits import is_square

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


def kronecker_sum(A: Operator) -> KroneckerSum | None:
    """The factors of ``A``, if it is a sum of two Kronecker products with small left factors."""
    if not isinstance(A, Sum) or len(A.terms) != 2:
        return None
    in_time, in_space = [], []
    for scalar, term in map(unscaled, A.terms):
        if not isinstance(term, Kronecker):
            return None
        left, right = term.factors
        if not is_square(left) or left.shape[0] > SMALL:
            return None
        in_time.append(scalar * left.todense())
        in_space.append(right)
    (K_t, M_t), (M, K) = in_time, in_space
    return KroneckerSum(K_t, M, M_t, K) if K_t.shape == M_t.shape else None


def with_regular_mass(factors: KroneckerSum) -> KroneckerSum:
    """The same sum, written so that ``M_t`` is safe to invert."""
    K_t, M, M_t, K = factors
    if np.linalg.cond(M_t) < WELL_CONDITIONED:
        return factors
    swapped = KroneckerSum(M_t, K, K_t, M)
    if np.linalg.cond(swapped.M_t) < WELL_CONDITIONED:
        return swapped
    c = ODD_RATIO * (np.linalg.norm(M_t) or 1) / (np.linalg.norm(K_t) or 1)
    mixed = KroneckerSum(K_t, M - c * K, M_t + c * K_t, K)
    best = min(factors, swapped, mixed, key=lambda form: np.linalg.cond(form.M_t))
    if not np.linalg.cond(best.M_t) < SINGULAR:
        raise np.linalg.LinAlgError("the sum is singular: no mix of its left factors is regular")
    return best
