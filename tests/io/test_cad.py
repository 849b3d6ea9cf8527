"""Files that Gmsh writes: CAD files, and meshes with every kind of cell."""

import re
import signal
from contextlib import suppress

import numpy as np
import pytest

from stops import Dirichlet, GeometryError, HeatProblem, Power, Robin, read_mesh
from stops.io.meshes import cad
from stops.io.meshes.child import Reply
from stops.io.meshes.workers.gmsh_worker import meshing
from stops.io.meshes.workers.gmsh_worker.__main__ import answer
from tests.io.mesh_samples import gmsh_or_skip, measures

pytestmark = pytest.mark.slow
PIN = np.pi * 2**2 * 4


@pytest.fixture
def gmsh():
    gmsh = gmsh_or_skip()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    if gmsh.isInitialized():
        gmsh.finalize()


@pytest.fixture
def save(gmsh, tmp_path):
    def save(name):
        gmsh.model.occ.synchronize()
        gmsh.write(str(tmp_path / name))
        return tmp_path / name

    return save


@pytest.fixture
def read(gmsh, monkeypatch):
    """``read_mesh`` with the worker in this process, which is faster. It ends Gmsh's session."""

    def run_worker(worker, folder, request, seconds):
        if gmsh.isInitialized():
            gmsh.finalize()
        values = answer(folder, **request)
        if "refusal" in values:
            raise GeometryError(values["refusal"])
        return Reply(values, "")

    def read(path, **options):
        with monkeypatch.context() as patch:
            patch.setattr(cad, "run_worker", run_worker)
            return read_mesh(path, **options)

    return read


def pin_on_a_plate(gmsh):
    gmsh.model.occ.addBox(0, 0, 0, 10, 10, 2)
    gmsh.model.occ.addCylinder(5, 5, 2, 0, 0, 4, 2)


@pytest.mark.parametrize("suffix", ["step", "iges", "brep"])
def test_touching_solids_are_joined_and_curved(gmsh, save, read, suffix):
    pin_on_a_plate(gmsh)
    mesh = read(save(f"part.{suffix}"), size=3)
    assert measures(mesh, mesh.regions) == pytest.approx({"body1": 200, "body2": PIN}, rel=1e-3)
    areas = {"body1.surface": 280 - 4 * np.pi, "body2.surface": 20 * np.pi}
    assert measures(mesh, areas) == pytest.approx(areas, rel=1e-3)
    faces = measures(mesh, [name for name in mesh.boundaries if isinstance(name, int)])
    expected = [20, 20, 20, 20, 100, 100 - 4 * np.pi, 16 * np.pi, 4 * np.pi]
    assert sorted(faces.values()) == pytest.approx(sorted(expected), rel=1e-3)


def test_labels_units_and_the_users_own_session(gmsh, save, capfd):
    pin_on_a_plate(gmsh)
    path = save("part.step")
    text = re.sub(r"Open CASCADE STEP translator \S+ \d+\.2", "pin", path.read_text())
    path = path.with_name("PART.STP")
    path.write_text(text.replace(".MILLI.", ".CENTI."), "utf-8-sig", newline="\r\n")
    handler = signal.getsignal(signal.SIGINT)
    entities = gmsh.model.getEntities()
    capfd.readouterr()
    mesh = read_mesh(path, size=30)
    assert measures(mesh, mesh.regions) == pytest.approx({"body1": 2e5, "pin": 1e3 * PIN}, rel=1e-3)
    assert gmsh.model.getEntities() == entities and signal.getsignal(signal.SIGINT) is handler
    assert capfd.readouterr() == ("", "")


def test_flat_shapes_with_the_default_size(gmsh, save, read):
    gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
    gmsh.model.occ.addRectangle(1, 0, 0, 1, 2)
    mesh = read(save("part.step"))
    assert mesh.cells.shape[1] == 3 and 200 < len(mesh.cells) < 1000
    areas = {"body1": 1, "body2": 2, "body1.surface": 3, "body2.surface": 5}
    assert measures(mesh, areas) == pytest.approx(areas)


def test_cells_that_would_fold_are_straightened(gmsh, save, read):
    occ = gmsh.model.occ
    occ.cut([(3, occ.addCylinder(0, 0, 0, 0, 0, 1, 1))], [(3, occ.addSphere(0, 0, 0.5, 0.49))])
    mesh = read(save("part.brep"), size=1)
    assert mesh.measure == pytest.approx(np.pi * (1 - 4 / 3 * 0.49**3), rel=1e-2)


