"""Solving with laws that depend on the temperature or on time."""

import numpy as np
import pytest

from stops import (
    BlockBidiagonal,
    ConvergenceError,
    Dirichlet,
    HeatProblem,
    Melting,
    Neumann,
    Radiation,
    Robin,
    Separable,
    SplineSpace,
    Table,
    TimeSlabs,
    Varying,
    domains,
)
from tests.kinds import Meshes, Splines
from tests.support import distance, random, slope

STEEL = {
    "capacity": Table(
        u=[20, 400, 600, 700, 735, 770, 900], values=1e6 * np.array([3.5, 4.8, 6, 8, 39, 8, 5.1])
    ),
    "conductivity": Table(u=[20, 800], values=[53, 27]),
}
SMOOTH = {"capacity": Varying(lambda u: 1 + u**2 / 4), "conductivity": Varying(lambda u: 2 + u)}
LINE = np.linspace(0, 1, 21)[None]


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


# Published and closed-form values


@pytest.mark.slow
def test_the_quenched_shaft(kind):
    u = HeatProblem(
        kind.space(kind.interval(0, 0.025), 2, refine=5),
        300,
        initial=900,
        boundary=[Robin(500, 20), Radiation(0.8, 20, unit="C")],
        axisymmetric=True,
        **STEEL,
    ).solve(tolerance=0.2)
    right = [[894.63, 768.59, 642.78, 147.87], [763.01, 647.55, 516.75, 132.70]]
    np.testing.assert_allclose(u([[0, 0.025]], [10, 60, 120, 300]).T, right, atol=0.2)


@pytest.mark.slow
@pytest.mark.sweep  # the example freezing_front has the same front
def test_freezing_water():
    u = HeatProblem(
        Meshes.space(Meshes.interval(0, 0.1), 1, refine=8),
        3600,
        capacity=Melting(1.9e6, 4.2e6, 3.3e8, -0.25, 0.25),
        conductivity=Table(u=[-0.25, 0.25], values=[2.2, 0.6]),
        initial=10,
        boundary=Dirichlet(-20, "xmin"),
    ).solve(tolerance=0.3)
    np.testing.assert_allclose(u([[0.01, 0.02775, 0.04]], 3600), [-12.70, 0, 4.51], atol=0.3)


def freezing(initial, refine):
    return HeatProblem(
        Splines.space(Splines.interval(0, 0.1), 2, refine=refine),
        3600,
        capacity=Melting(1.9e6, 4.2e6, 3.3e8, -0.1, 0.1),
        conductivity=Table(u=[-0.1, 0.1], values=[2.2, 0.6]),
        initial=initial,
        boundary=Dirichlet(-20, "xmin"),
    ).solve()


@pytest.mark.slow
def test_freezing_at_default_settings_follows_neumann_and_not_each_gauss_point():
    u = freezing(10, refine=5)
    np.testing.assert_allclose(u([[0.01, 0.04]], 3600), [-12.70, 4.51], atol=0.4)
    assert len(u.time) < 300


def test_a_start_at_the_solidus_costs_what_one_below_it_does():
    at, below = (freezing(initial, refine=3) for initial in (-0.1, -1.1))
    assert len(at.plan.factorisations) < 2 * len(below.plan.factorisations)


@pytest.mark.parametrize("initial", [0, 1000])
def test_nafems_t2(kind, initial):
    boundary = [Dirichlet(1000, "xmin"), Radiation(0.98, 300, "xmax", unit="K")]
    space = kind.space(kind.interval(0, 0.1), 1)
    u = HeatProblem(space, conductivity=55.6, boundary=boundary, initial=initial).steady()
    assert u([0.1]) == pytest.approx(927.0, abs=0.05)


def test_a_body_that_only_radiates_settles_from_absolute_zero(kind):
    boundary = [Neumann(1361, "xmin"), Radiation(1, 0, "xmin", unit="K")]
    u = HeatProblem(kind.space(kind.interval(), 1, refine=2), boundary=boundary).steady()
    assert u([1]) == pytest.approx((1361 / 5.670374419e-8) ** 0.25, rel=1e-7)


def test_an_insulated_body_settles_with_its_heat(kind):
    space = kind.space(kind.wall(), 2, refine=1)
    capacity = Table(u=[0, 10], values=[1, 21])  # H = u + u²
    problem = HeatProblem(space, initial={0: 3, 1: 0}, capacity=capacity)
    np.testing.assert_allclose(problem.steady().coefficients, 2, rtol=1e-7)
    with pytest.raises(ValueError, match="net source"):
        HeatProblem(space, source=1, capacity=capacity).steady()


