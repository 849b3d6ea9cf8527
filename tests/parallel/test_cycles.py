import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.sweep)])
def test_cycles_on_ranks(ranks):
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    script = [sys.executable, "-m", "mpi4py", "-m", "tests.parallel.cycles_on_ranks"]
    root = Path(__file__).parents[2]
    subprocess.run([mpiexec, "-n", str(ranks), *script], cwd=root, timeout=240, check=True)
