"""Runs under mpiexec: ``python -m tests.parallel.saving_on_ranks FOLDER``. Every rank asserts."""

import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from stops import Contact, Dirichlet, HeatProblem, Table, TimeSlabs, load
from tests.kinds import KINDS
from tests.saving.cases import numbers_of

comm = MPI.COMM_WORLD
folder = Path(sys.argv[1])
path = folder / "u.stops"
CASES = [
    ({"source": lambda x, t: t * x[0]}, "multigrid"),
    ({"source": 1}, "projection"),
    ({"conductivity": Table(u=[0, 2], values=[1, 2])}, "march"),
    ({"source": Table(t=[0, 0.5, 1], values=[0, 1, 0]), "initial": "periodic"}, "auto"),
]

for kind in KINDS:
    for slabs in (2, 5):  # with three ranks, one has none of two slabs
        for data, method in CASES:
            space = kind.space(kind.wall(), 2, refine=1)
            sides = [Dirichlet(1, "xmin"), Contact(2, (0, 1))]
            problem = HeatProblem(space, TimeSlabs.uniform(1, slabs, 1), boundary=sides, **data)
            u = problem.solve(method=method, comm=comm)
            assert u.save(path) == path
            assert list(folder.iterdir()) == [path]
            loaded = load(path)
            assert loaded.heat_flow([0.1, 0.9]) == pytest.approx(u.heat_flow([0.1, 0.9]), abs=1e-12)
            whole = u.gather()
            assert whole is None or np.array_equal(numbers_of(loaded), numbers_of(whole))
            comm.Barrier()

with pytest.raises(IsADirectoryError):
    u.save(folder)
with pytest.raises(TypeError):
    u.save(None if comm.rank == comm.size - 1 else path)
assert load(u.save(path)).integral(1) == pytest.approx(u.integral(1))
