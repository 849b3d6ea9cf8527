"""From a file that ``save`` wrote to its solution."""

from os import PathLike
from pathlib import Path

from stops.core.archive import read_archive
from stops.core.manifest import Damaged, Entry
from stops.heat.saving import read_contents
from stops.heat.solution import Solution
from stops.heat.steady_state import SteadyState
from stops.meshes import saved_mesh
from stops.meshes.loading import MESHES
from stops.spaces.saving import read_spaces
from stops.splines import saved_domain
from stops.splines.loading import SPLINES

KINDS = {saved_domain.KIND: SPLINES, saved_mesh.KIND: MESHES}


def load(path: str | PathLike[str]) -> Solution | SteadyState:
    """The solution or steady state that ``save`` wrote, with the very same numbers.

    It needs neither the script nor the geometry file, and runs no code from the file.

    :raises ValueError: for a file that is truncated, damaged, foreign or of a newer format.

    >>> space = SplineSpace(domains.interval(0, 1), 1)
    >>> path = HeatProblem(space, TimeSlabs([0, 1], 1), source=3).solve().save(folder / "rod.stops")
    >>> round(load(path).integral(1), 9)
    3.0
    """
    path = Path(path)
    try:
        return _solution_in(read_archive(path))
    except Damaged as error:
        raise ValueError(f"{path}: the file is damaged: {error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _solution_in(manifest: Entry) -> Solution | SteadyState:
    with manifest.blamed():
        contents = read_contents(manifest, read_spaces(manifest, KINDS))
        u = Solution(*contents)
        if u.method != "steady":
            return u
        manifest["slabs"].require(u.time.size == 1, "of a steady state must be one of degree 0")
        return SteadyState(u)
