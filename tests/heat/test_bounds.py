"""Extremes and the arguments of laws keep to the range that the data prove."""

import numpy as np
import pytest
from pytest import approx

import stops
from stops import Dirichlet, HeatProblem, Neumann, Robin, Table, TimeSlabs, Varying

STEEL = {"conductivity": 30, "capacity": 4e6}
FIRST_SECONDS = TimeSlabs([0, 0.1, 2], 2)


def bar(kind):
    return kind.space(kind.rectangle(0.05, 0.05), 2, refine=2)


def quenched(kind, bath=None, time=FIRST_SECONDS, **data):
    boundary = bath or Dirichlet(20)
    return HeatProblem(bar(kind), time, initial=850, boundary=boundary, **STEEL | data)


@pytest.mark.parametrize("bath", [Dirichlet(20), Robin(1e5, 20)])
def test_a_quench_never_reports_more_than_its_start(kind, bath):
    u = quenched(kind, bath).solve()
    assert u.max().value == approx(850)
    assert u.at(0.1).max().value == approx(850)
    assert u.min().value >= 20


def test_point_values_stay_those_of_the_computed_function(kind):
    u = quenched(kind).solve()
    line = np.linspace(0, 0.05, 101)
    assert u([line, line], 0.1).max() > 860


def test_the_bounds_survive_a_file_and_marching(kind, tmp_path):
    problem = quenched(kind)
    problem.solve().save(tmp_path / "u.stops")
    assert stops.load(tmp_path / "u.stops").max().value == approx(850)
    assert [u.max().value for u in problem.march()] == approx([850, 850])


def test_a_source_of_one_sign_leaves_the_other_bound(kind):
    data = {"initial": 20, "boundary": [Dirichlet(850, "xmin"), Neumann(1e4, "xmax")]}
    u = HeatProblem(bar(kind), FIRST_SECONDS, **data, **STEEL).solve()
    assert u.min().value == approx(20)


def test_a_steady_jump_of_dirichlet_data(kind):
    held = Dirichlet(lambda x, t: np.where(x[0] < 0.02, 100.0, 20.0), "ymin")
    u = HeatProblem(bar(kind), boundary=held).steady()
    assert [u.min().value, u.max().value] == approx([20, 100])


@pytest.mark.parametrize(
    ("data", "highest"),
    [
        ({"source": 1}, 2),
        ({"source": stops.Separable(1, lambda t: 1 - 2 * t)}, 1.25),
        ({"reaction": -1}, np.e),
        ({"source": Varying(lambda u: u)}, np.e),
    ],
)
def test_what_really_rises_is_not_cut_off(kind, data, highest):
    u = HeatProblem(kind.space(kind.interval(), 1), 1, initial=1, **data).solve(tolerance=1e-5)
    assert u.max().value == approx(highest, abs=1e-4)


@pytest.mark.parametrize("role", ["conductivity", "capacity", "transfer"])
def test_no_law_is_asked_beyond_the_range(kind, role):
    asked = []

    def law(u):
        asked.extend([u.min(), u.max()])
        return (STEEL | {"transfer": 1e5})[role] * (1 + np.sqrt(850 - u) / 100)

    data = {"bath": Robin(Varying(law), 20)} if role == "transfer" else {role: Varying(law)}
    u = quenched(kind, **data).solve()
    assert np.isfinite([u.heat_flow(2), u.energy(2)]).all()
    assert 20 <= min(asked) <= max(asked) <= 850


@pytest.mark.parametrize(
    "spray",
    [
        Table(t=[0, 1500, 1502], values=[0, 50, 0], hold=True),
        pytest.param(Varying(lambda t: 50.0 * (1500 < t < 1502)), marks=pytest.mark.slow),
    ],
)
def test_the_default_tolerance_survives_a_long_rest(kind, spray):
    data = {"initial": 850, "conductivity": 1e6, "capacity": 200}
    problem = HeatProblem(kind.space(kind.interval(), 1), 3600, boundary=Robin(spray, 20), **data)
    assert problem.solve().mean(3600) == approx(20 + 830 / np.e, abs=1)
