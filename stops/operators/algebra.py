"""Sums, products, multiples, adjoints and conjugates of operators."""

import cmath
import numbers
from collections.abc import Hashable, Sequence
from functools import reduce
from itertools import pairwise
from operator import add, matmul

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, times
from stops.operators.base import Composite, Multiple, Operator, OperatorLike
from stops.operators.convert import as_operator
from stops.operators.matrix import Identity, Zero


class Scaled(Composite):
    """``scalar * A``."""

    def __init__(self, scalar: complex, op: Operator) -> None:
        if not isinstance(scalar, numbers.Number):
            raise TypeError(f"an operator is scaled by a number, got {type(scalar).__name__}")
        if isinstance(op, Scaled):
            scalar, op = scalar * op.scalar, op.op
        if not cmath.isfinite(scalar):
            raise ValueError(f"cannot scale an operator by {scalar}")
        scalar = complex(scalar)
        self.scalar: complex = scalar if scalar.imag else scalar.real
        self.op: Operator = op
        super().__init__(op.shape, [op], complex if scalar.imag else None)
        self._set_dims(op.dimsd, op.dims)

    def _apply(self, X: Array) -> Array:
        return self.scalar * (self.op @ X)

    def _adjoint(self) -> Operator:
        if self.scalar.imag and not self.op.clinear:  # then the number must come first
            return self.op.H @ Scaled(self.scalar.conjugate(), Identity(self.shape[0]))
        return Scaled(self.scalar.conjugate(), self.op.H)

    def _diagonal(self) -> Array:
        return self.scalar * self.op._diagonal()

    def _sparse(self) -> Sparse:
        return self.scalar * self.op._sparse()

    def _label(self) -> str:
        return f"Scaled by {self.scalar:.6g}"

    @property
    def _key(self) -> Hashable:
        return self.scalar, self.op._key


def scalar_times(scalar: complex, op: Operator) -> Operator:
    """``scalar * op``, which for 1 is ``op`` itself."""
    return op if scalar == 1 else Scaled(scalar, op)


def split_scalar(op: Operator) -> Multiple:
    """The number and the operator of which ``op`` is the product."""
    return Multiple(op.scalar, op.op) if isinstance(op, Scaled) else Multiple(1, op)


class Sum(Composite):
    """``A + B + ...``."""

    def __init__(self, terms: Sequence[OperatorLike]) -> None:
        given = [as_operator(term) for term in terms]
        self.terms: tuple[Operator, ...] = tuple(part for term in given for part in terms_of(term))
        shapes = list(dict.fromkeys(term.shape for term in self.terms))
        if len(shapes) > 1:
            raise ValueError(f"shape mismatch: cannot add shapes {shapes[0]} and {shapes[1]}")
        super().__init__(shapes[0], self.terms)
        dimsd = max((term.dimsd for term in given), key=len)
        dims = max((term.dims for term in given), key=len)
        self._set_dims(dimsd, dims)

    def _apply(self, X: Array) -> Array:
        total: Array = reduce(add, (term @ X for term in self.terms))
        return total

    def _adjoint(self) -> Operator:
        return Sum([term.H for term in self.terms])

    def _sparse(self) -> Sparse:
        return _sum_of_matrices([term._sparse() for term in self.terms])

    def _diagonal(self) -> Array:
        total: Array = reduce(add, (term._diagonal() for term in self.terms))
        return total

    def _links(self) -> Sparse:
        return _sum_of_matrices([term._links() for term in self.terms])

    def _restricted(self, rows: Array, columns: Array) -> Operator:
        return Sum([term._restricted(rows, columns) for term in self.terms])


def multiples_of(op: Operator) -> list[Multiple]:
    """The operator as a flat sum of multiples, however its sums and multiples are nested."""
    scalar, plain = split_scalar(op)
    if not isinstance(plain, Sum):
        return [Multiple(scalar, plain)]
    inner = [multiple for term in plain.terms for multiple in multiples_of(term)]
    nonzero = [multiple for multiple in inner if not isinstance(multiple.op, Zero)] or inner
    return [Multiple(scalar * multiple.scalar, multiple.op) for multiple in nonzero]


def sum_of(*multiples: Multiple) -> Operator:
    """The reverse of ``multiples_of``."""
    terms = [scalar_times(*multiple) for multiple in multiples]
    return terms[0] if len(terms) == 1 else Sum(terms)


