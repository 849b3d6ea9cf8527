"""Where a file's mesh passes no heat, though its author may expect it to."""

import numpy as np

from stops.core.arrays import Array, components
from stops.core.sampling import point_name
from stops.meshes.geometry.contact_check import narrow_gap
from stops.meshes.geometry.grid import Grid
from stops.meshes.mesh import Mesh

MOST_LISTED = 3  # bodies, and regions of each, so that a warning stays short


def insulation_notes(geometry: Mesh) -> list[str]:
    """Warnings of a gap too narrow to see, and of bodies that are not connected."""
    notes = []
    if gap := narrow_gap(geometry.level):
        notes.append(
            f"two faces are only {gap.width:.2g} apart at {point_name(gap.place)}, and no heat "
            "passes between them. If they should touch, close the gap and mesh them together"
        )
    bodies = _bodies_of_cells(geometry.level.grid)
    count = bodies.max() + 1
    if count > 1:
        smallest = np.argsort(np.bincount(bodies), kind="stable")[:MOST_LISTED]
        listed = "; ".join(_body_name(geometry, bodies == body) for body in smallest)
        notes.append(
            f"the mesh falls into {count:,} bodies that share no face, so no heat passes between "
            f"them: {listed}{'; ...' if count > MOST_LISTED else ''}"
        )
    return notes


def _bodies_of_cells(grid: Grid) -> Array:
    """A number for each cell, which those that are joined by facets share."""
    count, sides = grid.facets_of_cells.shape
    cells = np.repeat(grid.all_cells, sides)
    facets = grid.facets_of_cells.ravel()
    owners = np.empty(facets.max() + 1, int)
    owners[facets] = cells
    is_other = owners[facets] != cells
    return components(count, cells[is_other], owners[facets[is_other]])


def _body_name(geometry: Mesh, is_member: Array) -> str:
    grid = geometry.level.grid
    place = point_name(grid.points[grid.cells[is_member.argmax()]].mean(axis=0))
    names = [repr(name) for name, cells in geometry.regions.items() if is_member[cells].any()]
    return f"{', '.join(names[:MOST_LISTED]) or 'one'} at {place}"
