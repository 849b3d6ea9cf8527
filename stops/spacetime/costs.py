"""Rough costs of the methods, in units of one real solve in space with one right-hand side."""

import math
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.traits import is_real, is_stored, is_symmetric, prefers_iteration
from stops.solvers.shifted import Direct, Shifted, automatic, factorable, has_exact_solves
from stops.spacetime.periodic import System
from stops.spacetime.system import Pencil

FACTORISATION = 40  # a real one; complex work costs twice as much
PERIODS = 10  # that are marched to find a periodic state
VECTORS_PER_DIGIT = 3  # of the basis, for each direction of the right-hand side

# Where iteration is the default, as in 3D, the cost of LU grows faster than that of a solve.
LARGEST_FACTORISED = 20_000  # unknowns
UNKNOWNS_PER_SOLVE = 250  # a factorisation costs an iterative solve for each so many unknowns

# Below either size, marching takes no time, and it is exact.
FEWEST_IN_SPACE = 200
FEWEST_IN_ALL = 50_000


class _BasisCost(NamedTuple):
    """A basis of ``n`` vectors costs ``each * n + each_pair * n**2``."""

    each: float  # a solve and two products
    each_pair: float  # orthogonalisation and the checks of the residual


WITH_FACTORS = _BasisCost(each=1.5, each_pair=1 / 60)
WITH_ITERATION = _BasisCost(each=1, each_pair=0.001)


def spatial_solver(L: System, solves_per_shift: float) -> Shifted:
    """Where iteration is the default, LU still wins if it fits and is used often enough."""
    largest = max(L.pencils, key=lambda pencil: pencil.size)
    if has_exact_solves(*largest) or not all(is_stored(*pencil) for pencil in set(L.pencils)):
        return automatic
    fits = largest.size < LARGEST_FACTORISED
    pays = solves_per_shift > largest.size / UNKNOWNS_PER_SOLVE
    return Direct() if fits and pays else automatic


def vector_budget(L: System) -> int:
    """The size of basis at which projection costs as much as marching; 0 if it cannot pay."""
    pencil = L.shared
    if not pencil or not is_real(L):
        return 0
    if pencil.size < FEWEST_IN_SPACE or L.shape[0] < FEWEST_IN_ALL:
        return 0
    if not can_be_projected(pencil):
        return 0
    direct = factorable(*pencil)
    shifts = sum(slab.size for slab in set(L.timeline.slabs))
    more_set_ups = shifts - 1  # than projection needs
    passes = 1 if L.memory < math.inf else PERIODS
    marching = passes * L.timeline.size + (FACTORISATION if direct else 1) * more_set_ups
    cost = WITH_FACTORS if direct else WITH_ITERATION
    root = math.sqrt(cost.each**2 + 4 * cost.each_pair * marching)
    as_costly = (root - cost.each) / (2 * cost.each_pair)
    return min(pencil.size // 2, int(as_costly))


def can_be_projected(pencil: Pencil) -> bool:
    """Whether it is real and symmetric, with a mass matrix that may be definite."""
    return is_real(*pencil) and is_symmetric(*pencil) and has_positive_diagonal(pencil.M)


def has_positive_diagonal(M: Operator) -> bool:
    """As far as that is cheap to see."""
    return not is_stored(M) or prefers_iteration(M) or bool((M.diagonal() > 0).all())


def expected_vectors(sizes: Array, rtol: float) -> float:
    """The size of basis that a right-hand side with these singular values will need."""
    digits = np.log10(sizes / (rtol * sizes.max(initial=0)))
    return float(VECTORS_PER_DIGIT * digits.clip(0).sum())
