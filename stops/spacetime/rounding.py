"""How far the rounding of ``K`` can move a solution.

Conduction takes no heat from a constant, but in floating point each row of ``K`` does, at about
``EPS`` times its diagonal. In a thin film of a good conductor that adds up, and no residual
shows it.
"""

import warnings

import numpy as np

from stops.core.arrays import EPS
from stops.core.errors import user_stacklevel
from stops.operators.traits import is_stored, solve_cost_of
from stops.solvers.inverse import invert
from stops.solvers.options import InverseOptions
from stops.solvers.result import ConvergenceError
from stops.spacetime.accuracy import max_norm
from stops.spacetime.system import Pencil

ONE_DIGIT = InverseOptions(rtol=1e-3, approximate=True)  # is enough of the error


def round_off_error(pencil: Pencil, duration: float, magnitude: float, negligible: float) -> float:
    """For a solution of this magnitude and duration. A ``negligible`` error is only bounded."""
    M, K = pencil
    cost = solve_cost_of(K)
    if not is_stored(M, K) or (cost is not None and cost.forming):
        return 0  # the diagonal of a matrix-free form may need all of its entries
    leak = EPS / 2 * magnitude * abs(K.diagonal())
    masses = M.diagonal()
    stores = masses > 0
    without_way_out = duration * max_norm(leak[stores] / masses[stores])
    if without_way_out <= negligible:
        return without_way_out
    try:
        return max_norm(invert(K + M / duration, ONE_DIGIT) @ leak)  # one implicit Euler step
    except (np.linalg.LinAlgError, ConvergenceError):  # the way out is itself lost in rounding
        return without_way_out


def warn_of_round_off(error: float, allowed: float, result: str) -> None:
    """Warn if the error of this kind of result is more than is allowed."""
    if error > allowed:
        warnings.warn(
            f"rounding may move this {result} by up to {error:.2g}, since some elements conduct "
            "far better than their way out, as in a very thin film; refine those less, "
            "or leave the film out",
            RuntimeWarning,
            stacklevel=user_stacklevel(),
        )
