import numpy as np
import pytest

from stops import (
    HeatProblem,
    SplineSpace,
    TimeSlabs,
    block_jacobi,
    domains,
    inverse,
    richardson,
    shifted,
    smoother,
    spacetime_multigrid,
    spacetime_operator,
)
from tests.support import distance, random, rod

STEPS = np.linspace(0, 1, 33)
GRADINGS = {
    "squares": TimeSlabs(STEPS**2, 3),
    "long cubes": TimeSlabs(100 * STEPS**3, 2, elements=2),
    "geometric": TimeSlabs(np.geomspace(1e-4, 1, 33), 1, theta=0),
    "random": TimeSlabs(np.random.default_rng(0).uniform(0.1, 1, 33).cumsum(), 2, elements=2),
    "mixed degrees": TimeSlabs(STEPS**2, [1, 2] * 16),
}


def exact_jacobi(A):
    return smoother(A, block_jacobi(A))


def factorisations(L):
    shifts = []

    def counting(M, K, s):
        shifts.append(s)
        return shifted.Direct()(M, K, s)

    spacetime_multigrid(L, shifted=counting, levels=2)
    return len(shifts)


def test_the_smoothers_factors_follow_the_range_of_lengths_and_not_their_number():
    for slabs in (16, 64):
        breaks = np.geomspace(1, 10, slabs + 1)
        L = spacetime_operator(*rod(5), TimeSlabs(breaks, 1))
        on_coarsest_level = slabs // 2
        assert factorisations(L) - on_coarsest_level <= 4


def test_a_few_lengths_keep_the_exact_smoother():
    L = spacetime_operator(*rod(5), TimeSlabs([0, 1, 2.1, 3.3, 4.6], 1))
    b = random(L.shape[0])
    exact = spacetime_multigrid(L, smoother=exact_jacobi)
    assert distance(spacetime_multigrid(L) @ b, exact @ b) < 1e-13


def test_the_adjoint_of_a_cycle_with_shared_factors():
    L = spacetime_operator(*rod(3), TimeSlabs(np.geomspace(1, 4, 8), 1))
    cycle = spacetime_multigrid(L)
    assert distance(cycle.H.todense(), cycle.todense().T) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("grading", GRADINGS)
def test_sharing_factors_costs_at_most_two_cycles(grading):
    M, K = rod(15)
    convection = 20 * (np.eye(15, k=1) - np.eye(15, k=-1))
    L = spacetime_operator(M, K + convection, GRADINGS[grading])
    b = random(L.shape[0])
    shared, exact = (
        richardson(L, b, preconditioner=spacetime_multigrid(L, smoother=choice))
        for choice in (None, exact_jacobi)
    )
    assert shared.iterations <= exact.iterations + 2
    assert distance(shared.x, inverse(L) @ b) < 1e-6


@pytest.mark.slow
def test_graded_slabs_in_two_spaces():
    domain = domains.interval()
    spaces = [SplineSpace(domain, 2, refine=refine) for refine in (2, 3)]
    time = TimeSlabs(np.linspace(0, 1, 17) ** 2, 2)
    problem = HeatProblem([spaces[0]] * 7 + [spaces[1]] * 9, time, source=lambda x, t: x[0] * t)
    marched = problem.solve(method="march")
    assert distance(problem.solve(method="gmres").coefficients, marched.coefficients) < 1e-6
