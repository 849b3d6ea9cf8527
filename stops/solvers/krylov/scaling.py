"""Row scales from products alone, so that no equation hides in a residual behind larger ones."""

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.traits import has_adjoint, summed_over_ranks
from stops.solvers.krylov.iteration import NEGLIGIBLE, norms

PROBES = 4  # random vectors, whose products give the norm of each row within a small factor
SWEEPS = 2  # of Sinkhorn's iteration, which takes the units of the unknowns out of those norms
EVEN = 100  # the spread of the rows' sizes up to which the plain residual shows all of them


def term_sizes(A: Operator, sizes: Array) -> Array:
    """About ``|A| sizes``: how large the terms of each row are for unknowns of these sizes."""
    random = np.random.default_rng(0)
    shape = len(sizes), PROBES
    factors = random.uniform(0.5, 1.5, shape) * random.choice([-1, 1], shape)
    return np.asarray(abs(A @ (sizes[:, None] * factors)).mean(axis=1))


def row_scales(A: Operator) -> Array | None:
    """Factors that equilibrate the rows, or None if these are of about one size already."""
    rows = _reciprocal(term_sizes(A, np.ones(A.shape[1])))
    vectors = np.column_stack([np.ones_like(rows), rows, 1 / rows])
    size_of_ones, size, size_of_reciprocal = norms(A, vectors)
    if size * size_of_reciprocal <= EVEN * size_of_ones**2:
        return None
    for _ in range(SWEEPS if has_adjoint(A) else 0):
        columns = _reciprocal(term_sizes(A.H, rows))
        rows = _reciprocal(term_sizes(A, columns))
    return rows


def _reciprocal(sizes: Array) -> Array:
    """An empty row counts as the largest."""
    return np.asarray(1 / np.where(sizes > NEGLIGIBLE, sizes, sizes.max(initial=0) or 1))


class RowScaled(Operator):
    """``diag(scales) A``, on the processes that share ``A``."""

    def __init__(self, scales: Array, A: Operator) -> None:
        self.scales = scales[:, None]
        self.op = A
        super().__init__(A.shape, [A])

    def _apply(self, X: Array) -> Array:
        return np.asarray(self.scales * (self.op @ X))

    def _apply_adjoint(self, X: Array) -> Array:
        return self.op.H @ (self.scales * X)

    def _total(self, values: Array) -> Array:
        return summed_over_ranks(self.op, values)
