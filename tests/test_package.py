"""The distribution, built and then installed in a fresh environment outside the checkout."""

import re
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.package

ROOT = Path(__file__).parents[1]

# NAFEMS T2, whose answer is 927 K, as a steady state and as the end of a long run.
NONLINEAR = """
from importlib.util import find_spec
import stops
assert "site-packages" in stops.__file__
assert not any(map(find_spec, ["matplotlib", "mpi4py", "meshio", "skfem", "pyamg", "gmsh"]))
bar = stops.domains.interval(0, 0.1)
ends = [stops.Dirichlet(1000, "xmin"), stops.Radiation(0.98, 300, "xmax", unit="K")]
steel = {"conductivity": 55.6, "capacity": 3.6e6}
problem = stops.HeatProblem(bar, 1e4, initial=1000, boundary=ends, **steel)
steady = problem.steady(tolerance=0.01)([0.1])
print(f"{steady:.1f} {problem.solve(tolerance=0.01, times=[1e4])([0.1], 1e4):.1f}")
"""

STEP_FILE = "open('part.step', 'w').write('ISO-10303-21;\\nHEADER;\\n')"
SOLVED = "stops.HeatProblem(stops.SplineSpace(stops.domains.rectangle(), 1), 1, source=1).solve()"
NEEDS_EXTRA = [
    ("plot", f"{SOLVED}.plot(1)"),
    ("plot", "stops.domains.rectangle().plot()"),
    (
        "mesh",
        "mesh = stops.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]]); "
        "problem = stops.HeatProblem(stops.MeshSpace(mesh, 2, refine=6), source=1, reaction=1); "
        "problem.steady(shifted=stops.shifted.Iterative())",
    ),
    ("mesh", "open('part.vtu', 'w').write('<VTKFile/>'); stops.read_mesh('part.vtu')"),
    ("cad", f"{STEP_FILE}; stops.read_mesh('part.step', size=1)"),
]


def run(folder, python, *arguments):
    return subprocess.check_output([python, *arguments], cwd=folder, text=True)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The folder with the wheel and the sdist."""
    folder = tmp_path_factory.mktemp("dist")
    run(folder, sys.executable, "-m", "build", "--outdir", folder, ROOT)
    return folder


@pytest.fixture(scope="module", params=["wheel", "git"])
def url(request, built):
    if request.param == "wheel":
        (wheel,) = built.glob("*.whl")
        return wheel.as_uri()
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    return "git+" + ROOT.as_uri().replace("://", "://localhost")


def installed(folder, requirement):
    """The interpreter of a new environment."""
    venv.create(folder / "env", with_pip=True)
    python = folder / "env" / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    run(folder, python, "-m", "pip", "install", "--no-compile", requirement)
    return python


@pytest.fixture(scope="module")
def bare_python(url, tmp_path_factory):
    return installed(tmp_path_factory.mktemp("bare"), f"spacetime-ops @ {url}")


def test_the_archives_are_fit_to_publish(built):
    (wheel,) = built.glob("*.whl")
    (sdist,) = built.glob("*.tar.gz")
    run(built, sys.executable, "-m", "twine", "check", "--strict", wheel, sdist)
    assert "stops/py.typed" in zipfile.ZipFile(wheel).namelist()


def test_a_nonlinear_problem_needs_no_extra(bare_python, tmp_path):
    assert run(tmp_path, bare_python, "-c", NONLINEAR).strip() == "927.0 927.0"


@pytest.mark.parametrize(("extra", "code"), NEEDS_EXTRA)
def test_a_missing_extra_is_named(bare_python, tmp_path, extra, code):
    command = [bare_python, "-c", f"import stops; {code}"]
    failed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    error = failed.stderr.strip().splitlines()[-1]
    assert error.startswith("ImportError")
    assert f'pip install "spacetime-ops[{extra}]"' in error


def test_the_readme_needs_only_the_extra_that_it_installs(built, tmp_path):
    (wheel,) = built.glob("*.whl")
    python = installed(tmp_path, f"spacetime-ops[plot] @ {wheel.as_uri()}")
    readme = (ROOT / "README.md").read_text("utf-8")
    for example in re.findall(r"```python\n(.*?)```", readme, re.S):
        run(tmp_path, python, "-c", example)
    assert (tmp_path / "plate.png").stat().st_size > 10_000
