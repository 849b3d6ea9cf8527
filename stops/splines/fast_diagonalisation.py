"""Multipatch fast diagonalisation: the inverse of ``K + s M`` with patchwise averaged weights.

In a basis of one-dimensional eigenfunctions that operator is diagonal inside the patches, and
what couples them is a small, well-conditioned system on the interfaces.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from stops.operators.arrays import Array, Sparse, by_parts
from stops.operators.base import Operator
from stops.operators.block_diagonal import slices
from stops.operators.diagonal import Diagonal
from stops.operators.inverse import rule
from stops.operators.matrix import Matrix
from stops.solvers.cg import lenient_cg
from stops.solvers.iterative_inverse import CheckedInverse
from stops.solvers.lu import LU
from stops.solvers.shifted import default_preconditioner
from stops.splines.basis import Basis
from stops.splines.forms import Assembled, MatrixFree, Model, gram
from stops.splines.grids import contract, gauss
from stops.splines.numbering import gather
from stops.splines.space import SplineSpace
from stops.splines.topology import face

LONGEST = 2000  # functions in one direction, whose eigenproblem is dense


class Modes(NamedTuple):
    """A change of basis ``T`` in one direction, with ``Tᵀ M T`` and ``Tᵀ K T``."""

    T: Array
    M: Sparse
    K: Sparse


@default_preconditioner.register(Assembled)
@default_preconditioner.register(MatrixFree)
def _preconditioner(K: Any, M: Any, s: complex) -> Operator | None:
    mass, stiffness = getattr(M, "model", None), K.model
    if not (mass and stiffness and mass.space == stiffness.space):
        return None
    if max(basis.size for bases in mass.space._bases for basis in bases) > LONGEST:
        return LU(K + s * M)  # a space this long is thin, and then LU is cheap
    return fast_diagonalisation([(1, stiffness), (s, mass)])


@rule.register
def _inverse(op: MatrixFree, *, rtol: float = 1e-8, **options: Any) -> Operator:
    return CheckedInverse(op, fast_diagonalisation([(1, op.model)]) if op.model else None, rtol)


def fast_diagonalisation(terms: Sequence[tuple[complex, Model]]) -> Operator:
    """The inverse of a linear combination of models."""
    space, free = terms[0][1].space, terms[0][1].free
    modes, collapsed = _modes_of(space), np.intersect1d(space._on(space.domain._collapsed), free)
    regular = np.setdiff1d(free, collapsed)
    P = _assembled(terms, modes)[regular][:, regular]
    sides = [(i, side) for i in range(len(modes)) for side in range(2 * space.domain.dim)]
    T = _Transform(space, [[line.T for line in lines] for lines in modes], free, regular)
    rtol = 1e-11 if all(model.exact for _, model in terms) else 1e-5  # no better than the model
    result = T @ _Condensed(P, np.isin(regular, space._on(sides)), rtol) @ T.H
    if len(collapsed):  # these functions are no tensor products, so they get a block of their own
        pick = Matrix(gather([np.searchsorted(free, collapsed)], len(free)))
        block = _assembled(terms, [list(map(_plain, bases)) for bases in space._bases], collapsed)
        result += pick.H @ LU(Matrix(block)) @ pick
    return result


def _plain(basis: Basis) -> Modes:
    line = gauss(basis.degree + 1, basis)
    M, K = (sp.csr_array(gram(basis, line, slope, slope)) for slope in (False, True))
    return Modes(np.eye(basis.size), M, K)


@lru_cache(64)
def _modes(basis: Basis, twisted: bool) -> Modes:
    """Inner functions become eigenfunctions, and the two end functions M-orthogonal to them."""
    T, M, K = _plain(basis)
    M, K, inner, ends = M.toarray(), K.toarray(), slice(1, -1), [0, -1]
    if basis.size > 2:
        V = la.eigh(K[inner, inner], M[inner, inner])[1]
        T[inner, inner] = _mirrored(K[inner, inner], M[inner, inner]) if twisted else V
        T[inner, ends] = -V @ V.T @ M[inner, ends]
    M, K = T.T @ M @ T, T.T @ K @ T
    K[inner, inner] = np.diag(np.diag(K)[inner])
    M[inner, :], M[:, inner] = 0, 0
    M[inner, inner] = np.eye(basis.size - 2)
    if twisted:  # K is not quite diagonal here, so its rim must make up for what was dropped
        K[inner, inner] *= 1 + abs(
            _dropped(T[inner, inner], _plain(basis).K.toarray()[inner, inner])
        )
    return Modes(T, sp.csr_array(M), sp.csr_array(K))


def _mirrored(K: Array, M: Array) -> Array:
    """Sums and differences of even and odd eigenfunctions, which reversal only permutes."""
    n, half = len(K), len(K) // 2
    identity = np.eye(n)
    even, odd = (identity + identity[::-1])[:, : n - half], (identity - identity[::-1])[:, :half]
    even, odd = (S @ la.eigh(S.T @ K @ S, S.T @ M @ S)[1] if S.size else S for S in (even, odd))
    pairs = (even[:, :half] + odd) / np.sqrt(2)
    return np.hstack([pairs, even[:, half:], pairs[::-1, ::-1]])


def _dropped(V: Array, K: Array) -> Array:
    """For each mirrored function, its coupling to its mirror image, relative to its energy."""
    full = V.T @ K @ V
    return np.asarray(abs(full).sum(axis=1) / np.diag(full) - 1)


def _modes_of(space: SplineSpace) -> list[list[Modes]]:
    """For each patch and direction. A strand shares one set, so the new functions glue as usual."""
    found: dict[tuple[int, int], Modes] = {}
    for strand in space._strands:
        patch, direction = next(iter(strand.members))
        forward = _modes(space._bases[patch][direction], strand.twisted)
        both = forward, Modes(*(matrix[::-1, ::-1].copy() for matrix in forward))
        found |= {member: both[backward] for member, backward in strand.members.items()}
    d = space.domain.dim
    return [[found[patch, i] for i in range(d)] for patch in range(len(space._bases))]


def _assembled(
    terms: Sequence[tuple[complex, Model]], modes: list[list[Modes]], only: Array | None = None
) -> Sparse:
    """The sum of the models' Kronecker products; with ``only``, its block on collapsed sides."""
    space = terms[0][1].space
    entries, rows, columns = [], [], []
    for scalar, model in terms:
        for (patch, side), direction, average in model.averages:
            factors = [line.K if i == direction else line.M for i, line in enumerate(modes[patch])]
            if side is not None:
                end = np.arange(factors[side // 2].shape[0]) == 0
                factors[side // 2] = sp.diags_array((end[::-1] if side % 2 else end) * 1.0)
            parts = [(factors, space._numbers[patch])]
            if only is not None:
                faces = (
                    s for s in range(2 * len(factors)) if (patch, s) in space.domain._collapsed
                )
                parts = [_on_face(factors, space._numbers[patch], s) for s in faces]
            for matrices, numbers in parts:
                lines = [sp.coo_array(matrix) for matrix in matrices]
                values = reduce(np.multiply.outer, (line.data for line in lines))
                entries.append(scalar * average * values.ravel())
                rows.append(numbers[np.ix_(*(line.row for line in lines))].ravel())
                columns.append(numbers[np.ix_(*(line.col for line in lines))].ravel())
    places = np.concatenate(rows), np.concatenate(columns)
    P = sp.csr_array((np.concatenate(entries), places), (space.size, space.size))
    return P if only is None else P[only][:, only]


def _on_face(factors: list[Sparse], numbers: Array, side: int) -> tuple[list[Sparse], Array]:
    direction, end = side // 2, [-(side % 2)]
    corner = sp.csr_array(factors[direction])[end][:, end]
    matrices = [*factors[:direction], corner, *factors[direction + 1 :]]
    return matrices, np.expand_dims(face(numbers, side), direction)


class _Transform(Operator):
    """``T ⊗ T ⊗ T``, patch by patch. Patches agree on the values that they share."""

    def __init__(
        self, space: SplineSpace, matrices: list[list[Array]], rows: Array, columns: Array
    ) -> None:
        everything = gather(space._numbers, space.size)
        self.mean = sp.csr_array(
            (everything @ sp.diags_array(1 / everything.sum(axis=0)))[:, rows].T
        )
        self.pick, self.matrices = everything[:, columns], matrices
        super().__init__((len(rows), len(columns)))

    def _apply(self, X: Array) -> Array:
        return by_parts(lambda real: self.mean @ self._local(self.pick @ real, False), X)

    def _apply_adjoint(self, X: Array) -> Array:
        return by_parts(lambda real: self.pick.T @ self._local(self.mean.T @ real, True), X)

    def _local(self, X: Array, transpose: bool) -> Array:
        shapes = [tuple(len(T) for T in matrices) for matrices in self.matrices]
        ranges = slices(int(np.prod(shape)) for shape in shapes)
        for matrices, shape, rows in zip(self.matrices, shapes, ranges, strict=True):
            U = X[rows].T.reshape(-1, *shape)
            X[rows] = contract([T.T if transpose else T for T in matrices], U).reshape(len(U), -1).T
        return X


class _Condensed(Operator):
    """The inverse of a matrix that is diagonal off the interfaces, by its Schur complement."""

    def __init__(self, P: Sparse, on_interface: Array, rtol: float) -> None:
        self.rtol = rtol
        self.inside, self.rim = np.flatnonzero(~on_interface), np.flatnonzero(on_interface)
        pivots = 1 / P.diagonal()[self.inside]
        coupling, rim = P[self.inside][:, self.rim], P[self.rim][:, self.rim]
        self.D_inv, self.C, self.C_T = Diagonal(pivots), Matrix(coupling), Matrix(coupling.T)
        self.S = Matrix(rim) - self.C_T @ self.D_inv @ self.C
        self.jacobi = Diagonal(1 / (rim.diagonal() - coupling.multiply(coupling).T @ pivots))
        super().__init__(P.shape, dtype=P.dtype)

    def _adjoint(self) -> Operator:
        return self.conj()  # it is symmetric

    def _apply(self, B: Array) -> Array:
        X = np.empty(B.shape, np.result_type(self.dtype, B))
        load = B[self.rim] - self.C_T @ (self.D_inv @ B[self.inside])
        X[self.rim] = lenient_cg(self.S, load, preconditioner=self.jacobi, rtol=self.rtol).x
        X[self.inside] = self.D_inv @ (B[self.inside] - self.C @ X[self.rim])
        return X
