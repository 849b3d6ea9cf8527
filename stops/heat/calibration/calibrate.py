"""``calibrate``, as users call it."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers
from stops.core.arrays import Array
from stops.core.progress import Progress
from stops.heat.calibration.arguments import (
    checked_bounds,
    checked_guess,
    checked_noise,
    checked_readings,
)
from stops.heat.calibration.diagnostics import (
    misfit_warnings,
    root_mean_square,
    stepwise_error,
    undetermined_warning,
    unfinished_error,
)
from stops.heat.calibration.evaluations import SensorModel, evaluate_model
from stops.heat.problem import HeatProblem
from stops.heat.solution import Solution, SteadyState
from stops.parallel.communicator import Communicator
from stops.solvers.fitting.least_squares import Fitting, Measurements
from stops.solvers.result import ConvergenceError
from stops.spaces.geometry.points import value_shape


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """What :func:`calibrate` found. ``model(**fit.parameters)`` is the calibrated problem.

    >>> wall = SplineSpace(domains.interval(0, 1), 1)
    >>> model = lambda flux: HeatProblem(wall, boundary=[Dirichlet(0, "xmin"), Neumann(flux)])
    >>> calibrate(model, {"flux": 1}, [[1, 1, 1]], None, [4.9, 5.0, 5.1])
    Calibration(flux = 5 ± 0.058; misfit 0.082)
    """

    #: The best value of each parameter, by its name.
    parameters: dict[str, float]
    #: Their standard errors; infinite where the readings say nothing.
    errors: dict[str, float]
    #: The solution at those values.
    solution: Solution | SteadyState
    #: The root mean square of its distances to the readings, in the units of ``u``.
    misfit: float
    #: Groups of parameters that the readings cannot tell apart. One alone has too little effect.
    undetermined: tuple[tuple[str, ...], ...]

    def __repr__(self) -> str:
        each = [
            f"{name} = {p:.5g} ± {self.errors[name]:.2g}" for name, p in self.parameters.items()
        ]
        return f"Calibration({', '.join(each)}; misfit {self.misfit:.2g})"


def calibrate(
    model: Callable[..., HeatProblem],
    guess: Mapping[str, float],
    points: ArrayLike,
    times: ArrayLike | None,
    measured: ArrayLike,
    *,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    noise: ArrayLike | None = None,
    tolerance: float | None = None,
    comm: Any = None,
    progress: bool | None = None,
) -> Calibration:
    """The parameters for which ``model(**parameters)`` is nearest to some readings.

    It warns if the readings leave parameters open, or if the model does not explain them. A fit
    that does not end is a :class:`ConvergenceError`.

    :param model: gives a :class:`HeatProblem`, whose materials, laws, data and dimensions may
        depend on the parameters.
    :param guess: a first value for each parameter, by its name.
    :param points: the sensors, of shape ``(d, n)``.
    :param times: those of the readings; None if they are of the steady state.
    :param measured: in the shape of ``u(points, times)``. NaN marks a missing reading.
    :param bounds: ``(lower, upper)`` for some of the names. None leaves a side open.
    :param noise: the readings' standard deviation: a number, one for each sensor, or one for each
        reading. By default all are alike, and the misfit shows how large.
    :param tolerance: that of :meth:`HeatProblem.solve`.
    :param comm: an mpi4py communicator, whose ranks share the derivatives.
    :param progress: whether to show the steps; by default in terminals and notebooks.

    >>> rod, time = SplineSpace(domains.interval(0, 1), 2, refine=2), TimeSlabs.uniform(1, 2, 2)
    >>> model = lambda k: HeatProblem(rod, time, conductivity=k, boundary=Dirichlet(1, "xmin"))
    >>> measured = model(0.8).solve()([[0.5, 1]], [0.2, 0.9])
    >>> round(calibrate(model, {"k": 3}, [[0.5, 1]], [0.2, 0.9], measured).parameters["k"], 6)
    0.8
    """
    guess = checked_guess(guess)
    names = list(guess)
    start = np.array(list(guess.values()))
    places = np.atleast_1d(real_numbers(points, "points"))
    moments = None if times is None else real_numbers(times, "times")
    shape = value_shape(places) if moments is None else moments.shape + value_shape(places)
    readings = checked_readings(measured, shape, len(names), knows_noise=noise is not None)
    present = np.flatnonzero(~np.isnan(readings))
    deviations = None if noise is None else checked_noise(noise, readings)
    data = Measurements(readings.ravel()[present], deviations)
    limits = checked_bounds({} if bounds is None else bounds, guess)
    if moments is None and tolerance is not None:
        raise ValueError("tolerance bounds the error in time, and with times=None there is none")

    def named(values: Array) -> dict[str, float]:
        return dict(zip(names, values.tolist(), strict=True))

    def problem_at(parameters: Array) -> HeatProblem:
        problem = model(**named(parameters))
        if not isinstance(problem, HeatProblem):
            raise TypeError(f"model must return a HeatProblem, unsolved; got {problem!r:.60}")
        return problem

    communicator = Communicator(comm)
    sensor_model = SensorModel(problem_at, names, places, moments, present, tolerance, communicator)
    bars = Progress(progress if communicator.rank == 0 else False)
    with communicator.never_hanging(), bars.bar("calibrating", "step") as bar:

        def report(parameters: Array, predicted: Array) -> None:
            misfit = root_mean_square(predicted - data.measured)
            bar.set_postfix({"misfit": misfit, **named(parameters)}, refresh=False)
            bar.update()

        first = evaluate_model(sensor_model, start, None)
        fitting = Fitting(partial(evaluate_model, sensor_model), first, start, limits, data, report)
        try:
            fit = fitting.run()
        except ConvergenceError as error:
            raise unfinished_error(error, names) from None

    if fit.stepwise:
        raise stepwise_error(names[fit.stepwise[0]])
    misses = fit.evaluation.readings - data.measured
    calibration = Calibration(
        parameters=named(fit.parameters),
        errors=named(fit.uncertainty.errors),
        solution=fit.evaluation.u,
        misfit=root_mean_square(misses),
        undetermined=tuple(tuple(names[i] for i in each) for each in fit.uncertainty.undetermined),
    )
    messages = [undetermined_warning(group) for group in calibration.undetermined]
    messages += misfit_warnings(misses, data, sensor_model)
    for message in messages:
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return calibration