def test_a_thin_curved_wall_gets_more_cells(gmsh, save, read, monkeypatch):
    monkeypatch.setattr(meshing, "DEEPEST_DENT", np.inf)
    occ = gmsh.model.occ
    occ.cut([(3, occ.addTorus(0, 0, 0, 10, 3))], [(3, occ.addTorus(0, 0, 0, 10, 2.8))])
    path = save("part.brep")
    assert read(path, size=4).measure == pytest.approx(20 * np.pi**2 * (9 - 2.8**2), rel=1e-2)
    monkeypatch.setattr(meshing, "CELLS_AROUND_CIRCLE", (12,))
    with pytest.warns(UserWarning, match="misses its volume"):
        read(path, size=4)


def test_meshing_is_tried_again_after_it_fails(gmsh, save, read, monkeypatch):
    monkeypatch.setattr(meshing, "DEEPEST_DENT", np.inf)
    occ = gmsh.model.occ
    outer, inner = (occ.addCylinder(0, 0, 0, 0, 0, 100, radius) for radius in (10, 9.8))
    occ.cut([(3, outer)], [(3, inner)])
    path = save("pipe.step")
    assert read(path).measure == pytest.approx(100 * np.pi * (100 - 9.8**2), rel=1e-2)


def test_overlaps_and_loose_faces_are_told(gmsh, save, read):
    gmsh.model.occ.addBox(0, 0, 0, 2, 1, 1)
    gmsh.model.occ.addBox(1, 0, 0, 2, 1, 1)
    gmsh.model.occ.addDisk(0, 0, 5, 1, 1)
    with pytest.warns(UserWarning, match="overlap"), pytest.warns(UserWarning, match="no solid"):
        assert read(save("part.brep"), size=1).measure == pytest.approx(3)


def test_refusals(gmsh, save, read):
    occ = gmsh.model.occ
    occ.addBox(0, 0, 0, 3, 3, 3)
    solid = save("solid.step")
    occ.cut([(3, 1)], [(3, occ.addSphere(1.5, 1.5, 1.5, 1))])
    hollow = save("hollow.iges")
    occ.remove(occ.getEntities(3))
    occ.remove(occ.getEntities(2)[2:4])
    with pytest.raises(GeometryError, match="enclose no solid"):
        read(save("open.step"))
    with pytest.raises(GeometryError, match="cavity"):
        read(hollow)
    with pytest.raises(GeometryError, match=r"limit of 10,000,000 cells.*millimetres"):
        read(solid, size=1e-3)
    solid.write_bytes(solid.read_bytes()[:-100])
    with pytest.raises(GeometryError, match="cut short"):
        read(solid)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("suffix", ["step", "iges", "brep"])
def test_damage_gives_a_mesh_or_a_refusal(gmsh, save, suffix, monkeypatch):
    monkeypatch.setattr(cad, "LEAST_LOADING_SECONDS", 1)
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    path = save(f"part.{suffix}")
    data = path.read_bytes()
    rng = np.random.default_rng(0)
    start = rng.integers(len(data) // 4, len(data) // 2)
    path.write_bytes(data[:start] + rng.bytes(20) + data[start + 200 :])
    with suppress(GeometryError):
        read_mesh(path, size=1)


def test_missing_system_libraries_are_named(tmp_path, monkeypatch):
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object')")
    (tmp_path / "part.brep").write_text("DBRep_DrawableShape")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ImportError, match=r"libGLU\.so\.1.*apt install libglu1-mesa"):
        read_mesh(tmp_path / "part.brep")


FORMS = [
    ("part.msh", {"MshFileVersion": 4.1, "Binary": 1, "SaveParametric": 1}),
    ("part.msh", {"MshFileVersion": 2.2, "Binary": 1, "SaveParametric": 0}),
    ("part.msh", {"MshFileVersion": 2.2, "Binary": 0}),
]


@pytest.mark.parametrize(("order", "is_incomplete"), [(1, 0), (2, 0), (2, 1)])
def test_hexahedra_wedges_pyramids_and_tetrahedra_from_gmsh(gmsh, save, order, is_incomplete):
    model = gmsh.model
    disk = model.occ.addDisk(0, 0, 0, 1, 1)
    _, layer, side = model.occ.extrude([(2, disk)], 0, 0, 1, [1], recombine=True)
    cap = model.occ.extrude([(2, disk)], 0, 0, -1)[1]
    model.occ.synchronize()
    model.addPhysicalGroup(3, [layer[1]], name="layer")
    model.addPhysicalGroup(3, [layer[1], cap[1]], name="both")
    model.addPhysicalGroup(2, [side[1]], name="side")
    model.mesh.setRecombine(2, disk)
    options = {"RecombinationAlgorithm": 0, "MeshSizeMax": 0.5, "ElementOrder": order}
    options["Algorithm3D"] = meshing.DELAUNAY_3D  # the default of Gmsh 5 tangles a cell here
    for name, value in (options | {"SecondOrderIncomplete": is_incomplete}).items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    model.mesh.generate(3)
    assert len(model.mesh.getElementTypes(3)) == 4
    expected = {"layer": np.pi, "both": 2 * np.pi, "side": 2 * np.pi}
    for name, form in FORMS:
        for option, value in form.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        found = measures(read_mesh(save(name)), expected)
        assert found == pytest.approx(expected, rel=0.05 if order == 1 else 1e-3)


