"""``evolve`` on complex, constrained, badly scaled and Jacobian-free systems, and its Jacobian."""

import pickle

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from scipy.integrate import solve_ivp

import stops
from stops import Identity, Kronecker, LinearEvolution, TimeSlabs, Tolerance, evolve, inverse
from tests.support import laplacian, random


class System:
    """M u' = f(t, u), with the Jacobian J(t, u) of f."""

    def __init__(self, f, J, M=None):
        self.f, self.J, self.M = f, J, M

    def storage(self, u):
        return u if self.M is None else self.M @ u

    def force(self, u, t):
        return -np.asarray(self.f(t, u))

    def linearised(self, u, t):
        return Identity(len(u)) if self.M is None else self.M, -self.J(t, u)


# Complex numbers

H = laplacian(3).toarray()


@pytest.mark.parametrize("is_linear", [True, False])
@pytest.mark.parametrize("start", [[1, 0, 0], [1j, 2, 0]])
def test_schrodingers_equation(is_linear, start):
    general = System(lambda t, u: -1j * H @ u, lambda t, u: -1j * H)
    system = LinearEvolution(np.eye(3), 1j * H) if is_linear else general
    found = evolve(system, start, 1, tolerance=Tolerance([1e-5] * 3))
    exact = [la.expm(-1j * t * H) @ start for t in (0.3, 1)]
    assert found([0.3, 1]) == pytest.approx(np.array(exact), abs=2e-5)
    assert found.time.evaluate(found.x, 1) == pytest.approx(pickle.loads(pickle.dumps(found))(1))
    L = stops.spacetime_operator(np.eye(3), 1j * H, found.time)
    b = random(len(found.x), kind=complex)
    assert found.linearised() @ b == pytest.approx(L @ b)
    assert inverse(found.linearised()).H @ b == pytest.approx(L.H / b, abs=1e-5)


@pytest.mark.parametrize("load", [lambda t: [np.exp(1j * t)], [([1], np.cos), ([1j], np.sin)]])
def test_a_complex_load_on_real_matrices(load):
    found = evolve(LinearEvolution([[1]], [[1]], load), 0, 2, tolerance=1e-6)
    assert found(2) == pytest.approx((np.exp(2j) - np.exp(-2)) / (1 + 1j), abs=1e-6)


def test_a_complex_steady_state():
    assert stops.steady_state(LinearEvolution([[1]], [[1 + 1j]], [2]), 0) == pytest.approx(1 - 1j)


def test_a_load_that_turns_complex_needs_a_complex_start():
    system = LinearEvolution([[1]], [[0]], lambda t: [0] if t < 0.5 else [1j])
    time = TimeSlabs.uniform(1, 2, degree=1)
    assert evolve(system, [0j], time)(1) == pytest.approx([0.5j])
    with pytest.raises(TypeError, match="give a complex initial state"):
        evolve(system, [0], time)


def test_a_steady_state_keeps_entries_whose_rows_are_empty():
    K = np.array([[0, 0, 0], [-1, 2, -1], [0, 0, 0]])
    u = stops.steady_state(LinearEvolution(np.eye(3), K, [0, 4, 0]), [1, 0, 0])
    assert u == pytest.approx([1, 2.5, 0], abs=1e-7)


def test_a_free_beam_comes_to_rest_on_the_line_that_fits_its_start():
    curvature = np.diff(np.eye(12), 2, axis=0)
    x, start = np.arange(12), np.arange(12) ** 2
    u = stops.steady_state(LinearEvolution(np.eye(12), curvature.T @ curvature), start)
    assert u == pytest.approx(np.polyval(np.polyfit(x, start, 1), x), abs=1e-5)


def test_a_steady_state_keeps_the_kernel_beside_very_slow_modes():
    n = 50_000
    inner = np.pad(np.ones(n - 2), 1)
    K = sp.diags(inner) @ sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n))
    u = stops.steady_state(LinearEvolution(sp.eye(n), K), np.eye(1, n)[0])
    assert abs(u - np.linspace(1, 0, n)).max() < 1e-5


