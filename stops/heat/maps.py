"""Linear maps into a problem's right-hand side, and out of its unknowns."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from stops.heat.evolution import HeatEvolution
from stops.operators.base import Operator
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import selection, submatrix
from stops.spacetime.slab import Slab
from stops.spacetime.time_slabs import TimeSlabs


def initial_load(first: HeatEvolution, unknowns: int) -> Operator:
    """``u0 ↦ ∫ capacity u0 v(0)``, where only the first time function is not 0."""
    free = first.numbering.free
    first_function = selection(np.arange(len(free)), unknowns)
    return first_function.H @ submatrix(first.mass, free)


def source_load(timeline: TimeSlabs, evolutions: Sequence[HeatEvolution]) -> Operator:
    """``f ↦ ∫ f (v + θ h ∂v/∂t)``, which is ``M_t ⊗ M`` with a mass matrix of capacity 1."""

    @cache
    def mass(evolution: HeatEvolution) -> Operator:
        return submatrix(evolution.space.quadrature().matrix(mass=1), evolution.numbering.free)

    @cache
    def block(slab: Slab, evolution: HeatEvolution) -> Operator:
        return Kronecker(slab.matrices().M_t, mass(evolution))

    return BlockDiagonal(map(block, timeline.slabs, evolutions))


def sensors_in_space(evolution: HeatEvolution, points: ArrayLike) -> Operator:
    """``φ(points)``, for the free functions."""
    return submatrix(evolution.space.probes(points), columns=evolution.numbering.free)


def sensors(
    timeline: TimeSlabs, evolutions: Sequence[HeatEvolution], points: ArrayLike, times: ArrayLike
) -> Operator:
    """Slab by slab ``ψ(times) ⊗ φ(points)``, with the rows put into the order of the times."""
    in_space = cache(lambda evolution: sensors_in_space(evolution, points))
    count = in_space(evolutions[0]).shape[0]
    located = timeline.locate(times)
    if not located or not count:
        raise ValueError("sensors need at least one point and one time")
    in_time = {moments.slab: moments.weights for moments in located}
    blocks = [
        Kronecker(in_time.get(n, np.empty((0, slab.size))), in_space(evolution))
        for n, (slab, evolution) in enumerate(zip(timeline.slabs, evolutions, strict=True))
    ]
    order = np.argsort(np.concatenate([moments.which for moments in located]))
    permutation = selection(order, len(order))
    return Kronecker(permutation, sp.eye_array(count)) @ BlockDiagonal(blocks)
