"""One ``HeatProblem`` call on every kind of space, and the protocols that make that possible."""

from xml.etree import ElementTree

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest

from stops import Dirichlet, HeatProblem, Mesh, MeshSpace, Neumann, Robin, TimeSlabs
from tests.kinds import KINDS
from tests.support import METHODS, Wave, distance, random, slope


def wave_problem(kind, dim, degree, refine):
    wave = Wave(dim)
    domain = kind.rectangle() if dim == 2 else kind.box()
    boundary = [
        Dirichlet(wave),
        Neumann(lambda x, t: wave.gradient(x, t)[0], "xmax"),
        Robin(2, lambda x, t: wave(x, t) + wave.gradient(x, t)[1] / 2, "ymax"),
    ]
    time = TimeSlabs.uniform(0.5, 2 ** (refine - 1), degree)
    return wave.problem(kind.space(domain, degree, refine=refine), time, boundary)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("dim", "degree", "refine"), [(2, 1, 3), (2, 2, 3), (2, 3, 2), (3, 2, 2)])
@pytest.mark.slow
def test_every_method_converges_at_full_order(kind, method, dim, degree, refine):
    problems = (wave_problem(kind, dim, degree, r) for r in (refine, refine + 1))
    errors = [problem.solve(method=method, rtol=1e-10).l2_error(Wave(dim)) for problem in problems]
    assert slope(errors) > degree + 0.8


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_sensors_pictures_and_files_show_the_solution(kind, dim, tmp_path):
    problem = wave_problem(kind, dim, 2, 2)
    u = problem.solve()
    wave = Wave(dim)
    points = np.random.default_rng(0).random((dim, 9))
    dirichlet_part = problem.solution(0 * u.coefficients)(points, 0.3)
    readings = problem.sensors(points, 0.3) @ u.coefficients + dirichlet_part
    assert readings == pytest.approx(wave(points, 0.3), abs=5e-3)

    colours = u.plot(0.5).collections[0].get_array()
    plt.close("all")
    assert colours.max() == pytest.approx(wave(np.zeros((dim, 1)), 0.5)[0], abs=0.03)

    series = u.write_vtk(tmp_path / "wave.pvd", [0.5])
    (entry,) = ElementTree.parse(series).iter("DataSet")
    mesh = meshio.read(tmp_path / entry.get("file"))
    assert mesh.point_data["u"] == pytest.approx(wave(mesh.points.T[:dim], 0.5), abs=5e-3)


def test_the_force_is_what_the_solver_balances(kind):
    """A steady state has no force on its free functions, and the Jacobian is its derivative."""
    space = kind.space(kind.wall(), 2, refine=1)
    problem = HeatProblem(
        space,
        TimeSlabs([0, 1e9], 1),
        source={0: lambda x, t: x[1]},
        reaction={1: 3},
        conductivity={0: 2, 1: [[3, 1], [1, 2]]},
        boundary=[Dirichlet(1, "xmin"), Robin(2, 5, "ymax"), Neumann(4, "xmax")],
    )
    evolution = problem.evolution
    steady = problem.solve().at(1e9).coefficients
    assert abs(evolution.force(steady, 0)[problem.free]).max() < 1e-7
    change = random(space.size)
    M, K = evolution.linearised(steady, 0)
    assert (
        distance(evolution.force(steady + change, 0) - evolution.force(steady, 0), K @ change)
        < 1e-12
    )
    assert distance(evolution.storage(change), M @ change) < 1e-12


def test_a_run_restarts_on_the_other_kind_of_space():
    first, second = (kind.space(kind.rectangle(), 2, refine=1) for kind in KINDS)
    time = TimeSlabs([0, 1], 1)
    exact = lambda x, t: x[0] ** 2 + 2 * t  # noqa: E731
    data = {"boundary": Dirichlet(exact)}
    start = HeatProblem(first, time, initial=lambda x: exact(x, 0), **data).solve()
    later = HeatProblem(second, TimeSlabs([1, 2], 1), initial=start.at(1), **data).solve()
    assert later.l2_error(exact) < 1e-12


def test_regions_that_overlap_are_refused_as_keys():
    regions = {"all": [0, 1], "right": [1]}
    space = MeshSpace(Mesh([0, 1, 2], [[0, 1], [1, 2]], regions=regions), 1)
    with pytest.raises(ValueError, match="capacity is given twice for cell 1"):
        HeatProblem(space, TimeSlabs([0, 1], 1), capacity={"all": 1, "right": 2})
    with pytest.raises(ValueError, match=r"source: .*'left'.*'right'"):
        HeatProblem(space, TimeSlabs([0, 1], 1), source={"left": 1})
