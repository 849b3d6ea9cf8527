"""The matrix of a bilinear form as an operator, and its assembled blocks."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from stops.core.arrays import Array, Sparse, times
from stops.operators.base import Eigenbasis, Multiple, Operator, Workload
from stops.operators.matrix import Matrix
from stops.operators.sum import Sum
from stops.operators.traits import entries_of, known_eigenbasis, links_of, workload_of
from stops.splines.assembly import assemble
from stops.splines.fast_diagonalisation import preconditioner_for
from stops.splines.integrands import Integrand
from stops.splines.layout import Layout
from stops.splines.matrix_free import MatrixFree
from stops.splines.model import Model, Modelled, averaged

MATRIX_FREE = 3000  # functions of a 3D space, from which on iterating beats factorising


class Form(Modelled, Operator):
    """The matrix of a sum of integrands, on all functions of a layout.

    It is assembled once, when first needed. In a large 3D space only ``tosparse`` needs that,
    unless the form lives on sides alone.
    """

    def __init__(self, layout: Layout, integrands: Sequence[Integrand]) -> None:
        self.layout = layout
        self.integrands = tuple(integrands)
        is_large = layout.dim == 3 and layout.size >= MATRIX_FREE
        fills_a_patch = any(integrand.region.side is None for integrand in integrands)
        self._is_matrix_free = is_large and fills_a_patch
        super().__init__((layout.size, layout.size))

    @cached_property
    def model(self) -> Model:
        """The averaged form on all functions."""
        return averaged(self.layout, self.integrands, np.arange(self.layout.size))

    @cached_property
    def _assembled(self) -> Sparse:
        return assemble(self.integrands, self.layout, self.layout)

    @cached_property
    def _matrix_free(self) -> Operator:
        everything = np.arange(self.layout.size)
        return MatrixFree(self.layout, self.integrands, everything, everything)

    def _apply(self, X: Array) -> Array:
        return self._matrix_free @ X if self._is_matrix_free else times(self._assembled, X)

    def _adjoint(self) -> Operator:
        return self if self._symmetric else self._transposed

    @cached_property
    def _transposed(self) -> Operator:
        return Form(self.layout, [integrand.transposed() for integrand in self.integrands])

    def _sparse(self) -> Sparse:
        return entries_of(self._matrix_free) if self._is_matrix_free else self._assembled

    def _links(self) -> Sparse:
        return links_of(self._matrix_free) if self._is_matrix_free else super()._links()

    def _diagonal(self) -> Array:
        if self._prefers_iteration:
            return self._matrix_free.diagonal()
        return np.asarray(self._assembled.diagonal())

    def _merged(self, others: Sequence[Operator]) -> Operator:
        integrands = list(self.integrands)
        foreign = []
        for other in others:
            if isinstance(other, Form) and other.layout.equals(self.layout):
                integrands += other.integrands
            else:
                foreign.append(other)
        form = self if len(foreign) == len(others) else Form(self.layout, integrands)
        return Sum([form, *foreign]) if foreign else form

    def _restricted(self, rows: Array, columns: Array) -> Operator:
        if self._is_matrix_free:
            return MatrixFree(self.layout, self.integrands, rows, columns)
        entries = self._assembled[rows][:, columns]
        if not np.array_equal(rows, columns):
            return Matrix(entries)
        return Assembled(entries, averaged(self.layout, self.integrands, rows), self._symmetric)

    def _preconditioner(self, multiples: Sequence[Multiple]) -> Operator | None:
        return preconditioner_for(multiples)

    def _eigenbasis(self, M: Operator) -> Eigenbasis | None:
        return known_eigenbasis(M, self._matrix_free) if self._is_matrix_free else None

    def _label(self) -> str:
        return "Spline matrix, matrix-free" if self._is_matrix_free else "Spline matrix"

    @property
    def _prefers_iteration(self) -> bool:
        return self._is_matrix_free

    @property
    def _workload(self) -> Workload | None:
        return workload_of(self._matrix_free) if self._is_matrix_free else None

    @property
    def _stored(self) -> bool:
        return True

    @cached_property
    def _symmetric(self) -> bool:
        return all(integrand.symmetric for integrand in self.integrands)


class Assembled(Modelled, Matrix):
    """A block on the diagonal of a form's matrix, which knows its model."""

    def __init__(self, entries: Sparse, model: Model, symmetric: bool) -> None:
        self._model = model
        self._is_symmetric = symmetric
        super().__init__(entries)

    @property
    def model(self) -> Model:
        """The averaged form on the same functions."""
        return self._model

    def _adjoint(self) -> Operator:
        return self if self._symmetric else self._transposed

    @cached_property
    def _transposed(self) -> Operator:
        return Assembled(self._sparse().T, self.model, symmetric=False)

    def _preconditioner(self, multiples: Sequence[Multiple]) -> Operator | None:
        return preconditioner_for(multiples)

    @property
    def _symmetric(self) -> bool:
        return self._is_symmetric
