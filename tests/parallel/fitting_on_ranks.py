"""Runs under mpiexec: ``python -m tests.parallel.fitting_on_ranks``. Every rank asserts."""

import numpy as np
import pytest
from mpi4py import MPI

from stops import HeatProblem, Robin, Table, TimeSlabs, calibrate
from tests.kinds import KINDS

comm = MPI.COMM_WORLD
points, times = [[0.1, 0.9]], [0.1, 0.4, 0.7, 1]

for kind, has_law in zip(KINDS, (True, False), strict=True):
    space = kind.space(kind.interval(), 2, refine=1)

    def model(k, h, space=space, has_law=has_law):
        conductivity = Table(u=[0, 1], values=[1, k]) if has_law else k
        time = TimeSlabs.uniform(1, 2, 2)  # with three ranks, one has no slab and no parameter
        cooled = Robin(h, 0, "xmax")
        return HeatProblem(space, time, conductivity=conductivity, initial=1, boundary=cooled)

    problem = model(2, 3)
    alone, shared = problem.solve(), problem.solve(comm=comm)
    change = np.arange(space.size)
    expected = problem.material_load(alone, "capacity") @ change
    assert problem.material_load(shared, "capacity") @ change == pytest.approx(expected, abs=1e-6)
    x = alone.coefficients
    assert problem.linearised(shared) @ x == pytest.approx(problem.linearised(alone) @ x, abs=1e-6)

    fit = calibrate(model, {"k": 1, "h": 1}, points, times, alone(points, times), comm=comm)
    assert fit.parameters == pytest.approx({"k": 2, "h": 3}, rel=1e-5)
    assert comm.allgather(fit.parameters) == comm.size * [fit.parameters]


def fails_on_one_rank(k):
    if comm.rank == comm.size - 1:
        raise KeyError("only here")
    return model(k, 3)


with pytest.raises(KeyError, match="only here"):
    calibrate(fails_on_one_rank, {"k": 1}, points, times, alone(points, times), comm=comm)
