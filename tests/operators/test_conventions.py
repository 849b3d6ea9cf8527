"""What users of PyLops expect of an operator, and what a subclass of ours may get wrong."""

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from stops import Block, ConvergenceError, Identity, Matrix, Operator, as_operator, cg, inverse
from tests.support import distance, laplacian, random

SLOPE = pylops.FirstDerivative((4, 3), axis=1)
WEIGHTS = pylops.Diagonal(1 + random(4, 3) ** 2)
SQUARE = random(12, 12)


@pytest.mark.parametrize(
    "compose",
    [
        lambda A: A(SQUARE) @ SLOPE,
        lambda A: A(SQUARE) + SLOPE,
        lambda A: (2 * (A(SQUARE) @ SLOPE) - WEIGHTS).H,
        lambda A: (A(SQUARE) @ WEIGHTS).T,
    ],
)
def test_arrays_with_several_axes_pass_as_in_pylops(compose):
    ours, theirs = compose(Matrix), compose(pylops.MatrixMult)
    assert (ours.dims, ours.dimsd) == (theirs.dims, theirs.dimsd)
    for x in (random(*ours.dims), random(*ours.dims, 2)):
        assert distance(np.ravel(ours @ x), np.ravel(theirs @ x)) < 1e-13
        assert len(ours.dims) == 1 or (ours @ x).shape == (theirs @ x).shape
    assert (ours @ random(12)).shape == (12,)


def test_an_inverse_maps_the_arrays_back():
    A = as_operator(WEIGHTS) + 0.1 * SLOPE
    x = random(4, 3)
    assert distance(inverse(A, rtol=1e-12) @ (A @ x), x) < 1e-10
    with pytest.raises(ValueError, match=r"dims \(4, 3\)"):
        A @ random(3, 4)


@pytest.mark.parametrize(
    "part",
    [
        Matrix(random(4, 4, kind=complex)).toimag(),
        pylops.MatrixMult(random(4, 4, kind=complex), dtype=complex).toreal(),
        pylops.Real(4),
        pylops.Imag(4),
        pylops.Conj(4),
    ],
)
def test_a_real_linear_part_gets_complex_numbers_whole(part):
    C, z = random(4, 4, kind=complex), random(4, kind=complex)
    op = Block([[(2j * as_operator(part)) @ Matrix(C) + Identity(4)]])
    assert not op.clinear and distance(op @ z, 2j * (part @ (C @ z)) + z) < 1e-13
    assert distance(op.H @ z, C.conj().T @ part.rmatvec(-2j * z) + z) < 1e-13


def test_products_are_counted():
    theirs = pylops.Laplacian((5, 4))
    A = Matrix(laplacian(20)) - theirs.H @ theirs * -1
    result = cg(A, np.ones(20))
    assert (A.matvec_count, A.matmat_count) == (result.iterations + 1, 0)
    assert theirs.matvec_count == theirs.rmatvec_count == A.matvec_count


@pytest.mark.parametrize("shape", [(30, 7), (7, 30)])
def test_division_by_products_alone_is_least_squares(shape):
    A, Y = random(*shape, kind=complex), random(shape[0], 2)
    assert distance(as_operator(spla.aslinearoperator(A)) / Y, np.linalg.pinv(A) @ Y) < 1e-9


def test_least_squares_does_not_stop_in_silence(monkeypatch):
    monkeypatch.setattr("stops.solvers.pseudo_inverse.LEAST_STEPS", 1)
    tall = sp.vstack([laplacian(200) @ laplacian(200), sp.csr_array((1, 200))])
    with pytest.raises(ConvergenceError, match="regularise"):
        as_operator(spla.aslinearoperator(tall)) / np.ones(201)


class Echo(Operator):
    def _apply(self, X):
        return X


def test_a_subclass_may_return_its_input_and_is_told_what_it_lacks():
    x = np.ones(3)
    assert not np.shares_memory(Echo((3, 3)) @ x, x) and np.allclose(Echo((3, 3)) / x, x)
    with pytest.raises(NotImplementedError, match="Echo must define _apply_adjoint"):
        Echo((3, 3)).H @ x
    with pytest.raises(ValueError, match="product of shape"):
        Echo((2, 3)) @ x
    with pytest.raises(NotImplementedError, match="must define _apply"):
        Operator((3, 3)) @ x


def test_an_operator_without_rmatvec_has_an_adjoint_only_if_symmetric():
    def forward_only(A):
        return as_operator(spla.LinearOperator(A.shape, A.dot, dtype=float))

    assert np.allclose(forward_only(laplacian(4)).H.todense(), laplacian(4).toarray())
    with pytest.raises(NotImplementedError, match="no rmatvec"):
        forward_only(SQUARE).H @ np.ones(12)


@pytest.mark.parametrize(
    ("rows", "error", "message"),
    [
        ([Identity(2)], TypeError, "list of rows"),
        ([[Identity(2), None], [Identity(2)]], ValueError, "equally many"),
        ([[Identity(2), None]], ValueError, "column 1 holds only None"),
        ([[Identity(2), Identity(3)]], ValueError, r"block \(0, 1\) has shape"),
    ],
)
def test_bad_blocks(rows, error, message):
    with pytest.raises(error, match=message):
        Block(rows)
