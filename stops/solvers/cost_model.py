"""LU or iteration: the one rule that decides.

The rule is rent or buy. ``lu_is_cheaper`` is asked before an iteration is set up, with the steps
that are expected, and after each step, with those that were taken. The first question spares thin
parts a preconditioner that they would never use, which can take as long as the rest of the solve.

All work is counted in entries of a sparse product. The constants were fitted to SuperLU on one
core. No clock is read, so every run and every rank decides alike.
"""

import math
import threading
from typing import Any
from weakref import WeakKeyDictionary

import scipy.sparse as sp

from stops.operators.base import Operator, SolveCost
from stops.operators.traits import entries_of, is_real
from stops.solvers.direct import pardiso
from stops.solvers.direct.fill import Fill, estimate_fill
from stops.solvers.direct.superlu import MOST_ENTRIES

# Iteration
STEP_OVERHEAD = 100_000  # Python's share of a step
SET_UP_STEPS = 40  # steps that cost about as much as building their preconditioner
MATRIX_FREE_SHARE = 0.6  # the share of a step that a product without stored entries takes
MOST_FORMED = 1e7  # entries of a matrix that is formed only to gain time

# LU
PER_OPERATION = 0.17  # for each multiplication of a factorisation, which runs mostly in BLAS
PER_FILLED_ENTRY = 50  # for each entry of a factor, to make it
PER_SOLVED_ENTRY = 2.2  # for each entry of a factor, to solve with it once
COMPLEX_FACTORS = 1.4  # complex numbers slow a factorisation so much more than a product
PARDISO_SHARE = 0.4  # of SuperLU's time
LARGEST_FILL = 8e7  # entries of a factor that is made only to gain time; real LU then has 2 GB

# The estimate of the fill-in
ANALYSIS = 70  # its own work, for each entry of the lower bound
# The lower bound is the fill-in of a flat part. Its factor has so many times the matrix's entries
# for each doubling of the unknowns beyond FILLS_FROM, and at least one triangle of the matrix.
FILL_PER_DOUBLING = 0.6
FILLS_FROM = 1000
ONE_TRIANGLE = 0.5


#: The estimates that were made, by the source of the pattern and by the size.
_fills: "WeakKeyDictionary[Any, dict[int, Fill]]" = WeakKeyDictionary()
_lock = threading.Lock()


def lu_is_cheaper(A: Operator, cost: SolveCost, steps: float, solves: float) -> bool:
    """Whether LU is cheaper for so many solves, each of which would take so many steps."""
    size = A.shape[0]
    lower_bound = _lower_bound_of_fill(size, cost.entries)
    if cost.entries > MOST_ENTRIES or lower_bound.entries > LARGEST_FILL:
        return False
    iteration_work = solves * steps * (cost.step + STEP_OVERHEAD)
    if size not in _fills.get(cost.source, {}):
        analysis_work = cost.forming + ANALYSIS * lower_bound.entries
        if iteration_work < analysis_work + _lu_work(A, cost, lower_bound, solves):
            return False  # not even the estimate can pay
    fill = _cached_fill(A, cost.source)
    return fill.entries <= LARGEST_FILL and _lu_work(A, cost, fill, solves) < iteration_work


def _lu_work(A: Operator, cost: SolveCost, fill: Fill, solves: float) -> float:
    """The work of forming the matrix, factorising it, and solving so often."""
    factorisation = PER_OPERATION * fill.operations + PER_FILLED_ENTRY * fill.entries
    if not is_real(A):
        factorisation *= COMPLEX_FACTORS
    if pardiso.library():
        factorisation *= PARDISO_SHARE
    return cost.forming + factorisation + solves * PER_SOLVED_ENTRY * fill.entries


def forming_is_cheaper(cost: SolveCost, steps: float) -> bool:
    """Whether so many steps repay forming the matrix of a matrix-free operator."""
    if not cost.forming or cost.entries > MOST_FORMED:
        return False
    saving_per_step = cost.step - cost_after_forming(cost).step
    return steps * saving_per_step > cost.forming


def cost_after_forming(cost: SolveCost) -> SolveCost:
    """The cost of the same matrix when its entries are stored."""
    step = (1 - MATRIX_FREE_SHARE) * cost.step + cost.entries
    return cost._replace(forming=0, step=step)


# The fill-in


def _lower_bound_of_fill(size: int, entries: float) -> Fill:
    doublings = math.log2(max(size, 1) / FILLS_FROM)
    filled = entries * max(FILL_PER_DOUBLING * doublings, ONE_TRIANGLE)
    return Fill(filled, filled**2 / max(size, 1))


def _cached_fill(A: Operator, source: Any) -> Fill:
    """The fill-in, estimated once for all matrices of one pattern."""
    size = A.shape[0]
    with _lock:
        known = _fills.setdefault(source, {})
        if size not in known:
            known[size] = estimate_fill(sp.csr_array(entries_of(A)))
        return known[size]
