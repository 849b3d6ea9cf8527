"""``calibrate``, as users call it."""

import warnings
from collections.abc import Callable, Mapping, Sequence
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
from stops.heat.calibration.problems import (
    Problem,
    bare_fields,
    checked_problem,
    chosen_spaces,
    discretise,
    sensors_of,
)
from stops.heat.coupled.solution import CoupledSolution
from stops.heat.solution import Solution, SteadyState
from stops.parallel.communicator import Communicator
from stops.solvers.fitting.least_squares import Fit, Fitting, Measurements
from stops.solvers.result import ConvergenceError
from stops.spaces.protocols import Space

MOST_SPACES = 3  # on which a fit is repeated, while its parameters ask for a finer one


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
    solution: Solution | SteadyState | CoupledSolution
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
    model: Callable[..., Problem],
    guess: Mapping[str, float],
    points: ArrayLike | Sequence[str] | Mapping[str, ArrayLike],
    times: ArrayLike | None,
    measured: ArrayLike,
    *,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    noise: ArrayLike | None = None,
    tolerance: float | Mapping[str, float] | None = None,
    comm: Any = None,
    progress: bool | None = None,
) -> Calibration:
    """The parameters for which ``model(**parameters)`` is nearest to some readings.

    It warns if the readings leave parameters open, or if the model does not explain them. A fit
    that does not end is a :class:`ConvergenceError`.

    :param model: gives a :class:`HeatProblem` or a :class:`Coupled`, whose materials, laws, data
        and dimensions may depend on the parameters. A bare geometry must stay as it is.
    :param guess: a first value for each parameter, by its name.
    :param points: the sensors, of shape ``(d, n)``. For a coupled model, they may be a mapping from
        fields to such points, or a list of the names of nodes, sensors and streams.
    :param times: those of the readings; None if they are of the steady state.
    :param measured: in the shape of ``u(points, times)``. NaN marks a missing reading.
    :param bounds: ``(lower, upper)`` for some of the names. None leaves a side open.
    :param noise: the readings' standard deviation: a number, one for each sensor, or one for each
        reading. By default all are alike, and the misfit shows how large.
    :param tolerance: that of the model's ``solve``.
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

    def named(values: Array) -> dict[str, float]:
        return dict(zip(names, values.tolist(), strict=True))

    def problem_at(parameters: Array) -> Problem:
        return checked_problem(model(**named(parameters)))

    limits = checked_bounds({} if bounds is None else bounds, guess)
    communicator = Communicator(comm)
    with communicator.never_hanging(), communicator.collective():
        problem = problem_at(start)
    sensors = sensors_of(problem, points)
    moments = None if times is None else real_numbers(times, "times")
    shape = sensors.shape if moments is None else moments.shape + sensors.shape
    readings = checked_readings(measured, shape, len(names), knows_noise=noise is not None)
    present = np.flatnonzero(~np.isnan(readings))
    deviations = None if noise is None else checked_noise(noise, readings)
    data = Measurements(readings.ravel()[present], deviations)
    if moments is None and tolerance is not None and not bare_fields(problem):
        raise ValueError("tolerance bounds the error in time, and with times=None there is none")

    bars = Progress(progress if communicator.rank == 0 else False)
    with communicator.never_hanging(), bars.bar("calibrating", "step") as bar:

        def report(parameters: Array, predicted: Array) -> None:
            misfit = root_mean_square(predicted - data.measured)
            bar.set_postfix({"misfit": misfit, **named(parameters)}, refresh=False)
            bar.update()

        def fit_on(spaces: Mapping[str, Space], start: Array) -> Fit[Any]:
            sensor_model = SensorModel(
                lambda parameters: discretise(problem_at(parameters), spaces),
                names,
                sensors,
                moments,
                present,
                tolerance,
                communicator,
            )
            first = evaluate_model(sensor_model, start, None)
            evaluate = partial(evaluate_model, sensor_model)
            try:
                return Fitting(evaluate, first, start, limits, data, report).run()
            except ConvergenceError as error:
                raise unfinished_error(error, names) from None

        def spaces_for(problem: Problem) -> dict[str, Space]:
            with communicator.collective():
                return chosen_spaces(problem, sensors, moments, tolerance)

        spaces = spaces_for(problem)
        for _ in range(MOST_SPACES):
            fit = fit_on(spaces, start)
            start = fit.parameters
            needed = spaces_for(problem_at(start))
            if all(needed[name].size <= space.size for name, space in spaces.items()):
                break
            spaces = needed
    if fit.stepwise:
        raise stepwise_error(names[fit.stepwise[0]])
    misses = fit.evaluation.readings - data.measured
    calibration = Calibration(
        parameters=named(fit.parameters),
        errors=named(fit.uncertainty.errors),
        solution=fit.evaluation.solution(),
        misfit=root_mean_square(misses),
        undetermined=tuple(tuple(names[i] for i in each) for each in fit.uncertainty.undetermined),
    )
    messages = [undetermined_warning(group) for group in calibration.undetermined]
    messages += misfit_warnings(misses, data, fit.evaluation.sensor_model)
    for message in messages:
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return calibration
