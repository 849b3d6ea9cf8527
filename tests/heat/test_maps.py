import numpy as np
import pytest
import scipy.sparse.linalg as spla
from pylops.utils import dottest

from stops import Dirichlet, HeatProblem, SplineSpace, TimeSlabs, domains, inverse, shifted
from tests.support import distance, random

DOMAIN = domains.annulus()
SPACE = SplineSpace(DOMAIN, 2, refine=2)
TIME = TimeSlabs([0, 0.1, 0.15, 0.4], [2, 1, 3], elements=[2, 1, 2])
SPACES = {"one": SPACE, "uneven": [SPACE, SplineSpace(DOMAIN, 3), SplineSpace(DOMAIN, 2, refine=1)]}
POINTS, TIMES = np.array([[1.5, 0, -1], [0.1, 2, -1]]), [0.3, 0.05, 0.4, 0.05]


def problem(space=SPACE, **data):
    return HeatProblem(
        space, TIME, boundary=Dirichlet(0, "inner"), capacity=lambda x: 3 + x[0], **data
    )


def forward(problem):
    return problem.sensors(POINTS, TIMES) @ inverse(problem.operator) @ problem.initial_load


@pytest.mark.parametrize("spaces", SPACES)
def test_the_forward_model_is_the_solve(spaces):
    c = random(SPACE.size)
    u = problem(SPACES[spaces], initial=SPACE.field(c)).solve()
    assert distance(forward(problem(SPACES[spaces])) @ c, u(POINTS, TIMES).ravel()) < 1e-12


def test_the_source_load_is_that_of_the_function():
    field = SPACE.field(random(SPACE.size))
    c = TIME.project(lambda t: SPACE.project(lambda x: (1 + t) * field(x)))
    assert (
        distance(problem().source_load @ c, problem(source=lambda x, t: (1 + t) * field(x)).rhs)
        < 1e-12
    )


@pytest.mark.parametrize("spaces", SPACES)
@pytest.mark.parametrize(
    "make",
    [
        forward,
        lambda p: p.source_load,
        lambda p: inverse(p.operator),
        lambda p: inverse(p.operator, decomposition="complex-schur"),
        lambda p: inverse(p.operator, decomposition="diagonal"),
        lambda p: inverse(p.operator, shifted=shifted.Presb()),
        lambda p: p.multigrid(),
        lambda p: p.multigrid(cycle="W", decomposition="diagonal"),
        lambda p: p.multigrid(shifted=shifted.Presb(1e-3)),
    ],
)
def test_dot_tests(make, spaces):
    op = make(problem(SPACES[spaces]))
    x, y = random(op.shape[1], kind=complex), random(op.shape[0], kind=complex, seed=1)
    assert np.vdot(y, op @ x) == pytest.approx(np.vdot(op.H @ y, x), rel=1e-10)
    assert dottest(op, rtol=1e-6)


def test_lsqr_causes_no_factorisation(factorised):
    G = forward(problem())
    before = len(factorised)
    sensors = problem().sensors(
        np.array([np.cos(np.arange(40)), np.sin(np.arange(40))]) * 1.5, TIMES
    )
    G = sensors @ G.factors[-3] @ problem().initial_load
    assert spla.lsqr(G, random(160), iter_lim=50, atol=0, btol=0, conlim=0)[2] == 50
    assert len(factorised) == before > 0
