"""Assembly by sum factorisation: one small matrix product per direction and term."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from stops.operators.arrays import Array, Sparse
from stops.operators.limits import require_memory
from stops.splines.basis import Basis
from stops.splines.grids import DENSE, Line, contract, shape_of
from stops.splines.integrands import Integrand
from stops.splines.space import SplineSpace


def assemble(integrands: Sequence[Integrand], test: SplineSpace, trial: SplineSpace) -> Sparse:
    """The matrix of a form, with a row for each test function and a column for each trial one."""
    count = test.size * (test.degree + trial.degree + 1) ** test.domain.dim
    require_memory(48 * count, f"a sparse matrix of about {count:,} entries")
    entries, rows, columns = [], [], []
    for (patch, _), grid, weights in integrands:
        factors = list(zip(test._bases[patch], trial._bases[patch], grid, strict=True))
        terms = (
            contract(
                [_products(*factor, axis == i, axis == j) for axis, factor in enumerate(factors)],
                np.broadcast_to(weight, shape_of(grid)),
            )
            for (i, j), weight in weights.items()
        )
        entries.append(np.ravel(sum(terms)))
        ours, theirs = zip(*(_pairs(*factor) for factor in factors), strict=True)
        rows.append(test._numbers[patch][np.ix_(*ours)].ravel())
        columns.append(trial._numbers[patch][np.ix_(*theirs)].ravel())
    places = np.concatenate(rows), np.concatenate(columns)
    return sp.csr_array((np.concatenate(entries), places), (test.size, trial.size))


@lru_cache(256)
def _pairs(test: Basis, trial: Basis, line: Line) -> tuple[Array, Array]:
    """The test and trial functions that meet at some point."""
    meeting = sp.coo_array(test.at(line.points).T @ trial.at(line.points))
    order = np.lexsort((meeting.col, meeting.row))
    return meeting.row[order], meeting.col[order]


@lru_cache(256)
def _products(test: Basis, trial: Basis, line: Line, d_test: bool, d_trial: bool) -> Array | Sparse:
    """For each pair (row), the product of its two functions and the weight, at each point."""
    ours, theirs = _pairs(test, trial, line)
    v, u = test.at(line.points, d_test).T.tocsr(), trial.at(line.points, d_trial).T.tocsr()
    products = sp.csr_array(v[ours].multiply(u[theirs]) @ sp.diags_array(line.weights))
    return products.toarray() if test.size <= DENSE // 2 else products
