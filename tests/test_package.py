"""The distribution, built and then installed in a fresh environment outside the checkout."""

import re
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BARE = """
from importlib.util import find_spec
import stops
assert "site-packages" in stops.__file__
assert not any(map(find_spec, ["matplotlib", "mpi4py", "meshio", "skfem", "pyamg", "gmsh"]))
space = stops.SplineSpace(stops.domains.rectangle(), 2)
print(round(stops.HeatProblem(space, stops.TimeSlabs([0, 1], 1), source=3).solve().integral(1), 9))
"""


@pytest.mark.package
def test_the_wheel_and_the_git_url(tmp_path):
    def run(python, *arguments):
        return subprocess.check_output([python, *arguments], cwd=tmp_path, text=True)

    run(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
    (wheel,), (sdist,) = tmp_path.glob("dist/*.whl"), tmp_path.glob("dist/*.tar.gz")
    run(sys.executable, "-m", "twine", "check", "--strict", wheel, sdist)
    assert "stops/py.typed" in zipfile.ZipFile(wheel).namelist()

    venv.create(tmp_path / "env", with_pip=True)
    python = tmp_path / "env" / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    run(python, "-m", "pip", "install", "--no-compile", wheel)
    assert run(python, "-c", BARE).strip() == "3.0"

    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    for url in [wheel.as_uri()] + [f"git+{ROOT.as_uri().replace('://', '://localhost')}"] * (
        ROOT / ".git"
    ).exists():
        run(python, "-m", "pip", "uninstall", "--yes", "spacetime-ops")
        run(python, "-m", "pip", "install", "--no-compile", f"spacetime-ops[plot] @ {url}")
        run(python, "-c", example)
        assert (tmp_path / "plate.png").stat().st_size > 10_000
        (tmp_path / "plate.png").unlink()
