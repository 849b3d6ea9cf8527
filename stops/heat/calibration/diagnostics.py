"""What a user must be told of a fit, beside its numbers."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from stops.core.arrays import Array
from stops.heat.calibration.evaluations import SensorModel
from stops.solvers.fitting.least_squares import Measurements
from stops.solvers.result import ConvergenceError

NEGLIGIBLE = 2e-3  # of the readings' range: a misfit that the discretisation may explain
ALIKE = 0.3  # the correlation of successive misfits, beyond chance, that shows they are no noise
ABOVE_NOISE = 1.5  # the misfit over a given noise, beyond chance, that shows the same
CHANCE = 4  # standard deviations of a statistic, which noise alone hardly ever exceeds
ADVICE = "so the errors are too small; check the model and the sensors, or try another guess"


def root_mean_square(values: Array) -> float:
    return float(np.linalg.norm(values)) / math.sqrt(len(values))


def unfinished_error(error: ConvergenceError, names: Sequence[str]) -> ConvergenceError:
    """The error of a fit, with the parameters that it reached. A solve's error stays as it is."""
    if error.is_from_inner_solve:
        return error
    reached = ", ".join(f"{name} = {p:.6g}" for name, p in zip(names, error.result.x, strict=True))
    message = f"the fit stops short at {reached}: {error}; give bounds=, or another guess"
    return ConvergenceError(message, error.result)


def stepwise_error(name: str) -> ValueError:
    """The error for a parameter that a fit cannot move."""
    return ValueError(
        f"the readings change with {name} only in steps, so it cannot be fitted. That happens "
        "where it moves a jump within a function: write a switch in time as a Table or Separable, "
        "let a jump in space be the side of a region, or make the jump a ramp"
    )


def undetermined_warning(group: Sequence[str]) -> str:
    """The warning for parameters that the readings leave open."""
    *others, last = group
    if not others:
        return f"the readings do not determine {last}: it has too little effect on them"
    return (
        f"the readings cannot tell {', '.join(others)} and {last} apart: a change of one is made "
        "up by the rest; fix one of them, or add other readings"
    )


def misfit_warnings(misses: Array, data: Measurements, sensor_model: SensorModel) -> Iterator[str]:
    """The warning, if these distances to the readings are no noise."""
    chance = CHANCE / math.sqrt(len(misses))
    misfit = root_mean_square(misses)
    times_the_noise = 0 if data.noise is None else root_mean_square(misses / data.noise)
    if times_the_noise > ABOVE_NOISE + chance:
        yield f"the misfit of {misfit:.2g} is {times_the_noise:.2g} times the noise, {ADVICE}"
    elif misfit > NEGLIGIBLE * np.ptp(data.measured):
        weighted = misses if data.noise is None else misses / data.noise
        if _correlation(weighted, sensor_model) > min(ALIKE + chance, 1 - ALIKE):
            yield f"the misfit of {misfit:.2g} is no noise but a pattern, {ADVICE}"


def _correlation(misses: Array, sensor_model: SensorModel) -> float:
    """The correlation of each sensor's successive misses; if steady, of successive sensors'."""
    if sensor_model.times is not None:
        moments, sensors = np.divmod(sensor_model.present, math.prod(sensor_model.sensors.shape))
        misses = misses[np.lexsort((sensor_model.times.ravel()[moments], sensors))]
    return float(misses[1:] @ misses[:-1] / (misses @ misses))
