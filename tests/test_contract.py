"""One contract for every operator of the library, against dense algebra."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

import numpy as np
import pylops
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla

import stops
from stops import (
    Block,
    BlockBidiagonal,
    BlockDiagonal,
    Identity,
    Kronecker,
    Matrix,
    Mesh,
    MeshSpace,
    Successive,
    TimeSlabs,
    block_jacobi,
    coarse_correction,
    inverse,
    shifted,
    slab_inverse,
    smoother,
    spacetime_multigrid,
    spacetime_operator,
)
from stops.operators.algebra import Congruent, merge_terms
from stops.operators.base import Composite, Operator, SolveCost
from stops.operators.block_bidiagonal import Split
from stops.operators.kronecker import TrimmingKronecker
from stops.operators.partitioned import partitioned
from stops.operators.pointwise import PointMatrices, Pointwise, Reweighted, Weights
from stops.operators.traits import parts_of
from stops.operators.wrapper import Wrapper
from stops.solvers.fallback import WithCallback, with_direct_fallback
from stops.solvers.krylov.scaling import RowScaled
from stops.solvers.multigrid.smoothers import BlockGaussSeidel, GaussSeidel, Splitting, Triangles
from stops.solvers.user_rules import SelfInverting
from stops.spacetime.methods.method import Method
from stops.spacetime.methods.superposition import Superposition
from stops.spacetime.reduction.modes import ModalInverse
from tests.meshes.cases import MESH_OPERATORS
from tests.splines.cases import SPLINE_OPERATORS
from tests.support import METHODS, distance, random, rod

inv, kron = np.linalg.inv, np.kron
A, C = random(4, 4) + 4 * np.eye(4), random(4, 4, kind=complex) + 4 * np.eye(4)
R, Z = random(3, 4), random(2, 3, kind=complex)
M, K = (matrix.toarray() for matrix in rod(5))
TIME = TimeSlabs([0, 0.1, 0.3, 0.35], [2, 3, 1], elements=[2, 1, 3])


# A case is a function that gives an operator, and the dense matrix that it should be.


def bidiagonal(diagonal, lower):
    """The dense matrix with these blocks."""
    dense = la.block_diag(*diagonal).astype(np.result_type(*diagonal, *lower))
    below = la.block_diag(*lower)
    dense[len(diagonal[0]) :, : below.shape[1]] += below
    return dense


def slab(K=K, M=M, **options):
    K_t, M_t = TimeSlabs([0, 0.1], 3, elements=2).matrices(0)
    op = Kronecker(K_t, sp.csr_array(M)) + Kronecker(M_t, sp.csr_array(K))
    return slab_inverse(op, **options), inv(kron(K_t, M) + kron(M_t, K))


def system(M=M, K=K, time=TIME):
    pairs = [time.matrices(n) for n in range(len(time))]
    sizes = [len(K_t) for K_t, _ in pairs]
    N = [np.outer(np.eye(b)[0], np.eye(a)[-1]) for a, b in pairwise(sizes)]
    dense = bidiagonal(
        [kron(K_t, M) + kron(M_t, K) for K_t, M_t in pairs], [-kron(n, M) for n in N]
    )
    return spacetime_operator(M, K, time), dense


def periodic(**options):
    L = spacetime_operator(M, K, TIME, periodic=True)
    dense = system()[1]
    dense[: len(M), -len(M) :] -= M
    return inverted(L, dense, **options) if options else (L, dense)


def congruent():
    J, A = random(6, 4), random(6, 6, seed=1)
    return Congruent(sp.csr_array(J), Matrix(A)), J.T @ A @ J


def gauss_seidel():
    A = random(5, 5) + 4 * np.eye(5)
    return GaussSeidel(Triangles(Matrix(sp.csr_array(A)))), np.linalg.inv(np.tril(A))


def block_gauss_seidel():
    A = random(5, 5) + 4 * np.eye(5)
    labels = np.array([2, 0, 2, 1, 0])
    lower = A * (labels[:, None] >= labels)
    return BlockGaussSeidel(sp.csr_array(A), labels), np.linalg.inv(lower)


def iteration_or_lu(step):
    A = Matrix(sp.csr_array(WIND))
    iterative = inverse(A, preconditioner=inv(K), rtol=1e-10)
    cost = SolveCost(25, 1e10, step, 1, type(A))
    return with_direct_fallback(iterative, cost=cost), inv(WIND)


def mesh_matrix():
    op = MeshSpace(Mesh([0, 1, 3], [[0, 1], [1, 2]]), 1).quadrature().matrix(advection=[2])
    return op, np.array([[-1.0, 1, 0], [-1, 0, 1], [0, -1, 1]])


def merged_mesh_matrix():
    op, dense = mesh_matrix()
    return merge_terms([op, op]), 2 * dense


def pointwise():
    values, gradients = random(6, 4), random(12, 4, seed=1)
    mass, diffusion = random(2, 6, seed=2)
    op = Pointwise(Matrix(values), Matrix(gradients), Weights(mass=mass, diffusion=diffusion))
    return op, (values.T * mass) @ values + (gradients.T * np.tile(diffusion, 2)) @ gradients


def reweighted():
    B, W, C, states = random(6, 4), random(3, 5, seed=1), random(6, 2, seed=2), random(3, 2, seed=3)
    blocks = [B.T * (C @ state) @ np.tile(W, (2, 1)) for state in states]
    return Reweighted(Matrix(B), Matrix(W), Matrix(C), states), np.vstack(blocks)


def point_matrices():
    entries = random(6, 4).reshape(2, 3, 4)
    return PointMatrices(entries), np.block([[np.diag(each) for each in row] for row in entries])


def coupled_blocks(is_triangular=False):
    """Two large blocks and a small one."""
    A = random(20, 20) + 12 * np.eye(20)
    A[:9, 9:18] *= not is_triangular
    return partitioned(Matrix(A), [9, 9, 2]), A


def block_inverse(is_triangular):
    A, dense = coupled_blocks(is_triangular)
    return stops.inverse(A), np.linalg.inv(dense)


def tangent(initial):
    """A law that is constant has the linear problem's operator as its Jacobian."""

    def problem(conductivity):
        space = stops.SplineSpace(stops.domains.interval(), 1)
        data = {"conductivity": conductivity, "initial": initial, "source": 1, "reaction": 1}
        return stops.HeatProblem(space, TimeSlabs([0, 1, 3], 1), **data)

    with_law = problem(stops.Varying(lambda u: 2 + 0 * u))
    return with_law.linearised(with_law.solve()), problem(2).operator.todense()


