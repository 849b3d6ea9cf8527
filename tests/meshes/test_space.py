import math
import pickle
import tracemalloc

import numpy as np
import pytest
import skfem
from skfem.models import laplace

from stops import Mesh, MeshSpace
from stops.output.vtk import Arrays, Series
from stops.spaces.geometry.entities import NO_BOUNDARY
from tests.meshes.cases import MESH_OPERATORS
from tests.meshes.samples import (
    box_mesh,
    disk_mesh,
    interval_mesh,
    product_mesh,
    rectangle_mesh,
    shuffled,
)

LINES = ([2, 0, 6], [[0, 2], [1, 0]])
TRIANGLES = ([[0, 0], [6, 0], [6, 6], [0, 6]], [[2, 3, 0], [0, 1, 2]])
TETRAHEDRON = ([[0, 0, 0], [2, 0, 0], [0, 2, 0], [0, 0, 2]], [[3, 1, 0, 2]])


def nodes(space):
    """A row for each function, with the point at which it is 1."""
    return np.transpose([space.project(lambda x, i=i: x[i]) for i in range(space.mesh.dim)])


@pytest.mark.parametrize(
    ("arrays", "degree", "refine", "expected"),
    [
        (LINES, 2, 0, "2 0 6 4 1"),
        (LINES, 1, 1, "2 0 6 4 1"),
        (LINES, 2, 1, "2 0 6 4 1 3 5 1.5 0.5"),
        (TRIANGLES, 2, 0, "0,0 6,0 6,6 0,6 3,0 3,3 0,3 6,3 3,6"),
        (TRIANGLES, 1, 1, "0,0 6,0 6,6 0,6 3,0 3,3 0,3 6,3 3,6"),
        (TRIANGLES, 3, 0, "0,0 6,0 6,6 0,6 2,0 4,0 2,2 4,4 0,2 0,4 6,2 6,4 4,6 2,6 2,4 4,2"),
        (TETRAHEDRON, 2, 0, "0,0,0 2,0,0 0,2,0 0,0,2 1,0,0 0,1,0 0,0,1 1,1,0 1,0,1 0,1,1"),
    ],
)
def test_the_order_of_the_unknowns_is_pinned(arrays, degree, refine, expected):
    space = MeshSpace(Mesh(*arrays), degree, refine=refine)
    assert np.allclose(nodes(space), np.array([row.split(",") for row in expected.split()], float))


@pytest.mark.parametrize("name", MESH_OPERATORS)
def test_operators_have_their_entries(name):
    op, dense = MESH_OPERATORS[name]()
    op = pickle.loads(pickle.dumps(op))
    assert np.allclose(op.todense(), dense)
    assert np.allclose(op @ np.eye(op.shape[1]), dense)
    assert np.allclose(op.H @ np.eye(op.shape[0]), dense.T)


def test_the_stiffness_is_that_of_scikit_fem_in_several_chunks():
    mesh = box_mesh(1, 2, 3, n=13)
    theirs = skfem.MeshTet(mesh.points.T.copy(), mesh.cells.T.copy())
    expected = laplace.assemble(skfem.Basis(theirs, skfem.ElementTetP1()))
    q = MeshSpace(mesh, 1).quadrature(points=3)
    assert abs(q.matrix(diffusion=1).tosparse() - expected).max() < 1e-12
    weighted = q.matrix(mass=lambda x: x[0])
    assert np.allclose(weighted @ np.ones(len(mesh.points)), q.values.H @ (q.weights * q.x[0]))


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("points", [1, 2, 7])
def test_rules_integrate_their_degree_exactly(dim, points):
    simplex = Mesh(np.eye(dim + 1, dim, -1), [range(dim + 1)])
    q = MeshSpace(simplex, 1).quadrature(points=points)
    power = 2 * points - 1
    exact = math.factorial(power) / math.factorial(power + dim)
    assert q.size == points**dim
    assert q.x**power @ q.weights == pytest.approx([exact] * dim, rel=1e-12)


def test_an_empty_boundary_has_no_points():
    space = MeshSpace(rectangle_mesh(), 2)
    q = space.quadrature(NO_BOUNDARY)
    assert q.x.shape == q.normals.shape == (2, 0)
    assert not q.matrix(mass=1).todense().any()
    assert not (q.values.H @ q.weights).any()
    assert len(space.functions_on(NO_BOUNDARY)) == 0
    assert space.probes(q.x, gradient=True).shape == (0, space.size)


