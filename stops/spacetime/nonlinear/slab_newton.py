"""Newton's method on one slab, preconditioned by the slab inverse of the mean matrices."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dnrm2

from stops.core.arrays import Array
from stops.core.ranges import Ranges
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal
from stops.solvers.inverse import invert
from stops.solvers.nonlinear.anderson import simplified_newton
from stops.solvers.nonlinear.iteration import NewtonLimits, newton_iteration
from stops.solvers.nonlinear.lagged import LaggedPreconditioner
from stops.solvers.options import InverseOptions
from stops.solvers.result import ConvergenceError
from stops.spacetime.blocks import influences, rounding_scales
from stops.spacetime.evolution import Inadmissible, System
from stops.spacetime.nonlinear.residual import SlabEquations, SlabResidual
from stops.spacetime.nonlinear.stopping import Diagonals, ScaledEquations, block_units, diagonals_of
from stops.spacetime.slab import Slab, loss_by_diagonalising, radau_rule
from stops.spacetime.slab_cache import SlabCache
from stops.spacetime.system import SlabOperator

BALANCE_SHARE = 0.1  # of rtol times the load, for the storage that a slab may lose
BALANCE_ROUNDING = 1e-13  # of the storage
HARMLESS_LOSS = 1e-12  # up to which a preconditioner is diagonalised, which is fastest
NEARBY = 2.01  # a preconditioner serves for slabs that are up to so much longer or shorter
FIRST_SHARE = 2**-6  # of a slab, from which continuation lengthens it
SMALLEST_GAIN = 1e-3  # of the share that has been reached
MOST_TRIES = 60  # of such shares, for one slab
MOST_FAILURES = 25  # at one switch; crossing it once takes about ten
ONSET = 10  # a block whose size grows by this factor in one step has only just left 0
SAME_RESIDUAL = 1e-14  # what scaling and unscaling it may change


class NoSolution(Exception):
    """Newton's method has failed on a slab. The text says why."""


class ChatterCheck:
    """It notices that Newton's method keeps failing at a switch, which holds the state there."""

    def __init__(self) -> None:
        self._switch = ""
        self._failures = 0

    def after_failure(self, system: System, u: Array, t: float, distances: Array) -> str:
        """Why the run cannot go on from this state; "" if it may."""
        switch = system.switch_near(u, t, distances)
        self._failures = self._failures + 1 if switch == self._switch else 0
        self._switch = switch
        if not switch or self._failures < MOST_FAILURES:
            return ""
        return (
            f"{switch}, and holds the temperature there by switching without end. Give the law a "
            "ramp in place of the jump, as in Table(u=[59, 61], values=[below, above]); in a "
            "conductivity, one as wide as the temperature changes across an element. A thermostat "
            "is a Switch"
        )


class SlabSolution(NamedTuple):
    """A slab's unknowns, with a row for each time function."""

    unknowns: Array
    end_storage: Array
    steps: int


class ErrorUnits(NamedTuple):
    """For each entry, the multiple of the allowed error that it may have."""

    of_rows: Array | float = 1
    of_unknowns: Array | float = 1


UNIFORM = ErrorUnits()


class SlabPreconditioner(NamedTuple):
    """The slab inverse of the mean matrices, their diagonals, and the mean mass matrix."""

    lagged: LaggedPreconditioner
    diagonals: Diagonals
    M: Operator
    influences: Array