def inverted(L, dense, **options):
    return inverse(L, **options), inv(dense)


def triangular(arrange):
    """Rows that reach back by one, three and one blocks."""
    zero = np.zeros((4, 4))
    rows = [[A, None, None, None], [C, A, None, None], [None, None, C, None], [A, None, C, A]]
    dense = np.block([[zero if block is None else block for block in row] for row in rows])
    return inverse(arrange(Block(rows))), inv(arrange(dense))


def successive(A, corrections):
    """The dense matrix of these corrections, one after the other."""
    error = np.eye(len(A))
    for correction in corrections:
        error = error - correction @ A @ error
    return (np.eye(len(A)) - error) @ inv(A)


def cycle(kind):
    def dense_cycle(time):
        L = system(time=time)[1]
        if len(time) == 1:
            return L, inv(L)
        rows = np.repeat(
            np.arange(len(time)), [5 * len(time.matrices(n)[0]) for n in range(len(time))]
        )
        jacobi = 0.5 * inv(L * (rows[:, None] == rows))
        coarse, P = time.coarsen()
        L_c, inner = dense_cycle(coarse)
        inner = successive(L_c, [inner] * (1 + (kind == "W")))
        P = kron(P.todense(), np.eye(5))
        return L, successive(L, [jacobi, jacobi, P @ inner @ P.T, jacobi, jacobi])

    return spacetime_multigrid(system()[0], cycle=kind), dense_cycle(TIME)[1]


