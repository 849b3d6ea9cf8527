"""Projection with solves that are right to a digit or so, against marching with factors."""

import numpy as np
import pytest

from stops import (
    Dirichlet,
    HeatProblem,
    Matrix,
    MeshSpace,
    Robin,
    Separable,
    Table,
    TimeSlabs,
    inverse,
    shifted,
    spacetime_operator,
    spacetime_solve,
)
from stops.solvers import cost_model
from stops.solvers.multigrid import algebraic
from stops.spaces import space_matrix
from stops.spacetime.reduction import basis as bases
from stops.spacetime.reduction.basis import ReducedBasis
from stops.spacetime.system import Pencil
from tests.meshes import samples
from tests.support import distance, random, rod

HALVES = {"copper": lambda x: x[0] < 0.5, "foam": lambda x: x[0] > 0.5}
PULSE = Table(t=[0, 0.1], values=[1, 0], hold=True)
DATA = {
    "pulse": {"source": Separable(lambda x: np.exp(-10 * x[0] ** 2), PULSE)},
    "contrast": {"source": {"foam": PULSE}, "conductivity": {"copper": 1e6, "foam": 1}},
    "periodic": {"source": {"copper": PULSE}, "initial": "periodic"},
    "offset": {"source": {"copper": PULSE}, "initial": 293, "boundary": Robin(1, 293)},
    "heated wall": {"boundary": Dirichlet(Table(t=[0, 0.1], values=[0, 1]), "xmin")},
}


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch):
    monkeypatch.setattr(space_matrix, "LARGE", 200)
    monkeypatch.setattr(cost_model, "LARGEST_FILL", 0)
    monkeypatch.setattr(algebraic, "COARSEST", 130)
    monkeypatch.setattr(bases, "EVENLY_SPREAD", 20)


def problem(time, name):
    space = MeshSpace(samples.box_mesh(1, 1, 1, 4, regions=HALVES), 2)
    return HeatProblem(space, time, **{"boundary": Robin(1, 0)} | DATA[name])


def cases():
    return [pytest.param(name, marks=[] if name == "pulse" else pytest.mark.slow) for name in DATA]


@pytest.mark.parametrize("name", cases())
def test_it_meets_the_default_rtol_with_no_large_factor(name, factorised):
    heat = problem(TimeSlabs.uniform(0.2, 6, 2), name)
    u = heat.solve(method="projection")
    assert max(factorised)[0] <= 130
    expected = heat.solve(method="march", shifted=shifted.Direct()).coefficients
    rounding = distance(heat.operator @ expected, heat.rhs)
    assert distance(heat.operator @ u.coefficients, heat.rhs) <= 1e-8 + rounding
    assert abs(u.coefficients - expected).max() <= 1e-6 * np.ptp(expected)


@pytest.mark.parametrize("name", cases())
def test_it_takes_a_small_share_of_a_tolerance(name, factorised):
    tolerance = 1e-4
    u = problem(0.2, name).solve(tolerance=tolerance)
    assert u.method == "projection" and max(factorised)[0] <= 130
    expected = problem(u.time, name).solve(method="march", shifted=shifted.Direct())
    assert abs(u.coefficients - expected.coefficients).max() <= 0.3 * tolerance


def test_an_inexact_solver_serves_anyones_matrices_and_the_adjoint():
    L = spacetime_operator(*rod(60), TimeSlabs.uniform(1, 6, 2))
    b = np.kron(random(18), np.linspace(0, 1, 60))
    inexact = shifted.Iterative(rtol=0.1)
    L_inv = inverse(L, method="projection", shifted=inexact)
    assert distance(L_inv @ b, np.linalg.solve(L.todense(), b)) < 1e-6
    assert distance(L_inv.H @ b, np.linalg.solve(L.todense().T, b)) < 1e-6
    assert not spacetime_solve(L, 0 * b, method="projection", shifted=inexact).x.any()


def test_a_peak_between_the_monitored_dofs_is_found():
    basis = ReducedBasis(Pencil(*map(Matrix, rod(400))))
    waves = np.sin(np.outer([1, 2], np.linspace(0, np.pi, 400)))
    spike = 0.01 * np.eye(400)[33]
    basis.extend(np.vstack([waves, spike]))
    monitored = bases.MonitoredDofs(basis)
    weights = (basis.MV @ spike)[None]
    assert not monitored.has_missed(weights, negligible=0.02)
    assert monitored.has_missed(weights, negligible=0) and 33 in monitored.unknowns
    assert not monitored.has_missed(weights, negligible=0)
