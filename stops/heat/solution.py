"""The transient and the steady solution of a heat problem, as users see them."""

from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers
from stops.core.arrays import Array, read_only
from stops.core.sampling import Data
from stops.io import archive
from stops.results.balance import flow_weights, heat_flow, stored_heat
from stops.results.extremes import extreme
from stops.results.flux import heat_flux
from stops.results.norms import Exact, dg_error, l2_error
from stops.results.record import CoupledResults, ErrorEstimate, FieldResults
from stops.results.series import animate_series, write_series
from stops.spaces.extremes import HIGHEST, LOWEST, Extreme
from stops.spaces.field import Field
from stops.spaces.functionals import integral_over, mean_over, point_values
from stops.spaces.geometry.points import value_shape
from stops.spaces.protocols import Where
from stops.spaces.regions import region_at
from stops.spacetime.low_rank import flat
from stops.spacetime.plan import Plan
from stops.spacetime.time_slabs import TimeSlabs


class Solution:
    """A temperature in space and time, as :meth:`HeatProblem.solve` gives it.

    Points and times within rounding of the boundary or of a break snap to it. At a break the
    earlier slab's value holds. After a solve with ``comm``, every rank must make the same calls,
    and gets the same values.

    >>> space = SplineSpace(domains.rectangle(2, 1), 1)
    >>> u = HeatProblem(space, TimeSlabs([0, 1], 1), source=3, initial=1).solve()
    >>> u([[0.5, 1.5], [0.5, 0.5]], [0.5, 1.0])
    array([[2.5, 2.5],
           [4. , 4. ]])
    """

    def __init__(self, results: FieldResults) -> None:
        self.results = results
        self._history = results.history

    @property
    def plan(self) -> Plan:
        """How it was found. It prints the method, the sizes, the factorisations and each fallback.

        >>> u = HeatProblem(SplineSpace(domains.interval(0, 1), 1), 2, source=3).solve()
        >>> print(u.plan.method, u.plan.slabs)
        march 1
        """
        return self.results.plan

    @property
    def error(self) -> ErrorEstimate | None:
        """The estimated ``.space`` and the bound that held in ``.time``; None on a given space."""
        return self.results.error

    @property
    def method(self) -> str:
        """The method that found it; ``"given"`` for :meth:`HeatProblem.solution`."""
        return self.plan.method

    @property
    def residuals(self) -> Array:
        """The relative residuals of :meth:`HeatProblem.solve`, from the zero guess on."""
        return read_only(self.results.residuals)

    @property
    def iterations(self) -> int:
        """The number of cycles, of marches, or of enlargements of the projection's basis.

        For a nonlinear problem it is the number of Newton's steps; if it was marched, on the slab
        that took most.
        """
        return max(len(self.residuals) - 1, self.results.newton_steps)

    @property
    def breaks(self) -> Array:
        """The breaks of the slabs that it covers."""
        return self._history.time.breaks

    @property
    def time(self) -> TimeSlabs:
        """The slabs that it covers. After a solve to a tolerance, those that were chosen."""
        return self._history.time

    @cached_property
    def coefficients(self) -> Array:
        """The flat, read-only vector of free unknowns; with ``comm``, of this rank's slabs."""
        return read_only(flat(self._history.trajectory.unknowns))

    def __repr__(self) -> str:
        return f"Solution(on [{self.breaks[0]:g}, {self.breaks[-1]:g}], by {self.method})"

    # Values

    def __call__(self, x: ArrayLike, t: ArrayLike, *, outside: float | None = None) -> Array:
        """The values, of shape ``shape(t) + x.shape[1:]``; ``x`` has ``(d,)`` or ``(d, n)``.

        Points beyond the domain are an error, unless ``outside`` gives a value for them.
        """
        points = real_numbers(x, "x")
        functional = partial(point_values, x=points, outside=outside)
        return self._history.evaluate(functional, t, value_shape(points))

    def gradient(self, x: ArrayLike, t: ArrayLike, *, outside: float | None = None) -> Array:
        """The gradients in space, of shape ``shape(t) + x.shape``."""
        points = np.atleast_1d(real_numbers(x, "x"))
        functional = partial(point_values, x=points, outside=outside, gradient=True)
        return self._history.evaluate(functional, t, points.shape)

    def flux(self, x: ArrayLike, t: ArrayLike) -> Array:
        """The heat flux ``−conductivity ∇u``, in the shape of the gradients.

        >>> rod = SplineSpace(domains.interval(0, 1), 1, refine=0)
        >>> ends = [Dirichlet(0, "xmin"), Dirichlet(1, "xmax")]
        >>> HeatProblem(rod, 1, conductivity=3, boundary=ends).solve().flux([0.5], 1).round(9)
        array([-3.])
        """
        return heat_flux(self.results, np.atleast_1d(real_numbers(x, "x")), real_numbers(t, "t"))

    def rate(self, x: ArrayLike, t: ArrayLike, *, outside: float | None = None) -> Array:
        """``∂u/∂t`` within the slabs, in the shape of the values. Slabs of degree 0 have none."""
        points = real_numbers(x, "x")
        functional = partial(point_values, x=points, outside=outside)
        return self._history.evaluate(functional, t, value_shape(points), derivative=True)

    def at(self, t: float) -> Field:
        """The field at one time."""
        return self._history.field(t)

    # Quantities

    def max(self, t: ArrayLike | None = None, where: Where = None) -> Extreme:
        """The largest ``.value``, its place ``.x`` and its time ``.t``; without ``t``, of all time.

        It is that of the computed function, also between nodes and between breaks. Where that
        overshoots what the data allow, the value is their bound.

        :param where: a region or a boundary, as for :meth:`integral`.

        >>> rod = SplineSpace(domains.interval(0, 1), 2)
        >>> u = HeatProblem(rod, TimeSlabs([0, 1], 2), source=lambda x, t: 1 - 4 * t).solve()
        >>> u.max(where="xmax")
        Extreme(value=0.125, x=[1], t=0.25)
        """
        return extreme(self._history, t, where, HIGHEST)

    def min(self, t: ArrayLike | None = None, where: Where = None) -> Extreme:
        """The least value, as :meth:`max` gives the largest."""
        return extreme(self._history, t, where, LOWEST)

    def integral(self, t: ArrayLike, where: Where = None) -> Any:
        """``∫ u dx``, not weighted by the capacity, in the shape of ``t``.

        :param where: a region or a boundary, or a list of either; by default the domain. A name or
            number that both have means the boundary.
        """
        return _plain(self._history.evaluate(partial(integral_over, where=where), t, ()))

    def mean(self, t: ArrayLike, where: Where = None) -> Any:
        """The :meth:`integral`, divided by the volume or area."""
        return _plain(self._history.evaluate(partial(mean_over, where=where), t, ()))

    def energy(self, t: ArrayLike, where: Where = None) -> Any:
        """The heat that is stored in the domain or in regions, in the shape of ``t``.

        It is ``∫ capacity u dx``, or with a law ``∫ H(u) dx`` for ``H' = capacity``. At the first
        break it is the initial heat, so between any breaks it changes by the flows and sources.

        >>> rod = SplineSpace(domains.interval(0, 2), 1)
        >>> HeatProblem(rod, 1, capacity=5, initial=1, source=3).solve().energy([0, 1])
        array([10., 16.])
        """
        times = real_numbers(t, "t")
        region = region_at(self._history.spaces[0].domain, where, "energy")
        heat = stored_heat(self._history, self.results.balance, region, times.ravel())
        return _plain(heat.reshape(times.shape))

    def heat_flow(
        self,
        t: ArrayLike,
        where: Where = None,
        *,
        between: Any = None,
        condition: int | None = None,
    ) -> Any:
        """The heat per time that enters through a boundary (all by default), shaped like ``t``.

        It is the heat that the discrete equations exchange, so flows and sources add up to the
        change of stored heat. On each slab it is a spline in time, like ``u``.

        :param between: ``(a, b)``, each a region or a list of regions. In place of a boundary,
            this asks for the heat that crosses their interface from ``a`` into ``b``.
        :param condition: the place of one in the problem's ``boundary``, to ask for its heat alone.

        >>> rod = SplineSpace(domains.interval(0, 1).joined(domains.interval(1, 2)), 1)
        >>> ends = [Dirichlet(6, "xmin"), Dirichlet(0, "xmax")]
        >>> u = HeatProblem(rod, 1, initial=lambda x: 6 - 3 * x[0], boundary=ends).solve()
        >>> round(u.heat_flow(1, "xmax"), 9), round(u.heat_flow(1, between=(0, 1)), 9)
        (-3.0, 3.0)
        """
        times = real_numbers(t, "t")
        balance = self.results.balance
        weights = flow_weights(self._history.spaces[0].domain, balance, where, between, condition)
        flows = heat_flow(self._history, balance, weights, times.ravel())
        return _plain(flows.reshape(times.shape))

    # Errors

    def l2_error(self, exact: Data, t: float | None = None) -> float:
        """The L2 distance to ``exact(x, t)``: at a time, or without one over space and time."""
        if t is None:
            return l2_error(self._history, exact)
        return self.at(t).l2_error((lambda x: exact(x, float(t))) if callable(exact) else exact)

    def dg_error(self, exact: Data, gradient: Data, time_derivative: Data) -> float:
        """The distance to ``exact`` in the dG norm. ``gradient(x, t)`` has shape ``(d, n)``.

        The square of that norm is ``Σ_n (‖∇e‖² + θ h ‖∂e/∂t‖² + ½ ‖[e]‖²) + ½ ‖e(T)‖²``, where
        ``[e]`` is the jump at the start of slab ``n``, and ``e`` itself for the first.
        """
        return dg_error(self._history, Exact(exact, gradient, time_derivative))

    # Output

    def plot(self, t: float, *, ax: Any = None, label: str = "u", **style: Any) -> Any:
        """Draw the field at a time, with the options of :meth:`Field.plot`. Returns the axes."""
        ax = self.at(t).plot(ax=ax, label=label, **style)
        ax.set_title(f"t = {t:g}")
        return ax

    def animate(
        self, times: ArrayLike | None = None, *, ax: Any = None, label: str = "u", **style: Any
    ) -> Any:
        """A Matplotlib animation on one colour scale; by default of 50 equally spaced times.

        The options are those of :meth:`Field.plot`.
        """
        return animate_series(self._history, times, ax, label, style)

    def write_vtk(
        self,
        path: str | PathLike[str],
        times: ArrayLike | None = None,
        *,
        name: str = "u",
        subdivisions: int | None = None,
    ) -> Path:
        """Write a ``.pvd`` series for ParaView, with a ``.vtu`` file beside it for each time.

        By default the times are the breaks, and each element is cut into ``degree`` cells per
        direction. The cells hold ``heat_flux`` and ``region``. Earlier files stay whole if writing
        fails, and those left from a longer series are removed. With one time, a path that ends in
        ``.vtu`` names that time's file. Returns the path of the ``.pvd``.
        """
        return write_series(
            {name: self.results}, {name: "heat_flux"}, {}, path, times, subdivisions
        )

    def save(self, path: str | PathLike[str]) -> Path:
        """Write one file, from which :func:`load` makes this solution again. Returns its path.

        An earlier file stays whole if writing fails. With ``comm``, every rank must call it.
        """
        return save_results(path, self.results)

    def gather(self) -> "Solution | None":
        """On rank 0 the whole solution, which needs no other rank; elsewhere None."""
        whole = self.results.gather()
        if whole is None:
            return None
        return self if whole is self.results else Solution(whole)


