"""The short cuts of marching with factors: diagonalising in time, and a sketched residual."""

import numpy as np
import pytest

from stops import HeatProblem, SplineSpace, TimeSlabs, domains, shifted, slab_inverse
from stops.operators.kronecker import Kronecker
from tests.support import distance


def problem(degree=3):
    space = SplineSpace(domains.interval(), 2, refine=4)
    time = TimeSlabs.uniform(1, 5, degree)
    return HeatProblem(space, time, source=lambda x, t: np.cos(9 * t * x[0]))


@pytest.mark.parametrize("degree", [0, 1, 4, 5, 9])
def test_the_default_keeps_its_digits_at_any_degree(degree):
    heat = problem(degree)
    expected = np.linalg.solve(heat.operator.todense(), heat.rhs)
    assert distance(heat.solve().coefficients, expected) < (1e-12 if degree < 9 else 1e-10)


@pytest.mark.parametrize("error", [0, 1e-6])
def test_a_sketch_lets_no_poor_factor_pass(monkeypatch, error):
    heat = problem()
    expected = np.linalg.solve(heat.operator.todense(), heat.rhs)
    exact = shifted.Direct.invert
    monkeypatch.setattr("stops.spacetime.methods.marching.FEWEST_IN_ALL", 0)
    monkeypatch.setattr(shifted.Direct, "invert", lambda *given: (1 + error) * exact(*given))
    u = heat.solve(method="march")
    assert distance(u.coefficients, expected) < 1e-9
    assert len(u.residuals) == (3 if error else 2)


def test_one_solve_serves_an_eigenvalue_and_its_conjugate():
    K_t, M_t = TimeSlabs([0, 1], 4).matrices(0)
    A = Kronecker(K_t, np.eye(2)) + Kronecker(M_t, [[2, -1], [-1, 2]])
    solves = []
    solver = shifted.Iterative(report=solves.append)
    x = slab_inverse(A, decomposition="diagonal", shifted=solver) @ np.ones(10)
    assert distance(A @ x, np.ones(10)) < 1e-8
    assert len(solves) == 3
