"""Cycles on graded slabs, and many solves in a row, under mpiexec. Every rank asserts."""

import numpy as np
from mpi4py import MPI

from stops import TimeSlabs, spacetime_operator, spacetime_solve
from stops.parallel.communicator import Communicator
from tests.support import distance, random, rod

comm = MPI.COMM_WORLD


def graded_slabs_have_the_serial_cycle():
    """The first rank's slabs are all alike, and so need no lender."""
    lengths = [*[0.001] * 10, *np.geomspace(0.01, 0.1, 9)]
    L = spacetime_operator(*rod(7), TimeSlabs(np.cumsum([0, *lengths]), 2))
    b = random(L.shape[0])
    for A, method in [(L, "multigrid"), (L.H, "gmres")]:
        serial = spacetime_solve(A, b, method=method)
        shared = spacetime_solve(A, b, method=method, comm=comm)
        assert shared.iterations == serial.iterations
        assert distance(shared.x, serial.x) < 1e-11


def no_communicator_is_left_behind():
    """MPICH has about 2,000."""
    for _ in range(2100):
        with Communicator(comm).never_hanging():
            pass


graded_slabs_have_the_serial_cycle()
if comm.size == 2:  # ranks beyond the cores wait busily
    no_communicator_is_left_behind()
