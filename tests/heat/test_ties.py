"""Parts whose cells do not match, against closed forms and the same parts meshed together."""

import pickle

import numpy as np
import pytest
import skfem

import stops
from stops import (
    Contact,
    Coupled,
    Dirichlet,
    GeometryError,
    HeatProblem,
    Mesh,
    MeshSpace,
    Neumann,
    Robin,
    Table,
    TimeSlabs,
    Varying,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*doubled nodes")
SHAPES = {
    "line": skfem.MeshLine,
    "triangle": skfem.MeshTri,
    "quad": skfem.MeshQuad,
    "tetra": skfem.MeshTet,
    "hexahedron": skfem.MeshHex,
}
DIMS = {"line": 1, "triangle": 2, "quad": 2, "tetra": 3, "hexahedron": 3}
ENDS = [Dirichlet(100, "xmin"), Dirichlet(0, "xmax")]


def part(shape, name, cells, *ranges):
    ranges = [*ranges, *[(0, 1)] * (DIMS[shape] - len(ranges))]
    grid = Mesh(SHAPES[shape].init_tensor(*(np.linspace(*each, cells + 1) for each in ranges)))
    return Mesh(grid.points, grid.cells, regions={name: range(len(grid.cells))})


def pair(shape, other=None, gap=0):
    second = part(other or shape, "b", 3, (1 + gap, 2 + gap))
    return part(shape, "a", 2, (0, 1)).joined(second, gap=2 * gap or None)


def ring(name, radii, cells, curved=False, turn=0):
    grid = skfem.MeshTri.init_tensor(np.linspace(*radii, 3), np.linspace(0, 2 * np.pi, cells + 1))
    r, angle = (skfem.MeshTri2.from_mesh(grid) if curved else grid).doflocs
    cells = skfem.MeshTri2.from_mesh(grid).dofs.element_dofs if curved else grid.t
    points = np.transpose([r * np.cos(angle + turn), r * np.sin(angle + turn)])
    _, first, numbers = np.unique(
        points.round(9) + 0, axis=0, return_index=True, return_inverse=True
    )
    return Mesh(points[first], numbers.ravel()[cells.T], regions={name: range(cells.shape[1])})


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "shapes", [*((each,) for each in SHAPES), ("tetra", "hexahedron")], ids="+".join
)
def test_the_patch_test(shapes, degree):
    mesh = pair(*shapes)
    slopes = np.array([1.0, -2, 3])[: mesh.dim]
    linear = Dirichlet(lambda x, t: slopes @ x)
    u = HeatProblem(MeshSpace(mesh, degree), conductivity=7, boundary=linear).steady()
    x = MeshSpace(mesh, 1).quadrature().x
    assert u(x) == pytest.approx(slopes @ x, abs=1e-9)
    assert u.heat_flow(between=("a", "b")) == pytest.approx(-7, abs=1e-8)


def test_a_hanging_node_is_tied():
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [2, 0.4], [2, 1], [1, 0.4]]
    mesh = Mesh(points, [[0, 1, 2, 3], [1, 4, 5, 7], [7, 5, 6, 2]])
    assert HeatProblem(MeshSpace(mesh, 2), boundary=ENDS).steady().heat_flow("xmin") == (
        pytest.approx(50)
    )


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_order_of_convergence_is_kept(degree):
    def exact(x, t=0):
        return np.exp(x[0]) * np.sin(x[1])

    errors = []
    for refine in 1, 2:
        space = MeshSpace(pair("triangle"), degree, refine=refine)
        u = HeatProblem(space, boundary=Dirichlet(exact)).steady()
        q = u.space.quadrature(points=6)
        errors.append(np.sqrt(q.weights @ (q.values @ u.coefficients - exact(q.x)) ** 2))
    assert np.log2(errors[0] / errors[1]) > degree + 0.8


@pytest.mark.parametrize("conductance", [None, 0, 3, 1e12])
@pytest.mark.parametrize("shape", ["quad", "tetra"])
def test_the_matrix_is_symmetric_and_definite_at_any_contrast(shape, conductance):
    contact = [] if conductance is None else [Contact(conductance, ("a", "b"))]
    conductivity = {"a": 1e4, "b": np.diag([1, 30, 0.1][: DIMS[shape]])}
    problem = HeatProblem(
        MeshSpace(pair(shape), 2), conductivity=conductivity, boundary=[*ENDS, *contact]
    )
    K = problem.evolution.pencil.K.todense()
    assert abs(K - K.T).max() < 1e-12 * abs(K).max()
    assert np.linalg.eigvalsh(K).min() > 0


