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
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal
from stops.solvers.inverse import invert
from stops.solvers.lagged import LaggedPreconditioner
from stops.solvers.newton import NewtonLimits, newton_iteration
from stops.solvers.result import ConvergenceError, Result
from stops.solvers.shifted import automatic
from stops.spacetime.accuracy import ValueRange, max_norm, range_of
from stops.spacetime.laws import Start
from stops.spacetime.methods.hierarchy import hierarchy, no_coarse_spaces
from stops.spacetime.methods.multigrid import cycle_on
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.methods.partition import Partition
from stops.spacetime.nonlinear.cylinder_equations import CylinderEquations, End
from stops.spacetime.nonlinear.scales import ScaledEquations, allowed_by_rtol, diagonals_of
from stops.spacetime.nonlinear.slab_equations import SlabEquations, on_free
from stops.spacetime.nonlinear.stepper import Stage
from stops.spacetime.periodic import Periodic
from stops.spacetime.system import Pencil, SpaceTime
from stops.spacetime.time_slabs import TimeSlabs

BY_CYCLES = ("multigrid", "gmres")  # the methods whose preconditioner is the cycle
SAMPLED_SLABS = 8  # over which the preconditioner's matrices are averaged
PERIODIC_RTOL = 1e-2  # of the preconditioner's own iteration


class AllAtOnce(ScaledEquations):
    """``slabs`` are those of this process. The guess on every slab is ``start.guess``."""

    def __init__(
        self,
        stage: Stage,
        timeline: TimeSlabs,
        slabs: Sequence[SlabEquations],
        start: Start,
        options: SolveOptions,
        placement: Partition,
        periodic: bool,
    ) -> None:
        self.laws = stage.laws
        self.numbering = stage.drive.numbering
        self.timeline = timeline
        self.start = start
        self.options = options
        self.placement = placement
        self.periodic = periodic
        self.own = placement.own(len(timeline))
        time_functions = sum(each.slab.size for each in slabs)
        self.guess = np.tile(start.guess[self.numbering.free], time_functions)
        self.equations = CylinderEquations(slabs)  # unscaled, until the diagonals are known
        self.L = SpaceTime.with_one_pencil(timeline, self._averaged(self.guess))
        diagonals = diagonals_of(self.L.pencils[0], self.laws, self.numbering)
        weights = [diagonals.weights(each.slab.h) for each in slabs]
        self.equations = CylinderEquations(slabs, weights)
        self._kept = self._inverse_of(self.L)

    def solve(self) -> Result:
        """The free unknowns of this process's slabs."""
        limits = NewtonLimits(self.options.maxiter, is_linear=self.laws.is_linear)
        try:
            return newton_iteration(self, self.guess, limits)
        except ConvergenceError as error:
            troubles = [each for each in self.placement.communicator.collect(self.trouble) if each]
            trouble = f" ({troubles[0]})" if troubles else ""
            value = "a mean value" if self.periodic else "an initial value"
            raise ConvergenceError(
                f"on all slabs at once, {error}{trouble}; "
                f"it starts from {value} that is constant in time, so march if you can",
                error.result,
            ) from None

    # What Newton's method needs

    def _scaled_residual(self, x: Array) -> Array:
        before = self._end_before(x)
        if not self.own:
            return x
        storage = self.start.storage if before is None else self.laws.storage(before.u)
        return self.equations.residual(x, storage)

    def jacobian(self, x: Array) -> Operator:
        before = self._end_before(x)
        if not self.own:
            return self.placement.system(self.L)
        local = self.equations.jacobian(x, self.periodic)
        coupling = self.equations.coupling(0, before) if self.own.start and before else None
        return self.placement.with_rows(self.L, local, coupling)

    def preconditioner(self, x: Array, renew: bool) -> LaggedPreconditioner:
        if renew:
            self._kept = self._inverse_of(self.L.on(self._averaged(x)))
        return self._kept

    def norm(self, residual: Array) -> float:
        with np.errstate(over="ignore"):
            return math.hypot(*self.placement.communicator.collect(float(np.linalg.norm(residual))))

    def _extent(self, x: Array) -> ValueRange:
        fixed = [range_of(each.fixed) for each in self.equations.slabs]
        mine = reduce(or_, fixed, range_of(x) | range_of(self.start.guess))
        return reduce(or_, self.placement.communicator.collect(mine))

    def _allowed(self, extent: ValueRange) -> float:
        return allowed_by_rtol(self.options.rtol, extent)

    def _correction(self, residual: Array) -> Array:
        return self._kept.scaled @ residual

    def _largest(self, values: Array) -> float:
        return max(self.placement.communicator.collect(max_norm(values)))

    # The parts

    def _end_before(self, x: Array) -> End | None:
        """The end of the slab before this process's first, if there is one."""
        ends = self.placement.communicator.collect(
            (self.own.stop, self.equations.end(x) if self.own else None)
        )
        wanted = len(self.timeline) if self.periodic else self.own.start
        return next((end for stop, end in ends if stop == wanted and end is not None), None)

    def _averaged(self, x: Array) -> Pencil:
        """The mean matrices over the ends of a few slabs, from all processes."""
        sampled = np.linspace(0, len(self.timeline) - 1, SAMPLED_SLABS).round().astype(int)
        mine = [
            self.equations.end(x, n - self.own.start) for n in np.unique(sampled) if n in self.own
        ]
        ends = [end for each in self.placement.communicator.collect(mine) for end in each]
        states = np.array([end.u for end in ends])
        weights = np.full(len(ends), 1 / len(ends))
        with self.placement.communicator.collective():
            pencil = self.laws.averaged(states, [end.t for end in ends], weights)
            return on_free(pencil, self.numbering)

    def _inverse_of(self, L: SpaceTime) -> LaggedPreconditioner:
        for_slabs = self.options.inverse
        with self.placement.communicator.collective():
            if self.options.method in BY_CYCLES:
                cycle = self.options.cycle
                steps = hierarchy(L, no_coarse_spaces, for_slabs.shifted or automatic, cycle.levels)
                L_inv = cycle_on(L, steps, cycle, for_slabs, self.placement)
            else:
                L_inv = invert(L, for_slabs)
        if self.periodic:
            rough = replace(for_slabs, rtol=PERIODIC_RTOL)
            L_inv = Periodic(L, L.pencils[0].M).inverse_from(L_inv, rough)
        return LaggedPreconditioner(L_inv, scaling=Diagonal(1 / self.equations.flat_weights()))