def test_refined_tetrahedra_keep_their_shape():
    def worst_edge(refine):
        cells = MeshSpace(shuffled(box_mesh(n=1)), 1, refine=refine).cells()
        corners = cells.points[cells.corners]
        return 2**refine * np.linalg.norm(corners[:, :, None] - corners[:, None], axis=-1).max()

    assert worst_edge(3) <= worst_edge(0) * (1 + 1e-12)


def test_cells_share_their_points_and_face_outward():
    space = MeshSpace(shuffled(box_mesh(n=1)), 2)
    assert len(space.cells(3).points) == 4**3
    surface = space.cells(3, surface=True)
    assert len(surface.points) == 4**3 - 2**3
    assert np.linalg.det(surface.points[surface.corners] - 0.5).min() > 0


@pytest.mark.parametrize("mesh", [interval_mesh(), rectangle_mesh(), box_mesh()], ids=repr)
def test_meshio_reads_the_cells_back(mesh, tmp_path):
    meshio = pytest.importorskip("meshio")
    space = MeshSpace(mesh, 2)
    series = Series(tmp_path / "run", np.zeros(1), ["u"])
    cells = space.cells()
    series.stage(0, cells, Arrays({"u": cells.values(space.project(lambda x: x[0] ** 2))}, {}, {}))
    series.commit()
    written = meshio.read(tmp_path / "run_0000.vtu")
    assert np.allclose(written.point_data["u"], written.points[:, 0] ** 2)


GRADED = np.append(0, np.geomspace(1e-8, 1, 40))


@pytest.mark.parametrize(
    "axes", [(GRADED,), (GRADED, GRADED), ([0, 0.4, 1], np.linspace(0, 1, 400)), [GRADED[::4]] * 3]
)
def test_points_are_found_in_graded_and_thin_cells(axes):
    mesh = product_mesh(*axes)
    rng = np.random.default_rng(0)
    cells = rng.integers(len(mesh.cells), size=3000)
    shares = rng.dirichlet(np.ones(mesh.dim + 1), len(cells))
    x = np.einsum("nk,nkd->dn", shares, mesh.points[mesh.cells[cells]])
    u = rng.random(len(mesh.points))
    expected = (shares * u[mesh.cells[cells]]).sum(axis=1)
    assert np.allclose(MeshSpace(mesh, 1).field(u)(x), expected)


def test_points_just_outside_snap_to_the_nearest_place():
    mesh = rectangle_mesh(1, 1e-7, 1, 1)
    field = MeshSpace(mesh, 1).field(mesh.points[:, 0])
    assert np.allclose(field([[0.3, 0.3, 1 + 5e-10], [-5e-10, 1e-7 + 5e-10, 0]]), [0.3, 0.3, 1])
    for point in ([0.3, -1e-8], [1e300, 0]):
        with pytest.raises(ValueError, match="outside the domain"):
            field(point)
    with pytest.raises(ValueError, match=r"the point \(0.7, 0.7\) is outside"):
        MeshSpace(disk_mesh(1), 1).probes([[0, 0.7], [0, 0.7]])


def test_many_points_take_little_memory():
    space = MeshSpace(box_mesh(n=8), 2)
    x = np.random.default_rng(0).random((3, 100_000))
    tracemalloc.start()
    try:
        space.probes(x)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 100e6


def test_coarsening_lowers_the_refinement_and_then_the_degree():
    mesh = rectangle_mesh()
    assert MeshSpace(mesh, 3, refine=1).coarsen()[0] == MeshSpace(mesh, 3)
    assert MeshSpace(mesh, 3).coarsen()[0] == MeshSpace(mesh, 1)


def test_bad_spaces_are_refused():
    mesh = box_mesh(n=1)
    for call, error, message in [
        (lambda: MeshSpace(mesh.points, 1), TypeError, "needs a Mesh"),
        (lambda: MeshSpace(mesh, 3), ValueError, "degree must be at most 2"),
        (lambda: MeshSpace(mesh, 1, refine=-1), ValueError, "refine"),
        (lambda: MeshSpace(mesh, 1, refine=10**9), MemoryError, "too fine"),
        (lambda: MeshSpace(mesh, 1).quadrature(points=201), ValueError, "at most 200"),
        (lambda: MeshSpace(mesh, 1, refine=4).quadrature(points=200), MemoryError, "points"),
        (lambda: MeshSpace(mesh, 1).cells(10**5), MemoryError, "cells"),
    ]:
        with pytest.raises(error, match=message):
            call()
