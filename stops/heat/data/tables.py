"""Measured values, as a function of time or of the temperature."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import positive_number, real_numbers
from stops.core.arrays import EPS, Array
from stops.core.piecewise import PiecewisePolynomial
from stops.core.ranges import ValueRange
from stops.core.resources import require_memory
from stops.heat.data.columns import (
    checked_column,
    in_seconds,
    numbers_or_matrices,
    origin_of,
    require_rows,
)
from stops.heat.data.laws import TabulatedLaw
from stops.heat.data.separable import Tabular, product_of_data, sum_of
from stops.spacetime.data.pieces import PiecewiseLegendre
from stops.spacetime.data.time_factors import Scans

PERIOD_ROUNDING = 8 * EPS  # of a period, by which the rows may span more
BYTES_PER_PIECE = 2000  # of a repeated table, with the slab that each may become
STRAIGHT = 1e-12  # a change of slope below this share of the slopes is rounding
SAME_TIME = 16 * EPS  # of the largest time: a row so near to another, or to an end, is left out


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Table(Tabular):
    """Values at rising times or temperatures, from arrays or pandas columns.

    It is integrated exactly, and beyond its ends it keeps their values. In time it serves as a
    source, a boundary value, or the time factor of a :class:`Separable`; with a tolerance, slabs
    end wherever it bends or jumps. It is a law, like a :class:`Varying`, for a
    material. Tables and laws can be added and multiplied.

    :param t: numbers. Time differences become seconds, and dates seconds since the first,
        which must be the same in all tables of a problem.
    :param u: temperatures, in place of ``t``.
    :param values: a number for each row; for a conductivity in ``u`` also a matrix for each.
    :param hold: whether each value holds until the next time. By default lines join them.
    :param period: the time after which it repeats, from its first time on. One that is much
        faster than the body enters by its mean.

    >>> Table(t=[0, 10], values=[20, 70])(4)
    40.0
    >>> Table(t=[0, 1], values=[5, 0], hold=True, period=10)([20.5, 22])
    array([5., 0.])
    >>> Table(u=[20, 800], values=[53, 27])([410, 900])
    array([40., 27.])
    >>> current = Table(t=[0, 10], values=[0, 4])
    >>> (current * current)(5)
    4.0
    """

    t: Array | None
    u: Array | None
    values: Array
    hold: bool
    period: float | None
    first_date: float | None  # of a table of dates: its first, in seconds since 1970

    __array_ufunc__ = None

    def __init__(
        self,
        *,
        t: ArrayLike | None = None,
        u: ArrayLike | None = None,
        values: ArrayLike,
        hold: bool = False,
        period: float | None = None,
    ) -> None:
        if (t is None) == (u is None):
            raise TypeError("a Table takes exactly one of t, for times, and u, for temperatures")
        self._set(first_date=origin_of(t))
        if u is None:
            self._in_time(
                checked_column(in_seconds(t), "t"), checked_column(values, "values"), hold, period
            )
        elif hold or period is not None:
            raise TypeError("hold and period belong to a Table in t, and not to one in u")
        else:
            self._in_temperature(checked_column(u, "u"), numbers_or_matrices(values))

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _in_temperature(self, temperatures: Array, rows: Array) -> None:
        require_rows(temperatures, rows, "u")
        self._set(t=None, u=temperatures, values=rows, hold=False, period=None)
        lines = PiecewisePolynomial.joining(temperatures, np.moveaxis(rows, 0, -1))
        self._set(law=TabulatedLaw(lines))

    def _in_time(self, times: Array, column: Array, hold: bool, period: float | None) -> None:
        require_rows(times, column, "t")
        if period is not None:
            period = positive_number(np.ravel(in_seconds([period]))[0], "period")
            if times[-1] - times[0] > period * (1 + PERIOD_ROUNDING):
                raise ValueError(
                    f"a Table spans {times[-1] - times[0]:g}, more than its period {period:g}"
                )
        self._set(t=times, u=None, values=column, hold=bool(hold), period=period)
        self._set(law=None)

    def __call__(self, *arguments: Any) -> Any:
        """``table(t)``, or ``table(x, t)`` like any other datum; or ``table(u)``."""
        law = self.law
        if isinstance(law, TabulatedLaw):
            knots = _knots(self)
            found = law.polynomials(real_numbers(arguments[-1], "u").clip(knots[0], knots[-1]))
            return found if np.ndim(found) else float(found)
        t = real_numbers(arguments[-1], "t")
        times, values = _one_period(self)
        if self.period is not None:
            t = times[0] + (t - times[0]) % self.period
        if self.hold:
            found = values[np.maximum(np.searchsorted(times, t, side="right") - 1, 0)]
        else:
            found = np.interp(t, times, values)
        return found if np.ndim(found) else float(found)

    def exact_pieces(self, scans: Scans) -> PiecewiseLegendre:
        """Straight pieces, which are integrated exactly.

        :meta private:
        """
        start, end = scans.breaks[[0, -1]]
        times = _times_between(self, start, end)
        edges = np.concatenate([[start], times, [end]])
        # Each piece is told by two values inside it, since the table may jump at its ends.
        widths = np.diff(edges)
        early = self(edges[:-1] + 0.25 * widths)
        late = self(edges[:-1] + 0.75 * widths)
        means = (early + late) / 2
        half_rises = late - early
        slopes = half_rises / widths
        jumps = (means - half_rises)[1:] - (means + half_rises)[:-1]
        bends = abs(np.diff(slopes)) > STRAIGHT * (abs(slopes[1:]) + abs(slopes[:-1]))
        is_breakpoint = bends | (abs(jumps) > STRAIGHT * abs(self.values).max())
        series = np.column_stack([means, half_rises])
        return PiecewiseLegendre(edges, series, times[is_breakpoint], ValueRange.of(self.values))

    def __repr__(self) -> str:
        knots = _knots(self)
        name = "t" if self.u is None else "u"
        return f"Table({len(knots):,} rows, {name} from {knots[0]:g} to {knots[-1]:g})"

    def _with_values(self, values: Array) -> "Table":
        table = Table(t=self.t, u=self.u, values=values, hold=self.hold, period=self.period)
        object.__setattr__(table, "first_date", self.first_date)
        return table

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Table) and _add_up_to_one(self, other):
            return _sum(self, other)
        if isinstance(other, numbers.Real):
            return self._with_values(self.values + float(other))
        return sum_of(self, other) if callable(other) else NotImplemented

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, numbers.Real):
            return self._with_values(float(other) * self.values)
        return product_of_data(self, other) if callable(other) else NotImplemented

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Table":
        return self._with_values(-self.values)

    def __sub__(self, other: Any) -> Any:
        if isinstance(other, Table | numbers.Real):
            return self + -other
        return sum_of(self) - other if callable(other) else NotImplemented

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, divisor: float) -> "Table":
        return self._with_values(self.values * (1 / divisor))


def _knots(table: Table) -> Array:
    """Its times, or its temperatures."""
    return np.asarray(table.t if table.u is None else table.u)


def _one_period(table: Table) -> tuple[Array, Array]:
    """Times and values, closed by the first value of the next period if there is room for it."""
    times = _knots(table)
    if table.period is None or times[-1] >= times[0] + table.period:
        return times, table.values
    return np.append(times, times[0] + table.period), np.append(table.values, table.values[0])


def _add_up_to_one(first: Table, second: Table) -> bool:
    is_alike = (first.u is None) == (second.u is None) and first.hold == second.hold
    return is_alike and first.period is None and second.period is None


def _sum(first: Table, second: Table) -> Table:
    if first.values.shape[1:] != second.values.shape[1:]:
        raise TypeError("these tables do not add up to one, since their rows differ in shape")
    knots = np.union1d(_knots(first), _knots(second))
    values = np.moveaxis(first(knots) + second(knots), -1, 0)
    if first.u is not None:
        return Table(u=knots, values=values)
    total = Table(t=knots, values=values, hold=first.hold)
    object.__setattr__(total, "first_date", require_one_origin([first, second]))
    return total


def require_one_origin(tables: Iterable[Table]) -> float | None:
    """The first date of the tables that have dates. Each counts from its own, so all must agree."""
    origins = {table.first_date for table in tables if table.first_date is not None}
    if len(origins) > 1:
        raise ValueError(
            f"tables start on dates that are {max(origins) - min(origins):g} s apart, and each "
            "counts from its own; write t=dates - start, with the same start for all"
        )
    return origins.pop() if origins else None


def _times_between(table: Table, start: float, end: float) -> Array:
    """The table's times, or their repetitions, that lie well inside an interval."""
    times = table.t
    if times is None:
        raise TypeError(f"a factor in time needs a Table in t, got {table!r}")
    if table.period is not None:
        first, last = np.floor((np.array([start, end]) - times[0]) / table.period)
        count = int(last - first + 1) * len(times)
        require_memory(BYTES_PER_PIECE * count, f"a Table that repeats to {count:,} rows")
        times = (np.arange(first, last + 1)[:, None] * table.period + times).ravel()
    rounding = SAME_TIME * max(abs(start), abs(end))
    low, high = np.searchsorted(times, [start + rounding, end - rounding])
    times = times[low:high]
    return np.asarray(times[np.diff(times, prepend=start) > rounding])
