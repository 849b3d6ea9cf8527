"""Data and parts as engineers have them, and the mistakes that they make with them."""

import pickle

import numpy as np
import pytest
from pytest import approx

import stops
from stops import (
    Contact,
    Dirichlet,
    GeometryError,
    HeatProblem,
    Melting,
    Mesh,
    MeshSpace,
    Neumann,
    Power,
    Radiation,
    Robin,
    SplineSpace,
    Table,
    TimeSlabs,
    Varying,
    domains,
)

POINT = SplineSpace(domains.interval(), 1)
RAMP = Table(t=[0, 1], values=[0, 2])
PINCHED = Mesh(
    [[0, 0], [1, 0], [1, 1], [0, 1], [2, 1], [2, 2], [1, 2]], [[0, 1, 2, 3], [2, 4, 5, 6]]
)
ENDS = [Dirichlet(100, "xmin"), Dirichlet(0, "xmax")]


# Tables and their products


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "end"),
    [
        ({"source": RAMP * RAMP}, 1 + 4 / 3),
        ({"source": RAMP * Table(u=[0, 9], values=[0, 9])}, np.e),
        ({"source": RAMP * Varying(lambda u: u) + RAMP}, 2 * np.e - 1),
        ({"reaction": RAMP}, 1 / np.e),
        ({"reaction": 0.5 * RAMP + 0.5}, 1 / np.e),
        ({"reaction": Varying(lambda u: 0 * u) + 1}, 1 / np.e),
        ({"conductivity": 1e7, "boundary": Robin(RAMP, 0, "xmin")}, 1 / np.e),
    ],
)
def test_products_and_sums_of_tables_and_laws(data, end):
    u = HeatProblem(POINT, 1, initial=1, **data).solve(tolerance=1e-5)
    assert u.mean(1) == approx(end, abs=1e-5)


def test_a_conductivity_from_a_table_in_time(kind):
    space = kind.space(kind.interval(), 2, refine=4)
    data = {"initial": lambda x: np.cos(np.pi * x[0]), "conductivity": 0.1 * RAMP + 0.1}
    u = HeatProblem(space, 1, **data).solve(tolerance=1e-4)
    assert u([0], 1) == approx(np.exp(-0.2 * np.pi**2), abs=1e-4)


@pytest.mark.parametrize("along_y", [5, lambda x: 5 + 0 * x[0], Table(u=[0], values=[5])])
@pytest.mark.parametrize(("ends", "flow"), [(("xmin", "xmax"), 2), (("ymin", "ymax"), 5)])
def test_a_diagonal_conductivity(kind, along_y, ends, flow):
    boundary = [Dirichlet(1, ends[0]), Dirichlet(0, ends[1])]
    space = kind.space(kind.rectangle(), 1, refine=1)
    u = HeatProblem(space, conductivity=[2, along_y], boundary=boundary).steady()
    assert u.heat_flow(ends[0]) == approx(flow)


@pytest.mark.parametrize(
    "data",
    [
        {"capacity": Melting(1, 2, 3, 0.1, 0.4), "source": 1},
        {"conductivity": [Table(u=[0, 1], values=[1, 2]), RAMP + 1], "source": Power(RAMP)},
        {"boundary": Radiation(0.8, 50, unit="C"), "source": RAMP * Table(u=[0], values=[1])},
        {"boundary": [Contact(3, (0, 1)), Robin(RAMP, 5)], "velocity": [50, 0]},
    ],
)
def test_a_problem_pickles_before_and_after_it_is_solved(kind, data):
    problem = HeatProblem(kind.space(kind.wall(), 1), TimeSlabs([0, 1], 1), **data)
    before = pickle.dumps(problem)
    expected = problem.solve().coefficients
    for pickled in before, pickle.dumps(problem):
        assert pickle.loads(pickled).solve().coefficients == approx(expected)


# Thin films


def coated_foam(kind, film):
    if kind.name == "splines":
        return domains.blocks({"foam": [(0, 0.1)], "copper": [(0.1, 0.1 + film)]})
    return Mesh([0, 0.1, 0.1 + film], [[0, 1], [1, 2]], regions={"foam": [0], "copper": [1]})


