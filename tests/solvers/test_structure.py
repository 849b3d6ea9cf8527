"""However an expression is written, its inverse factorises only what it must."""

import warnings
from itertools import permutations

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from stops import (
    Block,
    BlockDiagonal,
    ConvergenceError,
    HeatProblem,
    Identity,
    Kronecker,
    Matrix,
    Result,
    SplineSpace,
    TimeSlabs,
    as_operator,
    block_jacobi,
    cg,
    domains,
    gmres,
    inverse,
    minres,
    richardson,
    spacetime_operator,
)
from tests.support import distance, laplacian, random, rod

N = 30
M, K = map(Matrix, rod(N))
TIME = TimeSlabs.uniform(1, 5, 3)
K_T, M_T = TIME.matrices(0)
L = spacetime_operator(M, K, TIME)
I = Identity(N)
EULER = sp.eye_array(1200) - sp.eye_array(1200, k=-1)
BDF2 = 1.5 * sp.eye_array(90) - 2 * sp.eye_array(90, k=-1) + 0.5 * sp.eye_array(90, k=-2)
WHOLE_AXIS = [spacetime_operator([[a]], [[1 - a]], TimeSlabs.uniform(1, 20, 3)) for a in (1, 0)]

#: The terms of a sum, and how many matrices of the size of the space its inverse factorises.
SUMS = {
    "a reaction, block by block": ([L, BlockDiagonal([Kronecker(M_T, M)] * 5)], 2),
    "a reaction, as one product": ([L, 3 * Kronecker(Identity(5), M_T, M)], 2),
    "a shift": ([L.H, BlockDiagonal([Kronecker(M_T.T, I)] * 5)], 2),
    "a shared right factor": (
        [Kronecker(K_T, M), Kronecker(M_T, K), Kronecker(0.1j * M_T.T, M)],
        4,
    ),
    "a shared left factor": ([Kronecker(K_T, M), Kronecker(M_T, K), Kronecker(2 * M_T, I)], 2),
    "a sum in a factor": (
        [Kronecker(K_T, M), Kronecker(M_T, K), Kronecker(1j * np.eye(4), K + M)],
        4,
    ),
    "one product in all": ([Kronecker(K_T, M), Kronecker(K_T, K)], 1),
    "implicit Euler": ([Kronecker(EULER, M), Kronecker(Identity(1200), K) / 1200], 1),
    "backward in time": ([Kronecker(EULER.T, M), Kronecker(Identity(1200), K) / 1200], 1),
    "two steps back": ([Kronecker(BDF2, M), Kronecker(sp.eye_array(90), K)], 1),
    "slabs in one factor": ([Kronecker(WHOLE_AXIS[0], M), Kronecker(WHOLE_AXIS[1], K)], 2),
    "PyLops' algebra": ([2 * pylops.Diagonal(np.ones(N)).H @ pylops.Identity(N), K], 1),
}


@pytest.mark.parametrize("name", SUMS)
def test_a_sum_in_any_order_is_solved_directly(name, factorised):
    terms, count = SUMS[name]
    for first, *others in permutations(terms):
        A = sum(others, first)
        factorised.clear()
        A_inv = inverse(A, rtol=1e-2)
        assert [size for size, _ in factorised if size >= N] == [N] * count
        b = random(A.shape[0], kind=complex)
        assert distance(as_operator(A) @ (A_inv @ b), b) < 1e-11
        assert distance(as_operator(A).H @ (A_inv.H @ b), b) < 1e-11


def test_time_may_run_fastest(factorised):
    M, K = rod(1100)
    A = Kronecker(M, K_T) + Kronecker(K, M_T)
    assert distance(A @ (A / np.ones(4400)), np.ones(4400)) < 1e-9
    assert [size for size, _ in factorised] == [1100, 1100]


def test_stored_products_are_formed_unless_they_fill_in(factorised):
    R = pylops.Restriction(N, np.arange(3, 20))
    assert np.allclose(inverse(R @ K @ R.H).todense(), np.linalg.inv(K.todense()[3:20, 3:20]))
    assert len(factorised) == 1
    G = Matrix(random(5, 3000))
    A = G.H @ G + Identity(3000)
    assert distance(A @ (A / np.ones(3000)), np.ones(3000)) < 1e-8 and len(factorised) == 1


