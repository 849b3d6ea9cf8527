"""``K_t ⊗ M + M_t ⊗ K``, the matrix of a slab (section 2.3 of the paper), and how to find it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.kronecker import Kronecker
from stops.operators.kronecker_terms import (
    KroneckerTerm,
    left_sizes,
    regroup_terms,
    terms_with_left_size,
)
from stops.operators.matrix import Diagonal, Identity

SMALL = 1000  # the most rows of a left factor, which is decomposed as a dense matrix
WELL_CONDITIONED = 1e8  # a left factor whose inverse keeps half the digits
SINGULAR = 1e15  # the condition number from which on no digit is left
ODD_RATIO = 0.618  # any number serves that is unlikely to be an eigenvalue of the factors
MOST_MODEWISE_ENTRIES = 2**24  # of all the modes' dense inverses together
ILL_CONDITIONED = 1e12  # from this condition number on, the rules that test for singularity act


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
        fewer = regroup_terms(terms, fewest=2)
        if len(fewer) == 2:
            return KroneckerSum(*fewer[0], *fewer[1])
    return None


def as_one_kronecker(A: Operator) -> Operator | None:
    """``A`` as a single Kronecker product, if its terms all share a factor that is no number."""
    for terms in _ways_to_split(A):
        first, *others = regroup_terms(terms, fewest=1)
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


# The inverse of K_t ⊗ I + M_t ⊗ diag(λ), whose modes in space do not interact


def modewise_inverse(factors: KroneckerSum) -> Operator | None:
    """``(K_t + λ_j M_t)⁻¹`` for each mode, if the sum has that form and the inverses fit."""
    K_t, M, M_t, K = factors.swapped() if isinstance(factors.K, Identity) else factors
    if not (isinstance(M, Identity) and isinstance(K, Diagonal)):
        return None
    if K.shape[0] * K_t.size >= MOST_MODEWISE_ENTRIES:
        return None
    blocks = K_t + K.values[:, None, None] * M_t
    try:
        inverses = np.linalg.inv(blocks)
    except np.linalg.LinAlgError:
        return None
    conditions = abs(blocks).max(axis=(1, 2)) * abs(inverses).max(axis=(1, 2))
    return Modewise(inverses) if conditions.max(initial=0) < ILL_CONDITIONED else None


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
