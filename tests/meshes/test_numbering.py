"""Rows, nodes and patterns, against NumPy, scikit-fem and SciPy."""

import numpy as np
import pytest
import scipy.sparse as sp
import skfem

from stops import MeshSpace
from stops.core.arrays import distinct
from stops.meshes.element import Element, highest_degree
from stops.meshes.rows import distinct_rows
from stops.meshes.sparsity import pattern_of
from tests.meshes.samples import box_mesh, interval_mesh, rectangle_mesh, shuffled
from tests.meshes.shapes import distorted, mapped_mesh

MESHES = {
    "MeshLine": lambda: shuffled(interval_mesh()),
    "MeshTri": lambda: shuffled(rectangle_mesh(nx=3)),
    "MeshTet": lambda: shuffled(box_mesh()),
    "MeshQuad": lambda: mapped_mesh("quad", (3, 2), distorted),
    "MeshHex": lambda: mapped_mesh("hexahedron", (3, 2, 2), distorted),
}


@pytest.mark.parametrize(
    "values",
    [[], [0, 1, 2], [-1, 7, 2**20], [3, 2**40, 2**41], [-(2**63), 0, 2**63 - 1], [-0.0, 0.0, 0.5]],
)
def test_distinct_rows_are_those_of_numpy(values):
    table = np.random.default_rng(0).choice(values, (200 * len(values), 5))
    _, first, numbers = np.unique(table, axis=0, return_index=True, return_inverse=True)
    assert np.array_equal(distinct_rows(table).first, first)
    assert np.array_equal(distinct_rows(table).numbers, numbers.ravel())
    assert np.array_equal(distinct(table), np.unique(table))


SKFEM_ELEMENTS = {
    "line": "ElementLineP",
    "triangle": "ElementTriP",
    "tetra": "ElementTetP",
    "quad": "ElementQuad",
    "hexahedron": "ElementHex",
}


def in_scikit_fem(element):
    """Its element there, and each node's number, which differs for a hexahedron's corners."""
    theirs = getattr(skfem, f"{SKFEM_ELEMENTS[element.reference.name]}{element.degree}")()
    corners = (element.reference.corners[:, None] == theirs.doflocs).all(axis=-1).argmax(axis=1)
    return theirs, np.append(corners, np.arange(len(corners), len(theirs.doflocs)))


@pytest.mark.parametrize("name", MESHES)
def test_nodes_and_facets_count_as_in_scikit_fem(name):
    grid = MESHES[name]().level.grid
    their_order = np.argsort(in_scikit_fem(Element(grid.reference, 1))[1])
    theirs = getattr(skfem, name)(grid.points.T.copy(), grid.cells.T[their_order].copy())
    assert np.array_equal(grid.facets_of_cells, theirs.t2f.T)
    assert np.array_equal(np.sort(grid.facets), np.sort(theirs.facets.T))
    for degree in range(1, highest_degree(grid.reference) + 1):
        element = Element(grid.reference, degree)
        their_element, order = in_scikit_fem(element)
        assert np.array_equal(element.nodes, their_element.doflocs[order])
        numbers = skfem.assembly.Dofs(theirs, their_element).element_dofs
        assert np.array_equal(grid.numbering(degree), numbers[order].T)


@pytest.mark.parametrize(
    ("cells", "shape"),
    [(0, (3, 2)), (5, (90, 256)), (400, (255, 9)), (20_000, (2, 200_000)), (20_000, (70_000, 300))],
)
def test_a_pattern_adds_up_as_scipy_does(cells, shape):
    rng = np.random.default_rng(0)
    rows = rng.integers(shape[0], size=(cells, 3))
    columns = rng.integers(shape[1], size=(cells, 4))
    matrices = rng.integers(1, 9, size=(cells, 3, 4)).astype(float)
    pattern = pattern_of(rows, columns, shape)
    entries = np.bincount(pattern.places(slice(None)).ravel(), matrices.ravel())
    matrix = pattern.matrix(entries).whole()
    indices = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
    expected = sp.csr_array((matrices.ravel(), [each.ravel() for each in indices]), shape)
    expected.sum_duplicates()
    assert matrix.indices.dtype == matrix.indptr.dtype == np.int32
    assert np.array_equal(matrix.indptr, expected.indptr)
    assert np.array_equal(matrix.indices, expected.indices)
    assert np.array_equal(matrix.data, expected.data)


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize("where", [None, "xmin"])
def test_forms_that_share_a_quadrature_leave_each_other_alone(name, where):
    q = MeshSpace(MESHES[name](), 2).quadrature(where)
    values = q.values.todense()
    slopes = q.gradients.todense()[: q.size]
    along_x = np.eye(q.dim)[0]
    for density in (q.x[-1] > 0.5, 1 + q.x[0]):
        density = density.astype(float)
        tested = values.T * (q.weights * density)
        assert np.allclose(q.matrix(mass=density).todense(), tested @ values)
        convection = q.matrix(advection=np.outer(along_x, density))
        assert np.allclose(convection.todense(), tested @ slopes)
