"""A loaded solution is the saved one."""

import dataclasses
import pickle
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from stops.heat.flows import Flows
from stops.heat.ledger import Conductor, Curve, Form, Handover, Opening
from stops.heat.saving import Contents
from stops.heat.tallies import Accounts, Tallied

from stops import (
    Contact,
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
from stops.io.archive.version1.ledger import Ledger
from stops.results.history import History
from stops.results.reactions import Density
from stops.spaces.dof_splitting import DofSplitting
from stops.spacetime.data.forcing import Samples
from stops.spacetime.data.profile import Profile
from stops.spacetime.low_rank import LowRank
from stops.spacetime.problem import SlabRecord
from stops.spacetime.slab import Slab
from stops.spacetime.trajectory import Trajectory
from stops.splines import refinement
from tests.saving.cases import CASES, manifest_of, numbers_of, warmed

QUICK = ["steady", "restarted on splines", "last_piece on mesh"]
ROOT = Path(__file__).parents[2]

#: The fields that a file holds, or from which ``load`` derives them.
SAVED = {
    Contents: "history flows method residuals newton_steps",
    History: "trajectory spaces team",
    Flows: "meters before points",
    Trajectory: "timeline numberings own free records",
    TimeSlabs: "slabs breaks",
    Slab: "length basis theta",
    LowRank: "time space",
    SlabRecord: "fixed amplitudes watched stored opening samples",
    Samples: "bounds values",
    Curve: "region points breaks coefficients",
    Profile: "breaks coefficients corners",
    Ledger: "seams fixed_boundary fixed capacities losses conductors fixed_shapes accounts "
    "handovers recorded_sides contents conductivities sampled_regions",
    Form: "part points mass diffusion advection trial jump",
    Conductor: "region values",
    Handover: "coupling forms",
    Opening: "heat densities",
    Accounts: "separable sampled",
    Density: "part points values also",
    Tallied: "part values",
    DofSplitting: "pairs breakable",
    SplineSpace: "domain degree refine continuity toward corners layers element_size splitting "
    "halved_from given_bases _dofmap",
    MeshSpace: "mesh degree refine splitting",
}


def fields_of(record):
    if dataclasses.is_dataclass(record):
        return [field.name for field in dataclasses.fields(record)]
    return list(getattr(record, "_fields", []))


def test_no_record_has_a_field_that_is_not_saved():
    """Write and read a new field (``heat/saved_ledger.py`` has most), and then list it above."""
    assert {record: set(fields_of(record)) for record in SAVED} == {
        record: set(names.split()) for record, names in SAVED.items()
    }


def assert_alike(a, b, place):
    """All the way down, so that a field which is listed but lost shows too."""
    if isinstance(a, Domain | Mesh):
        assert a.equals(b) and repr(a) == repr(b), place
    elif isinstance(a, np.ndarray) or sp.issparse(a):
        assert a.shape == b.shape and not (a != b).sum(), place
    elif isinstance(a, Mapping):
        assert_alike(list(a.items()), list(b.items()), place)
    elif fields_of(a):
        for name in set(fields_of(a)) - {"_dofmap"}:  # that is derived
            assert_alike(getattr(a, name), getattr(b, name), f"{place}.{name}")
    elif isinstance(a, list | tuple):
        for ours, theirs in zip(a, b, strict=True):
            assert_alike(ours, theirs, place)
    elif hasattr(a, "ledger"):
        assert_alike(a.ledger, b.ledger, place)
    elif not place.endswith(("team", "seams", "coupling")):  # these are derived
        assert a == b, place


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in CASES]
)
def test_every_bit_comes_back(name, tmp_path):
    u = CASES[name]()
    kept = dict(vars(vars(u).get("_solution", u)))
    path = u.save(tmp_path / "u")
    loaded = load(path)
    assert type(loaded) is type(u) and repr(loaded) == repr(u)
    found = vars(vars(loaded).get("_solution", loaded))
    for key, value in kept.items():
        assert_alike(value, found[key], key)
    assert np.array_equal(numbers_of(loaded), numbers_of(u))
    assert loaded.save(tmp_path / "again").read_bytes() == path.read_bytes()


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
    assert manifest_of(load(path).save(path))["unknowns"]["kind"] == "factored"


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
    assert space.refined().refined().size == 2 * (16 + 2) - 1
    problem = warmed(space, initial=loaded.at(0.3), boundary=Contact(1, ("a", "b")))
    assert problem.space.size == space.size + 1
    direct = problem.solve(method="march").coefficients
    assert problem.solve(method="multigrid").coefficients == pytest.approx(direct, abs=1e-6)