def modewise():
    K_t, M_t, d = A, A.T @ A, np.arange(1.0, 4)
    op = Kronecker(K_t, Identity(3)) + Kronecker(M_t, pylops.Diagonal(d))
    return inverse(op), inv(kron(K_t, np.eye(3)) + kron(M_t, np.diag(d)))


def modal(periodic):
    rates = np.array([0.01, 3, 1e4])
    L = spacetime_operator(np.eye(3), np.diag(rates), TIME, periodic=periodic)
    return ModalInverse(TIME, rates, periodic), inv(L.todense())


def shift(solver, s=3 + 4j):
    return solver(sp.csr_array(M), sp.csr_array(K), s), inv(K + s * M)


WIND = K + 3 * (np.eye(5, k=1) - np.eye(5, k=-1))
FOREIGN = pylops.FirstDerivative(4) + 3 * pylops.Identity(4)
LINEAR = {
    "dense": lambda: (Matrix(R), R),
    "complex": lambda: (Matrix(Z), Z),
    "integer": lambda: (Matrix([[1, 2], [3, 4]]), np.array([[1, 2], [3, 4]])),
    "sparse": lambda: (Matrix(sp.coo_matrix(R)), R),
    "complex sparse": lambda: (Matrix(sp.csc_array(Z)), Z),
    "identity": lambda: (Identity(3), np.eye(3)),
    "diagonal matrix": lambda: (stops.Diagonal(C[0]), np.diag(C[0])),
    "with a zero": lambda: (stops.Zero((3, 4)) + R, R),
    "row scaled": lambda: (RowScaled(A[0], Matrix(C)), A[0, :, None] * C),
    "power": lambda: (Matrix(C) ** -2, inv(C @ C)),
    "mixed product": lambda: (Kronecker(R, Z) @ Kronecker(C, R), kron(R @ C, Z @ R)),
    "kronecker": lambda: (Kronecker(R, Z), kron(R, Z)),
    "nested kronecker": lambda: (
        Kronecker(Kronecker(Z.T, R), sp.csr_array(R)),
        kron(kron(Z.T, R), R),
    ),
    "kronecker of identities": lambda: (Kronecker(Identity(2), Identity(2)), np.eye(4)),
    "block diagonal": lambda: (BlockDiagonal([R, Z, R, Identity(1)]), la.block_diag(R, Z, R, 1)),
    "bidiagonal": lambda: (
        BlockBidiagonal([A, R, Z], [R, 1j * R[:2]]),
        bidiagonal([A, R, Z], [R, 1j * R[:2]]),
    ),
    "complex lower": lambda: (BlockBidiagonal([A, A], [C]), bidiagonal([A, A], [C])),
    "trimming kronecker": lambda: (TrimmingKronecker([R, Z, A]), kron(kron(R, Z), A)),
    "three factors": lambda: (Kronecker(R, Z, A), kron(kron(R, Z), A)),
    "blocks": lambda: (
        Block([[A, None], [R, 1j * R[:, :2]]]),
        np.block([[A, np.zeros((4, 2))], [R, 1j * R[:, :2]]]),
    ),
    "lower triangular blocks": lambda: triangular(lambda op: op),
    "upper triangular blocks": lambda: triangular(lambda op: op.T),
    "inverse of full blocks": lambda: (
        inverse(Block([[A, R.T], [R, None]])),
        inv(np.block([[A, R.T], [R, np.zeros((3, 3))]])),
    ),
    "unproven": lambda: slab(shifted=lambda M, K, s: inv((K + s * M).todense())),
    "least squares": lambda: (Matrix(Z) / Identity(2), np.linalg.pinv(Z)),
    "sum": lambda: (Matrix(A) + C - Identity(4), A + C - np.eye(4)),
    "product": lambda: (Matrix(Z) @ Matrix(R) @ Matrix(C), Z @ R @ C),
    "multiple": lambda: (-(2j * Matrix(R)) / 4, -0.5j * R),
    "transpose": lambda: (inverse(C).T, inv(C).T),
    "foreign": lambda: (Identity(4) @ FOREIGN, FOREIGN.todense()),
    "scipy": lambda: (Identity(2) @ spla.aslinearoperator(Z), Z),
    "lu": lambda: (inverse(A), inv(A)),
    "complex lu": lambda: (inverse(C), inv(C)),
    "sparse lu": lambda: (inverse(sp.csr_array(A)), inv(A)),
    "complex sparse lu": lambda: (inverse(sp.csr_array(C)), inv(C)),
    "inverse of a sum": lambda: (inverse(Matrix(A) + 2 * Matrix(C)), inv(A + 2 * C)),
    "inverse of a kronecker": lambda: (inverse(Kronecker(A, C)), inv(kron(A, C))),
    "inverse of blocks": lambda: (inverse(BlockDiagonal([A, C, A])), inv(la.block_diag(A, C, A))),
    "substitution": lambda: inverted(
        BlockBidiagonal([A, C, A], [C, A]), bidiagonal([A, C, A], [C, A])
    ),
    "inverse of a product": lambda: (inverse(2j * Matrix(A) @ Matrix(C)), inv(2j * A @ C)),
    "inverse of an adjoint": lambda: inverted(
        BlockBidiagonal([A, C], [C]).H, bidiagonal([A, C], [C]).conj().T
    ),
    "inverse of a transpose": lambda: inverted(
        BlockBidiagonal([A, C], [C]).T, bidiagonal([A, C], [C]).T
    ),
    "inverse of a diagonal": lambda: (
        inverse(pylops.Diagonal(C[0], dtype=complex)),
        inv(np.diag(C[0])),
    ),
    "modewise": modewise,
    "modal": lambda: modal(periodic=False),
    "periodic modal": lambda: modal(periodic=True),
    **{
        name: lambda name=name: slab(decomposition=name)
        for name in ("real-schur", "complex-schur", "diagonal")
    },
    "slab with convection": lambda: slab(K=WIND),
    "complex slab": lambda: slab(K=K + 2j * WIND),
    "slab by presb": lambda: slab(shifted=shifted.Presb(1e-13)),
    "direct": lambda: shift(shifted.Direct()),
    "presb": lambda: shift(shifted.Presb(1e-13)),
    "conjugate presb": lambda: shift(shifted.Presb(1e-13), 3 - 4j),
    "system": system,
    "marching": lambda: inverted(*system()),
    "marching with convection": lambda: inverted(*system(K=WIND)),
    "periodic": periodic,
    "congruent": congruent,
    "gauss seidel": gauss_seidel,
    "block gauss seidel": block_gauss_seidel,
    "with callback": lambda: (WithCallback(Matrix(Z), int), Z),
    "mesh matrix": mesh_matrix,
    "merged mesh matrix": merged_mesh_matrix,
    "pointwise": pointwise,
    "reweighted": reweighted,
    "point matrices": point_matrices,
    "partitioned": coupled_blocks,
    "bordered": lambda: block_inverse(is_triangular=True),
    "tangent": lambda: tangent(0),
    "periodic tangent": lambda: tangent("periodic"),
    "marching on threads": lambda: inverted(*system(), workers=2),
    "successive": lambda: (Successive(A, [inv(C), A / 30]), successive(A, [inv(C), A / 30])),
    "smoother": lambda: (
        smoother(C, block_jacobi(C), steps=3),
        successive(C, [np.diag(0.5 / np.diag(C))] * 3),
    ),
    "coarse correction": lambda: (coarse_correction(Z.T, A[:2, :2]), Z.T @ A[:2, :2] @ Z.conj()),
    "V-cycle": lambda: cycle("V"),
    "W-cycle": lambda: cycle("W"),
    **SPLINE_OPERATORS,
    **MESH_OPERATORS,
}
ITERATING = {
    "gmres by blocks": lambda: block_inverse(is_triangular=False),
    "gmres": lambda: (inverse(FOREIGN), inv(FOREIGN.todense())),
    "gmres on a product": lambda: (inverse(Matrix(R) @ Matrix(R.T)), inv(R @ R.T)),
    "minres": lambda: shift(shifted.Minres(1e-9)),
    "real minres": lambda: shift(shifted.Minres(1e-9, inner=block_jacobi), 2.0),
    "iterative": lambda: shift(shifted.Iterative()),
    "presb with gmres": lambda: shift(shifted.Presb(inner=block_jacobi)),
    "unsymmetric iterative": lambda: (
        shifted.Iterative()(M, WIND, 3 + 4j),
        inv(WIND + (3 + 4j) * M),
    ),
    "preconditioned": lambda: (inverse(C, preconditioner=inv(A)), inv(C)),
    "preconditioner without adjoint": lambda: (
        inverse(C, preconditioner=spla.LinearOperator((4, 4), inv(A).dot, dtype=float)),
        inv(C),
    ),
    "thrifty": lambda: iteration_or_lu(step=0),
    "thrifty with factors": lambda: iteration_or_lu(step=1e12),
    "by cg": lambda: (inverse(K, solver=stops.cg), inv(K)),
    "rough shifted solver": lambda: inverted(
        *system(), shifted=lambda M, K, s: inverse(K + abs(s) * M)
    ),
    **{name: lambda name=name: inverted(*system(), method=name, rtol=1e-10) for name in METHODS},
    "periodic inverse": lambda: periodic(rtol=1e-10),
    "shooting": lambda: periodic(method="march", rtol=1e-10),
    "periodic projection": lambda: periodic(method="projection", rtol=1e-10),
    "inexact marching": lambda: inverted(*system(), shifted=shifted.Minres(1e-2)),
}
CASES = LINEAR | ITERATING
SLOW = {
    "tangent",
    "periodic tangent",
    "multigrid",
    "gmres",
    "inexact marching",
    "rough shifted solver",
    "periodic projection",
    "shooting",
}
ABSTRACT = {Composite, Method, SelfInverting, Split, Splitting, Wrapper}