def terms_of(op: Operator) -> tuple[Operator, ...]:
    """The terms of a sum; any other operator is its own only term."""
    return op.terms if isinstance(op, Sum) else (op,)


def merge_terms(terms: Sequence[Operator]) -> Operator:
    """The sum of these operators, as a single one of their kind where they can form that."""
    first, *others = terms
    return first._merged(others) if others else first


def _sum_of_matrices(matrices: Sequence[Sparse]) -> Sparse:
    """The sum, taken in halves so that many small terms are not each merged with the whole."""
    if len(matrices) == 1:
        return matrices[0]
    half = len(matrices) // 2
    A = _sum_of_matrices(matrices[:half])
    B = _sum_of_matrices(matrices[half:])
    if _have_one_pattern(A, B):  # as mass and stiffness mostly do, which then needs no merging
        return sp.csr_array((A.data + B.data, A.indices.copy(), A.indptr.copy()), A.shape)
    return A + B


def _have_one_pattern(A: Sparse, B: Sparse) -> bool:
    if not A.format == B.format == "csr":
        return False
    return np.array_equal(A.indptr, B.indptr) and np.array_equal(A.indices, B.indices)


class Product(Composite):
    """``A @ B @ ...``."""

    def __init__(self, factors: Sequence[OperatorLike]) -> None:
        given = [as_operator(factor) for factor in factors]
        self.factors: tuple[Operator, ...] = tuple(
            part
            for factor in given
            for part in (factor.factors if isinstance(factor, Product) else [factor])
        )
        for A, B in pairwise(self.factors):
            if A.shape[1] != B.shape[0]:
                raise ValueError(f"shape mismatch: cannot multiply shapes {A.shape} and {B.shape}")
        super().__init__((self.factors[0].shape[0], self.factors[-1].shape[1]), self.factors)
        self._set_dims(given[0].dimsd, given[-1].dims)

    def _apply(self, X: Array) -> Array:
        for factor in reversed(self.factors):
            X = factor @ X
        return X

    def _adjoint(self) -> Operator:
        return Product([factor.H for factor in reversed(self.factors)])

    def _sparse(self) -> Sparse:
        if not self._stored:
            return super()._sparse()
        return reduce(matmul, (factor._sparse() for factor in self.factors))


class Adjoint(Composite):
    """``Aᴴ``."""

    def __init__(self, op: Operator) -> None:
        self.op = op
        super().__init__((op.shape[1], op.shape[0]), [op])
        self._set_dims(op.dims, op.dimsd)

    def _apply(self, X: Array) -> Array:
        return self.op._apply_adjoint(X)

    def _adjoint(self) -> Operator:
        return self.op

    def _sparse(self) -> Sparse:
        return self.op._sparse().conj().T if self._stored else super()._sparse()

    def _diagonal(self) -> Array:
        return self.op._diagonal().conj()

    def _total(self, values: Array) -> Array:
        return self.op._total(values)


class Conjugate(Composite):
    """``conj(A)``, which maps ``x`` to ``conj(A conj(x))``."""

    def __init__(self, op: Operator) -> None:
        self.op = op
        super().__init__(op.shape, [op])
        self._set_dims(op.dimsd, op.dims)

    def _apply(self, X: Array) -> Array:
        return (self.op @ X.conj()).conj()

    def _adjoint(self) -> Operator:
        return self.op.H.conj()

    def conj(self) -> Operator:
        return self.op

    def _sparse(self) -> Sparse:
        return self.op._sparse().conj()

    def _diagonal(self) -> Array:
        return self.op._diagonal().conj()


class Congruent(Operator):
    """``Jᵀ A J`` for a real sparse ``J``. Preconditioners that know ``A`` can look inside."""

    def __init__(self, J: Sparse, A: Operator) -> None:
        self.J = J
        self.A = A
        super().__init__((J.shape[1], J.shape[1]), [A])

    def _apply(self, X: Array) -> Array:
        return times(self.J.T, self.A @ times(self.J, X))

    def _adjoint(self) -> Operator:
        return Congruent(self.J, self.A.H)

    def _sparse(self) -> Sparse:
        return (self.J.T @ self.A._sparse() @ self.J).tocsr()

    def _restricted(self, rows: Array, columns: Array) -> Operator:
        if np.array_equal(rows, columns):
            return Congruent(self.J[:, rows], self.A)
        return super()._restricted(rows, columns)

    @property
    def _stored(self) -> bool:
        return self.A._stored