class SlabNewton:
    """For the slabs of one system. ``allowed`` gives each block's error for its range.

    If it ``shares_factors``, a new length first uses the factors of one that is nearby. If it
    ``starts_simplified``, it takes the Jacobian only where the preconditioner alone is too slow.
    """

    def __init__(
        self,
        system: System,
        options: InverseOptions,
        allowed: Callable[[Ranges], Array],
        shares_factors: bool,
        starts_simplified: bool = False,
    ) -> None:
        self.options = options
        self.allowed = allowed
        self._shares_factors = shares_factors
        self.starts_simplified = starts_simplified
        self._cache = SlabCache[SlabPreconditioner](system.constraints.size)

    def solve(
        self,
        equations: SlabEquations,
        storage: Array,
        guess: Array,
        limits: NewtonLimits,
        units: ErrorUnits = UNIFORM,
    ) -> SlabSolution:
        """From the storage at the start, on all DOFs, and a guess for the unknowns."""
        X = np.broadcast_to(guess, equations.load.shape).flatten()
        limits = limits._replace(is_linear=equations.system.is_affine)
        scaled = None
        try:
            scaled = _ScaledSlab(self, equations, storage, X, units)
            X = scaled.guess
            if self.starts_simplified:
                X, is_solved = scaled.solve_simplified(X)
                if is_solved:
                    return scaled.solution(X, steps=1)
            result = newton_iteration(scaled, X, limits)
        except (ConvergenceError, Inadmissible, np.linalg.LinAlgError) as error:
            self._cache.discard(equations.slab)
            failure_cause = "" if scaled is None else scaled.failure_cause
            raise NoSolution(failure_cause or str(error)) from None
        return scaled.solution(result.x, result.iterations)

    def continuation(
        self, equations: SlabEquations, storage: Array, guess: Array, limits: NewtonLimits
    ) -> SlabSolution:
        """``solve``. If the whole slab fails, ever longer parts of it give the guesses."""
        reached = 0.0
        share = 1.0
        steps = 0
        for _ in range(MOST_TRIES):
            try:
                found = self.solve(equations.shorten(share), storage, guess, limits)
            except NoSolution as error:
                failure = error
                share = (reached + share) / 2 if reached else FIRST_SHARE * share
                if share - reached < SMALLEST_GAIN * max(reached, FIRST_SHARE**2):
                    break
                continue
            steps += found.steps
            if share == 1:
                return found._replace(steps=steps)
            guess = found.unknowns
            gain = share - reached
            reached = share
            share = min(share + 2 * gain, 1)
        raise failure

    def preconditioner(self, equations: SlabEquations, X: Array) -> SlabPreconditioner:
        """The one that was kept for this slab or a nearby one, or else a new one at ``X``."""
        slab = equations.slab
        return self._cache.get(slab) or self._nearby(slab) or self.renew(equations, X)

    def renew(self, equations: SlabEquations, X: Array) -> SlabPreconditioner:
        """A new preconditioner at ``X``."""
        pencil = equations.mean_matrices(X)
        options = self.options
        if not options.decomposition and loss_by_diagonalising(equations.slab) < HARMLESS_LOSS:
            options = replace(options, decomposition="diagonal", rtol=HARMLESS_LOSS)
        A_inv = invert(SlabOperator(equations.slab, pencil), options)
        lagged = LaggedPreconditioner(A_inv)
        diagonals = diagonals_of(pencil, equations.system)
        made = SlabPreconditioner(lagged, diagonals, pencil.M, influences(pencil, equations.slab.h))
        return self._cache.put(equations.slab, made)

    def _nearby(self, slab: Slab) -> SlabPreconditioner | None:
        if not self._shares_factors:
            return None
        for other, kept in self._cache.newest_first():
            is_alike = (other.basis, other.theta) == (slab.basis, slab.theta)
            is_near = abs(math.log(other.length / slab.length)) < math.log(NEARBY)
            if is_alike and is_near and not kept.lagged.is_stale:
                return kept
        return None


class _Correction(NamedTuple):
    """One that has told the blocks' scales or errors, kept for the step that follows."""

    inverse: Operator
    residual: Array
    correction: Array


