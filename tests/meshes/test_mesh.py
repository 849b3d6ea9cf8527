import pickle
import subprocess
import sys

import numpy as np
import pytest
import skfem

from stops import Dirichlet, GeometryError, HeatProblem, Mesh, MeshSpace
from tests.meshes.samples import box_mesh, disk_mesh, interval_mesh, rectangle_mesh

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float)
HALVES = np.array([[0, 1, 2], [0, 2, 3]])


def measure(mesh, where):
    return MeshSpace(mesh, 1, refine=1).quadrature(where).weights.sum()


@pytest.mark.slow
def test_a_mesh_from_arrays_needs_no_scikit_fem():
    code = (
        "import sys; sys.modules['skfem'] = None; import stops; "
        "assert stops.MeshSpace(stops.Mesh([0, 1], [[0, 1]]), 2).mass().shape == (3, 3)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("kind", [skfem.MeshLine, skfem.MeshTri, skfem.MeshTet])
@pytest.mark.parametrize("refine", [0, 1])
def test_the_layout_of_scikit_fem_is_understood(kind, refine):
    theirs = kind().refined(refine)
    mesh = Mesh(theirs.p, theirs.t)
    assert np.array_equal(mesh.cells, theirs.t.T)
    assert mesh.measure == pytest.approx(1)


def test_surplus_coordinates_and_unused_points_are_ignored():
    points = np.insert(np.vstack([[9, 9], SQUARE]), 1, [5, 0, 0, 0, 0], axis=1)
    mesh = Mesh(points, HALVES + 1.0, boundaries={"floor": [[2, 1]]})
    assert mesh.dim == 2
    assert MeshSpace(mesh, 1).size == 4
    assert mesh.boundaries["floor"].tolist() == [[1, 2]]
    assert mesh.boundaries["xmax"].tolist() == [[2, 3]]


def test_a_mesh_is_immutable_and_shares_nothing():
    points = SQUARE.copy()
    cells = HALVES.copy()
    mesh = Mesh(points, cells, regions={"a": [0]})
    points *= 2
    cells[:] = 0
    for each in (mesh, pickle.loads(pickle.dumps(mesh))):
        assert np.array_equal(each.points, SQUARE)
        assert np.array_equal(each.cells, HALVES)
        arrays = [each.points, each.cells, each.regions["a"], each.boundaries["xmin"]]
        assert not any(array.flags.writeable for array in arrays)
        with pytest.raises(AttributeError):
            each.dim = 3


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        ([[0, 0], [1, 1], [3, 3]], [[0, 1, 2]], "cell 0.* is flat"),
        (SQUARE, [[0, 1, 2], [0, 3, 3]], "cell 1.* is flat"),
        (SQUARE, [[0, 1, 4]], "no point 4"),
        (SQUARE, [[0, 1, -1]], "no point -1"),
        (SQUARE, [[0, 1, 2.5]], "whole numbers"),
        (SQUARE, [[0, 1, 2], [0, 1]], "different lengths"),
        (SQUARE, [], "at least one cell"),
        ("square", HALVES, "real numbers"),
        ([[0, 0], [1, np.nan], [0, 1]], [[0, 1, 2]], "point 1 is NaN"),
        (SQUARE, [*HALVES, [2, 1, 0]], "cell 2 repeats cell 0"),
        ([*SQUARE, [2, 0]], [*HALVES, [0, 2, 4]], "cells 0, 1 and 2 share"),
        (SQUARE, [[0, 1, 2], [0, 1, 3]], "cells 0 and 1 overlap"),
        (np.eye(3), [[0, 1, 2]], "surface in 3D"),
        (SQUARE, [[0, 2]], "curve in 2D"),
        ([*SQUARE, [-1, 0.5]], [[0, 1, 2, 3, 4]], "other shapes"),
    ],
)
def test_bad_meshes_are_refused(points, cells, message):
    with pytest.raises(GeometryError, match=message):
        Mesh(points, cells)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regions": {"a": [2]}}, "region 'a': there is no cell 2"),
        ({"regions": {"a": [True]}}, "mask needs 2"),
        ({"regions": {"a": HALVES}}, "must list cell numbers"),
        ({"regions": {"a": lambda x: x[0] > 5}}, "matches no cell"),
        ({"boundaries": {"a": [[0, 2], [3, 1]]}}, r"\[3, 1\] are not a facet of any cell"),
        ({"boundaries": {"a": [0, 1]}}, "a row of 2"),
        ({"boundaries": {"a": []}}, "no facets"),
        ({"boundaries": {"a": lambda x: x[0] > 5}}, "boundary 'a'.*matches no"),
    ],
)
def test_bad_names_are_refused(options, message):
    with pytest.raises(GeometryError, match=message):
        Mesh(SQUARE, HALVES, **options)


