"""The meshes of meshio and scikit-fem: what is split, mended and refused."""

import copy
from itertools import product

import numpy as np
import pytest

from stops import GeometryError, Mesh
from stops.meshes.cell_kinds import HEXAHEDRON, KINDS
from stops.meshes.convert.libraries import mesh_arguments
from tests.io.mesh_samples import measures, with_nodes

meshio = pytest.importorskip("meshio")
skfem = pytest.importorskip("skfem")

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float)
TRIANGLES = [[0, 1, 2], [0, 2, 3]]


def mesh_of(obj):
    points, cells, regions, boundaries = mesh_arguments(obj)
    return Mesh(points, cells, regions=regions, boundaries=boundaries)


def meshio_mesh(points, blocks, **more):
    """meshio 5.3.5 cannot make blocks of some kinds that it names, so they are renamed after."""
    mesh = meshio.Mesh(points, [("line", np.array(rows)) for _, rows in blocks], **more)
    for block, (kind, _) in zip(mesh.cells, blocks, strict=True):
        block.type = kind
    return mesh


def cubes(kinds, warp):
    """2×2×2 cubes of hexahedra, wedges, pyramids and collapsed hexahedra, numbered at random."""
    hexahedron, wedge, pyramid = kinds
    cells = []
    for origin in product(range(2), repeat=3):
        x = np.array(HEXAHEDRON.corners) + origin
        if origin[:2] == (0, 0):
            cells += [(wedge, x[[0, 1, 2, 4, 5, 6]]), (hexahedron, x[[0, 2, 3, 3, 4, 6, 7, 7]])]
        elif origin == (1, 1, 1):
            cells += [(pyramid, [*x[list(face)], x.mean(0)]) for face in HEXAHEDRON.faces]
        else:
            cells.append((hexahedron, x))
    nodes = [with_nodes(kind, corners) for kind, corners in cells]
    points, numbers = np.unique(np.concatenate(nodes), axis=0, return_inverse=True)
    shuffle = np.random.default_rng(0).permutation(len(points))
    rows = np.split(shuffle[numbers.ravel()], np.cumsum([len(each) for each in nodes])[:-1])
    blocks = [(kind, [row]) for (kind, _), row in zip(cells, rows, strict=True)]
    return meshio_mesh(warp(points[np.argsort(shuffle)]), blocks)


@pytest.mark.parametrize(
    "kinds",
    [
        ("hexahedron", "wedge", "pyramid"),
        ("hexahedron20", "wedge15", "pyramid13"),
        ("hexahedron27", "wedge18", "pyramid14"),
    ],
)
def test_mixed_cells_are_split_conformingly(kinds):
    is_curved = KINDS[kinds[0]].is_quadratic
    bulge = 0.05 * is_curved

    def warp(x):
        return x + bulge * np.outer(x[:, 0] ** 2, [0, 0, 1])

    mesh = mesh_of(cubes(kinds, warp))
    assert mesh.cells.shape[1] == (10 if is_curved else 4) and mesh.measure == pytest.approx(8)
    slant = np.linspace(0, 2, 2001)
    lid = 4 * np.hypot(1, 2 * bulge * slant).mean()
    assert measures(mesh, ["xmin"])["xmin"] == pytest.approx(4)
    everywhere = mesh.named(all=lambda x: x[0] > -1)
    assert measures(everywhere, ["all"])["all"] == pytest.approx(16 + 2 * lid, rel=1e-5)


def test_a_cell_whose_cone_would_fold_is_split_from_its_centre():
    dart = [[0, 0], [1, 0.5], [3, 0], [1, 3], [-1, 3]]
    mesh = mesh_of(meshio_mesh(dart, [("quad", [[0, 1, 2, 3]]), ("triangle", [[0, 3, 4]])]))
    assert mesh.measure == pytest.approx(3.75 + 3)


