"""Stabilised convection is consistent and conserves heat."""

import numpy as np
import pytest
from pytest import approx

from stops import Dirichlet, HeatProblem, Neumann, SplineSpace, Table, TimeSlabs, domains

VELOCITY = np.array([1, 0.4])
PECLET_NUMBERS = [1, 100, 1e4]


def wave(x, t=0):
    return np.sin(3 * x[0] + 1) * np.cos(2 * x[1])


def wave_carried(x):
    along_x = 3 * np.cos(3 * x[0] + 1) * np.cos(2 * x[1])
    along_y = -2 * np.sin(3 * x[0] + 1) * np.sin(2 * x[1])
    return VELOCITY @ [along_x, along_y]


def conductivity_for(peclet, refine):
    return np.linalg.norm(VELOCITY) * 0.5**refine / 2 / peclet


@pytest.mark.slow
@pytest.mark.parametrize("peclet", PECLET_NUMBERS)
@pytest.mark.parametrize("degree", [1, 2])
def test_the_order_is_kept(kind, degree, peclet):
    """The theory of stabilised methods gives the degree + ½."""
    k = conductivity_for(peclet, 4)
    data = {
        "source": lambda x, t: wave_carried(x) + 13 * k * wave(x),
        "boundary": Dirichlet(wave),
        "conductivity": k,
        "velocity": VELOCITY,
    }
    spaces = [kind.space(kind.rectangle(), degree, refine=refine) for refine in (3, 4)]
    coarse, fine = (HeatProblem(space, **data).steady().l2_error(wave) for space in spaces)
    assert np.log2(coarse / fine) > degree + 0.5


@pytest.mark.parametrize("peclet", PECLET_NUMBERS)
@pytest.mark.parametrize("as_law", [False, True])
def test_the_heat_balance_closes(kind, peclet, as_law):
    k = conductivity_for(peclet, 3)
    u = HeatProblem(
        kind.space(kind.rectangle(), 2, refine=3),
        conductivity=Table(u=[0], values=[k]) if as_law else k,
        velocity=[1, 0],
        source=lambda x, t: 2 * x[1],
        boundary=[Dirichlet(0, "xmin"), Neumann(lambda x, t: x[0], "ymin")],
    ).steady()
    assert u.mean("xmax") - u.heat_flow("xmin") == approx(1.5, rel=1e-7)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_layer_at_the_outlet_does_not_spread_upstream(kind, degree):
    water = {"conductivity": 0.6, "capacity": 4.2e6, "velocity": [0.01]}
    ends = [Dirichlet(80, "xmin"), Dirichlet(20, "xmax")]
    space = kind.space(kind.interval(), degree, refine=5)
    u = HeatProblem(space, boundary=ends, **water).steady()
    assert u([np.linspace(0, 0.6, 50)]) == approx(80, abs=0.1)


def test_a_smooth_profile_is_carried_along(kind):
    def profile(x, t=0):
        return np.sin(4 * (x[0] - t))

    space = kind.space(kind.interval(), 2, refine=5)
    data = {"initial": profile, "boundary": Dirichlet(profile, "xmin"), "velocity": [1]}
    u = HeatProblem(space, TimeSlabs.uniform(0.5, 4, 3), conductivity=1e-6, **data).solve()
    x = np.linspace(0, 1, 21)[None]
    assert u(x, 0.5) == approx(profile(x, 0.5), abs=2e-3)


@pytest.mark.slow
def test_the_coolant_of_a_cold_plate_takes_its_heat():
    length, width = (0, 0.1), (0, 0.02)
    parts = {"water": [length, width, (0, 0.004)], "plate": [length, width, (0.004, 0.012)]}
    domain = domains.blocks(parts).named(
        inlet=lambda x: (x[0] < 1e-9) & (x[2] < 0.00401),
        outlet=lambda x: (x[0] > 0.1 - 1e-9) & (x[2] < 0.00401),
    )
    u = HeatProblem(
        SplineSpace(domain, 2, refine=3),
        conductivity={"plate": 200, "water": 0.6},
        capacity={"plate": 2.4e6, "water": 4.18e6},
        velocity={"water": [0.5, 0, 0]},
        boundary=[Dirichlet(20, "inlet"), Neumann(1e5, "zmax")],
    ).steady()
    carried = 4.18e6 * 0.5 * 0.02 * 0.004 * (u.mean("outlet") - 20)
    assert carried - u.heat_flow("inlet") == approx(200, rel=1e-4)
    assert carried > 180
