"""How time and memory grow with ten times the slabs, the patches, or the sensors."""

import tracemalloc

import numpy as np
from common import points_in, problem, race, ratio

import stops


def slabs(count, method):
    return lambda: problem(0, count).solve(method=method, workers=1).integral(count / 10)


def patches(count):
    """All the set-up, without a factorisation."""
    unit, time = np.moveaxis(np.indices((2, 2)), 0, -1), stops.TimeSlabs([0, 1], 2)

    def run():
        cells = np.ndindex(count // 10, 10)
        domain = stops.Domain([stops.Patch.from_corners(unit + cell) for cell in cells])
        space = stops.SplineSpace(domain, 2, refine=2)
        boundary = [stops.Dirichlet(0, lambda x: x[1] < 1e-9), stops.Robin(1, 2)]
        heat = stops.HeatProblem(space, time, source=lambda x, t: x[0], boundary=boundary)
        return heat.rhs, space.coarsen(), heat.sensors(np.full(2, 0.5), 1)

    return run


def sensors(count):
    heat, rng = problem(2, 4), np.random.default_rng(0)
    each = (points_in(patch, rng.random((2, count))) for patch in heat.space.domain.patches)
    x = rng.permutation(np.hstack(list(each)), axis=1)[:, :count]
    return lambda: heat.sensors(x, [0.1, 0.25, 0.4]) @ heat.rhs


def peak_mb(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


for what, few, many in [
    *(
        (f"1,000 / 100 slabs, {m}", slabs(100, m), slabs(1000, m))
        for m in ("auto", "march", "multigrid")
    ),
    ("1,000 / 100 patches", patches(100), patches(1000)),
    ("100,000 / 10,000 sensors", sensors(10_000), sensors(100_000)),
]:
    ratio(f"{what}: time", *race(many, few, rounds=3), "<= 12")
    ratio(f"{what}: memory", peak_mb(many), peak_mb(few), "<= 12", "MB")
