"""The point location that splines and meshes share."""

from contextlib import suppress

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from stops import Domain, GeometryError, Mesh, MeshSpace, Patch, SplineSpace
from stops.meshes.geometry.locate import GridMap
from stops.spaces.geometry.inversion import closest_points

# The nodes of cells of second order, in half edges and in the order of VTK.
QUADRATIC = {
    "triangle": "00 20 02 10 11 01",
    "quad": "00 20 22 02 10 21 12 01 11",
    "tetra": "000 200 020 002 100 110 010 001 101 011",
}


def nodes_of(words):
    return np.array([list(word) for word in words.split()], float) / 2


def distorted_cells(kind, count):
    """Meshes of one cell each, as strongly curved as is still valid."""
    rng = np.random.default_rng(0)
    nodes = nodes_of(QUADRATIC[kind])
    meshes = []
    while len(meshes) < count:
        with suppress(GeometryError):
            meshes.append(Mesh(nodes + 0.12 * rng.normal(size=nodes.shape), [range(len(nodes))]))
    return meshes


@pytest.mark.parametrize("kind", QUADRATIC)
def test_gauss_points_are_found_in_strongly_curved_cells(kind):
    for mesh in distorted_cells(kind, 8):
        space = MeshSpace(mesh, 2)
        q = space.quadrature(points=7)
        assert np.allclose(space.probes(q.x).todense(), q.values.todense(), atol=1e-9)


@pytest.mark.parametrize(
    "corners", ["00 20 02", "00 20 22 02", "000 200 020 002", "000 200 220 020 002 202 222 022"]
)
def test_a_point_outside_gets_the_closest_point_of_its_cell(corners):
    rng = np.random.default_rng(0)
    reference = nodes_of(corners)
    count, dim = reference.shape
    points = reference @ (np.eye(dim) + 0.4 * rng.normal(size=(dim, dim)))
    maps = GridMap(Mesh(points, [range(count)]).level.grid)
    x = 2 * rng.normal(size=(dim, 50))
    starts = np.full(x.shape, 0.25)
    miss = closest_points(maps, np.zeros(50, int), x, starts).miss

    heavy = 1e6  # the weight of the equation that makes the combination of corners convex
    hull = np.vstack([points.T, np.full(count, heavy)])
    fits = [lsq_linear(hull, [*point, heavy], (0, np.inf), "bvls", tol=1e-14) for point in x.T]
    distances = [np.linalg.norm(fit.fun) for fit in fits]
    assert np.linalg.norm(miss, axis=0) == pytest.approx(distances, rel=1e-2, abs=1e-8)


def test_points_are_found_at_and_near_a_collapsed_side():
    wedge = Patch.from_corners(np.array([[[0, 0], [0, 0]], [[1, 0], [1, 1]]]))
    space = SplineSpace(Domain([wedge]), 2)
    field = space.field(space.project(lambda x: x[0] + 2 * x[1]))
    x = np.outer([1, 0.3], [0, 1e-12, 1e-8, 1e-4, 1])
    assert field(x) == pytest.approx(x[0] + 2 * x[1], abs=1e-11)
    assert np.isnan(field([[-1e-4, 1e-3], [0, 2e-3]], outside=np.nan)).all()
