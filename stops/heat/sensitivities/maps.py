"""Linear maps into a problem's right-hand side, and out of its unknowns."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from stops.heat.system import HeatSystem
from stops.operators.base import Operator
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import selection, submatrix
from stops.spacetime.evolution import System
from stops.spacetime.slab import Slab
from stops.spacetime.time_slabs import TimeSlabs


def initial_load(first: HeatSystem, unknowns: int) -> Operator:
    """``u0 ↦ ∫ capacity u0 v(0)``, where only the first time function is not 0.

    A capacity that depends on the temperature is taken at the first state.
    """
    u = first.initial_temperature.state if not first.is_linear else np.zeros(first.space.size)
    M = first.capacities.jacobian(first.state(u), 0, assemble=True)
    free = first.constraints.free
    first_function = selection(np.arange(len(free)), unknowns)
    return first_function.H @ submatrix(M, free)


def source_load(time: TimeSlabs, systems: Sequence[HeatSystem]) -> Operator:
    """``f ↦ ∫ f (v + θ h ∂v/∂t)``, which is ``M_t ⊗ M`` with a mass matrix of capacity 1."""

    @cache
    def mass(system: HeatSystem) -> Operator:
        return submatrix(system.space.quadrature().matrix(mass=1), system.constraints.free)

    @cache
    def block(slab: Slab, system: HeatSystem) -> Operator:
        return Kronecker(slab.matrices().M_t, mass(system))

    return BlockDiagonal(map(block, time.slabs, systems))


def sensors_in_space(system: System, points: Any) -> Operator:
    """``φ(points)``, for the free functions."""
    return submatrix(system.probes(points), columns=system.constraints.free)


def sensors(time: TimeSlabs, systems: Sequence[System], points: Any, times: ArrayLike) -> Operator:
    """Slab by slab ``ψ(times) ⊗ φ(points)``, with the rows put into the order of the times."""
    in_space = cache(lambda system: sensors_in_space(system, points))
    count = in_space(systems[0]).shape[0]
    located = time.locate(times)
    if not located or not count:
        raise ValueError("sensors need at least one point and one time")
    in_time = {moments.slab: moments.weights for moments in located}
    blocks = [
        Kronecker(in_time.get(n, np.empty((0, slab.size))), in_space(system))
        for n, (slab, system) in enumerate(zip(time.slabs, systems, strict=True))
    ]
    order = np.argsort(np.concatenate([moments.which for moments in located]))
    permutation = selection(order, len(order))
    return Kronecker(permutation, sp.eye_array(count)) @ BlockDiagonal(blocks)
