"""How far the rounding of ``K`` can move a solution over a long time.

Conduction takes no heat from a constant, but in floating point each row of ``K`` does, at about
``EPS`` times its diagonal. In a thin film of a good conductor that adds up, and no residual
shows it.
"""

import warnings

import numpy as np

from stops.core.arrays import EPS
from stops.core.errors import user_stacklevel
from stops.operators.traits import solve_cost_of
from stops.solvers.inverse import invert
from stops.solvers.options import InverseOptions
from stops.solvers.result import ConvergenceError
from stops.spacetime.accuracy import max_norm
from stops.spacetime.system import Pencil

ROUGH = InverseOptions(rtol=1e-3, approximate=True)  # one digit of the drift is enough


def warn_of_drift(pencil: Pencil, duration: float, size: float, allowed: float) -> None:
    """Warn if a solution whose largest value is ``size`` may drift by more than is allowed."""
    M, K = pencil
    workload = solve_cost_of(K)
    if workload is not None and workload.forming:
        return  # the diagonal of a matrix-free form may need all of its entries
    leak = EPS / 2 * size * abs(K.diagonal())
    masses = M.diagonal()
    stores = masses > 0
    without_way_out = duration * max_norm(leak[stores] / masses[stores])
    if without_way_out <= allowed:
        return
    try:
        drift = max_norm(invert(K + M / duration, ROUGH) @ leak)  # one implicit Euler step
    except (np.linalg.LinAlgError, ConvergenceError):  # the way out is itself lost in rounding
        drift = without_way_out
    if drift > allowed:
        warnings.warn(
            f"rounding may move this solution by up to {drift:.2g}, since some elements conduct "
            "far better than their way out, as in a very thin film; refine those less, "
            "or leave the film out",
            RuntimeWarning,
            stacklevel=user_stacklevel(),
        )
