"""The parameters of any model that explain some readings best, by SciPy's least squares."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from stops.core.arrays import Array
from stops.solvers.result import ConvergenceError, Result
from stops.solvers.uncertainty import Effects, Uncertainty, uncertainty_of

#: What a model raises for parameters that it cannot take. The step to them is then shortened.
OUT_OF_RANGE = (ValueError, ArithmeticError, ConvergenceError)

LINEAR_BELOW = 0.1  # of its guess, a parameter moves by amounts; above, by factors
PROBES = 10.0 ** np.arange(-9, 19, 3)  # the sizes that a parameter with the guess 0 may have
NOTICED = 1e-5  # of the readings' range: a change that no error of a solve explains
UNSEEN = 1e-8  # of their size: a factor of e in a parameter that does less does nothing
MOST_TRIALS = 100
FAR = 0.1  # of a parameter without a derivative: a change that shows whether it acts in steps


class Closeness(NamedTuple):
    """The fit has ended if a step of Gauss and Newton changes the readings by less than either."""

    deviations: float  # of one reading's noise, which is the step in standard errors
    share: float  # of the readings' range, in the mean square
    reach: float  # the largest step that counts, as the logarithm of a factor


ENOUGH = Closeness(deviations=0.1, share=1e-7, reach=np.inf)
ACCEPTED = Closeness(deviations=0.3, share=1e-6, reach=1)  # where no step gains any more


class Trial(Protocol):
    """A model at some parameters."""

    @property
    def readings(self) -> Array:
        """What it predicts."""

    def derivatives(self, sizes: Array) -> Array:
        """Those of the readings, with a column for each parameter, whose sizes are given."""


Tried = TypeVar("Tried", bound=Trial)


class Data(NamedTuple):
    """The readings to explain, and their standard deviations if those are known."""

    measured: Array
    noise: Array | None


class Bounds(NamedTuple):
    """For each parameter."""

    lower: Array
    upper: Array


class Fit(NamedTuple, Generic[Tried]):
    """The best parameters."""

    parameters: Array
    trial: Tried
    uncertainty: Uncertainty
    #: The parameters that have no derivative and do change the readings, so that they stayed.
    stepwise: list[int]


class _Coordinates(NamedTuple):
    """``parameter = unit × sinh(z − shift)``: nearly a logarithm, but 0 can be crossed."""

    units: Array
    shifts: Array

    @classmethod
    def around(cls, guess: Array, sizes: Array) -> "_Coordinates":
        """The guess is at ``z = 1``, which makes SciPy's first step a factor of about e."""
        units = LINEAR_BELOW * sizes
        return cls(units, 1 - np.arcsinh(guess / units))

    def of(self, parameters: Array) -> Array:
        return np.asarray(np.arcsinh(parameters / self.units) + self.shifts)

    def parameters(self, z: Array) -> Array:
        return np.asarray(self.units * np.sinh(z - self.shifts))

    def slopes(self, z: Array) -> Array:
        return np.asarray(self.units * np.cosh(z - self.shifts))


class _Ended(Exception):
    """No further step is needed."""


