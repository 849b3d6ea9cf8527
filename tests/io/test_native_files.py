"""Files that Gmsh, Netgen and VTK write themselves."""

import numpy as np
import pytest

from stops import read_mesh
from stops.meshes.cell_kinds import KINDS
from tests.io.walls import PLANES, require_exact_flow, with_materials

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_this_process")]


@pytest.fixture
def gmsh():
    gmsh = pytest.importorskip("gmsh")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


def mesh_a_wall(gmsh, cells, order):
    """Foam and brick are the groups 10 and 20, and the room and the air 1 and 2."""
    geo = gmsh.model.geo
    corners = [geo.addPoint(0, y, z, 1) for y, z in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    edges = [geo.addLine(corners[i - 1], corners[i]) for i in range(4)]
    room = geo.addPlaneSurface([geo.addCurveLoop(edges)])
    if cells == "hexahedra":
        geo.mesh.setRecombine(2, room)
    layers = {} if cells == "tetrahedra" else {"numElements": [1], "recombine": True}
    middle, foam, *_ = geo.extrude([(2, room)], PLANES[1], 0, 0, **layers)
    air, brick, *_ = geo.extrude([middle], PLANES[2] - PLANES[1], 0, 0, **layers)
    geo.synchronize()
    groups = {"foam": (foam, 10), "brick": (brick, 20), "room": ((2, room), 1), "air": (air, 2)}
    for name, ((dim, entity), number) in groups.items():
        gmsh.model.addPhysicalGroup(dim, [entity], number, name)
    gmsh.option.setNumber("Mesh.SaveElementTagType", 2)
    gmsh.option.setNumber("Mesh.SaveGroupsOfNodes", 1)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)


def is_straight(mesh):
    """Whether each node lies in the middle of its corners, as no wrong order would leave it."""
    kind = next(
        kind
        for kind in KINDS.values()
        if (kind.topology.dim, len(kind.nodes)) == (mesh.dim, mesh.cells.shape[1])
    )
    x = mesh.points[mesh.cells]
    middles = np.stack([x[:, list(node)].mean(axis=1) for node in kind.nodes], axis=1)
    return np.allclose(x, middles, atol=1e-5)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("cells", ["tetrahedra", "wedges", "hexahedra"])
@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("msh", {}),
        ("msh", {"MshFileVersion": 2.2, "SaveParametric": 1}),
        ("inp", {}),
        ("med", {}),
        ("vtk", {"Binary": 0}),
        ("vtk", {"Binary": 1}),
        *[("bdf", {"BdfFieldFormat": fields}) for fields in range(3)],
    ],
)
def test_a_wall_by_gmsh(gmsh, tmp_path, suffix, options, cells, order):
    mesh_a_wall(gmsh, cells, order)
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(str(tmp_path / f"wall.{suffix}"))
    mesh = read_mesh(tmp_path / f"wall.{suffix}")
    require_exact_flow(mesh, *((10, 20, 1, 2) if suffix in ("vtk", "bdf") else ()))
    assert is_straight(mesh)


@pytest.mark.parametrize(("cells", "order"), [("tetrahedra", 2), ("hexahedra", 1)])
def test_medit_by_gmsh(gmsh, tmp_path, cells, order):
    mesh_a_wall(gmsh, cells, order)
    gmsh.write(str(tmp_path / "wall.mesh"))
    mesh = read_mesh(tmp_path / "wall.mesh")
    require_exact_flow(mesh, 10, 20, 1, 2)
    assert is_straight(mesh)


@pytest.mark.parametrize("cells", ["tetrahedra", "wedges", "hexahedra"])
def test_su2_by_gmsh(gmsh, tmp_path, cells):
    mesh_a_wall(gmsh, cells, 1)
    gmsh.write(str(tmp_path / "wall.su2"))
    mesh = read_mesh(tmp_path / "wall.su2")
    require_exact_flow(with_materials(mesh))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("dim", "quadrilaterals"), [(2, False), (2, True), (3, False)])
