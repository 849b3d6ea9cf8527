"""Rough costs of the methods, in units of one real solve in space with one right-hand side."""

import math

import numpy as np

from stops.operators.arrays import Array
from stops.solvers.shifted import Direct, Shifted, automatic, factorable
from stops.spacetime.system import SpaceTime

FACTORISATION = 40  # a real one; complex work costs twice as much
VECTORS_PER_DIGIT = 3  # of the basis, for each direction of the right-hand side


def spatial_solver(L: SpaceTime, solves_per_shift: float) -> Shifted:
    """Where iteration is the default, LU still wins if it fits and is used often enough."""
    M, K = max(zip(L._masses, L._stiffnesses, strict=True), key=lambda pair: pair[0].shape[0])
    n = M.shape[0] / 10_000
    stored = all(A._stored for A in {*L._masses, *L._stiffnesses})
    if stored and not factorable(M, K) and n < 2 and solves_per_shift > 40 * n:
        return Direct()
    return automatic


def vector_budget(L: SpaceTime) -> int:
    """The size of basis at which projection costs as much as marching; 0 if it cannot pay."""
    if not L._shared or not all(A._symmetric and A.dtype.kind == "f" for A in L._shared):
        return 0
    unknowns = L._masses[0].shape[0]
    if unknowns < 200 or L.shape[0] < 50_000:  # marching takes no time, and is exact
        return 0
    factorisation = FACTORISATION if factorable(*L._shared) else 1
    marching = L._time.size + factorisation * (sum(slab.size for slab in set(L._time._slabs)) - 1)
    # A vector costs a solve and two products, and more as the basis grows.
    a, b = (1 / 60, 1.5) if factorable(*L._shared) else (0.001, 1)
    return min(unknowns // 2, int((math.sqrt(b**2 + 4 * a * marching) - b) / (2 * a)))


def expected_vectors(sizes: Array, rtol: float) -> float:
    """The size of basis that a right-hand side with these singular values will need."""
    digits = np.log10(sizes / (rtol * sizes.max(initial=0)))
    return float(VECTORS_PER_DIGIT * digits.clip(0).sum())