@pytest.mark.parametrize("conductance", [0.5, 1e3, 1e14])
@pytest.mark.parametrize("gap", [0, 1e-3])
def test_a_contact_adds_its_resistance(conductance, gap):
    mesh = pair("tetra", gap=gap)
    boundary = [*ENDS, Contact(conductance, ("a", "b"))]
    u = HeatProblem(MeshSpace(mesh, 1), conductivity={"a": 2, "b": 5}, boundary=boundary).steady()
    flow = 100 / (1 / 2 + 1 / 5 + 1 / conductance)
    assert [u.heat_flow("xmin"), u.heat_flow(between=("a", "b"))] == pytest.approx([flow, flow])


def test_a_contact_reaches_across_its_own_gap():
    apart = part("quad", "a", 2, (0, 1)).joined(part("quad", "b", 3, (1.01, 2.01)))
    with pytest.raises(ValueError, match="do not touch"):
        HeatProblem(apart, boundary=Contact(2, ("a", "b")))
    u = HeatProblem(apart, boundary=[*ENDS, Contact(2, ("a", "b"), gap=0.02)]).steady()
    assert u.heat_flow(between=("a", "b")) == pytest.approx(40)


def matching():
    return part("triangle", "a", 2, (0, 1)).joined(part("triangle", "b", 2, (1, 2)))


