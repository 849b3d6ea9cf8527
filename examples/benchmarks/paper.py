"""The paper's cases through the composed operators, against hand-written SciPy."""

import numpy as np
from by_hand import ingredients, schur_march, slab_lu_march
from common import domain, peak_gb, points_in, problem, race, ratio, report, require_close, timed

large = problem(3, 8)
parts, size = ingredients(large), large.operator.shape[0]
require_close(large.solve(method="multigrid").coefficients, schur_march(*parts, large.rhs), 1e-7)
report(f"{size:,} unknowns: peak GB of the process with multigrid", peak_gb(), "<= 1")

by_hand, march, multigrid, two_threads = race(
    lambda: schur_march(*parts, large.rhs),
    lambda: large.solve(method="march", workers=1),
    lambda: large.solve(method="multigrid", workers=1),
    lambda: large.solve(method="multigrid", workers=2),
)
ratio("marching / the same by hand", march, by_hand, "<= 1.15")
ratio("multigrid / marching by hand", multigrid, by_hand, "<= 7")
ratio("multigrid, 8 slabs: one thread / two", multigrid, two_threads, ">= 1.4")
longer = problem(3, 32)
threads = (lambda n=n: longer.solve(method="multigrid", workers=n) for n in (1, 2))
ratio("multigrid, 32 slabs: one thread / two", *race(*threads, rounds=3), ">= 1.4")

rng, u = np.random.default_rng(0), large.solve()
patches = domain().patches
x = np.hstack([points_in(patch, rng.random((2, 100_000 // len(patches) + 1))) for patch in patches])
ratio("100,000 point values / marching", race(lambda: u(x, 0.5))[0], march, "<= 3")

medium = problem(2, 4)
slab_lu, reference = timed(lambda: slab_lu_march(*ingredients(medium), medium.rhs))
require_close(medium.solve(method="march").coefficients, reference, 1e-9)
(march,) = race(lambda: medium.solve(method="march", workers=1))
ratio(f"{len(reference):,} unknowns: LU of the slab / marching", slab_lu, march, ">= 20")
