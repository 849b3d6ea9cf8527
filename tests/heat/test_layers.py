"""Thin layers, against closed forms, published values and the same layers as regions."""

import pickle

import numpy as np
import pytest
import skfem
from scipy.optimize import brentq

import stops
from stops import (
    Cavity,
    Contact,
    Coupled,
    Dirichlet,
    HeatProblem,
    InternalVariable,
    Layer,
    Local,
    Mesh,
    MeshSpace,
    Neumann,
    Node,
    PointSource,
    Power,
    Radiation,
    Robin,
    SplineSpace,
    Table,
    TimeSlabs,
    Varying,
    domains,
)

SIGMA = 5.670374419e-8
KINDS = ["splines", "mesh", "tied mesh", "tied splines"]
SIMPLICES = {1: skfem.MeshLine, 2: skfem.MeshTri, 3: skfem.MeshTet}


def space_of(boxes, kind, refine=1):
    """Quadratic functions on boxes. Where they are tied, their elements do not match."""
    if "splines" in kind:
        if "tied" in kind and len(boxes["b"]) > 1:
            b = np.array(boxes["b"], float)
            axis = int(boxes["a"][0] != boxes["b"][0])
            low, high = b.copy(), b.copy()
            low[axis, 1] = high[axis, 0] = b[axis] @ [0.6, 0.4]
            boxes = boxes | {"b": [low, high]}
        return SplineSpace(domains.blocks(boxes, tied="tied" in kind), 2, refine=refine)
    parts = []
    for number, (name, box) in enumerate(boxes.items()):
        cells = 2 + number * ("tied" in kind)
        grid = Mesh(SIMPLICES[len(box)].init_tensor(*(np.linspace(*r, cells + 1) for r in box)))
        parts.append(Mesh(grid.points, grid.cells, regions={name: range(len(grid.cells))}))
    mesh = parts[0].joined(*parts[1:]) if len(parts) > 1 else parts[0]
    return MeshSpace(mesh, 2, refine=refine - 1)


def wall(kind, dim=2, refine=1):
    across = [(0, 1)] * (dim - 1)
    return space_of({"a": [(0, 1), *across], "b": [(1, 2), *across]}, kind, refine)


@pytest.fixture(params=["splines", "mesh"])
def kind(request):
    return request.param


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_resistances_add_up(kind, dim):
    layers = [Layer(0.1, 0.05, between=("a", "b")), Layer(0.3, 0.1, where="xmax")]
    ends = [Dirichlet(80, "xmin"), Robin(1, 0, "xmax")]
    u = HeatProblem(wall(kind, dim), boundary=[*ends, *layers]).steady()
    flows = [u.heat_flow("xmin"), u.heat_flow(between=("a", "b")), u.heat_flow(condition=2)]
    assert flows == pytest.approx([10] * 3)
    assert u.heat_flow("xmax") == pytest.approx(-10)
    assert u([2] + [0.3] * (dim - 1)) == pytest.approx(40)
    assert [u.mean("xmax"), u.max("xmax").value] == pytest.approx([10, 10])


@pytest.mark.parametrize(
    ("outside", "flow"),
    [
        (Dirichlet(0, "xmax"), 1000 / 0.005),
        (Neumann(Power(-7), "xmax"), 7),
        (
            Radiation(1, 0, "xmax", unit="K"),
            brentq(lambda q: q - SIGMA * (1000 - 0.005 * q) ** 4, 0, 2e5),
        ),
    ],
    ids=["Dirichlet", "Neumann", "Radiation"],
)
def test_conditions_act_on_the_outer_face(kind, outside, flow):
    boundary = [Dirichlet(1000, "xmin"), outside, Layer(0.003, 1, where="xmax")]
    u = HeatProblem(wall(kind), conductivity=1000, boundary=boundary).steady()
    assert [u.heat_flow("xmin"), -u.heat_flow("xmax")] == pytest.approx([flow, flow], rel=1e-6)
    assert u.mean("xmax") == pytest.approx(1000 - 0.005 * flow, abs=1e-3)


def test_one_condition_on_sides_with_a_layer_and_without(kind):
    boundary = [Robin(1, 0, ["xmin", "xmax"]), Layer(0.1, 0.05, where="xmax")]
    u = HeatProblem(wall(kind), source=3, boundary=boundary).steady()
    assert [u.heat_flow("xmin"), u.heat_flow("xmax")] == pytest.approx([-4, -2])


