"""Recognising ``K_t ⊗ M + M_t ⊗ K``, and its inverse where ``M`` and ``K`` are diagonal."""

from typing import NamedTuple

import numpy as np

from stops.operators.arrays import Array
from stops.operators.base import Operator
from stops.operators.kronecker import Kronecker
from stops.operators.scaled import unscaled
from stops.operators.sum import Sum

SMALL = 1000  # the most rows of a left factor, which is decomposed as a dense matrix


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
    factors = []
    for scalar, term in map(unscaled, A.terms):
        if not isinstance(term, Kronecker):
            return None
        if not term._left.shape[0] == term._left.shape[1] <= SMALL:
            return None
        factors.append((scalar * term._left.todense(), term._right))
    (K_t, M), (M_t, K) = factors
    return KroneckerSum(K_t, M, M_t, K) if K_t.shape == M_t.shape else None


def with_regular_mass(factors: KroneckerSum) -> KroneckerSum:
    """The same sum, written so that ``M_t`` is safe to invert."""
    K_t, M, M_t, K = factors
    if np.linalg.cond(M_t) < 1e8:
        return factors
    c = 0.618 * (np.linalg.norm(M_t) or 1) / (np.linalg.norm(K_t) or 1)  # any odd ratio serves
    forms = factors, KroneckerSum(M_t, K, K_t, M), KroneckerSum(K_t, M - c * K, M_t + c * K_t, K)
    conditions = [np.linalg.cond(form.M_t) for form in forms]
    if not min(conditions) < 1e15:
        raise np.linalg.LinAlgError("the sum is singular: no mix of its left factors is regular")
    return forms[1] if conditions[1] < 1e8 else forms[np.argmin(conditions)]


class Modewise(Operator):
    """A small dense matrix for each spatial mode: ``Σ_j blocks[j] ⊗ e_j e_jᵀ``."""

    def __init__(self, blocks: Array) -> None:
        self.blocks = blocks
        size = blocks.shape[0] * blocks.shape[1]
        super().__init__((size, size), dtype=blocks.dtype)

    def _apply(self, X: Array) -> Array:
        by_mode = X.reshape(-1, len(self.blocks), X.shape[1]).swapaxes(0, 1)
        return np.asarray(self.blocks @ by_mode).swapaxes(0, 1).reshape(X.shape)

    def _adjoint(self) -> Operator:
        return Modewise(self.blocks.conj().swapaxes(1, 2))
