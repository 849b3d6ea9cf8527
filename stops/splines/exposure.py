"""How much of each element is left exposed, on a side that tied ones cover in part."""

from collections.abc import Mapping
from weakref import WeakKeyDictionary

import numpy as np

from stops.core.arrays import Array, slices
from stops.spaces.surfaces.common_surface import exposed_shares
from stops.spaces.surfaces.panels import panels_of
from stops.splines.dofmap import SplineDofMap
from stops.splines.element_maps import SplineElementMaps
from stops.splines.geometry.patch import Patch
from stops.splines.geometry.topology import Entity

_SHARES: WeakKeyDictionary[SplineDofMap, Mapping[Entity, Array]] = WeakKeyDictionary()


def exposure_at(dofmap: SplineDofMap, side: Entity, x: Array) -> Array:
    """For points ``(d, n)`` on a side, the exposed shares of their elements."""
    if dofmap not in _SHARES:
        _SHARES[dofmap] = _exposed_shares(dofmap)
    shares = _SHARES[dofmap].get(side)
    if shares is None:
        return np.ones(x.shape[1])
    patch = dofmap.domain.patches[side.patch]
    parameters = np.linalg.solve(_edges(patch), x - patch.corner([0] * patch.dim)[:, None])
    elements = [
        np.searchsorted(basis.breaks[1:-1], along).clip(max=count - 1)
        for basis, along, count in zip(
            dofmap.bases[side.patch], parameters, shares.shape, strict=True
        )
    ]
    return np.asarray(shares[*elements])


def _edges(patch: Patch) -> Array:
    """The Jacobian of a tied patch, which is a box or its affine image."""
    return np.asarray(patch.at(np.zeros((patch.dim, 1))).jacobian[..., 0])


def _exposed_shares(dofmap: SplineDofMap) -> dict[Entity, Array]:
    domain = dofmap.domain
    ties = domain.ties.at_rims
    sides = domain.members(ties.entities)
    maps = SplineElementMaps(dofmap, sides)
    shapes = list(map(maps.shape_of, sides))
    counts = np.prod(shapes, axis=1)
    outward = np.array([_outward(domain.patches[patch], side or 0) for patch, side in sides])
    panels = panels_of(maps, outward.repeat(counts, axis=0), 1)
    shares = exposed_shares(ties, panels, ties.entities.indices.repeat(counts))
    spans = zip(sides, slices(counts), shapes, strict=True)
    return {side: shares[span].reshape(shape) for side, span, shape in spans}


def _outward(patch: Patch, side: int) -> Array:
    direction, end = divmod(side, 2)
    return np.asarray(_edges(patch)[:, direction] * (1 if end else -1))
