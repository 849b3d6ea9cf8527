"""The continuous piecewise polynomials of one degree on one level."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, Sparse, distinct, groups, rows_to_sparse
from stops.meshes.element import NOISE, Element
from stops.meshes.levels import Level
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.spaces.cuts import Copies, Cuts, copies_for
from stops.spaces.parts import Part
from stops.spaces.protocols import ChangeOfBasis

# Of the way to a bent cell's centre. Its map may be singular on its rim, as where two edges of a
# quadrilateral are in line, so gradients are taken this far inside.
INWARD = 1e-10


class Slits(NamedTuple):
    """Cuts, with the zones and borders of the user's mesh that they refer to."""

    cuts: Cuts
    zones: Array
    borders: Mapping[tuple[int, int], Part]


class Lagrange:
    """The basis whose coefficients are the values at the nodes."""

    def __init__(self, level: Level, degree: int, slits: Slits | None = None) -> None:
        self.slits = slits
        self.level = level
        self.element = Element(level.grid.shape, degree)

    @cached_property
    def numbers(self) -> Array:
        """For each cell the numbers of its functions."""
        uncut = self.level.grid.numbering(self.element.degree)
        if self.slits is None:
            return uncut
        numbers = uncut.copy()
        for zone, pieces in groups(self.slits.zones):
            cells = self.level.cells_of(Part.of(pieces, on_boundary=False))
            numbers[cells] = self._copies.renumbered(zone, uncut[cells])
        return numbers

    @property
    def originals(self) -> Array:
        """Each function's number without the slits."""
        return np.arange(self.size) if self.slits is None else self._copies.originals

    @cached_property
    def _copies(self) -> Copies:
        assert self.slits is not None
        uncut = Lagrange(self.level, self.element.degree)
        return copies_for(self.slits.cuts, self.slits.borders, uncut.functions_on, uncut.size)

    @cached_property
    def size(self) -> int:
        return int(self.numbers.max()) + 1

    def functions_on(self, part: Part) -> Array:
        """The numbers of the functions that do not vanish on a part, rising."""
        if not part.on_boundary:
            return distinct(self.numbers[self.level.cells_of(part)])
        facets = self.level.facets_of(part)
        return distinct(self.numbers[facets.cells][self.element.on_sides[facets.sides]])

    def values_at(self, cells: Array, X: Array) -> Sparse:
        """From coefficients to the values at one reference point of ``(n, d)`` in each cell."""
        return rows_to_sparse(self.numbers[cells], self.element.values(X), self.size)

    def gradients_at(self, cells: Array, X: Array) -> Sparse:
        """``values_at`` for the gradients, which are of shape ``(d, n)`` and flattened."""
        grid = self.level.grid
        X = X + INWARD * grid.is_bent[cells, None] * (grid.shape.centre - X)
        inverse = grid.metric_each(cells, X).inverse[:, :, 0]
        gradients = np.einsum("ain,anb->inb", inverse, self.element.gradients(X))
        columns = np.tile(self.numbers[cells], (len(gradients), 1))
        return rows_to_sparse(columns, gradients.reshape(columns.shape), self.size)

    @cached_property
    def finer(self) -> "Lagrange":
        """The functions of the same degree on the next level."""
        return Lagrange(self.level.finer, self.element.degree, self.slits)

    @cached_property
    def to_finer(self) -> Operator:
        """From a function's coefficients to its coefficients in ``finer``."""
        cells, X = self.finer.nodes()
        return Matrix(self.values_at(*self.finer.level.in_parents(cells, X)))

    def to_degree_of(self, higher: "Lagrange") -> Operator:
        """From a function's coefficients to those in a higher degree on the same level."""
        return Matrix(self.values_at(*higher.nodes()))

    def to_bernstein(self, part: Part) -> ChangeOfBasis:
        """From the values at the nodes on a part to Bernstein coefficients, and back."""
        numbers = self.functions_on(part)
        cells, local = self._owners()

        def on_part(in_cell: Array) -> Operator:
            entries = np.where(abs(in_cell) < NOISE, 0, in_cell)[local[numbers]]
            rows = rows_to_sparse(self.numbers[cells[numbers]], entries, self.size)
            return Matrix(rows[:, numbers])

        element = self.element
        return ChangeOfBasis(on_part(element.to_bernstein), on_part(element.bernstein))

    def nodes(self) -> tuple[Array, Array]:
        """For each function a cell that holds its node, and the node's reference point there."""
        cells, local = self._owners()
        return cells, self.element.nodes[local]

    def _owners(self) -> tuple[Array, Array]:
        """For each function a cell that holds its node, and its number within that cell."""
        places = np.empty(self.size, np.intp)
        places[self.numbers.ravel()] = np.arange(self.numbers.size)
        return np.divmod(places, self.numbers.shape[1])
