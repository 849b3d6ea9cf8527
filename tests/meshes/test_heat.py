"""Heat problems on boxes and curved cells."""

import gc
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import stops
from stops import Contact, Dirichlet, HeatProblem, Mesh, MeshSpace, Robin, TimeSlabs
from tests.meshes.shapes import (
    arrays_of,
    ball_mesh,
    dim_of,
    distorted,
    mapped_mesh,
    sector,
    unit_cells,
)

slow = pytest.mark.slow
KINDS = ["quad9", *(pytest.param(kind, marks=slow) for kind in ["tetra10", "hexahedron20"])]
TIME = TimeSlabs.uniform(0.2, 4, 2)


def radius(x):
    return np.hypot(x[0], x[1])


def pipe(kind):
    """Half a radian of the radii from 1 to 3, with another region from 2 on."""
    return mapped_mesh(
        kind,
        [6, 3, 1][: dim_of(kind)],
        sector(1, 3, 0.5),
        regions={"core": lambda x: radius(x) < 2, "sleeve": lambda x: radius(x) > 2},
        boundaries={
            "bore": lambda x: np.isclose(radius(x), 1),
            "skin": lambda x: np.isclose(radius(x), 3),
        },
    )


def slope(errors):
    return np.log2(errors[0] / errors[1])


@slow
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", ["triangle6", "quad8", "quad9", "tetra10", "hexahedron27"])
def test_the_order_is_the_degree_plus_one_on_a_ball(kind, degree):
    """The boundary value is 0, so the cells have to follow the sphere."""
    dim = dim_of(kind)

    def exact(x):
        return 1 - (x**2).sum(axis=0) ** 2

    def source(x, t):
        return 4 * (dim + 2) * (x**2).sum(axis=0)

    def error(n):
        space = MeshSpace(ball_mesh(kind, n), degree)
        return HeatProblem(space, source=source, boundary=Dirichlet(0)).steady().l2_error(exact)

    coarse = 6 if dim == 2 else 3
    assert slope([error(coarse), error(2 * coarse)]) == pytest.approx(degree + 1, abs=0.3)


@slow
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", ["quad", "hexahedron"])
def test_the_order_is_the_degree_plus_one_on_distorted_boxes(kind, degree):
    points, cells = arrays_of(unit_cells(kind, 2))
    is_free = (points > 0) & (points < 1)
    points += is_free * np.random.default_rng(0).uniform(-0.12, 0.12, points.shape)
    mesh = Mesh(points, cells)

    def exact(x):
        return np.sin(np.pi * x).prod(axis=0)

    def error(refine):
        problem = HeatProblem(
            MeshSpace(mesh, degree, refine=refine),
            source=lambda x, t: mesh.dim * np.pi**2 * exact(x),
            boundary=Dirichlet(0),
        )
        return problem.steady().l2_error(exact)

    assert slope([error(1), error(2)]) == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parametrize("kind", KINDS)
def test_a_pipe_with_a_contact_has_the_series_resistance(kind):
    u = HeatProblem(
        MeshSpace(pipe(kind), 2),
        conductivity={"core": 2, "sleeve": 5},
        boundary=[
            Dirichlet(100, where="bore"),
            Contact(3, between=("core", "sleeve")),
            Robin(4, 20, where="skin"),
        ],
    ).steady()
    resistance = (np.log(2) / 2 + 1 / (3 * 2) + np.log(1.5) / 5 + 1 / (4 * 3)) / 0.5
    for flow in (u.heat_flow("bore"), u.heat_flow("skin"), u.heat_flow(between=("core", "sleeve"))):
        assert abs(flow) == pytest.approx(80 / resistance, rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_a_law_follows_kirchhoffs_transform(kind):
    space = MeshSpace(pipe(kind), 2)
    ends = [Dirichlet(0, where="bore"), Dirichlet(1, where="skin")]
    u = HeatProblem(space, conductivity=stops.Varying(lambda u: 1 + u), boundary=ends).steady()
    x = space.quadrature(points=1).x
    assert_allclose(u(x), np.sqrt(1 + 3 * np.log(radius(x)) / np.log(3)) - 1, atol=3e-3)


@slow
@pytest.mark.parametrize("kind", ["quad8", "tetra10", "hexahedron27"])
def test_multigrid_agrees_with_marching(kind):
    space = MeshSpace(ball_mesh(kind), 2, refine=1)
    problem = HeatProblem(space, TIME, source=1, boundary=Dirichlet(lambda x, t: t * x[0]))
    expected = problem.solve(method="march").coefficients
    assert_allclose(problem.solve(method="multigrid").coefficients, expected, atol=1e-6)


@pytest.mark.parametrize("kind", ["triangle6", pytest.param("quad9", marks=slow)])
def test_a_revolved_half_ring_is_a_hollow_sphere(kind):
    mesh = mapped_mesh(kind, [4, 12], lambda x: sector(1, 2, np.pi)(x)[::-1])
    walls = [Dirichlet(r, where=lambda x, r=r: np.isclose(radius(x), r)) for r in (1, 2)]
    u = HeatProblem(MeshSpace(mesh, 2), boundary=walls, axisymmetric=True).steady()
    assert u([0.9, 1.2]) == pytest.approx(3 - 2 / 1.5, rel=1e-3)
    assert abs(u.heat_flow(lambda x: np.isclose(radius(x), 2))) == pytest.approx(8 * np.pi, 1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_local_source_delivers_its_energy(kind):
    mesh = ball_mesh(kind)
    at = np.array([0.6, 0.3, 0.1][: mesh.dim])

    def spot(x, t):
        squares = ((x.T - at) ** 2).sum(axis=-1).T
        return np.exp(-squares / 0.01**2) / (np.sqrt(np.pi) * 0.01) ** mesh.dim

    u = HeatProblem(MeshSpace(mesh, 2), TIME, source=stops.Local(spot, at, 0.04)).solve()
    assert u.integral(0.2) == pytest.approx(0.2, rel=1e-5)


@pytest.mark.parametrize("kind", ["quad8", "hexahedron"])
def test_a_solution_goes_to_vtk_and_through_pickle(kind, tmp_path):
    meshio = pytest.importorskip("meshio")
    space = MeshSpace(mapped_mesh(kind, 2, distorted), 2)
    u = HeatProblem(
        space, TIME, initial=lambda x: x[0], source=1, boundary=Dirichlet(lambda x, t: x[0] + t)
    ).solve()
    pickle.loads(pickle.dumps(u)).write_vtk(tmp_path / "run", [0.2])
    written = meshio.read(tmp_path / "run_0000.vtu")
    assert written.cells[0].type == kind.rstrip("8")
    assert_allclose(written.point_data["u"], written.points[:, 0] + 0.2, atol=1e-7)


def test_a_problem_keeps_little_beside_its_two_matrices():
    halves = {"left": lambda x: x[0] < 0.5, "right": lambda x: x[0] > 0.5}
    space = MeshSpace(mapped_mesh("hexahedron", (6, 6, 6), regions=halves), 2)
    matrix = space.mass().tosparse()
    by_half = {"left": 1, "right": 2}
    tracemalloc.start()
    problem = HeatProblem(space, 1, conductivity=by_half, capacity=by_half)
    gc.collect()
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(problem.free) == space.size
    assert kept < 2.4 * (matrix.data.nbytes + matrix.indices.nbytes)
