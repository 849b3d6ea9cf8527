"""Contact resistances, on splines and on meshes."""

import pickle
from itertools import pairwise

import numpy as np
import pytest

from stops import (
    Contact,
    Dirichlet,
    HeatProblem,
    MeshSpace,
    Neumann,
    Robin,
    SplineSpace,
    TimeSlabs,
    Varying,
    domains,
    shifted,
)
from tests.meshes import samples
from tests.support import distance

SLABS = TimeSlabs.uniform(1, 4, 2)
ENDS = [Dirichlet(40, "xmin"), Dirichlet(0, "xmax")]

#: From the bottom up: thickness and conductivity, and the conductance to the next layer.
STACK = {
    "sink": (3e-3, 200, 2e4),
    "lid": (1e-3, 390, 1e5),
    "solder": (1e-4, 50, 5e4),
    "die": (5e-4, 150, 3e4),
    "oxide": (2e-5, 1.4, None),
}


def stack_as_splines(levels):
    boxes = zip(STACK, levels[:-1], levels[1:], strict=True)
    domain = domains.blocks({name: [(0, 0.01), (0, 0.01), (a, b)] for name, a, b in boxes})
    return SplineSpace(domain, 2, element_size=0.005)


def stack_as_mesh(levels):
    layers = zip(STACK, levels[:-1], levels[1:], strict=True)
    regions = {name: lambda x, a=a, b=b: (a < x[2]) & (x[2] < b) for name, a, b in layers}
    return MeshSpace(samples.product_mesh([0, 0.01], [0, 0.01], levels, regions=regions), 2)


@pytest.mark.parametrize("space_on", [stack_as_splines, stack_as_mesh])
def test_a_chip_stack_has_the_series_resistance(space_on):
    levels = np.cumsum([0, *(layer[0] for layer in STACK.values())])
    contacts = [Contact(STACK[a][2], (a, b)) for a, b in pairwise(STACK)]
    u = HeatProblem(
        space_on(levels),
        conductivity={name: layer[1] for name, layer in STACK.items()},
        boundary=[Neumann(1e6, "zmax"), Dirichlet(25, "zmin"), *contacts],
    ).steady()
    resistance = sum(d / k + (1 / h if h else 0) for d, k, h in STACK.values())
    assert u([0.003, 0.004, levels[-1]]) == pytest.approx(25 + 1e6 * resistance, rel=1e-9)
    assert u.heat_flow(between=("die", "solder")) == pytest.approx(100, rel=1e-9)
    assert u.heat_flow(between=("sink", "lid")) == pytest.approx(-100, rel=1e-9)


@pytest.mark.parametrize("method", ["auto", "march", "projection", "multigrid", "gmres"])
def test_two_lumps_even_out(kind, method):
    problem = HeatProblem(
        kind.space(kind.wall(), 2, refine=1),
        TimeSlabs.uniform(1, 8, 3),
        conductivity=1e5,
        initial={0: 2, 1: 0},
        boundary=Contact(0.5, (0, 1)),
    )
    u = problem.solve(method=method)
    assert u([[0.5, 1.5], [0.5, 0.5]], 1) == pytest.approx(1 + np.exp(-1) * np.r_[1, -1], abs=1e-4)
    assert u.heat_flow(1, between=(0, 1)) == pytest.approx(np.exp(-1), abs=1e-4)
    assert problem.steady()([0.5, 0.5]) == pytest.approx(1)


def test_a_rod_in_a_sleeve():
    data = {
        "source": {"rod": 4},
        "conductivity": {"rod": 1, "sleeve": 2},
        "boundary": [Robin(3, 0, "outer"), Contact(5, ("rod", "sleeve"))],
    }
    centre = 1 + 2 / 5 + np.log(2) + 1 / 3
    section = SplineSpace(domains.concentric({"rod": 1, "sleeve": 2}), 3, element_size=0.3)
    assert HeatProblem(section, **data).steady()([0, 0]) == pytest.approx(centre, rel=1e-5)
    radius = domains.blocks({"rod": [(0, 1)], "sleeve": [(1, 2)]}).named(outer="xmax")
    u = HeatProblem(SplineSpace(radius, 3, refine=3), axisymmetric=True, **data).steady()
    assert u([0]) == pytest.approx(centre, rel=1e-7)
    assert u.heat_flow(between=("rod", "sleeve")) == pytest.approx(4 * np.pi)


