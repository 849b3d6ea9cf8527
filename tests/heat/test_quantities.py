"""Integrals, stored heat, rates, points outside, and the conductivity that a solution keeps."""

import pickle

import numpy as np
import pytest

from stops import (
    Dirichlet,
    HeatProblem,
    Melting,
    Neumann,
    Robin,
    SplineSpace,
    Table,
    TimeSlabs,
    Varying,
    domains,
)
from stops.results.conductivity import ConductivityAtPoints
from tests.heat.test_flows import gauss_in_time
from tests.heat.test_nonlinear_flows import INITIAL_HEAT, RTOL, entered, stored, wall

slow = pytest.mark.slow


def ramp(x, t):
    return x[0] ** 2 + t**2


def ramp_on(space, **options):
    source = 4 if options.get("axisymmetric") else 2
    data = {"initial": lambda x: ramp(x, 0), "boundary": Dirichlet(ramp, "xmax")}
    time = TimeSlabs([0, 0.25, 1], 2)
    return HeatProblem(space, time, source=lambda x, t: 2 * t - source, **data | options).solve()


def test_integrals_means_and_rates(kind):
    u = ramp_on(kind.space(kind.wall(), 2))
    t = np.array([0, 0.25, 0.7])
    assert u.integral(t, 1) == pytest.approx(7 / 3 + t**2)
    assert u.integral(0.5, ["xmin", "xmax"]) == pytest.approx(4.5)
    assert u.mean(t) == pytest.approx(4 / 3 + t**2)
    assert u.mean(1, lambda x: x[1] < 1e-9) == pytest.approx(7 / 3)
    assert (u.at(1).mean("xmax"), u.at(1).integral(0)) == pytest.approx((5, 4 / 3))
    assert u.rate([[0.2, 1.9], [0, 0.5]], t) == pytest.approx(np.outer(2 * t, [1, 1]), abs=1e-10)


def test_a_body_of_revolution(kind):
    u = ramp_on(kind.space(kind.rectangle(2, 1), 2), axisymmetric=True)
    assert (u.mean(1), u.at(1).mean(), u.mean(1, "ymax")) == pytest.approx((3, 3, 3))
    assert (u.integral(1, "xmax"), u.energy(1)) == pytest.approx((20 * np.pi, 12 * np.pi))
    assert (u.integral(1, "xmin"), u.mean(1, "xmin")) == pytest.approx((0, 1))


def test_a_number_that_is_both_a_boundary_and_a_region():
    rod = domains.interval(0, 1).joined(domains.interval(1, 3))
    rod = type(rod)(rod.patches, boundaries={1: [(0, 0)], "xmax": [(1, 1)]})
    u = ramp_on(SplineSpace(rod, 2))
    with pytest.warns(UserWarning, match="both a region and a boundary"):
        assert (u.integral(1, 1), u.max(1, 1).value) == pytest.approx((1, 1))
    assert u.energy(1, 1) == pytest.approx(26 / 3 + 2)


def test_other_ways_to_name_a_place(kind):
    space = kind.space(kind.wall(), 1)
    ramp = space.field(space.project(lambda x: x[0]))
    assert ramp.mean(("xmin", "xmax")) == ramp.mean(["xmin", "xmax"]) == pytest.approx(1)
    assert ramp.mean(np.array([1])) == pytest.approx(1.5)
    assert f"{ramp.max(lambda x: x[1] < 1e-9):.1f}" == "2.0"
    with pytest.raises(ValueError, match="holds inside"):
        ramp.max(lambda x: x[0] <= 1)


def test_points_outside(kind):
    space = kind.space(kind.l_shape(), 2)
    u = HeatProblem(space, TimeSlabs([0, 1], 1), source=3, initial=lambda x: 1).solve()
    x = np.array(np.meshgrid(np.linspace(-1.2, 1.2, 8), np.linspace(-1.1, 1.1, 6)))
    is_outside = (abs(x) > 1).any(axis=0) | (x > 0).all(axis=0)
    expected = np.where(is_outside, np.nan, 4)
    assert u(x, [1], outside=np.nan)[0] == pytest.approx(expected, nan_ok=True)
    assert u.at(1)(x, outside=np.nan) == pytest.approx(expected, nan_ok=True)
    assert u.rate(x, 0.5, outside=-1) == pytest.approx(np.where(is_outside, -1, 3))
    for gradient in u.gradient(x, 1, outside=7), u.at(1).gradient(x, outside=7):
        assert gradient == pytest.approx(np.array([7 * is_outside] * 2), abs=1e-10)
    assert u([9, 9], 1, outside=np.inf) == np.inf
    assert u.gradient([9, 9], 1, outside=0).tolist() == [0, 0]
    assert u(np.empty((2, 0)), 1, outside=0).shape == (0,)


