"""The functions of a mesh space as a polynomial on each cell or facet: its ``BezierElements``.

A simplex is taken as a cube with collapsed faces. That keeps the degree in each variable.
"""

from functools import reduce

import numpy as np

from stops.core.arrays import Array, groups
from stops.core.bernstein import bernstein
from stops.meshes.dofmap import MeshDofMap
from stops.meshes.element import bernstein_at
from stops.meshes.geometry.touching import exposure_of
from stops.operators.matrix import selection
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.geometry.ties import Ties


class MeshElements:
    """The cells of a region, or the facets of a boundary. A whole cell counts as its side 0."""

    def __init__(self, dofmap: MeshDofMap, entities: EntitySet, ties: Ties) -> None:
        level = dofmap.level
        element = dofmap.element
        self._grid = level.grid
        self._element = element
        self._on_boundary = entities.on_boundary
        self._cells, self._sides = level.members_of(entities)
        self._is_exposed: Array | bool = True
        if entities.on_boundary and entities & ties.partly_covered:
            self._is_exposed = exposure_of(level, ties)[self._cells, self._sides] > 0
        # For each side, which of a cell's nodes lie on it. In a whole cell all count.
        on_sides = (
            element.on_sides if entities.on_boundary else np.ones((1, len(element.nodes)), bool)
        )
        self.orders = (element.degree + 1,) * (element.reference.dim - entities.on_boundary)

        dofs = dofmap.dofs[self._cells][on_sides[self._sides]]
        own = dofmap.dofs_on(entities)
        rows = np.zeros(dofmap.size, int)
        rows[own] = np.arange(len(own))
        self._element_rows = rows[dofs].reshape(len(self._cells), -1).T.copy()
        self._to_cube = [self._change_of_basis(side)[:, on] for side, on in enumerate(on_sides)]
        self.control_values = selection(own, dofmap.size)
        if element.degree > 1:
            self.control_values = dofmap.to_bernstein(entities).there @ self.control_values

    def largest(self, values: Array) -> Array:
        tops = reduce(np.maximum, (values[dofs] for dofs in self._element_rows))
        return np.where(self._is_exposed, tops, -np.inf)

    def polynomials(self, elements: Array, rows: Array) -> Array:
        polynomials = np.empty((len(elements), len(rows), len(self._to_cube[0])))
        for side, which in groups(self._sides[elements]):
            local = rows.T[self._element_rows[:, elements[which]].T]
            polynomials[which] = (self._to_cube[side] @ local).swapaxes(1, 2)
        return polynomials.reshape(len(elements), len(rows), *self.orders)

    def position(self, element: int, point: Array) -> Array:
        X = self._in_cell(self._sides[element], point[None])
        return np.asarray(self._grid.images_each(self._cells[[element]], X)[0])

    def _in_cell(self, side: int, points: Array) -> Array:
        """From points of the cube, as rows, to the reference cell."""
        reference = self._grid.reference
        if not self._on_boundary:
            return reference.from_cube(points)
        return np.asarray(reference.on_sides(reference.side_cell.from_cube(points))[side])

    def _change_of_basis(self, side: int) -> Array:
        """From the cell's Bernstein coefficients to the cube's, by their values on a lattice."""
        element = self._element
        lattice = np.array(list(np.ndindex(*self.orders)), float) / element.degree
        X = self._in_cell(side, lattice)
        values = bernstein_at(element.reference, element.degree, element.nodes, X)
        on_line = bernstein(element.degree, np.linspace(0, 1, element.degree + 1))
        on_lattice: Array = np.ones((1, 1))
        for _ in self.orders:
            on_lattice = np.kron(on_lattice, on_line)
        return np.linalg.solve(on_lattice, values)
