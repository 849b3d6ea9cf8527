"""Checks that run under mpiexec: ``python on_ranks.py NAME FOLDER``. Every rank asserts."""

import contextlib
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from mpi4py import MPI

from stops import (
    ConvergenceError,
    Coupled,
    Dirichlet,
    HeatProblem,
    InternalVariable,
    MeshSpace,
    Neumann,
    Node,
    Robin,
    Separable,
    SplineSpace,
    Switch,
    TimeSlabs,
    Varying,
    block_jacobi,
    domains,
    inverse,
    load,
    richardson,
    shifted,
    smoother,
    spacetime_operator,
    spacetime_solve,
)
from stops.core.resources import available_cores
from stops.parallel import communicator
from stops.solvers.options import InverseOptions
from stops.spacetime.methods.hierarchy import hierarchy
from stops.spacetime.methods.multigrid import cycle_on
from stops.spacetime.methods.options import CycleOptions
from stops.spacetime.methods.partition import Partition
from tests.meshes.samples import rectangle_mesh
from tests.support import Wave, distance, random

comm = MPI.COMM_WORLD
DOMAIN, WAVE = domains.rectangle(2, 1), Wave(2)
SPACE = SplineSpace(DOMAIN, 2, refine=2)
POINTS, TIMES = np.array([[0, 0.7, 2], [0.5, 0.2, 1]]), np.linspace(0, 1, 7)


def problem(slabs, space=SPACE, **data):
    boundary = [Dirichlet(WAVE, "xmin"), Neumann(lambda x, t: t, "ymax"), Robin(2, 1)]
    defaults = {
        "source": WAVE.rate,
        "initial": 1,
        "capacity": lambda x: 1 + x[0],
        "boundary": boundary,
    }
    return HeatProblem(space, TimeSlabs.uniform(1, slabs, 2, elements=2), **defaults | data)


def require_serial(heat, method, chosen=None):
    serial, u = heat.solve(method=method), heat.solve(method=method, comm=comm)
    whole = np.concatenate(comm.allgather(u.coefficients))
    assert distance(heat.operator @ whole, heat.rhs) <= 1e-8
    assert method == "auto" or u.iterations == serial.iterations
    assert chosen is None or comm.size == 1 or u.method == chosen
    for ask in (
        lambda u: u(POINTS, TIMES),
        lambda u: u.gradient(POINTS, 0.3),
        lambda u: u.integral(TIMES),
        lambda u: u.heat_flow(TIMES),
        lambda u: u.heat_flow(np.linspace(0, 1, 33), "xmin"),
        lambda u: u.l2_error(WAVE),
        lambda u: u.l2_error(WAVE, 0.9),
        lambda u: u.dg_error(WAVE, WAVE.gradient, WAVE.rate),
    ):
        values = comm.allgather(ask(u))
        assert distance(values[0], ask(serial)) < 1e-6
        assert all(np.array_equal(each, values[0]) for each in values)
    flows = u.heat_flow(TIMES)
    if (gathered := u.gather()) is not None:
        assert distance(gathered.heat_flow(TIMES), flows) < 1e-10
        assert np.array_equal(gathered.coefficients, whole)
    assert (gathered is None) == (comm.rank > 0)


def answers(folder):
    for slabs in (1, 3, 5, 16):
        for method in ("multigrid", "gmres", "auto"):
            require_serial(problem(slabs), method)
    require_serial(problem(5, [SPACE, SplineSpace(DOMAIN, 3)] * 2 + [SPACE]), "auto", "multigrid")
    for method in ("multigrid", "auto"):
        require_serial(problem(5, MeshSpace(rectangle_mesh(2, 1, 4, 2), 2, refine=1)), method)
    large = SplineSpace(DOMAIN, 2, refine=5)
    require_serial(problem(16, large), "auto", "superposition")
    separable = problem(16, large, source=Separable(1, np.cos), boundary=Dirichlet(0))
    require_serial(separable, "auto", "projection")
    require_serial(separable, "projection", "projection")


def tolerances(folder):
    large = SplineSpace(DOMAIN, 2, refine=4)
    for space, source in [(SPACE, WAVE.rate), (large, Separable(1, np.cos))]:
        for initial in (1, "periodic"):
            heat = HeatProblem(space, 1, source=source, initial=initial, boundary=Robin(2, 0))
            serial = heat.solve(tolerance=1e-2)
            for method in ("auto", "gmres"):
                u = heat.solve(tolerance=1e-2, method=method, comm=comm)
                assert np.array_equal(u.breaks, serial.breaks)
                assert abs(u(POINTS, TIMES) - serial(POINTS, TIMES)).max() < 1e-3
                assert abs(u.heat_flow(TIMES) - serial.heat_flow(TIMES)).max() < 1e-2
    with pytest.raises(ConvergenceError, match="rounding"):
        problem(3).solve(tolerance=1e-17, comm=comm)


