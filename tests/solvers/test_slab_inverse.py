import numpy as np
import pylops
import pytest
import scipy.linalg as la
import scipy.sparse.linalg as spla

from stops import (
    ConvergenceError,
    Dirichlet,
    HeatProblem,
    Identity,
    Kronecker,
    SplineSpace,
    TimeSlabs,
    domains,
    inverse,
    shifted,
    slab_inverse,
    spacetime_operator,
)
from tests.support import distance, laplacian, random, rod

M, K = rod(20)


def slab(degree=3, elements=8, M=M, K=K):
    K_t, M_t = TimeSlabs([0, 0.1], degree, elements=elements).matrices(0)
    return Kronecker(K_t, M) + Kronecker(M_t, K)


def test_the_inverse_is_the_visible_product():
    outer = [line for line in str(slab_inverse(slab())).splitlines() if line[:3].strip()]
    assert [line.split(" (")[0].strip() for line in outer] == [
        "Slab inverse by real-schur: Product",
        "Kronecker",
        "Substitution",
        "Kronecker",
    ]


@pytest.mark.parametrize("decomposition", ["real-schur", "complex-schur", "diagonal"])
def test_a_conjugate_pair_costs_one_factorisation(decomposition, factorised):
    slab_inverse(slab(), decomposition=decomposition)
    assert sorted(factorised) == [(20, "c")] * 5 + [(20, "f")]


def test_high_degree_needs_a_schur_form():
    A = slab(8, 64)
    b = random(A.shape[0])
    for decomposition in ("real-schur", "complex-schur"):
        assert distance(A @ (slab_inverse(A, decomposition=decomposition) @ b), b) < 1e-10
    with pytest.raises(np.linalg.LinAlgError, match=r"ill-conditioned.*real-schur"):
        slab_inverse(A, decomposition="diagonal")


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (random(4, 4), random(4, 4, seed=1)),
        (random(4, 4, kind=complex), np.eye(4)),
        (np.eye(2), [[0, 1], [0, 0]]),
        ([[0, 1], [0, 0]], np.eye(2)),
        ([[1, 0], [0, 0]], [[0, 0], [0, 1]]),
    ],
)
def test_any_sum_of_two_kronecker_products(left, right):
    A = 2 * Kronecker(left, M) - Kronecker(right, K)
    assert "gmres" not in str(inverse(A))
    assert distance(inverse(A).todense(), np.linalg.inv(A.todense())) < 1e-9


def worst_steps(solver, domain, degree, refine, **options):
    time = TimeSlabs([0, 0.1], degree, elements=2**refine, theta=0.1)
    space = SplineSpace(domain, degree, refine=refine, continuity="maximal")
    A, results = HeatProblem(space, time, boundary=Dirichlet(0)).operator.diagonal_blocks[0], []
    b = random(A.shape[0])
    x = slab_inverse(A, shifted=solver(1e-10, report=results.append), **options) @ b
    assert distance(A @ x, b) < 1e-7 and max(r.residuals[-1].max() for r in results) <= 1e-10
    return max(result.iterations for result in results)


@pytest.mark.parametrize("degree", range(2, 7))
@pytest.mark.parametrize(
    "refine", [0, 1, *(pytest.param(r, marks=pytest.mark.slow) for r in (2, 3))]
)
@pytest.mark.slow
def test_table_3(yeti, degree, refine):
    assert worst_steps(shifted.Minres, yeti, degree, refine) <= 28
    assert worst_steps(shifted.Presb, yeti, degree, refine) <= 16


def test_step_counts_hold_for_complex_shifts_on_another_domain():
    assert worst_steps(shifted.Minres, domains.disk(), 3, 2, decomposition="complex-schur") <= 28


@pytest.mark.parametrize("s", [1 + 100j, 50 + 50j, 1e4 + 3e4j])
def test_the_preconditioned_saddle_has_condition_at_most_root_2(s):
    saddle = Kronecker(np.diag([1, -1]), K + s.real * M) + Kronecker([[0, 1], [1, 0]], s.imag * M)
    P_inv = Kronecker(Identity(2), inverse(K + (s.real + s.imag) * M))
    spectrum = abs(la.eigvals((P_inv @ saddle).todense()))
    assert 1 < spectrum.max() / spectrum.min() <= np.sqrt(2) + 1e-12


@pytest.mark.parametrize("solver", [shifted.Minres, shifted.Presb])
def test_every_solve_is_real_and_a_pair_is_solved_once(solver, factorised):
    results, A = [], slab(3, 1)
    slab_inverse(A, shifted=solver(report=results.append)) @ np.ones(80)
    assert factorised == [(20, "f")] * 2 and len(results) == 2


@pytest.mark.parametrize("solver", [shifted.Minres, shifted.Presb])
def test_pyamg_as_the_inner_inverse(solver, factorised):
    pyamg = pytest.importorskip("pyamg")

    def amg(H):
        return pyamg.smoothed_aggregation_solver(H.tosparse()).aspreconditioner()

    A = slab(2, 2, *rod(200))
    assert (
        distance(A @ (inverse(A, shifted=solver(inner=amg)) @ np.ones(800)), np.ones(800)) <= 1e-8
    )
    assert not factorised


@pytest.mark.parametrize("solver", [None, shifted.Iterative(), shifted.Presb(), shifted.Minres()])
def test_opaque_operators(solver, factorised):
    opaque = (pylops.aslinearoperator(spla.aslinearoperator(A)) for A in (M, K))
    time = TimeSlabs.uniform(1, 2, 1)
    x = inverse(spacetime_operator(*opaque, time), shifted=solver) @ np.ones(80)
    assert distance(spacetime_operator(M, K, time) @ x, np.ones(80)) <= 1e-8 and not factorised


def test_iterative_takes_a_preconditioner():
    results = []
    solver = shifted.Iterative(preconditioner=inverse, report=results.append)
    x = solver(*rod(300), 10 + 20j) @ np.ones(300)
    assert distance(x, shifted.Direct()(*rod(300), 10 + 20j) @ np.ones(300)) < 1e-9
    assert results[0].iterations < 15


@pytest.mark.parametrize("solver", [shifted.Presb(), shifted.Minres()])
def test_convection_is_refused_where_symmetry_is_needed(solver):
    with pytest.raises(ValueError, match="symmetric stiffness"):
        slab_inverse(slab(K=K + 0.01 * np.eye(20, k=1)), shifted=solver)


def test_presb_is_not_silent_on_an_indefinite_matrix():
    with pytest.raises(ConvergenceError, match="positive definite"):
        shifted.Presb()(np.eye(20), laplacian(20) - 3.1 * np.eye(20), 1 + 1j) @ random(20)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: slab_inverse(Identity(2)), ValueError, "sum of two"),
        (lambda: slab_inverse(slab(), decomposition="qr"), ValueError, "real-schur"),
        (lambda: slab_inverse(slab(), shifted=shifted.Direct), TypeError, r"Direct\(\)"),
        (lambda: shifted.Minres()(M, K, -1 + 1j), ValueError, "positive real part"),
        (lambda: shifted.Direct()(M, spla.aslinearoperator(K), 1), TypeError, "Iterative"),
    ],
)
def test_bad_requests(make, error, message):
    with pytest.raises(error, match=message):
        make()
