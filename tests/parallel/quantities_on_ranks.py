"""Runs under mpiexec. Every rank asserts that it gets the quantities of a serial solve."""

import numpy as np
import pytest
from mpi4py import MPI

from stops import Dirichlet, HeatProblem, Melting, Robin, Separable, TimeSlabs, Varying
from tests.kinds import Meshes, Splines

TIMES = np.linspace(0, 1, 8)
POINTS = [[0.3, 5], [0.2, 0]]
LAWS = {0: Varying(lambda u: 2 + u / 2), 1: Melting(1, 2, 3, 0.5, 3)}


def problem(kind, slabs, **changes):
    data = {
        "source": lambda x, t: 9 * np.sin(5 * t) * x[0],
        "initial": lambda x: 1 + x[0] * x[1] / 2,
        "boundary": [Dirichlet(1, "xmin"), Robin(2, 1)],
    }
    space = kind.space(kind.wall(), 2, refine=1)
    return HeatProblem(space, TimeSlabs.uniform(1, slabs, 2), **data | changes)


def quantities(u):
    peak = u.max()
    found = [peak.value, peak.t, u.min(TIMES, "xmax").value, u.mean(TIMES, 1)]
    found += [u.energy(TIMES), u.energy(TIMES, 0), u.rate(POINTS, TIMES, outside=np.nan)]
    return np.concatenate([np.ravel(each) for each in found])


def require_serial(make, **options):
    """The two problems are made apart, so that neither learns from the other's solve."""
    u = make().solve(comm=MPI.COMM_WORLD, rtol=1e-11, **options)
    expected = pytest.approx(quantities(make().solve(rtol=1e-11)), abs=1e-6, nan_ok=True)
    assert quantities(u) == expected
    whole = u.gather()
    assert whole is None or quantities(whole) == expected
    return u


if __name__ == "__main__":
    require_serial(lambda: problem(Splines, 4, source=Separable(9, np.sin)), method="projection")
    require_serial(lambda: problem(Splines, 4, capacity=LAWS), method="gmres")
    require_serial(lambda: problem(Splines, 2, initial="periodic"))
    u = require_serial(lambda: problem(Meshes, 2, capacity=LAWS))
    for call in (
        lambda: u.max(where="nowhere"),
        lambda: u.min(0.1, "nowhere"),
        lambda: u.mean(1, "nowhere"),
        lambda: u.energy(1, "xmin"),
        lambda: u.rate(POINTS, 0.1),
    ):
        with pytest.raises(ValueError, match=r"nowhere|boundary|outside="):
            call()
