"""The files as VTK's own reader sees them."""

import numpy as np
import pytest

from stops import (
    Contact,
    Dirichlet,
    HeatProblem,
    Mesh,
    MeshSpace,
    SplineSpace,
    TimeSlabs,
    Varying,
    domains,
)
from tests.meshes.shapes import distorted, mapped_mesh
from tests.output.parts import boxes, fichera, wall_with_contact

xml = pytest.importorskip("vtkmodules.vtkIOXML")
geometry = pytest.importorskip("vtkmodules.vtkFiltersGeometry")
verdict = pytest.importorskip("vtkmodules.vtkFiltersVerdict")
to_numpy = pytest.importorskip("vtkmodules.util.numpy_support").vtk_to_numpy


@pytest.fixture
def read(tmp_path):
    """Writes a steady state or one time, and gives VTK's grid."""

    def written(u, *time, **options):
        u.write_vtk(tmp_path / "u.vtu", *time, **options)
        reader = xml.vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(tmp_path / "u.vtu"))
        reader.Update()
        return reader.GetOutput()

    return written


def in_cells(grid, name):
    return to_numpy(grid.GetCellData().GetArray(name))


def sizes(grid, name):
    sizer = verdict.vtkCellSizeFilter()
    sizer.SetInputData(grid)
    sizer.Update()
    return in_cells(sizer.GetOutput(), name)


def surface(grid):
    skin = geometry.vtkDataSetSurfaceFilter()
    skin.SetInputData(grid)
    skin.Update()
    return sizes(skin.GetOutput(), "Area").sum()


def at_corners(grid, values):
    return values[to_numpy(grid.GetCells().GetConnectivityArray())].reshape(
        grid.GetNumberOfCells(), -1, *values.shape[1:]
    )


def centres(grid):
    return at_corners(grid, to_numpy(grid.GetPoints().GetData())).mean(axis=1)


def names(grid):
    data = grid.GetFieldData()
    return [data.GetArrayName(i) for i in range(data.GetNumberOfArrays())]


def at_rest(space):
    return HeatProblem(space, reaction=1, source=1).steady()


def test_the_fichera_corner_is_one_body(kind, read):
    domain = domains.fichera() if kind.name == "splines" else fichera(kind)
    grid = read(at_rest(kind.space(domain, 2)))
    assert sizes(grid, "Volume").min() > 0
    assert (sizes(grid, "Volume").sum(), surface(grid)) == pytest.approx((7, 24))


@pytest.mark.slow
def test_turned_and_mirrored_patches_are_welded(read):
    turned = domains.box().rotated(np.pi / 2, axis=(1, 0, 0)).scaled([-1, 1, 1])
    pair = domains.box().joined(turned.translated([2, 1, 0]))
    grid = read(at_rest(SplineSpace(pair, 2, refine=1, toward="zmax")))
    assert (sizes(grid, "Volume").sum(), surface(grid)) == pytest.approx((2, 10))
    grid = read(at_rest(SplineSpace(domains.disk().extruded(1), 2)), subdivisions=16)
    assert (sizes(grid, "Volume").sum(), surface(grid)) == pytest.approx((np.pi, 4 * np.pi), 3e-3)


def test_a_thin_layer_keeps_its_points(kind, read):
    across = [(0, 1), (0, 1)]
    layers = {"base": [*across, (0, 1)], "film": [*across, (1, 1 + 1e-7)]}
    grid = read(at_rest(kind.space(boxes(kind, layers), 1)), subdivisions=2)
    assert grid.GetNumberOfPoints() == 3 * 3 * 5
    assert sizes(grid, "Volume")[in_cells(grid, "region") == 1].sum() == pytest.approx(1e-7)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_contact_keeps_both_temperatures(kind, read, dim):
    grid = read(wall_with_contact(kind, dim, degree=2))
    means = at_corners(grid, to_numpy(grid.GetPointData().GetScalars())).mean(axis=1)
    x = centres(grid)[:, 0]
    assert means == pytest.approx(np.where(x < 1, 40, 20) - 10 * x)
    assert grid.GetNumberOfPoints() == 2 * 3**dim
    assert np.allclose(in_cells(grid, "heat_flux"), [10, 0, 0])


@pytest.mark.slow
def test_a_contact_that_ends_within_the_body(kind, read):
    parts = {"a": [(0, 1), (0, 1)], "b": [(1, 2), (0, 1)], "lid": [(0, 2), (1, 2)]}
    conditions = [Dirichlet(1, "xmin"), Dirichlet(0, "xmax"), Contact(0.1, ("a", "b"))]
    u = HeatProblem(kind.space(boxes(kind, parts), 2, refine=1), boundary=conditions).steady()
    grid = read(u, subdivisions=3)
    corners = at_corners(grid, to_numpy(grid.GetPoints().GetData()))
    just_inside = corners + 1e-3 * (centres(grid)[:, None] - corners)
    values = at_corners(grid, to_numpy(grid.GetPointData().GetScalars()))
    assert values == pytest.approx(u(just_inside.T[:2]).T, abs=1e-3)


