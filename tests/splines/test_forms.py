import pickle

import numpy as np
import pytest

from stops import SplineSpace, domains, inverse
from stops.core.bspline import Basis
from stops.operators.algebra import merge_terms
from stops.operators.base import Operator
from stops.operators.matrix import submatrix
from stops.operators.traits import is_symmetric, offered_preconditioner, parts_of, prefers_iteration
from stops.splines.matrices import forms, matrix_free
from tests.spaces.dense import dense_form
from tests.splines.cases import (
    SPLINE_OPERATORS,
    all_matrix_free,
    free_functions,
    unsymmetric,
)
from tests.support import distance, random, sector

SHEARED = domains.box(1, 2, 3).rotated(1, axis=[1, 2, 3]).scaled([1, -2, 3])
SPACES = {
    "interval": SplineSpace(domains.interval(1, 3), 3, refine=2),
    "disk": SplineSpace(domains.disk(), 2, refine=1),
    "sector": SplineSpace(sector(), 2, refine=1),
    "sheared box": SplineSpace(SHEARED, 2, refine=(1, 0, 0)),
    "cylinder": SplineSpace(domains.disk().extruded(1), 2),
}


def check(op, dense):
    x = random(dense.shape[1], 3, kind=complex)
    y = random(dense.shape[0], 2)
    assert distance(op @ x, dense @ x) < 1e-11
    assert distance(op.H @ y, dense.T @ y) < 1e-11
    assert distance(op.todense(), dense) < 1e-11
    assert distance(pickle.loads(pickle.dumps(op)) @ x, dense @ x) < 1e-11


@pytest.mark.parametrize("name", SPLINE_OPERATORS)
def test_the_cases_match_their_references(name):
    op, dense = SPLINE_OPERATORS[name]()
    x = random(len(dense), 2, kind=complex)
    assert len(dense) < 100 and distance(op.todense(), dense) < 1e-10
    assert distance(op.H @ x, dense.conj().T @ x) < 1e-10


def test_the_cases_hold_every_kind_of_operator():
    def kinds(op):
        return {type(op)}.union(*map(kinds, parts_of(op)))

    def subclasses(kind):
        return set(kind.__subclasses__()).union(*map(subclasses, kind.__subclasses__()))

    ours = {kind for kind in subclasses(Operator) if kind.__module__.startswith("stops.splines")}
    assert ours <= set().union(*(kinds(case()[0]) for case in SPLINE_OPERATORS.values()))


@pytest.mark.parametrize("name", SPACES)
@pytest.mark.parametrize("on_boundary", [False, True])
def test_values_and_gradients_are_those_at_the_points(name, on_boundary):
    space = SPACES[name]
    q = space.quadrature(space.domain.boundary_sides if on_boundary else None)
    check(q.values, space.probes(q.x).todense())
    if name != "sector":  # probes step away from its singular point
        check(q.gradients, space.probes(q.x, gradient=True).todense())


@pytest.mark.parametrize("name", SPACES)
@pytest.mark.parametrize("term", ["mass", "diffusion", "advection"])
@pytest.mark.parametrize("varying", [False, True])
def test_each_term_inside_and_on_the_boundary(name, term, varying):
    space = SPACES[name]
    forms, dense = [], 0
    for q in space.quadrature(), space.quadrature(space.domain.boundary_sides):
        coefficient = {term: unsymmetric(q.x if varying else q.x[:, :1])[term]}
        with all_matrix_free():
            forms.append(q.matrix(**coefficient))
        own = dense_form(q, q, **coefficient)
        check(forms[-1], own)
        dense = dense + own
    with all_matrix_free():
        form = merge_terms(forms)
    rows, columns = np.arange(1, space.size), np.arange(3)
    square = submatrix(form, rows, rows)
    check(square, dense[1:, 1:])
    check(submatrix(form, rows, columns), dense[1:, :3])
    assert prefers_iteration(square) == (space.domain.dim == 3) and not prefers_iteration(forms[1])
    assert is_symmetric(form) == is_symmetric(square) == (distance(dense.T, dense) < 1e-12)


def test_a_coefficient_may_vanish_on_patches():
    q = SPACES["disk"].quadrature()
    in_core = (abs(q.x) < 0.4).all(axis=0) * 3.0
    check(q.matrix(mass=in_core), SPACES["disk"].quadrature(0).matrix(mass=3).todense())
    assert not q.matrix(mass=0, advection=[0, 0]).todense().any()


