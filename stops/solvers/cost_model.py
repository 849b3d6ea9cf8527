"""Whether factorising beats iterating. All work is counted in entries of a sparse product.

The prices were fitted to SuperLU on one core. They are constants, and no clock is read, so that
every run and every rank decides alike.
"""

import math
import threading
from collections import defaultdict
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from stops.core.arrays import Array, Sparse
from stops.operators.base import Operator, SolveCost
from stops.operators.traits import entries_of, is_real
from stops.solvers.direct.factors import UNPIVOTED, pardiso_library
from stops.solvers.direct.ordering import dissection_pays, pattern_of
from stops.solvers.direct.superlu import MOST_ENTRIES

STEP_OVERHEAD = 100_000  # Python's share of a step of iteration
SET_UP_STEPS = 40  # steps of iteration that cost about as much as building their preconditioner
PER_OPERATION = 0.17  # for each multiplication of a factorisation, which runs mostly in BLAS
PER_FILLED_ENTRY = 50  # for each entry of a factor, to make it
PER_SOLVED_ENTRY = 2.2  # for each entry of a factor, to solve with it once
ANALYSIS = 70  # for each entry of the least fill, to estimate the true one
# The least fill is that of a flat part. Its factor has so many times the matrix's entries for each
# doubling of the unknowns beyond FILLS_FROM, and never fewer than one triangle of the matrix.
FILL_PER_DOUBLING = 0.6
FILLS_FROM = 1000
ONE_TRIANGLE = 0.5
COMPLEX_FACTORS = 1.4  # complex numbers slow a factorisation so much more than a product
PARDISO_SHARE = 0.4  # of SuperLU's time
MATRIX_FREE_SHARE = 0.6  # the share of a step that a product without stored entries takes
MOST_FORMED = 1e7  # entries of a matrix that is formed only to gain time
LARGEST_FILL = 8e7  # entries of a factor that is made only to gain time; real LU then has 2 GB


class Fill(NamedTuple):
    """The entries of one triangular factor, and the multiplications that make both."""

    entries: float
    operations: float


#: The fills that were estimated, by the source of the pattern and by the size.
_fills: "WeakKeyDictionary[Any, dict[int, Fill]]" = WeakKeyDictionary()
_lock = threading.Lock()


def factors_pay(A: Operator, workload: SolveCost, steps: float, solves: float) -> bool:
    """Whether LU is cheaper for so many solves, each of which would take so many steps."""
    least = _least_fill(A.shape[0], workload.entries)
    if workload.entries > MOST_ENTRIES or least.entries > LARGEST_FILL:
        return False
    by_iteration = solves * steps * (workload.step + STEP_OVERHEAD)
    analysis = workload.forming + ANALYSIS * least.entries
    is_analysed = A.shape[0] in _fills.get(workload.source, {})
    if not is_analysed and by_iteration < analysis + _by_factors(A, workload, least, solves):
        return False
    fill = _fill(A, workload)
    return fill.entries <= LARGEST_FILL and _by_factors(A, workload, fill, solves) < by_iteration


def forming_pays(workload: SolveCost, steps: float) -> bool:
    """Whether so many steps are cheaper on the stored matrix than on a matrix-free one."""
    if not workload.forming or workload.entries > MOST_FORMED:
        return False
    return steps * (workload.step - once_formed(workload).step) > workload.forming


def once_formed(workload: SolveCost) -> SolveCost:
    """The workload of the same matrix when its entries are stored."""
    step = (1 - MATRIX_FREE_SHARE) * workload.step + workload.entries
    return workload._replace(forming=0, step=step)


def _least_fill(size: int, entries: float) -> Fill:
    """A low guess. While iteration beats even this, the true fill is not worth estimating."""
    doublings = math.log2(max(size, 1) / FILLS_FROM)
    filled = entries * max(FILL_PER_DOUBLING * doublings, ONE_TRIANGLE)
    return Fill(filled, filled**2 / max(size, 1))


def _by_factors(A: Operator, workload: SolveCost, fill: Fill, solves: float) -> float:
    """The work of forming the matrix, factorising it, and solving so often."""
    factorisation = PER_OPERATION * fill.operations + PER_FILLED_ENTRY * fill.entries
    if not is_real(A):
        factorisation *= COMPLEX_FACTORS
    if pardiso_library():
        factorisation *= PARDISO_SHARE
    return workload.forming + factorisation + solves * PER_SOLVED_ENTRY * fill.entries


def _fill(A: Operator, workload: SolveCost) -> Fill:
    """The fill, estimated once for all matrices of one pattern."""
    size = A.shape[0]
    with _lock:
        known = _fills.setdefault(workload.source, {})
        if size not in known:
            known[size] = estimated_fill(sp.csr_array(entries_of(A)))
        return known[size]


# The shares of minimum degree's figures that are left by nested dissection, where that pays.
# Finding the dissection itself would take longer than an estimate is worth.
DISSECTED_ENTRIES = 0.7
DISSECTED_OPERATIONS = 0.45


def estimated_fill(A: Sparse) -> Fill:
    """The fill of a CSR matrix without pivoting. It is exact for the order of minimum degree."""
    pattern = pattern_of(A)
    order = _minimum_degree_order(pattern)
    counts = _column_counts(pattern[order][:, order])
    entries, operations = float(counts.sum()), float(counts @ counts)
    if dissection_pays(A):
        return Fill(DISSECTED_ENTRIES * entries, DISSECTED_OPERATIONS * operations)
    return Fill(entries, operations)


def _minimum_degree_order(pattern: Sparse) -> Array:
    """SciPy gives this order only with a factorisation, so one is made that drops all it can."""
    dominant = pattern + pattern.shape[0] * sp.eye_array(pattern.shape[0], format="csr")
    factor = spla.spilu(dominant.T, drop_tol=1, fill_factor=1, **UNPIVOTED)
    return np.argsort(factor.perm_c)


def _column_counts(pattern: Sparse) -> Array:
    """The entries in each column of the lower factor.

    Eliminating a column hands its rows on to the column that the first of these rows belongs to.
    """
    upper = sp.triu(pattern, 1, format="csr")
    counts = np.empty(pattern.shape[0])
    handed_to: dict[int, list[set[int]]] = defaultdict(list)
    for j, own in enumerate(np.split(upper.indices, upper.indptr[1:-1])):
        handed = sorted(handed_to.pop(j, []), key=len)
        rows = handed.pop() if handed else set()  # the largest set is reused, and never copied
        rows.update(own.tolist(), *handed)
        rows.discard(j)
        counts[j] = 1 + len(rows)
        if rows:
            first = j + 1 if j + 1 in rows else min(rows)
            handed_to[first].append(rows)
    return counts
