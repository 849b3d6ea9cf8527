"""Values from an independent implementation, on the paper's domain."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse.linalg as spla

from stops import inverse
from tests.support import distance, paper_problem

slow = pytest.mark.slow
OSCILLATING = {"source": lambda x, t: np.cos(40 * t), "initial": 1}
INTEGRALS = {1: (0.1159606, 0.0485058), 2: (0.1160439, -0.0740422)}


def paper_case(yeti, refine, **data):
    return paper_problem(yeti, refine, np.arange(2**refine + 1) / 10, **data)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("refine", "in_space", "in_all", "eigenvalue"),
    [(1, 725, 15_950, 31.847124), (2, 2205, 97_020, 31.840554), (3, 7565, 665_720, 31.839267)],
)
def test_sizes_and_eigenvalues(yeti, refine, in_space, in_all, eigenvalue):
    problem = paper_case(yeti, refine)
    M, K = problem.mass.tosparse(), problem.stiffness.tosparse()
    assert (M.shape[0], problem.operator.shape[0]) == (in_space, in_all)
    assert spla.eigsh(K, 1, M, sigma=0)[0][0] == pytest.approx(eigenvalue, abs=1e-6)


@pytest.mark.parametrize("decomposition", ["real-schur", "complex-schur", "diagonal"])
@pytest.mark.parametrize("method", ["march", "multigrid"])
@pytest.mark.parametrize("refine", [1, pytest.param(2, marks=slow)])
@pytest.mark.slow
def test_integrals(yeti, refine, method, decomposition):
    for data, integral in zip(({}, OSCILLATING), INTEGRALS[refine], strict=True):
        u = paper_case(yeti, refine, **data).solve(method=method, decomposition=decomposition)
        assert u.integral(2**refine / 10) == pytest.approx(integral, abs=1e-7) and u.iterations <= 8


@slow
def test_the_largest_case(yeti):
    problem = paper_case(yeti, 3)
    u = problem.solve(method="multigrid")
    assert u.iterations <= 8 and distance(u.coefficients, problem.solve().coefficients) < 1e-7
    with pytest.raises(MemoryError, match="665,720 x 665,720"):
        problem.operator.todense()


@slow
def test_64_slabs_need_memory_for_vectors_only(yeti, factorised):
    problem = paper_problem(yeti, 3, np.arange(65) / 10)
    L, b = problem.operator, problem.rhs
    tracemalloc.start()
    image = L @ (inverse(L) @ b)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert distance(image, b) < 1e-12 and peak < 5 * b.nbytes and len(factorised) == 6
