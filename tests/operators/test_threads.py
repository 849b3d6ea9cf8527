import subprocess
import sys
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


OVERLAP = """
import sys
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from stops.core.resources import using_workers

def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

with ThreadPoolExecutor(1) as passing:
    passing.submit(threadpool_limits, 2).result()
before = threads()
pools = [ThreadPoolExecutor(1), ThreadPoolExecutor(1)]
solves = [using_workers(1), using_workers(1)]
for pool, solve in zip(pools, solves):
    pool.submit(solve.__enter__).result()
first = int(sys.argv[1])
pools[first].submit(solves[first].__exit__, None, None, None).result()
assert pools[1 - first].submit(threads).result() == {1}
pools[1 - first].submit(solves[1 - first].__exit__, None, None, None).result()
assert threads() == pools[0].submit(threads).result() == pools[1].submit(threads).result() == before
"""


@pytest.mark.parametrize("first_to_leave", ["0", "1"])
@pytest.mark.slow
def test_blas_stands_back_until_the_last_of_two_threads_leaves(first_to_leave):
    """In a process of its own, since this one's limit belongs to its main thread."""
    subprocess.run([sys.executable, "-c", OVERLAP, first_to_leave], timeout=60, check=True)