def shared_stepping(folder):
    """A slow body remembers its start, so what a rank's first guess misses shows for long."""
    space = SplineSpace(DOMAIN, 2, refine=4)
    boundary = [Dirichlet(lambda x, t: np.sin(9 * t) * x[1], "xmin"), Robin(2, 0)]
    for conductivity in (1, 0.02):
        heat = HeatProblem(
            space,
            1,
            source=lambda x, t: 20 * np.exp(-30 * (x[0] - 2 * t) ** 2),
            initial=lambda x: np.cos(7 * x[0]),
            conductivity=conductivity,
            boundary=boundary,
        )
        u = heat.solve(tolerance=1e-2, comm=comm)
        exact = heat.solve(tolerance=1e-4)
        times = np.append(np.linspace(0.01, 1, 23), 0.5001)
        assert u.method == "superposition"
        assert abs(u(POINTS, times) - exact(POINTS, times)).max() < 1e-2
        assert abs(u.heat_flow(TIMES[1:]) - exact.heat_flow(TIMES[1:])).max() < 3e-2


def nonlinear(folder):
    laws = {"conductivity": Varying(lambda u: 1 + u**2), "capacity": Varying(lambda u: 3 + u)}
    for slabs in (2, 5) if comm.size == 3 else (4,):
        heat = problem(slabs, SplineSpace(DOMAIN, 2, refine=1), **laws)
        marched = heat.solve()
        for method in ("multigrid", "gmres", "auto"):
            u = heat.solve(method=method, comm=comm)
            whole = np.concatenate(comm.allgather(u.coefficients))
            assert distance(whole, marched.coefficients) < 1e-7
            assert distance(u.heat_flow(TIMES, "xmin"), marched.heat_flow(TIMES, "xmin")) < 1e-5
    with pytest.raises(ConvergenceError, match="all slabs at once"):
        runaway = Varying(lambda u: 50 * np.exp(u))
        problem(3, source=runaway).solve(method="gmres", comm=comm, maxiter=2)


def operators(folder):
    heat, ranks = problem(5), communicator.Communicator(comm)
    A = Partition(ranks).system(heat.operator)
    steps = hierarchy(heat.operator, heat.discretisation.problem.coarse_spaces, shifted.Direct())
    cycle = cycle_on(heat.operator, steps, CycleOptions(), InverseOptions(), Partition(ranks))
    start = sum(comm.allgather(A.shape[0])[: comm.rank])
    own, X = slice(start, start + A.shape[0]), random(len(heat.rhs), 2, kind=complex)
    for ours, serial in [(A, heat.operator), (cycle, heat.multigrid())]:
        assert np.allclose(ours @ X[own], (serial @ X)[own])
        assert np.allclose(ours.H @ X[own], (serial.H @ X)[own])
    if comm.size > 1:  # one rank has the serial operator
        assert list(A.previous.sends) in ([], [comm.rank + 1])
        assert A.previous.shape[0] == (comm.rank > 0) * len(heat.free)
    assert sum(comm.allgather(ranks.workers())) <= max(comm.size, available_cores())

    two_grid = {"method": "multigrid", "levels": 2}
    assert heat.solve(comm=comm, **two_grid).iterations == heat.solve(**two_grid).iterations

    sampled = []
    heat = problem(12, source=lambda x, t: sampled.append(t) or 1)
    heat.solve(method="gmres", comm=comm, smoother=lambda A: smoother(A, block_jacobi(A)))
    points = heat.time.slabs[0].rule().points
    gauss_times = {t for n in range(12) for t in heat.time.times(n, points)}
    loaded = gauss_times.intersection(sampled)  # the scan looks at other times, on every rank
    assert comm.rank / comm.size < min(loaded) < max(loaded) < (comm.rank + 1) / comm.size


def own_matrices(folder):
    M, K = SPACE.mass().tosparse(), SPACE.stiffness().tosparse()
    time = TimeSlabs.uniform(1, 5, 2)
    L = spacetime_operator(M, K, time)
    b = random(L.shape[0])
    cases = [(L, b, method) for method in ("auto", "multigrid", "gmres", "projection")]
    cases += [
        (2 * L.H, b, "auto"),
        (L, 1j * b, "auto"),
        (spacetime_operator(1j * M + M, K, time), b, "gmres"),
    ]
    cases += [(spacetime_operator(M, K + M, time, periodic=True), b, "auto")]
    for op, rhs, method in cases:
        assert distance(op @ spacetime_solve(op, rhs, method=method, comm=comm).x, rhs) <= 1e-8
    with pytest.raises(ValueError, match="right-hand sides differ"):
        spacetime_solve(L, b + comm.rank, comm=comm)


