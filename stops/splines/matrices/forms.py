"""The matrix of a bilinear form as an operator, and its assembled blocks."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from stops.core.arrays import Array, Sparse, times
from stops.operators.algebra import Sum, merge_terms
from stops.operators.base import Multiple, Operator
from stops.operators.matrix import Matrix
from stops.spaces.space_matrix import SpaceMatrix
from stops.splines.dofmap import SplineDofMap
from stops.splines.matrices.assembly import assemble
from stops.splines.matrices.averaged_form import AveragedForm, HasAveragedForm, average_form
from stops.splines.matrices.fast_diagonalisation import preconditioner_for
from stops.splines.matrices.integrands import Integrand
from stops.splines.matrices.matrix_free import MatrixFree

MATRIX_FREE = 3000  # DOFs of a 3D space, from which on iterating beats factorising


def form_matrix(dofmap: SplineDofMap, integrands: Sequence[Integrand]) -> Operator:
    """The matrix of a sum of integrands: matrix-free in a large 3D space, unless on sides alone."""
    is_large = dofmap.dim == 3 and dofmap.size >= MATRIX_FREE
    fills_a_patch = any(integrand.entity.side is None for integrand in integrands)
    kind = LargeForm if is_large and fills_a_patch else Form
    return kind(dofmap, integrands)


class Form(HasAveragedForm, Operator):
    """The matrix of a sum of integrands, on all DOFs of a space.

    It is assembled once, when first needed.
    """

    def __init__(self, dofmap: SplineDofMap, integrands: Sequence[Integrand]) -> None:
        self.dofmap = dofmap
        self.integrands = tuple(integrands)
        super().__init__((dofmap.size, dofmap.size))

    @cached_property
    def averaged_form(self) -> AveragedForm:
        """The averaged form on all DOFs."""
        return average_form(self.dofmap, self.integrands, self.dofmap.all_dofs)

    @cached_property
    def _assembled(self) -> Sparse:
        return assemble(self.integrands, self.dofmap, self.dofmap)

    def _apply(self, X: Array) -> Array:
        return times(self._assembled, X)

    def _adjoint(self) -> Operator:
        return self if self._symmetric else self._transposed

    @cached_property
    def _transposed(self) -> Operator:
        return form_matrix(self.dofmap, [integrand.transposed() for integrand in self.integrands])

    def _sparse(self) -> Sparse:
        return self._assembled

    def _merged(self, others: Sequence[Operator]) -> Operator:
        return _merge_forms(self, others)

    def _restricted(self, rows: Array, columns: Array) -> Operator:
        entries = self._assembled[rows][:, columns]
        if not np.array_equal(rows, columns):
            return Matrix(entries)
        return AssembledBlock(
            entries, average_form(self.dofmap, self.integrands, rows), self._symmetric
        )

    def _preconditioner(self, multiples: Sequence[Multiple]) -> Operator | None:
        return preconditioner_for(multiples)

    def _label(self) -> str:
        return "Spline matrix"

    @property
    def _stored(self) -> bool:
        return True

    @cached_property
    def _symmetric(self) -> bool:
        return all(integrand.symmetric for integrand in self.integrands)


class LargeForm(MatrixFree):
    """The matrix of a sum of integrands, on all DOFs of a space in which it is not assembled."""

    def __init__(self, dofmap: SplineDofMap, integrands: Sequence[Integrand]) -> None:
        super().__init__(dofmap, tuple(integrands), dofmap.all_dofs, dofmap.all_dofs)

    @cached_property
    def _transposed(self) -> Operator:
        return LargeForm(self.dofmap, [integrand.transposed() for integrand in self.integrands])

    def _merged(self, others: Sequence[Operator]) -> Operator:
        return _merge_forms(self, others)


def _merge_forms(first: Form | LargeForm, others: Sequence[Operator]) -> Operator:
    """The sum, in which the forms on the space of the first have become one."""
    integrands = list(first.integrands)
    foreign = []
    for other in others:
        if isinstance(other, Form | LargeForm) and other.dofmap.equals(first.dofmap):
            integrands += other.integrands
        else:
            foreign.append(other)
    form = first if len(foreign) == len(others) else form_matrix(first.dofmap, integrands)
    for place, other in enumerate(foreign):
        if isinstance(other, SpaceMatrix):  # a tie or a layer, which only multigrid can follow
            return merge_terms([foreign.pop(place), form, *foreign])
    return Sum([form, *foreign]) if foreign else form


class AssembledBlock(HasAveragedForm, Matrix):
    """A block on the diagonal of a form's matrix, which knows its averaged form."""

    def __init__(self, entries: Sparse, averaged_form: AveragedForm, symmetric: bool) -> None:
        self._averaged_form = averaged_form
        self._is_symmetric = symmetric
        super().__init__(entries)

    @property
    def averaged_form(self) -> AveragedForm:
        """The averaged form on the same DOFs."""
        return self._averaged_form

    def _adjoint(self) -> Operator:
        return self if self._symmetric else self._transposed

    @cached_property
    def _transposed(self) -> Operator:
        return AssembledBlock(self._sparse().T, self.averaged_form, symmetric=False)

    def _preconditioner(self, multiples: Sequence[Multiple]) -> Operator | None:
        return preconditioner_for(multiples)

    @property
    def _symmetric(self) -> bool:
        return self._is_symmetric