def test_a_long_stream_comes_to_rest_at_the_mean_that_it_conserves():
    n, velocity = 50_000, 6e-4
    differences = sp.diags([-1.0, 1.0], [0, 1], (n - 1, n))
    upwind = sp.vstack([sp.csr_array((1, n)), differences])
    system = LinearEvolution(sp.eye(n), differences.T @ differences + velocity * upwind)
    start = np.linspace(0, 1, n)
    mean = np.average(start, weights=(1 + velocity) ** -np.arange(n))
    assert abs(stops.steady_state(system, start) - mean).max() < 1e-6


def test_a_steady_state_does_not_keep_a_very_slow_mode():
    differences = np.diff(np.eye(4), axis=0)
    K = differences.T @ np.diag([1, 1e-9, 1]) @ differences
    assert stops.steady_state(LinearEvolution(np.eye(4), K), [4, 4, 0, 0]) == pytest.approx([2] * 4)


def test_a_force_that_is_not_holomorphic():
    system = System(lambda t, u: 1j * abs(u) ** 2 * u, lambda t, u: np.diag(2j * abs(u) ** 2))
    assert evolve(system, [2], 0.5, tolerance=1e-4)(0.5) == pytest.approx(2 * np.exp(2j), abs=2e-4)


# Constraints


@pytest.mark.parametrize("is_linear", [True, False])
@pytest.mark.parametrize("start", [[0, 1], [0.1, 7]], ids=["consistent", "inconsistent"])
@pytest.mark.parametrize("tolerance", [1e-3, pytest.param(1e-7, marks=pytest.mark.slow)])
def test_a_moving_constraint(is_linear, start, tolerance):
    """u' + u = p and u = sin t."""
    M, K = np.diag([1.0, 0]), np.array([[1.0, -1], [-1, 0]])
    general = System(lambda t, y: -K @ y - [0, np.sin(t)], lambda t, y: -K, M)
    system = LinearEvolution(M, K, [([0, -1], np.sin)]) if is_linear else general
    t = np.linspace(0, 3, 50)
    exact = np.transpose([np.sin(t), np.sin(t) + np.cos(t)])
    assert evolve(system, start, 3, tolerance=tolerance)(t) == pytest.approx(exact, abs=tolerance)


@pytest.mark.parametrize("is_linear", [True, False])
def test_a_saddle_point_from_a_start_that_misses_the_constraint(is_linear):
    A, B = laplacian(12).toarray(), np.kron(np.eye(3), np.ones(4))
    M, K = np.diag([1.0] * 12 + [0] * 3), np.block([[A, B.T], [B, np.zeros((3, 3))]])
    Z, start = la.null_space(B), np.sin(np.arange(12))
    system = LinearEvolution(M, K) if is_linear else System(lambda t, y: -K @ y, lambda t, y: -K, M)
    found = evolve(system, np.r_[start, 0, 0, 0], 1, tolerance=1e-4)
    for t in (0, 0.4, 1):
        u = Z @ la.expm(-t * Z.T @ A @ Z) @ Z.T @ start
        assert found(t) == pytest.approx(np.r_[u, -B @ A @ u / 4], abs=1e-4)


def test_a_pendulum_with_its_velocity_constrained():
    def f(t, state):
        x, y, u, v, tension = state
        return [u, v, -tension * x, -tension * y - 1, x * u + y * v]

    def J(t, state):
        x, y, u, v, T = state
        return np.array(
            [
                [0, 0, 1, 0, 0],
                [0, 0, 0, 1, 0],
                [-T, 0, 0, 0, -x],
                [0, -T, 0, 0, -y],
                [u, v, x, y, 0],
            ]
        )

    quarter_period = 1.8540746773
    found = evolve(
        System(f, J, np.diag([1.0, 1, 1, 1, 0])), [1, 0, 0, 0, 0], quarter_period, tolerance=1e-4
    )
    assert found(quarter_period) == pytest.approx([0, -1, -np.sqrt(2), 0, 3], abs=1e-4)


# Scales, and products by differences


def test_a_tolerance_for_each_entry_serves_entries_of_any_size():
    units = np.array([1e9, 1e-12])
    rates = np.array([0.01, 30]) / units
    system = System(lambda t, u: -rates * u**2, lambda t, u: np.diag(-2 * rates * u))
    found = evolve(system, units, 1, tolerance=Tolerance(1e-9 * units, relative=1e-5))
    assert found(1) / units == pytest.approx([1 / 1.01, 1 / 31], rel=1e-5)


