"""Linear maps into a problem's right-hand side, and out of its unknowns."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from stops.heat.spatial import Spatial
from stops.operators.base import Operator
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Matrix
from stops.spacetime.slab import Slab
from stops.spacetime.time_slabs import TimeSlabs
from stops.splines.field import located
from stops.splines.forms import Form
from stops.splines.integrands import mass_integrand
from stops.splines.quadrature import everywhere, metric_on


def initial_load(spatial: Spatial, unknowns: int) -> Operator:
    """``u0 ↦ ∫ capacity u0 v(0)``, where only the first time function is not 0."""
    first = Matrix(sp.eye_array(unknowns, len(spatial.free), format="csc").T).H
    return first @ spatial.mass_form.block(spatial.free, spatial.all)


def source_load(time: TimeSlabs, spatials: Sequence[Spatial]) -> Operator:
    """``f ↦ ∫ f (v + θ h ∂v/∂t)``, which is ``M_t ⊗ M`` with a mass matrix of capacity 1."""

    @cache
    def mass(spatial: Spatial) -> Operator:
        space = spatial.space
        pieces = [
            mass_integrand(r[0], metric_on(r, space.degree + 1, space)) for r in everywhere(space)
        ]
        return Form(space, pieces).block(spatial.free, spatial.all)

    @cache
    def block(slab: Slab, spatial: Spatial) -> Operator:
        return Kronecker(slab.matrices()[1], mass(spatial))

    return BlockDiagonal(map(block, time._slabs, spatials))


def sensors(
    time: TimeSlabs, spatials: Sequence[Spatial], points: ArrayLike, times: ArrayLike
) -> Operator:
    """Slab by slab ``ψ(times) ⊗ φ(points)``, with the rows put into the order of the times."""
    place, _ = located(spatials[0].space.domain, points)
    in_space = cache(lambda s: Matrix(s.space._evaluation(place)[:, s.free]))
    found = time._locate(times)
    if not found or not len(place[0]):
        raise ValueError("sensors need at least one point and one time")
    in_time = {n: weights for n, _, weights in found}
    blocks = [
        Kronecker(in_time.get(n, np.empty((0, slab.size))), in_space(spatial))
        for n, (slab, spatial) in enumerate(zip(time._slabs, spatials, strict=True))
    ]
    order = np.argsort(np.concatenate([which for _, which, _ in found]))
    permutation = sp.eye_array(len(order), format="csr")[order]
    return Kronecker(permutation, sp.eye_array(len(place[0]))) @ BlockDiagonal(blocks)
