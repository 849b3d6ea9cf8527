"""No state comes back that nature would not reach."""

import numpy as np
import pytest
from pytest import approx

from stops import (
    ConvergenceError,
    Dirichlet,
    HeatProblem,
    LinearEvolution,
    Neumann,
    Radiation,
    Robin,
    SplineSpace,
    Table,
    TimeSlabs,
    Varying,
    domains,
    evolve,
)

ROD = SplineSpace(domains.interval(), 2, refine=3)


@pytest.mark.slow
@pytest.mark.parametrize("data", [{"reaction": -1}, {"source": Varying(lambda u: u)}])
def test_a_tolerance_follows_a_mode_that_starts_below_it(kind, data):
    problem = HeatProblem(kind.space(kind.interval(), 1), 20, initial=1e-8, **data)
    assert problem.solve(tolerance=0.01).mean(20) == approx(1e-8 * np.exp(20), abs=0.01)


def test_so_it_does_on_given_slabs_that_are_short_enough_already():
    space = SplineSpace(domains.interval(), 1, refine=0)
    time = TimeSlabs.uniform(20, 32, 3)
    problem = HeatProblem(space, time, initial=1e-8, source=Varying(lambda u: u))
    assert problem.solve(tolerance=0.01).mean(20) == approx(1e-8 * np.exp(20), abs=0.01)


def test_so_it_does_in_anyones_system():
    found = evolve(LinearEvolution(np.eye(2), np.diag([5.0, -1])), [1, 1e-8], 20, tolerance=0.01)
    assert found(20) == approx([0, 1e-8 * np.exp(20)], abs=0.01)


def wire(kind, rate, **data):
    space = kind.space(kind.interval(), 2, refine=4)
    return HeatProblem(space, source=1, reaction=-rate, boundary=Dirichlet(0), **data)


def test_just_below_runaway_there_is_a_steady_state(kind):
    rate = 0.9 * np.pi**2
    middle = (1 / np.cos(np.sqrt(rate) / 2) - 1) / rate
    assert wire(kind, rate).steady()([0.5]) == approx(middle, rel=1e-3)


@pytest.mark.parametrize("share", [1.05, 4.5, 100])
@pytest.mark.parametrize("velocity", [None, [0.1]])
def test_past_runaway_there_is_none(kind, share, velocity):
    with pytest.raises(ValueError, match="unstable"):
        wire(kind, share * np.pi**2, velocity=velocity).steady()


PERIODIC = {"time": TimeSlabs.uniform(1, 4, 2), "initial": "periodic"}


@pytest.mark.parametrize("rate", [11, Table(t=[0, 0.5], values=[22, 0], hold=True)])
def test_nor_is_there_a_periodic_state(kind, rate):
    with pytest.raises(ValueError, match="unstable"):
        wire(kind, rate, **PERIODIC).solve()


def test_but_a_runaway_for_a_part_of_the_period_has_one(kind):
    u = wire(kind, Table(t=[0, 0.25], values=[12, 0], hold=True), **PERIODIC).solve()
    assert u([0.5], 1) == approx(1 / 8, rel=0.01)


def test_a_nonlinear_steady_state_is_a_stable_one():
    """Newton's method would go from 0.1 to the unstable root 0."""
    u = HeatProblem(ROD, initial=0.1, source=Varying(lambda u: u - u**3)).steady()
    assert u.mean() == approx(1)


@pytest.mark.parametrize("time", [3600, TimeSlabs.uniform(3600, 4, 1)], ids=["chosen", "given"])
def test_a_radiating_body_cannot_fall_below_absolute_zero(time):
    sides = [Neumann(-2000, "xmin"), Radiation(0.8, 20, "xmax", unit="C")]
    problem = HeatProblem(ROD, time, initial=20, boundary=sides, conductivity=100, capacity=1.5e4)
    with pytest.raises(ValueError, match="below absolute zero"):
        problem.solve()


# Laws that switch at a temperature


def heated_plate(flux, time=None):
    space = SplineSpace(domains.interval(0, 0.01), 1, refine=0)
    sides = [Neumann(flux, "xmin"), Robin(50, 20, "xmax")]
    return HeatProblem(space, time, conductivity=200, capacity=2.4e6, initial=20, boundary=sides)


THERMOSTAT = Varying(lambda u: 2e4 * (u < 60))


@pytest.mark.slow
def test_endless_switching_is_refused_with_its_cause():
    with pytest.raises(ConvergenceError, match=r"jumps at u = 60.*ramp"):
        heated_plate(THERMOSTAT, 600).solve()


@pytest.mark.slow
def test_it_is_refused_without_a_tolerance_too():
    with pytest.raises(ValueError, match=r"no steady state.*jumps at u = 60.*ramp"):
        heated_plate(THERMOSTAT).steady()
    with pytest.raises(ConvergenceError, match="no solution on the slab from t = 200"):
        heated_plate(THERMOSTAT, TimeSlabs.uniform(600, 6, 1)).solve()


@pytest.mark.slow
def test_the_ramp_that_is_advised_holds_the_temperature():
    ramp = Table(u=[59.9, 60.1], values=[2e4, 0])
    assert heated_plate(ramp, 600).solve(tolerance=0.05)([0], 600) == approx(60.08, abs=0.05)


@pytest.mark.slow
def test_a_switch_that_is_crossed_once_is_solved():
    source = Varying(lambda u: np.where(u < 1, 1.0, 2.0))
    space = SplineSpace(domains.interval(), 1)
    assert HeatProblem(space, 2, source=source).solve(tolerance=1e-3).mean(2) == approx(3, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("above", [2, 10])
def test_a_conductivity_that_jumps_gives_a_steady_state_that_balances_or_none(kind, above):
    law = Varying(lambda u: np.where(u < 60, 1, above))
    ends = [Dirichlet(20, "xmin"), Dirichlet(100, "xmax")]
    space = kind.space(kind.interval(), 2, refine=4)
    try:
        u = HeatProblem(space, conductivity=law, initial=20, boundary=ends).steady()
    except ValueError as error:
        assert "conductivity jumps at u = 60" in str(error)
    else:
        assert u.heat_flow("xmax") == approx(-u.heat_flow("xmin"))
        assert u.heat_flow("xmax") == approx(40 + 40 * above, rel=0.1)
