import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.mpi
def test_quantities_on_ranks():
    """With three ranks, one has none of two slabs."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    script = [sys.executable, "-m", "mpi4py", "-m", "tests.parallel.quantities_on_ranks"]
    root = Path(__file__).parents[2]
    result = subprocess.run(
        [mpiexec, "-n", "3", *script], cwd=root, capture_output=True, text=True, timeout=240
    )
    assert result.returncode == 0, result.stderr[-3000:]
