import os
import subprocess
import sys

import pytest

PROGRAM = """
import os, warnings, scipy.sparse, stops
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
