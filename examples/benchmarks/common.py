"""The problems that the benchmarks share, and how they measure."""

import gc
import resource
import sys
import time
from functools import cache

import numpy as np
from scipy.sparse.linalg import splu

import stops

PATH = sys.argv[1] if len(sys.argv) > 1 else None


def read_domain():
    return stops.read_geometry(PATH) if PATH else stops.domains.plate_with_holes()


domain = cache(read_domain)


def space(refine=3, on=None):
    return stops.SplineSpace(on or domain(), 3, refine=refine + (not PATH), continuity="maximal")


def problem(refine=3, slabs=8, time=None, **data):
    """A case of the paper: cubic splines, and slabs of length 0.1 with 8 elements."""
    time = time or stops.TimeSlabs.uniform(slabs / 10, slabs, 3, elements=8)
    data = data or {"source": 1}
    return stops.HeatProblem(space(refine), time, boundary=stops.Dirichlet(0), **data)


def moving_spot(period):
    """A narrow source that goes once around an ellipse in the domain's bounding box."""
    points = np.vstack([patch.control_points.reshape(-1, 2) for patch in domain().patches])
    centre, size = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0)

    def source(x, t):
        angle = 2 * np.pi * t / period
        a, b = centre + 0.3 * size * [np.cos(angle), np.sin(angle)]
        exponent = ((x[0] - a) ** 2 + (x[1] - b) ** 2) * (-1 / (0.04 * size.min()) ** 2)
        return np.exp(np.maximum(exponent, -100))  # underflow is slow

    return source


def points_in(patch, parameters):
    """The images of parameters ``(d, n)`` in the unit box."""
    return patch.at(parameters).x


def factor(A):
    """SuperLU at its best for ``K + s M``, which is also how the library calls it."""
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return splu(A.tocsc(), permc_spec="MMD_AT_PLUS_A", **options).solve


def timed(function):
    gc.collect()
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def race(*functions, rounds=9):
    """The median time of each function. They take turns, so that noise hits all alike."""
    return np.median(
        [[timed(function)[0] for function in functions] for _ in range(rounds)], axis=0
    )


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def report(what, value, target=""):
    """A figure, with a verdict if it has a target such as ``">= 2"``."""
    if target:
        relation, bound = target.split()
        met = value >= float(bound) if relation == ">=" else value <= float(bound)
        target = f"target {target}: {'met' if met else 'MISSED'}"
    print(f"  {what:<84} {value:8.3g}  {target}".rstrip(), flush=True)


def ratio(what, top, bottom, target="", unit="s"):
    report(f"{what} ({top:.3g} {unit} / {bottom:.3g} {unit})", top / bottom, target)


def require_close(a, b, tolerance):
    """A benchmark counts only if both sides give the same answer."""
    assert np.linalg.norm(a - b) <= tolerance * np.linalg.norm(b)
