"""Newton's method on all slabs at once, which ranks can share, and which may be periodic.

The preconditioner is that of a linear system, whose matrices are averaged over the whole time.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from stops.core.arrays import Array
from stops.core.ranges import Ranges
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal
from stops.solvers.inverse import invert
from stops.solvers.nonlinear.iteration import NewtonLimits, newton_iteration
from stops.solvers.nonlinear.lagged import LaggedPreconditioner
from stops.solvers.options import InverseOptions
from stops.solvers.result import ConvergenceError, Result
from stops.solvers.shifted import automatic
from stops.spacetime.blocks import influences, rounding_scales
from stops.spacetime.evolution import InitialCondition
from stops.spacetime.methods.hierarchy import hierarchy, no_coarse_spaces
from stops.spacetime.methods.method import MethodResult
from stops.spacetime.methods.multigrid import cycle_on
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.methods.partition import Partition
from stops.spacetime.nonlinear.pseudo_transient import pseudo_transient
from stops.spacetime.nonlinear.residual import (
    EndState,
    SlabEquations,
    SpaceTimeEquations,
    equations_on,
)
from stops.spacetime.nonlinear.stopping import (
    ScaledEquations,
    allowed_by_rtol,
    block_units,
    diagonals_of,
)
from stops.spacetime.periodic import Periodic
from stops.spacetime.problem import SpaceTimeProblem
from stops.spacetime.system import Pencil, SpaceTime

BY_CYCLES = ("multigrid", "gmres")  # the methods whose preconditioner is the cycle
SAMPLED_SLABS = 8  # over which the preconditioner's matrices are averaged
PERIODIC_RTOL = 1e-2  # of the preconditioner's own iteration


def newton_all_at_once(
    problem: SpaceTimeProblem, options: SolveOptions, partition: Partition
) -> MethodResult:
    """The unknowns of this rank's slabs."""
    with partition.communicator.collective():
        own = partition.own(len(problem.time))
        slabs = equations_on(problem, own, "a solve of all slabs at once")
        initial = problem.initial
        if problem.periodic:
            initial = _mean_steady_state(problem, slabs)
        start = InitialCondition(initial.storage, initial.state)  # a lazy one may fail here
    result = _AllAtOnce(problem, slabs, start, options, partition).solve()
    method = "march" if options.method == "auto" else options.method
    return MethodResult(result.x, method, result.residuals)


def _mean_steady_state(problem: SpaceTimeProblem, slabs: list[SlabEquations]) -> InitialCondition:
    """The steady state under the mean of the data, around which a periodic one swings."""
    system = slabs[0].system
    t = slabs[0].times[0]
    duration = problem.time.duration
    load_rate = np.sum([each.load.sum(axis=0) for each in slabs], axis=0) / duration
    fixed_integrals = [each.slab.length * each.fixed.mean(axis=0) for each in slabs]
    fixed = np.sum(fixed_integrals, axis=0) / duration
    mean = SlabEquations.implicit_euler(system, duration, t, load_rate, fixed)
    guess = system.admissible_guess(problem.initial, t)
    x = pseudo_transient(mean, guess, InverseOptions())
    return InitialCondition(guess.storage, system.constraints.expand(x, fixed))


