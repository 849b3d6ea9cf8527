"""What marching and projection cost, in units of one real solve in space with one right-hand side.

Marching takes a solve for each time function, and a set-up for each distinct shift. Projection
takes a solve for each vector of its basis, and orthogonalises every pair of them. So the choice
between the two is a *budget*: the size of basis at which they cost the same.
"""

import math
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.operators.traits import (
    has_positive_diagonal,
    is_real,
    is_symmetric,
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
from stops.spacetime.periodic import Periodic, SpaceTimeOperator
from stops.spacetime.system import Pencil

# Below either size, marching takes no time, and it is exact.
FEWEST_IN_SPACE = 200
FEWEST_IN_ALL = 50_000

FACTORISATION = 40  # a real one; complex work costs twice as much
PERIODS = 10  # that are marched to find a periodic state
INEXACT_SHARE = 0.25  # of the steps of an accurate solve, which a vector of the basis takes
BUDGET_FACTOR = 1.5  # times its budget: a basis that has come so far is given up

# The vectors of the basis for each direction in space of the right-hand side
VECTORS_PER_DIGIT = 3
FEWEST_PER_DIRECTION = 8  # so the budget bounds the rank that is worth finding
USUAL_PER_DIRECTION = 30


class _BasisCost(NamedTuple):
    """A basis of ``n`` vectors costs ``each * n + each_pair * n**2``."""

    each: float  # a solve and two products
    each_pair: float  # orthogonalisation and the checks of the residual

    def size_for(self, cost: float) -> float:
        """The ``n`` that costs so much."""
        root = math.sqrt(self.each**2 + 4 * self.each_pair * cost)
        return (root - self.each) / (2 * self.each_pair)


WITH_FACTORS = _BasisCost(each=1.5, each_pair=1 / 60)
WITH_ITERATION = _BasisCost(each=1, each_pair=0.001)


# Projection or marching


def obstacle_to_projection(pencil: Pencil, pays_if_small: bool = False) -> str | None:
    """A clause that says why projection cannot pay for this pencil on any slabs, or None."""
    if pencil.size < (1 if pays_if_small else FEWEST_IN_SPACE):
        return f"the space has fewer than {FEWEST_IN_SPACE} unknowns"
    if not (is_real(*pencil) and is_symmetric(*pencil)):
        return "the matrices in space are not real and symmetric"
    if not has_positive_diagonal(pencil.M):
        return "the mass matrix is not positive definite"
    return None


def obstacle_in_system(L: SpaceTimeOperator) -> str | None:
    """Likewise for a system on given slabs."""
    if not L.shared:
        return "the matrices in space differ between slabs"
    if L.shape[0] < FEWEST_IN_ALL:
        return f"the system has fewer than {FEWEST_IN_ALL:,} unknowns"
    if not is_real(L):
        return "the system is complex"
    return obstacle_to_projection(L.shared)


def vector_budget(pencil: Pencil, functions: int, shifts: int, passes: int = 1) -> int:
    """The size of basis at which projection costs as much as marching.

    :param functions: the number of time functions of all slabs together.
    :param shifts: the number of time functions of the distinct slabs, each of which has a shift.
    :param passes: how often the slabs would be marched.
    """
    is_direct = factorable(*pencil)
    set_up = FACTORISATION if is_direct else 1
    more_set_ups = shifts - 1  # than projection needs
    marching = passes * functions + set_up * more_set_ups
    basis_cost = WITH_FACTORS if is_direct else WITH_ITERATION
    return min(pencil.size // 2, int(basis_cost.size_for(marching)))


def budget_of_system(L: SpaceTimeOperator) -> int:
    """The ``vector_budget`` of a system whose slabs share their pencil."""
    shifts = sum(slab.size for slab in set(L.time.slabs))
    passes = PERIODS if isinstance(L, Periodic) else 1
    return vector_budget(L.pencils[0], L.time.size, shifts, passes)


def expected_vectors(singular_values: Array, rtol: float) -> float:
    """The size of basis that a right-hand side with these singular values will need."""
    digits = np.log10(singular_values / (rtol * singular_values.max(initial=0)))
    return float(VECTORS_PER_DIGIT * digits.clip(0).sum())


# LU or iteration in space


def marching_solver(L: SpaceTimeOperator, solves_per_shift: float) -> Shifted:
    """The default shifted solver for marching, whose shifts are complex."""
    pencils = list(dict.fromkeys(L.pencils))
    if all(has_exact_solves(*pencil) for pencil in pencils):
        return automatic
    solver = Automatic(solves_per_shift)
    return Direct() if all(solver.factorises(*pencil, 1j) for pencil in pencils) else solver


def pole_solver(pencil: Pencil, solves_per_pole: float) -> Shifted:
    """The default for projection, which needs only inexact solves where exact ones are dear."""
    if has_exact_solves(*pencil) or solve_cost_of(pencil.K) is None:
        return automatic
    solver = Automatic(solves_per_pole, INEXACT_SHARE)
    return Direct() if solver.factorises(*pencil, 1) else solver
