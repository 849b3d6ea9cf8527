"""Evaluating a user's functions, and checking what they return."""

from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np
from scipy import interpolate

from stops.core.arguments import real_numbers
from stops.core.arrays import Array

#: A number, or a function of ``x`` with shape ``(d, n)``, and perhaps of a time.
Data: TypeAlias = float | Callable[..., Any]

#: Functions of one variable. Most take a second argument, for the order of a derivative.
INTERPOLANTS = (
    interpolate.PPoly,
    interpolate.BPoly,
    interpolate.BSpline,
    interpolate.UnivariateSpline,
    interpolate.interp1d,
    interpolate.BarycentricInterpolator,
    interpolate.KroghInterpolator,
)
PLAIN_NUMBERS = (float, int)  # which need no conversion
LONE_POINTS = 64  # tried one by one; enough to hit a spot that covers a few percent of the domain
SAME_VALUE = 1e-12  # the relative difference between two calls that rounding explains
GOLDEN_RATIO = (1 + 5**0.5) / 2  # its multiples spread evenly, and fall in step with no grid


def sample(data: Data, name: str, x: Array, *time: float, leading: tuple[int, ...] = ()) -> Array:
    """The data at the points, of shape ``(*leading, n)``."""
    values = checked_values(call_data(data, name, x, *time), name, x, *time, leading=leading)
    require_pointwise(data, values, name, x, *time)
    return values


def sample_or_nan(data: Data, name: str, x: Array, *time: float) -> Array:
    """The data at points that only serve a check, so that they need not have values there."""
    with np.errstate(all="ignore"):
        values = call_data(data, name, x, *time)
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    array = _with_points_last(real_numbers(values, name), name, x, x.shape[1:])
    return np.broadcast_to(np.where(np.isfinite(array), array, np.nan), x.shape[1:])


def sample_at_times(data: Data, name: str, x: Array, times: Sequence[float]) -> Array:
    """A function of ``x`` and ``t`` at a few points, with a row for each of many times."""
    rows = np.empty((len(times), x.shape[1]))
    for row, t in zip(rows, times, strict=True):
        values = call_data(data, name, x, t)
        is_row = type(values) is np.ndarray and values.shape == row.shape and values.dtype == float
        is_plain = is_row or isinstance(values, PLAIN_NUMBERS)
        row[:] = values if is_plain else checked_values(values, name, x, t)
    for n in np.flatnonzero(~np.isfinite(rows).all(axis=1)).tolist():
        checked_values(rows[n], name, x, times[n])
    return rows


def is_uniform(values: Array) -> bool:
    """Whether what ``sample`` gave is one number for all points."""
    return bool(values.size == 1 or values.strides[-1] == 0)


def sample_in_time(data: Data, name: str, times: Sequence[float]) -> Array:
    """A number, or a function of ``t`` that is called for each time, as finite floats."""
    if not callable(data):
        return np.full(len(times), float(data))
    values = np.empty(len(times))
    for i, t in enumerate(times):
        value = data(t)
        values[i] = value if isinstance(value, PLAIN_NUMBERS) else _one_number(value, name, t)
    finite = np.isfinite(values)
    if not finite.all():
        raise ValueError(f"{name} is NaN or infinite at t = {times[int(np.argmin(finite))]:g}")
    return values


def _one_number(value: Any, name: str, t: float) -> float:
    if np.ma.is_masked(value):
        raise ValueError(f"{name} is masked at t = {t:g}")
    array = real_numbers(value, name)
    if array.size != 1:
        raise ValueError(f"{name} must return a number, got shape {array.shape}")
    return float(array.item())


def refuse_interpolant(data: Data, name: str) -> None:
    """Refuse a SciPy interpolant of one variable, where a function of ``(x, t)`` belongs."""
    if isinstance(data, INTERPOLANTS):
        raise TypeError(
            f"{name} is called as f(x, t), but this {type(data).__name__} is a function of one "
            "variable. For a function of time, write Separable(1, f) or Table(t=..., values=...)"
        )


def call_data(data: Data, name: str, x: Array, *time: float) -> Any:
    """What the data give at the points, unchecked."""
    if time and type(data) is not FunctionType:
        refuse_interpolant(data, name)
    try:
        return data(x, *time) if callable(data) else data
    except TypeError as error:
        error.add_note(f"{name} is called as f(x{', t' * len(time)}), with x of shape {x.shape}")
        if time and "positional argument" in str(error):
            error.add_note("for a function of t alone, write Separable(1, f)")
        raise


