import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from stops import BlockDiagonal, TimeSlabs, inverse, shifted, spacetime_operator
from tests.support import distance, random, rod


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_factorisations_share_the_threads_and_blas_stands_back():
    both, seen = threading.Barrier(2, timeout=20), []

    def direct(M, K, s):
        both.wait()  # passes only if the slab's two shifts are made at once
        seen.append(blas_threads())
        return shifted.Direct()(M, K, s)

    L = spacetime_operator(*rod(9), TimeSlabs([0, 1], 3))
    with threadpool_limits(2):
        before = blas_threads()
        inverse(L, shifted=direct, workers=2)
        assert seen == [{1}, {1}] and blas_threads() == before


def test_threads_do_not_change_a_product():
    A, x = BlockDiagonal([rod(9000)[0]] * 5 + [rod(9000)[1]]), random(54000)
    assert distance(inverse(A, workers=3) @ x, inverse(A) @ x) < 1e-14


def test_workers_must_be_positive():
    with pytest.raises(ValueError, match="workers"):
        inverse(np.eye(2), workers=0)
