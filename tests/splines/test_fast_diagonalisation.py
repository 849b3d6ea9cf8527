import numpy as np
import pytest

from stops import Dirichlet, HeatProblem, Robin, SplineSpace, TimeSlabs, domains, shifted
from tests.support import Wave, bent_fichera, distance, random, sector, twisted_ring


def steps(space, s=30 + 40j, **data):
    problem, results = HeatProblem(space, TimeSlabs([0, 1], 1), **data), []
    M, K = problem.mass, problem.stiffness
    b = M @ random(M.shape[0])
    x = shifted.Iterative(rtol=1e-8, report=results.append)(M, K, s) @ b
    assert distance(K @ x + s * (M @ x), b) <= 1e-8
    return results[0].iterations


@pytest.mark.parametrize("boundary", [(), Dirichlet(0), [Dirichlet(0, "notch"), Robin(5, 0)]])
def test_it_is_exact_on_boxes(boundary):
    space = SplineSpace(domains.fichera(), 2, refine=2, corners=[(0, 0, 0)], layers=2)
    assert steps(space, boundary=boundary, conductivity={i: 10.0 ** (i % 5) for i in range(7)}) == 1


@pytest.mark.parametrize("degree", [2, 3, 4, 5])
@pytest.mark.parametrize("refine", [1, *(pytest.param(r, marks=pytest.mark.slow) for r in (2, 3))])
def test_at_most_15_steps_on_a_curved_domain(degree, refine):
    assert steps(SplineSpace(bent_fichera(), degree, refine=refine), boundary=Dirichlet(0)) <= 15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("domain", "most"),
    [
        (domains.disk().extruded(1), 40),
        (twisted_ring(), 40),
        (sector().extruded(1), 80),
        (domains.interval(), 1),
    ],
)
def test_other_topologies(domain, most):
    assert steps(SplineSpace(domain, 2, refine=3)) <= most


def test_it_follows_a_contrast_inside_a_patch(monkeypatch):
    space = SplineSpace(domains.box(), 2, refine=3)
    data = {"conductivity": lambda x: np.exp(9 * x[0] * x[1]), "boundary": Dirichlet(0)}
    scaled = steps(space, **data)
    monkeypatch.setattr("stops.splines.matrices.fast_diagonalisation.MILD", np.inf)
    assert scaled < steps(space, **data) / 3


@pytest.mark.slow
def test_large_3d_spaces_are_never_assembled_or_factorised(factorised):
    space, wave = SplineSpace(bent_fichera(), 2, refine=4), Wave(3)
    problem = wave.problem(space, TimeSlabs.uniform(0.1, 2, 2))
    u = problem.solve()
    assert "matrix-free" in str(problem.stiffness) and u.l2_error(wave, 0.1) < 3e-4
    assert distance(problem.operator @ u.coefficients, problem.rhs) <= 1e-8
    assert max(size for size, _ in factorised) < space.size / 2  # only on the Dirichlet sides
    assert np.allclose(space.project(2), 2)