def checked_values(
    values: Any, name: str, x: Array, *time: float, leading: tuple[int, ...] = ()
) -> Array:
    """What a function returned at the points, as finite numbers of shape ``(*leading, n)``.

    They are a copy, since the function may write its next result into the same array.
    """
    shape = (*leading, x.shape[1])
    if leading and isinstance(values, list | tuple) and len(values) == leading[0]:
        return np.array(
            [checked_values(part, name, x, *time, leading=leading[1:]) for part in values]
        )
    is_masked = np.ma.is_masked(values)
    array = _with_points_last(
        real_numbers(values.data if is_masked else values, name), name, x, shape
    )
    if is_masked:
        mask = _with_points_last(np.ma.getmaskarray(values), name, x, shape)
        raise ValueError(f"{name} is masked at {_first_place(mask, x, *time)}")
    finite = np.isfinite(array)
    if not finite.all():
        raise ValueError(f"{name} is NaN or infinite at {_first_place(~finite, x, *time)}")
    return np.broadcast_to(array.copy(), shape)


def _with_points_last(array: Array, name: str, x: Array, shape: tuple[int, ...]) -> Array:
    """The array with the points along its last axis, which has length 1 for a constant."""
    if not array.ndim or array.shape == shape[:-1]:
        return array[..., None]
    if [n for n in array.shape if n != 1] != [n for n in shape if n != 1]:
        raise ValueError(
            f"{name} must return a number or an array of shape {shape} "
            f"for x of shape {x.shape}, got shape {array.shape}"
        )
    return array.reshape(shape)


def _first_place(is_bad: Array, x: Array, *time: float) -> str:
    """A point and the time at which something is wrong, for a message."""
    first = np.nonzero(is_bad)[-1][0]
    when = f", t = {time[0]:g}" if time else ""
    return f"x = {point_name(x[:, first])}{when}"


def require_pointwise(data: Data, values: Array, name: str, x: Array, *time: float) -> None:
    """Refuse a function whose one value for all points changes when it gets a single point.

    ``values`` is its result, after ``checked_values``. A function that ignores ``x`` is called once
    more, and one whose values differ from point to point is not called at all.
    """
    count = x.shape[1]
    if not callable(data) or count < 2 or not _is_one_value(values):
        return

    def agrees_at(points: Array) -> bool:
        again = checked_values(data(points, *time), name, points, *time, leading=values.shape[:-1])
        difference = abs(again[..., 0] - values[..., 0])
        return bool((difference <= SAME_VALUE * abs(values[..., 0])).all())

    for k in range(1, min(count, LONE_POINTS) + 1):
        i = int(k * GOLDEN_RATIO % 1 * count)
        point = x[:, i : i + 1].view(_TracedPoints)
        try:
            agrees = agrees_at(point)
        except (ValueError, IndexError, TypeError):  # it needs many points, so this shows nothing
            return
        if not agrees and agrees_at(x):  # noise would differ at the same points too
            raise ValueError(
                f"{name} returns one value for all {count} points, which depends on those points. "
                "Is axis=0 missing, as in np.linalg.norm(x, axis=0)? x has the shape (d, n)"
            )
        if not agrees or not point.was_read:
            return


def _is_one_value(values: Array) -> bool:
    """Whether a number was spread over the points, or each entry of a vector or matrix was."""
    if values.ndim == 1:
        return bool(values.strides[-1] == 0)
    return bool((values == values[..., :1]).all())


class _TracedPoints(np.ndarray):
    """Points that note whether a function computes with them."""

    was_read = False

    def __getitem__(self, index: Any) -> Any:
        return self._read()[index]

    def __iter__(self) -> Any:
        return iter(self._read())

    def __array_finalize__(self, source: Any) -> None:
        if isinstance(source, _TracedPoints):
            source.was_read = True

    def __array_function__(self, *arguments: Any) -> Any:
        self.was_read = True
        return super().__array_function__(*arguments)

    def _read(self) -> Array:
        self.was_read = True
        return np.asarray(self)


def point_name(point: Array) -> str:
    """A point, for a message."""
    return "(" + ", ".join(f"{value:.10g}" for value in point) + ")"