@pytest.mark.slow
@pytest.mark.parametrize(("film", "refine"), [(1e-5, 4), (1e-7, 4), (1e-8, 2)])
@pytest.mark.parametrize("time", [None, TimeSlabs([0, 1e3, 1e9], 0)], ids=["steady", "transient"])
def test_a_thin_film_keeps_its_digits(kind, film, refine, time):
    problem = HeatProblem(
        kind.space(coated_foam(kind, film), 2, refine=refine),
        time,
        conductivity={"foam": 0.03, "copper": 400},
        boundary=[Dirichlet(20, "xmin"), Neumann(30, "xmax")],
    )
    u = problem.steady() if time is None else problem.solve().at(1e9)
    assert u([0.1]) == approx(120, abs=1e-3)


def test_a_thin_film_keeps_its_digits_on_the_first_slab(kind):
    problem = HeatProblem(
        kind.space(coated_foam(kind, 1e-7), 2, refine=4),
        TimeSlabs([0, 1e3], 0),
        conductivity={"foam": 0.03, "copper": 400},
        boundary=[Dirichlet(20, "xmin"), Neumann(30, "xmax")],
    )
    m = (0.03 * 1e3) ** -0.5  # a step of implicit Euler is the equation of a fin
    expected = 20 / np.cosh(0.1 * m) + 30 / (0.03 * m) * np.tanh(0.1 * m)
    assert problem.solve()([0.1], 1e3) == approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "way_out",
    [
        {"boundary": Robin(3, 0, "xmin")},
        {"boundary": Robin(3, 0, "xmax")},
        {"boundary": Dirichlet(0, "xmin")},
        {"reaction": {"foam": 1, "copper": 0}},
    ],
)
def test_a_way_out_that_is_lost_in_rounding_is_not_taken_for_insulation(kind, way_out):
    space = kind.space(coated_foam(kind, 1e-9), 2, refine=10)
    data = {"initial": 50, "conductivity": {"foam": 0.03, "copper": 400}}
    with pytest.raises(ValueError, match="lost in rounding"):
        HeatProblem(space, **data, **way_out).steady()
    assert HeatProblem(space, **data).steady()([0.1]) == approx(50)


# Parts that do not touch


def test_mesh_bodies_that_share_a_point_pass_no_heat(tmp_path):
    space = MeshSpace(PINCHED, 2, refine=1)
    u = HeatProblem(space, boundary=ENDS).steady()
    u.save(tmp_path / "u.stops")
    for each in u, stops.load(tmp_path / "u.stops"):
        assert each.heat_flow("xmin") == approx(0, abs=1e-9)
        assert each([[0.99, 1.01]] * 2) == approx([100, 0], abs=1e-9)


def test_coefficients_that_were_stored_with_a_shared_point_still_open():
    space = MeshSpace(PINCHED, 1)
    problem = HeatProblem(space, TimeSlabs([0, 1], 0), boundary=Robin(1, 0))
    stored = space.project(lambda x: x[0] + 2 * x[1])
    assert len(stored) == len(problem.solve().coefficients) - 1
    assert problem.solution(stored)([[0.5, 1.5]] * 2, 1) == approx([1.5, 4.5])


def test_a_mesh_body_inside_another_is_refused():
    points = [[0, 0], [10, 0], [10, 10], [0, 10], [4, 4], [6, 4], [6, 6], [4, 6]]
    with pytest.raises(GeometryError, match="within cell 0 of another body"):
        Mesh(points, [[0, 1, 2, 3], [4, 5, 6, 7]])


def test_a_gap_between_blocks_stays_open():
    parts = domains.blocks({"a": [(0, 1), (0, 10)], "b": [(1.00005, 2), (0, 10)]})
    u = HeatProblem(SplineSpace(parts, 1), boundary=ENDS).steady()
    assert u.heat_flow("xmin") == approx(0, abs=1e-9)


def test_a_detached_part_without_a_condition_is_named():
    parts = domains.blocks({"board": [(0, 1)], "chip": [(1.001, 2)]})
    with pytest.warns(UserWarning, match="chip"):
        HeatProblem(SplineSpace(parts, 1), 1, boundary=Robin(1, 0, "xmin"))


# Mistakes


@pytest.mark.parametrize("time", [None, TimeSlabs([0, 1], 1)], ids=["steady", "transient"])
def test_the_estimate_of_another_problems_solution_is_refused(kind, time):
    space = kind.space(kind.interval(), 2, refine=2)
    own, other = (HeatProblem(space, time, source=1, boundary=Robin(h, 0)) for h in (1, 10))
    arguments = [other.steady()] if time is None else [other.solve(), 1]
    with pytest.raises(ValueError, match="another problem"):
        own.error_estimate(*arguments)
