"""Smoothers and coarse corrections, and how to combine them."""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from stops.core.arguments import positive_number, whole_number
from stops.core.arrays import Array, Sparse, apply_real_map, times, with_short_indices
from stops.core.extras import optional
from stops.operators.algebra import split_scalar
from stops.operators.base import Operator, OperatorLike, require_shape, require_square
from stops.operators.convert import as_operator, as_operators
from stops.operators.matrix import Matrix
from stops.operators.traits import are_equal, entries_of, is_symmetric
from stops.solvers.direct.superlu import make_in_owner_thread


class Successive(Operator):
    """The approximate inverse of ``A`` that does ``x += C @ (b − A @ x)`` for each ``C``, from 0.

    Its error propagator is the product of those of the corrections, ``I − C A``.

    >>> Successive([[2]], [[[0.25]], [[0.25]]]) @ [1]
    array([0.375])
    """

    def __init__(self, A: OperatorLike, corrections: Iterable[OperatorLike]) -> None:
        #: The operator whose residuals are corrected.
        self.A = as_operator(A)
        #: The corrections, as a tuple of operators.
        self.corrections = as_operators(corrections)
        require_square(self.A, "Successive")
        if not self.corrections:
            raise ValueError("Successive needs at least one correction")
        for i, C in enumerate(self.corrections):
            require_shape(C, self.A.shape, f"correction {i}")
        super().__init__(self.A.shape, (self.A, *self.corrections))

    def _apply(self, b: Array) -> Array:
        *earlier, last = self._single_corrections
        x = np.zeros(b.shape, np.result_type(self.dtype, b), order="F")
        residual = b
        for C in earlier:
            step = C @ residual
            residual = _residual_after(self.A, C, residual, step)
            x += step
        x += last @ residual
        return x

    @cached_property
    def _single_corrections(self) -> list[Operator]:
        return list(_flatten(self.A, self.corrections))

    def _adjoint(self) -> Operator:
        adjoints = {C: C.H for C in dict.fromkeys(self.corrections)}
        return Successive(self.A.H, [adjoints[C] for C in reversed(self.corrections)])


def _flatten(A: Operator, corrections: Iterable[Operator]) -> Iterator[Operator]:
    """A correction that is itself ``Successive`` for ``A`` is the same as its own corrections."""
    for C in corrections:
        if isinstance(C, Successive) and are_equal(C.A, A):
            yield from _flatten(A, C.corrections)
        else:
            yield C


def _residual_after(A: Operator, C: Operator, residual: Array, step: Array) -> Array:
    """``residual − A step``, where ``step = C residual``."""
    damping, undamped = split_scalar(C)
    if isinstance(undamped, Splitting) and are_equal(undamped.A, A):
        return undamped.residual_after(residual, damping, step)
    return residual - A @ step


def smoother(
    A: OperatorLike, approximate_inverse: OperatorLike, *, damping: float = 0.5, steps: int = 2
) -> Operator:
    """``steps`` corrections by ``damping * approximate_inverse``.

    With :func:`block_jacobi` this is the smoother ``u += ω D⁻¹ (f − L u)`` of the paper's
    section 3.1.

    >>> A = Matrix([[2, -1], [-1, 2]])
    >>> smoother(A, block_jacobi(A), damping=0.5, steps=2) @ [1, 1]
    array([0.4375, 0.4375])
    """
    correction = positive_number(damping, "damping") * as_operator(approximate_inverse)
    return Successive(A, [correction] * whole_number(steps, "steps", 1))


def coarse_correction(
    prolongation: OperatorLike,
    coarse_inverse: OperatorLike,
    *,
    restriction: OperatorLike | None = None,
) -> Operator:
    """``prolongation @ coarse_inverse @ restriction``; the restriction defaults to the adjoint.

    >>> coarse_correction([[1], [1]], [[0.5]]) @ [1, 3]
    array([2., 2.])
    """
    P = as_operator(prolongation)
    R = P.H if restriction is None else as_operator(restriction)
    return P @ as_operator(coarse_inverse) @ R


