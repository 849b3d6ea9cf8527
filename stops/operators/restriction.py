"""Some rows and columns of an operator."""

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.matrix import Matrix


def restricted(op: Operator, rows: Array | None = None, columns: Array | None = None) -> Operator:
    """The block with these rows and columns, in their order; None stands for all."""
    rows = np.arange(op.shape[0]) if rows is None else rows
    columns = np.arange(op.shape[1]) if columns is None else columns
    return op._restricted(rows, columns)


def selection(entries: Array, size: int) -> Operator:
    """The operator that picks these entries from a vector of this size."""
    count = len(entries)
    return Matrix(sp.csr_array((np.ones(count), entries, np.arange(count + 1)), (count, size)))
