"""The choice between LU and iteration, and the estimates behind it."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from scipy.sparse.linalg import splu, spsolve

from stops import (
    BlockDiagonal,
    ConvergenceError,
    HeatProblem,
    Identity,
    Matrix,
    MeshSpace,
    Robin,
    SplineSpace,
    TimeSlabs,
    cg,
    domains,
    inverse,
    shifted,
)
from stops.operators.base import SolveCost
from stops.solvers.direct import ordering
from stops.solvers.direct.fill import estimate_fill
from stops.solvers.direct.superlu import UNPIVOTED
from stops.solvers.fallback import with_direct_fallback
from stops.solvers.log import SolverLog
from stops.solvers.multigrid import algebraic
from stops.spaces import space_matrix
from tests.meshes import samples
from tests.support import distance, laplacian, random


def grid(*sizes):
    """The Laplacian of finite differences."""
    A = laplacian(sizes[0])
    for size in sizes[1:]:
        A = sp.kronsum(A, laplacian(size))
    return sp.csr_array(A)


class Pattern:
    """What the estimate of a fill is remembered under."""


def with_fallback(A, preconditioner, solves=1, **options):
    iterative = inverse(Matrix(A), preconditioner=preconditioner, solver=cg, **options)
    return with_direct_fallback(iterative, solves, SolveCost(A.nnz, 0, A.nnz, 10, Pattern()))


@pytest.mark.parametrize("sizes", [(50,), (20, 31), (9, 8, 10)])
def test_the_estimated_fill_is_superlus(sizes):
    A = grid(*sizes)
    columns = np.diff(splu(A.tocsc(), **UNPIVOTED).L.indptr)
    assert estimate_fill(A) == (columns.sum(), columns @ columns)


def test_dissection_is_for_bulky_graphs():
    pytest.importorskip("pymetis")
    assert ordering.dissection_pays(grid(30, 30, 30))
    assert not ordering.dissection_pays(grid(170, 170))
    assert not ordering.dissection_pays(grid(100, 100, 3))


@pytest.mark.parametrize("shift", [0, 2 + 3j])
def test_dissected_factors_solve_both_ways(shift, monkeypatch, no_pardiso):
    pytest.importorskip("pymetis")
    monkeypatch.setattr(ordering, "FEWEST_DISSECTED", 0)
    monkeypatch.setattr(ordering, "BULKY", 0)
    for sizes in [(6, 7, 8), (8, 6, 7)]:
        A = grid(*sizes) + shift * sp.eye_array(336)
        b = random(336, 2)
        assert distance(A @ (inverse(A) @ b), b) < 1e-13
        assert distance(A.conj() @ (inverse(A).H @ b[:, 0]), b[:, 0]) < 1e-13


def test_a_quick_iteration_factorises_nothing(factorised):
    A = grid(16, 16, 16) + 1e4 * sp.eye_array(4096)
    b = random(4096)
    assert distance(A @ (with_fallback(A, Identity(4096)) @ b), b) < 1e-8
    assert not factorised


def test_many_quick_solves_repay_factors(factorised):
    A = grid(12, 12, 12) + 1e4 * sp.eye_array(1728)
    A_inv = with_fallback(A, Identity(1728))
    for seed in range(60):
        b = random(1728, seed=seed)
        assert distance(A @ (A_inv @ b), b) < 1e-8
    assert factorised == [(1728, "f")]


def test_a_slow_iteration_turns_to_factors_that_its_adjoint_shares(factorised):
    A = grid(3000)
    A_inv, b = with_fallback(A, Identity(3000)), random(3000)
    assert distance(A_inv @ b, spsolve(A, b)) < 1e-9
    assert distance(A_inv.H @ b, spsolve(A, b)) < 1e-9
    assert factorised == [(3000, "f")]


def test_a_failed_iteration_turns_to_factors_if_there_are_any():
    A, b = grid(40, 40), random(1600)
    assert distance(A @ (with_fallback(A, Identity(1600), maxiter=1) @ b), b) < 1e-12
    singular = A - sp.diags_array(A.sum(axis=1))
    with pytest.raises(ConvergenceError):
        with_fallback(singular, Identity(1600), maxiter=20) @ np.ones(1600)


def test_a_log_has_each_factorisation_and_fallback():
    A_inv = with_fallback(grid(3000), Identity(3000))
    log = SolverLog()
    for _ in range(2):
        with log.recording():
            A_inv @ random(3000)
    inverse(grid(7))
    assert log.factorisations == [3000]
    assert log.fallbacks == ["iteration on 3,000 unknowns was too slow, so LU took over"]


def test_a_log_hears_from_all_workers():
    log = SolverLog()
    with log.recording():
        inverse(BlockDiagonal(grid(n) for n in range(2, 10)), workers=3)
    assert sorted(log.factorisations) == list(range(2, 10))


def test_a_sheet_is_factorised(factorised, monkeypatch):
    monkeypatch.setattr(space_matrix, "LARGE", 200)
    monkeypatch.setattr(algebraic, "COARSEST", 100)
    ticks = np.linspace(0, 1, 13)
    space = MeshSpace(samples.product_mesh(ticks, ticks, [0, 1e-3]), 2)
    HeatProblem(space, boundary=Robin(1, 2)).steady()
    assert max(factorised)[0] == space.size


@pytest.mark.parametrize("time", [0.1, TimeSlabs.uniform(0.1, 4, 2)])
def test_slow_inexact_solves_give_way_to_the_factors_of_a_direct_run(time, factorised, monkeypatch):
    monkeypatch.setattr(space_matrix, "LARGE", 200)
    monkeypatch.setattr(algebraic, "COARSEST", 100)
    monkeypatch.setattr("stops.solvers.shifted.lu_is_cheaper", lambda *arguments: False)
    monkeypatch.setattr("stops.solvers.fallback.lu_is_cheaper", lambda A, _, steps, n: steps > 1)
    space = MeshSpace(samples.box_mesh(1, 1, 1, 3), 2)
    heat = HeatProblem(space, time, source=1, boundary=Robin(1, 0))
    u = heat.solve(method="projection")
    ours = factorised.count((space.size, "f"))
    factorised.clear()
    expected = heat.solve(method="projection", shifted=shifted.Direct())
    assert ours == factorised.count((space.size, "f")) > 0
    assert distance(u.coefficients, expected.coefficients) < 1e-12


def test_rounding_at_a_collapsed_side_does_not_hide_symmetry(monkeypatch, no_pardiso):
    A = sp.csr_array(grid(20, 20))
    A.data *= 1 + 2e-13 * random(A.nnz).clip(-1, 1)
    options = []
    splu = spla.splu
    monkeypatch.setattr(spla, "splu", lambda A, **given: options.append(given) or splu(A, **given))
    b = random(400)
    assert distance(A @ (Matrix(A) / b), b) < 1e-10
    assert [each.get("diag_pivot_thresh") for each in options] == [0]


def test_a_large_mesh_iterates_in_a_local_order(factorised, monkeypatch):
    monkeypatch.setattr(space_matrix, "LARGE", 200)
    monkeypatch.setattr(ordering, "FEWEST_REORDERED", 200)
    monkeypatch.setattr(algebraic, "COARSEST", 100)
    monkeypatch.setattr("stops.solvers.cost_model.LARGEST_FILL", 0)
    space = MeshSpace(samples.box_mesh(1, 1, 1, 3), 2)
    heat = HeatProblem(space, TimeSlabs([0, 1], 1), source=lambda x, t: x[0], boundary=Robin(1, 0))
    u = heat.solve()
    assert max(factorised)[0] <= 100
    assert distance(u.coefficients, spsolve(heat.operator.tosparse(), heat.rhs)) < 1e-7


def ball(x):
    return np.where(((x - 0.5) ** 2).sum(axis=0) < 0.09, 1e6, 1.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("domain", "refine", "conductivity"),
    [
        (domains.plate_with_holes().extruded(1e-3), (3, 3, 0), 1),
        (domains.box(), (4, 4, 3), ball),
    ],
)
@pytest.mark.parametrize("method", ["march", "projection"])
def test_thin_parts_and_contrasts_are_solved_as_by_lu(domain, refine, conductivity, method):
    space = SplineSpace(domain, 2, refine=refine)
    data = {"conductivity": conductivity, "source": lambda x, t: x[0], "boundary": Robin(1, 0)}
    heat = HeatProblem(space, TimeSlabs.uniform(0.1, 3, 2), **data)
    assert "matrix-free" in str(heat.stiffness)
    expected = heat.solve(method="march", shifted=shifted.Direct()).coefficients
    assert distance(heat.solve(method=method).coefficients, expected) < 1e-6
