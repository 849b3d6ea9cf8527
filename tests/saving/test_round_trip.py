"""A loaded solution is the saved one."""

import dataclasses
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from stops import (
    Contact,
    Coupled,
    Dirichlet,
    Domain,
    Field,
    HeatProblem,
    Mesh,
    MeshSpace,
    Patch,
    SplineSpace,
    TimeSlabs,
    domains,
    load,
)
from stops.results.balance import HeatBalance
from stops.spacetime.evolution import Constraints
from stops.splines import refinement
from tests.saving.cases import CASES, manifest_of, members_of, numbers_of, warmed

QUICK = ["steady", "restarted on splines", "last_piece on mesh"]
ROOT = Path(__file__).parents[2]


def fields_of(record):
    if isinstance(record, HeatBalance):
        return list(HeatBalance.__annotations__)
    if isinstance(record, Constraints):
        return ["size", "fixed"]
    if dataclasses.is_dataclass(record):
        return [field.name for field in dataclasses.fields(record) if field.compare]
    return list(getattr(record, "_fields", []))


def assert_alike(a, b, place):
    """All the way down, so that a new field of any record shows unless it is saved."""
    if isinstance(a, Domain | Mesh):
        assert a.equals(b) and repr(a) == repr(b), place
    elif isinstance(a, np.ndarray):
        assert np.array_equal(a, b, equal_nan=True), place
    elif fields_of(a):
        for name in fields_of(a):
            assert_alike(getattr(a, name), getattr(b, name), f"{place}.{name}")
    elif isinstance(a, list | tuple):
        for ours, theirs in zip(a, b, strict=True):
            assert_alike(ours, theirs, place)
    elif not place.endswith("communicator"):
        assert a == b, place


def results_of(u):
    return vars(u).get("_solution", u).results


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in CASES]
)
def test_every_bit_comes_back(name, tmp_path):
    u = CASES[name]()
    unsaved = numbers_of(u)
    path = u.save(tmp_path / "u")
    loaded = load(path)
    assert type(loaded) is type(u) and repr(loaded) == repr(u)
    assert_alike(results_of(u), results_of(loaded), "results")
    assert np.array_equal(numbers_of(loaded), unsaved)
    assert members_of(loaded.save(tmp_path / "again")) == members_of(path)


def test_fields_keep_their_own_spaces_and_share_their_domain(kind, tmp_path):
    wall = kind.wall()
    members = {
        "T": HeatProblem(kind.space(wall, 2, refine=0), source=1),
        "φ": HeatProblem(kind.space(wall, 1, refine=0)),
    }
    found = Coupled(1, **members).solve()
    loaded = load(found.save(tmp_path / "both"))
    assert list(loaded) == list(found) and len(manifest_of(tmp_path / "both")["domains"]) == 1
    assert_alike(found.results.members["T"], loaded.results.members["T"], "T")
    assert loaded["φ"].at(1).space.degree == 1


FRESH = """
import sys
sys.modules.update(dict.fromkeys({absent}))
import stops
u = stops.load(sys.argv[1])
print(u([0.3, 0.4], 0.2).hex(), u.integral(0.2).hex(), u.heat_flow(0.2, between=(0, 1)).hex())
"""


@pytest.mark.slow
def test_a_fresh_process_needs_no_extras(kind, tmp_path):
    u = CASES[f"melting on {kind.name}"]()
    absent = ["meshio", "gmsh", "pyamg", "matplotlib", "mpi4py", "skfem"]
    command = [sys.executable, "-c", FRESH.format(absent=absent), u.save(tmp_path / "u")]
    printed = subprocess.check_output(command, cwd=ROOT, text=True)
    wanted = [u([0.3, 0.4], 0.2), u.integral(0.2), u.heat_flow(0.2, between=(0, 1))]
    assert list(map(float.fromhex, printed.split())) == wanted


@pytest.mark.slow
def test_pictures_and_vtk_files_are_the_same(kind, tmp_path):
    plt = pytest.importorskip("matplotlib.pyplot")
    pytest.importorskip("meshio")
    u = CASES[f"melting on {kind.name}"]()
    for name, each in {"a": u, "b": load(u.save(tmp_path / "u"))}.items():
        each.write_vtk(tmp_path / name / "u.pvd")
        each.plot(0.2).figure.savefig(tmp_path / name / "u.png")
        plt.close("all")
    for file in (tmp_path / "a").iterdir():
        assert file.read_bytes() == (tmp_path / "b" / file.name).read_bytes()


