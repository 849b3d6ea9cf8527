"""Checks of arguments, whose errors name the argument and the cause."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from stops.core.arrays import Array, read_only

PRINTED_DIGITS = 7  # as single precision is commonly written to files
SINGLE_EPS = float(np.finfo(np.float32).eps)
MOST_ROUNDING = 1e-4  # of a range; beyond that, single precision is no excuse for lying outside


def whole_number(value: Any, name: str, least: int, most: float = math.inf) -> int:
    """``value`` as an ``int``, if it is a whole number in the range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most}, got {value}")
    return int(value)


def checked_tolerance(value: Any) -> float:
    """A user's ``tolerance``. ``True`` would pass for 1, but was meant as a switch."""
    if isinstance(value, bool):
        raise TypeError(f"tolerance must be a number, in the units of u, got {value}")
    return positive_number(value, "tolerance")


def positive_number(value: Any, name: str) -> float:
    """``value`` as a ``float``, if it is finite and above zero."""
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r:.60}")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {value}")
    return float(value)


def true_or_false(value: Any, name: str) -> bool:
    """``value``, if it is a bool."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r:.60}")
    return bool(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """``value``, if it is among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def real_numbers(values: Any, name: str) -> Array:
    """``values`` as an array of floats."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} has a ragged shape") from error
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must give real numbers, got {values!r:.60}")
    return array.astype(float, copy=False)


def single_rounding(values: Array, extent: float) -> Array:
    """How far single precision and printing may have moved numbers from a range of this extent."""
    sizes = abs(values)
    with np.errstate(divide="ignore"):
        last_digit = 10 ** (np.floor(np.log10(sizes)) + 1 - PRINTED_DIGITS)
    return np.asarray(np.minimum(last_digit / 2 + SINGLE_EPS * sizes, MOST_ROUNDING * extent))


def checked_coefficients(coefficients: Any, size: int) -> Array:
    """A read-only copy of a finite real vector of this size."""
    values = real_numbers(coefficients, "coefficients")
    if values.shape != (size,):
        raise ValueError(f"expected coefficients of shape ({size},), got {values.shape}")
    if not np.isfinite(values).all():
        raise ValueError("the coefficients hold a NaN or an infinity")
    return read_only(values.copy())


def per_slab(value: Any, name: str, count: int) -> list[Any]:
    """One value for each slab, from one for all or a list."""
    is_array = isinstance(value, np.ndarray) and value.ndim > 0
    if not (is_array or isinstance(value, list | tuple | range)):
        return [value] * count
    if len(value) != count:
        raise ValueError(f"{name} needs one entry for each of the {count} slabs, got {len(value)}")
    return list(value)