def by_differences(f):
    def J(t, u):
        here = f(t, u)

        def product(v):
            size = np.linalg.norm(v) or 1
            return (f(t, u + 1e-7 / size * v.ravel()) - here) * size / 1e-7

        return spla.LinearOperator((len(u), len(u)), product, dtype=float)

    return J


@pytest.mark.slow
@pytest.mark.parametrize(("size", "end"), [(1, 2), (1e-6, 16)], ids=["plain", "growing"])
def test_a_jacobian_by_differences(size, end):
    A, start, calls = 25 * laplacian(50), size * np.sin(np.arange(1, 51) / 17), []

    def f(t, u):
        calls.append(t)
        return u - u**3 - A @ u

    exact = solve_ivp(f, (0, end), start, rtol=1e-9, atol=1e-16).y[:, -1]
    calls.clear()
    found = evolve(System(f, by_differences(f)), start, end, tolerance=1e-3)
    assert found(end) == pytest.approx(exact, abs=1e-3)
    assert len(calls) < 1500 * len(found.time) and len(found.time) < 100


# Gradients


def brusselator(n):
    A = (n + 1) ** 2 / 50 * laplacian(n)
    ends = (n + 1) ** 2 / 50 * (np.eye(n)[0] + np.eye(n)[-1])

    def f(t, u):
        a, b = u[:n], u[n:]
        return np.r_[1 + a * a * b - 4 * a - A @ a + ends, 3 * a - a * a * b - A @ b + 3 * ends]

    def J(t, u):
        a, b, D = u[:n], u[n:], sp.diags_array
        return sp.block_array([[D(2 * a * b - 4) - A, D(a * a)], [D(3 - 2 * a * b), D(-a * a) - A]])

    return System(f, J), np.r_[1 + np.sin(2 * np.pi * np.arange(1, n + 1) / (n + 1)), np.full(n, 3)]


@pytest.mark.slow
def test_the_gradient_of_a_misfit_on_the_brusselator():
    system, start = brusselator(20)
    time = evolve(system, start, 10, tolerance=1e-2).time
    readings = Kronecker(time.probes([2.5, 7, 10]), Identity(40))

    def misfit(start):
        found = evolve(system, start, time, rtol=1e-13)
        return found, readings @ found.x - 2

    found, errors = misfit(start)
    multipliers = inverse(found.linearised()).H @ (readings.H @ errors)
    change = random(40)
    plus, minus = (np.sum(misfit(start + step * change)[1] ** 2) / 2 for step in (1e-4, -1e-4))
    assert time.evaluate(multipliers, 0) @ change == pytest.approx((plus - minus) / 2e-4, rel=1e-6)


@pytest.mark.parametrize("law", ["conductivity", "capacity"])
def test_the_initial_load_of_a_nonlinear_problem(law):
    space = stops.SplineSpace(stops.domains.interval(0, 1), 2, refine=2)
    time, points = TimeSlabs.uniform(0.1, 2, degree=2), [[0.2, 0.7]]
    start, change = space.project(lambda x: x[0]), space.project(lambda x: np.cos(3 * x[0]))

    def problem(step):
        laws = {law: stops.Varying(lambda u: 1 + u**2)}
        return stops.HeatProblem(space, time, initial=space.field(start + step * change), **laws)

    base = problem(0)
    D = base.sensors(points, [0.1]) @ inverse(base.linearised(base.solve())) @ base.initial_load
    plus, minus = (problem(step).solve()(points, [0.1]).ravel() for step in (1e-3, -1e-3))
    assert D @ change == pytest.approx((plus - minus) / 2e-3, rel=1e-4)


def test_a_markov_chain_comes_to_its_stationary_distribution():
    rates = np.random.default_rng(0).uniform(0, 1, (5, 5))
    K = np.diag(rates.sum(axis=0)) - rates
    start = np.eye(5)[0]
    rest = stops.steady_state(stops.LinearEvolution(np.eye(5), K), start)
    assert rest == pytest.approx(la.expm(-100 * K) @ start)