@pytest.mark.parametrize("mesh", [matching(), pair("triangle")], ids=["matching", "tied"])
@pytest.mark.slow
class TestLaws:
    def test_a_conductance_follows_the_mean_temperature(self, mesh):
        contact = Contact(Varying(lambda u: u / 100), ("a", "b"))
        u = HeatProblem(MeshSpace(mesh, 1), boundary=[*ENDS, contact]).steady()
        assert [u.heat_flow("xmin"), u.heat_flow(between=("a", "b"))] == pytest.approx([25, 25])

    def test_a_conductance_follows_a_short_pulse(self, mesh):
        pressed = Table(t=[0, 40, 40.5], values=[0, 1, 0], hold=True)
        u = HeatProblem(
            MeshSpace(mesh, 1),
            100,
            conductivity=1e5,
            initial={"a": 100, "b": 0},
            boundary=Contact(pressed, ("a", "b")),
        ).solve(tolerance=1e-2)
        assert u.mean(100, "a") == pytest.approx(50 + 50 / np.e, abs=0.02)

    def test_the_jacobian_is_exact(self, mesh):
        problem = HeatProblem(
            MeshSpace(mesh, 2),
            conductivity={"a": Varying(lambda u: 1 + u**2), "b": Varying(lambda u: 3 + u)},
            boundary=Contact(Varying(lambda u: 20 + 30 * u**2), ("a", "b")),
        )
        system = problem.evolution
        u, step = np.random.default_rng(0).uniform(0, 1, (2, problem.space.size))
        difference = (system.force(u + 1e-6 * step, 0) - system.force(u - 1e-6 * step, 0)) / 2e-6
        assert system.linearised(u, 0)[1] @ step == pytest.approx(difference, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("conductivity", [3, Varying(lambda u: 3 + 0.01 * u)])
def test_a_part_on_a_larger_one_keeps_its_heat_and_shades_the_base(conductivity):
    base = part("tetra", "base", 3, (0, 1), (0, 1), (0, 0.2))
    die = part("hexahedron", "die", 2, (0.2, 0.55), (0.3, 0.8), (0.2, 0.3))
    u = HeatProblem(
        MeshSpace(base.joined(die), 2),
        TimeSlabs.uniform(1, 2, 2),
        conductivity=conductivity,
        boundary=Neumann(1),
    ).solve(rtol=1e-12)
    area = 2 + 4 * 0.2 + 2 * (0.35 + 0.5) * 0.1
    assert u.integral(1) == pytest.approx(area, rel=1e-9)
    into_base = u.heat_flow(0.9, between=("die", "base"))
    stored = (u.integral(0.901, "die") - u.integral(0.899, "die")) / 0.002
    assert into_base + stored == pytest.approx(0.35 * 0.5 + 0.17, rel=1e-3)


@pytest.mark.parametrize(("curved", "error"), [(False, 1e-2), (True, 2e-4)])
def test_a_tube_in_a_sleeve(curved, error):
    mesh = ring("a", (1, 1.5), 24, curved).joined(ring("b", (1.5, 2), 37, curved, turn=0.1))
    bore = Dirichlet(1, lambda x: np.hypot(*x) < 1.2)
    u = HeatProblem(MeshSpace(mesh, 2, refine=1), boundary=[bore, Robin(1, 0)]).steady()
    flow = 2 * np.pi / (np.log(2) + 1 / 2)
    assert u.heat_flow(between=("a", "b")) == pytest.approx(flow, rel=error)


def test_a_narrow_ring_of_air_stays_open():
    mesh = ring("a", (1, 1.5), 24).joined(ring("b", (1.505, 2), 24))
    assert not len(mesh.ties)


def test_an_axisymmetric_tie():
    mesh = part("quad", "a", 2, (1, 2)).joined(part("triangle", "b", 3, (2, 3)))
    boundary = [*ENDS, Contact(4, ("a", "b"))]
    u = HeatProblem(MeshSpace(mesh, 2, refine=2), boundary=boundary, axisymmetric=True).steady()
    flow = 2 * np.pi * 100 / (np.log(3) + 1 / 8)
    assert u.heat_flow(between=("a", "b")) == pytest.approx(flow, rel=1e-5)


@pytest.mark.slow
def test_a_bare_assembly_meets_its_tolerance():
    def solved(mesh, tolerance):
        boundary = [Neumann(100, "ymax"), Robin(20, 0, "ymin"), Robin(3, 0)]
        problem = HeatProblem(mesh, conductivity={"base": 2, "die": 5}, boundary=boundary)
        return problem.steady(tolerance=tolerance)([[0.4, 0.9], [0.3, 0.2]])

    boxes = {"base": [(0, 1), (0, 0.2)], "die": [(0.2, 0.55), (0.2, 0.3)]}
    parts = [part("triangle", name, 3, *box) for name, box in boxes.items()]
    assert solved(Mesh.joined(*parts), 5e-3) == pytest.approx(
        solved(stops.domains.blocks(boxes), 5e-4), abs=5e-3
    )


def test_a_tied_solution_is_saved_and_pickled(tmp_path):
    boundary = [*ENDS, Contact(2, ("a", "b"))]
    u = HeatProblem(MeshSpace(pair("triangle"), 2), 1, boundary=boundary).solve()
    u.save(tmp_path / "tied.stops")
    for copy in stops.load(tmp_path / "tied.stops"), pickle.loads(pickle.dumps(u)):
        assert copy.heat_flow(1, between=("a", "b")) == u.heat_flow(1, between=("a", "b"))
        again = HeatProblem(copy.at(1).space, boundary=ENDS).steady()
        assert again.heat_flow("xmin") == pytest.approx(50)


def test_a_current_crosses_a_tie():
    space = MeshSpace(pair("triangle"), 2)
    phi = HeatProblem(space, capacity=0, conductivity=Varying(lambda T: 1 + 0 * T), boundary=ENDS)
    T = HeatProblem(space, source=Varying(lambda grad_phi: (grad_phi**2).sum(axis=0)))
    assert Coupled(1, T=T, phi=phi).solve()["T"].mean(1) == pytest.approx(2500)


@pytest.mark.slow
@pytest.mark.parametrize("ramp", [Table(t=[0, 1], values=[0, 20]), Varying(lambda t: 20 * t)])
def test_a_flow_that_starts_from_rest_may_slide_along_a_tie_but_not_cross_it(ramp):
    space = MeshSpace(pair("quad"), 1)
    data = {"boundary": ENDS, "initial": lambda x: 100 - 50 * x[0]}
    u = HeatProblem(space, TimeSlabs([0, 1], 1), velocity=[0, ramp], **data).solve()
    assert u([0.5, 0.5], 1) == pytest.approx(75)
    with pytest.raises(ValueError, match="velocity crosses a tie"):
        HeatProblem(space, 1, velocity=[ramp, 0], **data).solve()


def test_what_a_tie_cannot_do_is_refused():
    stepped = part("quad", "a", 1, (0, 1)).joined(part("quad", "b", 1, (1, 2), (0, 0.5)))
    with pytest.raises(ValueError, match="tied to another face in part"):
        HeatProblem(stepped, boundary=Dirichlet(0))
    with pytest.raises(ValueError, match="velocity crosses a tie"):
        HeatProblem(MeshSpace(stepped, 1), velocity=[1, 0], boundary=ENDS).steady()
    with pytest.raises(GeometryError, match=r"overlap by 0\.05"):
        pair("quad").joined(part("quad", "c", 2, (1.95, 3)))
    foil = part("quad", "b", 3, (1, 1.01))
    with pytest.raises(GeometryError, match="narrower than the thinnest part"):
        part("quad", "a", 2, (0, 1)).joined(foil, part("quad", "c", 2, (1.01, 2)), gap=0.02)


def test_joined_keeps_names_and_earlier_ties():
    first = pair("quad", gap=1e-3).named(inlet="xmin")
    mesh = first.joined(part("quad", "a", 5, (0, 1)).translated([2.001, 0])).scaled(2)
    assert set(mesh.regions) == {"a", "b"}
    assert set(mesh.boundaries) == {"inlet", "xmin", "xmax", "ymin", "ymax"}
    u = HeatProblem(MeshSpace(mesh, 1), boundary=ENDS).steady()
    assert u.heat_flow("inlet") == pytest.approx(100 / 3)


# Joints in Abaqus files

PAIR = "*CONTACT PAIR, INTERACTION=i\nsa, sb\n*SURFACE INTERACTION, NAME=i\n"


def read_parts(folder, start, cards):
    (folder / "parts.inp").write_text(
        "*NODE\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n"
        f"5, {start}, 0\n6, {start + 1}, 0\n7, {start + 1}, 1\n8, {start}, 1\n"
        "*ELEMENT, TYPE=DC2D4\n1, 1, 2, 3, 4\n2, 5, 6, 7, 8\n*NSET, NSET=n\n5, 8\n"
        "*SURFACE, NAME=sa, INTERNAL\n1, S2\n*SURFACE, NAME=sb, TYPE=NODE\nn\n" + cards
    )
    return stops.read_mesh(folder / "parts.inp")


def flow_through(mesh, *contacts):
    return HeatProblem(MeshSpace(mesh, 2), boundary=[*ENDS, *contacts]).steady().heat_flow("xmin")


@pytest.mark.parametrize(
    ("start", "cards", "flow"),
    [
        (1.01, "*TIE, NAME=t\nSA, sb\n", 50),
        (0.99, "*TIE, NAME=t\nsa, sb\n", 50),
        (1.2, "*Tie, name=t, position tolerance=0.3\nsb, sa\n", 50),
        (1, PAIR + "*GAP CONDUCTANCE\n2., 0.\n0., 1.\n", 40),
        (1, PAIR + "*GAP CONDUCTANCE\n2.,,20\n2.,,100\n", 40),
    ],
)
def test_a_file_declares_its_joints(tmp_path, start, cards, flow):
    mesh = read_parts(tmp_path, start, cards)
    assert flow_through(mesh) == pytest.approx(flow)
    assert flow_through(mesh, Contact(0.5, ("sa", "sb"))) == pytest.approx(25)


@pytest.mark.parametrize(
    ("cards", "scale"),
    [("", 1), ("*GAP CONDUCTANCE\n2.,,20\n3.,,100\n", 1), ("*GAP CONDUCTANCE\n2.\n", 1e-3)],
)
def test_a_pair_without_a_conductance_is_refused(tmp_path, cards, scale):
    mesh = read_parts(tmp_path, 1, PAIR + cards).scaled(scale)
    with pytest.raises(ValueError, match=r"Contact\(conductance, between=\('sa', '(sb|n)'\)\)"):
        flow_through(mesh)


def test_surfaces_may_be_named_through_their_assembly(tmp_path):
    (tmp_path / "a.inp").write_text(
        "*PART, NAME=P\n*NODE\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n"
        "*ELEMENT, TYPE=DC2D4\n1, 1, 2, 3, 4\n*SURFACE, NAME=L\n1, S4\n*SURFACE, NAME=R\n1, S2\n"
        "*END PART\n*ASSEMBLY, NAME=A\n*INSTANCE, NAME=P-1, PART=P\n*END INSTANCE\n"
        "*INSTANCE, NAME=P-2, PART=P\n1.01, 0, 0\n*END INSTANCE\n*END ASSEMBLY\n"
        "*TIE, NAME=t\nA.P-1.R, A.P-2.L\n"
    )
    assert flow_through(stops.read_mesh(tmp_path / "a.inp")) == pytest.approx(50)


def test_a_joint_whose_surfaces_lie_apart_is_told(tmp_path):
    with pytest.warns(UserWarning) as told:
        read_parts(tmp_path, 1.5, "*TIE, NAME=t\nsa, sb\n")
    assert "do not lie against each other" in str(told[0].message)


def test_a_pair_that_stands_open_needs_a_conductance(tmp_path):
    mesh = read_parts(tmp_path, 1.1, PAIR + "*GAP CONDUCTANCE\n2.\n")
    with pytest.raises(ValueError, match="it stands open"):
        flow_through(mesh.joined(gap=0.2))
    assert flow_through(mesh, Contact(0.5, ("sa", "sb"))) == pytest.approx(25)


def test_a_near_miss_is_told():
    with pytest.warns(UserWarning, match="only 1e-05 apart"):
        part("quad", "a", 2, (0, 1)).joined(part("quad", "b", 3, (1.00001, 2)))


def test_a_cavity_does_not_lose_a_gap_to_a_contact_in_silence():
    apart = part("quad", "a", 2, (0, 1)).joined(part("quad", "b", 3, (1.01, 2.01)))
    boundary = [stops.Cavity(1, unit="K", ambient=300), Contact(2, ("a", "b"), gap=0.02)]
    with pytest.raises(ValueError, match="closed to a Cavity"):
        HeatProblem(apart, boundary=boundary)