def test_a_periodic_seam_stays_open(read):
    grid = read(at_rest(SplineSpace(domains.box(2, 1, 1).periodic("xmin", "xmax"), 2, refine=1)))
    assert (sizes(grid, "Volume").sum(), surface(grid)) == pytest.approx((2, 10))


def test_the_flux_is_even_through_layers_whose_names_are_text(kind, read):
    wall = boxes(kind, {'$a$ <&"': [(0, 1), (0, 1)], "é\n": [(1, 2), (0, 1)]})
    ends = [Dirichlet(lambda x, t: 3 * t, "xmin"), Dirichlet(0, "xmax")]
    materials = {"conductivity": dict(zip(wall.regions, [1, 2], strict=True)), "capacity": 1e-12}
    spaces = [kind.space(wall, 1), kind.space(wall, 2, refine=1)]
    u = HeatProblem(spaces, TimeSlabs([0, 1, 2], 1), boundary=ends, **materials).solve()
    for t in (0.5, 2):
        grid = read(u, t, name="$T$ <&>")
        assert np.allclose(to_numpy(grid.GetCellData().GetVectors()), [2 * t, 0, 0])
        assert (in_cells(grid, "region") == (centres(grid)[:, 0] > 1)).all()
    assert grid.GetPointData().GetScalars().GetName() == "$T$ <&>"
    assert names(grid) == ['region 0: $a$ <&"', "region 1: é "]


def test_overlaps_and_unnamed_cells_get_numbers_of_their_own(read):
    rod = Mesh(range(5), [[0, 1], [1, 2], [2, 3], [3, 4]], regions={"b": [2, 3], 7: [1, 2]})
    grid = read(at_rest(MeshSpace(rod, 1)))
    assert in_cells(grid, "region").tolist() == [3, 1, 2, 0]
    assert names(grid) == ["region 0: b", "region 1: 7", "region 2: b, 7"]
    grid = read(at_rest(SplineSpace(domains.l_shape(), 1)))
    assert in_cells(grid, "region").tolist() == [0, 1, 2] and not names(grid)


def test_the_flux_is_taken_at_the_centres(kind, read):
    def exact(x, t):
        return x[0] ** 2 - x[1] ** 2

    space = kind.space(kind.rectangle().scaled([-1, 2]), 2, refine=1)
    grid = read(HeatProblem(space, conductivity=3, boundary=Dirichlet(exact)).steady())
    assert np.allclose(in_cells(grid, "heat_flux"), centres(grid) * [-6, 6, 0], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["triangle6", "quad", "tetra10", "hexahedron27"])
def test_the_flux_in_bent_cells(read, shape):
    space = MeshSpace(mapped_mesh(shape, 2, distorted), 2)
    grid = read(HeatProblem(space, boundary=Dirichlet(lambda x, t: x[0] - 2 * x[1])).steady())
    assert np.allclose(in_cells(grid, "heat_flux"), [-1, 2, 0], atol=0.02)


def test_the_flux_of_a_matrix(kind, read):
    space = kind.space(kind.rectangle(), 2)
    ramp = Dirichlet(lambda x, t: x[0])
    u = HeatProblem(space, conductivity=[[2, 1], [1, 3]], boundary=ramp).steady()
    assert np.allclose(in_cells(read(u), "heat_flux"), [-2, -1, 0])


@pytest.mark.parametrize("law", [lambda x: 1 + x[0], Varying(lambda u: 1 + u)], ids=["x", "u"])
def test_the_flux_of_a_law(kind, read, law):
    """Both laws give ``1 + x`` for the solution ``u = x``."""
    space = kind.space(kind.rectangle(), 2, refine=1)
    ramp = Dirichlet(lambda x, t: x[0])
    grid = read(HeatProblem(space, conductivity=law, source=-1, boundary=ramp).steady())
    assert in_cells(grid, "heat_flux")[:, 0] == pytest.approx(-1 - centres(grid)[:, 0], 1e-5)


@pytest.mark.slow
def test_the_flux_follows_a_law_of_place_and_time_within_a_slab(kind, read):
    law = Varying(lambda x, t: 1 + 4 * np.sin(np.pi * t) + 0 * x[0])
    data = {"initial": lambda x: x[0], "boundary": Dirichlet(lambda x, t: x[0])}
    space = kind.space(kind.interval(), 1, refine=1)
    u = HeatProblem(space, TimeSlabs([0, 1], 1), conductivity=law, **data).solve()
    assert in_cells(read(u, 0.5), "heat_flux")[:, 0] == pytest.approx(-5)


def test_the_flux_of_an_axisymmetric_body_is_per_area(kind, read):
    space = kind.space(kind.interval(), 2, refine=1)
    cooled = Dirichlet(0, "xmax")
    u = HeatProblem(space, conductivity=3, source=4, boundary=cooled, axisymmetric=True).steady()
    grid = read(u)
    assert in_cells(grid, "heat_flux")[:, 0] == pytest.approx(2 * centres(grid)[:, 0])
