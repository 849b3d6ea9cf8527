"""Evaluating a user's functions, and checking what they return."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from stops.core.arguments import real_numbers
from stops.core.arrays import Array

#: A number, or a function of ``x`` with shape ``(d, n)``, and perhaps of a time.
Data: TypeAlias = float | Callable[..., Any]


def sample(data: Data, name: str, x: Array, *time: float, leading: tuple[int, ...] = ()) -> Array:
    """The data at the points, of shape ``(*leading, n)``."""
    return checked(called(data, name, x, *time), name, x, *time, leading=leading)


def called(data: Data, name: str, x: Array, *time: float) -> Any:
    """What the data give at the points, unchecked."""
    try:
        return data(x, *time) if callable(data) else data
    except TypeError as error:
        error.add_note(f"{name} is called as f(x{', t' * len(time)}), with x of shape {x.shape}")
        raise


def checked(values: Any, name: str, x: Array, *time: float, leading: tuple[int, ...] = ()) -> Array:
    """What a function returned at the points, as finite numbers of shape ``(*leading, n)``."""
    shape = (*leading, x.shape[1])
    if leading and isinstance(values, list | tuple) and len(values) == leading[0]:
        return np.array([checked(part, name, x, *time, leading=leading[1:]) for part in values])
    array = real_numbers(values, name)
    if array.shape == leading:
        array = array[..., None]
    elif array.ndim and [n for n in array.shape if n != 1] != [n for n in shape if n != 1]:
        raise ValueError(
            f"{name} must return a number or an array of shape {shape} "
            f"for x of shape {x.shape}, got shape {array.shape}"
        )
    elif array.ndim:
        array = array.reshape(shape)
    finite = np.isfinite(array)
    if not finite.all():
        first = np.nonzero(np.broadcast_to(~finite, shape))[-1][0]
        when = f", t = {time[0]:g}" if time else ""
        raise ValueError(f"{name} is NaN or infinite at x = {point_name(x[:, first])}{when}")
    return np.broadcast_to(array, shape)


def point_name(point: Array) -> str:
    """A point, for a message."""
    return "(" + ", ".join(f"{value:.10g}" for value in point) + ")"