def test_bad_input(kind):
    u = HeatProblem(kind.space(kind.wall(), 1), TimeSlabs([0, 1], 0)).solve()
    for call, error, message in [
        (lambda: u([3, 0], 1), ValueError, r"\(3, 0\) is outside the domain; outside="),
        (lambda: u.at(1).gradient([3, 0]), ValueError, "outside="),
        (lambda: u([0, 0], 1, outside="nan"), TypeError, "outside"),
        (lambda: u([0, 0], 1, outside=[1, 2]), TypeError, "one number"),
        (lambda: u([0, np.nan], 1, outside=0), ValueError, "not finite"),
        (lambda: u.rate([0, 0], 1), ValueError, "degree 0"),
        (lambda: u.energy(1, "xmin"), ValueError, "energy belongs to a region.*'xmin' is a bound"),
        (lambda: u.energy(1, [0, "xmin"]), ValueError, "is a boundary"),
        (lambda: u.energy(1, "nowhere"), ValueError, "nowhere"),
        (lambda: u.energy(-1), ValueError, "time -1 is outside"),
        (lambda: u.mean(1, [0, "xmin"]), ValueError, "either"),
    ]:
        with pytest.raises(error, match=message):
            call()


# Stored heat

CAPACITIES = {
    "linear": {0: lambda x: 2 + x[0] ** 3, 1: 5},
    "tables": {0: Melting(1, 2, 3, 0.3, 1.5), 1: Table(u=[0, 3], values=[4, 6])},
    "varying": {0: Varying(lambda u: 2 + np.sin(u)), 1: 5},
    "varying in x": {0: Varying(lambda x, u: 2 + x[1] + u / 9), 1: Table(u=[0], values=[4])},
}


def require_balance(u):
    """Of the wall with its source ``6 t``, from the first break to the last."""
    times, weights = gauss_in_time(u, 1)
    ends = u.breaks[[0, -1]]
    found = entered(lambda where, between: weights @ u.heat_flow(times, where, between=between))
    found += 3 * np.diff(ends**2)
    gains = [np.diff(u.energy(ends, where))[0] for where in (0, 1, None)]
    assert gains == pytest.approx([*found, found.sum()], abs=1e-9, rel=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * (name != "linear")) for name in CAPACITIES]
)
@pytest.mark.parametrize("refines", [(1, 1), pytest.param((0, 1), marks=slow)], ids=str)
def test_energy_balances_the_flows(kind, name, refines):
    spaces = [kind.space(kind.wall(), 2, refine=refine) for refine in refines]
    data = {"capacity": CAPACITIES[name], "conductivity": 1, "boundary": Dirichlet(2, "ymin")}
    problem = wall(kind, TimeSlabs([0, 0.4, 1], 1), spaces, **data)
    # Where the space changes, two rules integrate H(u), and they agree only for a polynomial.
    if name not in ("tables", "varying") or refines == (1, 1):
        require_balance(pickle.loads(pickle.dumps(problem.solve(rtol=RTOL))))
    for piece in problem.march(rtol=RTOL):
        require_balance(piece)


@slow
@pytest.mark.parametrize("initial", ["periodic", 2])
def test_energy_balances_after_other_starts(kind, initial):
    space = kind.space(kind.wall(), 1, refine=1)
    data = {"initial": initial, "conductivity": 1, "boundary": Dirichlet(2, "ymin")}
    require_balance(wall(kind, TimeSlabs([0, 0.4, 1], 1), space, **data).solve(rtol=RTOL))


def test_a_table_counts_from_zero_and_is_exact_between_breaks(kind):
    capacity = {0: Table(u=[-2, 20], values=[1, 12]), 1: 5}
    data = {"capacity": capacity, "conductivity": 1, "boundary": Robin(2, 1)}
    u = wall(kind, TimeSlabs([0, 1], 1), **data).solve()
    assert [u.energy(0, 0), u.energy(0, 1)] == pytest.approx(INITIAL_HEAT)
    assert [u.energy(0.3, 0), u.energy(0.3, 1)] == pytest.approx(stored(u.at(0.3)))


def test_a_varying_counts_from_the_initial_temperature(kind):
    """``H = 2 * 2 + (u² − 4) / 2`` rises by 3 in each unit of time, and so does its interpolant."""
    space = kind.space(kind.interval(), 1)
    data = {"capacity": Varying(lambda u: u), "initial": 2, "source": 3}
    u = HeatProblem(space, TimeSlabs([0, 0.5, 1], 3, elements=2), **data).solve(rtol=RTOL)
    t = np.linspace(0, 1, 14)
    assert u.energy(t) == pytest.approx(4 + 3 * t, abs=1e-4)
    assert u.energy(u.breaks) == pytest.approx(4 + 3 * u.breaks, abs=1e-10)