def test_narrow_data_enter_where_they_are(kind):
    spot = Neumann(Local(5, [2, 0.5], 0.2), ["xmax", "ymin"])
    boundary = [Dirichlet(0, "xmin"), spot, Layer(1, 0.2, where="xmax")]
    u = HeatProblem(wall(kind), source=PointSource(3, [1, 0.5]), boundary=boundary).steady()
    assert u.mean("xmax") == pytest.approx(2 * (2 + 5) + 3, rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("place", [{"where": "ymax"}, {"between": ("a", "b")}])
def test_fin(kind, place):
    """The film that carries it has no resistance across, and conducts nothing along."""
    film = {"a": [(0, 0.1), (-1e-3, 0)], "b": [(0, 0.1), (0, 1e-3)]}
    boundary = [Dirichlet(1, "xmin"), Robin(10, 0, ["ymin", "ymax"]), Layer(1e-3, 200, **place)]
    problem = HeatProblem(space_of(film, kind, 3), conductivity=[1e-6, 1e4], boundary=boundary)
    u = problem.steady()
    assert u([0.1, 0]) == pytest.approx(0.648054, rel=1e-4)
    assert u.heat_flow("xmin") == pytest.approx(1.523188, rel=1e-4)


def test_conductivity_along_and_across(kind):
    layer = Layer(0.1, [0.05, 30], where="xmax")
    across = [Dirichlet(4, "xmin"), Dirichlet(0, "xmax"), layer]
    along = [Dirichlet(1, "ymin"), Dirichlet(0, "ymax"), layer]
    assert HeatProblem(wall(kind), boundary=across).steady().heat_flow("xmin") == pytest.approx(1)
    assert HeatProblem(wall(kind), boundary=along).steady().heat_flow("ymin") == pytest.approx(5)


@pytest.mark.parametrize("kind", KINDS)
def test_law_of_the_temperature(kind):
    """Across the layer, the flux is the difference of the conductivity's integrals."""
    layer = Layer(1, Varying(lambda u: 1 + u), between=("a", "b"))
    boundary = [Dirichlet(4, "xmin"), Dirichlet(0, "xmax"), layer]
    u = HeatProblem(wall(kind), conductivity=6, boundary=boundary).steady()
    assert u.heat_flow(between=("a", "b")) == pytest.approx(6)


def test_a_large_drop_across_a_law(kind):
    layer = Layer(1e-3, Varying(lambda u: 0.01 + 1e-6 * u**2), where="xmax")
    boundary = [Dirichlet(0, "xmin"), Dirichlet(600, "xmax"), layer]
    u = HeatProblem(wall(kind), conductivity=1e9, boundary=boundary).steady()
    assert u.heat_flow("xmax") == pytest.approx((6 + 72) / 1e-3, rel=1e-5)


@pytest.mark.slow
def test_copper_under_a_small_tied_part():
    boxes = {"board": [(0, 20), (0, 20), (0, 1.6)], "part": [(8, 11), (9, 10.5), (1.6, 2.6)]}
    copper = Layer(35e-6, 390, where="top", between=("part", "board"))
    data = {"conductivity": {"board": 0.3, "part": 20}, "source": {"part": Power(0.3)}}

    def peak(tied):
        domain = domains.blocks(boxes, tied=tied).named(top=lambda x: abs(x[2] - 1.6) < 1e-9)
        space = SplineSpace(domain.scaled(1e-3), 2, element_size=2e-3)
        return HeatProblem(space, boundary=[Robin(10, 0), copper], **data).steady().max().value

    assert peak(tied=True) == pytest.approx(peak(tied=False), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2])
def test_a_layer_in_a_tie_does_not_lock(degree):
    """``cos πy`` passes a layer that conducts far better across than the elements do."""
    layer = Layer(1e-5, 1e4, between=("a", "b"))
    boundary = [Dirichlet(lambda x, t: np.cos(np.pi * x[1]), "xmin"), Dirichlet(0, "xmax"), layer]
    exact = 1 / np.sinh(np.pi) / (2 / np.tanh(np.pi) + 0.1 * np.pi)
    mesh = wall("tied mesh").mesh
    spaces = (MeshSpace(mesh, degree, refine=refine) for refine in (2, 4))
    coarse, fine = (HeatProblem(s, boundary=boundary).steady()([1.001, 0]) for s in spaces)
    exact *= np.sinh(0.999 * np.pi) / np.sinh(np.pi)
    assert abs(fine - exact) < abs(coarse - exact) / 8