def communicators(folder):
    """A receive of the user's from anyone takes none of our messages."""
    inbox = np.zeros(1)
    pending = comm.Irecv(inbox, MPI.ANY_SOURCE, MPI.ANY_TAG)
    require_serial(problem(5), "multigrid")
    assert not pending.Test()
    comm.Barrier()
    comm.Send(np.ones(1), (comm.rank + 1) % comm.size)
    pending.Wait()
    assert inbox == 1

    for _ in range(2100):  # more than MPICH can have at once
        mine = comm.Dup()
        assert communicator.Communicator(mine).comm is communicator.Communicator(mine).comm
        mine.Free()

    last = comm.rank == comm.size - 1
    for data, name in [
        ({"slabs": 4 + last}, "slabs"),
        ({"capacity": 1 + 1e-6 * last}, "matrices"),
        ({"initial": lambda x: x[0] * last}, "initial values"),
        ({"source": Separable(1, lambda t: t * (1 + last))}, "sources"),
        ({"conductivity": Varying(lambda u: 1 + u * (1 + last))}, "laws"),
    ]:
        with pytest.raises(ValueError, match=f"different problems: their {name}"):
            problem(**{"slabs": 4} | data).solve(comm=comm)
    with pytest.raises(ValueError, match="options differ"):
        problem(4).solve(comm=comm, method="gmres" if last else "multigrid")


def coupled(folder):
    sides = [Robin(2, "air", "xmax"), Neumann(Varying(lambda on: 3 * on), "xmin")]
    members = {
        "T": HeatProblem(SPACE, source=Varying(lambda c: c), boundary=sides),
        "c": InternalVariable(lambda T, c: T - c),
        "air": Node(1, 0),
        "on": Switch("air", 0.1, 0.2),
    }
    linear = {"T": HeatProblem(SPACE, source=1, boundary=sides[0]), "air": Node(1, 0)}
    for time, given in (1, members), (TimeSlabs.uniform(1, 5, 2), linear):
        serial = Coupled(time, **given).solve()
        shared = Coupled(time, **given).solve(comm=comm)
        for found in shared, load(shared.save(Path(folder, "all"))):
            assert np.allclose(found["air"](TIMES), serial["air"](TIMES))
            assert np.allclose(found["T"].heat_flow(TIMES), serial["T"].heat_flow(TIMES))
            assert "c" not in given or np.allclose(found["c"].energy(1), serial["c"].energy(1))
        comm.barrier()


def vtk(folder):
    import meshio

    u = problem(3).solve(comm=comm)
    path = u.write_vtk(Path(folder, "run.pvd"), TIMES)
    for t, entry in zip(TIMES, ElementTree.parse(path).iter("DataSet"), strict=True):
        mesh = meshio.read(path.parent / entry.get("file"))
        assert np.allclose(mesh.point_data["u"], u(mesh.points.T[:2], t))


def manual(folder):
    page = Path("docs/mpi.md").read_text("utf-8")
    with contextlib.chdir(folder):
        exec(re.search(r"```python\n(.*?)```", page, re.S)[1], variables := {})
    assert variables["heat"] == pytest.approx(variables["problem"].solve().integral(1))


def failures(folder):
    def late_failure(x, t):
        return 1 / (t < 0.9)

    def failing_solver(M, K, s):
        if isinstance(s, complex) and comm.rank == comm.size - 1:
            return inverse(K + s * M, solver=richardson, preconditioner=M, maxiter=1)
        return (shifted.Iterative() if isinstance(s, complex) else shifted.Direct())(M, K, s)

    for method in ("auto", "multigrid", "gmres"):
        with pytest.raises(ZeroDivisionError):
            problem(8, source=late_failure).solve(method=method, comm=comm)
        with pytest.raises(ConvergenceError, match="richardson did not converge"):
            problem(8).solve(method=method, comm=comm, shifted=failing_solver)
    with pytest.raises(ConvergenceError, match="maxiter"):
        problem(8).solve(method="multigrid", comm=comm, maxiter=1)
    with pytest.raises(ZeroDivisionError):
        problem(8).solve(comm=comm).l2_error(late_failure)
    if comm.size > 1:
        with pytest.raises(ValueError, match="serial"):
            problem(8).solve(method="march", comm=comm)
    require_serial(problem(3), "multigrid")


def abort(folder):
    """An error in a user's own smoother, while the other ranks wait for a message."""
    from scipy.sparse.linalg import LinearOperator

    def broken(A):
        def apply(x):
            if comm.rank == 0:
                raise RuntimeError("the smoother broke")
            return 0 * x

        return LinearOperator(A.shape, apply, dtype=float)

    communicator.PATIENCE = 1
    problem(16).solve(method="multigrid", comm=comm, smoother=broken)


globals()[sys.argv[1]](sys.argv[2])
