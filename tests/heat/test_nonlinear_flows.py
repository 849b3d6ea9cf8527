"""Heat flows where terms follow laws: they close the balance as the linear ones do."""

import pickle

import numpy as np
import pytest

from stops import (
    Dirichlet,
    HeatProblem,
    Melting,
    Neumann,
    Radiation,
    Robin,
    Separable,
    Table,
    TimeSlabs,
    Varying,
)
from tests.heat.test_flows import SIDES, gauss_in_time

SIGMA = 5.670374419e-8
RTOL = 1e-12
#: The heat content of each half of the wall.
CONTENTS = [lambda u: 2 * u + u**2 / 4, lambda u: 5 * u]
INITIAL_HEAT = np.array([2 / 3 + 1 / 20, 20])
CONDUCTIVITY = Varying(lambda x, t, u: 1 + x[0] * t + u**2 / 20)


def wall(kind, time, space=None, **changes):
    """The interface ends on a Dirichlet side, and on one with three more conditions."""
    arguments = {
        "source": lambda x, t: 6 * t,
        "initial": {0: lambda x: x[0] ** 2, 1: 4},
        "boundary": [
            Dirichlet(Separable(lambda x: x[0], np.cos), "ymin"),
            Dirichlet(0, "xmin"),
            Neumann(Varying(lambda u: np.cos(u)) + (lambda x, t: t), "ymax"),
            Robin(Table(u=[-20, 20], values=[1, 3]), lambda x, t: t, ["xmax", "ymax"]),
            Radiation(0.5, 3, "ymax", unit="C"),
        ],
        "conductivity": CONDUCTIVITY,
        "capacity": {0: Varying(lambda u: 2 + u / 2), 1: 5},
    }
    return HeatProblem(space or kind.space(kind.wall(), 2, refine=1), time, **arguments | changes)


def halves(field, density):
    """The integrals of ``density(half, u, gradient)`` over both halves."""
    integrals = []
    for half in (0, 1):
        q = field.space.quadrature(field.space.domain.region(half))
        gradient = (q.gradients @ field.coefficients).reshape(2, -1)
        integrals.append(q.weights @ density(half, q.values @ field.coefficients, gradient))
    return np.array(integrals)


def stored(field):
    return halves(field, lambda half, u, gradient: CONTENTS[half](u))


def entered(flow):
    """The heat that enters each half, from ``flow(where, between)``."""
    crossed = flow(None, (0, 1))
    through_sides = [flow(SIDES[half], None) for half in (0, 1)]
    assert sum(through_sides) == pytest.approx(flow(None, None), abs=1e-9, rel=0)
    return np.add(through_sides, [-crossed, crossed])


def require_balance(u, before, elements=1):
    times, weights = gauss_in_time(u, elements)
    start, end = u.breaks[[0, -1]]
    needed = stored(u.at(end)) - before - 3 * (end**2 - start**2)
    found = entered(lambda where, between: weights @ u.heat_flow(times, where, between=between))
    assert found == pytest.approx(needed, abs=1e-9, rel=0)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"theta": 0}, {"elements": 2}], ids=["theta=0", "default"])
def test_the_balance_on_given_slabs(kind, options):
    problem = wall(kind, TimeSlabs([0, 0.4, 1], 1, **options))
    elements = options.get("elements", 1)
    require_balance(problem.solve(rtol=RTOL), INITIAL_HEAT, elements)


@pytest.mark.slow
def test_the_balance_of_a_march(kind):
    before = INITIAL_HEAT
    for piece in wall(kind, TimeSlabs([0, 0.4, 1], 1)).march(rtol=RTOL):
        require_balance(piece, before)
        before = stored(piece.at(piece.breaks[-1]))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"tolerance": 0.5}, {"method": "gmres"}], ids=str)
def test_the_balance_by_other_methods(kind, options):
    problem = wall(kind, TimeSlabs([0, 0.4, 1], 2, theta=0))
    require_balance(problem.solve(rtol=RTOL, **options), INITIAL_HEAT)


@pytest.mark.slow
def test_the_balance_of_a_periodic_state(kind):
    u = wall(kind, TimeSlabs([0, 0.4, 1], 1), initial="periodic").solve(rtol=RTOL)
    require_balance(u, stored(u.at(1)))


