"""Uniform states stay uniform, heat is kept, and Dirichlet values stay within their range."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stops import Dirichlet, HeatProblem, Separable, SplineSpace, TimeSlabs, domains

WARM = 310.0
TIME = TimeSlabs.uniform(0.1, 4, 1)


def lump(x):
    return np.where(np.linalg.norm(x - 0.3, axis=0) < 0.27, 9.0, 1.0)


def bump(x):
    return np.cos(3 * x[0]) + x[1] ** 2


@pytest.fixture(params=["rectangle", "disk"])
def space_of(request, kind):
    domain = getattr(kind, request.param)()
    return lambda degree, refine: kind.space(domain, degree, refine=refine)


def assert_uniform(space, **data):
    u = HeatProblem(space, TIME, **{"capacity": lump, "initial": WARM} | data).solve(method="march")
    for t in TIME.breaks:
        assert_allclose(u.at(t).coefficients, WARM, rtol=1e-10)


def test_finer_rules_keep_a_uniform_state(space_of):
    space = space_of(2, 1)
    assert_uniform(space, initial=lambda x: WARM, quadrature=7)
    assert_uniform(space, reaction=lump, source=Separable(lump, WARM), quadrature=7)


@pytest.mark.slow
@pytest.mark.parametrize("quadrature", [None, 6])
def test_other_spaces_keep_a_uniform_state(space_of, quadrature):
    fine = space_of(2, 2)
    spaces = [space_of(1, 1), fine, space_of(2, 0), space_of(1, 1)]
    assert_uniform(spaces[0], initial=fine.field(np.full(fine.size, WARM)), quadrature=quadrature)
    assert_uniform(spaces, quadrature=quadrature)
    assert_uniform(spaces, boundary=Dirichlet(WARM), quadrature=quadrature)


def test_a_field_in_one_region(kind):
    fine = kind.space(kind.wall(), 2, refine=2)
    initial = {0: fine.field(np.full(fine.size, WARM)), 1: WARM}
    assert_uniform(kind.space(kind.wall(), 1, refine=1), initial=initial)


def test_a_restart_from_a_finer_space_without_matrices():
    coarse, fine = (SplineSpace(domains.box(), degree, refine=4) for degree in (1, 2))
    initial = fine.field(np.full(fine.size, WARM))
    problem = HeatProblem(coarse, TIME, capacity=lump, initial=initial)
    evolution = problem.evolution
    assert_allclose(
        evolution.initial_temperature.storage, evolution.matrices.M @ np.full(coarse.size, WARM)
    )


def test_a_restart_on_the_same_space_is_exact(space_of):
    field = space_of(2, 1).field(space_of(2, 1).project(bump))
    problem = HeatProblem(space_of(2, 1), TIME, capacity=lump, initial=field)
    evolution = problem.evolution
    assert np.array_equal(
        evolution.initial_temperature.storage, evolution.matrices.M @ field.coefficients
    )


def test_heat_is_kept_where_the_rules_agree(kind):
    spaces = [kind.space(kind.wall(), p, refine=r) for p, r in [(1, 1), (2, 2), (2, 0), (1, 2)]]
    start = spaces[1].field(spaces[1].project(bump))
    capacity = {0: 1, 1: 7}
    u = HeatProblem(spaces, TIME, capacity=capacity, initial=start).solve(method="march")
    fields = [start, *map(u.at, TIME.breaks[1:])]
    heat = [(field.space.mass(capacity) @ field.coefficients).sum() for field in fields]
    assert_allclose(heat, heat[0], rtol=1e-12)


@pytest.mark.slow
def test_changing_spaces_have_an_adjoint_and_a_cycle(space_of):
    spaces = [space_of(2, refine) for refine in (2, 1, 1, 0)]
    problem = HeatProblem(spaces, TIME, capacity=lump, initial=bump, boundary=Dirichlet(1))
    L = problem.operator
    v, w = np.random.default_rng(0).normal(size=(2, L.shape[0]))
    assert w @ (L @ v) == pytest.approx((L.H @ w) @ v, rel=1e-12)
    marched = problem.solve(method="march").coefficients
    assert_allclose(problem.solve(method="multigrid").coefficients, marched, atol=1e-5)


def trace(space, boundary, where):
    """The values at many points of a part of the boundary."""
    u = HeatProblem(space, TimeSlabs([0, 1], 1), boundary=boundary).solve()
    q = space.quadrature(where, 12)
    return q, q.values @ u.at(1).coefficients


@pytest.mark.parametrize(
    ("shape", "degree"), [("box", 2)] + [("rectangle", p) for p in range(1, 5)]
)
def test_conditions_that_disagree_at_corners_and_edges(kind, shape, degree):
    space = kind.space(getattr(kind, shape)(), degree, refine=2)
    boundary = [Dirichlet(100, "xmin"), Dirichlet(lambda x, t: 30, "ymax"), Dirichlet(0)]
    _, values = trace(space, boundary, lambda x: True)
    assert_allclose([values.min(), values.max()], [0, 100], atol=1e-9)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_conditions_that_disagree_within_a_straight_side(kind, degree):
    left = Dirichlet(1, lambda x: (x[1] < 1e-9) & (x[0] <= 1))
    right = Dirichlet(2, lambda x: (x[1] < 1e-9) & (x[0] >= 1))
    _, values = trace(kind.space(kind.wall(), degree, refine=2), [left, right], "ymin")
    assert_allclose([values.min(), values.max()], [1, 2], atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_conditions_that_agree_keep_the_order(kind, degree):
    def exact(x, t):
        return np.exp(x[0] + 2 * x[1])

    errors = []
    for refine in (3, 4):
        space = kind.space(kind.rectangle(), degree, refine=refine)
        q, values = trace(space, [Dirichlet(exact, "xmax"), Dirichlet(exact)], lambda x: True)
        errors.append(np.sqrt(q.weights @ (values - exact(q.x, 1)) ** 2))
    assert np.log2(errors[0] / errors[1]) > degree + 0.8
