"""Which elements to halve: dual-weighted indicators, and Dörfler's bulk criterion."""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, divide
from stops.operators.base import Operator
from stops.spaces.adaptivity.estimate import Comparison, Estimate

AIM = 0.6  # of the allowed error, so that few rounds end just short of it
BULKS = (0.6, 0.9)  # the least and the largest share of the indicators' sum that is marked
# A row is halved twice if it causes so many times the allowed error, and the mean row's.
TWICE_FROM_ALLOWED = 6
TWICE_FROM_MEAN = 4


class Linearisation(NamedTuple):
    """The problem on the halved space, as one implicit Euler step from its start."""

    #: ``K + M / τ`` and ``M / τ``, on all DOFs.
    A: Operator
    storage: Operator
    free: Array
    #: A rough inverse of ``A`` on the free DOFs.
    A_inv: Operator
    #: States from all of the run, as columns, whose errors may last. A steady problem has none.
    earlier: Array


def indicators(
    comparison: Comparison, estimate: Estimate, allowed: float, problem: Linearisation
) -> Array:
    """For each direction and element, its part in the errors that are too large.

    The error at a place is the energy product of the errors of the solution and of the adjoint
    solution for that place. Their surpluses stand for both, and have no pollution.
    """
    moments = [each for each in estimate.moments if each.largest > AIM * allowed]
    errors = np.column_stack([each.errors for each in moments])
    excess = np.sign(errors) * np.maximum(abs(errors) - AIM * allowed, 0)
    loads = comparison.probes.H @ excess

    def adjoint(loads: Array) -> Array:
        Z = divide(loads, problem.A.diagonal()[:, None])  # which stands for the fixed values
        Z[problem.free] = problem.A_inv.H @ loads[problem.free]
        return Z

    halving = comparison.halving
    shares = divide(np.ones(halving.space.size), halving.incidence.sum(axis=0))[:, None]

    def energy_norms(V: Array) -> Array:
        energies = [
            halving.incidence @ (shares * S * (problem.A @ S)) for S in halving.surpluses(V)
        ]
        return np.asarray(np.sqrt(np.abs(energies)))

    Z = adjoint(loads)
    states = np.column_stack([each.snapshot.fine for each in moments])
    found = (energy_norms(states) * energy_norms(Z)).sum(axis=-1)
    if problem.earlier.size:
        lasting = adjoint(problem.storage @ Z.sum(axis=1, keepdims=True))
        found += (energy_norms(problem.earlier) * energy_norms(lasting)).mean(axis=-1)
    return np.asarray(found)


def bulk_halvings(of_rows: Array, error: float, allowed: float) -> Array:
    """How often to halve each row, so that those which are halved hold the excess of the error."""
    bulk = np.clip(1 - AIM * allowed / error, *BULKS)
    falling = np.sort(of_rows)[::-1]
    least = falling[np.searchsorted(falling.cumsum(), bulk * falling.sum())]
    counts: Array = (of_rows >= least).astype(int)
    share = max(TWICE_FROM_ALLOWED * allowed / error, TWICE_FROM_MEAN / len(of_rows))
    counts[of_rows > share * falling.sum()] = 2
    return counts
