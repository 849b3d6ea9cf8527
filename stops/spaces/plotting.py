"""From functions in spaces to the cells and values that ``stops.output`` draws."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from stops.core.arguments import true_or_false
from stops.core.arrays import Array
from stops.output.cells import Canvas, Label, Regions, Sketch, numbered_regions
from stops.output.contours import outlines, triangles_of
from stops.output.domain_plot import draw_sketch, spread
from stops.output.field_plot import Frame, Picture, draw_frames
from stops.output.isotherms import checked_levels
from stops.output.parts import part_of, surface_of
from stops.output.section import AXES, Plane, checked_plane, plane_section
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Space
from stops.spaces.regions import region_at

SMOOTH_CELLS = {1: 400, 2: 20_000, 3: 12_000}  # about this many make a smooth picture
ROUND_CELLS = {1: 100, 2: 3000, 3: 3000}  # and this many make curved elements look round
FINE_ENOUGH = 50_000  # DOFs, from which on elements need not be cut for a picture


class Function(Protocol):
    """What a picture needs of a ``Field``."""

    @property
    def space(self) -> Space: ...

    @property
    def coefficients(self) -> Array: ...


def regions_of(space: Space) -> Regions:
    """The regions of its domain, as pictures and files number them."""
    return numbered_regions(space.domain.regions, space.domain.subdomain_ids)


def draw_fields(
    functions: Sequence[Function], ax: Any, label: str, style: Mapping[str, Any]
) -> Picture:
    """A picture of the first function on the scale of all, which can then show the others.

    ``style`` may hold ``levels``, ``plane``, ``elements`` and ``where``, as users give them.
    """
    options = dict(style)
    levels = options.pop("levels", None)
    plane = options.pop("plane", None)
    elements = true_or_false(options.pop("elements", False), "elements")
    geometry = functions[0].space.domain
    region = region_at(geometry, options.pop("where", None), "a picture")
    dim = geometry.dim
    if plane is not None:
        plane = checked_plane(plane, dim)
    if levels is not None:
        levels = checked_levels(levels, dim if plane is None else 2)
    canvases = {
        space: _canvas(space, plane, elements, region)
        for space in {each.space for each in functions}
    }
    frames = [Frame(canvases[each.space], each.coefficients) for each in functions]
    return draw_frames(frames, ax, label, levels, options)


def _canvas(space: Space, plane: Plane | None, elements: bool, region: EntitySet) -> Canvas:
    dim = space.domain.dim
    subdivisions = 2 if space.size < FINE_ENOUGH else 1
    is_whole = region == space.domain.whole
    cells = space.cells(subdivisions, at_least=SMOOTH_CELLS[dim], surface=dim == 3 and is_whole)
    if not is_whole:
        cells = part_of(cells, region.indices)
        cells = surface_of(cells) if dim == 3 else cells
    if plane is not None:
        return plane_section(cells, plane, None if elements else regions_of(space))
    corners = triangles_of(cells.corners, cells.unsplit_points) if dim == 2 else cells.corners
    edges = outlines(cells.corners, cells.elements) if elements else None
    return Canvas(cells.points, corners, cells.values, AXES[:dim], edges)


def draw_space(space: Space, ax: Any) -> Any:
    """A picture of the elements and the regions. Returns the axes."""
    geometry = space.domain
    dim = geometry.dim
    subdivisions = None if space.size < FINE_ENOUGH else 1
    cells = space.cells(subdivisions, at_least=ROUND_CELLS[dim], surface=dim == 3)
    edges = outlines(cells.corners, cells.elements)
    body = cells.points[cells.corners]
    regions = regions_of(space)
    colours = regions.named(cells.entities)
    labels = []
    for number, name in enumerate(regions.names):
        entities = geometry.whole.with_indices(np.flatnonzero(regions.numbers == number))
        inside = spread(space.quadrature(entities, 1).x.T)[0]
        labels.append(Label(name, body[colours == number], inside, number))
    return draw_sketch(Sketch(body, cells.points[edges], {}, labels, colours), ax)