# Smoothers that know their own residuals


class Splitting(Operator):
    """The exact ``D⁻¹`` of ``A = D + N``. Since ``A D⁻¹ = I + N D⁻¹``, its residuals are cheap."""

    A: Operator

    def residual_after(self, residual: Array, damping: complex, step: Array) -> Array:
        """``residual − A step``, where ``step = damping D⁻¹ residual``."""
        raise NotImplementedError


class Triangles:
    """A real sparse matrix as its two triangles, each with the diagonal."""

    def __init__(self, A: Matrix) -> None:
        self.A = A
        entries: Sparse = entries_of(A)
        rows = np.repeat(np.arange(A.shape[0], dtype=np.intc), np.diff(entries.indptr))
        self.diagonal = entries.diagonal()
        self.lower = _select_entries(entries, entries.indices <= rows)
        self.upper = _select_entries(entries, entries.indices >= rows)


def _select_entries(A: Sparse, is_chosen: Array) -> Sparse:
    """The CSR matrix with only the chosen ones of its stored entries."""
    places = np.flatnonzero(is_chosen)
    starts = np.searchsorted(places, A.indptr)
    return with_short_indices(sp.csr_array((A.data[places], A.indices[places], starts), A.shape))


class GaussSeidel(Splitting):
    """A sweep by PyAMG: the inverse of the lower triangle, or ``backward`` of the upper one."""

    def __init__(self, triangles: Triangles, backward: bool = False) -> None:
        self.A = triangles.A
        self.triangles = triangles
        self.backward = backward
        self._triangle = triangles.upper if backward else triangles.lower
        self._other_triangle = triangles.lower if backward else triangles.upper
        self._sweep = optional("pyamg.relaxation.relaxation", "mesh").gauss_seidel
        super().__init__(self.A.shape, [self.A])

    def _apply(self, X: Array) -> Array:
        return apply_real_map(self._substitute, X)

    def _substitute(self, B: Array) -> Array:
        X = np.zeros(B.shape, order="F")
        direction = "backward" if self.backward else "forward"
        for x, b in zip(X.T, B.T, strict=True):
            self._sweep(self._triangle, x, np.array(b), sweep=direction)
        return X

    def residual_after(self, residual: Array, damping: complex, step: Array) -> Array:
        off_diagonal = times(self._other_triangle, step) - self.triangles.diagonal[:, None] * step
        return np.asarray((1 - damping) * residual - off_diagonal)

    def _adjoint(self) -> Operator:
        return self._reversed

    @cached_property
    def _reversed(self) -> Operator:
        if is_symmetric(self.A):
            return GaussSeidel(self.triangles, not self.backward)
        return GaussSeidel(Triangles(Matrix(entries_of(self.A).T)), not self.backward)


class BlockGaussSeidel(Operator):
    """A sweep over the unknowns of each label in rising order, for a real sparse matrix."""

    def __init__(self, A: Sparse, labels: Array) -> None:
        self._arguments = A, labels
        self._order = np.argsort(labels, kind="stable")
        is_lower = labels.repeat(np.diff(A.indptr)) >= labels[A.indices]
        lower = _select_entries(A, is_lower)[self._order][:, self._order]
        factorise = partial(splu, sp.csc_array(lower), "NATURAL", diag_pivot_thresh=0)
        self._box = make_in_owner_thread(self, factorise, is_brief=True)
        super().__init__(A.shape, dtype=float)

    def __reduce__(self) -> tuple[Any, ...]:
        return BlockGaussSeidel, self._arguments

    def _apply(self, X: Array) -> Array:
        return apply_real_map(partial(self._substitute, "N"), X)

    def _apply_adjoint(self, X: Array) -> Array:
        return apply_real_map(partial(self._substitute, "T"), X)

    def _substitute(self, transposition: str, B: Array) -> Array:
        X = np.empty(B.shape)
        X[self._order] = self._box[0].solve(B[self._order], transposition)
        return X