def test_facets_inside_the_mesh_are_no_boundary():
    named = Mesh(SQUARE, HALVES, boundaries={"seam": [[2, 0]], "bent": [[0, 2], [1, 0]]})
    for mesh in (named, pickle.loads(pickle.dumps(named.scaled(1).named(more="bent")))):
        assert mesh.boundaries["bent"].tolist() == [[0, 1]]
        assert "seam" not in mesh.boundaries
        for where in ("seam", ["xmin", "seam"], np.array([[0, 2]])):
            with pytest.raises(ValueError, match=r"lies inside.*Contact.*heat_flow.*between="):
                measure(mesh, where)
    with pytest.raises(ValueError, match="'seam' lies inside"):
        HeatProblem(MeshSpace(named, 1), boundary=Dirichlet(0, where="seam")).steady()
    assert measure(named.named(seam="xmin"), "seam") == pytest.approx(1)


def test_a_region_keeps_its_name_against_inner_facets():
    mesh = Mesh(SQUARE, HALVES, regions={1: [0]}, boundaries={1: [[0, 2]]})
    assert measure(mesh, 1) == pytest.approx(0.5)


def test_regions_come_from_numbers_masks_and_predicates():
    regions = {"a": [3, 2, 3], 7: np.arange(4) > 1, "c": lambda x: x[0] > 0.5}
    mesh = interval_mesh(4, regions=regions)
    assert [cells.tolist() for cells in mesh.regions.values()] == [[2, 3]] * 3
    assert measure(mesh, 7) == pytest.approx(0.5)
    with pytest.raises(ValueError, match="regions: 'a', 7, 'c'"):
        measure(mesh, 0)
    with pytest.raises(ValueError, match="names: 'xmin', 'xmax'"):
        mesh.named(end="top")
    with pytest.raises(TypeError, match="dict"):
        interval_mesh(4, regions=[0, 0, 1, 1])
    with pytest.raises(TypeError, match="where must be"):
        mesh.named(end=1.5)


def test_faces_of_the_box_take_only_free_names_that_have_facets():
    mesh = Mesh(SQUARE, HALVES, regions={"ymax": [0]}, boundaries={"xmin": [[0, 1]]})
    assert list(mesh.boundaries) == ["xmin", "xmax", "ymin"]
    assert mesh.boundaries["xmin"].tolist() == [[0, 1]]
    assert list(disk_mesh(2).boundaries) == ["outer"]


def test_names_survive_scaling_and_mirroring():
    mesh = box_mesh(n=1).named(ends=["xmin", "xmax"]).scaled([-1, 2, 3])
    assert mesh.measure == pytest.approx(6)
    assert measure(mesh, "ends") == pytest.approx(12)
    assert measure(mesh, mesh.boundaries["zmin"]) == pytest.approx(2)
    for factor in (0, np.inf, [1, 2]):
        with pytest.raises(GeometryError, match="factor"):
            mesh.scaled(factor)


def test_a_predicate_picks_the_chords_of_a_curved_boundary():
    mesh = disk_mesh(2).named(circle=lambda x: np.isclose(np.hypot(*x), 1))
    assert np.array_equal(mesh.boundaries["circle"], mesh.boundaries["outer"])


def test_a_predicate_picks_the_mantle_of_a_cylinder_without_its_caps():
    angles = np.arange(12) * np.pi / 6
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.vstack([np.insert(rim, 2, z, axis=1) for z in (0, 1)])
    prisms = np.array([[0, i, i + 1, 12, i + 12, i + 13] for i in range(1, 11)])
    mesh = Mesh(points, np.vstack([prisms[:, start : start + 4] for start in range(3)]))
    mantle = measure(mesh, lambda x: np.isclose(np.hypot(x[0], x[1]), 1))
    assert mantle == pytest.approx(24 * np.sin(np.pi / 12))


def test_a_predicate_leaves_the_corner_triangles_of_other_faces():
    mesh = box_mesh(n=2).scaled([1, -1, 1])
    assert measure(mesh, lambda x: (x[0] < 1e-9) | (x[1] < -1 + 1e-9)) == pytest.approx(2)


def test_a_predicate_may_cut_only_small_facets():
    with pytest.raises(ValueError, match="only part of"):
        Mesh(SQUARE, HALVES).named(right=lambda x: x[0] > 0.5)
    with pytest.raises(ValueError, match="only part of"):
        Mesh(SQUARE, HALVES).named(spot=lambda x: np.hypot(*x) < 0.2)
    assert measure(rectangle_mesh(nx=10), lambda x: x[0] > 0.52) == pytest.approx(2)


@pytest.mark.parametrize("make", [interval_mesh, rectangle_mesh, box_mesh])
def test_pictures_show_the_names_and_the_values(make):
    plt = pytest.importorskip("matplotlib.pyplot")
    mesh = make(regions={"left": lambda x: x[0] < 0.5}).named(hot="xmin", ends=["xmin", "xmax"])
    ax = mesh.plot()
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend[:4] == ["left", "ends", "xmin, hot", "xmax"]
    space = MeshSpace(mesh, 2)
    ax = space.field(np.full(space.size, 3)).plot()
    assert np.allclose(ax.lines[0].get_ydata() if ax.lines else ax.collections[0].get_array(), 3)
    plt.close("all")
