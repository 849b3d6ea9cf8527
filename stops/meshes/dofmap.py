"""The Lagrange basis of one degree on one level of a mesh, and its DOFs."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, Sparse, distinct, groups, rows_to_sparse
from stops.meshes.element import NOISE, Element
from stops.meshes.geometry.bodies import split_at_pinches
from stops.meshes.geometry.refinement import Level
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.spaces.dof_splitting import DofSplitting, duplicate_dofs
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.geometry.points import Location
from stops.spaces.protocols import ChangeOfBasis


class SplitInterfaces(NamedTuple):
    """A splitting, with the subdomains and interfaces of the user's mesh that it refers to."""

    splitting: DofSplitting
    subdomain_ids: Array
    interfaces: Mapping[tuple[int, int], EntitySet]


class MeshDofMap:
    """The ``DofMap`` of the basis whose coefficients are the values at the nodes."""

    def __init__(self, level: Level, degree: int, split: SplitInterfaces | None = None) -> None:
        self.level = level
        self.element = Element(level.grid.reference, degree)
        self.split = split
        self._prolongations: dict[tuple[int, int], Operator] = {}

    @property
    def dofs(self) -> Array:
        """A row of DOFs for each cell."""
        return self._numbering[0]

    @cached_property
    def _numbering(self) -> tuple[Array, Array | None]:
        """The cells' DOFs, and if any are split, the one that each comes from."""
        unsplit = self.level.grid.numbering(self.element.degree)
        if self.split is None:
            return unsplit, None
        splitting, subdomain_ids, interfaces = self.split
        plain = MeshDofMap(self.level, self.element.degree)
        dofs = unsplit.copy()
        origins = np.arange(plain.size)
        if splitting.pairs:
            duplicates = duplicate_dofs(splitting, interfaces, plain.dofs_on, plain.size)
            origins = duplicates.unsplit_dofs
            for subdomain, entities in groups(subdomain_ids):
                cells = self.level.cells_of(EntitySet.of(entities, on_boundary=False))
                dofs[cells] = duplicates.renumber(subdomain, unsplit[cells])
        if splitting.at_pinches:
            dofs, originals = split_at_pinches(self.level, self.element, dofs)
            origins = np.append(origins, origins[originals])
        return dofs, origins

    @cached_property
    def size(self) -> int:
        """The number of DOFs."""
        return int(self.dofs.max()) + 1

    @property
    def unsplit_dofs(self) -> Array:
        """For each DOF, the one that it comes from without the splitting."""
        origins = self._numbering[1]
        return np.arange(self.size) if origins is None else origins

    def dofs_on(self, entities: EntitySet) -> Array:
        """The DOFs whose basis functions do not vanish on some entities, rising."""
        if not entities.on_boundary:
            return distinct(self.dofs[self.level.cells_of(entities)])
        facets = self.level.facets_of(entities)
        return distinct(self.dofs[facets.cells][self.element.on_sides[facets.sides]])

    def nodes(self) -> tuple[Array, Array]:
        """For each DOF a cell that holds its node, and the node's reference point ``(n, d)``."""
        cells, local = self._owners()
        return cells, self.element.nodes[local]

    def node_positions(self) -> Array:
        """For each DOF the place of its node in space; of shape ``(n, d)``."""
        return self.level.grid.images_each(*self.nodes())

    def _owners(self) -> tuple[Array, Array]:
        """For each DOF one of its cells, and its place among that cell's DOFs."""
        places = np.empty(self.size, np.intp)
        places[self.dofs.ravel()] = np.arange(self.dofs.size)
        cells, local = np.divmod(places, self.dofs.shape[1])
        return cells, local

    # The basis functions at scattered points

    def locate(self, x: Array) -> Location:
        """The cell and the reference coordinates of each of the points ``(d, n)``."""
        nearest = self.level.locator.nearest(x)
        return Location(nearest.cells, nearest.X, nearest.is_within_tolerance)

    def entities_of(self, cells: Array) -> Array:
        """The user's cells that these descend from."""
        return self.level.ancestors(cells)

    def value_matrix(self, cells: Array, X: Array) -> Sparse:
        """From coefficients to the values at reference points ``(d, n)``, each in its own cell."""
        return rows_to_sparse(self.dofs[cells], self.element.values(X.T), self.size)

    def gradient_matrix(self, cells: Array, X: Array) -> Sparse:
        """``value_matrix`` for the gradients, which are of shape ``(d, n)`` and flattened."""
        grid = self.level.grid
        points = grid.off_singularities(cells, X.T)
        inverse = grid.metric_each(cells, points).inverse[:, :, 0]
        gradients = np.einsum("ain,anb->inb", inverse, self.element.gradients(points))
        columns = np.tile(self.dofs[cells], (len(gradients), 1))
        return rows_to_sparse(columns, gradients.reshape(columns.shape), self.size)

    # Changes of basis

    def on(self, level: Level) -> "MeshDofMap":
        """The basis of the same degree on another level."""
        return MeshDofMap(level, self.element.degree, self.split)

    @cached_property
    def finer(self) -> "MeshDofMap":
        """That on the level with every edge halved."""
        return self.on(self.level.finer)

    def prolongation_from(self, coarse: "MeshDofMap") -> Operator:
        """From the coefficients in a basis of this level or a coarser one, and no higher degree."""
        key = coarse.level.depth, coarse.element.degree
        if key not in self._prolongations:
            cells, X = self.level.in_ancestors(*self.nodes(), coarse.level.depth)
            self._prolongations[key] = Matrix(coarse.value_matrix(cells, X.T))
        return self._prolongations[key]

    def to_bernstein(self, entities: EntitySet) -> ChangeOfBasis:
        """From the values at the nodes on some entities to Bernstein coefficients, and back."""
        dofs = self.dofs_on(entities)
        cells, local = self._owners()

        def assemble(in_cell: Array) -> Operator:
            entries = np.where(abs(in_cell) < NOISE, 0, in_cell)[local[dofs]]
            rows = rows_to_sparse(self.dofs[cells[dofs]], entries, self.size)
            return Matrix(rows[:, dofs])

        element = self.element
        return ChangeOfBasis(assemble(element.to_bernstein), assemble(element.bernstein))
