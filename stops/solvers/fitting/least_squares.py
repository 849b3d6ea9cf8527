"""The parameters of any model that explain some readings best, by SciPy's least squares."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from stops.core.arrays import Array
from stops.solvers.fitting.uncertainty import Effects, Uncertainty, uncertainty_of
from stops.solvers.result import ConvergenceError, Result, outer_solve

LINEAR_BELOW = 0.1  # below this share of its size a parameter moves by amounts; above, by factors


class Coordinates(NamedTuple):
    """``parameter = unit × sinh(z − shift)``: nearly a logarithm, but 0 can be crossed."""

    units: Array
    shifts: Array

    @classmethod
    def around(cls, guess: Array, sizes: Array) -> "Coordinates":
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


#: What a model raises for parameters that it cannot take. The step to them is then shortened.
OUT_OF_RANGE = (ValueError, ArithmeticError, ConvergenceError)

PROBED_SIZES = 10.0 ** np.arange(-9, 19, 3)  # that a parameter with the guess 0 may have
NOTICED = 1e-5  # a change by this share of the readings' range is more than a solve's error
UNSEEN = 1e-8  # a parameter is idle if a factor of e in it changes the readings by a smaller share
FAR = 0.1  # a change by this share shows whether a parameter without a derivative acts in steps
MOST_TRIALS = 100  # of one descent
# SciPy's own tests, of the misfit and of the step. They are tight, so that ``Closeness`` decides.
LEAST_FALL = 1e-10
LEAST_STEP = 1e-7


class Closeness(NamedTuple):
    """A fit has ended if a Gauss–Newton step changes the readings by less than either bound."""

    deviations: float  # a bound in units of one reading's noise: the step in standard errors
    share: float  # a bound as a share of the readings' range, in the mean square
    reach: float  # the largest step that counts, as the logarithm of a factor


ENOUGH = Closeness(deviations=0.1, share=1e-7, reach=np.inf)
ACCEPTED = Closeness(deviations=0.3, share=1e-6, reach=1)  # where no step gains any more


class Trial(Protocol):
    """A model at some parameters."""

    @property
    def readings(self) -> Array:
        """What it predicts."""

    def derivatives(self, sizes: Array) -> Array:
        """The readings' derivatives, with a column for each parameter, whose sizes are given."""


Tried = TypeVar("Tried", bound=Trial)


class Measurements(NamedTuple):
    """The readings to explain, and their standard deviations if those are known."""

    measured: Array
    noise: Array | None


class Bounds(NamedTuple):
    """The least and the greatest value of each parameter."""

    lower: Array
    upper: Array


class Fit(NamedTuple, Generic[Tried]):
    """The best parameters, the model's trial at them, and how well the readings determine them."""

    parameters: Array
    trial: Tried
    uncertainty: Uncertainty
    #: The parameters that change the readings in steps. Their derivatives are 0, so they stayed.
    stepwise: list[int]


@dataclass(frozen=True)
class _Probe:
    """What changing one parameter alone does to the readings, where no derivative can tell."""

    #: Runs the model from scratch.
    attempt: Callable[[Array], Trial]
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
            return self.attempt(changed).readings
        except OUT_OF_RANGE:
            return None

    def _distance(self, first: Array | None, second: Array | None) -> float:
        """The largest difference, as a share of the range; 0 if either trial was refused."""
        if first is None or second is None:
            return 0
        return float(abs(first - second).max() / self.range)


class _Ended(Exception):
    """No further step is needed."""


