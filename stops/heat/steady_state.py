"""The temperature at which a body comes to rest, as users see it."""

from os import PathLike
from pathlib import Path
from typing import Any

from stops.heat.solution import Solution
from stops.spaces.field import Field
from stops.spaces.protocols import Where


class SteadyState(Field):
    """A :class:`Field` that also knows its heat flows, as :meth:`HeatProblem.steady` gives it.

    >>> space = SplineSpace(domains.interval(0, 2), 1)
    >>> wall = HeatProblem(space, boundary=[Dirichlet(30, "xmin"), Dirichlet(20, "xmax")]).steady()
    >>> print(wall([1]).round(9), round(wall.heat_flow("xmin"), 9))
    25.0 5.0
    """

    _solution: Solution

    def __init__(self, solution: Solution) -> None:
        field = solution.at(solution.breaks[-1])
        super().__init__(field.integration_space, field.coefficients)
        vars(self)["_solution"] = solution

    @property
    def t(self) -> float:
        """The time at which the data were taken."""
        return float(self._solution.breaks[0])

    def energy(self, where: Where = None) -> float:
        """The heat that is stored in the domain or in regions, as in :meth:`Solution.energy`."""
        return float(self._solution.energy(self._solution.breaks[-1], where))

    def heat_flow(self, where: Where = None, *, between: Any = None) -> float:
        """The heat per time through a boundary or interface, as in :meth:`Solution.heat_flow`."""
        end = self._solution.breaks[-1]
        return float(self._solution.heat_flow(end, where, between=between))

    def write_vtk(
        self, path: str | PathLike[str], *, name: str = "u", subdivisions: int | None = None
    ) -> Path:
        """Write files for ParaView, as :meth:`Solution.write_vtk` does for one time."""
        start = self._solution.breaks[0]
        return self._solution.write_vtk(path, start, name=name, subdivisions=subdivisions)

    def save(self, path: str | PathLike[str]) -> Path:
        """Write one file, from which :func:`load` makes this state again. Returns its path."""
        return self._solution.save(path)
