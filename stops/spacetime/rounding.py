"""How far the rounding of ``K`` can move a solution.

Conduction takes no heat from a constant, but in floating point each row of ``K`` does, at about
``EPS`` times its diagonal. In a thin film of a good conductor that adds up, and no residual
shows it.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from stops.core.arrays import EPS, with_short_indices
from stops.operators.traits import is_stored, links_of
from stops.solvers.inverse import invert
from stops.solvers.options import InverseOptions
from stops.solvers.result import ConvergenceError
from stops.spacetime.accuracy import max_norm
from stops.spacetime.system import Pencil, floating_parts

NOTABLE = 1e-7  # of the solution's size: a larger error is not left to rounding
ONE_DIGIT = InverseOptions(rtol=1e-3, approximate=True)  # is enough of the error


def loses_digits(pencil: Pencil, duration: float, notable: float = NOTABLE) -> bool:
    """Whether the error is notable after this time. Two bounds spare most pencils the solve."""
    M, K = pencil
    if not is_stored(M, K) or not pencil.size:
        return False
    diagonal = abs(K.diagonal())
    leak = EPS / 2 * diagonal
    masses = M.diagonal()
    if masses.all() and duration * max_norm(leak / masses) <= notable:
        return False

    labels = connected_components(with_short_indices(links_of(M)), directed=False)[1]
    ways_out = abs(np.bincount(labels, K @ np.ones(pencil.size) + masses / duration))
    weakest = diagonal[diagonal > 0].min(initial=np.inf)
    if (np.bincount(labels, leak) <= notable * np.minimum(ways_out, weakest)).all():
        return False

    if duration == np.inf and len(floating_parts(pencil)):  # whose heat is kept by other means
        return False
    try:
        A = K + M / duration if duration < np.inf else K
        return max_norm(invert(A, ONE_DIGIT) @ leak) > notable
    except (np.linalg.LinAlgError, ConvergenceError):  # the way out is itself lost in rounding
        return True
