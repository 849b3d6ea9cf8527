"""Solutions from saved files."""

from os import PathLike

from stops.heat.coupled.solution import CoupledSolution
from stops.heat.solution import Solution, SteadyState
from stops.io import archive
from stops.results.record import CoupledResults


def load(path: str | PathLike[str]) -> Solution | SteadyState | CoupledSolution:
    """What ``save`` wrote, with the same numbers.

    It needs neither the script nor the geometry file, and runs no code from the file.

    :raises ValueError: for a file that is truncated, damaged, foreign or of a newer format.

    >>> space = SplineSpace(domains.interval(0, 1), 1)
    >>> path = HeatProblem(space, TimeSlabs([0, 1], 1), source=3).solve().save(folder / "rod.stops")
    >>> round(load(path).integral(1), 9)
    3.0
    """
    results = archive.load(path)
    if isinstance(results, CoupledResults):
        return CoupledSolution(results)
    u = Solution(results)
    return SteadyState(u) if u.method == "steady" else u
