"""The values and gradients of a space's functions on tensor grids, by sum factorisation.

Inside, the ``k`` columns come first: a patch's coefficients have the shape ``(k, n_1, ..., n_d)``.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, apply_real_map, rows_to_sparse, slices
from stops.operators.base import Operator
from stops.splines.dofmap import SplineDofMap, gather
from stops.splines.geometry.grids import Grid, contract, shape_of, size_of, tables
from stops.splines.geometry.metric import Metric
from stops.splines.geometry.topology import Entity


class GridBlock(NamedTuple):
    """The grid of one entity, and the place of its points among those of all."""

    entity: Entity
    grid: Grid
    span: slice


class Grids:
    """Grids on some patches or sides of a space, whose points follow each other."""

    def __init__(
        self, dofmap: SplineDofMap, entities: Sequence[Entity], grids: Sequence[Grid]
    ) -> None:
        spans = slices(map(size_of, grids))
        self.dofmap = dofmap
        self.blocks = list(map(GridBlock, entities, grids, spans))
        self.size: int = spans[-1].stop if spans else 0

    def metric(self, block: GridBlock) -> Metric:
        """The geometry on one grid."""
        patch, side = block.entity
        return Metric(self.dofmap.domain.patches[patch], block.grid, side)

    def coefficients(self, block: GridBlock, X: Array) -> Array:
        """The coefficients of a block's patch, from columns for the whole space."""
        return np.asarray(X.T[:, self.dofmap.dofs[block.entity.patch]])

    def evaluate(self, block: GridBlock, U: Array, derivative: int | None = None) -> Array:
        """From a patch's coefficients to values on its grid, or to a derivative in a parameter."""
        return contract(self._tables(block, derivative), U)

    def evaluate_transpose(
        self, block: GridBlock, values: Array, derivative: int | None = None
    ) -> Array:
        """The transpose of ``evaluate``."""
        return contract([table.T for table in self._tables(block, derivative)], values)

    def scatter(self, local: Iterable[Array]) -> Array:
        """The transpose of ``coefficients``, summed over the blocks."""
        rows = np.hstack([U.reshape(len(U), -1) for U in local])
        return np.asarray(self._scatter @ rows.T)

    def row_dofs(self) -> Array:
        """For each point (row) of all grids, the DOFs whose functions are not 0 there."""
        return np.concatenate([self._row_dofs(block) for block in self.blocks])

    def _row_dofs(self, block: GridBlock) -> Array:
        patch = block.entity.patch
        indices = [
            basis.local(line.points).indices
            for basis, line in zip(self.dofmap.bases[patch], block.grid, strict=True)
        ]
        dofs = self.dofmap.dofs[patch][*_open_mesh(indices)]
        return np.reshape(dofs, (size_of(block.grid), -1))

    def row_values(self, block: GridBlock, derivative: int | None = None) -> Array:
        """For each point (row), the values of the functions there, or one of their derivatives."""
        factors = [
            basis.local(block.grid[axis].points, axis == derivative).values
            for axis, basis in enumerate(self.dofmap.bases[block.entity.patch])
        ]
        return reduce(np.multiply, _open_mesh(factors)).reshape(size_of(block.grid), -1)

    def _tables(self, block: GridBlock, derivative: int | None) -> list[Array]:
        return tables(self.dofmap.bases[block.entity.patch], block.grid, derivative)

    @cached_property
    def _scatter(self) -> Sparse:
        dofs = [self.dofmap.dofs[block.entity.patch] for block in self.blocks]
        return gather(dofs, self.dofmap.size).T


class _RealMap:
    """An operator with real entries, which takes the two parts of complex columns in turn."""

    def _evaluate(self, X: Array) -> Array:
        """The product with real columns."""
        raise NotImplementedError

    def _evaluate_transpose(self, X: Array) -> Array:
        """The transpose of ``_evaluate``."""
        raise NotImplementedError

    def _apply(self, X: Array) -> Array:
        return apply_real_map(self._evaluate, X)

    def _apply_adjoint(self, X: Array) -> Array:
        return apply_real_map(self._evaluate_transpose, X)

    @property
    def _stored(self) -> bool:
        return True


