"""The loads and sensors from which users build inverse problems."""

import numpy as np
import pytest
import scipy.sparse.linalg as spla
from pylops.utils import dottest

from stops import Dirichlet, HeatProblem, Separable, TimeSlabs, inverse, shifted
from tests.support import distance, random

TIME = TimeSlabs([0, 0.1, 0.15, 0.4], [2, 1, 3], elements=[2, 1, 2])
POINTS = np.array([[0.5, 0, -1], [-0.1, 1, -1]])
TIMES = [0.3, 0.05, 0.4, 0.05]


@pytest.fixture
def space(kind):
    return kind.space(kind.l_shape(), 2, refine=2)


@pytest.fixture(params=["one", "uneven"])
def spaces(request, kind, space):
    if request.param == "one":
        return space
    return [space, kind.space(space.domain, 3), kind.space(space.domain, 2, refine=1)]


def problem(space, **data):
    return HeatProblem(
        space, TIME, boundary=Dirichlet(0, "xmax"), capacity=lambda x: 3 + x[0], **data
    )


def forward(problem):
    return problem.sensors(POINTS, TIMES) @ inverse(problem.operator) @ problem.initial_load


def test_the_forward_model_is_the_solve(space, spaces):
    c = random(space.size)
    u = problem(spaces, initial=space.field(c)).solve()
    assert distance(forward(problem(spaces)) @ c, u(POINTS, TIMES).ravel()) < 1e-12


@pytest.mark.slow
def test_the_source_load_is_that_of_the_function(space):
    field = space.field(random(space.size))
    c = TIME.project(lambda t: space.project(lambda x: (1 + t) * field(x)))
    source = Separable(lambda x: field(x), lambda t: 1 + t)
    assert distance(problem(space).source_load @ c, problem(space, source=source).rhs) < 1e-12


@pytest.mark.slow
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
    op = make(problem(spaces))
    x, y = random(op.shape[1], kind=complex), random(op.shape[0], kind=complex, seed=1)
    assert np.vdot(y, op @ x) == pytest.approx(np.vdot(op.H @ y, x), rel=1e-10)
    assert dottest(op, rtol=1e-6)


@pytest.mark.slow
def test_lsqr_causes_no_factorisation(space, factorised):
    L_inv = inverse(problem(space).operator)
    before = len(factorised)
    sensors = problem(space).sensors(
        np.array([np.cos(np.arange(40)), np.sin(np.arange(40))]) * 0.4 - 0.5, TIMES
    )
    G = sensors @ L_inv @ problem(space).initial_load
    assert spla.lsqr(G, random(160), iter_lim=50, atol=0, btol=0, conlim=0)[2] == 50
    assert len(factorised) == before > 0