def _plain(values: Array) -> Any:
    return values if np.ndim(values) else float(values)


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
        object.__setattr__(self, "bounds", field.bounds)
        object.__setattr__(self, "_solution", solution)

    @property
    def t(self) -> float:
        """The time at which the data were taken."""
        return float(self._solution.breaks[0])

    @property
    def plan(self) -> Plan:
        """How it was found, as in :attr:`Solution.plan`."""
        return self._solution.plan

    @property
    def error(self) -> ErrorEstimate | None:
        """As in :attr:`Solution.error`."""
        return self._solution.error

    def with_error(self, error: ErrorEstimate) -> "SteadyState":
        """The same state, which knows this estimate.

        :meta private:
        """
        return SteadyState(Solution(replace(self._solution.results, error=error)))

    def energy(self, where: Where = None) -> float:
        """The heat that is stored in the domain or in regions, as in :meth:`Solution.energy`."""
        return float(self._solution.energy(self._solution.breaks[-1], where))

    def heat_flow(
        self, where: Where = None, *, between: Any = None, condition: int | None = None
    ) -> float:
        """The heat per time through a boundary or interface, as in :meth:`Solution.heat_flow`."""
        end = self._solution.breaks[-1]
        return float(self._solution.heat_flow(end, where, between=between, condition=condition))

    def flux(self, x: ArrayLike) -> Array:
        """``−conductivity ∇u``, as in :meth:`Solution.flux`."""
        return self._solution.flux(x, self._solution.breaks[0])

    def write_vtk(
        self, path: str | PathLike[str], *, name: str = "u", subdivisions: int | None = None
    ) -> Path:
        """Write files for ParaView, as :meth:`Solution.write_vtk` does for one time."""
        start = self._solution.breaks[0]
        return self._solution.write_vtk(path, start, name=name, subdivisions=subdivisions)

    def save(self, path: str | PathLike[str]) -> Path:
        """Write one file, from which :func:`load` makes this state again. Returns its path."""
        return self._solution.save(path)


def save_results(path: str | PathLike[str], results: FieldResults | CoupledResults) -> Path:
    """Every rank must call it, and the first one writes."""
    with results.communicator.never_hanging(), results.communicator.collective():
        whole = results.gather()
        target = Path(path)
        if whole is not None:
            archive.save(path, whole)
    return target
