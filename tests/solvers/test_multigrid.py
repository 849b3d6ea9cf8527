import numpy as np
import pytest
import scipy.sparse as sp

from stops import Level, Successive, block_jacobi, inverse, multigrid, richardson, smoother
from tests.support import laplacian, random


def poisson(halvings, cycle):
    n = 2**halvings - 1
    finest = A = sp.kronsum(laplacian(n), laplacian(n), format="csr")
    levels = []
    while n > 1:
        line = sp.csc_array(2 * sp.eye_array(n) - laplacian(n) / 2)[:, 1::2]
        P, n = sp.kron(line, line), n // 2
        levels.append(Level(A, smoother(A, block_jacobi(A), damping=0.8), P))
        A = P.T @ A @ P
    return finest, multigrid(levels, inverse(A), cycle=cycle)


@pytest.mark.parametrize("cycle", ["V", "W"])
@pytest.mark.parametrize("halvings", [3, 5, 7])
def test_the_poisson_factor_stays_below_a_fifth(halvings, cycle):
    A, M = poisson(halvings, cycle)
    residuals = richardson(A, random(A.shape[0]), preconditioner=M, rtol=1e-11).residuals
    assert (residuals[1:] / residuals[:-1]).max() < 0.2


def test_restriction_and_post_smoother_are_used():
    level = Level([[2]], [[0.1]], [[1]], restriction=[[3]], post_smoother=[[0.2]])
    error = (1 - 0.2) * (1 - 2 * 3 * 0.05) * (1 - 0.4)
    assert multigrid([level], [[0.05]]) @ [1] == pytest.approx((1 - error) / 2)


def test_bad_hierarchies():
    with pytest.raises(ValueError, match="shape mismatch"):
        multigrid([Level(np.eye(2), np.eye(2), np.ones((3, 1)))], [[1]])
    with pytest.raises(ValueError, match="'V', 'W'"):
        multigrid([], [[1]], cycle="F")
    with pytest.raises(ValueError, match="at least one"):
        Successive([[1]], [])
