import pickle
from importlib.util import find_spec

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from stops import (
    BlockBidiagonal,
    BlockDiagonal,
    ConvergenceError,
    Identity,
    Kronecker,
    Matrix,
    TimeSlabs,
    block_jacobi,
    inverse,
    shifted,
    spacetime_operator,
)
from tests.support import distance, laplacian, random, rod

A, B = random(3, 3) + 3 * np.eye(3), random(2, 2) + 3 * np.eye(2)


def test_equal_blocks_share_one_factorisation(factorised):
    inverse(BlockBidiagonal([A, A.copy(), Matrix(A), 2 * A], [A] * 3))
    assert len(factorised) == 2


def test_a_copy_factorises_on_demand(factorised):
    twin = pickle.loads(pickle.dumps(inverse(laplacian(5))))
    assert len(factorised) == 1
    assert np.allclose(twin.H @ (twin @ (laplacian(5) @ laplacian(5) @ np.ones(5))), 1)
    assert len(factorised) == 2


@pytest.mark.parametrize(
    "op",
    [
        pylops.MatrixMult(A),
        pylops.MatrixMult(A, otherdims=(2,)),
        pylops.Diagonal(np.array([1.0, 2, 3])),
        pylops.Diagonal(np.array([1.0, 2, 3]), dims=(3, 2), axis=0),
        pylops.Identity(3),
        pylops.Kronecker(pylops.MatrixMult(A), pylops.MatrixMult(B)),
        pylops.BlockDiag([pylops.MatrixMult(A), pylops.Identity(2)]),
    ],
)
def test_pylops_operators_are_inverted_by_structure(op):
    assert "gmres" not in str(inverse(op))
    assert distance(inverse(op).todense(), np.linalg.inv(op.todense())) < 1e-14


def test_users_add_rules_and_get_the_options():
    class Reversal(pylops.LinearOperator):
        def _matvec(self, x):
            return x[::-1]

        _rmatvec = _matvec

    seen = []

    @inverse.register(Reversal)
    def _(op, **options):
        seen.append(options)
        return op

    op = Kronecker([[2]], Reversal(shape=(3, 3), dtype=float))
    assert np.allclose(inverse(op, rtol=1e-5) @ [2, 4, 6], [3, 2, 1]) and seen == [{"rtol": 1e-5}]


@pytest.mark.parametrize(
    "op",
    [
        np.ones((2, 2)),
        np.arange(1.0, 10).reshape(3, 3) / 10,
        sp.csr_array(np.ones((2, 2))),
        0.1 * (laplacian(30) - sp.diags_array([1.0] + [0] * 28 + [1])),
        sp.csr_array((3, 3)),
        0 * Identity(2),
        pylops.Diagonal(np.arange(2.0)),
        Kronecker(np.ones((1, 2)), np.ones((2, 1))),
        BlockDiagonal([np.ones((1, 2)), np.ones((2, 1))]),
        Kronecker([[1, 0], [0, 0]], A) + Kronecker([[2, 0], [0, 0]], A.T),
    ],
)
def test_singular_operators_are_refused(op):
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        inverse(op)


def test_an_opaque_singular_operator_is_not_solved_in_silence():
    with pytest.raises(ConvergenceError, match="singular"):
        inverse(pylops.FirstDerivative(5)) @ np.ones(5)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(
    "matrix",
    [[[0, 1], [1, 0]], [[1e-20, 1], [1, 1e-20]], [[1e-100, 0], [0, 1e100]], [[1e-17, 1], [1, 1]]],
)
def test_pivoting_and_units_do_no_harm(form, matrix):
    x = inverse(form(np.array(matrix))) @ [1, 2]
    assert np.allclose(x, np.linalg.solve(matrix, [1, 2]), rtol=1e-13, atol=0)


def test_bad_requests():
    with pytest.raises(ValueError, match="square"):
        inverse(np.ones((2, 3)))
    with pytest.raises(TypeError, match="neither"):
        block_jacobi(pylops.FirstDerivative(3))


def test_block_jacobi_follows_the_algebra():
    L = BlockBidiagonal([A, 1j * A], [A])
    D_inv = block_jacobi(L).todense()
    assert np.allclose(block_jacobi(2 * L.T).todense(), D_inv.T / 2)
    assert np.allclose(inverse(inverse(A)).todense(), A)


def test_block_jacobi_calls_a_zero_multiple_singular():
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        block_jacobi(0 * Matrix(A))


def test_block_jacobi_divides_first_if_the_operator_is_only_real_linear():
    class Mirror(pylops.Conj):
        pass

    inverse.register(Mirror)(lambda op, **options: op)
    op = 2j * BlockDiagonal([Mirror(3)])
    z = random(3, kind=complex)
    assert distance(block_jacobi(op) @ (op @ z), z) < 1e-14


@pytest.mark.skipif(not find_spec("pymklpardiso"), reason="the pardiso extra is not installed")
@pytest.mark.parametrize("shift", [1.0, 1 + 2j])
def test_pardiso_is_used_where_installed(shift, monkeypatch):
    matrix, b = laplacian(5000) + shift * sp.eye_array(5000), random(5000, 3) * shift
    monkeypatch.setattr(spla, "splu", lambda *_, **__: pytest.fail("SuperLU was used"))
    assert distance(matrix @ (inverse(matrix) @ b), b) < 1e-13


def test_a_subclass_of_a_shifted_solver_is_not_taken_to_be_exact():
    class Sloppy(shifted.Direct):
        def __call__(self, M, K, s):
            return super().__call__(M, K, 1.1 * s)

    L = spacetime_operator(*rod(9), TimeSlabs([0, 1], 2))
    b = random(L.shape[0])
    assert distance(L @ (inverse(L, shifted=Sloppy()) @ b), b) < 1e-8
