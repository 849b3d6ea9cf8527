"""From the arrays, pandas columns and dates that users give a ``Table`` to checked numbers."""

import numbers
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np

from stops.core.arrays import Array, read_only

SECOND = np.timedelta64(1, "s")


def origin_of(times: Any) -> float | None:
    """The first date in seconds since 1970, if these are dates. Without a zone it is in UTC."""
    first = _in_numpy(np.asarray(times).ravel()[:1])
    if first.dtype.kind != "M" or not first.size:
        return None
    return float((first.astype("datetime64[us]")[0] - np.datetime64(0, "s")) / SECOND)


def in_seconds(times: Any) -> Any:
    """Dates and time differences as seconds. A missing one becomes NaN."""
    array = _in_numpy(np.asarray(times))
    if array.dtype.kind not in "mM" or not array.size:
        return times
    if array.dtype.kind == "M":
        array = array.astype(np.promote_types(array.dtype, "datetime64[s]"))
        array = array - array.flat[0]
    if np.datetime_data(array.dtype)[0] in ("Y", "M"):
        raise ValueError("months and years have no fixed length; give dates, or days")
    return np.ma.masked_array(array / SECOND, np.ma.getmask(times))


def _in_numpy(array: Array) -> Array:
    """Objects of Python and pandas as NumPy's dates in UTC, or its time differences."""
    if array.dtype != object:
        return array
    entries = [getattr(each, "start_time", each) for each in array.flat]  # of a pandas Period
    present = [each for each in entries if not _is_missing(each)]
    if present and all(isinstance(each, timedelta | time | np.timedelta64) for each in present):
        convert, unit = _as_difference, "timedelta64[us]"
    elif present and all(isinstance(each, date | np.datetime64) for each in present):
        convert, unit = _as_date, "datetime64[us]"
    else:
        return array
    if len({getattr(each, "tzinfo", None) is None for each in present}) > 1:
        raise ValueError("a Table has dates with a time zone and dates without one")
    converted = [None if _is_missing(each) else convert(each) for each in entries]
    return np.array(converted, unit).reshape(array.shape)


def _is_missing(entry: Any) -> bool:
    """None, and NaN and NaT, which differ from themselves."""
    is_value = isinstance(entry, float | date | np.datetime64 | np.timedelta64)
    return entry is None or (is_value and bool(entry != entry))


def _as_date(entry: Any) -> Any:
    has_zone = getattr(entry, "tzinfo", None) is not None
    return entry.astimezone(UTC).replace(tzinfo=None) if has_zone else entry


def _as_difference(entry: Any) -> Any:
    """A time of day counts from midnight."""
    if isinstance(entry, time):
        return datetime.combine(date.min, entry, tzinfo=None) - datetime.min
    return entry


def checked_column(given: Any, name: str) -> Array:
    """A read-only copy of finite numbers in one column."""
    masked = np.ma.getmaskarray(given) if np.ma.isMaskedArray(given) else False
    array = np.asarray(given)
    if array.dtype.kind not in "biuf":
        array = _as_floats(array, name)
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


def _as_floats(array: Array, name: str) -> Array:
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
