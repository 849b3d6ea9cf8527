import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("name", ["saving_on_ranks", "fitting_on_ranks", "quantities_on_ranks"])
def test_a_script_whose_ranks_all_assert(name, tmp_path):
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    script = [sys.executable, "-m", "mpi4py", "-m", f"tests.parallel.{name}", tmp_path]
    subprocess.run(
        [mpiexec, "-n", "3", *script], cwd=Path(__file__).parents[2], timeout=240, check=True
    )
