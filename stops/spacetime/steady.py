"""The state in which ``M u' + K u = f`` comes to rest."""

import warnings
from collections.abc import Callable

import numpy as np

from stops.core.arrays import EPS, Array
from stops.core.errors import user_stacklevel
from stops.operators.base import Operator
from stops.operators.traits import is_exact, is_symmetric
from stops.solvers.inverse import invert
from stops.solvers.krylov.gmres import gmres
from stops.solvers.options import InverseOptions
from stops.solvers.result import ConvergenceError
from stops.spacetime.accuracy import max_norm
from stops.spacetime.system import Pencil, floating_parts

BALANCED = 1e-4  # of all the heat that enters and leaves: a net source below is quadrature error
SMALL_SHIFT = 1e-8  # of the fastest rate, to make K regular for a preconditioner
INVERSE_ITERATIONS = 5  # each gains the small shift over the slowest rate
NOTICEABLE = 1e-2  # of the range, for an error that is rather overestimated
RTOL = 1e-12  # where the solve iterates; a direct one is exact
LOOSEST_RTOL = 1e-8  # which serves where rounding stalls the iteration before


class NoSteadyState(ValueError):
    """An insulated body gains or loses heat for ever."""


def steady_state(pencil: Pencil, f: Array, storage: Callable[[], Array]) -> Array:
    """The ``u`` with ``K u = f``. A part that is insulated keeps the heat of its ``storage``."""
    M, K = pencil
    parts = floating_parts(pencil)
    if not len(parts):
        K_inv = invert(K, InverseOptions(rtol=RTOL))
        u = _as_far_as_possible(lambda: K_inv @ f)
        if is_exact(K_inv):
            _warn_of_rounding(u, K_inv @ (EPS * K.diagonal() * u))
        return u
    shift = SMALL_SHIFT * (K.diagonal().sum() / M.diagonal().sum() or 1)
    P = invert(K + shift * M, InverseOptions(rtol=LOOSEST_RTOL))
    weights = parts
    if not is_symmetric(K):
        weights = np.array([_conserved(pencil, P, part) for part in parts])
    net = weights @ f
    require_balanced(net, abs(weights) @ abs(f))
    masses = (M @ parts.T).T
    capacities = (masses * weights).sum(axis=1)
    balanced = f - net / capacities @ masses
    u = _as_far_as_possible(lambda: gmres(K, balanced, preconditioner=P, rtol=RTOL).x)
    missing = weights @ (storage() - M @ u)
    return np.asarray(u + missing / capacities @ parts)


def _warn_of_rounding(u: Array, response: Array) -> None:
    """``response`` is the change of ``u`` that rounding the diagonal of ``K`` would make."""
    error = max_norm(response)
    spread = np.ptp(u) if len(u) else 0
    if error > NOTICEABLE * max(spread, NOTICEABLE * max_norm(u)):
        warnings.warn(
            f"rounding may move this steady state by up to {error:.2g}, since some elements "
            "conduct far better than their way out, as in a very thin film; refine those less, "
            "or leave the film out",
            RuntimeWarning,
            stacklevel=user_stacklevel(),
        )


def _conserved(pencil: Pencil, P: Operator, part: Array) -> Array:
    """The weights ``w`` with ``w K = 0``, by inverse iteration. With a velocity they are not 1."""
    weights = part
    for _ in range(INVERSE_ITERATIONS):
        weights = P.H @ (pencil.M.H @ weights)
        weights /= abs(weights).max()
    return weights


def require_balanced(net: Array, gross: Array) -> None:
    """Refuse a net source. ``net`` sums each insulated part's loads, and ``gross`` their sizes."""
    unbalanced = abs(net) > BALANCED * gross
    if unbalanced.any():
        raise NoSteadyState(
            "there is no steady state: a body is insulated, and has a net source of "
            f"{net[unbalanced][0]:.6g}; give it a Dirichlet or Robin condition, or a reaction"
        )


def _as_far_as_possible(solve: Callable[[], Array]) -> Array:
    """The solution, or the last iterate of a solve that has at least met ``LOOSEST_RTOL``."""
    try:
        return solve()
    except ConvergenceError as error:
        if not error.result.residuals[-1].max() <= LOOSEST_RTOL:
            raise
        return error.result.x.ravel()
