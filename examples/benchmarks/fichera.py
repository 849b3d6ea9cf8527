"""The best case in three dimensions: boxes, separable data, and 8 million functions in space."""

import numpy as np
from common import peak_gb, report, timed

import stops

END = 0.1
ELEMENTS = 104  # along each edge of the seven cubes, for 8.2 million functions
REFERENCE_ELEMENTS = 32
POINTS = np.array([[-0.5, -0.5, -0.5], [0.5, -0.5, -0.5], [-0.1, -0.1, -0.1]]).T


def solved(elements, **options):
    space = stops.SplineSpace(stops.domains.fichera(), 2, element_size=1 / elements)
    source = stops.Separable(1, lambda t: np.sin(40 * t))
    problem = stops.HeatProblem(space, END, source=source, boundary=stops.Dirichlet(0))
    return space.size, problem.solve(**options)


seconds, (size, u) = timed(lambda: solved(ELEMENTS))
what = f"{size:,} functions, {len(u.time)} slabs, {u.method} in {seconds:.0f} s: peak GB"
report(what, peak_gb(), "<= 12")

times = np.linspace(0, END, 41)
readings = u(POINTS, times)
del u
_, reference = solved(REFERENCE_ELEMENTS, tolerance=1e-5 * np.ptp(readings))
difference = abs(readings - reference(POINTS, times)).max() / np.ptp(readings)
report("its distance from a coarser space with far finer slabs / range", difference, "<= 1e-3")
