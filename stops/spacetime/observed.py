"""An inverse of ``L`` that is right only as some sensors see it, and costs one projection.

A reading ``s · L⁻¹ f`` is also ``L⁻ᴴ s · f``. So Galerkin's method gives it for every ``f``, on a
basis that holds the solutions of the adjoint problem.
"""

import numpy as np

from stops.operators.base import Operator
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Identity
from stops.solvers.inverse import invert
from stops.spacetime.low_rank import LowRank
from stops.spacetime.options import SolveOptions
from stops.spacetime.periodic import System
from stops.spacetime.projecting import Projection
from stops.spacetime.reduced_basis import Modes


def inverse_as_seen(L: System, sensors: Operator, options: SolveOptions) -> Operator | None:
    """For sensors in space, which may read at any times. None if marching is cheaper."""
    count = sensors.shape[0]
    if not L.shared or count > L.timeline.size:
        return None
    at_all_times = np.random.default_rng(0).standard_normal((L.timeline.size, count))
    loads = LowRank(at_all_times, sensors.todense())
    adjoint = Projection(L, options).solve_if_cheap(loads, adjoint=True)
    if adjoint is None or not isinstance(adjoint.values, LowRank) or not adjoint.values.rank:
        return None
    V = adjoint.values.space
    modes = Modes(*np.linalg.eigh(V @ (L.shared.K @ V.T)))
    to_modes = Kronecker(Identity(L.timeline.size), modes.Q.T @ V)
    return to_modes.H @ invert(L.on(modes.pencil), options.inverse) @ to_modes
