"""Data deliver their true integrals, however narrow in space or short in time."""

import numpy as np
import pytest
from pytest import approx

from stops import (
    Coupled,
    Dirichlet,
    HeatProblem,
    Local,
    Neumann,
    PointSource,
    Power,
    Radiation,
    Robin,
    Separable,
    SplineSpace,
    Table,
    TimeSlabs,
    Varying,
    domains,
)

ROD = SplineSpace(domains.interval(), 2, refine=2)
ONE_STEP = TimeSlabs([0, 1], 0)
PROMISED = 5e-3
SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.sweep) for seed in range(2, 40))]


def unit_cube(kind, dim, degree):
    """The space, and the size of its elements."""
    refine = 3 if dim < 3 else 2
    domain = [kind.interval, kind.rectangle, kind.box][dim - 1]()
    return kind.space(domain, degree, refine=refine), 0.5**refine


def random_shape(rng, name, dim, element):
    """An indicator and its measure. Half of them are as narrow as is promised."""
    least = element / 5 if dim < 3 else element / 2
    width = least * (0.4 / least) ** (rng.random() * rng.integers(2))
    centre = rng.uniform(0.36, 0.64, (dim, 1))
    if name == "disc":
        measure = [width, np.pi * width**2 / 4, np.pi * width**3 / 6][dim - 1]
        return lambda x: ((x - centre) ** 2).sum(axis=0) < width**2 / 4, measure
    slope = rng.choice([0, 0.01, 0.3]) if dim > 1 else 0
    return lambda x: abs(x[0] - centre[0] - slope * (x[-1] - 0.5)) < width / 2, width


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("shape", ["disc", "strip"])
@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_random_shapes_deliver_their_heat(kind, dim, shape, seed):
    rng = np.random.default_rng([seed, dim, len(shape)])
    space, element = unit_cube(kind, dim, 1 + seed % 2)
    inside, measure = random_shape(rng, shape, dim, element)
    u = HeatProblem(space, ONE_STEP, source=Separable(inside, 1)).solve()
    assert u.integral(1) == approx(measure, rel=PROMISED)


