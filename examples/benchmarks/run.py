"""Run the benchmarks, each in a process of its own, and print every ratio.

    python examples/benchmarks/run.py [yeti_mp2.xml] [--only paper,speed]

Without the file, a built-in plate with holes stands in for the paper's domain.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

NAMES = [
    "paper",
    "speed",
    "adjoint",
    "sensitivities",
    "algebra",
    "tolerance",
    "everyday",
    "accuracy",
    "nonlinear",
    "coupled",
    "assemblies",
    "three_d",
    "fichera",
    "finned_sink",
    "adaptive",
    "reduced",
    "defaults",
    "moving_spot",
    "growth",
    "many_patches",
    "mesh_points",
    "scaling",
]
PACKAGES = ["numpy", "scipy", "pylops", "py-mkl-pardiso", "mpi4py", "nutils", "pySDC"]
PACKAGES += ["scikit-sundae", "ngsolve", "scikit-fem", "pyamg", "pymetis"]


def machine():
    processor, versions = platform.processor(), [f"Python {platform.python_version()}"]
    with suppress(OSError, TypeError):
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    for package in PACKAGES:
        with suppress(PackageNotFoundError):
            versions.append(f"{package} {version(package)}")
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}\n{', '.join(versions)}"


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("geometry", nargs="*", default=[])
parser.add_argument("--only", default=",".join(NAMES))
arguments = parser.parse_args()
one_thread = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}

print(machine())
failed = False
for name in arguments.only.split(","):
    print(f"\n{name}", flush=True)
    command = [sys.executable, Path(__file__).with_name(f"{name}.py"), *arguments.geometry]
    failed |= subprocess.run(command, env=os.environ | one_thread, check=False).returncode != 0
sys.exit(failed)
