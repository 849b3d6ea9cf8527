"""Local refinement, on splines and on every shape of cell."""

import pickle

import numpy as np
import pytest

import stops
from stops import Contact, Dirichlet, HeatProblem, Mesh, MeshSpace, SplineSpace, domains
from tests.kinds import Meshes
from tests.meshes.shapes import mapped_mesh


def bent(x):
    return [x[0] + 0.3 * x[0] * x[1], x[1] + 0.2 * x[0] ** 2, *x[2:]]


SPACES = {
    "interval": lambda: SplineSpace(domains.interval(0, 1), 3, refine=1),
    "disk": lambda: SplineSpace(domains.disk(), 2, refine=1),
    "fichera": lambda: SplineSpace(domains.fichera(), 2),
    "lines": lambda: MeshSpace(Mesh([0, 1, 3], [[0, 1], [1, 2]]), 2),
    "cubic triangles": lambda: MeshSpace(Meshes.l_shape(), 3),
    "curved disk": lambda: MeshSpace(Meshes.disk(), 2),
    **{
        kind: lambda kind=kind: MeshSpace(mapped_mesh(kind, 2, bent), 2)
        for kind in ("tetra", "tetra10", "quad9", "hexahedron")
    },
}


def refined_at_random(space, rounds=3):
    rng = np.random.default_rng(0)
    for _ in range(rounds):
        count = space.quadrature(points=1).size
        finer, P = space.refined(rng.integers(count, size=2))
        yield space, finer, P
        space = finer


@pytest.mark.parametrize("name", SPACES)
def test_the_finer_space_holds_the_coarse_one_and_keeps_the_names(name):
    for space, finer, P in refined_at_random(SPACES[name]()):
        u = np.random.default_rng(0).normal(size=space.size)
        x = space.quadrature(points=2).x
        assert space.size < finer.size
        np.testing.assert_allclose(finer.field(P @ u)(x), space.field(u)(x), atol=1e-7)
        assert finer.coarsen()[0] == space
        for where in (None, *space.domain.boundaries):
            integrals = (each.quadrature(where, 8) for each in (space, finer))
            coarse, fine = (
                q.weights @ (q.values @ c) for q, c in zip(integrals, (u, P @ u), strict=True)
            )
            assert fine == pytest.approx(coarse, abs=1e-6)


@pytest.mark.parametrize(
    "name", [name for name in SPACES if name not in ("interval", "disk", "fichera")]
)
def test_refined_cells_meet_in_whole_facets(name):
    for _, finer, _ in refined_at_random(SPACES[name]()):
        level = finer.dofmap.level
        assert len(level.grid.outer_facets().cells) == len(level.boundary.cells)


@pytest.mark.parametrize("dim", [2, 3])
def test_bisection_toward_a_point_keeps_the_angles(dim):
    space = MeshSpace(Meshes.rectangle() if dim == 2 else Meshes.box(), 1)
    for _ in range(12):
        distances = np.linalg.norm(space.quadrature(points=1).x - 0.3, axis=0)
        space, _ = space.refined([distances.argmin()])
    grid = space.dofmap.level.grid
    diameters = np.ptp(grid.points[grid.cells], axis=1).max(axis=1)
    assert diameters.min() < 0.01
    assert (grid.least_heights() / diameters).min() > 0.1
    assert space.size < 100 * dim**3


def test_elements_are_marked_by_number_mask_predicate_or_direction(kind):
    space = kind.space(kind.wall(), 2, refine=1)
    mask = space.quadrature(points=1).x[0] < 0.4
    ways = mask, np.flatnonzero(mask), lambda x: x[0] < 0.4
    assert len({space.refined(marked)[0].size for marked in ways}) == 1
    assert space.refined([])[0] is space
    for marked, error in [([999], ValueError), ([0.5], TypeError), ([True], ValueError)]:
        with pytest.raises(error, match="element"):
            space.refined(marked)


def test_splines_are_refined_in_one_direction():
    space = SplineSpace(domains.rectangle(), 2)
    assert space.refined(np.array([[True], [False]]))[0].size == 4 * 3


def test_the_levels_serve_multigrid(kind):
    space = kind.space(kind.l_shape(), 2, refine=1)
    levels = []
    for n in range(6):
        space, P = space.refined(lambda x, n=n: np.hypot(*x) < 0.6**n)
        A = space.stiffness() + space.mass()
        levels.insert(0, stops.Level(A, stops.smoother(A, stops.Diagonal(0.5 / A.diagonal())), P))
    coarsest = P.H @ A @ P
    for level in levels[1:]:
        coarsest = level.prolongation.H @ coarsest @ level.prolongation
    cycle = stops.multigrid(levels, np.linalg.inv(coarsest.todense()))
    assert stops.cg(A, np.ones(space.size), preconditioner=cycle).iterations < 30


def test_a_solution_on_it_has_contacts_and_is_saved_and_passed_on(kind, tmp_path):
    *_, (_, space, _) = refined_at_random(kind.space(kind.wall(), 2, refine=1))
    boundary = [Dirichlet(3, "xmin"), Dirichlet(0, "xmax"), Contact(1, (0, 1))]
    u = HeatProblem(space, boundary=boundary).steady()
    x = np.array([[0.5, 1.5], [0.3, 0.6]])
    for same in (u, stops.load(u.save(tmp_path / "u.stops")), pickle.loads(pickle.dumps(u))):
        np.testing.assert_allclose(same(x), [2.5, 0.5])
        assert same.heat_flow(between=(0, 1)) == pytest.approx(1)
        other, _ = kind.space(kind.wall(), 2).refined([1])
        later = HeatProblem(other, 1, initial=same, boundary=boundary).solve(tolerance=1e-3)
        np.testing.assert_allclose(later(x, 1), [2.5, 0.5], atol=1e-3)
