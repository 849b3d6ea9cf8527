"""Linear problems whose solutions, or whose heat, are known."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import j0, j1, jn_zeros

from stops import Dirichlet, HeatProblem, Neumann, Robin, Separable, SplineSpace, TimeSlabs, domains
from tests.support import METHODS, distance


@pytest.mark.parametrize(
    "value",
    [
        lambda x, t: 1 + x[0] ** 2 + 2 * t,
        Separable(lambda x: 1 + x[0] ** 2, 1) + 2 * Separable(1, lambda t: t),
    ],
)
def test_a_parabola_is_exact(kind, value):
    space, time = kind.space(kind.interval(0, 1), 2), TimeSlabs.uniform(1, 3, 2)
    u = HeatProblem(space, time, initial=lambda x: 1 + x[0] ** 2, boundary=Dirichlet(value)).solve()
    assert u([0.5], 1) == pytest.approx(3.25, abs=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("d", [2, 3])
def test_a_polynomial_with_all_conditions_and_materials(kind, d, method):
    domain = kind.rectangle(1, 2) if d == 2 else kind.box(1, 2, 1)
    k = np.array([[2, 0.5, 0], [0.5, 1, 0], [0, 0, 3]])[:d, :d]

    def exact(x, t):
        return (1 + t**2) * x[0] ** 2 + x[0] * x[1] + t * x[1]

    def flux(x, t):
        return k[:2, :2] @ [2 * (1 + t**2) * x[0] + x[1], x[0] + t]

    problem = HeatProblem(
        kind.space(domain, 2, refine=1),
        TimeSlabs([0, 0.3, 0.5, 1], 2, theta=0.1),
        source=lambda x, t: 5 * (2 * t * x[0] ** 2 + x[1]) - 4 * (1 + t**2) - 1 + 7 * exact(x, t),
        initial=lambda x: exact(x, 0),
        boundary=[
            Dirichlet(exact, ["xmin", lambda x: x[1] < 1e-9]),
            Neumann(lambda x, t: flux(x, t)[0] - 6, "xmax"),
            Robin(3, lambda x, t: exact(x, t) + 2, "xmax"),
            Robin(4, lambda x, t: exact(x, t) + flux(x, t)[1] / 4, "ymax"),
        ],
        conductivity=k,
        capacity=5,
        reaction=7,
    )
    u, x = problem.solve(method=method, rtol=1e-13), np.array([[1, 0.3], [2, 0.7], [0, 0.5]])[:d]
    assert u.l2_error(exact) < 1e-11 and u.l2_error(exact, 0.4) < 1e-11
    assert np.allclose(k[:2, :2] @ u.gradient(x, 1)[:2], flux(x, 1))
    assert u.heat_flow([1], "xmax") == pytest.approx([21.5 + 0.5])
    assert u.heat_flow(1, "xmin") == pytest.approx(-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_an_insulated_body_keeps_its_heat_and_gains_that_of_a_pulse(kind, method):
    time = TimeSlabs.uniform(1, 4, 2, include=[0.3, 0.45])
    problem = HeatProblem(
        kind.space(kind.wall(), 2, refine=2),
        time,
        source={1: Separable(lambda x: 2 * x[1], lambda t: 40 * (0.3 < t < 0.45))},
        initial={0: lambda x: x[0], 1: 3},
        conductivity={0: 1, 1: lambda x: 30 + x[0]},
        capacity={0: 2, 1: 5},
    )
    u = problem.solve(method=method, rtol=1e-12)
    heat = [(problem.mass @ u.at(t).coefficients).sum() for t in time.breaks[1:]]
    assert heat == pytest.approx([16, 16, 22, 22, 22, 22], rel=1e-10)


@pytest.mark.slow
def test_a_restart_equals_the_unbroken_run(kind):
    space = kind.space(kind.disk(), 2, refine=1)
    data = {
        "source": lambda x, t: t * x[0],
        "capacity": lambda x: 2 + x[1],
        "boundary": Dirichlet(lambda x, t: np.sin(t + x[0])),
    }
    whole = HeatProblem(space, TimeSlabs([0, 1, 2, 3], 2), initial=1, **data).solve()
    rest = HeatProblem(space, TimeSlabs([1, 2, 3], 2), initial=whole.at(1), **data).solve()
    assert distance(rest.at(2.5).coefficients, whole.at(2.5).coefficients) < 1e-12


@pytest.mark.parametrize("same_object", [True, False])
def test_a_restart_on_another_space_keeps_the_heat(kind, same_object):
    domain = kind.wall() if same_object else kind.wall().scaled(1)
    start = HeatProblem(
        kind.space(kind.wall(), 2, refine=1), TimeSlabs([0, 0.01], 1), initial={0: 0, 1: 4}
    ).solve()
    u = HeatProblem(
        kind.space(domain, 3, refine=2), TimeSlabs([0, 1], 1), initial=start.at(0.01)
    ).solve()
    assert u.integral(1) == pytest.approx(4)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_two_layer_wall_reaches_its_steady_state(kind, method):
    boundary = [Dirichlet(100, "xmin"), Dirichlet(0, "xmax")]
    problem = HeatProblem(
        kind.space(kind.wall(), 2, refine=2),
        TimeSlabs.uniform(20, 8, 2),
        boundary=boundary,
        conductivity={0: 1, 1: 1000},
    )
    u, flow = problem.solve(method=method, rtol=1e-12), 100 / 1.001
    assert u([[0.5, 1, 1.5], [0, 0.3, 1]], 20) == pytest.approx(
        [100 - flow / 2, flow / 1000, flow / 2000], rel=1e-6
    )
    assert [u.heat_flow(20, side) for side in ("xmin", "xmax", "ymin")] == pytest.approx(
        [flow, -flow, 0], rel=1e-6
    )


def test_a_cylinder_cools_as_its_series_says():
    biot, r, t = 2, np.linspace(0, 1, 6), np.array([0.05, 0.2, 1])
    brackets = zip([0, *jn_zeros(1, 19)], jn_zeros(0, 20), strict=True)
    z = np.array([brentq(lambda z: z * j1(z) - biot * j0(z), *bracket) for bracket in brackets])
    series = (
        np.exp(-np.outer(t, z**2)) * 2 * j1(z) / z / (j0(z) ** 2 + j1(z) ** 2) @ j0(np.outer(z, r))
    )
    space, time = SplineSpace(domains.disk(), 3, refine=3), TimeSlabs(np.linspace(0, 1, 13) ** 3, 3)
    u = HeatProblem(space, time, initial=1, boundary=Robin(biot, 0)).solve()
    assert abs(u(np.outer([0.6, 0.8], r), t) - series).max() < 1e-4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("end", [3600, 1])
@pytest.mark.slow
def test_units_play_no_part(kind, method, end):
    def solve(size, end, conductivity, capacity, degrees):
        problem = HeatProblem(
            kind.space(kind.l_shape().scaled(size), 2, refine=3),
            TimeSlabs.uniform(end, 8, 2),
            source=Separable(degrees * conductivity / size**2, lambda t: np.cos(t / end)),
            initial=degrees,
            boundary=[
                Robin(0.1 * conductivity / size, 0, "xmin"),
                Neumann(degrees * conductivity / size, "notch"),
            ],
            conductivity=conductivity,
            capacity=capacity,
        )
        u = problem.solve(method=method, rtol=1e-10)
        return u.coefficients / degrees, u.iterations

    steel, steel_count = solve(0.01, end, 50, 3.6e6, 300)
    plain, plain_count = solve(1, end * 50 / 3.6e6 / 0.01**2, 1, 1, 1)
    assert distance(steel, plain) < 1e-8 and abs(steel_count - plain_count) <= 1


@pytest.mark.parametrize("quadrature", [None, 60])
def test_a_narrow_source_delivers_its_heat(kind, quadrature):
    def spot(x, t):
        return np.exp(-(((x[0] - 0.4) / 0.03) ** 2) - ((t - 0.6) / 0.05) ** 2)

    space = kind.space(kind.interval(), 2, refine=1)
    u = HeatProblem(space, TimeSlabs([0, 1], 2), source=spot, quadrature=quadrature).solve()
    assert u.integral(1) == pytest.approx(np.pi * 0.03 * 0.05, rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "march", "multigrid", "gmres"])
@pytest.mark.parametrize(
    "value",
    [lambda x, t: x[0] ** 2 + 2 * t, Separable(lambda x: x[0] ** 2, 1) - Separable(-2, float)],
)
@pytest.mark.slow
def test_a_space_of_its_own_on_each_slab(kind, method, value):
    spaces = [
        kind.space(kind.wall(), p, refine=r) for p, r in [(2, 1), (3, 0), (2, 2), (2, 2), (2, 1)]
    ]
    problem = HeatProblem(
        spaces, TimeSlabs.uniform(0.1, 5, 1), initial=lambda x: x[0] ** 2, boundary=Dirichlet(value)
    )
    u = problem.solve(method=method, rtol=1e-11)
    assert u.l2_error(value) < 1e-9 and u.iterations <= 16 and len(problem.mass) == 5