@cache
def case(name):
    """The operator, its dense matrix, and the tolerance to which they must agree."""
    return *CASES[name](), 1e-10 if name in LINEAR else 1e-6


def marked(names):
    return [pytest.param(name, marks=pytest.mark.slow) if name in SLOW else name for name in names]


def is_singular(name):
    dense = case(name)[1]
    return dense.shape[0] == dense.shape[1] and np.linalg.cond(dense) > 1e10


@pytest.mark.parametrize("name", marked(CASES))
class TestEveryOperator:
    def test_products(self, name):
        op, dense, tolerance = case(name)
        assert isinstance(op, pylops.LinearOperator) and op.shape == dense.shape
        n = op.shape[1]
        integers = np.arange(n) - 1
        inputs = [random(n), random(n, kind=complex), integers, integers.astype(np.float32)]
        inputs += [random(n, 1), random(n, 3), random(5, n, kind=complex).T, random(2 * n)[::2]]
        for x in inputs:
            x.flags.writeable = False
            y = op @ x
            assert y.shape == (dense @ x).shape and distance(y, dense @ x) < tolerance
            assert np.iscomplexobj(y) == np.iscomplexobj(dense @ x)
            assert not np.shares_memory(x, y) and y.flags.writeable
        assert not (op @ np.zeros(n)).any() and (op @ np.zeros((n, 0))).shape == (len(dense), 0)

    def test_entries(self, name):
        op, dense, tolerance = case(name)
        assert distance(op.todense(), dense) < tolerance
        assert distance(op.tosparse().toarray(), dense) < tolerance

    def test_mixing_with_pylops(self, name):
        op, dense, tolerance = case(name)
        (m, n), x = op.shape, random(op.shape[1])
        left, right, other = random(2, m), random(n, n), random(m, n, seed=1)
        theirs = lambda array: pylops.MatrixMult(array, dtype=op.dtype)  # noqa: E731
        for mixed, expected in [
            (theirs(left) @ op, left @ dense),
            (op @ theirs(right), dense @ right),
            (theirs(other) + op, other + dense),
            (op - theirs(other), dense - other),
            (pylops.VStack([op, op]), np.vstack([dense, dense])),
        ]:
            assert distance(mixed @ x.astype(op.dtype), expected @ x) < 10 * tolerance
        assert distance(spla.aslinearoperator(op).matmat(right), dense @ right) < tolerance

    def test_copies_and_threads(self, name):
        op, dense, tolerance = case(name)
        x = random(op.shape[1], 2)
        copies = [op, op, pickle.loads(pickle.dumps(op)), copy.copy(op), copy.deepcopy(op)]
        with ThreadPoolExecutor(4) as pool:
            images = list(pool.map(lambda each: each @ x, copies * 2))
        assert max(distance(y, dense @ x) for y in images) < tolerance

    def test_manners(self, name):
        op, (m, n) = case(name)[0], case(name)[0].shape
        assert f"({m} x {n})" in str(op).splitlines()[0]
        with pytest.raises(ValueError, match="shape mismatch"):
            op @ np.ones(n + 1)
        with pytest.raises(AttributeError, match="immutable"):
            op.shape = (1, 1)