def test_a_wall_by_netgen(tmp_path, dim, quadrilaterals, order):
    occ = pytest.importorskip("netgen.occ")
    parts = []
    for name, start, end in ("foam", 0, 0.1), ("brick", 0.1, 0.2), ("brick", 0.2, 0.3):
        flat = occ.MoveTo(start, 0).Rectangle(end - start, 1).Face()
        parts.append(flat if dim == 2 else occ.Box((start, 0, 0), (end, 1, 1)))
        parts[-1].name = name
    wall = occ.Glue(parts)
    sides = wall.edges if dim == 2 else wall.faces
    sides.Min(occ.X).name = "room"
    sides.Max(occ.X).name = "air"
    theirs = occ.OCCGeometry(wall, dim=dim).GenerateMesh(maxh=0.5, quad_dominated=quadrilaterals)
    if order == 2:
        theirs.SecondOrder()
    theirs.Save(str(tmp_path / "wall.vol.gz"))
    mesh = read_mesh(tmp_path / "wall.vol.gz")
    require_exact_flow(mesh)
    assert is_straight(mesh)


VTK_TYPES = {
    "tetra10": 24,
    "pyramid": 14,
    "pyramid13": 27,
    "wedge": 13,
    "wedge15": 26,
    "hexahedron20": 25,
    "hexahedron27": 29,
}
VOLUMES = {4: 1 / 6, 5: 1 / 3, 6: 1 / 2, 8: 1}


@pytest.mark.parametrize("kind", VTK_TYPES)
@pytest.mark.parametrize("writer", ["XMLUnstructuredGrid", "UnstructuredGrid", "IOSS"])
def test_each_kind_of_cell_by_vtk(tmp_path, writer, kind):
    vtk = pytest.importorskip("vtk")
    corners = np.array(KINDS[kind].topology.corners)
    points = vtk.vtkPoints()
    for node in KINDS[kind].nodes:
        points.InsertNextPoint(corners[list(node)].mean(axis=0))
    grid = vtk.vtkUnstructuredGrid()
    grid.SetPoints(points)
    count = points.GetNumberOfPoints()
    grid.InsertNextCell(VTK_TYPES[kind], count, list(range(count)))
    suffix = {"XMLUnstructuredGrid": "vtu", "UnstructuredGrid": "vtk", "IOSS": "exo"}[writer]
    output = getattr(vtk, f"vtk{writer}Writer")()
    output.SetInputDataObject(grid)
    output.SetFileName(str(tmp_path / f"cell.{suffix}"))
    output.Write()
    mesh = read_mesh(tmp_path / f"cell.{suffix}")
    assert mesh.measure == pytest.approx(VOLUMES[len(corners)]) and is_straight(mesh)


@pytest.mark.parametrize("name", ["ascii.vtu", "zlib.vtu", "raw.vtu", "ascii.vtk", "binary.vtk"])
def test_a_wall_by_vtk(gmsh, tmp_path, name):
    vtk = pytest.importorskip("vtk")
    mesh_a_wall(gmsh, "wedges", 1)
    gmsh.write(str(tmp_path / "first.vtk"))
    reader = vtk.vtkUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "first.vtk"))
    is_xml = name.endswith("vtu")
    writer = vtk.vtkXMLUnstructuredGridWriter() if is_xml else vtk.vtkUnstructuredGridWriter()
    writer.SetInputConnection(reader.GetOutputPort())
    writer.SetFileName(str(tmp_path / name))
    setting = {
        "ascii.vtu": "SetDataModeToAscii",
        "zlib.vtu": "SetCompressorTypeToZLib",
        "raw.vtu": "EncodeAppendedDataOff",
        "ascii.vtk": "SetFileTypeToASCII",
        "binary.vtk": "SetFileTypeToBinary",
    }
    getattr(writer, setting[name])()
    writer.Write()
    require_exact_flow(read_mesh(tmp_path / name), 10, 20, 1, 2)


def test_a_wall_in_xdmf(gmsh, tmp_path):
    meshio = pytest.importorskip("meshio")
    mesh_a_wall(gmsh, "tetrahedra", 2)
    gmsh.write(str(tmp_path / "wall.vtk"))
    meshio.read(tmp_path / "wall.vtk").write(tmp_path / "wall.xdmf")
    require_exact_flow(read_mesh(tmp_path / "wall.xdmf"), 10, 20, 1, 2)