def test_the_energy_of_a_steady_state(kind):
    space = kind.space(kind.wall(), 1)
    ends = [Dirichlet(0, "xmin"), Dirichlet(2, "xmax")]
    capacity = {0: 4, 1: Table(u=[0, 2], values=[1, 3])}
    rest = HeatProblem(space, capacity=capacity, boundary=ends).steady()
    assert [rest.energy(0), rest.energy()] == pytest.approx([2, 2 + 1.5 + 7 / 6])


def test_a_capacity_that_fails_where_no_solver_needs_it(kind):
    space = kind.space(kind.interval(), 1)
    problem = HeatProblem(
        space, TimeSlabs([0, 1], 0), capacity=Varying(lambda u: u), initial=1, boundary=Neumann(-1)
    )
    with pytest.raises(ValueError, match="capacity's law fails"):
        problem.solution([-1, -1]).energy(1)


# The conductivity


def matrix(x):
    return np.array([[2 + x[0], x[1] / 2], [x[1] / 2, 3 + 0 * x[0]]])


def growing(x, t):
    return matrix(x) * (1 + t)


CONDUCTIVITIES = {
    "number": (3, lambda x, t, u: 3 + 0 * u, 1e-12),
    "matrix": (matrix, lambda x, t, u: matrix(x), 1e-12),
    "step": (lambda x: 1 + 99 * (x[0] > 0.5), lambda x, t, u: 1 + 99 * (x[0] > 0.5), 1e-12),
    "smooth": (lambda x: np.exp(x[0]), lambda x, t, u: np.exp(x[0]), 4e-3),
    "table": (Table(u=[0, 9], values=[1, 10]), lambda x, t, u: 1 + u, 1e-12),
    "of u": (Varying(lambda u: u**2), lambda x, t, u: u**2, 1e-4),
    "of t and u": (Varying(lambda t, u: u + t**2), lambda x, t, u: u + t**2, 1e-3),
    "of x and t": (
        Varying(growing),
        lambda x, t, u: growing(x, t),
        0.1,
    ),
    "of x and u": (Varying(lambda x, u: 3 + u + x[1]), lambda x, t, u: 3 + u + x[1], 0.05),
}


def at_centres(u, t, subdivisions):
    """The centres of small cells, the values there, and the conductivity in the second slab."""
    space = u.at(t).space
    cells = space.cells(subdivisions)
    x = cells.points[cells.corners].mean(axis=1).T
    pieces = space.dofmap.entities_of(space.dofmap.locate(x).cells)
    share = (t - u.breaks[1]) / (u.breaks[2] - u.breaks[1])
    k = ConductivityAtPoints(space, x, pieces)(u.results.conductivities[1], share, u(x, t))
    return x, u(x, t), k


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * (name != "matrix")) for name in CONDUCTIVITIES]
)
def test_the_conductivity_that_a_solution_keeps(kind, name):
    conductivity, exact, tolerance = CONDUCTIVITIES[name]
    space = kind.space(kind.wall(), 2, refine=2)
    data = {"conductivity": {0: conductivity, 1: 7}, "initial": lambda x: 1 + x[0], "source": 1}
    u = pickle.loads(pickle.dumps(HeatProblem(space, TimeSlabs([0, 0.5, 1], 1), **data).solve()))
    for t, subdivisions in [(0.7, 2), (1, 1)]:
        x, values, k = at_centres(u, t, subdivisions)
        left = x[0] < 1
        assert k[..., left] == pytest.approx(exact(x, t, values)[..., left], tolerance, tolerance)
        assert (7 * (np.eye(2) if k.ndim > 1 else 1) == k[..., ~left].T).all()
    if "x" in name.split():
        assert k[..., left] == pytest.approx(exact(x, t, values)[..., left], 1e-6)


def test_a_law_that_refuses_the_coefficients_beyond_its_range():
    def law(u):
        if u.max() > 1.2:
            raise RuntimeError("beyond the data")
        return 1 + u

    space = SplineSpace(domains.interval(), 2)
    data = {"conductivity": Varying(law), "boundary": Dirichlet(0), "source": 1}
    u = HeatProblem(space, TimeSlabs([0, 1, 2], 0), **data).solution([2, 2])
    _, values, k = at_centres(u, 2, 2)
    assert k == pytest.approx(1 + values)