@pytest.mark.parametrize("conductivity", [1, Varying(lambda u: 1 + u / 4)])
def test_heat_balances_where_a_contact_ends_at_a_third_region(kind, conductivity):
    u = HeatProblem(
        kind.space(kind.l_shape(), 2, refine=2),
        conductivity=conductivity,
        source={1: 3, 2: 1},
        boundary=[Dirichlet(0, "ymin"), Contact(lambda x: 2 + x[0], (0, 1))],
    ).steady()
    assert u.heat_flow(between=(1, 0)) == pytest.approx(3)
    assert u.heat_flow("ymin") == pytest.approx(-4)


def test_a_crack_with_a_tip_balances_and_a_good_contact_is_none():
    boxes = {"a": [(0, 1), (0, 1)], "b": [(1, 2), (0, 1)], "lid": [(0, 2), (1, 2)]}
    space = SplineSpace(domains.blocks(boxes), 2, refine=2)

    def rest(*contacts):
        boundary = [Robin(2, 0, "xmax"), *contacts]
        return HeatProblem(space, source={"a": 1}, boundary=boundary).steady()

    for conductance in 0, 3:
        u = rest(Contact(conductance, ("a", "b")))
        assert u.heat_flow(between=("a", ["b", "lid"])) == pytest.approx(1)
        assert (u.heat_flow(between=("a", "b")) == 0) == (conductance == 0)
    assert rest(Contact(1e8, ("a", "b")))([0.5, 0.5]) == pytest.approx(rest()([0.5, 0.5]))


def test_restarts_estimates_sensors_and_pickles(kind):
    space = kind.space(kind.wall(), 2, refine=2)
    boundary = [Robin(2, 40, "xmin"), Contact(2, (0, 1))]
    problem = HeatProblem(space, SLABS, boundary=boundary)
    u = problem.solve()
    half = TimeSlabs([0.5, 0.75, 1], 2)
    again = HeatProblem(space, half, initial=u.at(0.5), boundary=boundary).solve()
    assert distance(again.at(1).coefficients, u.at(1).coefficients) < 1e-6
    assert 0 < problem.error_estimate(u, 1).space < 0.05
    x = [[0.99, 1.01], [0.5, 0.5]]
    assert problem.sensors(x, [1]) @ u.coefficients == pytest.approx(u(x, [1]).ravel())
    assert pickle.loads(pickle.dumps(u))(x, 1) == pytest.approx(u(x, 1))


def test_an_initial_field_may_have_other_cuts(kind):
    space = kind.space(kind.wall(), 1, refine=1)
    joint = Contact(0.5, (0, 1))
    welded = HeatProblem(space, boundary=ENDS).steady()
    parted = HeatProblem(space, boundary=[*ENDS, joint]).steady()
    for initial, boundary in (welded, [joint]), (parted, []):
        u = HeatProblem(space, SLABS, initial=initial, boundary=boundary).solve()
        assert u.integral(1) == pytest.approx(40)


@pytest.mark.slow
def test_fast_diagonalisation_is_exact_on_a_stack_of_boxes():
    boxes = {"die": [(1, 2), (0, 1), (1, 1.2)], "spreader": [(0, 2), (0, 1), (0, 1)]}
    space = SplineSpace(domains.blocks(boxes), 2, refine=(4, 3, 3))
    boundary = [Dirichlet(0, "ymin"), Contact(300, ("die", "spreader"))]
    problem = HeatProblem(space, TimeSlabs([0, 1], 0), source={"die": 1}, boundary=boundary)
    reports = []
    u = problem.solve(method="march", shifted=shifted.Iterative(report=reports.append))
    assert max(report.iterations for report in reports) <= 2
    assert distance(u.coefficients, problem.solve(shifted=shifted.Direct()).coefficients) < 1e-7


