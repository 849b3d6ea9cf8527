"""Starts the scripts of this folder under mpiexec. The assertions are in those scripts."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.mpi


def mpiexec(ranks, *modules_and_arguments):
    """``python -m ...`` on so many ranks, from the root of the project."""
    program = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    command = [program, "-n", str(ranks), sys.executable, "-m", *modules_and_arguments]
    root = Path(__file__).parents[2]
    return subprocess.run(
        command, cwd=root, capture_output=True, text=True, timeout=240, check=False
    )


def run(ranks, check, folder):
    """One check of ``on_ranks.py``, whose coverage is measured if ours is."""
    measured = ["coverage", "run", "-m"] if "COVERAGE_FILE" in os.environ else []
    return mpiexec(ranks, *measured, "mpi4py", "-m", "tests.parallel.on_ranks", check, folder)


#: Ranks beyond the cores wait busily, so of those each check has one count in every run.
MANY_RANKS = {"answers": 3, "nonlinear": 2, "operators": 4, "vtk": 4, "failures": 3}


@pytest.mark.parametrize(
    ("check", "ranks"),
    [
        pytest.param(check, ranks, marks=[] if ranks in (2, many) else pytest.mark.sweep)
        for check, many in MANY_RANKS.items()
        for ranks in (1, 2, 3, 4)
    ],
)
def test_on_ranks(ranks, check, tmp_path):
    result = run(ranks, check, tmp_path)
    assert result.returncode == 0, result.stderr[-3000:]


@pytest.mark.parametrize(
    "check", ["tolerances", "shared_stepping", "own_matrices", "communicators", "coupled"]
)
def test_on_two_ranks(check, tmp_path):
    result = run(2, check, tmp_path)
    assert result.returncode == 0, result.stderr[-3000:]


@pytest.mark.parametrize(
    ("name", "ranks"),
    [
        ("cycles_on_ranks", 2),
        pytest.param("cycles_on_ranks", 3, marks=pytest.mark.sweep),
        ("saving_on_ranks", 3),
        ("fitting_on_ranks", 3),
        ("quantities_on_ranks", 3),
    ],
)
def test_a_script_whose_ranks_all_assert(name, ranks, tmp_path):
    result = mpiexec(ranks, "mpi4py", "-m", f"tests.parallel.{name}", tmp_path)
    assert result.returncode == 0, result.stderr[-3000:]


def test_the_manuals_script(tmp_path):
    result = run(2, "manual", tmp_path)
    assert result.stdout.count("superposition") == 1 and result.returncode == 0, result.stderr


def test_an_unforeseen_error_on_one_rank_ends_all(tmp_path):
    """In plain Python, which would wait for ever if the library let it."""
    result = mpiexec(3, "tests.parallel.on_ranks", "abort", tmp_path)
    assert result.returncode != 0 and "the smoother broke" in result.stderr
