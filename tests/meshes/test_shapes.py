"""Quadrilaterals, hexahedra and curved cells, against closed forms."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stops import Mesh, MeshSpace
from tests.meshes.shapes import (
    CURVED,
    NODES,
    arrays_of,
    ball_mesh,
    dim_of,
    distorted,
    mapped_mesh,
    nodes_of,
    sector,
    unit_cells,
)


def coordinates(space):
    """The coefficients ``(size, d)`` of ``x``, in a space that holds it."""
    functions = space.mesh.dofmap(space.degree, space.refine)
    return functions.level.grid.images_each(*functions.nodes())


@pytest.mark.parametrize("kind", NODES)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_shape_follows_from_the_arrays(kind, sign):
    dim = dim_of(kind)
    points, cells = arrays_of(unit_cells(kind, 2))
    points = np.pad(distorted(points.T).T, ((0, 0), (0, 3 - dim))) * [2 * sign, 1, 1]
    mesh = Mesh(points, cells)
    assert mesh.dim == dim
    assert mesh.measure == pytest.approx(2, rel=1e-12)
    assert np.array_equal(mesh.cells, cells)
    assert len(mesh.boundaries) == 2 * dim
    facets = np.random.default_rng(0).permuted(mesh.boundaries["xmax"], axis=1)
    assert MeshSpace(mesh, 1).quadrature(facets, 4).weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("kind", CURVED)
def test_a_quadratic_map_is_kept_exactly(kind):
    def mapping(x):
        return [x[0] + 0.5 * x[0] * x[1], x[1] + 0.3 * x[0] ** 2, *x[2:]]

    mesh = mapped_mesh(kind, 1, mapping)
    volume = 1 + 0.5 / 2 - 0.3 / 3
    assert "curved" in repr(mesh)
    assert mesh.measure == pytest.approx(volume, rel=1e-13)
    assert mesh.scaled(-2).measure == pytest.approx(2**mesh.dim * volume, rel=1e-13)
    copy = pickle.loads(pickle.dumps(MeshSpace(mesh, 2, refine=1)))
    assert copy.quadrature().weights.sum() == pytest.approx(volume, rel=1e-13)


@pytest.mark.parametrize("kind", CURVED)
def test_the_measure_is_exact_for_any_nodes(kind):
    nodes = nodes_of(kind)
    nodes += np.random.default_rng(0).uniform(-0.03, 0.03, nodes.shape)
    mesh = Mesh(nodes, [range(len(nodes))])
    weights = MeshSpace(mesh, 1).quadrature(points=6).weights
    assert mesh.measure == pytest.approx(weights.sum(), rel=1e-13)


@pytest.mark.parametrize("kind", [*CURVED, "line3"])
def test_straight_cells_of_second_order_are_affine(kind):
    mesh = mapped_mesh(kind, 2, lambda x: 1e3 + 0.1 * (x + x[::-1] / 3))
    assert "curved" not in repr(mesh)
    assert not mesh.level.grid.is_nonaffine.any()
    assert MeshSpace(mesh, 1).size == 3**mesh.dim


def test_only_the_curved_cells_of_a_mesh_are_bent():
    points, cells = arrays_of(unit_cells("triangle6", 2))
    points[(points == [0.25, 0]).all(axis=1), 1] = -0.1
    mesh = Mesh(points, cells)
    space = MeshSpace(mesh, 2)
    x = coordinates(space)[:, 0]
    assert mesh.level.grid.is_nonaffine.sum() == 1
    assert mesh.measure == pytest.approx(1 + 2 / 3 * 0.5 * 0.1)
    assert x @ (space.stiffness() @ x) == pytest.approx(mesh.measure)
    assert "ymin" not in mesh.boundaries
    assert not mesh.equals(mapped_mesh("triangle6", 2))


def test_hexahedra_may_be_turned_in_any_way():
    nodes = unit_cells("hexahedron27", 2)
    unit = nodes_of("hexahedron27")
    rng = np.random.default_rng(0)
    for cell in nodes:
        turned = abs(unit[:, rng.permutation(3)] - rng.integers(2, size=3))
        cell[:] = cell[0] + turned / 2
    points, cells = arrays_of(nodes)
    space = MeshSpace(Mesh(distorted(points.T).T, cells), 2, refine=1)
    x = coordinates(space)[:, 0]
    assert space.size == len(space.cells().points) == 9**3
    assert x @ (space.stiffness() @ x) == pytest.approx(1)


@pytest.mark.parametrize("kind", ["triangle6", "quad9", "tetra10", "hexahedron20"])
def test_a_predicate_picks_a_curved_wall_and_nothing_else(kind):
    mesh = mapped_mesh(kind, [1, 2, 1][: dim_of(kind)], sector(1, 2, 2))
    wall = MeshSpace(mesh, 1).quadrature(lambda x: np.isclose(np.hypot(x[0], x[1]), 2))
    assert wall.weights.sum() == pytest.approx(4, rel=2e-3)


# Points


@pytest.mark.parametrize("kind", ["triangle6", "quad8", "tetra10", "hexahedron27"])
def test_points_are_found_in_the_bulge_and_on_the_true_sphere(kind):
    space = MeshSpace(ball_mesh(kind, 2), 2)
    field = space.field(coordinates(space)[:, 0])
    directions = np.random.default_rng(0).standard_normal((space.mesh.dim, 200))
    directions /= np.linalg.norm(directions, axis=0)
    x = directions * np.linspace(0.8, 0.98, 200)
    assert_allclose(field(x), x[0], atol=1e-12)
    assert_allclose(field.gradient(x)[0], 1, atol=1e-10)
    assert_allclose(field(directions), directions[0], atol=0.02)
    with pytest.raises(ValueError, match="outside the domain"):
        field(1.1 * directions[:, 0])


HARD_MAPS = {
    "slender": ((3, 40, 1), sector(1, 1 + 1e-4, 0.3)),
    "graded": ((16, 3, 1), lambda x: sector(0, 1, 0.3)([1e-4 ** x[0], *x[1:]])),
    "hooked": ((1, 1, 1), lambda x: [x[0] + 4 * x[1] ** 2, x[1] - 0.5, *x[2:]]),
    "far away": ((2, 2, 1), lambda x: 1e4 + np.array(sector(1, 2, 1)(x))),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["triangle6", "quad9", "tetra10", "hexahedron20"])
@pytest.mark.parametrize("name", HARD_MAPS)
def test_points_are_found_in_hard_cells(kind, name):
    counts, mapping = HARD_MAPS[name]
    space = MeshSpace(mapped_mesh(kind, counts[: dim_of(kind)], mapping), 2)
    u = np.random.default_rng(0).random(space.size)
    for where in (None, space.mesh.boundary()):
        q = space.quadrature(where, 4)
        assert_allclose(space.probes(q.x) @ u, q.values @ u, atol=1e-7)
    assert_allclose(space.probes(coordinates(space).T) @ u, u, atol=1e-7)


def test_a_corner_whose_edges_are_in_line_has_values_and_gradients():
    mesh = Mesh([[0, 0], [1, 0], [2, 0], [1, 1]], [[0, 1, 2, 3]])
    field = MeshSpace(mesh, 1).field(mesh.points @ [2, 3])
    x = np.array([[1, 1, 1.001], [0, 1e-6, 0]])
    assert_allclose(field(x), [2, 3] @ x)
    assert_allclose(field.gradient(x).T, [[2, 3]] * 3, rtol=1e-4)


@pytest.mark.parametrize(
    "kind", ["triangle6", "quad9", *(pytest.param(k, marks=pytest.mark.slow) for k in CURVED[3:])]
)
@pytest.mark.parametrize("reach", [1e-3, 0.2])
def test_a_spot_delivers_its_power_in_curved_cells(kind, reach):
    space = MeshSpace(ball_mesh(kind), 2)
    dim = space.mesh.dim
    centre = np.array([0.55, 0.5, 0.1][:dim])
    near = space.quadrature().near(centre, reach)
    width = reach / 4
    squares = ((near.x - centre[:, None]) ** 2).sum(axis=0)
    load = np.zeros(space.size)
    near.add_load(np.exp(-squares / width**2) / (np.sqrt(np.pi) * width) ** dim, load)
    assert load.sum() == pytest.approx(1, abs=1e-6)
    assert_allclose(load @ coordinates(space), centre, atol=1e-6)


# Pictures


@pytest.mark.parametrize("kind", ["line3", "quad", "triangle6", "hexahedron", "tetra10"])
def test_pictures_show_the_regions(kind):
    plt = pytest.importorskip("matplotlib.pyplot")
    mesh = mapped_mesh(kind, 2, distorted, regions={"first": [0]})
    assert mesh.plot().get_legend().texts[0].get_text() == "first"
    plt.close("all")


def test_curved_edges_are_drawn_as_curves():
    plt = pytest.importorskip("matplotlib.pyplot")
    edges = ball_mesh("quad9").plot().lines[0].get_xydata()
    assert (np.hypot(*edges.T) > 0.98).sum() > 30
    plt.close("all")


@pytest.mark.parametrize("kind", ["tetra10", "hexahedron20"])
def test_the_surface_faces_outward(kind):
    surface = MeshSpace(ball_mesh(kind), 1).cells(3, surface=True)
    assert len(surface.points) == 4**3 - 2**3
    assert np.linalg.det(surface.points[surface.corners[:, :3]]).min() > 0
