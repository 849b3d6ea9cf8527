"""The matrix of a symmetric form as an operator: assembled, or matrix-free where that is large."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from stops.operators.arrays import Array, Sparse, by_parts
from stops.operators.base import Operator
from stops.operators.block_diagonal import slices
from stops.operators.matrix import Matrix
from stops.operators.threads import spread
from stops.splines.assembly import assemble
from stops.splines.basis import Basis
from stops.splines.grids import Line, contract, shape_of, table, tables, weights_of
from stops.splines.integrands import Integrand
from stops.splines.numbering import gather
from stops.splines.quadrature import Region
from stops.splines.space import SplineSpace

MATRIX_FREE = 3000  # functions of a 3D space, from which on nothing is assembled
GRID_ENTRIES = 2**20  # values on a patch's grid that are worked on at once


@dataclass(frozen=True, eq=False)
class Model:
    """A form with its weights averaged over each region, on some of a space's functions."""

    space: SplineSpace
    free: Array
    averages: list[tuple[Region, int | None, float]]  # with the direction of both derivatives
    exact: bool  # whether the weights were constant anyway


class Form:
    """A symmetric form on a space, of which ``block`` gives parts as operators."""

    def __init__(self, space: SplineSpace, integrands: Sequence[Integrand]) -> None:
        self.space = space
        self.averages = [
            (
                region,
                i,
                float((weight * weights_of(grid)).sum() if weight.size > 1 else weight.item()),
            )
            for region, grid, weights in integrands
            for (i, j), weight in weights.items()
            if i == j
        ]
        self.constant = all(
            i == j and weight.size == 1
            for each in integrands
            for (i, j), weight in each.weights.items()
        )
        large = space.domain.dim == 3 and space.size >= MATRIX_FREE
        self.integrands = integrands if large else ()
        self.matrix = None if large else assemble(integrands, space, space)

    def block(self, rows: Array, columns: Array | None = None) -> Operator:
        """The rows and columns of these functions; by default the columns are the rows."""
        model = Model(self.space, rows, self.averages, self.constant) if columns is None else None
        columns = rows if columns is None else columns
        if self.matrix is None:
            return MatrixFree(self.space, self.integrands, rows, columns, model)
        entries = self.matrix[rows][:, columns]
        return Matrix(entries) if model is None else Assembled(entries, model)


class Assembled(Matrix):
    """A symmetric spline matrix that knows its model, for preconditioners."""

    _symmetric = True

    def __init__(self, entries: Sparse, model: Model) -> None:
        self.model = model
        super().__init__(entries)

    def _adjoint(self) -> Operator:
        return self


class MatrixFree(Operator):
    """A block of a symmetric form's matrix, applied by sum factorisation."""

    _prefers_iteration = True

    def __init__(
        self,
        space: SplineSpace,
        integrands: Sequence[Integrand],
        rows: Array,
        columns: Array,
        model: Model | None,
    ) -> None:
        self.space, self.integrands, self.model = space, integrands, model
        self.rows, self.columns = rows, columns
        self.ranges = slices(numbers.size for numbers in space._numbers)
        super().__init__((len(rows), len(columns)))

    @cached_property
    def _gathers(self) -> tuple[Sparse, Sparse]:
        everything = gather(self.space._numbers, self.space.size)
        return everything[:, self.rows].T.tocsr(), everything[:, self.columns]

    def _apply(self, X: Array) -> Array:
        return by_parts(self._apply_real, X)

    def _apply_real(self, X: Array) -> Array:
        scatter, pick = self._gathers
        local = np.ascontiguousarray((pick @ X).T)

        def image(integrand: Integrand) -> Array:
            patch = integrand.region[0]
            U = local[:, self.ranges[patch]].reshape(-1, *self.space._numbers[patch].shape)
            batches = min(
                len(U), 1 + len(U) * int(np.prod(shape_of(integrand.grid))) // GRID_ENTRIES
            )
            bases = self.space._bases[patch]
            return np.concatenate([_apply(integrand, bases, u) for u in np.array_split(U, batches)])

        total = np.zeros_like(local)
        for integrand, V in zip(self.integrands, spread(image, self.integrands), strict=True):
            total[:, self.ranges[integrand.region[0]]] += V.reshape(len(V), -1)
        return np.asarray(scatter @ total.T)

    def _adjoint(self) -> Operator:
        if self.model:
            return self
        return MatrixFree(self.space, self.integrands, self.columns, self.rows, None)

    def _sparse(self) -> Sparse:
        return assemble(self.integrands, self.space, self.space)[self.rows][:, self.columns]

    def _label(self) -> str:
        return "Spline matrix, matrix-free"

    @property
    def _stored(self) -> bool:
        return True

    @property
    def _symmetric(self) -> bool:
        return self.model is not None


def _apply(integrand: Integrand, bases: Sequence[Basis], U: Array) -> Array:
    """One integrand's product with coefficients of shape ``(k, n_1, ..., n_d)``."""
    _, grid, weights = integrand
    axes = list(enumerate(zip(bases, grid, strict=True)))
    terms: Any
    if all(weight.size == 1 for weight in weights.values()):  # the quadrature factors, too
        terms = (
            weight * contract([gram(*pair, axis == i, axis == j) for axis, pair in axes], U)
            for (i, j), weight in weights.items()
        )
    else:
        directions = dict.fromkeys(i for i, _ in weights)
        slopes = {j: contract(tables(bases, grid, j), U) for j in directions}
        terms = (
            contract(
                [_tested(*pair, axis == i) for axis, pair in axes],
                _added(weights[i, j] * slopes[j] for j in directions if (i, j) in weights),
            )
            for i in directions
        )
    return _added(terms)


def _added(fresh_arrays: Any) -> Array:
    total: Array = next(fresh_arrays)
    for array in fresh_arrays:
        total += array
    return total


@lru_cache(256)
def _tested(basis: Basis, line: Line, derivative: bool) -> Array | Sparse:
    """From values at the points to their integrals against each function."""
    return table(basis, line, derivative).T @ sp.diags_array(line.weights)


@lru_cache(256)
def gram(basis: Basis, line: Line, d_test: bool, d_trial: bool) -> Array | Sparse:
    """The matrix ``∫ φ_i φ_j`` of one direction, with either function differentiated."""
    return _tested(basis, line, d_test) @ table(basis, line, d_trial)
