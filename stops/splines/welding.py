"""Which points of the patches' grids are one point. Only the gluing tells, and no distance."""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, components
from stops.splines.dofmap import SplineDofMap
from stops.splines.geometry.grids import Grid, contract, shape_of, table
from stops.splines.geometry.topology import Interface, across, collapsed_pairs, face, tangents
from stops.splines.on_grids import Grids


class Welds(NamedTuple):
    """Two numbers from 0 for each point of the grids."""

    points: Array  # equal where the points coincide, and all functions have one value there
    sites: Array  # equal where they coincide


def welds_of(grids: Grids) -> Welds:
    """For grids that fill some patches, and match where those are glued."""
    domain = grids.dofmap.domain
    pieces = {piece.entity.patch: piece for piece in grids.pieces if piece.entity.side is None}
    numbers = {
        patch: np.arange(piece.span.start, piece.span.stop).reshape(shape_of(piece.grid))
        for patch, piece in pieces.items()
    }
    firm = [np.zeros((2, 0), int)]
    jumping = []
    for interface in domain.interfaces:
        (patch, _), (other, _) = interface.sides
        if interface.periodic or patch not in pieces or other not in pieces:
            continue
        pairs = across(interface, numbers).reshape(2, -1)
        may_jump = _may_jump(grids.dofmap, interface, pieces[patch].grid).ravel()
        firm.append(pairs[:, ~may_jump])
        jumping.append(pairs[:, may_jump])
    for (patch, side), axes in domain.multipatch.collapsed.items():
        if patch in pieces:
            firm += collapsed_pairs(face(numbers[patch], side), axes)
    return Welds(
        points=components(grids.size, *np.hstack(firm)),
        sites=components(grids.size, *np.hstack(firm + jumping)),
    )


def _may_jump(dofmap: SplineDofMap, interface: Interface, grid: Grid) -> Array:
    """For each point on the first side, whether a function lives there that the second lacks."""
    patch, side = interface.first
    ours, theirs = across(interface, dofmap.dofs)
    along = [table(dofmap.bases[patch][axis], grid[axis]) for axis in tangents(side, dofmap.dim)]
    return np.asarray(contract(along, np.asarray(ours != theirs, float)) > 0)