class Fitting(Generic[Tried]):
    """``attempt(parameters, best)`` runs the model; ``best`` is the best trial so far, or None.

    ``report`` is told the parameters and the readings of each better trial.
    """

    def __init__(
        self,
        attempt: Callable[[Array, Tried | None], Tried],
        first: Tried,
        guess: Array,
        bounds: Bounds,
        data: Data,
        report: Callable[[Array, Array], object],
    ) -> None:
        self.attempt = attempt
        self.data = data
        self._limits = bounds
        self.report = report
        self.weights = np.ones(len(data.measured)) if data.noise is None else 1 / data.noise
        self.best = first
        self._parameters = guess
        self.range = float(np.ptp([data.measured, first.readings])) or 1.0
        self.sizes = np.array([abs(p) or self._size_of(i) for i, p in enumerate(guess)])
        self.coordinates = _Coordinates.around(guess, self.sizes)
        self.bounds = Bounds(*map(self.coordinates.of, bounds))
        self.z = self.coordinates.of(guess)
        self._latest = self.z, first
        self._misfits: list[float] = []
        self._trouble = ""

    def run(self) -> Fit[Tried]:
        """The fit, or else ``ConvergenceError``."""
        self._descend()
        while self._trouble and not self._is_close(ACCEPTED) and self._bounded_at_zero():
            self._descend()
        if not self._is_close(ACCEPTED):
            misfits = np.array(self._misfits)
            result = Result(self._parameters, len(misfits) - 1, misfits / misfits[0])
            raise ConvergenceError(self._trouble or "no step lowers the misfit enough", result)
        slopes = self.coordinates.slopes(self.z)
        in_own_units = self.effects._replace(norms=self.effects.norms / slopes)
        self._take_last_step()
        sizes = np.maximum(abs(self._parameters), self.sizes)
        uncertainty = uncertainty_of(in_own_units, self._noise(), sizes)
        without_derivative = np.flatnonzero(self.effects.norms == 0).tolist()
        stepwise = [i for i in without_derivative if self._acts(i, FAR * sizes[i])]
        return Fit(self._parameters, self.best, uncertainty, stepwise)

    def _descend(self) -> None:
        with suppress(_Ended):
            least_squares(
                self._residual,
                self.z,
                self._jacobian,
                self.bounds,
                ftol=1e-10,
                xtol=1e-7,
                gtol=None,
                max_nfev=MOST_TRIALS,
            )

    def _bounded_at_zero(self) -> bool:
        """Whether parameters were found that the model refuses to make negative."""
        parameters = self._parameters
        zeros = self.coordinates.of(np.zeros(len(parameters)))
        is_stuck = (self.bounds.lower < zeros) & (self.z >= zeros) & (self.z < zeros + 1)
        refused = [
            i
            for i in np.flatnonzero(is_stuck).tolist()
            if self._readings_after(i, -parameters[i] - self.coordinates.units[i]) is None
        ]
        self.bounds.lower[refused] = zeros[refused]
        return bool(refused)

    def _readings_after(self, i: int, step: float) -> Array | None:
        """Those of a trial from scratch, with one parameter changed; None if that is refused."""
        parameters = self._parameters.copy()
        parameters[i] += step
        try:
            return self.attempt(parameters, None).readings
        except OUT_OF_RANGE:
            return None

    def _distance(self, first: Array | None, second: Array | None) -> float:
        """Over the readings' range."""
        if first is None or second is None:
            return 0
        return float(abs(first - second).max() / self.range)

    def _acts(self, i: int, step: float) -> bool:
        here, above, below = (self._readings_after(i, each) for each in (0, step, -step))
        return max(self._distance(here, above), self._distance(here, below)) > NOTICED

    def _size_of(self, i: int) -> float:
        """The value of a parameter that would change the readings by their whole range."""
        for value in PROBES:
            change = self._distance(self.best.readings, self._readings_after(i, value))
            if change > NOTICED:
                return float(value / change)
        return 1.0

    def _parameters_at(self, z: Array) -> Array:
        """Not even rounding takes them beyond a bound."""
        return np.asarray(self.coordinates.parameters(z).clip(*self._limits))

    def _trial_at(self, z: Array) -> Tried:
        if not np.array_equal(z, self._latest[0]):
            self._latest = z.copy(), self.attempt(self._parameters_at(z), self.best)
        return self._latest[1]

    def _accept(self, z: Array) -> None:
        self.best = self._trial_at(z)
        self.z = z.copy()
        self._parameters = self._parameters_at(z)

    def _weighted(self, trial: Tried) -> Array:
        return np.asarray(self.weights * (trial.readings - self.data.measured))

    def _residual(self, z: Array) -> Array:
        try:
            return self._weighted(self._trial_at(z))
        except OUT_OF_RANGE as error:
            self._trouble = f"the model refuses the next step ({error})"
            return np.full(len(self.weights), np.inf)

    def _jacobian(self, z: Array) -> Array:
        """SciPy asks for it at each step that it accepts."""
        self._accept(z)
        self._misfits.append(float(np.linalg.norm(self._weighted(self.best))))
        self.report(self._parameters, self.best.readings)
        slopes = self.coordinates.slopes(z)
        columns = self.best.derivatives(slopes) * slopes
        is_seen = abs(columns).max(axis=0) > UNSEEN * abs(self.best.readings).max()
        self.effects = Effects.of(self.weights[:, None] * columns * is_seen)
        if self._is_close(ENOUGH):
            raise _Ended
        return self.effects.jacobian

    def _noise(self) -> float:
        """That of the weighted readings: 1 if it was given, else what the misfit shows."""
        if self.data.noise is not None:
            return 1.0
        spare_readings = len(self.weights) - self.effects.rank
        return float(np.linalg.norm(self._weighted(self.best))) / math.sqrt(spare_readings)

    def _step(self, reach: float) -> Array:
        """That of Gauss and Newton, within the bounds."""
        if not self.effects.rank:
            return np.zeros(len(self.z))
        lower = np.maximum(self.bounds.lower - self.z, -reach)
        upper = np.minimum(self.bounds.upper - self.z, reach)
        misses = self._weighted(self.best)
        return np.asarray(lsq_linear(self.effects.jacobian, -misses, (lower, upper), "bvls").x)

    def _is_close(self, closeness: Closeness) -> bool:
        change = np.linalg.norm(self.effects.jacobian @ self._step(closeness.reach))
        by_range = closeness.share * self.range * np.linalg.norm(self.weights)
        return bool(change <= max(closeness.deviations * self._noise(), by_range))

    def _take_last_step(self) -> None:
        """It is too short to change the derivatives, so it costs one trial."""
        z = self.z + self._step(ACCEPTED.reach)
        if np.linalg.norm(self._residual(z)) < self._misfits[-1]:
            self._accept(z)