def test_a_skin_conducts_over_a_slit(kind):
    ends = [Dirichlet(1, "xmin"), Dirichlet(0, "xmax")]
    boundary = [*ends, Contact(0, ("a", "b")), Layer(1e-4, 1e4, where="ymax")]
    u = HeatProblem(wall(kind), conductivity=1e-6, boundary=boundary).steady()
    assert [u.heat_flow("xmin"), u.heat_flow(between=("a", "b"))] == pytest.approx([0.5] * 2, 1e-3)


def test_tube_with_a_coat():
    rod = SplineSpace(domains.rectangle(0.5, 2), 2, refine=1)
    boundary = [Robin(4, 0, "xmax"), Layer(0.01, 0.02, where=["xmin", "xmax"])]
    u = HeatProblem(rod, source=8, boundary=boundary, axisymmetric=True).steady()
    assert u([0.5, 1]) == pytest.approx(2 * (0.5 + 0.25))
    assert u.heat_flow() == pytest.approx(-4 * np.pi)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("capacity", [30, Table(u=[0, 100], values=[30, 30])])
@pytest.mark.parametrize("initial", [2, lambda x: 2 + 0 * x[0]])
def test_layers_store_heat(kind, capacity, initial):
    layer = Layer(0.1, 1, capacity, where="xmax", between=("a", "b"))
    boundary = [Neumann(5, "xmax"), layer]
    u = HeatProblem(wall(kind), TimeSlabs([0, 1, 2], 2), initial=initial, boundary=boundary).solve()
    assert u.energy([0, 1, 2]) == pytest.approx([16, 21, 26])
    t = np.polynomial.legendre.leggauss(3)
    crossed = u.heat_flow((t[0] + 1) / 2, between=("b", "a")) @ t[1] / 2
    assert u.energy(1, "a") - u.energy(0, "a") == pytest.approx(crossed)


def test_a_layer_alone_may_store_the_heat(kind):
    boundary = [Robin(2, 0, "xmax"), Layer(1e-3, 1e4, 4e3, where="xmax")]
    u = HeatProblem(wall(kind), 2, initial=1, capacity=0, boundary=boundary).solve(tolerance=1e-6)
    assert u([0.5, 0.5], 2) == pytest.approx(np.exp(-1), abs=2e-6)


COOLED = [
    Robin(3, 0, "xmax"),
    Layer(0.1, 0.2, 5, where="xmax"),
    Layer(0.1, 3, 2, between=("a", "b")),
]


@pytest.mark.slow
@pytest.mark.parametrize("capacity", [1, Varying(lambda u: 1 + 0 * u)])
def test_spaces_may_change_and_runs_go_on(kind, capacity):
    space = wall(kind)
    finer = space.refined(lambda x: x[0] > -1)[0]
    data = {"boundary": COOLED, "capacity": capacity}
    first = HeatProblem(space, TimeSlabs([0, 1], 2), initial=1, **data).solve()
    second = HeatProblem(finer, TimeSlabs([1, 2], 2), initial=first.at(1), **data).solve()
    both = HeatProblem([space, finer], TimeSlabs([0, 1, 2], 2), initial=1, **data).solve()
    assert second.energy(1) == pytest.approx(first.energy(1))
    assert both.mean(2, "xmax") == pytest.approx(second.mean(2, "xmax"))


