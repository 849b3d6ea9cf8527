"""A domain as it is drawn, with its patch numbers and the names of its regions and boundaries."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from stops.core.arrays import Array
from stops.output.cells import UNNAMED, Label, Regions, Sketch, numbered_regions
from stops.splines.geometry.multipatch import Multipatch
from stops.splines.geometry.naming import Naming
from stops.splines.geometry.tessellation import tessellate
from stops.splines.geometry.topology import Entity, Side

PARTS = 2  # per element, so that each shows its bend
LEAST_CELLS = {1: 24, 2: 24, 3: 8}  # per direction: curves look smooth, and 3D stays quick to turn


def sketch_of(multipatch: Multipatch, naming: Naming) -> Sketch:
    """The cells of the patches and of their sides."""
    dim = multipatch.dim
    bases = [patch.bases for patch in multipatch.patches]
    all_patches = np.arange(len(bases))
    regions = numbered_regions(naming.regions, all_patches)

    def cells(entity: Entity) -> Array:
        mesh = tessellate(multipatch.patches, bases, [entity], PARTS, LEAST_CELLS[dim])
        return np.asarray(mesh.points[mesh.corners])

    shown = multipatch.exposed if dim == 3 else multipatch.all_sides
    cells_of_side = {side: cells(Entity(*side)) for side in shown}

    def on_sides(sides: Iterable[Side]) -> Array:
        none = np.zeros((0, 2 ** (dim - 1), dim))
        return np.concatenate([none, *(cells_of_side[side] for side in sides)])

    if dim == 3:
        named = set[Side]().union(*naming.boundaries.values())
        of_patches = [
            on_sides(side for side in product([patch], range(2 * dim)) if side in cells_of_side)
            for patch in range(len(bases))
        ]
        body = on_sides(side for side in shown if side not in named)
        colours = np.full(len(body), UNNAMED)  # in 3D, colours stand for boundaries
        edges = np.zeros((0, 2, dim))
    else:
        of_patches = [cells(Entity(patch)) for patch in range(len(bases))]
        body = np.concatenate(of_patches)
        colours = np.repeat(regions.named(all_patches), list(map(len, of_patches)))
        edges = on_sides(shown)
    return Sketch(
        body=body,
        edges=edges,
        boundaries={str(name): on_sides(sides) for name, sides in naming.boundaries.items()},
        labels=_labels(multipatch, regions, of_patches),
        regions=colours,
    )


def _labels(multipatch: Multipatch, regions: Regions, cells: list[Array]) -> list[Label]:
    """The regions' names, and then the patches' numbers. ``cells`` has those of each patch."""
    middle = np.full((multipatch.dim, 1), 0.5)
    middles = [patch.at(middle).x[:, 0] for patch in multipatch.patches]
    labels = []
    for number, name in enumerate(regions.names):
        own = np.flatnonzero(regions.numbers == number)
        labels.append(Label(name, np.concatenate([cells[i] for i in own]), middles[own[0]], number))
    return labels + [Label(str(i), cells[i], middles[i]) for i in range(len(cells))]