class Fitting(Generic[Tried]):
    """One search for the best parameters. It moves in the ``Coordinates`` ``z``.

    ``attempt(parameters, best)`` runs the model; ``best`` is the best trial so far, or None.
    ``first`` is the trial at the ``guess``. ``report`` is told the parameters and the readings of
    each better trial.
    """

    #: The Jacobian of the weighted readings by ``z``, at the last step that SciPy has accepted.
    effects: Effects

    def __init__(
        self,
        attempt: Callable[[Array, Tried | None], Tried],
        first: Tried,
        guess: Array,
        bounds: Bounds,
        data: Measurements,
        report: Callable[[Array, Array], object],
    ) -> None:
        self.attempt = attempt
        self.bounds = bounds
        self.data = data
        self.report = report
        self.weights = np.ones(len(data.measured)) if data.noise is None else 1 / data.noise
        self.range = float(np.ptp([data.measured, first.readings])) or 1.0
        self.probe = _Probe(lambda parameters: attempt(parameters, None), self.range)
        self.sizes = np.array(
            [abs(p) or self.probe.size_of(guess, i, first.readings) for i, p in enumerate(guess)]
        )
        self.coordinates = Coordinates.around(guess, self.sizes)
        self.z_bounds = Bounds(*map(self.coordinates.of, bounds))

        # The best point so far.
        self.best = first
        self.parameters = guess
        self.z = self.coordinates.of(guess)
        # The latest trial, since SciPy asks for the residual and the Jacobian one after the other.
        self.latest = first
        self.latest_z = self.z

        self.misfits: list[float] = []  # at each accepted step
        self.refusal = ""  # why the model last refused a step, if it ever did

    def run(self) -> Fit[Tried]:
        """The fit, or else ``ConvergenceError``."""
        self._descend()
        while self.refusal and not self._is_close(ACCEPTED) and self._add_bounds_at_zero():
            self._descend()
        if not self._is_close(ACCEPTED):
            misfits = np.array(self.misfits)
            result = Result(self.parameters, len(misfits) - 1, misfits / misfits[0])
            raise ConvergenceError(self.refusal or "no step lowers the misfit enough", result)
        slopes = self.coordinates.slopes(self.z)
        in_own_units = self.effects._replace(norms=self.effects.norms / slopes)
        self._take_last_step()
        sizes = np.maximum(abs(self.parameters), self.sizes)
        uncertainty = uncertainty_of(in_own_units, self._noise(), sizes)
        without_derivative = np.flatnonzero(self.effects.norms == 0).tolist()
        stepwise = [
            i for i in without_derivative if self.probe.acts(self.parameters, i, FAR * sizes[i])
        ]
        return Fit(self.parameters, self.best, uncertainty, stepwise)

    def _descend(self) -> None:
        with suppress(_Ended), outer_solve():
            least_squares(
                self._residual,
                self.z,
                self._jacobian,
                self.z_bounds,
                ftol=LEAST_FALL,
                xtol=LEAST_STEP,
                gtol=None,
                max_nfev=MOST_TRIALS,
            )

    def _add_bounds_at_zero(self) -> bool:
        """Bound the parameters near 0 that the model refuses to make negative. Are there any?"""
        zeros = self.coordinates.of(np.zeros(len(self.parameters)))
        is_near_zero = (self.z >= zeros) & (self.z < zeros + 1)
        may_be_negative = self.z_bounds.lower < zeros
        to_negative = -self.parameters - self.coordinates.units
        refused = [
            i
            for i in np.flatnonzero(is_near_zero & may_be_negative).tolist()
            if self.probe.is_refused(self.parameters, i, to_negative[i])
        ]
        self.z_bounds.lower[refused] = zeros[refused]
        return bool(refused)

    def _parameters_at(self, z: Array) -> Array:
        """The parameters, clipped so that not even rounding takes them beyond a bound."""
        return np.asarray(self.coordinates.parameters(z).clip(*self.bounds))

    def _trial_at(self, z: Array) -> Tried:
        if not np.array_equal(z, self.latest_z):
            self.latest = self.attempt(self._parameters_at(z), self.best)
            self.latest_z = z.copy()
        return self.latest

    def _accept(self, z: Array) -> None:
        self.best = self._trial_at(z)
        self.z = z.copy()
        self.parameters = self._parameters_at(z)

    def _weighted(self, trial: Tried) -> Array:
        """By how much each reading misses its measured value, times its weight."""
        return np.asarray(self.weights * (trial.readings - self.data.measured))

    def _residual(self, z: Array) -> Array:
        """It is infinite where the model refuses, which makes SciPy shorten its step."""
        try:
            return self._weighted(self._trial_at(z))
        except OUT_OF_RANGE as error:
            self.refusal = f"the model refuses the next step ({error})"
            return np.full(len(self.weights), np.inf)

    def _jacobian(self, z: Array) -> Array:
        """SciPy asks for it at each step that it accepts."""
        self._accept(z)
        self.misfits.append(float(np.linalg.norm(self._weighted(self.best))))
        self.report(self.parameters, self.best.readings)
        slopes = self.coordinates.slopes(z)
        columns = self.best.derivatives(slopes) * slopes
        is_seen = abs(columns).max(axis=0) > UNSEEN * abs(self.best.readings).max()
        self.effects = Effects.of(self.weights[:, None] * columns * is_seen)
        if self._is_close(ENOUGH):
            raise _Ended
        return self.effects.jacobian

    def _noise(self) -> float:
        """The weighted readings' standard deviation: 1 if noise was given, else by the misfit."""
        if self.data.noise is not None:
            return 1.0
        spare_readings = len(self.weights) - self.effects.rank
        return float(np.linalg.norm(self._weighted(self.best))) / math.sqrt(spare_readings)

    def _step(self, reach: float) -> Array:
        """The Gauss–Newton step in ``z``, within the bounds and no further than ``reach``."""
        if not self.effects.rank:
            return np.zeros(len(self.z))
        lower = np.maximum(self.z_bounds.lower - self.z, -reach)
        upper = np.minimum(self.z_bounds.upper - self.z, reach)
        misses = self._weighted(self.best)
        return np.asarray(lsq_linear(self.effects.jacobian, -misses, (lower, upper), "bvls").x)

    def _is_close(self, closeness: Closeness) -> bool:
        change = np.linalg.norm(self.effects.jacobian @ self._step(closeness.reach))
        by_range = closeness.share * self.range * np.linalg.norm(self.weights)
        return bool(change <= max(closeness.deviations * self._noise(), by_range))

    def _take_last_step(self) -> None:
        """The step that is left is too short to change the derivatives, so it costs one trial."""
        z = self.z + self._step(ACCEPTED.reach)
        if np.linalg.norm(self._residual(z)) < self.misfits[-1]:
            self._accept(z)