def test_saved_drawn_and_pickled(kind, tmp_path):
    problem = HeatProblem(wall(kind), TimeSlabs([0, 1], 2), initial=1, boundary=COOLED)
    u = problem.solve()
    u.save(tmp_path / "u.stops")
    again = pickle.loads(pickle.dumps(problem)).solve()
    for v in stops.load(tmp_path / "u.stops"), again, problem.solution(u.coefficients):
        for read in "mean", "heat_flow":
            assert getattr(v, read)(1, "xmax") == pytest.approx(getattr(u, read)(1, "xmax"))
        assert v.energy(1) == pytest.approx(u.energy(1))
    assert u.flux([0.5, 0.5], 1)[0] == pytest.approx(-u.gradient([0.5, 0.5], 1)[0])
    assert u.plot(1).collections
    u.write_vtk(tmp_path / "u.pvd", [1])
    assert problem.space.field(problem.space.project(lambda x: x[1])).mean("xmax") == pytest.approx(
        0.5
    )


def test_sensitivity_and_reduced_model(kind):
    def problem_with(k):
        slabs = TimeSlabs([0, 1], 2)
        return HeatProblem(wall(kind), slabs, initial=1, conductivity=k, boundary=COOLED)

    problem = problem_with(1)
    u = problem.solve()
    change = problem.material_load(u, "conductivity") @ problem.space.project(1)
    slope = problem.sensors([1.5, 0.5], 1) @ stops.inverse(problem.linearised(u)) @ change
    up, down = (problem_with(k).solve()([1.5, 0.5], 1) for k in (1.0001, 0.9999))
    assert slope == pytest.approx((up - down) / 2e-4, rel=1e-5)
    model = problem.reduced({"P": "xmin"}, {"T": "xmin"})
    assert model.step(1e4)[0, 0] == pytest.approx(2 + 0.1 / 3 + 0.5 + 1 / 3, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("is_bare", [False, True])
def test_coupled(kind, is_bare):
    """The heat of a reaction ends in the body, its skin and the air."""
    space = wall(kind)
    boundary = [Robin(3, "air", "xmax"), Layer(0.1, 0.2, 10, where="xmax")]
    source = Varying(lambda c: 8 * (1 - c))
    heat = HeatProblem(space.domain if is_bare else space, source=source, boundary=boundary)
    members = {"T": heat, "air": Node(5, 0), "c": InternalVariable(lambda c: 1 - c)}
    found = Coupled(100, **members).solve(tolerance=0.01)
    assert found["air"](100) == pytest.approx(2, abs=0.01)


@pytest.mark.slow
def test_coated_walls_of_a_cavity():
    plates = domains.blocks({"hot": [(0, 1)], "cold": [(2, 3)]}).named(gap=[(0, 1), (1, 0)])
    boundary = [Dirichlet(1000, "xmin"), Dirichlet(0, "xmax"), Cavity(1, "gap", unit="K")]
    u = HeatProblem(plates, conductivity=1e3, boundary=[*boundary, Layer(0.004, 1, where="gap")])
    flow = brentq(lambda q: q - SIGMA * ((1000 - 0.005 * q) ** 4 - (0.005 * q) ** 4), 0, 1e5)
    assert u.steady().heat_flow("xmin") == pytest.approx(flow, rel=1e-4)


def test_a_film_of_nanometres_keeps_its_digits():
    boundary = [Dirichlet(1000, "xmin"), Robin(0.1, 999, "xmax"), Layer(1e-9, 400, where="xmax")]
    u = HeatProblem(wall("splines"), conductivity=0.2, boundary=boundary).steady()
    assert u.heat_flow("xmin") == pytest.approx(0.05, rel=1e-5)


@pytest.mark.slow
def test_a_tolerance_holds_for_a_copper_plane(kind):
    def board(boxes, kind, **data):
        boundary = [Neumann(lambda x, t: 1e4 * np.exp(-((x[0] / 4e-3) ** 2)), "ymin")]
        boundary += [Robin(10, 0, "ymax"), *data.pop("layers", [])]
        return HeatProblem(space_of(boxes, kind).domain, boundary=boundary, **data)

    x = (0, 0.04)
    sheet = {"a": [x, (0, 8e-4)], "b": [x, (8e-4, 16e-4)]}
    solid = {"a": [x, (0, 8e-4)], "copper": [x, (8e-4, 8.35e-4)], "b": [x, (8.35e-4, 16.35e-4)]}
    layers = [Layer(35e-6, 390, between=("a", "b"))]
    u = board(sheet, kind, conductivity=0.3, layers=layers).steady(tolerance=0.01)
    k = {"a": 0.3, "b": 0.3, "copper": 390}
    exact = board(solid, "splines", conductivity=k).steady(tolerance=1e-3)
    assert u.max().value == pytest.approx(exact.max().value, abs=0.01)


def steel_capacity(u):
    with np.errstate(divide="ignore"):
        cubic = 425 + 0.773 * u - 1.69e-3 * u**2 + 2.22e-6 * u**3
        laws = [cubic, 666 + 13002 / (738 - u), 545 + 17820 / (u - 731)]
    return 7850 * np.select([u < 600, u < 735, u < 900], laws, 650)


@pytest.mark.slow
@pytest.mark.parametrize("is_layer", [True, False])
def test_hollow_section_in_a_fire(is_layer):
    """DIN EN 1991-1-2/NA, Annex CC, example 3; a quarter of it."""
    k = Table(u=[0, 800], values=[54, 27.3])
    c = Varying(steel_capacity)
    outside = ["xmax", "ymax"]
    boundary = [Robin(10, 1000, outside), Radiation(0.8, 1000, outside, unit="C")]
    boxes = {"filling": [(0, 0.1), (0, 0.1)]}
    data = {"conductivity": {"filling": 0.05}, "capacity": {"filling": 5e4}}
    if is_layer:
        boundary.append(Layer(5e-4, k, c, where=outside))
    else:
        boxes["steel"] = [[(0.1, 0.1005), (0, 0.1005)], [(0, 0.1), (0.1, 0.1005)]]
        data["conductivity"]["steel"], data["capacity"]["steel"] = k, c
    times = 1800 * np.arange(1, 7)
    problem = HeatProblem(domains.blocks(boxes), 10800, boundary=boundary, **data)
    u = problem.solve(tolerance=1, times=times, points=[0, 0])
    assert u([0, 0], times) == pytest.approx([340.5, 717.1, 881.6, 950.6, 979.3, 991.7], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [3, 2, 1.2])
def test_a_tolerance_holds_on_a_small_component_above_a_plane(tolerance):
    """The first halvings gain little here. Finite volumes give 67.5."""
    area = [(0, 100), (0, 70)]
    boxes = {"core": [*area, (0, 1.4)], "top": [*area, (1.4, 1.6)]}
    board = domains.blocks(boxes | {"chip": [(70, 76.5), (10, 16), (1.6, 3.9)]}).scaled(1e-3)
    point = [0.07325, 0.013, 0.0039]
    u = HeatProblem(
        board,
        conductivity={"core": 0.35, "top": 0.35, "chip": 15},
        source={"chip": Power(0.7)},
        boundary=[Robin(11, 35), Layer(35e-6, 390, between=("core", "top"))],
    ).steady(tolerance=tolerance, points=point)
    assert u(point) == pytest.approx(67.5, abs=tolerance)


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        (lambda: [Layer(1, 1, "xmax")], "where= or between="),
        (lambda: [Layer(0, 1)], "thickness"),
        (lambda: [Layer(1, -1)], "conductivity must be positive.* in a Layer"),
        (lambda: [Layer(1, 1, -1)], "capacity must be positive.* in a Layer"),
        (lambda: [Layer(1, Varying(lambda air: air))], "x, t and u alone"),
        (lambda: [Layer(1, 1), Layer(1, 1, where="xmin")], "two Layers"),
        (lambda: [Layer(1, 1, between=("a", "b")), Contact(1, ("b", "a"))], "already has"),
        (lambda: [Layer(1, 1, between="a")], "two regions"),
        (lambda: [Layer(1, 1, where="top")], "top"),
    ],
)
def test_bad_layers_are_refused(boundary, message):
    with pytest.raises((ValueError, TypeError), match=message):
        HeatProblem(wall("splines"), boundary=boundary())


def test_only_a_poor_conductor_may_cover_a_tie():
    ends = [Dirichlet(1, "xmin"), Dirichlet(0, "xmax")]
    with pytest.raises(ValueError, match="cannot reach across the tie"):
        HeatProblem(wall("tied mesh"), boundary=[*ends, Layer(1e-3, 400, where="ymax")])
    u = HeatProblem(wall("tied mesh"), boundary=[*ends, Layer(1e-3, 0.5, where="ymax")]).steady()
    assert u.heat_flow("xmin") == pytest.approx(1.0005 / 2, rel=2e-4)