def test_pylops_blocks_are_substituted(factorised):
    zero = pylops.Zero(N)
    A = pylops.Block([[K, M], [zero, K]])
    assert distance(inverse(A).todense(), np.linalg.inv(A.todense())) < 1e-12
    assert factorised == [(N, "f")]


def test_block_jacobi_sees_the_blocks_of_sums_and_grids():
    reaction = Kronecker(Identity(5), M_T, M)
    b = random(L.shape[0])
    same = block_jacobi(spacetime_operator(M, K + M, TIME))
    assert distance(block_jacobi(reaction + L) @ b, same @ b) < 1e-12
    full = block_jacobi(Block([[K, M], [M, K + M]]))
    assert distance(full.todense(), inverse(BlockDiagonal([K, K + M])).todense()) < 1e-12


def test_large_3d_matrices_are_preconditioned_and_never_factorised(factorised):
    problem = HeatProblem(SplineSpace(domains.box(), 2, refine=4), TimeSlabs([0, 1], 1))
    for A in (problem.stiffness + (3 + 4j) * problem.mass, problem.operator.H):
        b = random(A.shape[0])
        assert distance(A @ (inverse(A, maxiter=3) @ b), b) < 1e-8
    on_the_sides = 18**3 - 16**3
    assert all(size <= on_the_sides for size, _ in factorised)


@pytest.mark.slow
def test_slow_gmres_warns_once_and_names_the_part():
    A_inv = inverse(pylops.SecondDerivative(600, edge=False) * -1e6 + 2 * Identity(600))
    with pytest.warns(RuntimeWarning, match=r"no rule for SecondDerivative.*preconditioner="):
        A_inv @ random(600)
    with warnings.catch_warnings(action="error"):
        A_inv @ random(600)


def test_a_users_rule_that_only_approximates_is_checked():
    class Mine(pylops.MatrixMult):
        pass

    inverse.register(Mine)(lambda op, **options: np.diag(1 / np.diag(op.A)))
    A = laplacian(9).toarray()
    assert distance(inverse(Mine(A)).todense(), np.linalg.inv(A)) < 1e-7


def test_unknown_options_reach_only_the_rules_of_users():
    class Mine(Matrix):
        pass

    seen = []

    @inverse.register
    def _(op: Mine, **options):
        seen.append(options)
        return inverse(op.todense(), **options)

    inverse(Kronecker(Mine([[2]]), K), depth=3)
    inverse(Mine([[2]]), method="march")
    assert seen == [{"depth": 3}, {"method": "march"}]
    with pytest.raises(TypeError, match="unknown option 'depth'"):
        inverse(K, depth=3)


@pytest.mark.parametrize("solver", [cg, minres, gmres, richardson])
def test_iteration_is_a_combinator(solver):
    A_inv = inverse(K + 20 * M, preconditioner=inverse(K + 30 * M), solver=solver, maxiter=30)
    assert distance(A_inv.H.todense(), np.linalg.inv((K + 20 * M).todense())) < 1e-7
    with pytest.raises(ConvergenceError, match="maxiter"):
        inverse(K / 200, solver=solver, maxiter=3) @ random(N)


def test_a_users_solver_is_held_to_the_tolerance():
    def careless(A, b, preconditioner, rtol):
        return Result(b, 1, np.zeros(1))

    with pytest.raises(ConvergenceError, match="careless left a relative residual"):
        inverse(K, solver=careless) @ random(N)
    with pytest.raises(TypeError, match=r"called as stops\.cg"):
        inverse(K, solver=spla.cg) @ random(N)


@pytest.mark.parametrize("maxiter", [20, None])
def test_slow_divergence_is_called_divergence(maxiter):
    with pytest.raises(ConvergenceError, match="diverges"):
        richardson(np.diag([2.05, 1]), [1, 1], maxiter=maxiter)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "march", "solver": cg}, "excludes"),
        ({"solver": "cg"}, "function such as"),
        ({"solver": cg, "shifted": None}, "no option 'shifted'"),
        ({"method": "projection"}, "space-time system"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(TypeError, match=message):
        inverse(K, **options)