@pytest.mark.parametrize("name", marked(CASES))
def test_adjoints(name):
    op, dense, tolerance = case(name)
    y = random(op.shape[0], 2, kind=complex)
    assert distance(op.H @ y, dense.conj().T @ y) < tolerance
    assert distance(op.T @ y, dense.T @ y) < tolerance
    assert distance(y.T @ op, y.T @ dense) < tolerance
    assert distance(op.rmatmat(y), dense.conj().T @ y) < tolerance
    assert distance(op.H.H.todense(), dense) < tolerance
    assert distance(op.conj().todense(), dense.conj()) < tolerance
    assert pylops.utils.dottest(op, complexflag=3, rtol=10 * tolerance)


@pytest.mark.parametrize("name", marked(CASES))
def test_the_diagonal(name):
    op, dense, tolerance = case(name)
    assert op.diagonal() == pytest.approx(np.diagonal(dense), abs=tolerance * abs(dense).max())


@pytest.mark.parametrize("name", marked(CASES))
def test_pylops_conventions(name):
    op, dense, _ = case(name)
    x = random(op.shape[1]).astype(np.float32)
    y = op.matvec(x)
    assert y.dtype == (np.complex64 if np.iscomplexobj(dense) else np.float32)
    assert distance(y, dense @ x) < 1e-5 and op.rmatvec(y).dtype == y.dtype
    op.reset_count()
    op @ x, op @ np.stack([x, x], axis=1)
    assert op.matvec_count >= 1 and op.matmat_count >= 1 and op.clinear


@pytest.mark.parametrize("name", marked(name for name in CASES if not is_singular(name)))
def test_division(name):
    """Square or not, it is the pseudo-inverse of dense algebra."""
    op, dense, tolerance = case(name)
    y = random(op.shape[0], kind=complex)
    expected = np.linalg.lstsq(dense, y, rcond=None)[0]
    assert distance(op / y, expected) < max(1e-6, tolerance * np.linalg.cond(dense))


def test_no_kind_of_operator_escapes_the_contract():
    def kinds(op):
        return {type(op)}.union(*map(kinds, set(parts_of(op))))

    def subclasses(kind):
        return set(kind.__subclasses__()).union(*map(subclasses, kind.__subclasses__()))

    ours = {
        kind for kind in subclasses(Operator) if kind.__module__.startswith(f"{stops.__name__}.")
    }
    on_ranks = {kind for kind in ours if ".parallel." in kind.__module__} | {Superposition}
    serial = ours - on_ranks  # the others are in tests/parallel
    assert serial - set().union(*(kinds(case(name)[0]) for name in CASES)) == ABSTRACT
