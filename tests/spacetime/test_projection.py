import tracemalloc

import numpy as np
import pytest

from stops import (
    ConvergenceError,
    Dirichlet,
    HeatProblem,
    Neumann,
    Robin,
    Separable,
    SplineSpace,
    TimeSlabs,
    domains,
    shifted,
    spacetime_operator,
    spacetime_solve,
)
from tests.support import distance, rod

SPACE = SplineSpace(domains.plate_with_holes(), 2, refine=3)
UNIFORM = TimeSlabs.uniform(1, 16, 2, elements=2)


def spot(x, t):
    return np.exp(-200 * ((x[0] - 3 * t) ** 2 + (x[1] - 0.1) ** 2))


DATA = {
    "initial": {"initial": lambda x: x[0] > 1},
    "separable": {"source": Separable(lambda x: x[0], np.cos) + 1, "boundary": Dirichlet(0)},
    "callable": {"source": lambda x, t: np.sin(x[0] + 5 * t), "reaction": -2},
    "conditions": {
        "boundary": [
            Dirichlet(Separable(lambda x: x[1], np.exp), "xmin"),
            Neumann(Separable(2, np.sin), "holes"),
            Robin(3, 20),
        ],
        "conductivity": {i: 10.0 ** (i % 3) for i in range(12)},
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("time", [UNIFORM, TimeSlabs(np.linspace(0, 1, 13) ** 4, 3)])
@pytest.mark.parametrize("name", DATA)
@pytest.mark.parametrize("rtol", [1e-3, 1e-10])
def test_projection_meets_the_true_residual(name, time, rtol):
    problem = HeatProblem(SPACE, time, **DATA[name])
    u = problem.solve(method="projection", rtol=rtol)
    assert u.method == "projection"
    assert distance(problem.operator @ u.coefficients, problem.rhs) <= rtol


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "method"),
    [(1, "projection"), (DATA["callable"]["source"], "projection"), (spot, "march")],
)
def test_auto_chooses_by_the_rank_of_the_data(source, method):
    problem = HeatProblem(SPACE, UNIFORM, source=source, boundary=Dirichlet(0))
    u = problem.solve()
    assert u.method == method and distance(problem.operator @ u.coefficients, problem.rhs) <= 1e-8


@pytest.mark.slow
def test_separable_data_is_never_expanded(factorised):
    space = SplineSpace(SPACE.domain, 2, refine=5)
    problem = HeatProblem(space, TimeSlabs.uniform(1, 400, 3, elements=8), **DATA["separable"])
    tracemalloc.start()
    problem.solve().integral([0.5, 1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * problem.operator.shape[0] / 2 and len(factorised) <= 3


@pytest.mark.parametrize("method", ["auto", "projection", "march"])
def test_anyones_matrices(method, factorised):
    L = spacetime_operator(*rod(1000), UNIFORM)
    rhs = UNIFORM.load(lambda t: np.cos(t + np.arange(1000) / 300), initial=np.ones(1000))
    assert distance(L @ spacetime_solve(L, rhs, method=method).x, rhs) <= 1e-8
    assert ((1000, "c") in factorised) == (method == "march")


def test_what_projection_cannot_do_is_refused_and_auto_marches():
    (M, K), ones = rod(1000), np.ones(64_000)
    for L, rhs, message in [
        (spacetime_operator(M, K + np.eye(1000, k=1), UNIFORM), ones, "symmetric"),
        (spacetime_operator(M, [K, 2 * K] * 8, UNIFORM), ones, "same mass and stiffness"),
        (spacetime_operator(M, K, UNIFORM), 1j * ones, "real right-hand side"),
    ]:
        with pytest.raises(ValueError, match=message):
            spacetime_solve(L, rhs, method="projection")
        assert distance(L @ spacetime_solve(L, rhs).x, rhs) <= 1e-8


@pytest.mark.slow
def test_data_of_high_rank_and_iterative_solves():
    problem = HeatProblem(SplineSpace(SPACE.domain, 2, refine=1), UNIFORM, source=spot)
    u = problem.solve(method="projection", shifted=shifted.Iterative())
    assert distance(problem.operator @ u.coefficients, problem.rhs) <= 1e-8


@pytest.mark.parametrize("source", [0, lambda x, t: 0])
def test_no_data_gives_zero(source):
    assert (
        not HeatProblem(SPACE, UNIFORM, source=source).solve(method="projection").coefficients.any()
    )


@pytest.mark.parametrize("method", ["projection", "auto", "march", "gmres"])
def test_a_tolerance_below_rounding_raises(method):
    problem = HeatProblem(SplineSpace(SPACE.domain, 2, refine=1), UNIFORM, **DATA["separable"])
    with pytest.raises(ConvergenceError):
        problem.solve(method=method, rtol=1e-18, **{"maxiter": 20} if method == "gmres" else {})
