"""The B-splines of each patch, and the DOFs of the space that they are glued into.

Users store vectors of coefficients, so the order is a promise: patch by patch, with the last
direction running fastest, and a shared DOF where it first occurs.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import (
    Array,
    Sparse,
    adjugate,
    components,
    groups,
    read_only,
    rows_to_sparse,
    slices,
)
from stops.core.bspline import Basis
from stops.spaces.dof_splitting import NO_SPLITTING, DofSplitting, DuplicatedDofs, duplicate_dofs
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.geometry.points import Location
from stops.splines.geometry.domain import Domain
from stops.splines.geometry.patch import Patch
from stops.splines.geometry.topology import Entity, across, collapsed_pairs, side_slice
from stops.splines.glued_directions import GluedDirections

STEP_INSIDE = 0.1  # of an element: far enough from a singular side, and near enough to be accurate
VANISHING = 0.5  # a determinant that falls by this factor within that step is on its way to 0


@dataclass(frozen=True, eq=False)
class SplineDofMap:
    """The ``DofMap`` of a spline space, with its tensor-product structure."""

    domain: Domain
    degree: int
    glued_directions: list[GluedDirections]
    #: For each patch, the basis of each direction.
    bases: tuple[tuple[Basis, ...], ...]
    splitting: DofSplitting = NO_SPLITTING

    @property
    def dim(self) -> int:
        """1, 2 or 3."""
        return self.domain.dim

    @cached_property
    def dofs(self) -> tuple[Array, ...]:
        """For each patch, the DOFs of its B-splines, as an array with an axis per direction."""
        if self.splitting:
            patches = enumerate(self._unsplit.dofs)
            return tuple(read_only(self._duplicates.renumber(patch, own)) for patch, own in patches)
        shapes = [tuple(basis.size for basis in bases) for bases in self.bases]
        return _number_dofs(self.domain, shapes)

    @cached_property
    def size(self) -> int:
        """The number of DOFs."""
        return max(int(dofs.max()) for dofs in self.dofs) + 1

    @property
    def unsplit_dofs(self) -> Array:
        """For each DOF, the one that it comes from without the splitting."""
        return self._duplicates.unsplit_dofs if self.splitting else np.arange(self.size)

    @cached_property
    def all_dofs(self) -> Array:
        """Their numbers, which the forms of all regions share."""
        return read_only(np.arange(self.size))

    @cached_property
    def spans(self) -> Sequence[slice]:
        """For each patch, the place of its B-splines among those of all."""
        return slices(dofs.size for dofs in self.dofs)

    @cached_property
    def _unsplit(self) -> "SplineDofMap":
        return replace(self, splitting=NO_SPLITTING)

    @cached_property
    def _duplicates(self) -> DuplicatedDofs:
        interfaces = self.domain.subdomain_interfaces
        return duplicate_dofs(self.splitting, interfaces, self._unsplit.dofs_on, self._unsplit.size)

    def dofs_of(self, entity: Entity) -> Array:
        """The DOFs of a patch or side, with an axis per direction of it."""
        dofs = self.dofs[entity.patch]
        return dofs if entity.side is None else side_slice(dofs, entity.side)

    def dofs_of_all(self, entities: Iterable[Entity]) -> Array:
        """The DOFs whose basis functions do not vanish on these patches or sides, rising."""
        return np.unique(concatenate_dofs([self.dofs_of(each) for each in entities])).astype(int)

    def dofs_on(self, entities: EntitySet) -> Array:
        """``dofs_of_all`` for the members of a set."""
        return self.dofs_of_all(self.domain.members(entities))

    def equals(self, other: "SplineDofMap") -> bool:
        """Whether the other has the same basis functions."""
        if other is self:
            return True
        is_alike = self.bases == other.bases and self.splitting == other.splitting
        return is_alike and self.domain.equals(other.domain)

    # The basis functions at scattered points

    def locate(self, x: Array) -> Location:
        """The patch and the parameters of each of the points ``(d, n)``."""
        return self.domain.multipatch.locate(x)

    def entities_of(self, cells: Array) -> Array:
        """The cells that ``locate`` gives are the patches themselves."""
        return cells

    def value_matrix(self, cells: Array, X: Array) -> Sparse:
        """From coefficients to the values at parameters ``(d, n)``, each in its own patch."""
        shape = (len(cells), (self.degree + 1) ** self.dim)
        columns = np.empty(shape, int)
        values = np.empty(shape)
        for patch, which in groups(cells):
            lines = list(map(Basis.local, self.bases[patch], X[:, which]))
            columns[which] = self._product_dofs(patch, [line.indices for line in lines])
            values[which] = _products([line.values for line in lines])
        return rows_to_sparse(columns, values, self.size)

    def gradient_matrix(self, cells: Array, X: Array) -> Sparse:
        """``value_matrix`` for the gradients, which are of shape ``(d, n)`` and flattened."""
        per_row = (self.degree + 1) ** self.dim
        shape = (self.dim, len(cells), per_row)
        columns = np.empty(shape, int)
        values = np.empty(shape)
        for index, which in groups(cells):
            patch = self.domain.patches[index]
            bases = self.bases[index]
            xi = _off_singularities(patch, bases, X[:, which])
            lines = list(map(Basis.local, bases, xi))
            slopes = []
            for j, basis in enumerate(bases):
                factors = [line.values for line in lines]
                factors[j] = basis.local(xi[j], derivative=True).values
                slopes.append(_products(factors))
            adjugates, determinant = adjugate(patch.at(xi).jacobian)
            columns[:, which] = self._product_dofs(index, [line.indices for line in lines])
            values[:, which] = np.einsum("jin,jnk->ink", adjugates / determinant, slopes)
        return rows_to_sparse(columns.reshape(-1, per_row), values.reshape(-1, per_row), self.size)

    def _product_dofs(self, patch: int, indices: Sequence[Array]) -> Array:
        """For each point (row), the DOFs of the products of one B-spline from each direction."""
        return np.reshape(self.dofs[patch][*open_mesh(indices)], (len(indices[0]), -1))


def _number_dofs(domain: Domain, shapes: Sequence[tuple[int, ...]]) -> tuple[Array, ...]:
    """For each patch, the DOFs of its B-splines. Glued and collapsed ones share theirs."""
    spans = slices(math.prod(shape) for shape in shapes)
    total = spans[-1].stop

    def by_patch(values: Array) -> tuple[Array, ...]:
        return tuple(values[span].reshape(shape) for span, shape in zip(spans, shapes, strict=True))

    unglued = by_patch(np.arange(total))
    none = np.zeros((2, 0), int)
    ours, theirs = np.hstack([none, *_pairs_with_one_dof(domain, unglued)])
    return by_patch(read_only(components(total, ours, theirs)))


def _pairs_with_one_dof(domain: Domain, unglued: Sequence[Array]) -> Iterator[Array]:
    """Arrays ``(2, n)`` of the patches' B-splines that are parts of one basis function."""
    for interface in domain.interfaces:
        yield across(interface, unglued).reshape(2, -1)
    for (patch, side), axes in domain.multipatch.collapsed.items():
        yield from collapsed_pairs(side_slice(unglued[patch], side), axes)


