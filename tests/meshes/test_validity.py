"""Tangled cells are refused and touching faces tied, and meshes that resemble them are not."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from stops import GeometryError, Mesh, MeshSpace
from stops.spaces.geometry.ties import NO_TIES
from tests.meshes.shapes import (
    arrays_of,
    ball_mesh,
    dim_of,
    mapped_mesh,
    nodes_of,
    sector,
    unit_cells,
)

KINDS = ["triangle", "quad", "tetra", "hexahedron", "triangle6", "hexahedron20"]


def moved(kind, node, place):
    nodes = nodes_of(kind)
    nodes[node] = place
    return nodes, [range(len(nodes))]


def turned(points):
    """So that no face lies along an axis."""
    if points.shape[1] == 2:
        return points @ [[0.8, 0.6], [-0.6, 0.8]]
    return Rotation.from_rotvec([0.3, 0.5, 0.7]).apply(points)


def bodies(*nodes):
    points, cells = arrays_of(np.vstack(nodes))
    return turned(points), cells


def block_above(kind, size, start, gap=0):
    """On the unit box, whose top is where the last coordinate is 1."""
    corner = [*[start] * (dim_of(kind) - 1), 1 + gap]
    return bodies(unit_cells(kind, 1), corner + size * unit_cells(kind, 1))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (moved("quad", 2, [0.3, 0.3]), r"cell 0 is tangled at \(0.3, 0.3\).*not convex"),
        ((nodes_of("quad"), [[0, 1, 3, 2]]), "cell 0 is tangled.*order"),
        (moved("hexahedron", 6, [0.4, 0.4, 0.4]), r"tangled at \(0.4, 0.4, 0.4\)"),
        (moved("line3", 2, [0.8]), "tangled"),
        (moved("triangle6", 3, [0.5, 0.4]), "tangled.*curved too much"),
        (moved("tetra10", 4, [0.1, 0, 0]), "tangled"),
        (moved("hexahedron27", 26, [0.9, 0.5, 0.5]), "tangled"),
        (([[0, 0], [1, 1], [3, 3], [2.5, 2.5]], [range(4)]), "cell 0, at .* is flat"),
        ((nodes_of("quad"), [[0, 1, 2, 2]]), "cell 0.* is collapsed"),
        ((nodes_of("quad"), [[0, 1, 2, 3], [2, 1, 0, 3]]), r"1 repeats cell 0, at \(0.5, 0.5\)"),
        ((np.insert(nodes_of("quad"), 2, 1, axis=1), [range(4)]), "surface in 3D"),
        ((np.insert(nodes_of("quad9"), 2, 1, axis=1), [range(9)]), "surface in 3D"),
    ],
)
def test_bad_cells_are_refused(arrays, message):
    with pytest.raises(GeometryError, match=message):
        Mesh(*arrays)


@pytest.mark.parametrize("kind", ["quad", "hexahedron"])
def test_folded_boxes_are_refused(kind):
    points, cells = arrays_of(unit_cells(kind, [2, 1, 1][: dim_of(kind)]))
    points[points[:, 0] == 1, 0] = 0.2
    with pytest.raises(GeometryError, match=r"cells 0 and 1 overlap.*at \(0.5, 0.5"):
        Mesh(points, cells)


def test_warped_quadrilaterals_are_not_taken_for_tetrahedra():
    with pytest.raises(GeometryError, match="surface in 3D"):
        mapped_mesh("quad", 3, lambda x: [*x, x[0] * x[1]])


def test_neighbours_must_bend_their_edge_alike():
    points, cells = arrays_of(unit_cells("quad8", [2, 1]))
    points = np.vstack([points, [0.55, 0.5]])
    cells[0, 5] = len(points) - 1
    with pytest.raises(GeometryError, match="cells 0 and 1 have different middle nodes"):
        Mesh(points, cells)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "noise"), [("triangle6", 0.2), ("quad9", 0.17), ("tetra10", 0.12), ("hexahedron", 0.5)]
)
def test_just_the_cells_with_both_signs_are_refused(kind, noise):
    unit = nodes_of(kind)
    space = MeshSpace(Mesh(unit, [range(len(unit))]), 1 if kind == "hexahedron" else 2)
    dim = space.mesh.dim
    gradients = space.probes(space.cells(16).points.T, gradient=True).todense()
    gradients = gradients.reshape(dim, -1, len(unit)) @ space.probes(unit.T).todense().T
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(150):
        nodes = unit + rng.uniform(-noise, noise, unit.shape)
        determinants = np.linalg.det((gradients @ nodes).swapaxes(0, 1))
        lowest = determinants.min() / determinants.max()
        try:
            Mesh(nodes, [range(len(unit))])
        except GeometryError:
            refused += 1
            assert lowest < 1e-3
        else:
            assert lowest > -1e-4
    assert 10 < refused < 140


def tied_area(mesh):
    """Half of what the ties take from the boundary."""
    space = MeshSpace(mesh, 1)
    untied = MeshSpace(Mesh.of(replace(mesh.naming, ties=NO_TIES)), 1)
    areas = [each.quadrature(each.domain.boundary(), 5).weights.sum() for each in (untied, space)]
    return (areas[0] - areas[1]) / 2


@pytest.mark.parametrize("kind", KINDS)
def test_hanging_nodes_are_tied(kind):
    beside = np.eye(dim_of(kind))[0] + unit_cells(kind, 2)
    assert tied_area(Mesh(*bodies(unit_cells(kind, 1), beside))) == pytest.approx(1)


@pytest.mark.parametrize("kind", KINDS[:4])
@pytest.mark.parametrize(
    ("size", "start", "gap"), [(1e-4, 0.3, 0), (1, 0.995, 0), (0.2, 0.3, 1e-9)]
)
def test_a_block_on_a_face_is_tied(kind, size, start, gap):
    mesh = Mesh(*block_above(kind, size, start, gap))
    assert not mesh.body_ids.any()
    assert tied_area(mesh) <= 1.001 * size ** (mesh.dim - 1)


def test_crossed_bars_are_tied_where_they_cross():
    bar = unit_cells("hexahedron", 1)
    nodes = [bar * [10, 0.2, 1] + [0, 1, 0], bar * [0.2, 10, 1] + [2, 0, 1]]
    assert tied_area(Mesh(*arrays_of(np.vstack(nodes)))) == pytest.approx(0.04)


def test_faces_with_other_diagonals_are_tied():
    cube = unit_cells("tetra", 1)
    assert tied_area(Mesh(*bodies(cube, cube * [-1, 1, 1] + [1, 0, 1]))) == pytest.approx(1)


@pytest.mark.parametrize("kind", ["quad", "triangle6", "hexahedron27", "tetra"])
def test_a_shaft_that_does_not_match_its_sleeve_is_tied(kind):
    def ring(inner, outer, count):
        unit = unit_cells(kind, [1, count, 1][: dim_of(kind)])
        return np.transpose(sector(inner, outer, 2 * np.pi)(unit.T))

    mesh = Mesh(*bodies(ring(1, 2, 12), ring(2, 3, 17)))
    assert tied_area(mesh) == pytest.approx(4 * np.pi, rel=0.01)
    assert not mesh.ties.partly_covered
    assert not len(Mesh(*bodies(ring(1, 2, 12), ring(2, 3, 12))).ties)
    assert not len(Mesh(*bodies(ring(1, 2, 12), ring(2.001, 3, 12))).ties)


@pytest.mark.parametrize("kind", KINDS[:4])
def test_gaps_foils_and_contacts_along_an_edge_are_sound(kind):
    dim = dim_of(kind)
    assert not len(Mesh(*block_above(kind, 0.2, 0.3, gap=1e-5)).ties)
    assert not len(Mesh(*block_above(kind, 0.5, 1)).ties)
    up = np.eye(dim)[-1]
    foil = unit_cells(kind, 2) * np.where(up, 1e-7, 1)
    assert not len(Mesh(*bodies(foil, foil + 2e-7 * up)).ties)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_ball_that_is_tied_to_its_socket_has_no_gap():
    """The socket is turned a little, so that some facets share only slivers."""
    unit = unit_cells("hexahedron27", [4, 4, 1])
    blocks = []
    for axis in range(3):
        for sign in (-1, 1):
            face = np.tan(np.pi / 4 * np.insert(2 * unit[..., :2] - 1, axis, sign, axis=-1))
            blocks.append((1 + unit[..., 2:]) * face / np.linalg.norm(face, axis=-1, keepdims=True))
    socket = np.vstack(blocks) @ Rotation.from_rotvec([0, 0, 1e-3]).as_matrix()
    mesh = ball_mesh("tetra10", 3).joined(Mesh(*arrays_of(socket)))
    assert tied_area(mesh) == pytest.approx(4 * np.pi, rel=1e-3)


def test_a_seam_that_overlaps_by_a_hair_is_refused():
    frame = [[0, 0], [1, 0], [2, 0], [2, 1], [2, 2], [1, 2], [0, 2], [0, 1]]
    cells = np.array(frame, float)[:, None] + nodes_of("quad")
    cells[0, [1, 2], 0] += 1e-5
    cells[-1, 1, 0] += 1e-5
    with pytest.raises(GeometryError, match="overlap by 1e-05"):
        Mesh(*arrays_of(cells)).joined()


def test_a_mirrored_part_leaves_the_names_of_the_bounding_box_free():
    half = mapped_mesh("quad", 2)
    mesh = half.joined(half.scaled([-1, 1]))
    for name, x in {"xmin": -1, "xmax": 1}.items():
        assert (mesh.points[mesh.boundaries[name], 0] == x).all()
