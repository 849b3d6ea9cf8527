"""Singular values and eigenvalues, where PyLops' methods need more than they inherit."""

import math

import numpy as np
import scipy.sparse.linalg as spla

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.traits import is_square

LARGEST_DENSE = 500  # rows or columns, up to which all singular values cost less than a few
NORM_RTOL = 1e-6


def condition_number(op: Operator) -> float:
    """``‖A‖ ‖A⁻¹‖`` in the 2-norm, with the pseudo-inverse if ``A`` is not square."""
    if min(op.shape) <= LARGEST_DENSE:
        return float(np.linalg.cond(op.todense()))
    try:
        return _norm(op) * _norm(op._inverse())
    except np.linalg.LinAlgError:
        return math.inf


def _norm(op: Operator) -> float:
    start = np.random.default_rng(0).standard_normal(min(op.shape)).astype(op.dtype)
    products = spla.aslinearoperator(op)
    (largest,) = spla.svds(products, 1, tol=NORM_RTOL**0.5, v0=start, return_singular_vectors=False)
    return float(largest)


def dense_spectrum(op: Operator, count: int | None, which: str) -> Array:
    """So many eigenvalues, or singular values if it is not square; falling, as PyLops gives them.

    ``which`` is ARPACK's choice: the largest or smallest by magnitude, real or imaginary part.
    """
    dense = op.todense()
    values = np.linalg.eigvals(dense) if is_square(op) else np.linalg.svd(dense, compute_uv=False)
    sizes = {"M": abs(values), "R": values.real, "A": values.real, "I": values.imag}[which[1]]
    chosen = np.argsort(sizes if which[0] == "S" else -sizes)[:count]
    return np.asarray(-np.sort(-values[chosen]))
