"""Anyone's evolution, on given and on chosen slabs."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from stops import ConvergenceError, TimeSlabs, evolve, spacetime_operator
from tests.support import distance, random, rod, slope


def scalar(force, derivative, storage=lambda u: u, capacity=np.ones_like):
    return SimpleNamespace(
        storage=storage,
        force=force,
        linearised=lambda u, t: (np.diag(capacity(u)), np.diag(derivative(u, t))),
    )


# (u²)' + 2 t u³ = 0, which 1 / (1 + t² / 2) solves
DECAY = scalar(lambda u, t: 2 * t * u**3, lambda u, t: 6 * t * u**2, np.square, lambda u: 2 * u)
BLOW_UP = scalar(lambda u, t: -(u**2), lambda u, t: -2 * u)


@pytest.mark.slow
@pytest.mark.parametrize(("degree", "elements", "theta"), [(1, 1, 0), (2, 2, 0.1), (3, 1, 0.01)])
def test_the_order_is_the_degree_plus_one(degree, elements, theta):
    times = np.linspace(0, 2, 401)
    errors = []
    for slabs in (4, 8, 16):
        time = TimeSlabs.uniform(2, slabs, degree, elements=elements, theta=theta)
        found = time.evaluate(evolve(DECAY, [1], time).x, times)[:, 0]
        errors.append(abs(found - 1 / (1 + times**2 / 2)).max())
    assert slope(errors) > degree + 0.7


def test_a_linear_system_gives_the_linear_scheme():
    M, K = rod(9)
    system = SimpleNamespace(
        storage=lambda u: M @ u, force=lambda u, t: K @ u, linearised=lambda u, t: (M, K)
    )
    time = TimeSlabs([0, 0.01, 0.05, 0.06], [2, 0, 3], elements=[3, 1, 2])
    u0 = random(9)
    linear = spacetime_operator(M, K, time) / time.load(0, initial=M @ u0)
    assert distance(evolve(system, u0, time).x, linear) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_robertsons_stiff_reactions_meet_a_tolerance(tolerance):
    def force(u, t):
        first, second, third = 0.04 * u[0], 3e7 * u[1] ** 2, 1e4 * u[1] * u[2]
        return np.array([first - third, second + third - first, -second])

    def derivative(u, t):
        rates = np.array([[0.04, 0, 0], [0, 6e7 * u[1], 0], [0, 1e4 * u[2], 1e4 * u[1]]])
        return np.array([[1, 0, -1], [-1, 1, 1], [0, -1, 0]]) @ rates

    system = SimpleNamespace(
        storage=lambda u: u, force=force, linearised=lambda u, t: (np.eye(3), derivative(u, t))
    )
    times = np.geomspace(1e-3, 1e3, 30)
    exact = solve_ivp(
        lambda t, u: -force(u, t), (0, 1e3), [1, 0, 0], "LSODA", times, rtol=1e-10, atol=1e-13
    )
    found = evolve(system, [1, 0, 0], 1e3, tolerance=tolerance)
    assert abs(found.time.evaluate(found.x, times) - exact.y.T).max() < tolerance


def test_an_unknown_without_storage_may_start_wrong():
    system = SimpleNamespace(
        storage=lambda u: u * [1, 0],
        force=lambda u, t: np.array([u[1], u[1] - u[0] ** 2]),
        linearised=lambda u, t: (np.diag([1, 0]), [[0, 1], [-2 * u[0], 1]]),
    )
    found = evolve(system, [1, 7], 3, tolerance=1e-5)
    np.testing.assert_allclose(found.time.evaluate(found.x, 3), [1 / 4, 1 / 16], atol=1e-5)


def test_the_default_tolerance_follows_the_range():
    found = evolve(DECAY, 1, (0, 4))
    assert found.time.evaluate(found.x, 4) == pytest.approx(1 / 9, abs=1e-3)


@pytest.mark.slow
def test_a_blow_up_names_its_time_and_carries_the_result():
    with pytest.raises(ConvergenceError, match=r"from t = 0\.8.*give a tolerance") as caught:
        evolve(BLOW_UP, [1], TimeSlabs([0, 0.2, 0.4, 0.6, 0.8, 2], 2))
    so_far = caught.value.solution
    assert so_far.time.evaluate(so_far.x, 0.6) == pytest.approx(2.5, rel=1e-3)


def test_bad_input_is_refused():
    with pytest.raises(TypeError, match="storage, force and linearised"):
        evolve(np.sin, [1], 1)
    with pytest.raises(ValueError, match="initial"):
        evolve(DECAY, [np.nan], 1)
    with pytest.raises(ValueError, match="force must have shape"):
        evolve(scalar(lambda u, t: [1, 2], lambda u, t: u), [1], 1)
