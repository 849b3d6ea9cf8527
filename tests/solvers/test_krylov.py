import pickle
from dataclasses import replace

import numpy as np
import pytest

from stops import ConvergenceError, block_jacobi, cg, gmres, inverse, minres, richardson
from stops.solvers.krylov.cg import CG
from stops.solvers.krylov.gmres import GMRES
from stops.solvers.krylov.iteration import iterate
from tests.support import distance, laplacian, random

SOLVERS = [cg, minres, gmres, richardson]


def definite(kind, n=12):
    B = random(n, n, kind=kind)
    return B @ B.conj().T / n + np.diag(np.arange(5.0, n + 5))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("data", [float, complex])
@pytest.mark.parametrize("columns", [(), (3,)])
def test_against_dense_algebra(solver, kind, data, columns):
    A, b, iterates = definite(kind), random(12, *columns, kind=data), []
    b.flags.writeable = False
    result = solver(A, b, preconditioner=block_jacobi(A), rtol=1e-11, callback=iterates.append)
    assert distance(result.x, np.linalg.solve(A, b)) < 1e-10
    true = [
        np.linalg.norm(b - A @ x, axis=0) / np.linalg.norm(b, axis=0) for x in [0 * b, *iterates]
    ]
    assert len(iterates) == result.iterations
    assert np.allclose(result.residuals, true, rtol=1e-3, atol=1e-14)


@pytest.mark.parametrize("scale", [1, 1e8, 1e-8, 1e200, 1e-200])
@pytest.mark.parametrize("solver", [minres, cg])
def test_the_size_of_b_plays_no_part(solver, scale):
    x = solver(laplacian(1000), np.full(1000, scale)).x
    assert x.max() / scale == pytest.approx(125250, rel=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_nothing_to_do_takes_no_iteration(solver):
    A, x = definite(float), random(12)
    zero, exact = solver(A, np.zeros(12), x0=x), solver(A, A @ x, x0=x)
    assert zero.iterations == exact.iterations == 0
    assert not zero.x.any() and zero.residuals.tolist() == [0] and (exact.x == x).all()
    both = solver(A, np.stack([0 * x, A @ x], axis=1), preconditioner=block_jacobi(A)).x
    assert not both[:, 0].any() and distance(both[:, 1], x) < 1e-7


@pytest.mark.parametrize("solver", SOLVERS)
def test_running_out_of_iterations_raises(solver):
    with pytest.raises(ConvergenceError, match="maxiter") as caught:
        solver(laplacian(50) / 4, np.ones(50), maxiter=3)
    result = pickle.loads(pickle.dumps(caught.value)).result
    assert result.iterations == 3 and len(result.residuals) == 4


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("solver", [cg, minres])
def test_an_unfit_operator_gives_the_right_answer_or_raises(solver, seed):
    B, b = random(8, 8, seed=seed), np.ones(8)
    A = [np.diag([1.0, -1] * 4), B + B.T, B][seed % 3]
    try:
        residual = distance(A @ solver(A, b, maxiter=300).x, b)
    except ConvergenceError as error:
        assert error.result.residuals[-1] > 1e-8
    else:
        assert residual <= 1e-8


def test_minres_takes_indefinite_and_gmres_any_operators():
    B, b = random(30, 30, kind=complex), random(30)
    assert distance((B + B.conj().T) @ minres(B + B.conj().T, b).x, b) <= 1e-8
    assert distance(B @ gmres(B, b).x, b) <= 1e-8


def test_divergence_and_stalls_are_named():
    with pytest.raises(ConvergenceError, match="diverges"):
        richardson([[100]], [1])
    with pytest.raises(ConvergenceError, match="rounding"):
        cg(laplacian(300), random(300), rtol=1e-17)


@pytest.mark.parametrize("method", [CG, GMRES])
def test_a_vain_restart_at_rounding_ends_even_a_patient_method(method):
    A = laplacian(300)
    with pytest.raises(ConvergenceError, match="rounding") as stalled:
        iterate(replace(method, patience=1000), A, random(300), inverse(A), 1e-17)
    assert stalled.value.result.iterations < 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"b": np.ones(3)}, "b has shape"),
        ({"b": [1, np.nan]}, "NaN"),
        ({"x0": np.ones(3)}, "x0 has shape"),
        ({"preconditioner": np.eye(3)}, "preconditioner has shape"),
        ({"preconditioner": -np.eye(2)}, "positive definite"),
        ({"rtol": 0}, "rtol"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        minres(np.eye(2), **{"b": np.ones(2)} | options)


def test_the_failure_of_an_inner_solve_is_marked_as_such():
    A = np.diag(np.arange(1.0, 10))
    failing = inverse(A, solver=cg, maxiter=1)
    with pytest.raises(ConvergenceError) as inner:
        gmres(A, np.ones(9), preconditioner=failing)
    with pytest.raises(ConvergenceError) as own:
        gmres(A, np.ones(9), maxiter=1)
    assert inner.value.is_from_inner_solve and not own.value.is_from_inner_solve
