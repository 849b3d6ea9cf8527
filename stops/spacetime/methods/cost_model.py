"""Rough costs of the methods, in units of one real solve in space with one right-hand side."""

import math
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.traits import (
    is_real,
    is_stored,
    is_symmetric,
    prefers_iteration,
    solve_cost_of,
)
from stops.solvers.shifted import (
    Automatic,
    Direct,
    Shifted,
    automatic,
    factorable,
    has_exact_solves,
)
from stops.spacetime.periodic import SpaceTimeOperator
from stops.spacetime.system import Pencil

FACTORISATION = 40  # a real one; complex work costs twice as much
PERIODS = 10  # that are marched to find a periodic state
VECTORS_PER_DIGIT = 3  # of the basis, for each direction of the right-hand side

INEXACT_SHARE = 0.25  # of the steps of an accurate solve, which a vector of the basis takes

# Below either size, marching takes no time, and it is exact.
FEWEST_IN_SPACE = 200
FEWEST_IN_ALL = 50_000


class _BasisCost(NamedTuple):
    """A basis of ``n`` vectors costs ``each * n + each_pair * n**2``."""

    each: float  # a solve and two products
    each_pair: float  # orthogonalisation and the checks of the residual


WITH_FACTORS = _BasisCost(each=1.5, each_pair=1 / 60)
WITH_ITERATION = _BasisCost(each=1, each_pair=0.001)


def spatial_solver(L: SpaceTimeOperator, solves_per_shift: float) -> Shifted:
    """The default shifted solver for marching, whose shifts are complex."""
    pencils = list(dict.fromkeys(L.pencils))
    if all(has_exact_solves(*pencil) for pencil in pencils):
        return automatic
    cheaper = Automatic(solves_per_shift)
    return Direct() if all(cheaper.factorises(*pencil, 1j) for pencil in pencils) else cheaper


def pole_solver(pencil: Pencil, solves_per_pole: float) -> Shifted:
    """The default for projection, which needs only rough solves where exact ones are dear."""
    if has_exact_solves(*pencil) or solve_cost_of(pencil.K) is None:
        return automatic
    cheaper = Automatic(solves_per_pole, INEXACT_SHARE)
    return Direct() if cheaper.factorises(*pencil, 1) else cheaper


def vector_budget(L: SpaceTimeOperator) -> int:
    """The size of basis at which projection costs as much as marching; 0 if it cannot pay."""
    pencil = L.shared
    if not pencil or not is_real(L):
        return 0
    if pencil.size < FEWEST_IN_SPACE or L.shape[0] < FEWEST_IN_ALL:
        return 0
    if not can_be_projected(pencil):
        return 0
    direct = factorable(*pencil)
    shifts = sum(slab.size for slab in set(L.time.slabs))
    more_set_ups = shifts - 1  # than projection needs
    passes = 1 if L.memory < math.inf else PERIODS
    marching = passes * L.time.size + (FACTORISATION if direct else 1) * more_set_ups
    cost = WITH_FACTORS if direct else WITH_ITERATION
    root = math.sqrt(cost.each**2 + 4 * cost.each_pair * marching)
    as_costly = (root - cost.each) / (2 * cost.each_pair)
    return min(pencil.size // 2, int(as_costly))


def can_be_projected(pencil: Pencil) -> bool:
    """Whether a pencil is real and symmetric, with a mass matrix that may be definite."""
    return is_real(*pencil) and is_symmetric(*pencil) and has_positive_diagonal(pencil.M)


def has_positive_diagonal(M: Operator) -> bool:
    """False only where the diagonal is cheap to see, and has an entry that is not positive."""
    return not is_stored(M) or prefers_iteration(M) or bool((M.diagonal() > 0).all())


def expected_vectors(sizes: Array, rtol: float) -> float:
    """The size of basis that a right-hand side with these singular values will need."""
    digits = np.log10(sizes / (rtol * sizes.max(initial=0)))
    return float(VECTORS_PER_DIGIT * digits.clip(0).sum())
