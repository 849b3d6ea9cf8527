"""What every kind of space offers its users on top of the ``Space`` protocol."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import whole_number
from stops.core.arrays import Array, Sparse
from stops.core.sampling import Data, sample
from stops.operators.algebra import merge_terms
from stops.operators.base import Operator
from stops.operators.matrix import Identity, Matrix
from stops.spaces.coefficients import scalar_at, scalar_or_matrix_at
from stops.spaces.dof_splitting import NO_SPLITTING, DofSplitting
from stops.spaces.field import Field
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.geometry.points import Location, checked_points, require_inside
from stops.spaces.plotting import draw_space
from stops.spaces.projection import project
from stops.spaces.protocols import (
    MOST_POINTS,
    Coefficient,
    Geometry,
    ProbesInside,
    Quadrature,
    Space,
    Where,
)
from stops.spaces.regions import ByRegion, by_region, entities_at


class DofMap(Protocol):
    """The basis functions of a space, and their numbers."""

    @property
    def size(self) -> int:
        """The number of DOFs."""

    @property
    def unsplit_dofs(self) -> Array:
        """For each DOF, the one that it comes from in the space without a splitting."""

    def dofs_on(self, entities: EntitySet) -> Array:
        """The DOFs whose basis functions do not vanish on some entities, rising."""

    def locate(self, x: Array) -> Location:
        """Where points ``(d, n)`` lie."""

    def entities_of(self, cells: Array) -> Array:
        """For cells that ``locate`` gave, the entities of the domain that they lie in."""

    def value_matrix(self, cells: Array, X: Array) -> Sparse:
        """From coefficients to the values at reference points ``(d, n)``, each in its own cell."""

    def gradient_matrix(self, cells: Array, X: Array) -> Sparse:
        """``value_matrix`` for the gradients, which are of shape ``(d, n)`` and flattened."""


@dataclass(frozen=True, eq=False, repr=False)
class FunctionSpace(ABC):
    """What splines and meshes have in common: all that needs only a DOF map and quadratures."""

    splitting: DofSplitting = dataclasses.field(default=NO_SPLITTING, init=False)

    if TYPE_CHECKING:  # a subclass may have a field of this name, which a property would hinder

        @property
        def domain(self) -> Geometry: ...

    @property
    @abstractmethod
    def dofmap(self) -> DofMap:
        """The basis functions and their numbers."""

    @property
    def size(self) -> int:
        """The number of basis functions, those on the boundary included."""
        return self.dofmap.size

    @property
    def unsplit_dofs(self) -> Array:
        """For each DOF, the one that it comes from in the space without a splitting."""
        return self.dofmap.unsplit_dofs

    def functions_on(self, where: Where) -> Array:
        """The numbers of the basis functions that do not vanish on a boundary or region, rising.

        ``where`` is given as for :meth:`quadrature`.

        >>> SplineSpace(domains.rectangle(), 1).functions_on("xmax")
        array([2, 3])
        """
        return self.dofmap.dofs_on(entities_at(self.domain, where))

    def probes(self, x: ArrayLike, gradient: bool = False) -> Operator:
        """The sparse matrix from coefficients to the values at points ``(d,)`` or ``(d, ...)``.

        With ``gradient`` it gives the gradients, in the shape of ``x`` and flattened.

        >>> SplineSpace(domains.interval(0, 1), 1).probes([0.25]).todense()
        array([[0.75, 0.25]])
        """
        points = checked_points(x, self.domain.dim)
        location = self.dofmap.locate(points)
        require_inside(points, location.is_inside)
        return self._probes_at(location.cells, location.X, gradient)

    def probes_inside(self, x: ArrayLike, gradient: bool = False) -> ProbesInside:
        """``probes`` at those of the points that lie in the domain."""
        cells, X, is_inside = self.dofmap.locate(checked_points(x, self.domain.dim))
        return ProbesInside(self._probes_at(cells[is_inside], X[:, is_inside], gradient), is_inside)

    def entities_at(self, x: Array) -> Array:
        """The patches or cells in which ``probes`` finds points ``(d, n)``.

        :meta private:
        """
        return self.dofmap.entities_of(self.dofmap.locate(x).cells)

    def _probes_at(self, cells: Array, X: Array, gradient: bool) -> Operator:
        matrix = self.dofmap.gradient_matrix if gradient else self.dofmap.value_matrix
        return Matrix(matrix(cells, X))

    def _copy_with(self, **fields: Any) -> Self:
        """``dataclasses.replace``, for the fields that are no arguments."""
        other = copy(self)
        for name, value in fields.items():
            object.__setattr__(other, name, value)
        return other

    @property
    def has_stated_resolution(self) -> bool:
        """Whether the user has said how fine it is to be."""
        return True

    def refined(self: Space, marked: ArrayLike | Data) -> tuple[Any, Operator]:
        """The space with some elements halved, and the prolongation of coefficients into it.

        Splines, quadrilaterals and hexahedra halve whole rows of elements, and simplices some of
        their neighbours. Names and curved cells stay, and ``coarsen`` leads back.

        :param marked: numbers of elements, a mask, or a predicate of their centres. Elements count
            as the points of ``quadrature(points=1)``. On splines, a mask of shape ``(d, n)`` marks
            each direction of the patches by itself.

        >>> SplineSpace(domains.interval(0, 1), 1, refine=1).refined(lambda x: x[0] < 0.5)
        (SplineSpace(degree 1, locally refined, 4 functions), Matrix, sparse (4 x 3))
        """
        rows = self.element_rows
        if callable(marked):
            marked = sample(marked, "marked", self.quadrature(points=1).x) != 0
        counts = np.zeros(rows.max() + 1, int)
        counts[_marked_rows(rows, np.asarray(marked))] = 1
        if not counts.any():
            return self, Identity(self.size)
        finer = self.halved(counts)
        return finer, finer.coarsen()[1]

    def project(self: Space, function: Data) -> Array:
        """The coefficients, of shape ``(size,)``, of the L2 projection of ``function(x)``.

        >>> SplineSpace(domains.interval(0, 1), 1, refine=1).project(lambda x: 1 + x[0])
        array([1. , 1.5, 2. ])
        """
        return project(self, function)

    def field(self: Space, coefficients: ArrayLike) -> Field:
        """The function with these coefficients, which can be evaluated and plotted.

        >>> float(SplineSpace(domains.interval(0, 1), 1).field([1, 3])([0.25]))
        1.5
        """
        return Field(self, coefficients)

    def plot(self: Space, ax: Any = None) -> Any:
        """Draw the elements, in 3D on the surface, and the regions with their names.

        Returns the axes.

        >>> wall = domains.blocks({"brick": [(0, 2), (0, 1)], "board": [(2, 3), (0, 1)]})
        >>> [text.get_text() for text in SplineSpace(wall, 2, refine=2).plot().get_legend().texts]
        ['brick', 'board']
        """
        return draw_space(self, ax)

    def mass(self: Space, c: ByRegion = 1) -> Operator:
        """The matrix of ``∫ c u v``, on all basis functions.

        ``c`` is a number of any sign, a function of ``x``, or a mapping from patches or regions to
        those. It is 0 where a mapping lists nothing.

        >>> SplineSpace(domains.interval(0, 1), 1).mass(6).todense()
        array([[2., 1.],
               [1., 2.]])
        """
        terms = [
            q.matrix(mass=scalar_at(q, datum, "c"))
            for datum, q in _data_and_quadratures(self, c, "c")
        ]
        return merge_terms(terms)

    def stiffness(self: Space, k: Coefficient = 1) -> Operator:
        """The matrix of ``∫ ∇v · k ∇u``, on all basis functions. The rows belong to ``v``.

        ``k`` is a number of any sign, a ``d × d`` matrix, a function of ``x`` that gives either, or
        a mapping from patches or regions to those. It is 0 where a mapping lists nothing.

        >>> rod = domains.interval(0, 1).joined(domains.interval(1, 2))
        >>> SplineSpace(rod, 1).stiffness({0: -2}).todense()
        array([[-2.,  2.,  0.],
               [ 2., -2.,  0.],
               [ 0.,  0.,  0.]])
        """
        terms = [
            q.matrix(diffusion=scalar_or_matrix_at(q, datum, "k"))
            for datum, q in _data_and_quadratures(self, k, "k")
        ]
        return merge_terms(terms)


def _marked_rows(rows: Array, marked: Array) -> Array:
    """From a user's numbers or mask of elements."""
    count = rows.shape[1]
    if marked.dtype == bool:
        if marked.shape not in (rows.shape, (count,)):
            raise ValueError(f"the space has {count} elements, and the mask has {marked.shape}")
        return np.asarray(rows[np.broadcast_to(marked, rows.shape)])
    if marked.size and marked.dtype.kind not in "iu":
        raise TypeError(f"marked must be numbers of elements, or a mask; got {marked!r:.60}")
    if marked.size == count > 2 and marked.max() <= 1:
        raise ValueError("marked has a 0 or a 1 for each element; as a mask, it must be of bool")
    if ((marked < 0) | (marked >= count)).any():
        raise ValueError(f"the elements count from 0 to {count - 1}, but marked is {marked!r:.60}")
    return np.asarray(rows[:, marked.astype(int)])


def points_per_direction(given: int | None, degree: int) -> int:
    """The argument ``points`` of a quadrature, checked. By default a mass matrix is exact."""
    return whole_number(degree + 1 if given is None else given, "points", 1, MOST_POINTS)


def _data_and_quadratures(
    space: Space, given: Any, name: str
) -> Iterator[tuple[Coefficient, Quadrature]]:
    """Each datum of a coefficient, with the quadrature of its region."""
    for datum, region in by_region(given, name, space.domain, default=0).everywhere():
        yield datum, space.quadrature(region)
