"""Laws with narrow bands, several states of rest, or a limited range."""

import numpy as np
import pytest
from scipy.interpolate import interp1d

from stops import (
    Dirichlet,
    HeatProblem,
    Melting,
    Neumann,
    Radiation,
    Robin,
    SplineSpace,
    Table,
    TimeSlabs,
    Varying,
    domains,
)
from tests.support import distance, random


def rod(length, degree=2, refine=2):
    return SplineSpace(domains.interval(0, length), degree, refine=refine)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1, 0.01])
def test_no_slab_steps_over_a_band(tolerance):
    sink = Table(u=[100, 110, 120], values=[0, -0.8, 0])
    u = HeatProblem(rod(1, 1, 0), 600, initial=20, source=sink + 1).solve(tolerance=tolerance)
    assert u([0], 600) == pytest.approx(640 - 25 * np.log(5), abs=tolerance)


@pytest.mark.slow
def test_no_slab_steps_over_a_pulse_of_a_law():
    rate = Varying(lambda t: 100 * np.exp(-(((t - 0.4037) / 1e-3) ** 2)))
    u = HeatProblem(rod(1, 1, 0), 1, initial=1, reaction=rate).solve(tolerance=1e-3)
    assert u([0], 1) == pytest.approx(np.exp(-0.1 * np.sqrt(np.pi)), abs=1e-3)


@pytest.mark.slow
def test_a_wall_comes_to_rest_in_nucleate_boiling():
    curve = Table(u=[100, 105, 130, 220, 400, 1000], values=[500, 2000, 40000, 250, 200, 300])
    boundary = [Neumann(2e5, "xmin"), Robin(curve, 100, "xmax")]
    u = HeatProblem(rod(0.01), conductivity=400, capacity=3.4e6, initial=20, boundary=boundary)
    excess = max(np.roots([1520, 2000 - 5 * 1520, -2e5]))
    assert u.steady()([0.01]) == pytest.approx(100 + excess)


@pytest.mark.slow
@pytest.mark.parametrize(("initial", "rest"), [(49, 20), (51, 200)])
def test_the_state_of_rest_is_the_one_that_is_reached(initial, rest):
    source = Varying(lambda u: -(u - 20) * (u - 50) * (u - 200))
    u = HeatProblem(rod(0.1), initial=initial, source=source).steady()
    assert u([0]) == pytest.approx(rest)


@pytest.mark.slow
def test_an_unstable_state_of_rest_is_not_returned():
    problem = HeatProblem(rod(1), source=Varying(lambda u: 1 + 12 * u), boundary=Dirichlet(0))
    with pytest.raises(ValueError, match="runaway"):
        problem.steady()


@pytest.mark.slow
def test_a_liquid_at_its_liquidus_starts_to_freeze():
    """Neumann's solution has −13.28."""
    problem = HeatProblem(
        rod(0.05, 1, 5),
        TimeSlabs([0, 3600], 1),
        conductivity=2,
        capacity=Melting(2e6, 2e6, 3e8, -0.1, 0),
        boundary=Dirichlet(-20, "xmin"),
    )
    assert problem.solve(tolerance=0.5)([0.01], 3600) == pytest.approx(-13.28, abs=0.3)


@pytest.mark.parametrize("width", [10, pytest.param(0.1, marks=pytest.mark.slow)])
def test_a_strand_that_is_heated_carries_its_latent_heat_away(kind, width):
    """The source of 100 raises the heat from 0 to 100, of which 30 are latent."""
    u = HeatProblem(
        kind.space(kind.interval(0, 2), 1, refine=5),
        velocity=[1],
        capacity=Melting(1, 1, 30, 40, 40 + width),
        conductivity=0.04,
        source=lambda x, t: 200 * (abs(x[0] - 0.75) < 0.25),
        boundary=Dirichlet(0, "xmin"),
    ).steady()
    assert u([2]) == pytest.approx(70, abs=1e-3)


@pytest.mark.slow
def test_the_jacobian_of_carried_latent_heat():
    space = rod(1, refine=3)

    def problem(strength):
        wax = Melting(1, 2, 3, 0.3, 0.6)
        data = {"capacity": wax, "velocity": [1], "source": strength, "boundary": Dirichlet(0)}
        return HeatProblem(space, TimeSlabs([0, 1], 1), **data)

    above, below = (problem(8 + step).solve(rtol=1e-12).coefficients for step in (1e-5, -1e-5))
    J = problem(8).linearised(problem(8).solve())
    load = HeatProblem(space, TimeSlabs([0, 1], 1), source=1, boundary=Dirichlet(0)).rhs
    assert distance(J @ (above - below) / 2e-5, load) < 1e-4
    x, y = random(J.shape[1]), random(J.shape[0])[::-1]
    assert y @ (J @ x) == pytest.approx((J.H @ y) @ x)


def test_a_law_in_kelvins_needs_no_initial_value():
    law = Varying(lambda u: 44400 / u)
    ends = [Dirichlet(300, "xmin"), Dirichlet(600, "xmax")]
    u = HeatProblem(rod(0.1, refine=4), conductivity=law, boundary=ends).steady()
    assert u([0.05]) == pytest.approx(np.sqrt(300 * 600), abs=0.01)
    periodic = HeatProblem(rod(1), 1, initial="periodic", conductivity=law, boundary=Robin(1, 800))
    assert periodic.solve()([0.5], 0) == pytest.approx(800)


def test_a_law_that_raises_for_a_trial_ends_nothing():
    law = interp1d([0, 1500], [53, 27])
    boundary = [Neumann(5e4, "xmin"), Radiation(0.8, 20, "xmax", unit="C")]
    u = HeatProblem(rod(0.1), initial=20, conductivity=Varying(lambda u: law(u)), boundary=boundary)
    expected = (5e4 / 0.8 / 5.670374419e-8 + 293.15**4) ** 0.25 - 273.15
    assert u.steady()([0.1]) == pytest.approx(expected)


def test_radiation_below_absolute_zero_is_refused():
    boundary = [Neumann(-1000, "xmin"), Radiation(1, 300, "xmax", unit="K")]
    with pytest.raises(ValueError, match=r"-312\.5, below absolute zero"):
        HeatProblem(rod(0.1), initial=300, conductivity=100, boundary=boundary).steady()


def test_radiation_has_one_unit():
    both = [Radiation(1, 9, "xmin", unit="K"), Radiation(1, 9, "xmax", unit="C")]
    with pytest.raises(ValueError, match="same unit"):
        HeatProblem(rod(1), boundary=both)


@pytest.mark.parametrize(
    "data",
    [
        {"conductivity": np.poly1d([1, 2])},
        {"capacity": interp1d([0, 9], [1, 2])},
        {"source": lambda u, t: 0 * t},
    ],
)
def test_a_law_without_varying_is_refused(data):
    with pytest.raises(TypeError, match="Varying"):
        HeatProblem(rod(1), 1, **data)


@pytest.mark.parametrize("conductivity", [1, Varying(lambda u: 1 + 0 * u)])
def test_an_insulated_stream_comes_to_rest_nearer_to_what_is_upstream(kind, conductivity):
    space = kind.space(kind.interval(), 2, refine=4)
    u = HeatProblem(space, velocity=[1], conductivity=conductivity, initial=lambda x: x[0])
    assert u.steady()([0.5]) == pytest.approx(1 - 1 / np.expm1(1), abs=1e-6)