def test_the_matrix_between_two_spaces():
    test, trial = SplineSpace(domains.disk(), 1, refine=2), SPACES["disk"]
    ours, theirs = test.quadrature(also=trial), trial.quadrature(also=test)
    coefficients = unsymmetric(ours.x)
    assert np.array_equal(ours.x, theirs.x)
    check(ours.matrix(**coefficients, trial=trial), dense_form(ours, theirs, **coefficients))
    with pytest.raises(ValueError, match="given as also"):
        test.quadrature().matrix(mass=1, trial=trial)


def test_normals_obey_the_divergence_theorem():
    for space in SPACES.values():
        q = space.quadrature(space.domain.boundary_sides, 12)
        volume = (q.x * q.normals).sum(axis=0) @ q.weights / q.dim
        assert volume == pytest.approx(space.domain.measure)


def test_a_large_form_with_advection_is_inverted_without_assembly():
    space = SplineSpace(domains.box(), 2, refine=4)
    free = free_functions(space, "xmin")
    A = submatrix(space.quadrature().matrix(diffusion=1, advection=[3, 1, 0]), free, free)
    b = random(len(free))
    assert "matrix-free" in str(A) and offered_preconditioner(A) is not None
    assert distance(A @ (inverse(A) @ b), b) < 1e-7


def test_no_preconditioner_is_offered_without_a_model_that_can_be_inverted():
    space = SPACES["disk"]
    q = space.quadrature()
    M = q.matrix(mass=1)
    some = np.arange(space.size // 2)
    assert offered_preconditioner(M + q.matrix(diffusion=1)) is not None
    for op in [
        q.matrix(advection=[1, 0]),
        q.matrix(diffusion=1),
        space.quadrature("outer").matrix(mass=1),
        space.quadrature(0).matrix(mass=1),
        M + np.eye(space.size),
        submatrix(M, some, some),
        submatrix(M, some, some + 1),
    ]:
        assert offered_preconditioner(op) is None


def test_a_very_long_direction_is_factorised():
    A = SplineSpace(domains.interval(), 1, refine=11).quadrature().matrix(mass=1, diffusion=0.01)
    b = random(A.shape[0])
    assert distance(A @ (offered_preconditioner(A) @ b), b) < 1e-10


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda space: space.quadrature(points=0), ValueError, "points must be at least 1"),
        (lambda space: space.quadrature(points=201), ValueError, "points must be at most 200"),
        (lambda space: space.quadrature(5), ValueError, "no patch 5; they are 0 to 4"),
        (lambda space: space.quadrature(also=SPACES["sector"]), ValueError, "equal domain"),
        (lambda space: space.quadrature(also=space.domain), TypeError, "SplineSpace"),
        (lambda space: space.quadrature().normals, ValueError, "boundary"),
        (lambda space: space.probes([2, 0]), ValueError, "outside the domain"),
        (lambda space: space.cells(0), ValueError, "subdivisions"),
        (lambda space: space.coarsen()[0].coarsen(), ValueError, "cannot be coarsened"),
    ],
)
def test_bad_calls(call, error, message):
    with pytest.raises(error, match=message):
        call(SPACES["disk"])


@pytest.mark.parametrize(
    "space",
    [SPACES["sheared box"], SPACES["cylinder"], SplineSpace(domains.box(), 1, refine=(7, 0, 0))],
)
def test_the_diagonal_needs_no_assembly(space, monkeypatch):
    q = space.quadrature()
    with all_matrix_free():
        terms = [
            q.matrix(**unsymmetric(q.x)),
            q.matrix(mass=2, diffusion=3, advection=[1, 2, 3]),
            space.quadrature(lambda x: x[0] < 99).matrix(mass=lambda x: x[0], diffusion=1),
        ]
        op = merge_terms(terms)
    dense = sum(term.todense() for term in terms)
    some = np.arange(space.size)[:1:-2]
    assert distance(submatrix(op, some, some - 1).diagonal(), dense[some, some - 1]) < 1e-11
    monkeypatch.delattr(forms, "assemble")
    monkeypatch.delattr(matrix_free, "assemble")
    assert distance(op.diagonal(), dense.diagonal()) < 1e-11
    assert distance(submatrix(op, some, some).diagonal(), dense[some, some]) < 1e-11


def test_degree_zero_is_the_constant():
    basis = Basis.of([], 0)
    x = np.array([0, 0.3, 1])
    assert basis.at(x).toarray().tolist() == [[1]] * 3
    assert basis.at(x, derivative=True).toarray().tolist() == [[0]] * 3
    assert basis.greville.tolist() == [0.5]
    assert basis.insertion(basis).toarray().tolist() == [[1]]