class _AllAtOnce(ScaledEquations):
    """``slabs`` are those of this rank. The guess on every slab is the state of ``start``."""

    def __init__(
        self,
        problem: SpaceTimeProblem,
        slabs: Sequence[SlabEquations],
        start: InitialCondition,
        options: SolveOptions,
        partition: Partition,
    ) -> None:
        self.system = problem.systems[0]
        self.time = problem.time
        self.periodic = problem.periodic
        self.start = start
        self.options = options
        self.partition = partition
        self.communicator = partition.communicator
        self.own = partition.own(len(self.time))

        time_functions = sum(each.slab.size for each in slabs)
        self.guess = np.tile(self.system.constraints.unknowns_of(start.state), time_functions)
        self.equations = SpaceTimeEquations(slabs)  # unscaled, until the diagonals are known
        self.L = SpaceTime.with_one_pencil(self.time, self._mean_matrices(self.guess))
        diagonals = diagonals_of(self.L.pencils[0], self.system)
        self.influences = influences(self.L.pencils[0], max(each.h for each in self.time.slabs))
        sizes = rounding_scales(self._ranges(self.guess), self.influences)  # no range is known yet
        self.block_units = block_units(sizes)
        units = self.system.free_blocks.spread(self.block_units)
        weights = [diagonals.weights(each.slab.h) / units for each in slabs]
        self.equations = SpaceTimeEquations(slabs, weights)
        self._lagged = self._inverse_of(self.L)

    def solve(self) -> Result:
        limits = NewtonLimits(self.options.maxiter, is_linear=self.system.is_affine)
        try:
            return newton_iteration(self, self.guess, limits)
        except ConvergenceError as error:
            causes = [each for each in self.communicator.collect(self.failure_cause) if each]
            failure_cause = f" ({causes[0]})" if causes else ""
            value = "a mean value" if self.periodic else "an initial value"
            raise ConvergenceError(
                f"on all slabs at once, {error}{failure_cause}; "
                f"it starts from {value} that is constant in time, so march if you can",
                error.result,
            ) from None

    # What Newton's method needs

    def _scaled_residual(self, x: Array) -> Array:
        before = self._end_before(x)
        if not self.own:
            return x
        storage = self.start.storage if before is None else self.system.storage(before.u)
        return self.equations.residual(x, storage)

    def jacobian(self, x: Array) -> Operator:
        before = self._end_before(x)
        if not self.own:
            return self.partition.system(self.L)
        local = self.equations.jacobian(x, self.periodic)
        coupling = self.equations.coupling(0, before) if self.own.start and before else None
        return self.partition.with_rows(self.L, local, coupling)

    def preconditioner(self, x: Array, renew: bool) -> LaggedPreconditioner:
        if renew:
            self._lagged = self._inverse_of(self.L.on(self._mean_matrices(x)))
        return self._lagged

    def norm(self, residual: Array) -> float:
        with np.errstate(over="ignore"):
            return math.hypot(*self.communicator.collect(float(np.linalg.norm(residual))))

    def _ranges(self, x: Array) -> Ranges:
        system = self.system
        fixed = [system.fixed_blocks.ranges(each.fixed) for each in self.equations.slabs]
        mine = reduce(or_, fixed, system.free_blocks.ranges(x) | self.start.ranges(system.blocks))
        return reduce(or_, self.communicator.collect(mine))

    def _allowed(self, ranges: Ranges) -> Array:
        return allowed_by_rtol(self.options.rtol, ranges)

    def _correction(self, residual: Array) -> Array:
        return self._lagged.scaled @ residual

    def _max_norms(self, values: Array) -> Array:
        mine = self.system.free_blocks.max_norms(values)
        return np.asarray(np.max(self.communicator.collect(mine), axis=0))

    # The parts

    def _end_before(self, x: Array) -> EndState | None:
        """The end of the slab before this rank's first, if there is one."""
        mine = self.equations.end(x) if self.own else None
        ends = self.communicator.collect((self.own.stop, mine))
        wanted = len(self.time) if self.periodic else self.own.start
        return next((end for stop, end in ends if stop == wanted and end is not None), None)

    def _mean_matrices(self, x: Array) -> Pencil:
        """The mean over the ends of a few slabs, from all ranks."""
        sampled = np.unique(np.linspace(0, len(self.time) - 1, SAMPLED_SLABS).round().astype(int))
        mine = [self.equations.end(x, n - self.own.start) for n in sampled if n in self.own]
        ends = [end for each in self.communicator.collect(mine) for end in each]
        states = np.array([end.u for end in ends])
        weights = np.full(len(ends), 1 / len(ends))
        with self.communicator.collective():
            pencil = self.system.mean_matrices(states, [end.t for end in ends], weights)
            return self.system.constraints.condense_matrices(pencil)

    def _inverse_of(self, L: SpaceTime) -> LaggedPreconditioner:
        for_slabs = self.options.inverse
        with self.communicator.collective():
            if self.options.method in BY_CYCLES:
                cycle = self.options.cycle
                steps = hierarchy(L, no_coarse_spaces, for_slabs.shifted or automatic, cycle.levels)
                L_inv = cycle_on(L, steps, cycle, for_slabs, self.partition)
            else:
                L_inv = invert(L, for_slabs)
        if self.periodic:
            inexact = replace(for_slabs, rtol=PERIODIC_RTOL)
            L_inv = Periodic(L, L.pencils[0].M).inverse_from(L_inv, inexact)
        return LaggedPreconditioner(L_inv, scaling=Diagonal(1 / self.equations.flat_weights()))
