import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

import pytest

from stops.solvers.keepers import boxed

PROGRAM = """
import os, warnings, scipy.sparse, stops
stops.solvers.factors.BRIEF = 0  # so that keeper threads make the factors
warnings.simplefilter("ignore", DeprecationWarning)
made_before = stops.inverse(2 * scipy.sparse.eye_array(1))
if os.fork() == 0:
    made_after = stops.inverse(4 * scipy.sparse.eye_array(1))
    print((made_before @ [1])[0], (made_after @ [1])[0], flush=True)
    os._exit(0)
os.wait()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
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
    boxed(owners[0], Factor, brief)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(owners.clear).result()
    boxed(Owner(), int, brief)
    assert threads.get() == threads.get(timeout=20)