class _ScaledSlab(ScaledEquations):
    """A slab's equations for Newton's method, with each row divided by its diagonal."""

    def __init__(
        self,
        newton: SlabNewton,
        equations: SlabEquations,
        storage: Array,
        X: Array,
        units: ErrorUnits,
    ) -> None:
        self.newton = newton
        self.equations = equations
        self.storage = equations.system.constraints.condense(storage)
        size = equations.slab.size
        self.units = np.tile(np.broadcast_to(units.of_unknowns, len(self.storage)), size)
        self.blocks = equations.system.free_blocks
        self.first_ranges = equations.system.ranges_of(X / self.units, equations.fixed)
        self.lagged, diagonals, _, self.influences = newton.preconditioner(equations, X)
        self.weights = np.tile(diagonals.weights(equations.slab.h) / units.of_rows, size)
        self._latest: tuple[Array, SlabResidual] | None = None
        self._kept: _Correction | None = None
        self.block_units = np.ones(1)
        #: Where Newton's method starts.
        self.guess = X
        if len(self.blocks) > 1:
            self.block_units = block_units(self.allowed_for(self._first_steps()))
            self.weights /= np.tile(self.blocks.spread(self.block_units), size)

    def _first_steps(self) -> Ranges:
        """The ranges after a step, since a block that has been at rest has no scale until then.

        A step that moves one off 0 becomes the guess: laws may have had no slope there, so
        that no norm of the residual would fall.
        """
        ranges = self.first_ranges
        residual = self.residual(self.guess) / self.weights
        if not np.isfinite(residual).all():
            return ranges
        for _ in range(len(self.blocks)):
            X = self.guess - self._keep_correction(residual)
            before, ranges = ranges, ranges | self.blocks.ranges(X / self.units)
            if (ranges.magnitude <= ONSET * rounding_scales(before, self.influences)).all():
                break
            residual = self.residual(X) / self.weights
            if not np.isfinite(residual).all():
                break
            self.guess = X
        return ranges

    def _slab_residual(self, X: Array) -> SlabResidual:
        if self._latest is None or self._latest[0] is not X:
            self._latest = X, self.equations.residual(X)
        return self._latest[1]

    def _scaled_residual(self, x: Array) -> Array:
        residual = self._slab_residual(x).residual.copy()
        residual[0] -= self.storage
        return np.asarray(self.weights * residual.ravel())

    def jacobian(self, x: Array) -> Operator:
        return Diagonal(self.weights) @ self.equations.jacobian(x)

    def preconditioner(self, x: Array, renew: bool) -> LaggedPreconditioner:
        if renew:
            self._renew(x)
        self.lagged.scaling = Diagonal(1 / self.weights)
        return self.lagged

    def norm(self, residual: Array) -> float:
        return float(dnrm2(residual)) if len(residual) else 0

    def _ranges(self, x: Array) -> Ranges:
        return self.first_ranges | self.blocks.ranges(x / self.units)

    def _allowed(self, ranges: Ranges) -> Array:
        return self.newton.allowed(ranges)

    def _max_norms(self, values: Array) -> Array:
        return self.blocks.max_norms(values)

    def _correction(self, residual: Array) -> Array:
        return np.asarray(self.correction(residual) / self.units)

    def _imbalance(self, x: Array, residual: Array) -> float:
        """Where nothing leaves, what a slab loses is never made good, so it must be far smaller."""
        if not self.equations.system.is_conservative:
            return 0
        rtol = self.newton.options.rtol_or_default
        allowed = BALANCE_SHARE * rtol * abs(self.equations.load).sum()
        allowed += BALANCE_ROUNDING * abs(self._slab_residual(x).end_storage).sum()
        return float(abs((residual / self.weights).sum()) / allowed) if allowed else 0

    def solve_simplified(self, x: Array) -> tuple[Array, bool]:
        """The best ``x`` by the preconditioner, or by a new one, and whether that will do."""
        if self.lagged.is_stale:
            self._renew(x)
        while True:
            is_new = self.lagged.steps_per_digit is None
            outcome = simplified_newton(self, x)
            x = outcome.x
            if outcome.is_solved and outcome.steps:
                self.lagged.count(outcome.steps, outcome.reduction)
            if outcome.is_solved or is_new or not outcome.steps:
                return x, outcome.is_solved
            self._renew(x)

    def _renew(self, x: Array) -> None:
        self.lagged = self.newton.renew(self.equations, x).lagged

    def correction(self, residual: Array) -> Array:
        unscaled = residual / self.weights
        kept = self._kept
        is_known = kept is not None and kept.inverse is self.lagged.op
        if kept and is_known and np.allclose(kept.residual, unscaled, SAME_RESIDUAL, 0):
            return kept.correction
        return np.asarray(self.lagged.op @ unscaled)

    def is_solved(self, x: Array, residual: Array) -> bool:
        """The next correction is formed, since the fall of the residual hides a smooth error."""
        allowed = self.allowed_for(self._ranges(x))
        if (self._residual_sizes(residual) > allowed).any() or self._imbalance(x, residual) > 1:
            return False
        correction = self._keep_correction(residual / self.weights)
        return bool((self._max_norms(correction / self.units) <= allowed).all())

    def _keep_correction(self, unscaled: Array) -> Array:
        self._kept = _Correction(self.lagged.op, unscaled, self.lagged.op @ unscaled)
        return self._kept.correction

    def work(self, step: Array, residual: Array) -> float:
        """At the Radau points, with the weights in which a dissipative system is monotone."""
        rule = radau_rule(self.equations.slab)
        if not self.newton.starts_simplified or rule.values.shape[0] != rule.values.shape[1]:
            return 0
        shape = self.equations.load.shape
        of_stages = np.linalg.solve(rule.of_storage, (residual / self.weights).reshape(shape))
        products = (rule.values @ step.reshape(shape) * of_stages).sum(axis=1)
        return float(rule.weights / rule.points @ products)

    def solution(self, x: Array, steps: int) -> SlabSolution:
        unknowns = x.reshape(self.equations.load.shape)
        return SlabSolution(unknowns, self._slab_residual(x).end_storage, steps)
