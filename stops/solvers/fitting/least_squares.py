"""The parameters of any model that explain some readings best, by SciPy's least squares."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from stops.core.arrays import Array
from stops.solvers.fitting.uncertainty import TruncatedSVD, Uncertainty, uncertainty_of
from stops.solvers.result import ConvergenceError, Result, outer_solve

#: What a model raises for parameters that it cannot take. The step to them is then shortened.
OUT_OF_RANGE = (ValueError, ArithmeticError, ConvergenceError)

#: SciPy's tests: of the fall of the misfit, of the step, and of a gradient that is 0.
STOPPING = {"ftol": 1e-6, "xtol": 1e-7, "gtol": 1e-14, "max_nfev": 100}
# SciPy also stops where no step gains. So a minimum is accepted only if a further Gauss–Newton step
# is below so many standard errors, or changes the readings by less than this share of their range.
LAST_STEP_IN_ERRORS = 0.3
LAST_STEP_IN_RANGE = 1e-6

LINEAR_BELOW = 0.1  # below this share of its size a parameter moves by amounts; above, by factors
PROBED_SIZES = 10.0 ** np.arange(-9, 19, 3)  # that a parameter with the guess 0 may have
NOTICED = 1e-5  # a change by this share of the readings' range is more than a solve's error
UNSEEN = 1e-8  # a parameter is idle if a factor of e in it changes the readings by a smaller share
FAR = 0.1  # a change by this share shows whether a parameter without a derivative acts in steps


class Evaluation(Protocol):
    """A model at some parameters."""

    @property
    def readings(self) -> Array:
        """What it predicts."""

    def derivatives(self, sizes: Array) -> Array:
        """The readings' derivatives, with a column for each parameter, whose sizes are given."""


E = TypeVar("E", bound=Evaluation)


class Measurements(NamedTuple):
    """The readings to explain, and their standard deviations if those are known."""

    measured: Array
    noise: Array | None


class Bounds(NamedTuple):
    """The least and the greatest value of each parameter."""

    lower: Array
    upper: Array


class Fit(NamedTuple, Generic[E]):
    """The best parameters, the model at them, and how well the readings determine them."""

    parameters: Array
    evaluation: E
    uncertainty: Uncertainty
    #: The parameters that change the readings in steps. Their derivatives are 0, so they stayed.
    stepwise: list[int]


class _Coordinates(NamedTuple):
    """``parameter = unit × sinh(z − shift)``: nearly a logarithm, but 0 can be crossed.

    In ``z``, parameters of any sizes and units move alike.
    """

    units: Array
    shifts: Array

    @classmethod
    def around(cls, guess: Array, sizes: Array) -> "_Coordinates":
        """The guess is at ``z = 1``, which makes SciPy's first step a factor of about e."""
        units = LINEAR_BELOW * sizes
        return cls(units, 1 - np.arcsinh(guess / units))

    def of(self, parameters: Array) -> Array:
        """The coordinates ``z`` of these parameters."""
        return np.asarray(np.arcsinh(parameters / self.units) + self.shifts)

    def parameters(self, z: Array) -> Array:
        """The parameters at these coordinates."""
        return np.asarray(self.units * np.sinh(z - self.shifts))

    def slopes(self, z: Array) -> Array:
        """The derivative of each parameter by its coordinate."""
        return np.asarray(self.units * np.cosh(z - self.shifts))


@dataclass(frozen=True)
class _FiniteChanges:
    """What changing one parameter alone does to the readings, where no derivative can tell."""

    evaluate: Callable[[Array], Evaluation]
    range: float  # of the readings

    def size_of(self, parameters: Array, i: int, readings: Array) -> float:
        """For a parameter that is 0, the value that would change the readings by their range."""
        for value in PROBED_SIZES:
            change = self._distance(readings, self._readings_after(parameters, i, value))
            if change > NOTICED:
                return float(value / change)
        return 1.0

    def acts(self, parameters: Array, i: int, step: float) -> bool:
        """Whether this step in a parameter, up or down, changes the readings."""
        here = self._readings_after(parameters, i, 0)
        above = self._readings_after(parameters, i, step)
        below = self._readings_after(parameters, i, -step)
        return max(self._distance(here, above), self._distance(here, below)) > NOTICED

    def is_refused(self, parameters: Array, i: int, step: float) -> bool:
        """Whether the model refuses this step in a parameter."""
        return self._readings_after(parameters, i, step) is None

    def _readings_after(self, parameters: Array, i: int, step: float) -> Array | None:
        changed = parameters.copy()
        changed[i] += step
        try:
            return self.evaluate(changed).readings
        except OUT_OF_RANGE:
            return None

    def _distance(self, first: Array | None, second: Array | None) -> float:
        """The largest difference, as a share of the range; 0 if either was refused."""
        if first is None or second is None:
            return 0
        return float(abs(first - second).max() / self.range)