@pytest.mark.parametrize("slope", [0.25, 0.3, 0.5])
@pytest.mark.parametrize("centre", [0.41, 0.47, 0.54])
@pytest.mark.slow
def test_the_errors_of_a_plane_at_a_simple_slope_do_not_add_up(slope, centre):
    strip = Separable(lambda x: abs(x[0] - centre - slope * (x[2] - 0.5)) < 0.065, 1)
    u = HeatProblem(SplineSpace(domains.box(), 2, refine=2), ONE_STEP, source=strip).solve()
    assert u.integral(1) == approx(0.13, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("role", ["source", "flux", "ambient", "initial"])
def test_every_kind_of_data_is_integrated_in_space(kind, role, seed):
    space, element = unit_cube(kind, 2, 2)
    inside, width = random_shape(np.random.default_rng(seed), "disc", 1, element)

    def strip(x, t=0):
        return inside(x[:1])

    data = {
        "source": {"source": strip},
        "flux": {"boundary": Neumann(strip, "ymax")},
        "ambient": {"boundary": Robin(1e-6, lambda x, t: 1e6 * strip(x), "ymax")},
        "initial": {"initial": strip},
    }[role]
    u = HeatProblem(space, ONE_STEP, **data).solve()
    assert u.integral(1) == approx(width, rel=PROMISED)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", ["function", "separable", "law"])
@pytest.mark.parametrize("time", [TimeSlabs.uniform(600, 5, 2), 600], ids=["given", "chosen"])
def test_random_pulses_deliver_their_heat(time, form, seed):
    rng = np.random.default_rng(seed)
    duration = 600 / 8000 * 100 ** (rng.random() * (seed % 2))
    start = rng.uniform(0, 590)

    def pulse(t):
        return (start <= t < start + duration) / duration

    source = {
        "function": lambda x, t: pulse(t),
        "separable": Separable(1, pulse),
        "law": Varying(lambda t, u: pulse(t) + 0 * u),
    }[form]
    assert HeatProblem(ROD, time, source=source).solve().integral(600) == approx(1, rel=PROMISED)


def test_a_narrow_transfer_draws_its_heat(kind):
    space, _ = unit_cube(kind, 2, 2)
    clamp = Robin(lambda x: 1e-4 * (abs(x[0] - 0.43) < 0.02), 0, "ymax")
    u = HeatProblem(space, boundary=[clamp, Dirichlet(1, "ymin")]).steady()
    assert u.heat_flow("ymax") == approx(-4e-6, rel=PROMISED)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("is_separable", [False, True])
def test_a_fixed_spot_with_an_edge_within_its_reach(kind, is_separable, seed):
    rng = np.random.default_rng(seed)
    centre = rng.uniform(0.4, 0.6, (2, 1))
    radius = 10 ** rng.uniform(-3, -1)

    def disc(x, t=0):
        return ((x - centre) ** 2).sum(axis=0) < radius**2

    spot = Local(Separable(disc, 1) if is_separable else disc, centre, radius * rng.uniform(1, 3))
    u = HeatProblem(unit_cube(kind, 2, 2)[0], ONE_STEP, source=spot).solve()
    assert u.integral(1) == approx(np.pi * radius**2, rel=PROMISED)


def test_a_pole_is_refused():
    with pytest.raises(ValueError, match=r"cannot be integrated near x = \(0\.3"):
        HeatProblem(ROD, ONE_STEP, source=lambda x, t: 1 / ((x[0] - 0.3001) ** 2 + 1e-40)).solve()


@pytest.mark.parametrize("at", [0, 0.3001])
def test_a_singularity_that_has_an_integral_is_not(at):
    problem = HeatProblem(ROD, ONE_STEP, source=lambda x, t: abs(x[0] - at) ** -0.5)
    assert problem.solve().integral(1) == approx(2 * at**0.5 + 2 * (1 - at) ** 0.5, rel=PROMISED)


# Data that are much faster than the body


@pytest.mark.parametrize("time", [600, TimeSlabs.uniform(600, 3, 2)], ids=["chosen", "given"])
@pytest.mark.parametrize("capacity", [3e6, Table(u=[0], values=[3e6])], ids=["linear", "law"])
def test_pwm_enters_by_its_integrals(time, capacity):
    pwm = Table(t=[0, 3e-4], values=[1e5, 0], hold=True, period=1e-3)
    u = HeatProblem(ROD, time, capacity=capacity, source=pwm).solve()
    assert u.mean(600) == approx(3e4 * 600 / 3e6, rel=1e-6)
    assert len(u.time) < 50


@pytest.mark.slow
@pytest.mark.parametrize("period", [10, 0.5])
def test_a_transfer_and_an_ambient_that_switch_together(period):
    times = {"t": [0, 0.3 * period], "hold": True, "period": period}
    spray = Robin(Table(values=[10, 0], **times), Table(values=[100, 20], **times), "xmin")
    data = {"initial": 20, "capacity": 1e3, "conductivity": 1e6, "boundary": spray}
    u = HeatProblem(ROD, TimeSlabs([0, 100], 2), **data).solve()
    assert u.mean(100) == approx(100 - 80 * np.exp(-0.3), abs=0.05)


def test_a_flickering_furnace_radiates_by_the_mean_of_its_fourth_power():
    furnace = Table(t=[0, 3e-7], values=[1000, 300], hold=True, period=1e-6)
    steady = (0.3 * 1000**4 + 0.7 * 300**4) ** 0.25
    data = {"initial": 300, "conductivity": 1e4, "capacity": 1e3}
    flickering, constant = (
        HeatProblem(ROD, 100, boundary=Radiation(1, ambient, unit="K"), **data).solve(tolerance=0.1)
        for ambient in (furnace, steady)
    )
    assert flickering.max().value == approx(constant.max().value, abs=0.1)


@pytest.mark.parametrize("period", [1e-3, 5e-5])
def test_the_periodic_state_of_one_short_period(period):
    pwm = Table(t=[0, 0.3 * period], values=[1e6, 0], hold=True, period=period)
    plate = SplineSpace(domains.interval(0, 0.01), 2, refine=3)
    copper = {"conductivity": 400, "capacity": 3.4e6, "boundary": Robin(100, 20, "xmin")}
    u = HeatProblem(plate, period, initial="periodic", source=pwm, **copper).solve()
    assert u([0], period) == approx(50, abs=1e-3)


@pytest.mark.slow
def test_a_ripple_above_the_tolerance_is_followed():
    pwm = Table(t=[0, 0.25], values=[1, -1], hold=True, period=0.5)
    u = HeatProblem(ROD, 100, source=pwm).solve(tolerance=1e-3)
    assert u.mean([80, 80.25]) == approx([0, 0.25], abs=1e-3)


def test_a_function_that_fast_is_refused_with_advice():
    problem = HeatProblem(ROD, 3600, source=Separable(1, lambda t: np.sin(3141 * t) > 0))
    with pytest.raises(ValueError, match=r"Table\(.*period="):
        problem.solve()


# Watts


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape",
    [None, lambda x: 1 + x[0], lambda x: abs(x[0] - 0.41) < 0.03, Local(1, [0.5, 1], 0.1)],
    ids=["even", "sloping", "narrow", "local"],
)
@pytest.mark.parametrize("axisymmetric", [False, True])
def test_a_power_delivers_exactly_its_watts(kind, shape, axisymmetric):
    space, _ = unit_cube(kind, 2, 2)
    boundary = [Neumann(Power(3, shape), "ymax"), Dirichlet(0, "ymin")]
    problem = HeatProblem(
        space, source=Power(4, shape), boundary=boundary, axisymmetric=axisymmetric
    )
    u = problem.steady()
    assert [u.heat_flow("ymax"), u.heat_flow("ymin")] == approx([3, -7], rel=1e-9)


