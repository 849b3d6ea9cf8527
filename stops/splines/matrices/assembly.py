"""Assembly by sum factorisation: one small matrix product per direction and term."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, slices
from stops.core.bspline import Basis
from stops.core.gauss import LineRule
from stops.core.resources import require_memory
from stops.splines.dofmap import SplineDofMap
from stops.splines.geometry.grids import DENSE, contract, shape_of
from stops.splines.matrices.integrands import Integrand

BYTES_PER_ENTRY = 48  # with its row and column, and the copies made in adding up and restricting
DENSE_PRODUCTS = DENSE // 2  # functions; a table of their pairs is emptier than one of themselves


class _Factor(NamedTuple):
    """One direction of an integrand."""

    test: Basis
    trial: Basis
    line: LineRule
    reaches_inside: bool  # on a side, whether a derivative across it involves more functions


class _Pairs(NamedTuple):
    """The test and trial functions of one direction that meet at some point."""

    test: Array
    trial: Array


def assemble(integrands: Sequence[Integrand], test: SplineDofMap, trial: SplineDofMap) -> Sparse:
    """The matrix of a form, with a row for each test function and a column for each trial one."""
    factors = [_factors(integrand, test, trial) for integrand in integrands]
    pairs = [[_pairs(factor) for factor in own] for own in factors]
    sizes = [math.prod(len(each.test) for each in own) for own in pairs]
    count = sum(sizes)
    require_memory(BYTES_PER_ENTRY * count, f"a sparse matrix of about {count:,} entries")
    entries = np.zeros(count)
    rows = np.empty(count, np.intc)
    columns = np.empty(count, np.intc)
    for k, span in enumerate(slices(sizes)):
        patch = integrands[k].entity.patch
        entries[span] = _entries(integrands[k], factors[k])
        rows[span] = test.dofs[patch][np.ix_(*(each.test for each in pairs[k]))].ravel()
        columns[span] = trial.dofs[patch][np.ix_(*(each.trial for each in pairs[k]))].ravel()
    return sp.csr_array((entries, (rows, columns)), (test.size, trial.size))


def _factors(integrand: Integrand, test: SplineDofMap, trial: SplineDofMap) -> list[_Factor]:
    """The directions of an integrand."""
    patch, side = integrand.entity
    factors = []
    for axis, line in enumerate(integrand.grid):
        is_across = side is not None and axis == side // 2
        reaches_inside = is_across and any(axis in pair for pair in integrand.weights)
        factors.append(
            _Factor(test.bases[patch][axis], trial.bases[patch][axis], line, reaches_inside)
        )
    return factors


def _entries(integrand: Integrand, factors: Sequence[_Factor]) -> Array:
    """The integral for each choice of a pair in every direction, flattened."""

    def term(i: int | None, j: int | None, weight: Array) -> Array:
        products = [_products(factor, axis == i, axis == j) for axis, factor in enumerate(factors)]
        return contract(products, np.broadcast_to(weight, shape_of(integrand.grid)))

    return np.ravel(sum(term(i, j, weight) for (i, j), weight in integrand.weights.items()))


@lru_cache(256)
def _pairs(factor: _Factor) -> _Pairs:
    """The pairs, sorted by their test function and then by their trial function."""

    def support(basis: Basis) -> Sparse:
        values = basis.at(factor.line.points)
        if factor.reaches_inside:
            return values + abs(basis.at(factor.line.points, derivative=True))
        return values

    meeting = sp.coo_array(support(factor.test).T @ support(factor.trial))
    order = np.lexsort((meeting.col, meeting.row))
    return _Pairs(meeting.row[order], meeting.col[order])


@lru_cache(256)
def _products(factor: _Factor, d_test: bool, d_trial: bool) -> Array | Sparse:
    """For each pair (row), the product of its two functions and the weight, at each point."""
    pairs = _pairs(factor)
    v = factor.test.at(factor.line.points, d_test).T.tocsr()[pairs.test]
    u = factor.trial.at(factor.line.points, d_trial).T.tocsr()[pairs.trial]
    products = sp.csr_array(v.multiply(u) @ sp.diags_array(factor.line.weights))
    return products.toarray() if factor.test.size <= DENSE_PRODUCTS else products
