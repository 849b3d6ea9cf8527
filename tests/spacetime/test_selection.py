"""What "auto" chooses, the reason that it gives, and what it reports having given up."""

import numpy as np
import pytest

from stops import Matrix, TimeSlabs, shifted, spacetime_operator, spacetime_solve
from stops.solvers.fallback import IterationTooSlow
from stops.spacetime.low_rank import LowRank, flat
from stops.spacetime.methods import projection
from stops.spacetime.methods.cost_model import vector_budget
from stops.spacetime.methods.method import LinearProblem
from stops.spacetime.methods.options import solve_options
from stops.spacetime.methods.selection import method_for
from stops.spacetime.poles import PoleSolvers
from stops.spacetime.reduction.expansion import ResidualExpansion
from stops.spacetime.system import Pencil
from tests.support import distance, random, rod

M, K = map(Matrix, rod(1000))
TIME = TimeSlabs.uniform(1, 16, 3)
L = spacetime_operator(M, K, TIME)
SEPARABLE = LowRank(random(TIME.size, 1), np.linspace(0, 1, 1000)[None])


def solve(f=SEPARABLE, L=L, method="auto", **options):
    result = method_for(LinearProblem(L, solve_options(method, None, options))).solve(f)
    assert distance(L @ flat(result.values), flat(f)) <= 1e-8
    return result


@pytest.mark.parametrize("f", [SEPARABLE, SEPARABLE.full()])
def test_a_projection_reports_its_basis(f):
    result = solve(f)
    assert result.method == "projection" and not result.fallbacks
    assert result.basis_size == len(result.values.space) > 1
    assert "marching would cost" in result.reason


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"f": random(L.shape[0])}, "shapes in space"),
        ({"f": LowRank(random(TIME.size, 20), random(20, 1000))}, "would need a basis"),
        ({"f": 1j * SEPARABLE.full()}, "complex"),
        ({"decomposition": "real-schur"}, "decomposition"),
        ({"L": spacetime_operator(M, [K, 2 * K] * 8, TIME)}, "differ between slabs"),
        ({"L": L.part(range(2)), "f": SEPARABLE.during(slice(8))}, "fewer than 50,000"),
    ],
)
def test_marching_that_is_chosen_beforehand_is_no_fallback(arguments, reason):
    result = solve(**arguments)
    assert (result.method, result.basis_size, result.fallbacks) == ("march", 0, ())
    assert reason in result.reason


def test_a_projection_that_is_given_up_is_reported(monkeypatch):
    monkeypatch.setattr(projection, "BUDGET_FACTOR", 0.1)
    result = solve()
    (fallback,) = result.fallbacks
    assert result.method == "march" and "given up for marching, since the basis outgrew" in fallback


def test_inexact_solves_that_are_given_up_for_lu_are_reported():
    def too_slow(M, K, s):
        raise IterationTooSlow

    result = solve(shifted=too_slow)
    assert result.method == "projection" and "again with LU" in result.fallbacks[0]


def test_inexact_solves_that_stall_are_reported(monkeypatch):
    monkeypatch.setattr(ResidualExpansion, "expand", lambda *arguments: None)
    monkeypatch.setattr(shifted.Direct, "is_inexact", True)
    result = solve(method="projection", shifted=shifted.Direct())
    assert "went on with accurate ones" in result.fallbacks[0] and not result.reason


def test_no_rtol_means_the_default_and_is_told_from_a_given_one():
    assert solve_options("auto", None, {}).given_rtol is None
    assert solve_options("auto", 1e-8, {}).given_rtol == 1e-8
    b = SEPARABLE.full()
    assert np.array_equal(spacetime_solve(L, b).x, spacetime_solve(L, b, rtol=1e-8).x)


def test_the_budget_grows_with_the_cost_of_marching():
    pencil = Pencil(M, K)
    least = vector_budget(pencil, functions=64, shifts=4)
    assert vector_budget(pencil, 640, 4) == vector_budget(pencil, 64, 4, passes=10) > least
    assert vector_budget(pencil, 64, 40) > least
    assert vector_budget(pencil, 10**9, 4) < pencil.size


@pytest.mark.parametrize("solver", [shifted.Direct(), shifted.Iterative(rtol=0.1)])
@pytest.mark.parametrize("upward", [False, True])
def test_a_wider_range_of_rates_keeps_its_poles_and_is_covered(solver, upward):
    solvers = PoleSolvers(Pencil(M, K), solver)
    before = [1.0]
    for ratio in np.geomspace(0.1, 1e12, 40):
        slowest, fastest = (1, ratio) if upward else (1 / ratio, 1)
        poles = solvers.poles_between(slowest, fastest, upward)
        assert poles[: len(before)] == before
        if len(poles) > 1:
            far_end = fastest if upward else slowest
            assert abs(np.log(poles[-1] / far_end)) <= np.log(solvers.spacing) / 2
        before = poles
    assert len(before) > 3
