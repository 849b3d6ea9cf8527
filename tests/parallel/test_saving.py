import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.mpi


def test_all_ranks_save_one_file_and_fail_together(tmp_path):
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    script = [sys.executable, "-m", "mpi4py", "-m", "tests.parallel.saving_on_ranks", tmp_path]
    subprocess.run(
        [mpiexec, "-n", "3", *script], cwd=Path(__file__).parents[2], timeout=240, check=True
    )
