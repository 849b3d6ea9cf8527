"""Problems in which a few equations are far larger than the rest."""

import numpy as np
import pytest

from stops import Dirichlet, HeatProblem, Neumann, Robin, SplineSpace, TimeSlabs, domains, shifted
from tests.support import METHODS

SQUARE, TIME = domains.rectangle(), TimeSlabs.uniform(0.1, 32, 2)
SPACE = SplineSpace(SQUARE, 2, refine=5)
FOIL = domains.rectangle(2e-4, 1).joined(SQUARE.translated([2e-4, 0]))
CASES = {
    "transfer": lambda: HeatProblem(SPACE, TIME, boundary=Robin(1e8, 20, "xmin")),
    "milder transfer": lambda: HeatProblem(SPACE, TIME, boundary=Robin(1e6, 20, "xmin")),
    "callable": lambda: HeatProblem(
        SPACE, TIME, boundary=Robin(1e8, lambda x, t: 20, "xmin"), initial=1
    ),
    "graded slabs": lambda: HeatProblem(
        SPACE,
        TimeSlabs([0, *np.geomspace(1e-5, 1e5, 25)], 2),
        initial=lambda x: np.sin(7 * x[1]),
        boundary=Dirichlet(100, "xmin"),
    ),
    "graded mesh": lambda: HeatProblem(
        SplineSpace(SQUARE, 2, refine=4, toward="xmin", layers=25),
        TIME,
        boundary=Dirichlet(1, "xmin"),
    ),
    "foil on foam": lambda: HeatProblem(
        SplineSpace(FOIL, 2, refine=5),
        TIME,
        conductivity={0: 8000, 1: 1},
        capacity={0: 60, 1: 1},
        initial=20,
        boundary=Dirichlet(40, "xmin"),
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_auto_agrees_with_marching_everywhere(name):
    problem = CASES[name]()
    marched = problem.operator / problem.rhs
    assert abs(problem.solve().coefficients - marched).max() < 1e-5 * abs(marched).max()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["projection", "gmres", "multigrid"])
@pytest.mark.parametrize("name", CASES)
def test_the_other_methods_agree_with_marching_too(name, method):
    problem = CASES[name]()
    marched = problem.operator / problem.rhs
    found = problem.solve(method=method).coefficients
    assert abs(found - marched).max() < 1e-5 * abs(marched).max()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("breaks", [np.linspace(0, 3600, 9), [0, *np.geomspace(1e-3, 3600, 12)]])
@pytest.mark.slow
def test_a_small_rise_on_a_kelvin_offset(kind, method, breaks):
    problem = HeatProblem(
        kind.space(kind.rectangle(0.1, 0.1), 2, refine=3),
        TimeSlabs(breaks, 2),
        conductivity=0.3,
        capacity=2e6,
        initial=293.15,
        boundary=[Neumann(1, "xmin"), Robin(5000, 293.15, "ymax")],
    )
    marched = problem.operator / problem.rhs
    assert abs(problem.solve(method=method).coefficients - marched).max() < 1e-5 * np.ptp(marched)


@pytest.mark.slow
def test_an_inner_solve_that_stalls_at_rounding_is_no_failure():
    space = SplineSpace(domains.box(0.1, 0.1, 0.001), 2, refine=(4, 4, 3))
    copper = {"conductivity": 400, "capacity": 3.4e6, "initial": 100, "boundary": Robin(5, 20)}
    problem = HeatProblem(space, TimeSlabs.uniform(900, 2, 2), **copper)
    iterative, direct = (problem.solve(method="march", shifted=s) for s in (None, shifted.Direct()))
    assert iterative.integral(900) == pytest.approx(direct.integral(900), rel=1e-7)


def test_iteration_finds_the_steady_state_of_a_stirred_and_insulated_disk():
    problem = HeatProblem(
        SplineSpace(domains.disk(), 2, refine=2),
        velocity=lambda x: np.array([-x[1], x[0]]),
        source=lambda x, t: x[0],
        initial=3,
    )
    found = problem.steady(shifted=shifted.Iterative())
    assert found.coefficients == pytest.approx(problem.steady().coefficients, abs=1e-7)