@pytest.mark.parametrize("name", ["part.inp", "partitioned.msh"])
def test_curved_tetrahedra_from_gmsh(gmsh, save, name):
    gmsh.model.occ.addSphere(0, 0, 0, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [1], name="ball")
    gmsh.model.addPhysicalGroup(2, [1], name="skin")
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    if name == "partitioned.msh":
        gmsh.model.mesh.partition(3)
    expected = {"ball": 4 / 3 * np.pi, "skin": 4 * np.pi}
    assert measures(read_mesh(save(name)), expected) == pytest.approx(expected, rel=1e-3)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("gap", [1e-6, 1e-4, -1e-4])
@pytest.mark.parametrize("thickness", [2, 0.025])
def test_solids_that_nearly_touch_are_joined(gmsh, save, read, gap, thickness):
    gmsh.model.occ.addBox(0, 0, 0, 30, 30, 2)
    gmsh.model.occ.addBox(0, 10, 2 + gap, 10, 10, thickness)
    mesh = read(save("part.step"), size=8)
    expected = {"body1.surface": 1940, "body2": 100 * thickness, "xmin": 60 + 10 * thickness}
    assert measures(mesh, expected) == pytest.approx(expected, rel=5e-3)


def test_a_foil_outlasts_joining(gmsh, save, read):
    for bottom, height in [(0, 2), (2, 1e-4), (2 + 1e-4, 2)]:
        gmsh.model.occ.addBox(0, 0, bottom, 30, 30, height)
    mesh = read(save("part.step"), size=15)
    assert measures(mesh, ["body2"]) == pytest.approx({"body2": 0.09})


def test_a_narrow_gap_in_a_connected_part_is_told(gmsh, save, read):
    gmsh.model.occ.addBox(0, 0, 0, 30, 30, 2)
    gmsh.model.occ.addBox(10, 10, 2.001, 10, 10, 2)
    gmsh.model.occ.addBox(20, 10, 2, 5, 10, 3)
    with pytest.warns(UserWarning, match="only 0.001 apart") as caught:
        read(save("part.step"), size=8)
    assert len(caught) == 1


def shaft_in_a_sleeve(gmsh, degrees, bore=10, outside=15, length=40):
    occ = gmsh.model.occ
    shaft, sleeve, hole = (occ.addCylinder(0, 0, 0, 0, 0, length, r) for r in (10, outside, bore))
    occ.rotate([(3, shaft)], 0, 0, 0, 0, 0, 1, np.radians(degrees))
    occ.cut([(3, sleeve)], [(3, hole)])


def interface(mesh):
    return mesh.points[np.intersect1d(*(mesh.cells[cells] for cells in mesh.regions.values()))]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("degrees", "size"), [(17, 6), (17, 30), (45, None)])
def test_a_turned_shaft_stays_round(gmsh, save, read, degrees, size):
    shaft_in_a_sleeve(gmsh, degrees)
    x = interface(read(save("part.step"), size=size))
    assert np.hypot(x[:, 0], x[:, 1]) == pytest.approx(10)


def test_a_ball_in_a_box_stays_round(gmsh, save, read):
    occ = gmsh.model.occ
    occ.addSphere(0, 0, 0, 10)
    occ.cut([(3, occ.addBox(-15, -15, -15, 30, 30, 30))], [(3, occ.addSphere(0, 0, 0, 10))])
    assert np.linalg.norm(interface(read(save("part.step"), size=5)), axis=1) == pytest.approx(10)


def test_a_dent_in_a_coating_is_told(gmsh, save, read):
    shaft_in_a_sleeve(gmsh, 0, outside=10.1, length=10)
    with pytest.warns(UserWarning, match=r"dent a body by \d+% of its thickness, at \("):
        read(save("part.step"), size=2.5)


