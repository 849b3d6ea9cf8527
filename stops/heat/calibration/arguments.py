"""The checks on the arguments of ``calibrate``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers
from stops.core.arrays import Array
from stops.solvers.fitting.least_squares import Bounds


def checked_guess(guess: Any) -> dict[str, float]:
    """The first value of each parameter, from any mapping or a series of pandas."""
    given = dict(guess.items()) if hasattr(guess, "items") else None
    if given is None or not all(isinstance(name, str) for name in given):
        raise TypeError(
            f'guess must map the names of parameters to numbers, as {{"k": 40}}; got {guess!r:.60}'
        )
    if not given:
        raise ValueError("guess names no parameter")
    for name, number in given.items():
        value = real_numbers(number, f"the guess for {name}")
        if value.ndim or not np.isfinite(value):
            raise ValueError(f"the guess for {name} must be one finite number, got {number!r:.60}")
    return {name: float(number) for name, number in given.items()}


def checked_bounds(bounds: Any, guess: Mapping[str, float]) -> Bounds:
    """The bounds of all parameters, which are infinite where none is given."""
    if not isinstance(bounds, Mapping):
        raise TypeError(f"bounds must map names to (lower, upper), got {bounds!r:.60}")
    checked = Bounds(np.full(len(guess), -np.inf), np.full(len(guess), np.inf))
    for name, pair in bounds.items():
        if name not in guess:
            raise ValueError(f"bounds has {name!r}, and the parameters are {', '.join(guess)}")
        if np.shape(pair) != (2,):
            raise ValueError(f"the bounds of {name} must be (lower, upper), got {pair!r:.60}")
        i = list(guess).index(name)
        for side, bound in zip(checked, pair, strict=True):
            if bound is not None:
                side[i] = real_numbers(bound, f"a bound of {name}")
        if not checked.lower[i] < checked.upper[i]:
            raise ValueError(f"the lower bound of {name} must be below the upper, got {pair!r:.60}")
        if not checked.lower[i] <= guess[name] <= checked.upper[i]:
            raise ValueError(f"the guess for {name} is {guess[name]:g}, outside its bounds {pair}")
    return checked


def checked_readings(
    measured: Any, shape: tuple[int, ...], parameters: int, knows_noise: bool
) -> Array:
    """The readings in this shape, with NaN for those that are missing or masked."""
    if isinstance(measured, np.ma.MaskedArray):
        measured = np.ma.filled(measured.astype(float), np.nan)
    if hasattr(measured, "isna"):  # a table of pandas, which has its own mark for them
        measured = measured.to_numpy(float, na_value=np.nan)
    readings = real_numbers(measured, "measured")
    is_flat = readings.shape == (np.prod(shape),)
    if readings.squeeze().shape != np.empty(shape).squeeze().shape and not is_flat:
        hint = ""
        if readings.shape[::-1] == shape:
            hint = "; transpose it"
        elif readings.shape[:-1] == shape:
            hint = "; a flat list is one point, so write several points in 1D as [[x1, x2, ...]]"
        raise ValueError(
            f"measured must have the shape {shape} of u(points, times), with a row for each time "
            f"and a column for each point; got {readings.shape}{hint}"
        )
    if np.isinf(readings).any():
        raise ValueError("measured has an infinite reading; mark a missing one with NaN")
    count = np.count_nonzero(~np.isnan(readings))
    needed = parameters if knows_noise else parameters + 1
    if count < needed:
        hint = ""
        if count == parameters:
            hint = "; the last one shows their noise, unless noise= is given"
        raise ValueError(f"{parameters} parameters need {needed} readings, got {count}{hint}")
    return readings.reshape(shape)


def checked_noise(noise: ArrayLike, readings: Array) -> Array:
    """One standard deviation for each reading that is not missing."""
    given = real_numbers(noise, "noise")
    try:
        deviations = np.broadcast_to(given, readings.shape)[~np.isnan(readings)]
    except ValueError:
        raise ValueError(
            "noise must be a number, or one for each sensor or each reading, to fit the shape "
            f"{readings.shape}; got {given.shape}"
        ) from None
    if not (np.isfinite(deviations) & (deviations > 0)).all():
        raise ValueError("noise must be positive and finite")
    return np.asarray(deviations)
