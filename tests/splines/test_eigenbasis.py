"""A box with constant coefficients is solved in its eigenbasis, against LU."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

from stops import (
    Dirichlet,
    HeatProblem,
    Local,
    Neumann,
    Robin,
    SplineSpace,
    TimeSlabs,
    domains,
    inverse,
    shifted,
)
from stops.operators.traits import is_exact, known_eigenbasis
from tests.support import distance

BOX = domains.box(2, 1, 0.5)
TIME = TimeSlabs([0, 0.1, 0.2, 0.5], 3)
MATERIALS = {"conductivity": np.diag([1, 2, 3]), "capacity": 5, "reaction": 0.5}


@pytest.fixture(autouse=True)
def _small_spaces_are_matrix_free(monkeypatch):
    monkeypatch.setattr("stops.splines.matrices.forms.MATRIX_FREE", 10)


def problem(domain=BOX, refine=(2, 1, 0), grading=None, **data):
    space = SplineSpace(domain, 2, refine=refine, **grading or {})
    return HeatProblem(space, TIME, source=lambda x, t: np.cos(9 * t * x[0]), **MATERIALS | data)


@pytest.mark.slow
@pytest.mark.parametrize(
    "boundary",
    [
        [],
        [Robin(3, 1, "xmax"), Robin(7, 0, ["xmax", "zmin"]), Dirichlet(2, ["ymin", "zmax"])],
        Dirichlet(0),
    ],
)
def test_marching_is_exact_and_factorises_nothing_in_space(boundary):
    heat = problem(boundary=boundary)
    M, K = heat.mass, heat.stiffness
    eigenvalues, V = known_eigenbasis(M, K)
    assert (V.H @ M @ V).todense() == pytest.approx(np.eye(M.shape[0]), abs=1e-12)
    assert (V.H @ K @ V).todense() == pytest.approx(np.diag(eigenvalues), abs=1e-10)

    expected = heat.solve(shifted=shifted.Direct()).coefficients
    assert distance(heat.solve().coefficients, expected) < 1e-12
    u = heat.solve(decomposition="real-schur")
    true_residual = distance(heat.operator @ u.coefficients, heat.rhs)
    assert u.residuals[-1] == pytest.approx(true_residual, abs=1e-14)
    L_inv = inverse(heat.operator)
    assert is_exact(L_inv) and "cg" not in str(L_inv)
    assert distance(heat.operator.H @ (L_inv.H @ heat.rhs), heat.rhs) < 1e-12


@pytest.mark.parametrize(
    "other",
    [
        {"conductivity": lambda x: 1 + x[0]},
        {"conductivity": [[2, 1, 0], [1, 2, 0], [0, 0, 1]]},
        {"boundary": Robin(lambda x: 1 + x[1], 0)},
        {"velocity": [0.1, 0, 0]},
        {"domain": BOX.periodic("xmin", "xmax")},
        {"domain": BOX.joined(BOX.translated([2, 0, 0])), "refine": 0},
        {"grading": {"toward": "xmin", "layers": 14}},
    ],
)
def test_other_problems_have_none(other):
    heat = problem(**other)
    assert known_eigenbasis(heat.mass, heat.stiffness) is None


def test_a_sketch_of_the_residual_that_is_too_large_leads_to_the_true_one():
    heat = problem()
    u = heat.solve(rtol=2e-14)
    true_residual = distance(heat.operator @ u.coefficients, heat.rhs)
    assert u.residuals[-1] == pytest.approx(true_residual, rel=1e-6, abs=0)
    assert true_residual <= 2e-14


@pytest.mark.slow
@pytest.mark.parametrize("decomposition", [None, "real-schur", "complex-schur"])
def test_a_moving_spot_on_slabs_of_several_degrees(decomposition):
    laser = Neumann(Local(9, at=lambda t: [0.3 + t, 0.4, 0.5], reach=0.2), "zmax")
    space = SplineSpace(BOX, 2, refine=(3, 2, 1))
    time = TimeSlabs([0, 0.1, 0.2, 0.4], [3, 0, 2])
    heat = HeatProblem(space, time, boundary=[laser, Robin(3, 0)])
    expected = spsolve(heat.operator.tosparse().tocsc(), heat.rhs)
    options = {"decomposition": decomposition} if decomposition else {}
    assert distance(heat.solve(**options).coefficients, expected) < 1e-11
