"""The ``ElementMaps`` of a mesh. A simplex is a cube with collapsed faces."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from stops.core.arrays import Array, contract_each
from stops.core.gauss import lagrange_at
from stops.meshes.geometry.grid import Facets, Grid


class MeshElementMaps:
    """Those of some facets, or of their cells."""

    def __init__(self, grid: Grid, facets: Facets, on_boundary: bool) -> None:
        self._grid = grid
        self._on_boundary = on_boundary
        self._cells, self._sides = facets
        self._shape = grid.reference.side_cell if on_boundary else grid.reference
        self.powers = self._shape.collapse_powers

    def images(self, elements: Array, lines: Sequence[Array]) -> Array:
        """In the cube, a map is a polynomial of its own degree in each variable."""
        grid = self._grid
        nodes = np.linspace(0, 1, grid.map.degree + 1)
        X = self._shape.from_cube(np.array(list(product(nodes, repeat=len(lines)))))
        if self._on_boundary:
            facets = Facets(self._cells[elements], self._sides[elements])
            at_nodes = np.moveaxis(grid.on_facets(facets, X), -1, 0)
        else:
            at_nodes = grid.images(self._cells[elements], X).swapaxes(1, 2)
        nets = at_nodes.reshape(*at_nodes.shape[:2], *[len(nodes)] * len(lines))
        return contract_each([lagrange_at(line, nodes) for line in lines], nets)