# Order


def exact(x, t):
    return 1 + np.sin(x[0] + 2 * t) * np.cos(x[1]) / 2


def manufactured(space, time):
    """``c(u) = 1 + u``, ``k = (1 + u²) (1 + t)`` and a velocity."""
    velocity = np.array([1.0, -0.5])

    def source(x, t):
        u = exact(x, t)
        along = np.cos(x[0] + 2 * t) * np.cos(x[1]) / 2
        gradient = np.array([along, -np.sin(x[0] + 2 * t) * np.sin(x[1]) / 2])
        divergence = (1 + u**2) * -2 * (u - 1) + 2 * u * (gradient**2).sum(axis=0)
        return (1 + u) * (2 * along + velocity @ gradient) - (1 + t) * divergence

    return HeatProblem(
        space,
        time,
        capacity=Varying(lambda u: 1 + u),
        conductivity=Varying(lambda t, u: (1 + u**2) * (1 + t)),
        velocity=velocity,
        source=source,
        initial=lambda x: exact(x, 0),
        boundary=Dirichlet(exact),
    )


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, slow(2), slow(3)])
def test_the_order_is_the_degree_plus_one(kind, degree):
    domain = domains.annulus(0.5, 1) if kind.name == "splines" else kind.l_shape()
    errors = []
    for refine in (1, 2, 3) if degree == 1 else (2, 3, 4):
        time = TimeSlabs.uniform(0.5, 2 ** (refine - 1), degree)
        u = manufactured(kind.space(domain, degree, refine=refine), time).solve()
        errors.append(u.l2_error(exact))
    assert slope(errors) > degree + 0.8


@pytest.mark.slow
def test_constant_laws_give_the_linear_answer(kind):
    space = kind.space(kind.wall(), 2, refine=1)
    time = TimeSlabs([0, 0.1, 0.15, 0.5], [2, 1, 3], elements=[2, 1, 1], theta=0.1)

    def solved(law):
        return HeatProblem(
            space,
            time,
            capacity={0: law(3), 1: 1},
            conductivity=law(2),
            reaction=law(0.5),
            source=lambda x, t: np.sin(5 * t) * x[0],
            initial=lambda x: x[1] ** 2,
            boundary=[Dirichlet(Separable(1, np.cos), "xmin"), Robin(law(4), 2)],
        ).solve()

    linear = solved(float)
    for law in (lambda c: Table(u=[0, 1], values=[c, c]), lambda c: Varying(lambda u: c + 0 * u)):
        assert distance(solved(law).coefficients, linear.coefficients) < 1e-10


# Conservation, and the work of Newton's method


