import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from stops import inverse
from stops.solvers.direct import pardiso, superlu
from stops.solvers.direct.superlu import make_in_owner_thread

PROGRAM = """
import os, warnings, scipy.sparse, stops
stops.solvers.direct.superlu.BRIEF = 0  # so that owner threads make the factors
warnings.simplefilter("ignore", DeprecationWarning)
made_before = stops.inverse(scipy.sparse.csr_array([[0, 2], [2, 0]]))
if os.fork() == 0:
    made_after = stops.inverse(scipy.sparse.csr_array([[0, 4], [4, 0]]))
    print((made_before @ [1, 1])[0], (made_after @ [1, 1])[0], flush=True)
    os._exit(0)
os.wait()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.slow
def test_live_factors_disturb_neither_fork_nor_exit():
    result = subprocess.run(
        [sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=60, check=True
    )
    assert (result.stdout, result.stderr) == ("0.5 0.25\n", "")


@pytest.mark.parametrize("brief", [True, False])
def test_a_factor_is_freed_in_the_thread_that_made_it(brief):
    threads = SimpleQueue()

    class Factor:
        def __init__(self):
            threads.put(threading.get_ident())

        __del__ = __init__

    class Owner:
        pass

    owners = [Owner()]
    make_in_owner_thread(owners[0], Factor, brief)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(owners.clear).result()
    make_in_owner_thread(Owner(), int, brief)
    assert threads.get() == threads.get(timeout=20)


def chain(n, below=-1.0, on=2.5, above=-1.0):
    return sp.diags_array([below, on, above], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def failing(error, calls):
    def fail(*_, **__):
        calls.append(error)
        raise error

    return fail


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()"),
        RuntimeError("Malloc fails for A[]"),
        SystemError("gstrf was called with invalid arguments"),
    ],
)
def test_superlu_out_of_memory_names_size_cause_and_way_out(error, monkeypatch, no_pardiso):
    calls = []
    monkeypatch.setattr(spla, "splu", failing(error, calls))
    with pytest.raises(MemoryError, match=r"1,000 rows.*SuperLU.*preconditioner=.*Iterative"):
        inverse(chain(1000))
    assert len(calls) == 1


def test_an_unknown_failure_is_not_called_singular(monkeypatch, no_pardiso):
    monkeypatch.setattr(spla, "splu", failing(RuntimeError("COLAMD failed"), []))
    with pytest.raises(RuntimeError, match="COLAMD"):
        inverse(chain(5))


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("error -2: not enough memory")])
def test_pardiso_out_of_memory_is_final(error, monkeypatch):
    library = SimpleNamespace(MTYPE_REAL_SYM_INDEF=-2, PardisoSolver=failing(error, []))
    monkeypatch.setattr(pardiso, "library", lambda: library)
    with pytest.raises(MemoryError, match=r"5 rows.*PARDISO.*preconditioner="):
        inverse(chain(5))


def test_the_panel_narrows_as_the_rows_grow_and_the_impossible_is_refused():
    def panel(rows, entries, kind=float):
        sizes = {"shape": (rows, rows), "nnz": entries, "size": entries}
        return superlu.panel_size(SimpleNamespace(**sizes, dtype=np.dtype(kind)))

    assert panel(10**6, 71_582_788) == 20
    assert panel(12 * 10**6, 36 * 10**6) == 18
    assert panel(12 * 10**6, 36 * 10**6, complex) == 10
    with pytest.raises(MemoryError, match="at most 71,582,788 entries"):
        panel(10**6, 71_582_789)
    with pytest.raises(MemoryError, match="at most 59,652,323 rows"):
        panel(6 * 10**7, 7 * 10**7)


def test_a_diagonal_matrix_needs_no_library(monkeypatch):
    monkeypatch.setattr(spla, "splu", failing(AssertionError(), []))
    assert np.allclose(inverse(sp.diags_array([2, -4j])).H.todense(), np.diag([0.5, -0.25j]))


def in_mixed_units(A, units, seed=0):
    """The scaled matrix, and the scales of its rows and of its columns."""
    n = A.shape[0]
    rising = np.logspace(-12, 12, n)
    one, other = 10 ** np.random.default_rng(seed).uniform(-12, 12, (2, n))
    rows, columns = {
        "rising": (rising, rising),
        "opposed": (rising, 1 / rising),
        "random": (one, other),
        "symmetric": (one, one),
        "both": (rising, other),
    }[units]
    return sp.diags_array(rows) @ A @ sp.diags_array(columns), rows, columns


UNITS = ["rising", "opposed", "random", "symmetric", "both"]
REGULAR = {
    "definite": sp.kronsum(chain(15), chain(15)),
    "indefinite": sp.kronsum(chain(15), chain(15, on=-1.3)),
    "convection": chain(300, below=-1.8, on=2.1, above=-0.2),
    "complex": sp.kronsum(chain(15, below=1j), chain(15, on=1 + 2j)),
    "full": sp.csr_array(np.random.default_rng(0).standard_normal((60, 60))),
    "saddle": sp.block_array([[chain(80), chain(80)[:, ::2]], [chain(80)[::2], None]]),
}


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("name", REGULAR)
def test_units_cost_no_accuracy(name, units, dense):
    A, rows, columns = in_mixed_units(REGULAR[name], units)
    A_inv = inverse(A.toarray() if dense else A)
    x = np.random.default_rng(1).standard_normal(len(rows))
    assert abs(columns * (A_inv @ (A @ (x / columns))) - x).max() < 1e-9
    assert abs(rows * (A_inv.H @ (A.T.conj() @ (x / rows))) - x).max() < 1e-9


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("name", ["definite", "complex", "full"])
def test_units_hide_no_singularity(name, units, dense):
    regular = REGULAR[name]
    A, _, _ = in_mixed_units(regular - sp.diags_array(regular.sum(axis=1)), units)
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        inverse(A.toarray() if dense else A)


def test_growth_in_the_factors_costs_no_accuracy():
    """Partial pivoting doubles the last column of Wilkinson's matrix in each step."""
    A = np.eye(40) - np.tri(40, k=-1)
    A[:, -1] = 1
    x = np.random.default_rng(0).standard_normal(40)
    assert abs(inverse(A) @ (A @ x) - x).max() < 1e-12


@pytest.mark.slow
def test_matrices_that_lack_one_in_rank_are_refused():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        n = rng.integers(2, 30)
        with pytest.raises(np.linalg.LinAlgError, match="singular"):
            inverse(rng.normal(size=(n, n - 1)) @ rng.normal(size=(n - 1, n)))