def test_a_run_restarts_from_a_file(kind, tmp_path):
    """On a space that is built anew, and on the file's own, as if it had never stopped."""
    data = {"source": 2, "boundary": [Dirichlet(0, "xmin"), Contact(3, (0, 1))]}
    space = kind.space(kind.wall(), 2)
    whole = HeatProblem(space, TimeSlabs([0, 1, 2], 1), **data).solve()
    path = HeatProblem(space, TimeSlabs([0, 1], 1), **data).solve().save(tmp_path / "u")
    state = load(path).at(1)
    assert isinstance(state, Field)
    for own in (space, state.space):
        rest = HeatProblem(own, TimeSlabs([1, 2], 1), initial=state, **data).solve()
        assert rest.at(2).coefficients == pytest.approx(whole.at(2).coefficients, abs=1e-10)


@pytest.mark.slow
def test_a_problem_on_the_loaded_space_owns_the_solution(kind, tmp_path):
    data = {"boundary": [Dirichlet(0, "xmax"), Contact(3, (0, 1))], "axisymmetric": True}
    problem = warmed(kind.space(kind.wall(), 2), **data)
    u = problem.solve()
    loaded = load(u.save(tmp_path / "u"))
    again = warmed(loaded.at(0).space, **data)
    assert again.error_estimate(loaded, 0.3).space == problem.error_estimate(u, 0.3).space
    assert again.linearised(loaded).shape == problem.operator.shape
    assert pickle.loads(pickle.dumps(loaded)).heat_flow(0.2) == u.heat_flow(0.2)


def test_a_factored_solution_stays_factored(tmp_path):
    space = SplineSpace(domains.rectangle(), 2, refine=4)
    problem = HeatProblem(space, TimeSlabs.uniform(1, 200, 3), source=1, boundary=Dirichlet(0))
    u = problem.solve(method="projection")
    path = u.save(tmp_path / "u")
    assert path.stat().st_size < u.coefficients.nbytes / 5
    assert manifest_of(load(path).save(path))["fields"]["u"]["unknowns"]["kind"] == "factored"


NAMES = ["$a$", "<b> & c", "../d/e\\f", "größe 温度 🔥", "7", "", "\udc80\n\0"]


def test_names_stay_text_and_numbers_stay_numbers(tmp_path):
    names = [*NAMES, np.int64(7)]
    rod = Domain(
        [Patch.from_corners([0, 1])],
        boundaries={name: [(0, 1)] for name in names},
        regions=dict.fromkeys(NAMES, 0),
    )
    line = Mesh(
        [0, 1, 2],
        [[0, 1], [1, 2]],
        boundaries={name: [2] for name in names} | {"inner": [1]},
        regions={name: [0] for name in names},
    )
    for space in (SplineSpace(rod, 1), MeshSpace(line, 1)):
        u = load(warmed(space).solve().save(tmp_path / "ü $<&.x"))
        assert list(u.at(0).space.domain.boundaries) == list(space.domain.boundaries)
        assert list(u.at(0).space.domain.regions) == list(space.domain.regions)
    with pytest.raises(ValueError, match="lies inside the mesh"):
        u.heat_flow(0, "inner")


def test_a_loaded_domain_keeps_its_tolerance_and_its_periods(tmp_path):
    squares = [
        Patch.from_corners([(x, 0), (x + 1, 0), (x + 1, 1), (x, 1)]) for x in (0, 1.001, 2.002)
    ]
    strip = Domain(squares[:2], tolerance=0.01).periodic([(0, 2), (1, 2)], [(0, 3), (1, 3)])
    loaded = load(warmed(SplineSpace(strip, 1)).solve().save(tmp_path / "u")).at(0).space.domain
    assert loaded.interfaces == strip.interfaces and loaded.equals(strip)
    assert len(loaded.joined(Domain(squares[2:])).interfaces) == 4


def test_the_stored_knots_outlive_a_new_rule_of_refinement(tmp_path, monkeypatch):
    wall = domains.blocks({"a": [(0, 1)], "b": [(1, 2)]})
    u = warmed(SplineSpace(wall, 2, element_size=0.5, refine=1)).solve()
    path = u.save(tmp_path / "u")
    monkeypatch.setattr(refinement, "SIZE_SLACK", -0.3)
    loaded = load(load(path).save(path))
    assert np.array_equal(numbers_of(loaded), numbers_of(u))

    space = loaded.at(0).space
    assert space != SplineSpace(space.domain, 2, element_size=0.5, refine=1)
    assert space.halved().halved().size == 2 * (16 + 2) - 1
    problem = warmed(space, initial=loaded.at(0.3), boundary=Contact(1, ("a", "b")))
    assert problem.space.size == space.size + 1
    direct = problem.solve(method="march").coefficients
    assert problem.solve(method="multigrid").coefficients == pytest.approx(direct, abs=1e-6)
