"""The state in which ``M u' + K u = f`` comes to rest."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from stops.core.arrays import EPS, Array
from stops.operators.base import Operator
from stops.operators.traits import entries_of, is_stored, is_symmetric, prefers_iteration
from stops.solvers.gmres import gmres
from stops.solvers.options import InverseOptions
from stops.solvers.result import ConvergenceError
from stops.solvers.rules import invert
from stops.spacetime.system import Pencil

NO_LOSS = 16 * EPS  # of the sum of a part's diagonal: a smaller sum of its entries is rounding
BALANCED = 1e-4  # of all the heat that enters and leaves: a net source below is quadrature error
SMALL_SHIFT = 1e-8  # of the fastest rate, to make K regular for a preconditioner
INVERSE_ITERATIONS = 5  # each gains the small shift over the slowest rate
RTOL = 1e-12  # where the solve iterates; a direct one is exact
LOOSEST_RTOL = 1e-8  # which serves where rounding stalls the iteration before


class NoSteadyState(ValueError):
    """An insulated body gains or loses heat for ever."""


def floating_parts(pencil: Pencil) -> Array:
    """For each connected part on which constants are in the kernel of ``K``, a row of 0 and 1."""
    M, K = pencil
    if not pencil.size or not is_stored(M, K):
        return np.empty((0, pencil.size))
    labels = np.zeros(pencil.size, int)
    if not prefers_iteration(M, K):
        pattern = abs(sp.csr_array(entries_of(M))) + abs(sp.csr_array(entries_of(K)))
        labels = connected_components(pattern, directed=False)[1]
    losses = np.bincount(labels, abs(K @ np.ones(pencil.size)))
    scales = np.bincount(labels, abs(K.diagonal()))
    floating = np.flatnonzero(losses <= NO_LOSS * scales)
    return np.asarray(labels == floating[:, None], float)


def steady_state(pencil: Pencil, f: Array, storage: Callable[[], Array]) -> Array:
    """The ``u`` with ``K u = f``. A part that is insulated keeps the heat of its ``storage``."""
    M, K = pencil
    parts = floating_parts(pencil)
    if not len(parts):
        return _as_far_as_possible(lambda: invert(K, InverseOptions(rtol=RTOL)) @ f)
    shift = SMALL_SHIFT * (K.diagonal().sum() / M.diagonal().sum() or 1)
    P = invert(K + shift * M, InverseOptions(rtol=LOOSEST_RTOL))
    weights = (
        parts if is_symmetric(K) else np.array([_conserved(pencil, P, part) for part in parts])
    )
    net = weights @ f
    require_balanced(net, abs(weights) @ abs(f))
    masses = (M @ parts.T).T
    capacities = (masses * weights).sum(axis=1)
    balanced = f - net / capacities @ masses
    u = _as_far_as_possible(lambda: gmres(K, balanced, preconditioner=P, rtol=RTOL).x)
    missing = weights @ (storage() - M @ u)
    return np.asarray(u + missing / capacities @ parts)


def _conserved(pencil: Pencil, P: Operator, part: Array) -> Array:
    """The weights ``w`` with ``w K = 0``, by inverse iteration. With a velocity they are not 1."""
    weights = part
    for _ in range(INVERSE_ITERATIONS):
        weights = P.H @ (pencil.M.H @ weights)
        weights /= abs(weights).max()
    return weights


def require_balanced(net: Array, gross: Array) -> None:
    """For each insulated part, the sum of its loads and that of their sizes."""
    unbalanced = abs(net) > BALANCED * gross
    if unbalanced.any():
        raise NoSteadyState(
            "there is no steady state: a body is insulated, and has a net source of "
            f"{net[unbalanced][0]:.6g}; give it a Dirichlet or Robin condition, or a reaction"
        )


def _as_far_as_possible(solve: Callable[[], Array]) -> Array:
    try:
        return solve()
    except ConvergenceError as error:
        if not error.result.residuals[-1].max() <= LOOSEST_RTOL:
            raise
        return error.result.x.ravel()
