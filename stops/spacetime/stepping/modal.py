"""The stepper's estimate of the error, for all slabs at once in the modes of a reduced basis."""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from stops.core.arrays import Array, divide
from stops.core.progress import Progress
from stops.core.ranges import Ranges, ValueRange
from stops.spacetime.accuracy import max_norm, range_of
from stops.spacetime.data.pieces import PiecewiseLegendre
from stops.spacetime.evolution import System
from stops.spacetime.problem import SpaceTimeProblem
from stops.spacetime.reduction.basis import MonitoredDofs
from stops.spacetime.reduction.modes import modal_inverse
from stops.spacetime.stepping.controller import (
    DEEPEST,
    FINEST_TOLERANCE,
    MOST_HALVINGS,
    MOST_TO_COME,
    RANGE_LEVELS,
    StepFailure,
    predicted_halvings,
    shortest_lengths,
)
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.tolerance import END_ERROR, ErrorControl

ROWS_AT_ONCE = 512  # combinations of modes that are expanded together
SAMPLED_ENDS = 256  # of slabs, from which the solution's range is taken


class ModalEstimate(NamedTuple):
    """How some slabs fare in a basis."""

    errors: Array  # in the units of u
    jumps: Array  # as combinations of the basis, with a row for each slab
    value_range: ValueRange  # at the ends of some slabs


class ModalSystem:
    """A linear system with separable data, in the eigenvectors of a reduced basis."""

    def __init__(self, system: System, monitored: MonitoredDofs) -> None:
        basis = monitored.basis
        self.system = system
        self.rates, self._Q = basis.modes()
        self._V = basis.V
        self._monitored_modes: Array = self._Q.T @ monitored.entries()
        self._fixed_storages = self._project((system.lift.M @ system.fixed_values.shapes.T).T)
        self._load_shapes = self._project(system.load_shapes)

    def estimate(
        self, problem: SpaceTimeProblem, control: ErrorControl, shows_range: Array
    ) -> ModalEstimate:
        """Solve on the problem's slabs, of which some may count for the range."""
        time = problem.time
        F = problem.factored_rhs
        loads = F.time @ self._project(F.space)
        U = (modal_inverse(problem.in_time, self.rates) @ loads.ravel()).reshape(loads.shape)
        firsts = time.starts[:-1]
        lasts = time.starts[1:] - 1
        g = problem.fixed_time_factors
        ends = U[lasts] + g[lasts] @ self._fixed_storages
        before = np.roll(ends, 1, axis=0)
        if not problem.periodic:
            before[0] = self._project(problem.initial_load)
        jumps = U[firsts] + g[firsts] @ self._fixed_storages - before
        if control.times is not None:
            jumps *= self._remaining_shares(time, control, np.arange(len(time)))
        errors = self._norms(jumps) + self._data_errors(problem, control)

        seen = lasts[shows_range][:: 1 + shows_range.sum() // SAMPLED_ENDS]
        fixed_values = g[seen] @ self.system.fixed_values.shapes
        value_range = range_of(U[seen] @ self._monitored_modes) | range_of(fixed_values)
        return ModalEstimate(errors, jumps @ self._Q.T, value_range)

    def _data_errors(self, problem: SpaceTimeProblem, control: ErrorControl) -> Array:
        """From what the slabs' polynomials miss of the data."""
        time = problem.time
        system = self.system
        errors = np.zeros(len(time))
        for time_factor, shape in zip(system.load.time_factors, self._load_shapes, strict=True):
            misfits = _misfits(problem.scans.of(time_factor), time)
            (numbers,) = misfits.nonzero()
            lengths = np.diff(time.breaks)[numbers, None]
            responses = lengths * exprel(-lengths * self.rates) * shape
            if control.times is not None:
                responses *= self._decays(time, control, numbers)
            errors[numbers] += misfits[numbers] * self._norms(responses)
        fixed_values = system.fixed_values
        for time_factor, shape in zip(fixed_values.time_factors, fixed_values.shapes, strict=True):
            errors += max_norm(shape) * _misfits(problem.scans.of(time_factor), time)
        return errors

    def _remaining_shares(self, time: TimeSlabs, control: ErrorControl, numbers: Array) -> Array:
        """What is left of each mode's jump at the next time that counts."""
        z = np.diff(time.breaks)[numbers, None] * self.rates
        at_end = np.minimum(END_ERROR * exprel(-z), 1)
        return np.asarray(self._decays(time, control, numbers) * at_end)

    def _decays(self, time: TimeSlabs, control: ErrorControl, numbers: Array) -> Array:
        waits = control.time_to_next(time.breaks[numbers + 1])
        return np.asarray(np.exp(-np.outer(waits, self.rates)))

    def _project(self, loads: Array) -> Array:
        """From condensed loads, in the last axis, to loads on the modes."""
        return np.asarray(loads @ self._V.T @ self._Q)

    def _norms(self, combinations: Array) -> Array:
        """The maximum norm of each row's combination of the modes."""
        norms = np.empty(len(combinations))
        for start in range(0, len(combinations), ROWS_AT_ONCE):
            rows = slice(start, start + ROWS_AT_ONCE)
            norms[rows] = abs(combinations[rows] @ self._monitored_modes).max(axis=1)
        return norms


def _misfits(pieces: PiecewiseLegendre, time: TimeSlabs) -> Array:
    misfits = np.empty(len(time))
    for reference, numbers, *_ in time.kinds:
        misfits[numbers] = pieces.misfits(time.breaks, reference.degree)[numbers]
    return misfits


def refine_in_modes(
    system: ModalSystem,
    given: SpaceTimeProblem,
    problem: SpaceTimeProblem,
    control: ErrorControl,
    progress: Progress,
) -> tuple[SpaceTimeProblem, Array]:
    """Halve all slabs that miss the tolerance, until none does. It returns their jumps too.

    It starts from a ``problem`` whose slabs divide those of the ``given`` one.
    """
    origin = float(given.time.breaks[0])
    if system.rates.min(initial=0) * given.time.duration < -1:
        raise StepFailure("a mode grows, and the error of the basis with it", origin)
    with progress.bar("adapting", " rounds") as bar:
        while True:
            time = problem.time
            lengths = np.diff(time.breaks)
            given_lengths = np.diff(given.time.breaks)[given.time.parents_of(time)]
            shows_range = lengths > given_lengths / 2 ** (RANGE_LEVELS + 0.5)
            estimate = system.estimate(problem, control, shows_range)
            control.ranges_seen |= Ranges.constant(estimate.value_range)
            if control.least() < FINEST_TOLERANCE * estimate.value_range.magnitude:
                raise StepFailure("the tolerance is below the rounding errors", origin)
            errors = divide(estimate.errors, control.least())
            halvings = predicted_halvings(errors, np.diff(time.starts))
            if not halvings.any():
                return problem, estimate.jumps
            if np.sum(2.0**halvings - 1) > MOST_TO_COME:
                raise StepFailure("too many slabs would be needed", origin)
            halvings = np.minimum(halvings, MOST_HALVINGS)
            shortest = np.maximum(
                shortest_lengths(time.breaks[:-1], origin), given_lengths / 2**DEEPEST
            )
            if (np.ldexp(lengths, -halvings) < shortest)[halvings > 0].any():
                raise StepFailure("a slab would be too short", origin)
            problem = given.on(time.halve(halvings))
            bar.update()