def test_a_failure_to_mesh_tells_of_an_overlap(gmsh, save, read, monkeypatch):
    monkeypatch.setattr(meshing, "attempt", lambda gmsh, dim: meshing.FAILURE)
    shaft_in_a_sleeve(gmsh, 17, bore=9.98)
    with pytest.raises(GeometryError, match=r"\['body1', 'body2'\] overlap.*could not mesh"):
        read(save("part.step"), size=6)


def test_a_face_between_solids_is_said_to_lie_inside(gmsh, save, read):
    shaft_in_a_sleeve(gmsh, 0)
    with pytest.raises(ValueError, match="inside"):
        read(save("part.step"), size=10).named(fit=1)


@pytest.mark.parametrize(("name", "order"), [("part.inp", 2), ("part.bdf", 1)])
def test_hexahedra_that_gmsh_exports(gmsh, save, name, order):
    gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.setTransfiniteAutomatic()
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)
    mesh = read_mesh(save(name))
    assert mesh.cells.shape[1] == (8 if order == 1 else 20) and mesh.measure == pytest.approx(6)


def test_the_legend_of_a_part_fits_its_figure(gmsh, save, read):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    shaft_in_a_sleeve(gmsh, 0)
    ax = read(save("part.step"), size=10).scaled(1e-3).plot()
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().x1 <= ax.figure.bbox.x1
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ('pipe 1/2" & nut', 'pipe 1/2" & nut'),
        ("4711", "4711"),
        (r"Ann''s K\X2\00FC\X0\hl\nk\X\F6rper", "Ann's Kühlkörper"),
    ],
)
def test_parts_keep_their_names_as_written(gmsh, save, read, written, name):
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    path = save("part.step")
    product = "PRODUCT('id','{}'".format(written.replace(r"\n", "\n"))
    text = re.sub(r"PRODUCT\('[^']*',\s*'[^']*'", lambda _: product, path.read_text())
    solid = re.search(r"(#\d+) = MANIFOLD_SOLID_BREP", text)[1]
    layer = f"#9999 = PRESENTATION_LAYER_ASSIGNMENT('256','',({solid}));\nENDSEC;\nEND-ISO"
    path.write_text(re.sub(r"ENDSEC;\s*END-ISO", layer, text))
    mesh = read(path, size=2)
    assert list(mesh.regions) == [name] and f"{name}.surface" in mesh.boundaries


def power_module(gmsh):
    z = 0
    for width, thickness in (40, 3), (24, 0.63), (8, 0.05), (8, 0.2):
        gmsh.model.occ.addBox(-width / 2, -width / 2, z, width, width, thickness)
        z += thickness


def longest_edge(mesh, region):
    corners = mesh.points[mesh.cells[mesh.regions[region], :4]]
    return np.linalg.norm(corners[:, :, None] - corners[:, None], axis=-1).max()


def test_parts_get_their_own_sizes(gmsh, save, read):
    gmsh.model.occ.addBox(0, 0, 0, 100, 100, 5)
    gmsh.model.occ.addBox(40, 40, 5, 2, 2, 2)
    path = save("board.step")
    assert longest_edge(read(path), "body2") < 1.8
    mesh = read(path, size={"body1": 30, "body2": 0.3})
    assert longest_edge(mesh, "body2") < 0.7
    assert longest_edge(mesh, "body1") > 20
    with pytest.raises(GeometryError, match=r"'die', which is no part.*body1"):
        read(path, size={"die": 1})
    with pytest.raises(ValueError, match="size of 'body1' must be positive"):
        read(path, size={"body1": 0})


def test_the_junction_of_a_power_module_in_one_call(gmsh, save, read):
    """Splines on the same boxes give 114.88 °C to a tolerance of 0.03 K."""
    power_module(gmsh)
    junction = [0, 0, 3.88e-3]
    u = HeatProblem(
        read(save("module.step")).scaled(1e-3),
        conductivity={"body1": 390, "body2": 24, "body3": 50, "body4": 130},
        source={"body4": Power(100)},
        boundary=Robin(5000, 40, "zmin"),
    ).steady(tolerance=0.5, points=junction)
    assert u(junction) == pytest.approx(114.88, abs=0.5)


def test_a_tolerance_finer_than_the_curved_cells_is_told_of(gmsh, save, read):
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    problem = HeatProblem(read(save("disk.brep"), size=1), source=4, boundary=Dirichlet(0))
    assert problem.steady(tolerance=1e-2)([0, 0]) == pytest.approx(1, abs=1e-2)
    with pytest.warns(RuntimeWarning, match="misses .* of a curved part"):
        problem.steady(tolerance=5e-5, points=[0, 0])
