"""No scaling of rows or unknowns fools a stopping test."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla

import stops
from stops import Block, ConvergenceError, TimeSlabs, inverse, newton, spacetime_operator
from tests.support import laplacian

N = 24
K = N**2 * laplacian(N)
TWO_FIELDS = sp.block_array([[K, -5 * sp.eye_array(N)], [-5 * sp.eye_array(N), K]], format="csr")


def scales(seed):
    """For rows and for unknowns: by field, by entry, or for one entry."""
    rng = np.random.default_rng(seed)
    repeats = [N, 1, 1][seed % 3]
    exponents = np.repeat(rng.uniform(-9, 9, (2, 2 * N // repeats)), repeats, axis=1)
    if seed % 3 == 2:
        exponents[:, 1:] = 0
    rows, columns = 10**exponents
    return [(rows, columns**0), (rows**0, columns), (rows, columns), (rows, 1 / rows)][seed % 4]


def cubic(A, load):
    residual = lambda u: A @ u + 100 * u**3 - load  # noqa: E731
    jacobian = lambda u: A + sp.diags_array(300 * u**2)  # noqa: E731
    root = np.zeros(len(load))
    for _ in range(40):
        root -= spla.spsolve(sp.csc_array(jacobian(root)), residual(root))
    return residual, jacobian, root


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("A", [TWO_FIELDS, sp.block_diag([K, K])], ids=["coupled", "apart"])
def test_newton_in_any_units(seed, A):
    residual, jacobian, root = cubic(A, np.repeat([50.0, 3000], N))
    rows, columns = scales(seed)
    R, C = map(sp.diags_array, (rows, columns))
    found = newton(
        lambda y: rows * residual(columns * y), lambda y: R @ jacobian(columns * y) @ C, 0 * root
    )
    assert columns * found.x == pytest.approx(root, rel=1e-5)


@pytest.mark.parametrize("is_stored", [True, False])
def test_newton_with_a_penalty_row(is_stored):
    penalty = 1e14 * np.eye(N)[0]
    residual, jacobian, root = cubic(K + sp.diags_array(penalty), 2 * penalty)
    products = jacobian if is_stored else lambda u: spla.aslinearoperator(jacobian(u))
    assert newton(residual, products, 0 * root).x == pytest.approx(root, abs=1e-5)


def test_newton_refuses_a_small_equation_without_a_root():
    with pytest.raises(ConvergenceError):
        newton(
            lambda x: [x[0] - 1e9, 1e-20 * (x[1] ** 2 + 1)],
            lambda x: np.diag([1, 2e-20 * x[1]]),
            [0, 3],
        )


def test_newton_accepts_a_solution_that_decays_to_nothing():
    A = laplacian(400) + 3 * sp.eye_array(400)
    residual, jacobian, root = cubic(A, np.eye(400)[0])
    for products in (jacobian, lambda u: spla.aslinearoperator(jacobian(u))):
        assert newton(residual, products, 0 * root).x == pytest.approx(root, abs=1e-8)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("solver", [stops.gmres, stops.richardson])
def test_a_preconditioned_inverse_in_any_units(seed, solver):
    rows, columns = scales(seed)
    R, C = map(sp.diags_array, (rows, columns))
    P = inverse(R @ sp.block_diag([K, K + 3 * sp.eye_array(N)]) @ C)
    b = np.repeat([1.0, 0], N)
    y = inverse(R @ TWO_FIELDS @ C, preconditioner=P, solver=solver) @ (rows * b)
    assert columns * y == pytest.approx(spla.spsolve(TWO_FIELDS, b), rel=1e-4)


@pytest.mark.parametrize("solver", [stops.cg, stops.minres])
def test_a_symmetric_inverse_in_mixed_units(solver):
    d = np.repeat([1, 1e-12], N)
    D = sp.diags_array(d)
    P = inverse(D @ sp.block_diag([K, K + 300 * sp.eye_array(N)]) @ D)
    y = inverse(D @ sp.block_diag([K, K]) @ D, preconditioner=P, solver=solver) @ d
    assert d * y == pytest.approx(np.tile(spla.spsolve(K, np.ones(N)), 2), rel=1e-5)


@pytest.mark.parametrize("loaded", ["solid", "fluid"])
def test_biots_column_in_si_units(loaded):
    n, E, k, S = 12, 1e9, 1e-12, 1e-10
    B = sp.csr_array(sp.eye_array(n) - sp.eye_array(n, k=-1))
    A, C, H = E * n * B.T @ B, S / n * sp.eye_array(n), k * n * B.T @ B
    stiffness = Block([[A, -B.T], [None, H]])
    time = TimeSlabs.uniform(0.3 * (S + 1 / E) / k, 4, degree=2)
    L = spacetime_operator(Block([[0 * A, None], [B, C]]), stiffness, time)
    fixed_stress = Block([[0 * A, None], [None, (1 + 1 / (E * S)) * C]])
    rhs = time.load(-1e5 * np.eye(2 * n)[n - 1] if loaded == "solid" else 1e-7 * np.eye(2 * n)[-1])
    found = (
        inverse(L, preconditioner=inverse(spacetime_operator(fixed_stress, stiffness, time))) @ rhs
    )
    for ours, right in zip(
        *(x.reshape(-1, 2, n).swapaxes(0, 1) for x in (found, L / rhs)), strict=True
    ):
        assert abs(ours - right).max() < 1e-5 * abs(right).max()
