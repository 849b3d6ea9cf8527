"""Every method is an inverse of ``L``, whoever built that."""

import numpy as np
import pytest
import scipy.sparse as sp

from stops import (
    Block,
    BlockBidiagonal,
    Dirichlet,
    HeatProblem,
    Kronecker,
    Matrix,
    Successive,
    TimeSlabs,
    block_jacobi,
    coarse_correction,
    inverse,
    multigrid,
    smoother,
    spacetime_multigrid,
    spacetime_operator,
    spacetime_solve,
)
from tests.support import METHODS, distance, random, rod

M, K = map(Matrix, rod(20))
TIME = TimeSlabs.uniform(1, 4, 2, elements=2, theta=0.03)
K_T, M_T = TIME.matrices(0)
A = Kronecker(K_T, M) + Kronecker(M_T, K)
B = Kronecker(TIME.coupling(1), M)
BY_HAND = {
    "as printed": BlockBidiagonal([A] * 4, [-B] * 3),
    "terms swapped": BlockBidiagonal([Kronecker(M_T, K) + Kronecker(K_T, M)] * 4, [-B] * 3),
    "sign in the mass": BlockBidiagonal([A] * 4, [Kronecker(TIME.coupling(1), -M)] * 3),
    "blocks": Block([[A, None], [-B, A]]),
    "one slab": A,
    "with a reaction": spacetime_operator(M, K, TIME) + Kronecker(np.eye(4), M_T, M),
    "adjoint": spacetime_operator(M, K, TIME).H,
    "multiple of a transpose": -3 * BlockBidiagonal([A] * 4, [-B] * 3).T,
    "implicit Euler": BlockBidiagonal([M + 0.1 * K] * 6, [-M] * 5),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", BY_HAND)
def test_a_system_is_known_by_its_structure(name, method):
    L = BY_HAND[name]
    b = random(L.shape[0])
    result = spacetime_solve(L, b, method=method)
    assert distance(L @ result.x, b) <= 1e-8
    assert distance(inverse(L, method=method) @ b, result.x) < 1e-7


def test_a_hand_built_system_gets_the_same_cycle():
    b = random(4 * A.shape[0])
    ours = spacetime_multigrid(spacetime_operator(M, K, TIME))
    assert distance(spacetime_multigrid(BY_HAND["terms swapped"]) @ b, ours @ b) < 1e-10


def test_another_scheme_in_time_is_projected_but_not_merged():
    """Radau IIA with two stages."""
    stages = np.linalg.inv([[5 / 12, -1 / 12], [3 / 4, 1 / 4]])
    step = Kronecker(stages, M) + Kronecker(0.1 * np.eye(2), K)
    L = BlockBidiagonal([step] * 5, [-Kronecker(np.outer(stages.sum(axis=1), [0, 1]), M)] * 4)
    b = random(L.shape[0])
    assert distance(L.H @ (inverse(L, method="projection").H @ b), b) <= 1e-8
    with pytest.raises(TypeError, match="time matrices of TimeSlabs"):
        spacetime_multigrid(L)


def test_auto_marches_what_it_cannot_project():
    crank_nicolson = BlockBidiagonal([M + 0.05 * K] * 4, [0.05 * K - M] * 3)
    b = random(80)
    assert distance(crank_nicolson @ (inverse(crank_nicolson, method="auto") @ b), b) < 1e-12


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_the_set_up_serves_later_products_and_the_adjoint(method, factorised):
    time = TimeSlabs.uniform(1, 16, 3)
    L = spacetime_operator(*rod(1000), time)
    L_inv = inverse(L, method=method)
    loads = np.kron(random(time.size, 2), np.ones((1000, 1)))
    X = L_inv @ loads
    count = len(factorised)
    assert distance(L.H @ (L_inv.H @ loads), loads) <= 1e-8 and distance(L @ X, loads) <= 1e-8
    assert len(factorised) == count > 0
    assert ((1000, "c") in factorised) == (method not in ("auto", "projection"))


def test_auto_marches_the_columns_of_high_rank():
    time = TimeSlabs.uniform(1, 16, 3)
    L = spacetime_operator(*rod(1000), time)
    loads = np.column_stack([np.ones(64_000), random(64_000), 1j * np.ones(64_000)])
    assert distance(L @ (inverse(L, method="auto") @ loads), loads) <= 1e-8


def test_a_singular_mass_matrix_is_marched_or_named():
    M, K = rod(1000)
    conducting = sp.diags_array(1.0 * (np.arange(1000) < 400))
    time = TimeSlabs.uniform(1, 16, 3)
    L = spacetime_operator(conducting @ M @ conducting, K, time)
    b = time.load(lambda t: np.full(1000, t))
    assert distance(L @ spacetime_solve(L, b).x, b) <= 1e-8
    with pytest.raises(ValueError, match="positive definite mass matrix"):
        inverse(L, method="projection")


@pytest.mark.parametrize("method", METHODS)
def test_degree_0_by_every_method(kind, method):
    space = kind.space(kind.rectangle(), 2, refine=2)
    problem = HeatProblem(space, TimeSlabs.uniform(1, 9, 0), source=2, initial=lambda x: x[0])
    assert problem.solve(method=method).integral(1) == pytest.approx(2.5)


@pytest.mark.parametrize("end", [10, 1e-3])
@pytest.mark.parametrize("refinements", [[2] * 4, [2, 1, 1, 3]])
def test_the_two_grid_method_by_hand(kind, end, refinements):
    spaces = [kind.space(kind.rectangle(), 2, refine=r) for r in refinements]
    problem = HeatProblem(spaces, TimeSlabs.uniform(end, 4, 2), boundary=Dirichlet(0), source=1)
    coarse, P = problem.coarsen()
    L = problem.operator
    S = smoother(L, block_jacobi(L))
    by_hand = Successive(L, [S, coarse_correction(P, inverse(coarse.operator)), S])
    assert distance(by_hand @ problem.rhs, problem.multigrid(levels=2) @ problem.rhs) < 1e-9
    assert len(coarse.time) == len(coarse.space) == 2


def test_a_single_slab_is_coarsened_in_space(kind):
    problem = HeatProblem(kind.space(kind.interval(), 1, refine=1), TimeSlabs([0, 1], 1))
    coarse, P = problem.coarsen()
    assert distance((P.H @ problem.operator @ P).todense(), coarse.operator.todense()) < 1e-13
    with pytest.raises(ValueError, match="cannot be coarsened"):
        coarse.coarsen()


@pytest.mark.parametrize("workers", [None, 2])
def test_a_cycle_is_made_anew_from_its_levels(workers):
    L = spacetime_operator(M, K, TIME)
    b = random(L.shape[0])
    whole = spacetime_multigrid(L, workers=workers)
    for cycle in (whole, whole.H):
        assert distance(multigrid(cycle.levels, cycle.coarsest_inverse) @ b, cycle @ b) < 1e-12
    assert [level.A.shape[0] for level in whole.levels] == [320, 160]
    assert distance(spacetime_multigrid(L, levels=1) @ b, L / b) < 1e-12
