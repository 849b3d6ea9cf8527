"""The examples reach what they claim, and the code in the README and the manual runs."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.io.mesh_samples import gmsh_or_skip

plt = pytest.importorskip("matplotlib.pyplot")
pytest.importorskip("meshio")

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"```python\n(.*?)```\s*(?:```text\n(.*?)```)?", re.S)


def serial_blocks(page):
    """Code with what it prints, if the page shows that. tests/parallel runs the code for MPI."""
    blocks = BLOCK.findall(page.read_text("utf-8"))
    return [(code, shown) for code, shown in blocks if "mpi4py" not in code]


PAGES = list(filter(serial_blocks, [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]))
EXAMPLES = sorted(
    path for path in (ROOT / "examples").rglob("*.py") if path.parent.name != "benchmarks"
)
CLAIMS = {
    "quickstart": lambda v: (
        Path("quickstart.png").stat().st_size > 10_000 and v["u"].integral(1) > 0
    ),
    "heated_tube": lambda v: 35 < v["given_off"] < 5e4 * v["ring"].measure,
    "step_heat_sink": lambda v: (
        v["hottest"].value == pytest.approx(57.7, abs=0.3)
        and v["hottest"].value == pytest.approx(v["u"](v["under_the_chip"], 50), abs=0.1)
    ),
    "allen_cahn": lambda v: v["radius"] == pytest.approx(v["expected"], rel=0.1),
    "quenched_shaft": lambda v: v["centre"][-1] == pytest.approx(147.87, abs=0.2),
    "freezing_front": lambda v: v["front"] == pytest.approx(0.02775, rel=0.02),
    "power_module": lambda v: (
        len(v["model"].A) <= 40 and abs(v["fitted"] - v["Z"][:, 1, 1]).max() < 0.01 * v["R"].sum()
    ),
    "vacuum_furnace": lambda v: (
        v["entered"] + 3000 * 3600
        == pytest.approx(v["u"].energy(3600) - v["u"].energy(0), rel=1e-3)
        and v["u"].mean(3600, "part") < v["u"].mean(3600, "shield") < v["u"].mean(3600, "heater")
    ),
    "meshed_apart": lambda v: (
        v["u"].heat_flow(between=("ceramic", "base")) == pytest.approx(100)
        and v["u"].max().value == pytest.approx(97, abs=1)  # as on matching splines
    ),
    "populated_board": lambda v: (
        len(v["domain"].patches) == 15
        and v["u"].heat_flow() == pytest.approx(-3.8)
        and v["u"].max("processor").value == pytest.approx(72.9, abs=0.3)  # as on cut boxes
    ),
    "fuse": lambda v: v["melts_at"] == pytest.approx(v["without_losses"], rel=0.01),
    "hot_plate": lambda v: (
        v["smooth"]["probe"](1500) == pytest.approx(120, abs=0.05)
        and v["smooth"]["I"](1500) == pytest.approx(20 * np.pi * 0.08**2 * 100, rel=0.01)
        and v["switched"]["probe"](v["switched"]["on"].times[:4])
        == pytest.approx([123, 117] * 2, abs=0.01)
    ),
    "hydrating_concrete": lambda v: (
        v["stored"] - v["entered"] == pytest.approx(v["released"], rel=1e-3)
        and 45 < v["peak"].value < 20 + v["HEAT"] / 2.4e6
    ),
    "cold_plate": lambda v: (
        v["found"]["water"].outlet == pytest.approx(25 + 300 / 40)
        and v["T"].max(where="downstream").value > v["T"].max(where="upstream").value + 1
    ),
    "cell_in_a_box": lambda v: (
        v["found"]["air"](14_400) == pytest.approx(20 + 1.5 / 0.15, abs=0.02)
    ),
    "thermal_stress": lambda v: v["hoop"][[0, -1]] == pytest.approx([-220.315, 139.685], abs=0.05),
    "weld_pool": lambda v: 0.005 < v["length"] < 0.03,
    "eddy_currents": lambda v: v["error"] < 1e-3,
    "ground_temperature": lambda v: abs(v["warmest"] / v["YEAR"] - 0.5) > 0.45,
    "initial_value": lambda v: v["error"] < 0.1,
    "thermocouples": lambda v: all(
        abs(v["fit"].parameters[name] - true) < 3 * v["fit"].errors[name] < 0.05 * true
        for name, true in v["truth"].items()
    ),
    "buried_defect": lambda v: (
        v["weakest"].value < 25 and np.linalg.norm(v["weakest"].x - v["CENTRE"]) < 0.001
    ),
    "sparse_sources": lambda v: v["found"] == v["burning"],
    "scikit_fem": lambda v: np.log2(v["errors"][-2] / v["errors"][-1]) > 2.9,
    "poisson_multigrid": lambda v: max(v["factors"]) < 0.2,
    "whole_method": lambda v: (
        max(v["counts"].values()) <= min(v["counts"].values()) + 2 <= 11
        and max(v["counts_by_smoother"].values()) < 20
    ),
    "paradiag": lambda v: v["counts"][0.001] <= 4 and max(v["errors"].values()) < 1e-8,
    "parareal": lambda v: v["result"].iterations < v["SLABS"] / 2 and v["error"] < 1e-7,
    "kkt_system": lambda v: (
        max(v["counts"].values()) <= 30 and v["misses"][1e-6] < 0.02 and v["difference"] < 1e-3
    ),
    "table_1": lambda v: v["condition"](3, 4) == pytest.approx(481, abs=1),
    "table_2": lambda v: v["smallest_real_part"](4, 0.01, 3) == pytest.approx(3.227, abs=1e-3),
    "table_3": lambda v: (
        max(*v["minres_complex"], *v["minres_real"]) <= 28 and max(v["presb"]) <= 16
    ),
    "table_4": lambda v: max(v["counts"]) <= 8,
}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example"])
    yield
    plt.close("all")


def test_each_example_has_a_name_and_a_claim_of_its_own():
    assert sorted(path.stem for path in EXAMPLES) == sorted(CLAIMS)


@pytest.mark.slow
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example(path):
    if "import gmsh" in path.read_text("utf-8"):
        gmsh_or_skip()
    assert CLAIMS[path.stem](runpy.run_path(str(path), run_name="__main__"))


@pytest.mark.slow
def test_the_quickstart_takes_a_geometry_file(geometry):
    sys.argv.append(str(geometry / "g2" / "annulus.g2"))
    variables = runpy.run_path(str(ROOT / "examples" / "quickstart.py"))
    assert len(variables["domain"].patches) == 1 and CLAIMS["quickstart"](variables)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page(page, capsys):
    """A page's Python blocks run in turn, and a text block after one is what that prints."""
    variables = {}
    for code, shown in serial_blocks(page):
        exec(code, variables)
        printed = capsys.readouterr().out
        assert not shown or printed == shown
