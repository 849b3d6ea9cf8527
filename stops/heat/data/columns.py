"""From the arrays, pandas columns and dates that users give a ``Table`` to checked numbers."""

import numbers
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from stops.core.arrays import Array, read_only


def origin_of(times: Any) -> float | None:
    """The first date in seconds since 1970, if these are dates. Without a zone it is in UTC."""
    first = next(np.asarray(times).flat, None)
    if isinstance(first, np.datetime64):
        return float((first - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    if isinstance(first, datetime):
        return (first if first.tzinfo else first.replace(tzinfo=UTC)).timestamp()
    return None


def in_seconds(times: Any) -> Any:
    """Dates and time differences as seconds. A missing one becomes NaN."""
    array = np.asarray(times)
    if array.dtype == object and array.ndim == 1 and len(array):
        first = array[0]
        if isinstance(first, datetime):
            array = np.array([each - first for each in array], "timedelta64[us]")
        elif isinstance(first, timedelta):
            array = array.astype("timedelta64[us]")
    if array.dtype.kind == "M" and array.size:
        array = array - array.flat[0]
    return array / np.timedelta64(1, "s") if array.dtype.kind == "m" else times


def checked_column(given: Any, name: str) -> Array:
    """A read-only copy of finite numbers in one column."""
    masked = np.ma.getmaskarray(given) if np.ma.isMaskedArray(given) else False
    array = np.asarray(given)
    if array.dtype.kind not in "biuf":
        array = _parsed(array, name)
    column = np.where(masked, np.nan, array.astype(float))
    column = column[:, 0] if column.ndim == 2 and column.shape[1] == 1 else column
    if column.ndim != 1 or not len(column):
        raise ValueError(f"a Table needs one column in {name}, got shape {column.shape}")
    finite = np.isfinite(column)
    if not finite.all():
        row = np.argmin(finite)
        raise ValueError(
            f"a Table has NaN or an infinity in {name}, in row {row} (counting from 0)"
        )
    return read_only(column)


def numbers_or_matrices(given: Any) -> Array:
    """A column, or a square matrix for each row."""
    shape = np.shape(given)
    if len(shape) != 3 or shape[1] != shape[2]:
        return checked_column(given, "values")
    entries = np.asanyarray(given).reshape(shape[0], shape[1] ** 2).T
    return read_only(
        np.transpose([checked_column(each, "values") for each in entries]).reshape(shape)
    )


def _parsed(array: Array, name: str) -> Array:
    """Numbers that are kept as objects. Text is refused, since 1.234 can mean two things."""
    for row, entry in enumerate(array.flat):
        if not isinstance(entry, numbers.Real):
            raise ValueError(
                f"a Table needs numbers in {name}, got {entry!r:.40} in row {row} (counting from 0)"
            )
    return array.astype(float)


def require_rows(knots: Array, values: Array, name: str) -> None:
    """Refuse knots that do not rise, or that have not one row of values each."""
    if len(knots) != len(values):
        raise ValueError(f"a Table has {len(knots)} rows in {name}, and {len(values)} in values")
    _require_rising(knots, name)


def _require_rising(column: Array, name: str) -> None:
    rising = np.diff(column) > 0
    if not rising.all():
        row = int(np.argmin(rising)) + 1
        raise ValueError(
            f"a Table's {name} must increase, but row {row} (counting from 0) has "
            f"{column[row]:.12g} after {column[row - 1]:.12g}"
        )
