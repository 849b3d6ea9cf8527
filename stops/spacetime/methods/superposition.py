"""Marching in parallel: every rank starts from zero, and the missing parts are added after."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import scipy.linalg as la

from stops.core.arrays import Array
from stops.core.progress import SILENT, Progress
from stops.solvers.krylov.richardson import iterative_refinement
from stops.solvers.result import ConvergenceError
from stops.spacetime.low_rank import LowRank, Vector, at_start, flat
from stops.spacetime.methods.marching import Marching
from stops.spacetime.methods.method import LinearProblem, Method, MethodResult
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.methods.partition import Partition
from stops.spacetime.methods.projection import ProjectionOrMarching
from stops.spacetime.system import SpaceTime

OWN_SHARE = 0.5  # of rtol, for the solves from zero
DECAY_SHARE = 0.25  # of rtol, for each of the two rounds of decays
LOOSEST_RTOL = 0.1  # for a decay, however small its start is
TIGHTEST_RTOL = 1e-13  # below this, rounding makes it futile to try
SAFE_RTOL = 1e-6  # marching reaches this, whatever the rounding


class Superposition(Method):
    """Each rank's end value is carried through the later slabs by a solve without source.

    Such a *decay* has a right-hand side of rank 1, so projection finds it cheaply. The methods add
    what they give up to ``fallbacks``.
    """

    def __init__(self, L: SpaceTime, options: SolveOptions, partition: Partition) -> None:
        self.L = L
        self.options = options
        self.communicator = partition.communicator
        self.partition = partition
        self.own = partition.own(len(L.time))
        self.shares = [share for share in self.communicator.shares(len(L.time)) if share]
        super().__init__(partition.system(L), "superposition")

    def solve(self, f: Vector, progress: Progress = SILENT, adjoint: bool = False) -> MethodResult:
        if adjoint:
            raise NotImplementedError("superposition runs forward in time only")

        fallbacks: list[str] = []

        def one_pass(b: Array) -> Array:
            with self.communicator.collective():
                x = self._from_zero(b, progress, fallbacks) if self.own else b
                outgoing = self._start_values_of_later_ranks(x, fallbacks)
            incoming = self.communicator.sum_for_each(outgoing)
            with self.communicator.collective():
                if self.own and self.own.start:
                    x += flat(self._decay(self.own, incoming, fallbacks))
            return x

        b = self.partition.own_entries(self.L, f)
        result = iterative_refinement(self.method, self.system, b, one_pass, self.options.rtol)
        of_all_ranks = chain.from_iterable(self.communicator.collect(fallbacks))
        distinct = tuple(dict.fromkeys(of_all_ranks))
        return MethodResult(result.x, self.method, result.residuals, fallbacks=distinct)

    def composition(self) -> Iterator[str]:
        yield "Each rank solves from zero, and adds the decay of the earlier ranks' end values"

    def _from_zero(self, b: Array, progress: Progress, fallbacks: list[str]) -> Array:
        """The solution on our own slabs, as if the slab before them ended at zero."""
        method = self._serial_method(self.L.part(self.own), OWN_SHARE * self.options.rtol)
        result = method.solve(b, progress)
        fallbacks += [f"on rank {self.communicator.rank}, {each}" for each in result.fallbacks]
        return flat(result.values)

    def _start_values_of_later_ranks(self, x: Array, fallbacks: list[str]) -> Array:
        """For each rank, what our end value has become where its slabs start."""
        size = self.L.pencils[0].size
        values = np.zeros((self.communicator.size, size))
        following = self.communicator.rank + 1
        later = self.shares[following:]
        if later:
            values[following] = x[len(x) - size :]
        if len(later) > 1:
            between = range(self.own.stop, later[-1].start)
            tail = self._decay(between, values[following], fallbacks)
            starts = self.L.time.starts
            last_functions = [
                starts[share.stop] - starts[between.start] - 1 for share in later[:-1]
            ]
            values[following + 1 : len(self.shares)] = _rows(tail, last_functions)
        return values

    def _decay(self, slabs: range, start: Array, fallbacks: list[str]) -> Vector:
        """The solution without source on these slabs, as exact as rounding allows.

        The whole right-hand side has norm 1, and the residual of the whole sum is checked later.
        """
        part = self.L.part(slabs)
        load = self.L.pencils[0].M @ start
        f = at_start(load, part.time.size)
        allowed = DECAY_SHARE * self.options.rtol / len(self.shares)
        rtol = min(LOOSEST_RTOL, allowed / (la.norm(load) or 1))
        try:
            result = self._serial_method(part, max(rtol, TIGHTEST_RTOL)).solve(f)
        except ConvergenceError:
            safe_rtol = max(rtol, SAFE_RTOL)
            result = Marching(part, self.options.with_rtol(safe_rtol)).solve(f)
            fallback = f"the solve did not converge, and was marched again to rtol {safe_rtol:.0e}"
            result = result._replace(fallbacks=(fallback,))
        where = f"for a decay on rank {self.communicator.rank}"
        fallbacks += [f"{where}, {each}" for each in result.fallbacks]
        return result.values

    def _serial_method(self, part: SpaceTime, rtol: float) -> Method:
        options = self.options.with_rtol(rtol)
        return ProjectionOrMarching(LinearProblem(part, options), Marching(part, options))


def _rows(vector: Vector, functions: list[int]) -> Array:
    """The vectors in space of some time functions. The list must end with the vector's last."""
    if isinstance(vector, LowRank):
        return np.asarray(vector.time[functions] @ vector.space)
    return np.asarray(vector.reshape(functions[-1] + 1, -1)[functions])