@pytest.mark.parametrize("watts", [lambda t: 2 * t, Table(t=[0, 2], values=[0, 4])])
def test_a_power_follows_the_time_in_its_region(kind, watts):
    problem = HeatProblem(
        kind.space(kind.wall(), 1), TimeSlabs([0, 2], 2), source={1: Power(watts)}
    )
    assert problem.solve().energy(2) == approx(4)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Dirichlet(Power(1)), TypeError, "cannot be a Power"),
        (lambda: Power(1, Separable(1, np.cos)), TypeError, "on x alone"),
        (lambda: Power(Varying(lambda x: x[0])), TypeError, "give that as its shape"),
        (lambda: Power(Varying(lambda x, u: x[0] * u)), TypeError, "give that as its shape"),
        (lambda: Power(Local(1, [0.5], 0.2)), TypeError, "give that as its shape"),
        (lambda: Power(lambda x, t: 1), TypeError, r"Power is called as f\(t\).*takes \(x, t\)"),
        (lambda: Power(lambda: 1), TypeError, "watts of a Power is called as"),
        (lambda: PointSource(lambda x, t: 1, [0]), TypeError, "PointSource is called as"),
        (lambda: PointSource(1, lambda x, t: [0]), TypeError, "at is called as"),
        (lambda: Separable(1, lambda x, t: 1), TypeError, "in_time is called as"),
        (lambda: HeatProblem(ROD, source=Power(1, lambda x: 0 * x[0])), ValueError, "integral 0"),
    ],
)
def test_a_power_that_makes_no_sense_is_refused(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_a_power_that_follows_its_field_holds_the_level_of_that_field():
    level = HeatProblem(ROD, capacity=0, source=Power(Varying(lambda u: 3 - u)))
    T = HeatProblem(ROD, source=Varying(lambda level: level))
    assert Coupled(2, T=T, level=level).solve()["T"].mean(2) == approx(6)
