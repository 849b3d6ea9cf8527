import numpy as np
import pylops
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from stops import BlockBidiagonal, BlockDiagonal, Identity, Kronecker, Matrix, as_operator, inverse
from tests.support import distance, laplacian, random


@pytest.mark.parametrize("kind", [int, float])
def test_kronecker_keeps_the_order_of_its_factors(kind):
    y = Kronecker([[1, 0], [1, 1]], Identity(2)) @ np.array([1, 2, 3, 4], kind)
    assert y.tolist() == [1, 2, 4, 6]


def test_real_blocks_keep_imaginary_parts():
    x = np.array([1j, 2, 3, 4j])
    assert (BlockDiagonal([Identity(2), Identity(2)]) @ x).tolist() == x.tolist()


def test_a_matrix_is_safe_from_later_changes_to_its_array():
    array, sparse = np.eye(2), sp.eye_array(2, format="csr")
    ops = Matrix(array), Matrix(sparse)
    array[:], sparse.data[:] = 7, 7
    ops[1].tosparse().data[:] = 7
    assert [(op @ [1, 2]).tolist() for op in ops] == [[1, 2], [1, 2]]


def test_printing_shows_the_tree():
    A = Kronecker(np.eye(2), laplacian(3)) + 2 * Identity(6)
    assert str(BlockDiagonal([A] * 3)).splitlines() == [
        "BlockDiagonal (18 x 18)",
        "  Sum (6 x 6), 3 times",
        "    Kronecker (6 x 6)",
        "      Matrix (2 x 2)",
        "      Matrix, sparse (3 x 3)",
        "    Scaled by 2 (6 x 6)",
        "      Identity (6 x 6)",
    ]


def test_arrays_and_sparse_matrices_mix_on_either_side():
    A, S, op = random(3, 3), laplacian(3), Kronecker([[2]], Identity(3))
    assert np.allclose((A - op).todense(), A - 2 * np.eye(3))
    assert np.allclose(sum([op, op]).todense(), 4 * np.eye(3))
    assert np.allclose((np.float64(3) * op * 2).todense(), 12 * np.eye(3))
    for mixed in (op @ S, S @ op, op + S + S - op, S + op + S - op):
        assert np.allclose(mixed.todense(), 2 * S.toarray())
    assert np.allclose(op.div(np.ones(3)), 0.5)


@pytest.mark.parametrize("two", [2, np.float32(2), np.array(2.0)])
def test_a_number_in_any_form_scales_and_divides(two):
    A = random(3, 3)
    assert np.allclose((Matrix(A) * two).todense(), 2 * A)
    assert np.allclose((Matrix(A) / two).todense(), A / 2)


@pytest.mark.parametrize("dims", [(3, 3), (4, 3)])
def test_an_image_on_the_left_counts_as_one_vector(dims):
    D = pylops.FirstDerivative(dims, axis=0)
    image, rows = random(*dims), random(2, D.shape[0])
    assert np.allclose(image @ as_operator(D), (image.ravel() @ D.todense()).reshape(dims))
    assert np.allclose(rows @ as_operator(D), rows @ D.todense())
    with pytest.raises(ValueError, match="shape mismatch"):
        np.ones((2, *dims)) @ as_operator(D)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Identity(2) + Identity(3), ValueError, "shape mismatch"),
        (lambda: Identity(2) @ Identity(3), ValueError, "shape mismatch"),
        (lambda: BlockBidiagonal([Identity(2)] * 2, [Identity(3)]), ValueError, "lower block 0"),
        (lambda: BlockBidiagonal([Identity(2)] * 2, []), ValueError, "one lower block fewer"),
        (lambda: Matrix([1, 2]), ValueError, "two axes"),
        (lambda: Matrix([[np.nan]]), ValueError, "NaN"),
        (lambda: Matrix([["a"]]), TypeError, "expected numbers"),
        (lambda: Kronecker("A", Identity(1)), TypeError, "expected an array"),
        (lambda: Identity(1.5), TypeError, "whole number"),
        (lambda: np.inf * Identity(1), ValueError, "cannot scale"),
        (lambda: 1e200 * (1e200 * Identity(1)), ValueError, "cannot scale"),
        (lambda: "2" * Identity(1), TypeError, "scaled by a number"),
        (lambda: Identity(10**7).todense(), MemoryError, r"8\.00e\+5 GB"),
    ],
)
def test_bad_input_names_its_cause(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_scipy_and_pylops_solvers_take_our_operators():
    A = Kronecker(laplacian(4), Identity(3)) + Kronecker(Identity(4), laplacian(3))
    b, spectrum = random(12), np.linalg.eigvalsh(A.todense())
    x = np.linalg.solve(A.todense(), b)
    assert distance(spla.gmres(A, b, M=inverse(A), rtol=1e-12)[0], x) < 1e-9
    assert distance(spla.lsqr(A, b, atol=1e-13, btol=1e-13)[0], x) < 1e-9
    assert distance(pylops.cgls(A, b, niter=50, tol=1e-25)[0], x) < 1e-9
    assert spla.eigs(inverse(A), k=1)[0].real == pytest.approx(1 / spectrum[0])
    assert spla.svds(A, k=1)[1] == pytest.approx(spectrum[-1])
    assert distance(pylops.HStack([A, inverse(A)]).H @ b, np.append(A @ b, x)) < 1e-12
