"""Marching in parallel: every rank starts from zero, and the missing parts are added after."""

from typing import Any

import numpy as np
import scipy.linalg as la

from stops.operators.arrays import Array
from stops.parallel.distributed import Distributed
from stops.solvers.iteration import ConvergenceError
from stops.solvers.richardson import refined
from stops.spacetime.low_rank import LowRank
from stops.spacetime.methods import Answer, Watch, by_cheapest, by_marching, flat
from stops.spacetime.system import SpaceTime


def by_superposition(A: Distributed, f: Array, rtol: float, watch: Watch, **options: Any) -> Answer:
    """Each rank's end value decays through the later slabs, which projection finds cheaply."""
    L, team, own = A.whole, A.team, A.slabs
    M, shares = L._masses[0], [share for share in team.shares(len(L._time)) if share]
    size = M.shape[0]

    def decay(slabs: range, start: Array) -> Array | LowRank:
        """The solution without source on these slabs. The whole right-hand side has norm 1."""
        part, load = L._part(slabs), M @ start
        tolerance = min(0.1, rtol / (4 * len(shares) * (la.norm(load) or 1)))
        return _roughly(part, LowRank(np.eye(part._time.size, 1), load[None]), tolerance, options)

    def solve(b: Array) -> Array:
        x, outgoing, incoming = b, np.zeros((team.size, size)), np.empty(size)
        with team.together():
            if own:
                x = flat(by_cheapest(L._part(own), b, rtol / 2, watch, **options).values)
            if later := shares[team.rank + 1 :]:
                outgoing[team.rank + 1] = end = x[len(x) - size :]
            if between := later[:-1]:
                tail = decay(range(own.stop, later[-1].start), end)
                lasts = np.cumsum([L._time._part(share).size for share in between]) - 1
                outgoing[team.rank + 2 : len(shares)] = _rows(tail, lasts)
        team.comm.Reduce_scatter_block(outgoing, incoming)
        with team.together():
            if own and own.start:
                x += flat(decay(own, incoming))
        return x

    result = refined("superposition", A, f, solve, rtol)
    return Answer(result.x, "superposition", result.residuals)


def _roughly(L: SpaceTime, f: LowRank, rtol: float, options: dict[str, Any]) -> Array | LowRank:
    """As near to ``rtol`` as rounding allows; the residual of the whole sum is checked later."""
    try:
        return by_cheapest(L, f, max(rtol, 1e-13), **options).values
    except ConvergenceError:
        return by_marching(L, f, max(rtol, 1e-6), **options).values


def _rows(vector: Array | LowRank, rows: Array) -> Array:
    if isinstance(vector, LowRank):
        return np.asarray(vector.time[rows] @ vector.space)
    return np.asarray(vector.reshape(rows[-1] + 1, -1)[rows])
