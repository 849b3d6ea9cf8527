"""The matrix of an expression of stored operators, where that is small enough to be worth it."""

import numpy as np

from stops.operators.algebra import multiples_of
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal, Identity, Matrix

SAMPLED_COLUMNS = 8  # in which the entries are counted, to estimate them all
MOST_PER_COLUMN = 1500  # beyond this a product has filled in, and its factors are the better form
MOST_ENTRIES = 3 * 10**7  # that are formed unasked; the factors have more still
DENSE_SHARE = 0.25  # if a larger share of the entries is not 0, dense algebra is faster
SMALL_AND_DENSE = 200  # rows, up to which either algebra takes no time


def assemble_for_lu(op: Operator) -> Operator | None:
    """``op`` with its entries at hand, unless they are unknown, unwanted or too many."""
    if not op._stored or op._prefers_iteration:
        return None
    terms = [multiple.op for multiple in multiples_of(op)]
    if any(isinstance(term, Matrix) and term._dense for term in terms):
        return Matrix(op.todense())
    if all(isinstance(term, Matrix | Diagonal | Identity) for term in terms):
        return op  # which has no more entries than its terms
    size = op.shape[1]
    per_column = _entries_per_column(op)
    if per_column > MOST_PER_COLUMN or per_column * size > MOST_ENTRIES:
        return None
    is_dense = size > SMALL_AND_DENSE and per_column > DENSE_SHARE * size
    return Matrix(op @ np.eye(size)) if is_dense else op


def _entries_per_column(op: Operator) -> float:
    size = op.shape[1]
    sample = np.random.default_rng(0).choice(size, min(size, SAMPLED_COLUMNS), replace=False)
    entries = 0
    for column in sample:
        unit = np.zeros(size)
        unit[column] = 1
        entries += int(np.count_nonzero(op @ unit))
    return entries / max(len(sample), 1)