def test_inverted_repeated_and_collapsed_cells_and_unused_points():
    points = [*SQUARE, [7, 7]]
    rows = [[0, 2, 1], [0, 2, 3], [3, 0, 2], [1, 1, 2]]
    given = meshio.Mesh(points, {"triangle": rows}, cell_sets={"upper": [[2]], "none": [[3]]})
    before = copy.deepcopy(given)
    mesh = mesh_of(given)
    assert len(mesh.cells) == 2 and measures(mesh, mesh.regions) == pytest.approx({"upper": 0.5})
    assert np.array_equal(given.cells[0].data, before.cells[0].data)
    assert np.array_equal(given.points, before.points)


def test_nodes_that_differ_by_rounding_are_merged():
    points = SQUARE[np.ravel(TRIANGLES)] + 1e-12 * np.arange(6)[:, None]
    given = meshio.Mesh(points, {"triangle": [[0, 1, 2], [3, 4, 5]]}, point_sets={"a": [3, 1]})
    with pytest.warns(UserWarning, match="2 doubled nodes.*Contact"):
        mesh = mesh_of(given)
    assert len(np.unique(mesh.cells)) == 4 and mesh.boundaries["a"].tolist() == [[0, 1]]


def test_a_flat_surface_in_3d():
    lifted = np.insert(SQUARE, 1, 5, axis=1)
    assert np.array_equal(mesh_of(meshio.Mesh(lifted, {"triangle": TRIANGLES})).points, SQUARE)
    tilted = np.column_stack([SQUARE, SQUARE @ [2, 2]])
    with pytest.warns(UserWarning, match="flat but tilted"):
        assert mesh_of(meshio.Mesh(tilted, {"quad": [[0, 1, 2, 3]]})).measure == pytest.approx(3)


CAPPED = [*HEXAHEDRON.corners, (0.5, 0.5, 2)]


@pytest.mark.parametrize(
    ("points", "blocks", "cause"),
    [
        (SQUARE, [("vertex", [[0]])], "no cells of full dimension"),
        (SQUARE, [("line", [[0, 1], [1, 2]])], "a curve in 2D"),
        (SQUARE, [("triangle", [[0, 1, 1]])], "a curve|collapsed"),
        (SQUARE, [("triangle", [[0, 1, 4]])], "node 4 is used"),
        (SQUARE, [("tetra", [[0, 1, 2, 3]])], "need 3 coordinates"),
        (SQUARE, [("polygon", [[0, 1, 2, 3]])], "'polygon' are not supported"),
        ([*SQUARE, [2, 0]], [("triangle", [*TRIANGLES, [0, 1, 4]])], "flat"),
        (CAPPED, [("hexahedron", [range(8)]), ("tetra", [[4, 5, 7, 8], [5, 6, 7, 8]])], "pyramids"),
    ],
)
def test_refusals(points, blocks, cause):
    with pytest.raises(GeometryError, match=cause):
        mesh_of(meshio_mesh(points, blocks))


def test_meshios_tags_and_their_names():
    given = meshio.Mesh(
        SQUARE,
        [("triangle", TRIANGLES), ("line", [[0, 1], [1, 2]])],
        cell_data={"gmsh:physical": [[1, 2], [1, 0]]},
        field_data={"lower": [1, 2], "floor": [1, 1]},
    )
    arguments = mesh_arguments(given)
    assert list(arguments.regions) == ["lower", 2] and list(arguments.boundaries) == ["floor"]
    with pytest.raises(TypeError, match="meshio or scikit-fem"):
        mesh_arguments(SQUARE)


@pytest.mark.parametrize(
    "name", ["Line", "Tri", "Quad", "Tet", "Hex", "Tri2", "Quad2", "Tet2", "Hex2"]
)
def test_scikit_fem(name):
    given = getattr(skfem, f"Mesh{name.rstrip('2')}")().refined(1)
    if name.endswith("2"):
        given = getattr(skfem, f"Mesh{name}").from_mesh(given)
    given = given.with_subdomains({"all": lambda x: x[0] < 2})
    mesh = mesh_of(given.with_boundaries({"end": lambda x: x[0] == 1}))
    assert measures(mesh, ["all", "end"]) == pytest.approx({"all": 1, "end": 1})
    assert np.array_equal(mesh.points, given.doflocs.T)