def _off_singularities(patch: Patch, bases: Sequence[Basis], xi: Array) -> Array:
    """A spline's gradient is unbounded where the map is singular, so step a little inside."""
    first_elements = np.array([[basis.breaks[1]] for basis in bases])
    last_elements = np.array([[1 - basis.breaks[-2]] for basis in bases])
    inner = xi.clip(STEP_INSIDE * first_elements, 1 - STEP_INSIDE * last_elements)
    near_side = np.flatnonzero((inner != xi).any(axis=0))
    here = _density(patch, xi[:, near_side])
    inside = _density(patch, inner[:, near_side])
    singular = near_side[here < VANISHING * inside]
    moved = xi.copy()
    moved[:, singular] = inner[:, singular]
    return moved


def _density(patch: Patch, xi: Array) -> Array:
    """``|det J|``."""
    _, determinant = adjugate(patch.at(xi).jacobian)
    return abs(determinant)


def _products(factors: Sequence[Array]) -> Array:
    """For each point (row), the products of one value from each direction."""
    return reduce(np.multiply, open_mesh(factors)).reshape(len(factors[0]), -1)


def open_mesh(arrays: Sequence[Array]) -> list[Array]:
    """Arrays ``(n, k)``, each with its second axis in a direction of its own."""
    axes = range(1, len(arrays) + 1)
    return [
        np.expand_dims(array, tuple(other for other in axes if other != own))
        for own, array in zip(axes, arrays, strict=True)
    ]


def concatenate_dofs(blocks: Sequence[Array]) -> Array:
    """The entries of all these arrays, one after the other."""
    return np.concatenate([np.zeros(0, np.intc), *(block.ravel() for block in blocks)])


def gather(blocks: Sequence[Array], size: int) -> Sparse:
    """The matrix that picks these DOFs from a vector of this size."""
    columns = concatenate_dofs(blocks)
    count = len(columns)
    return sp.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, size))
