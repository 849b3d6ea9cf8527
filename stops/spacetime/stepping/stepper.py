"""The stepper: it reads a slab's data, has the slab solved, and estimates its error.

The estimate has two parts. The jump of ``u`` at the slab's start tells how well a polynomial
follows the solution. The defect tells what the slab never saw of the data and the laws, and one
more solve turns it into a change of ``u``.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, divide
from stops.core.ranges import EMPTY_RANGE, Ranges
from stops.solvers.options import InverseOptions
from stops.spacetime.accuracy import max_norm
from stops.spacetime.blocks import influences
from stops.spacetime.data.forcing import Forcing, ForcingOnSlab
from stops.spacetime.evolution import Event, Inadmissible, System
from stops.spacetime.nonlinear.slab_newton import ChatterCheck, NoSolution
from stops.spacetime.problem import (
    SlabData,
    SlabRecord,
    SpaceTimeProblem,
    input_polynomials,
    read_slab,
)
from stops.spacetime.stepping.events import Crossing, EventSearch, Reconstruction
from stops.spacetime.stepping.growth import GrowthMonitor
from stops.spacetime.stepping.slab_solvers import LinearSlabSolver, NewtonSlabSolver, SlabSolver
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.tolerance import END_ERROR, NEWTON_SHARE, SLAB_SHARE, ErrorControl, ErrorNorm

MOST_SMOOTHINGS = 4  # of a jump, each of which costs a solve
MOST_FILTERINGS = 2  # likewise; each stands for one order that is gained at a slab's end
JUMP_MISFIT = 0.05  # of the size of sampled data: a larger misfit is a jump
TYPICAL_SLAB = 0.01  # of the run, for what the blocks pass on to each other
JUMP_WEIGHT = 20  # no later slab undoes the error of a jump, so many must fit into one tolerance


class SolvedSlab(NamedTuple):
    """A slab with its solution."""

    interval: TimeSlabs
    unknowns: Array  # with a row for each time function
    record: SlabRecord
    newton_steps: int

    def end_state(self, system: System) -> Array:
        """On all DOFs of the system that was solved."""
        return system.constraints.expand(self.unknowns[-1], self.record.fixed[-1])


class Attempt(NamedTuple):
    """How a slab went."""

    step: SolvedSlab | None  # None if there is no solution
    error: float  # as a multiple of the tolerance
    ranges: Ranges  # of each block at the slab's end, or at the crossing
    failure_cause: str = ""  # why there is no solution
    crossing: Crossing | None = None  # the first event


class Stepper:
    """It remembers the state after the last slab that was accepted.

    ``problem`` has the parent slabs. Without an error ``control``, no error is estimated.
    """

    def __init__(
        self, problem: SpaceTimeProblem, options: InverseOptions, control: ErrorControl | None
    ) -> None:
        self.problem = problem
        self.options = options
        self.control = control
        self.system = problem.systems[0]
        self.growth = GrowthMonitor(problem.time, options.shifted)
        self._chatter_check = ChatterCheck()
        self._algebraic = np.arange(0)
        if control is not None:  # only the estimate of the error tells them from the others
            start = problem.time.inside(0, problem.time.breaks[:1])[0]
            self._algebraic = self.system.algebraic_unknowns(problem.initial, start)
            if len(self.system.blocks) > 1 and not control.is_given.all():
                with suppress(Inadmissible):  # which the first slab will tell of
                    control.influences = self._influences(start)
        self.events = EventSearch(problem.events, problem.time)
        #: The norm of the last attempt's error.
        self.norm: ErrorNorm | None = None
        self._solvers: dict[System, SlabSolver] = {}
        self._solver.restart(problem.initial)
        #: The jump of the unknowns at the start of the slab that was tried last, if it was solved.
        self.jump: Array | None = None
        #: The part of that slab's error that comes of its data, as a multiple of the tolerance.
        self.data_error = 0.0
        self._tried: SolvedSlab | None = None
        self._accepted: SolvedSlab | None = None
        #: The present state, if events have changed it since that slab.
        self._after_reset: Array | None = None

    def _influences(self, t: float) -> Array:
        pencil = self.system.mean_matrices(self.problem.initial.state[None], [t], np.ones(1))
        return influences(pencil, TYPICAL_SLAB * self.problem.time.duration)

    @property
    def _solver(self) -> SlabSolver:
        if self.system not in self._solvers:
            self._solvers[self.system] = self._new_solver()
        return self._solvers[self.system]

    def _new_solver(self) -> SlabSolver:
        if self.system.is_linear and not len(self._algebraic):
            return LinearSlabSolver(self.system, self.options)
        return NewtonSlabSolver(self.system, self.options, self.control, self._algebraic)

    def attempt(self, parent: int, interval: TimeSlabs) -> Attempt:
        """Try the only slab of an interval, which lies within this parent."""
        self._change_system(self.problem.systems[parent])
        data = read_slab(self.system, interval, self.problem.scans)
        self.jump = None
        try:
            x, newton_steps = self._solver.solve(data, None)
            if self.control is not None or self.events.events:
                self.jump = self._solver.jump()
        except NoSolution as failure:
            return Attempt(None, math.inf, Ranges.constant(EMPTY_RANGE), str(failure))

        system = self.system
        self._tried = SolvedSlab(interval, x, data.record, newton_steps)
        g = data.record.fixed[-1]
        ranges = system.ranges_of(x[-1], g)
        crossing = self._first_crossing(self._tried)
        if crossing is not None:
            ranges = system.blocks.ranges(crossing.path.state(crossing.share))
        if self.control is None or self.jump is None:
            return Attempt(self._tried, 0, ranges, crossing=crossing)

        self.growth.update(system, data, x[-1])
        allowed = self.control.allowed(ranges)
        newton_error = NEWTON_SHARE * self.control.tightening
        self.control.tightening = self.growth.tightening(data, x, allowed) * self.events.tightening
        if not system.is_linear and newton_error > SLAB_SHARE * self.control.tightening:
            return self.attempt(parent, interval)  # Newton's method had not known of the growth
        norm = self.norm = self.control.norm(system, x[-1], g, ranges)
        self.control.slack = system.slack(system.constraints.expand(x, data.record.fixed), allowed)
        jump = self.jump / system.free_blocks.spread(self.control.slack)
        self.data_error = self._data_error(data, x, norm)
        error = self._jump_error(jump, interval, norm) + self.data_error
        error = max(error, self.growth.excess_of(data.slab))
        if error <= 1:  # else the slab fails anyway
            error += self._solver.law_error(norm) / self.control.slack.max()
        return Attempt(self._tried, error, ranges, crossing=crossing)

    def _first_crossing(self, step: SolvedSlab) -> Crossing | None:
        if not self.events.events or self.jump is None:
            return None
        expand = self.system.constraints.expand
        U = expand(step.unknowns, step.record.fixed)
        path = Reconstruction(step.interval, U, expand(self.jump, np.zeros(1)))
        return self.events.first_crossing(path)

    def accept(self) -> None:
        """Go on from the end of the slab that was tried last."""
        self._accepted = self._tried
        self._after_reset = None
        self._solver.accept()
        self.events.accept()

    def solve_again(self, interval: TimeSlabs, guess: Array) -> SolvedSlab:
        """In place of the slab that was tried last, a part of it. It may raise ``NoSolution``."""
        data = read_slab(self.system, interval, self.problem.scans)
        x, newton_steps = self._solver.solve(data, guess)
        self._tried = SolvedSlab(interval, x, data.record, newton_steps)
        return self._tried

    def reset(self, event: Event, t: float) -> None:
        """Go on from the state that an event makes of the present one."""
        assert event.reset is not None, "the run has ended"
        if self._after_reset is not None:
            before = self._after_reset
        elif self._accepted is not None:
            before = self._accepted.end_state(self.system)
        else:
            before = self.problem.initial.state
        self._after_reset = event.reset(before, t)
        self._solver.reset(before, self._after_reset)

    def endless_switching(self, t: float) -> str:
        """After a slab without a solution: why no shorter one will help, if that is so."""
        if self._accepted is None or self.control is None:
            return ""
        if self._accepted.unknowns.shape[1] != len(self.system.constraints.free):
            return ""  # the space has just changed
        u = self._accepted.end_state(self.system)
        distances = self.control.allowed(self.system.blocks.ranges(u))
        return self._chatter_check.after_failure(self.system, u, t, distances)

    def place_of_error(self) -> str:
        """Where the last jump was largest; without a solution, where the last state was."""
        entries = self.jump
        if entries is None and self._accepted is not None:
            entries = self._accepted.unknowns[-1]
        if entries is None or len(entries) != len(self.system.constraints.free) or not len(entries):
            return ""
        if self.norm is not None and np.ndim(self.norm.of_unknowns):
            entries = divide(entries, self.norm.of_unknowns)
        return self.system.place_of(int(self.system.constraints.free[abs(entries).argmax()]))

    def _change_system(self, system: System) -> None:
        """Carry the state over, if the next slab has another discretisation."""
        if system is self.system:
            return
        assert self._accepted is not None, "the first slab has the first system"
        earlier = self.system
        self.system = system
        self._solver.restart(system.transfer(earlier, self._accepted.end_state(earlier)))

    def _jump_error(self, jump: Array, interval: TimeSlabs, norm: ErrorNorm) -> float:
        """The size of the jump; with ``times``, of what is left of it at the next of them.

        In a linear system a slab's end is far more accurate than its start in the modes that it
        resolves, so those are filtered out. Each smoothing stands for the decay over one slab.
        """
        assert self.control is not None
        error = norm(jump)
        slab = interval.slabs[0]
        negligible = SLAB_SHARE / 2**slab.size
        if self.control.times is None or error <= negligible:
            return error
        for _ in range(min(slab.degree, MOST_FILTERINGS) if self.system.is_linear else 0):
            jump = jump - self._solver.smooth(jump)
        (wait,) = self.control.time_to_next(interval.breaks[1:])
        for _ in range(min(1 + round(wait / interval.duration), MOST_SMOOTHINGS)):
            jump = self._solver.smooth(jump)
            error = min(error, END_ERROR * norm(jump))
            if error <= negligible:
                break
        return error

    def _data_error(self, data: SlabData, x: Array, norm: ErrorNorm) -> float:
        """The error from what the slab's polynomials miss of the data."""
        system = self.system
        solver = self._solver
        error = 0.0
        for j, misfit in self._time_factor_misfits(system.load, data):
            error += misfit * norm(solver.response_to_shape(j))
        if system.load.sampled:
            defect = self._sampled_misfit(system.load, data.load_samples, data)
            error += norm(solver.response(system.constraints.condense(defect)))
        for misfit_vector in self._misfits(system.fixed_values, data.fixed_samples, data):
            error += norm.fixed(misfit_vector)
        for defect in self._input_defects(data, x):
            error += norm(solver.response(system.constraints.condense(defect)))
        return error

    def _input_defects(self, data: SlabData, x: Array) -> Iterator[Array]:
        """How the internal force at the slab's end changes with the misfit of each input."""
        system = self.system
        for i, forcing in enumerate(system.inputs):
            for misfit in self._misfits(forcing, data.input_samples[i], data):
                u = system.constraints.expand(x[-1], data.record.fixed[-1])
                t = data.interval.inside(0, data.interval.breaks)[-1]
                inputs = input_polynomials(system, data.interval, data.input_samples)
                changed = inputs[i](t) + misfit
                inputs[i] = lambda _, values=changed: values  # type: ignore[misc]
                with_misfit = system.with_inputs(inputs).internal_force(u, t)
                yield with_misfit - data.system.internal_force(u, t)

    def _misfits(self, forcing: Forcing, samples: ForcingOnSlab, data: SlabData) -> Iterator[Array]:
        """How far each part of a forcing is from its polynomial."""
        for j, misfit in self._time_factor_misfits(forcing, data):
            yield misfit * forcing.shapes[j]
        if forcing.sampled:
            yield self._sampled_misfit(forcing, samples, data)

    def _time_factor_misfits(self, forcing: Forcing, data: SlabData) -> Iterator[tuple[int, float]]:
        """The number and the misfit of each time factor that is no polynomial on the slab."""
        for j, time_factor in enumerate(forcing.time_factors):
            pieces = data.scans.of(time_factor)
            (misfit,) = pieces.misfits(data.interval.breaks, data.slab.degree)
            if misfit:
                yield j, misfit

    def _sampled_misfit(self, forcing: Forcing, samples: ForcingOnSlab, data: SlabData) -> Array:
        """The largest misfit at the slab's ends, and where the scan has seen a pulse."""
        interval = data.interval
        scans = [data.scans.of(each) for each in forcing.indicators]
        pulses = [each.hidden_peak(interval.breaks, data.slab.degree) for each in scans]
        times = np.array([*interval.breaks, *(t for t in pulses if t is not None)])
        true = forcing.sample(interval.inside(0, times), data.scans).vectors

        at_gauss_points = samples.sampled.vectors
        projection = data.slab.rule(self.system.time_points).projection
        interpolation = data.slab.basis.at(interval.points(0, times)) @ projection
        misfit: Array = max(true - interpolation @ at_gauss_points, key=max_norm)
        size = max(max_norm(true), max_norm(at_gauss_points))
        return JUMP_WEIGHT * misfit if max_norm(misfit) > JUMP_MISFIT * size else misfit
