import numpy as np
import pytest
import scipy.sparse as sp

from stops import (
    HeatProblem,
    Kronecker,
    Level,
    SplineSpace,
    TimeSlabs,
    block_jacobi,
    domains,
    inverse,
    multigrid,
    richardson,
    shifted,
    smoother,
    spacetime_multigrid,
    spacetime_operator,
)
from tests.support import distance, laplacian, paper_problem, random, rod

DECOMPOSITIONS = ["real-schur", "complex-schur", "diagonal"]
slow = pytest.mark.slow


def test_the_cycle_is_what_a_user_composes_by_hand():
    space, time = SplineSpace(domains.disk(), 2, refine=1), TimeSlabs.uniform(4, 2, 2, elements=2)
    (coarse_space, P_x), (coarse_time, P_t) = space.coarsen(), time.coarsen()
    problem = HeatProblem(space, time)
    L, L_c = problem.operator, HeatProblem(coarse_space, coarse_time).operator
    mine = multigrid([Level(L, smoother(L, block_jacobi(L)), Kronecker(P_t, P_x))], inverse(L_c))
    b = random(L.shape[0])
    assert distance(problem.multigrid() @ b, mine @ b) < 1e-12


def test_a_printed_cycle_tells_what_each_level_coarsens():
    problem = paper_problem(domains.rectangle(), 3, np.arange(9) / 512)
    labels = [line.split(", ")[-1] for line in str(problem.multigrid()).splitlines()[2:-1]]
    assert labels == ["coarsens time", "coarsens space and time", "coarsens space and time"]


def test_users_give_smoothers_and_prolongations():
    L, seen = spacetime_operator(*rod(31), TimeSlabs.uniform(1, 8, 2)), []

    def mine(A):
        seen.append(A.shape[0])
        return smoother(A, block_jacobi(A), steps=3)

    transfers = [sp.csc_array(2 * sp.eye_array(n) - laplacian(n) / 2)[:, 1::2] for n in (31, 15)]
    cycle = spacetime_multigrid(L, prolongations=transfers, smoother=mine)
    assert seen == [24 * 31, 12 * 15, 6 * 7]
    assert richardson(L, random(L.shape[0]), preconditioner=cycle).iterations <= 8
    with pytest.raises(TypeError, match="spacetime_operator"):
        spacetime_multigrid(np.eye(2))


@pytest.mark.parametrize("decomposition", DECOMPOSITIONS)
@pytest.mark.parametrize("refine", [1, pytest.param(2, marks=pytest.mark.sweep)])
@pytest.mark.slow
def test_table_4_with_minres_in_the_smoother(yeti, refine, decomposition):
    problem = paper_problem(yeti, refine, np.arange(2**refine + 1) / 10)
    u = problem.solve(method="multigrid", decomposition=decomposition, shifted=shifted.Minres(1e-4))
    assert u.iterations <= 8 and distance(problem.operator @ u.coefficients, problem.rhs) <= 1e-8


@pytest.fixture(params=["plate", "yeti"])
def domain(request):
    return (
        request.getfixturevalue("yeti") if request.param == "yeti" else domains.plate_with_holes()
    )


def require_robust(problem):
    plain, krylov = (problem.solve(method=method).iterations for method in ("multigrid", "gmres"))
    assert krylov <= plain <= 12


@pytest.mark.parametrize(
    "length", [1, 1e-3, 1e-5, *(pytest.param(h, marks=slow) for h in (0.1, 0.01, 1e-4))]
)
@pytest.mark.slow
def test_any_slab_length(domain, length):
    require_robust(paper_problem(domain, 1, length * np.arange(9)))


@pytest.mark.parametrize("slabs", [3, 7, *(pytest.param(n, marks=slow) for n in (13, 33, 64))])
@pytest.mark.slow
def test_any_number_of_slabs(domain, slabs):
    require_robust(paper_problem(domain, 1, np.linspace(0, 0.1, slabs + 1)))


@slow
def test_graded_slabs(domain):
    require_robust(paper_problem(domain, 1, np.linspace(0, 1, 33) ** 3))


@pytest.mark.slow
@pytest.mark.parametrize("degree", [2, *(pytest.param(p, marks=slow) for p in (3, 4, 5))])
def test_any_degree(domain, degree):
    require_robust(paper_problem(domain, 1, np.arange(9) / 100, degree))


@pytest.mark.slow
def test_uneven_slabs_on_a_built_in_domain():
    time = TimeSlabs(
        np.linspace(0, 1, 8) ** 3, [2, 3, 1, 4, 2, 2, 3], elements=[1, 2, 3, 4, 5, 2, 1]
    )
    require_robust(
        HeatProblem(SplineSpace(domains.annulus(), 2, refine=2), time, source=1, initial=1)
    )