@pytest.mark.slow
@pytest.mark.parametrize("time", [TimeSlabs([0, 10], 1), TimeSlabs([0, 10], 3), slow(10)])
def test_a_body_that_melts_holds_the_heat_it_was_given(kind, time):
    space = kind.space(kind.interval(0, 0.01), 2, refine=2)
    source = Separable(lambda x: 5e7 * (0.5 + 100 * x[0]), 1)
    ice = Melting(1.9e6, 4.2e6, 3.3e8, -0.25, 0.25)
    problem = HeatProblem(space, time, capacity=ice, conductivity=200, initial=-10, source=source)
    end = problem.solve().at(10)
    assert end.coefficients.min() > 0.25
    heat = 1.9e6 * 9.75 + (1.9e6 + 4.2e6) / 4 + 3.3e8 + 4.2e6 * (end.integral() / 0.01 - 0.25)
    assert heat == pytest.approx(5e8, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("refine", [1, 3, slow(5)])
def test_smooth_laws_take_few_steps_on_any_mesh(kind, refine):
    space = kind.space(kind.rectangle(), 2, refine=refine)
    time = TimeSlabs.uniform(1, 4, 2)
    u = HeatProblem(space, time, source=6, boundary=Robin(3, 0), **SMOOTH).solve()
    assert 1 <= u.iterations <= 5
    assert len(u.plan.factorisations) <= 8


def bar(kind, time, **data):
    data = {"source": Separable(8, np.cos), "boundary": Dirichlet(Separable(1, np.sin))} | data
    return HeatProblem(kind.space(kind.interval(), 2, refine=2), time, **SMOOTH | data)


# It all combines


@pytest.mark.slow
@pytest.mark.parametrize("method", ["multigrid", "gmres"])
def test_all_slabs_at_once_give_the_marched_answer(kind, method):
    problem = bar(kind, TimeSlabs.uniform(1, 4, 2))
    u = problem.solve(method=method)
    assert u.method == method
    assert distance(u.coefficients, problem.solve().coefficients) < 1e-7


@pytest.mark.slow
def test_marching_and_restarts_give_the_same(kind):
    u = bar(kind, TimeSlabs.uniform(1, 4, 2)).solve()
    pieces = list(bar(kind, TimeSlabs.uniform(1, 4, 2)).march())
    restarted = bar(kind, TimeSlabs([0.5, 0.75, 1], 2), initial=u.at(0.5)).solve()
    for other in (pieces[-1], restarted):
        np.testing.assert_allclose(other(LINE, 0.9), u(LINE, 0.9), atol=1e-7)


@pytest.mark.slow
def test_the_space_may_change(kind):
    coarse, fine = (kind.space(kind.interval(), 2, refine=refine) for refine in (3, 4))
    time = TimeSlabs.uniform(1, 2, 2)
    data = {"source": 4, "boundary": Robin(1, 0, "xmin"), **SMOOTH}
    changing, same = (HeatProblem(each, time, **data).solve() for each in ([coarse, fine], fine))
    np.testing.assert_allclose(changing(LINE, 1), same(LINE, 1), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_a_tolerance_is_met(kind, tolerance):
    steps = Dirichlet(Table(t=[0, 0.4], values=[1, 0], hold=True), "xmin")
    graded = np.append(0, np.geomspace(1e-4, 0.4, 14))
    fine = TimeSlabs([*graded, *(0.4 + 1.5 * graded[1:])], 5)
    times = np.append(np.geomspace(1e-5, 0.4, 20), 0.4 + np.geomspace(1e-5, 0.6, 20))
    u = bar(kind, 1, boundary=steps).solve(tolerance=tolerance)
    right = bar(kind, fine, boundary=steps).solve()
    assert abs(u(LINE, times) - right(LINE, times)).max() < tolerance


@pytest.mark.slow
@pytest.mark.parametrize("period", [TimeSlabs.uniform(2 * np.pi, 8, 3), 2 * np.pi])
def test_the_periodic_state_is_where_a_long_run_ends(kind, period):
    u = bar(kind, period, initial="periodic").solve()
    long = bar(kind, TimeSlabs.uniform(4 * np.pi, 16, 3)).solve()
    times = np.linspace(0.1, 6, 9)
    np.testing.assert_allclose(u(LINE, times), long(LINE, 2 * np.pi + times), atol=3e-3)


def test_in_three_dimensions(kind):
    time = TimeSlabs([0, 0.2], 2)
    data = {"source": 3, "boundary": Dirichlet(0, "xmin"), **SMOOTH}
    solid = HeatProblem(kind.space(kind.box(), 2, refine=1), time, **data).solve()
    line = HeatProblem(kind.space(kind.interval(), 2, refine=1), time, **data).solve()
    assert solid([1, 0.3, 0.6], 0.2) == pytest.approx(line([1], 0.2), rel=1e-2)


@pytest.mark.slow
def test_the_error_is_estimated():
    def problem(refine, time):
        space = SplineSpace(domains.interval(), 2, refine=refine)
        return HeatProblem(space, time, source=Separable(8, np.cos), boundary=Robin(9, 0), **SMOOTH)

    coarse = problem(1, TimeSlabs.uniform(1, 2, 1))
    u = coarse.solve()
    estimate = coarse.error_estimate(u, 0.7)
    exact_in_time, right = (problem(refine, 1).solve(tolerance=1e-5) for refine in (1, 5))
    assert 1 / 3 < estimate.time / abs(u(LINE, 0.7) - exact_in_time(LINE, 0.7)).max() < 3
    assert 1 / 3 < estimate.space / abs(exact_in_time(LINE, 0.7) - right(LINE, 0.7)).max() < 3


@pytest.mark.slow
@pytest.mark.parametrize("capacity", [1, Varying(lambda u: 1 + 0 * u)])
def test_a_region_without_capacity_follows_at_once(kind, capacity):
    """The right half only conducts, so it acts on the left one like a Robin condition."""
    space = kind.space(kind.wall(), 2, refine=2)
    data = {"capacity": {0: capacity, 1: 0}, "boundary": Dirichlet(1, "xmax")}
    u = HeatProblem(space, 1, **data).solve(tolerance=1e-3)
    half = kind.space(kind.rectangle(), 2, refine=2)
    right = HeatProblem(half, 1, boundary=Robin(1, 1, "xmax")).solve(tolerance=1e-4)
    points = [[0.2, 1], [0.5, 0.5]]
    np.testing.assert_allclose(u(points, [0.01, 0.3, 1]), right(points, [0.01, 0.3, 1]), atol=2e-3)


# The Jacobian


@pytest.mark.slow
def test_the_jacobian_tells_how_the_solution_follows_its_source(kind):
    space = kind.space(kind.rectangle(), 2, refine=1)
    time = TimeSlabs([0, 0.3, 0.4], [2, 1], elements=[1, 2], theta=0.1)
    boundary = [Dirichlet(1, "xmin"), Radiation(1, 300, unit="C")]

    def problem(strength):
        laws = {"conductivity": Varying(lambda u: 200 + u), "capacity": Varying(lambda u: 9 + u)}
        return HeatProblem(space, time, source=strength, boundary=boundary, initial=1, **laws)

    J = problem(10).linearised(problem(10).solve())
    above, below = (problem(10 + change).solve(rtol=1e-12).coefficients for change in (1, -1))
    load = HeatProblem(space, time, source=1, boundary=Dirichlet(0, "xmin")).rhs
    assert isinstance(J, BlockBidiagonal)
    assert distance(J @ (above - below) / 2, load) < 1e-5
    x, y = random(2, len(load))
    assert y @ (J @ x) == pytest.approx((J.H @ y) @ x, rel=1e-12)


def test_linear_operators_are_refused_by_name(kind):
    problem = bar(kind, TimeSlabs([0, 1], 1))
    for name in ("mass", "stiffness", "operator", "rhs"):
        with pytest.raises(ValueError, match="linearised"):
            getattr(problem, name)
    with pytest.raises(ValueError, match="projection is for linear"):
        problem.solve(method="projection")


# Failure


@pytest.mark.parametrize("time", [TimeSlabs([0, 0.25, 0.5, 2], 2), 2])
@pytest.mark.slow
def test_a_runaway_names_its_time_and_carries_the_solution(kind, time):
    """``u' = exp(u)`` has ``u = −log(1 − t)``."""
    problem = HeatProblem(kind.space(kind.interval(), 1), time, source=Varying(lambda u: np.exp(u)))
    with pytest.raises(ConvergenceError, match=r"t = (0\.5|0\.9999|1\.0000|1\b)") as caught:
        problem.solve()
    assert caught.value.solution([0.5], 0.5) == pytest.approx(np.log(2), abs=1e-3)


@pytest.mark.slow
def test_a_runaway_has_no_steady_state(kind):
    space = kind.space(kind.interval(), 2, refine=2)
    problem = HeatProblem(space, source=Varying(lambda u: 4 * np.exp(u)), boundary=Dirichlet(0))
    with pytest.raises(ValueError, match="runaway"):
        problem.steady()


@pytest.mark.parametrize("time", [TimeSlabs.uniform(2, 4, 1), 2])
@pytest.mark.parametrize("law", [lambda u: 1.2 - u, lambda u: np.sqrt(1.2 - u)])
@pytest.mark.slow
def test_a_law_that_fails_in_the_solution_is_named(kind, law, time):
    problem = HeatProblem(kind.space(kind.interval(), 1), time, source=1, conductivity=Varying(law))
    with pytest.raises(ConvergenceError, match=r"conductivity.*1\.2.*x = "):
        problem.solve()


def test_a_law_that_fails_only_for_a_trial_ends_nothing(kind):
    tried = []

    def conductivity(u):
        tried.append(u.max())
        return np.where(u < 4, 1 + 10 * u**2, np.nan)

    space = kind.space(kind.interval(), 2, refine=3)
    data = {"source": 80, "conductivity": Varying(conductivity), "boundary": Dirichlet(0)}
    top = HeatProblem(space, TimeSlabs([0, 1e6], 0), **data).solve()([0.5], 1e6)
    assert max(tried) > 4
    assert top + 10 * top**3 / 3 == pytest.approx(10, rel=2e-2)


@pytest.mark.parametrize("refine", [6, 12])
def test_a_weak_law_counts_though_its_residual_is_small_on_a_fine_space(kind, refine):
    space = kind.space(kind.interval(), 2, refine=refine)
    data = {"source": Varying(lambda u: 1e-3 * u), "boundary": Dirichlet(100, "xmin")}
    u = HeatProblem(space, TimeSlabs([0, 1], 0), **data).solve()
    assert u([1], 1) == pytest.approx(100 / np.cosh(np.sqrt(1 - 1e-3)), abs=1e-5)
