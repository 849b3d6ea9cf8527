"""The solution of a heat problem."""

from collections.abc import Callable
from functools import cache, cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from stops.heat.history import History
from stops.heat.measures import HeatFlow, squared_dg_error, squared_l2_error
from stops.io.field_plot import animate
from stops.io.vtk import Series
from stops.operators.arrays import Array, frozen
from stops.parallel.team import Team
from stops.spacetime.low_rank import LowRank
from stops.spacetime.methods import Answer
from stops.splines.data import Data, real_numbers
from stops.splines.domain import Where
from stops.splines.field import Field, located
from stops.splines.quadrature import Quadrature
from stops.splines.space import SplineSpace

if TYPE_CHECKING:
    from stops.heat.problem import HeatProblem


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

    def __init__(
        self, problem: "HeatProblem", span: range, answer: Answer, team: Team | None = None
    ) -> None:
        self._problem, self._answer, self._team = problem, answer, team or Team()
        self._history = History(problem, span, answer.values, self._team)

    @property
    def method(self) -> str:
        """The method that found it; ``"given"`` for :meth:`HeatProblem.solution`."""
        return self._answer.method

    @property
    def residuals(self) -> Array:
        """The relative residuals of :meth:`HeatProblem.solve`, from the zero guess on."""
        return frozen(self._answer.residuals)

    @property
    def iterations(self) -> int:
        """The number of cycles, of marches, or of enlargements of the projection's basis."""
        return max(len(self.residuals) - 1, 0)

    @property
    def breaks(self) -> Array:
        """The breaks of the slabs that it covers."""
        return self._history.time.breaks

    @cached_property
    def coefficients(self) -> Array:
        """The flat, read-only vector of free unknowns; with ``comm``, of this rank's slabs."""
        values, pieces = self._answer.values, self._history.pieces
        if isinstance(values, LowRank):
            values = LowRank(np.vstack([values.time[:0], *pieces.values()]), values.space).full()
        return frozen(values)

    def __repr__(self) -> str:
        return f"Solution(on [{self.breaks[0]:g}, {self.breaks[-1]:g}], by {self.method})"

    # Values

    def __call__(self, x: ArrayLike, t: ArrayLike) -> Array:
        """The values, of shape ``shape(t) + x.shape[1:]``; ``x`` has ``(d,)`` or ``(d, n)``."""
        place, shape = located(self._history.equation.domain, x)
        return self._linear(lambda space: space._evaluation(place), t, shape)

    def gradient(self, x: ArrayLike, t: ArrayLike) -> Array:
        """The gradients in space, of shape ``shape(t) + x.shape``."""
        domain = self._history.equation.domain
        place, shape = located(domain, x)
        return self._linear(lambda space: space._evaluation(place, True), t, (domain.dim, *shape))

    def at(self, t: float) -> Field:
        """The field at one time."""
        if np.ndim(t):
            raise ValueError(f"expected one time, got shape {np.shape(t)}")
        ((n, _, weights),) = self._history.locate(t)
        space = self._history.spatials[n].space
        mine = (
            self._history.combined(n, weights)[0]
            if n in self._history.own
            else np.zeros(space.size)
        )
        return Field(space, self._team.total(mine))

    def integral(self, t: ArrayLike) -> Any:
        """``∫ u dx``, not weighted by the capacity, in the shape of ``t``."""

        def weights(space: SplineSpace) -> Array:
            q = Quadrature(space, space.degree + 1)
            return q.load(np.ones((1, q.size)))

        return _plain(self._linear(weights, t, ()))

    def heat_flow(self, t: ArrayLike, where: "Where | None" = None) -> Any:
        """The heat per time that enters through a boundary (all by default), shaped like ``t``.

        On Neumann and Robin sides it follows from the condition. On Dirichlet sides it is
        ``∫ conductivity ∇u · n``, which is an order less accurate than ``u``.
        """
        u, times = self._history, real_numbers(t, "t").ravel()
        sides = (
            u.equation.domain.boundary_sides if where is None else u.equation.domain._sides(where)
        )
        flow = cache(lambda s: HeatFlow(u.equation, s.space, s.load_points, sides))
        result = np.zeros(len(times))
        with self._team.together():
            for n, which, fields in u.fields(times):
                inside = self._problem.time._inside(n, times[which])
                result[which] = list(map(flow(u.spatials[n]), fields, inside))
        return _plain(self._team.total(result).reshape(np.shape(t)))

    def _linear(
        self, matrix: Callable[[SplineSpace], Any], t: ArrayLike, shape: tuple[int, ...]
    ) -> Array:
        """A linear function of the field, at each time."""
        matrix, result = cache(matrix), np.zeros((np.size(t), int(np.prod(shape))))
        for n, which, fields in self._history.fields(t):
            result[which] = (matrix(self._history.spatials[n].space) @ fields.T).T
        return self._team.total(result).reshape((*np.shape(t), *shape))[()]

    # Errors

    def l2_error(self, exact: Data, t: float | None = None) -> float:
        """The L2 distance to ``exact(x, t)``: at a time, or without one over space and time."""
        if t is not None:
            return self.at(t).l2_error((lambda x: exact(x, float(t))) if callable(exact) else exact)
        return self._root(lambda: squared_l2_error(self._history, exact))

    def dg_error(self, exact: Data, gradient: Data, time_derivative: Data) -> float:
        """The distance to ``exact`` in the dG norm. ``gradient(x, t)`` has shape ``(d, n)``.

        The square of that norm is ``Σ_n (‖∇e‖² + θ h ‖∂e/∂t‖² + ½ ‖[e]‖²) + ½ ‖e(T)‖²``, where
        ``[e]`` is the jump at the start of slab ``n``, and ``e`` itself for the first.
        """
        u = self._history
        mine = {n: u.combined(n, np.eye(u.slabs[n].size)[-1:])[0] for n in u.own[-1:]}
        ends = {n: field for each in self._team.collect(mine) for n, field in each.items()}
        return self._root(lambda: squared_dg_error(u, ends, exact, gradient, time_derivative))

    def _root(self, square: Callable[[], float]) -> float:
        with self._team.together():
            mine = square()
        return float(np.sqrt(self._team.total(np.array([mine]))[0]))

    # Output

    def plot(self, t: float, *, ax: Any = None, label: str = "u", **style: Any) -> Any:
        """Draw the field at a time, as :meth:`Field.plot` does. Returns the axes."""
        ax = self.at(t).plot(ax=ax, label=label, **style)
        ax.set_title(f"t = {t:g}")
        return ax

    def animate(
        self, times: ArrayLike | None = None, *, ax: Any = None, label: str = "u", **style: Any
    ) -> Any:
        """A Matplotlib animation on one colour scale; by default of 50 equally spaced times."""
        times = (
            np.linspace(self.breaks[0], self.breaks[-1], 50) if times is None else _series(times)
        )
        return animate([self.at(t) for t in times], times, ax, label, **style)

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
        direction. Earlier files stay whole if writing fails. Returns the path of the ``.pvd``.
        """
        times, team = self.breaks if times is None else _series(times), self._team
        self._history.locate(times)
        series = Series(path, times, name, subdivisions)
        try:
            with team.together():
                for n, which, fields in self._history.fields(times):
                    for i, field in zip(which, fields, strict=True):
                        series.stage(int(i), Field(self._history.spatials[n].space, field))
                if team.rank == 0:
                    series.stage_index()
            with team.together():
                series.commit()
        finally:
            series.discard()
        return series.path

    def gather(self) -> "Solution | None":
        """On rank 0 the whole solution, which needs no other rank; elsewhere None."""
        team, answer = self._team, self._answer
        if team.size == 1:
            return self
        if not isinstance(answer.values, LowRank):
            parts = team.comm.gather(answer.values)
            answer = answer._replace(values=np.concatenate(parts)) if parts else answer
        return None if team.rank else Solution(self._problem, self._history.span, answer)


def _plain(values: Array) -> Any:
    return values if np.ndim(values) else float(values)


def _series(times: ArrayLike) -> Array:
    values = np.atleast_1d(real_numbers(times, "times"))
    if values.ndim != 1 or not len(values):
        raise ValueError(f"times must be a list of at least one time, got shape {values.shape}")
    return values
