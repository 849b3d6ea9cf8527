"""The solution of a coupled problem, as users see it."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array, read_only
from stops.heat.solution import Solution, SteadyState, save_results
from stops.results.record import CoupledResults, FieldResults, LumpedResults
from stops.results.series import write_series
from stops.spacetime.plan import Plan
from stops.spacetime.time_slabs import TimeSlabs


class Signal:
    """A number in time. ``signal(t)`` has the shape of ``t``."""

    def __init__(self, results: LumpedResults) -> None:
        self._results = results

    def __call__(self, t: ArrayLike) -> Any:
        values = self._results.at(t)
        return values if np.ndim(values) else float(values)

    def __repr__(self) -> str:
        start, end = self._results.time.breaks[[0, -1]]
        return f"Signal(on [{start:g}, {end:g}], ending at {self(end):.6g})"


class SwitchSignal(Signal):
    """1 or 0 in time."""

    @property
    def times(self) -> Array:
        """Those at which it changed."""
        _, time, coefficients = self._results
        states = coefficients[time.starts[:-1]]
        return read_only(time.breaks[1:-1][np.diff(states) != 0])


class StreamResult(NamedTuple):
    """The temperature with which a coolant leaves: a function of ``t``, or a number if steady."""

    outlet: Any


class CoupledSolution(Mapping[str, Any]):
    """What :meth:`Coupled.solve` and :meth:`Coupled.steady` give: each member's result by name.

    ================================= ============================== ========================
    Member                            After ``solve``                After ``steady``
    ================================= ============================== ========================
    HeatProblem, InternalVariable     a :class:`Solution`            a :class:`SteadyState`
    Node, Sensor                      a function of ``t``            a number
    Stream                            the same, as its ``.outlet``   likewise
    Switch                            one with the ``.times`` too
    ================================= ============================== ========================

    >>> found = Coupled(2, clock=Node(1, 0, source=1)).solve()
    >>> list(found), found["clock"]([1, 2]).round(9)
    (['clock'], array([1., 2.]))
    """

    def __init__(self, results: CoupledResults) -> None:
        self.results = results
        self._is_steady = results.plan.method == "steady"
        self._members = {name: self._result_of(each) for name, each in results.members.items()}

    def _result_of(self, results: FieldResults | LumpedResults) -> Any:
        if isinstance(results, FieldResults):
            return SteadyState(Solution(results)) if self._is_steady else Solution(results)
        if results.kind == "switch":
            return SwitchSignal(results)
        value = float(results.coefficients[0]) if self._is_steady else Signal(results)
        return StreamResult(value) if results.kind == "stream" else value

    def __getitem__(self, name: str) -> Any:
        if name not in self._members:
            raise KeyError(f"there is no member {name!r}; the members are {', '.join(self)}")
        return self._members[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __repr__(self) -> str:
        span = "steady" if self._is_steady else "on [{:g}, {:g}]".format(*self.breaks[[0, -1]])
        return f"CoupledSolution({', '.join(self)}; {span})"

    @property
    def plan(self) -> Plan:
        """How it was found, as in :attr:`Solution.plan`."""
        return self.results.plan

    @property
    def time(self) -> TimeSlabs:
        """The slabs, which all members share."""
        return self.results.time

    @property
    def breaks(self) -> Array:
        """Those of the slabs. The last is where ``until`` has ended the run, if it has."""
        return self.time.breaks

    def write_vtk(
        self,
        path: str | PathLike[str],
        times: ArrayLike | None = None,
        *,
        subdivisions: int | None = None,
    ) -> Path:
        """Write one series with all members under their names, as :meth:`Solution.write_vtk` does.

        A heat problem's flux is named like ``T_flux``, and single numbers are field data.
        """
        if self._is_steady and times is None:
            times = self.breaks[0]
        fields = self.results.fields
        if not fields:
            raise ValueError("there is no field to write, since no member is a HeatProblem")
        fluxes = {name: f"{name}_flux" for name in fields}
        return write_series(fields, fluxes, self.results.lumped, path, times, subdivisions)

    def save(self, path: str | PathLike[str]) -> Path:
        """Write one file, from which :func:`load` makes all this again. Returns its path."""
        return save_results(path, self.results)
