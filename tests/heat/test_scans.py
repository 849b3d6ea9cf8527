"""No pulse or pass is lost, with a tolerance or on given slabs."""

import numpy as np
import pytest

from stops import (
    Dirichlet,
    HeatProblem,
    Local,
    Neumann,
    PointSource,
    SplineSpace,
    TimeSlabs,
    domains,
)
from stops.spacetime.data import scan

ROD = SplineSpace(domains.interval(0, 1), 1, refine=1)
WEEK = 7 * 86_400
slow = pytest.mark.slow


def delivered(end, tolerance=1e-2, space=ROD, **data):
    return HeatProblem(space, end, **data).solve(tolerance=tolerance).integral(end)


# Plain functions


@pytest.mark.parametrize(
    ("end", "period", "on"),
    [
        pytest.param(WEEK, 86_400, 3600, marks=slow),
        (600, 60, 6),
        pytest.param(3600, 60, 0.3, marks=slow),
    ],
)
def test_a_duty_cycle_delivers_its_heat(end, period, on):
    heat = delivered(end, source=lambda x, t: 1.0 * (t % period < on))
    assert heat == pytest.approx(end / period * on, abs=1e-2)


@slow
@pytest.mark.parametrize("start", np.linspace(11, 560, 6))
def test_a_pulse_of_an_8000th_is_found_on_a_large_space(start):
    space = SplineSpace(domains.rectangle(), 2, refine=5)
    heat = delivered(600, space=space, source=lambda x, t: 4.0 * (start < t < start + 0.075))
    assert heat == pytest.approx(0.3, abs=1e-2)


def test_a_smooth_pulse_on_a_changing_flux_is_found():
    def flux(x, t):
        return np.sin(2 * np.pi * t / 600) + np.exp(-(((t - 217) / 0.2) ** 2))

    heat = delivered(600, boundary=Neumann(flux, "xmin"))
    assert heat == pytest.approx(0.2 * np.sqrt(np.pi), abs=1e-2)


@slow
def test_a_pulse_of_a_dirichlet_value_is_found():
    boundary = Dirichlet(lambda x, t: 293.0 + (217 < t < 217.3), "xmin")
    u = HeatProblem(ROD, 600, initial=293, boundary=boundary).solve(tolerance=0.1)
    assert u([0], 217.1) == pytest.approx(294)


def test_a_scan_that_gives_up_refuses(monkeypatch):
    monkeypatch.setattr(scan, "MOST_SAMPLES", 100)
    with pytest.raises(ValueError, match="source changes too often"):
        delivered(600, source=lambda x, t: 1.0 * (t % 7 < 0.1))


# Sources that move


def torch(path, is_on=lambda t: True):
    """Of power 1."""
    width = 0.05

    def beam(x, t):
        return is_on(t) * np.exp(-(((x[0] - path(t)) / width) ** 2)) / (width * np.sqrt(np.pi))

    return Local(beam, at=lambda t: [path(t)], reach=4 * width)


@pytest.mark.slow
@pytest.mark.parametrize(("end", "start"), [(3600, 1234), pytest.param(86_400, 0.5, marks=slow)])
def test_a_quick_pass_in_a_long_run_delivers_its_heat(end, start):
    assert delivered(end, 0.1, source=torch(lambda t: t - start)) == pytest.approx(1, abs=1e-2)


@slow
def test_a_slow_spot_that_is_briefly_on_delivers_its_heat():
    source = torch(lambda t: 0.4 + 1e-5 * t, lambda t: 1000 < t < 1002)
    assert delivered(3600, source=source) == pytest.approx(2, abs=1e-2)


@slow
def test_a_moving_point_that_is_briefly_on_delivers_its_heat():
    source = PointSource(lambda t: 1.0 * (1000 < t < 1002), at=lambda t: [0.4 + 1e-5 * t])
    assert delivered(3600, source=source) == pytest.approx(2, abs=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("start", [0.5, 1234, 3598])
def test_given_slabs_get_the_heat_of_a_quick_pass(start):
    u = HeatProblem(ROD, TimeSlabs.uniform(3600, 4, 2), source=torch(lambda t: t - start)).solve()
    assert u.integral(3600) == pytest.approx(1, rel=1e-3)


def test_given_slabs_get_the_heat_of_a_moving_point_that_is_briefly_on():
    source = PointSource(lambda t: 1.0 * (1000 < t < 1040), at=lambda t: [0.4 + 1e-5 * t])
    u = HeatProblem(ROD, TimeSlabs.uniform(3600, 4, 2), source=source).solve()
    assert u.integral(3600) == pytest.approx(40)


@pytest.mark.parametrize(
    ("source", "heat"),
    [
        (torch(lambda t: t - 1234, lambda t: False), 0),
        (torch(lambda t: t + 5), 0),
        (torch(lambda t: 0.3 if t < 1000 else 0.7), 3600),
    ],
    ids=["off", "elsewhere", "leaping"],
)
def test_given_slabs_get_the_heat_of_a_spot_that_never_passes(source, heat):
    u = HeatProblem(ROD, TimeSlabs.uniform(3600, 4, 2), source=source).solve()
    assert u.integral(3600) == pytest.approx(heat, rel=1e-4)