class Fitting(Generic[E]):
    """One search for the best parameters. It moves in the coordinates ``z``.

    ``evaluate(parameters, best)`` runs the model; ``best`` is the best evaluation so far, or None.
    ``first`` is the evaluation at the ``guess``. ``report`` is told the parameters and the readings
    of each better one.
    """

    #: The Jacobian of the weighted readings by ``z``, at the best point.
    svd: TruncatedSVD

    def __init__(
        self,
        evaluate: Callable[[Array, E | None], E],
        first: E,
        guess: Array,
        bounds: Bounds,
        data: Measurements,
        report: Callable[[Array, Array], object],
    ) -> None:
        self.evaluate = evaluate
        self.bounds = bounds
        self.data = data
        self.report = report
        readings_range = float(np.ptp([data.measured, first.readings])) or 1.0
        weights = np.ones(len(data.measured)) if data.noise is None else 1 / data.noise
        #: It makes the residual 1 where all readings miss by their range.
        self.scale = 1 / (readings_range * float(np.linalg.norm(weights)))
        self.weights = self.scale * weights

        self.changes = _FiniteChanges(lambda p: evaluate(p, None), readings_range)
        self.sizes = abs(guess).astype(float)
        for i in np.flatnonzero(guess == 0).tolist():
            self.sizes[i] = self.changes.size_of(guess, i, first.readings)
        self.coordinates = _Coordinates.around(guess, self.sizes)
        self.z_bounds = Bounds(*map(self.coordinates.of, bounds))

        # The best point so far.
        self.best = first
        self.parameters = guess
        self.z = self.coordinates.of(guess)
        # The latest point, since SciPy asks for the residual and the Jacobian one after the other.
        self.latest = first
        self.latest_z = self.z

        self.misfits: list[float] = []  # at each accepted step
        self.refusal = ""  # why the model last refused a step, if it ever did

    def run(self) -> Fit[E]:
        """The fit, or else ``ConvergenceError``."""
        self._minimise()
        while self.refusal and not self._is_at_minimum() and self._add_bounds_at_zero():
            self._minimise()
        if not self._is_at_minimum():
            misfits = np.array(self.misfits)
            result = Result(self.parameters, len(misfits) - 1, misfits / misfits[0])
            raise ConvergenceError(self.refusal or "no step lowers the misfit enough", result)

        norms = self.svd.column_norms / self.coordinates.slopes(self.z)
        by_parameters = self.svd._replace(column_norms=norms)
        sizes = np.maximum(abs(self.parameters), self.sizes)
        uncertainty = uncertainty_of(by_parameters, self._noise(), sizes)
        without_derivative = np.flatnonzero(norms == 0).tolist()
        stepwise = [
            i for i in without_derivative if self.changes.acts(self.parameters, i, FAR * sizes[i])
        ]
        return Fit(self.parameters, self.best, uncertainty, stepwise)

    def _minimise(self) -> None:
        with outer_solve():
            least_squares(self._residual, self.z, self._jacobian, self.z_bounds, **STOPPING)

    def _residual(self, z: Array) -> Array:
        """It is infinite where the model refuses, which makes SciPy shorten its step."""
        try:
            return self._residual_of(self._evaluation_at(z))
        except OUT_OF_RANGE as error:
            self.refusal = f"the model refuses the next step ({error})"
            return np.full(len(self.weights), np.inf)

    def _jacobian(self, z: Array) -> Array:
        """SciPy asks for it at each step that it accepts, so this is the best point."""
        self.best = self._evaluation_at(z)
        self.z = z.copy()
        self.parameters = self._parameters_at(z)
        self.misfits.append(float(np.linalg.norm(self._residual_of(self.best))))
        self.report(self.parameters, self.best.readings)

        slopes = self.coordinates.slopes(z)
        columns = self.best.derivatives(slopes) * slopes
        is_seen = abs(columns).max(axis=0) > UNSEEN * abs(self.best.readings).max()
        self.svd = TruncatedSVD.of(self.weights[:, None] * columns * is_seen)
        return self.svd.matrix

    def _parameters_at(self, z: Array) -> Array:
        """The parameters, clipped so that not even rounding takes them beyond a bound."""
        return np.asarray(self.coordinates.parameters(z).clip(*self.bounds))

    def _evaluation_at(self, z: Array) -> E:
        if not np.array_equal(z, self.latest_z):
            self.latest = self.evaluate(self._parameters_at(z), self.best)
            self.latest_z = z.copy()
        return self.latest

    def _residual_of(self, evaluation: E) -> Array:
        """By how much each reading misses its measured value, times its weight."""
        return np.asarray(self.weights * (evaluation.readings - self.data.measured))

    def _noise(self) -> float:
        """The standard deviation of the weighted readings: as given, or else by the misfit."""
        if self.data.noise is not None:
            return self.scale
        degrees_of_freedom = len(self.weights) - self.svd.rank
        return self.misfits[-1] / math.sqrt(degrees_of_freedom)

    def _is_at_minimum(self) -> bool:
        """Whether the Gauss–Newton step, within the bounds and a factor of e, is negligible."""
        if not self.svd.rank:
            return True
        lower = np.maximum(self.z_bounds.lower - self.z, -1)
        upper = np.minimum(self.z_bounds.upper - self.z, 1)
        J = self.svd.matrix
        residual = self._residual_of(self.best)
        step = lsq_linear(J / self.scale, -residual / self.scale, (lower, upper), "bvls").x
        change = np.linalg.norm(J @ step)
        return bool(change <= max(LAST_STEP_IN_ERRORS * self._noise(), LAST_STEP_IN_RANGE))

    def _add_bounds_at_zero(self) -> bool:
        """Bound the parameters near 0 that the model refuses to make negative. Are there any?

        That spares users a bound for each material. Finding them all beforehand would cost a solve
        for each parameter that may be negative.
        """
        zeros = self.coordinates.of(np.zeros(len(self.parameters)))
        is_near_zero = (self.z >= zeros) & (self.z < zeros + 1)
        may_be_negative = self.z_bounds.lower < zeros
        to_negative = -self.parameters - self.coordinates.units
        refused = [
            i
            for i in np.flatnonzero(is_near_zero & may_be_negative).tolist()
            if self.changes.is_refused(self.parameters, i, to_negative[i])
        ]
        self.z_bounds.lower[refused] = zeros[refused]
        return bool(refused)