class GridValues(_RealMap, Operator):
    """From coefficients to the values at the ``n`` points."""

    def __init__(self, grids: Grids) -> None:
        self.grids = grids
        super().__init__((grids.size, grids.dofmap.size))

    def _evaluate(self, X: Array) -> Array:
        grids = self.grids
        count = X.shape[1]
        values = np.empty((count, grids.size))
        for block in grids.blocks:
            U = grids.coefficients(block, X)
            values[:, block.span] = grids.evaluate(block, U).reshape(count, -1)
        return values.T

    def _evaluate_transpose(self, X: Array) -> Array:
        grids = self.grids
        return grids.scatter(
            grids.evaluate_transpose(block, X.T[:, block.span].reshape(-1, *shape_of(block.grid)))
            for block in grids.blocks
        )

    def _sparse(self) -> Sparse:
        grids = self.grids
        columns = grids.row_dofs()
        values = np.concatenate([grids.row_values(block) for block in grids.blocks])
        return _canonical(columns, values, grids.dofmap.size)

    def _label(self) -> str:
        return "Spline values"


class GridGradients(_RealMap, Operator):
    """From coefficients to the gradients, of shape ``(d, n)`` and flattened.

    They are ``∂u/∂x_i = Σ_j ∂ξ_j/∂x_i ∂u/∂ξ_j``.
    """

    def __init__(self, grids: Grids) -> None:
        self.grids = grids
        super().__init__((grids.dofmap.dim * grids.size, grids.dofmap.size))

    @cached_property
    def _inverse_jacobians(self) -> list[Array]:
        return [self.grids.metric(block).inverse_jacobian for block in self.grids.blocks]

    def _evaluate(self, X: Array) -> Array:
        grids = self.grids
        dim = grids.dofmap.dim
        count = X.shape[1]
        gradients = np.zeros((count, dim, grids.size))
        for block, inverse in zip(grids.blocks, self._inverse_jacobians, strict=True):
            U = grids.coefficients(block, X)
            for j in range(dim):
                term = inverse[j] * grids.evaluate(block, U, j)[:, None]
                gradients[:, :, block.span] += term.reshape(count, dim, -1)
        return gradients.reshape(count, -1).T

    def _evaluate_transpose(self, X: Array) -> Array:
        grids = self.grids
        dim = grids.dofmap.dim
        vectors = X.T.reshape(-1, dim, grids.size)
        local = []
        for block, inverse in zip(grids.blocks, self._inverse_jacobians, strict=True):
            on_grid = vectors[:, :, block.span].reshape(-1, dim, *shape_of(block.grid))
            terms = [
                grids.evaluate_transpose(block, (inverse[j] * on_grid).sum(axis=1), j)
                for j in range(dim)
            ]
            local.append(reduce(np.add, terms))
        return grids.scatter(local)

    def _sparse(self) -> Sparse:
        grids = self.grids
        dim = grids.dofmap.dim
        columns = grids.row_dofs()
        values = np.zeros((dim, *columns.shape))
        for block, inverse in zip(grids.blocks, self._inverse_jacobians, strict=True):
            for j in range(dim):
                values[:, block.span] += inverse[j].reshape(dim, -1, 1) * grids.row_values(block, j)
        return sp.vstack([_canonical(columns, rows, grids.dofmap.size) for rows in values], "csr")

    def _label(self) -> str:
        return "Spline gradients"


def _open_mesh(arrays: Sequence[Array]) -> list[Array]:
    """Arrays ``(n_i, k)`` that broadcast to ``(n_1, ..., n_d, k, ..., k)``."""
    dim = len(arrays)
    return [
        np.expand_dims(array, tuple(axis for axis in range(2 * dim) if axis % dim != direction))
        for direction, array in enumerate(arrays)
    ]


def _canonical(columns: Array, values: Array, width: int) -> Sparse:
    """The matrix with these rows, in which a function that is glued to itself occurs once."""
    matrix = rows_to_sparse(columns, values, width)
    matrix.sum_duplicates()
    return matrix