@pytest.mark.slow
def test_the_balance_where_the_space_changes(kind):
    spaces = [kind.space(kind.wall(), 2, refine=refine) for refine in (1, 2, 1)]
    u = wall(kind, TimeSlabs([0, 0.3, 0.6, 1], 1), spaces).solve(rtol=RTOL)
    require_balance(u, INITIAL_HEAT)
    later = wall(kind, TimeSlabs([0.6, 1], 1), initial=u.at(0.6)).solve(rtol=RTOL)
    require_balance(later, stored(u.at(0.6)))


@pytest.mark.parametrize("capacity", [2, Varying(lambda u: 2 + u / 2)], ids=["linear", "law"])
@pytest.mark.slow
def test_a_steady_state_balances_what_its_velocity_carries(kind, capacity):
    velocity = np.array([0.5, -0.2])
    laws = (
        {} if callable(capacity) else {"conductivity": 1, "boundary": Dirichlet(lambda x, t: x[0])}
    )
    rest = wall(kind, None, capacity=capacity, velocity=velocity, **laws).steady(0.5)

    def carried(half, u, gradient):
        return (2 + u / 2 if callable(capacity) else 2) * (velocity @ gradient)

    found = entered(lambda where, between: rest.heat_flow(where, between=between))
    assert found == pytest.approx(halves(rest, carried) - 3, abs=1e-9, rel=0)


@pytest.mark.slow
def test_constant_laws_give_the_linear_flows(kind):
    def flows(law):
        boundary = [Dirichlet(lambda x, t: t * x[0], ["xmin", "ymin"]), Robin(law(4), 2)]
        laws = {"conductivity": {0: law(2), 1: 3}, "capacity": law(3), "reaction": law(0.5)}
        time = TimeSlabs([0, 0.4, 1], 1, theta=0.1)
        problem = wall(kind, time, boundary=boundary, velocity=[0.5, 0], quadrature=4, **laws)
        u = pickle.loads(pickle.dumps(problem.solve(rtol=RTOL)))  # so it holds no lambda
        gates = [{"where": side} for side in ("xmin", "ymin", "xmax")] + [{"between": (0, 1)}]
        return np.array([u.heat_flow([0.1, 0.4, 0.9], **gate) for gate in gates])

    assert flows(lambda c: Varying(lambda u: c)) == pytest.approx(flows(float), abs=1e-9, rel=0)


def test_fixed_sides_that_meet_each_get_their_own_flow(kind):
    """``u = 1 + x`` for ``k = u`` and a source of −1."""
    data = {"conductivity": Varying(lambda u: u), "boundary": Dirichlet(lambda x, t: 1 + x[0])}
    rest = HeatProblem(kind.space(kind.rectangle(), 2), source=-1, initial=1, **data).steady()
    flows = [rest.heat_flow(side) for side in ("xmin", "xmax", "ymin")]
    assert flows == pytest.approx([-1, 2, 0], abs=1e-9)


def test_radiation_adds_up_with_the_other_conditions(kind):
    boundary = [
        Dirichlet(700, "xmin"),
        Radiation(0.8, 20, unit="C"),
        Robin(30, 25),
        Neumann(500, "xmax"),
    ]
    space = kind.space(kind.interval(0, 0.1), 1)
    rest = HeatProblem(space, conductivity=50, boundary=boundary).steady()
    end = rest([0.1])
    inflow = 0.8 * SIGMA * (293.15**4 - (end + 273.15) ** 4) + 30 * (25 - end) + 500
    assert rest.heat_flow("xmax") == pytest.approx(inflow, rel=1e-12)
    assert rest.heat_flow("xmin") == pytest.approx(-inflow, rel=1e-9)


def test_the_latent_heat_comes_through_the_wall(kind):
    space = kind.space(kind.interval(), 1, refine=2)
    data = {"capacity": Melting(1, 2, 10, 0, 1), "initial": -1, "boundary": Dirichlet(3, "xmin")}
    u = HeatProblem(space, TimeSlabs([0, 1, 1e2, 1e4, 1e6, 1e8], 0), **data).solve(rtol=RTOL)
    heat = np.diff(u.breaks)[:4] @ u.heat_flow(u.breaks[1:5])
    assert heat == pytest.approx(1 + 11.5 + 4, rel=1e-6)
