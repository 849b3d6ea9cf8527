"""Three dimensions: 20 million unknowns, and the iterative shifted solver against LU."""

import json
import os
from pathlib import Path

import numpy as np
from common import factor, peak_gb, race, ratio, report, require_close, timed
from parts import bent

import stops

SHIFT, ONE_SLAB, FIXED = 30 + 40j, stops.TimeSlabs([0, 1], 1), stops.Dirichlet(0)


def system(domain, degree, refine, boundary=FIXED):
    space = stops.SplineSpace(domain, degree, refine=refine)
    heat = stops.HeatProblem(space, ONE_SLAB, boundary=boundary)
    return heat.mass, heat.stiffness, heat.mass @ np.random.default_rng(0).random(len(heat.free))


def iterate(M, K, b):
    results = []
    stops.shifted.Iterative(rtol=1e-8, report=results.append)(M, K, SHIFT) @ b
    return results[0]


def against_lu(what, M, K, b, target=""):
    A = (K + SHIFT * M).tosparse()
    iterative, direct = race(lambda: iterate(M, K, b), lambda: factor(A)(b + 0j), rounds=3)
    require_close(A @ (result := iterate(M, K, b)).x.ravel(), b, 1e-8)
    what = f"{what}, {len(b):,} unknowns, {result.iterations} steps: LU / iterative"
    ratio(what, direct, iterative, target)


def largest():
    space = stops.SplineSpace(stops.domains.fichera(), 3, refine=5)
    time = stops.TimeSlabs.uniform(0.8, 8, 3, elements=8)
    source = stops.Separable(1, lambda t: np.cos(40 * t))
    heat = stops.HeatProblem(space, time, source=source, initial=1, boundary=stops.Dirichlet(0))
    return heat, heat.solve(workers=1)


seconds, (heat, u) = timed(largest)
require_close(heat.operator @ u.coefficients, heat.rhs, 1e-8)
what = f"Fichera, {len(heat.rhs):,} unknowns, {u.method} in {seconds:.0f} s"
report(f"{what}: peak GB with the residual check", peak_gb(), "<= 4")
del heat, u

curved = stops.Domain(map(bent, stops.domains.fichera().patches))
for degree in (2, 3, 4, 5):
    counts = [iterate(*system(curved, degree, refine)).iterations for refine in (2, 3, 4)]
    report(f"bent Fichera, degree {degree}, refine 2 to 4: steps {counts}", max(counts), "<= 15")
against_lu("bent Fichera", *system(curved, 3, (4, 4, 3), boundary=()), ">= 10")
for refine in (5, 6):
    against_lu("plate in 2D", *system(stops.domains.plate_with_holes(), 3, refine))

if folder := os.environ.get("STOPS_GEOMETRY"):
    for name, facts in json.loads(Path(folder, "expected.json").read_text()).items():
        if facts.get("dim") == 3:
            domain = stops.read_geometry(Path(folder, name))
            counts = [iterate(*system(domain, 3, refine)).iterations for refine in (0, 1, 2)]
            report(f"{name}, degree 3, refine 0 to 2: steps {counts}", max(counts))