@pytest.mark.parametrize(
    ("contacts", "message"),
    [
        (lambda: [Contact(1, (1, 2))], "do not touch"),
        (lambda: [Contact(1, (0, "glue"))], "glue"),
        (lambda: [Contact(1, 0)], "two regions"),
        (lambda: [Contact(-1, (0, 1))], "non-negative"),
        (lambda: [Contact(1, (0, 1)), Contact(2, ([1, 2], 0))], "already has a Contact"),
        (lambda: [Contact(Varying(lambda p: p), (0, 1))], "x, t and u alone"),
    ],
)
def test_a_bad_contact_is_named(kind, contacts, message):
    with pytest.raises((TypeError, ValueError), match=message):
        HeatProblem(kind.space(kind.l_shape(), 1), 1, boundary=contacts())


@pytest.mark.parametrize("mould", [1e-9, 0.5])
def test_an_insulator_at_the_rim_is_no_short_circuit(mould):
    boxes = {"die": [(1, 2), (1, 1.1)], "spreader": [(0, 3), (0, 1)]}
    beside = {"mould": [[(0, 1), (1, 1.1)], [(2, 3), (1, 1.1)]]}
    materials = {"die": 150, "spreader": 390, "mould": mould}

    def rest(boxes):
        return HeatProblem(
            SplineSpace(domains.blocks(boxes), 2, refine=2),
            conductivity={name: materials[name] for name in boxes},
            source={"die": 1000},
            boundary=[Robin(50, 0, "ymin"), Contact(100, ("die", "spreader"))],
        ).steady()

    u = rest(boxes | beside)
    assert u([1.01, 1.1]) == pytest.approx(rest(boxes)([1.01, 1.1]), rel=0.03 * mould + 1e-8)
    assert u.heat_flow(between=("die", ["spreader", "mould"])) == pytest.approx(100)
    assert abs(u.heat_flow(between=("die", "mould"))) < 4 * mould


@pytest.mark.parametrize("conductance", [1e13, 1e30])
def test_a_huge_conductance_is_a_perfect_contact(kind, conductance):
    boundary = [Robin(1, 313, "xmin"), Robin(1, 273, "xmax"), Contact(conductance, (0, 1))]
    u = HeatProblem(kind.space(kind.wall(), 2, refine=2), boundary=boundary).steady()
    assert u.heat_flow(between=(0, 1)) == pytest.approx(10, rel=1e-5)


def test_a_large_body_behind_a_slit_keeps_its_heat():
    boxes = {"fixed": [(0, 1), (0, 1), (0, 1)], "free": [(1, 2), (0, 1), (0, 1)]}
    space = SplineSpace(domains.blocks(boxes), 1, refine=(4, 4, 3))
    problem = HeatProblem(space, initial=7, boundary=[ENDS[0], Contact(0, ("fixed", "free"))])
    assert problem.steady()([[0.5, 1.5], [0.5, 0.5], [0.5, 0.5]]) == pytest.approx([40, 7])


def test_the_problems_space_fits_its_operators(kind):
    problem = HeatProblem(kind.space(kind.wall(), 1), SLABS, initial=3, boundary=Contact(1, (0, 1)))
    assert problem.initial_load @ problem.space.project(3) == pytest.approx(problem.rhs)


def test_a_thin_film_keeps_its_digits():
    boxes = {"foam": [[(0, 0.1)], [(0.1 + 1e-7, 0.2)]], "film": [(0.1, 0.1 + 1e-7)]}
    problem = HeatProblem(
        SplineSpace(domains.blocks(boxes), 2, refine=6),
        conductivity={"foam": 0.02, "film": 237},
        boundary=[Robin(8, 293, "xmin"), Robin(25, 263, "xmax")],
    )
    resistance = 1 / 8 + (0.2 - 1e-7) / 0.02 + 1e-7 / 237 + 1 / 25
    assert problem.steady().heat_flow("xmin") == pytest.approx(30 / resistance, rel=1e-7)
