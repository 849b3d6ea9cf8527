"""Conforming spline spaces on a domain."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from decimal import Decimal
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from stops.operators.arrays import Array, Sparse
from stops.operators.base import Operator
from stops.operators.limits import one_of, require_memory, whole_number
from stops.operators.matrix import Matrix
from stops.splines.basis import MAX_DEGREE, Basis, rows_to_sparse
from stops.splines.data import Data, point_name, real_numbers
from stops.splines.domain import Domain, Where
from stops.splines.grids import Grid, contract, tables
from stops.splines.locate import groups
from stops.splines.metric import adjugate
from stops.splines.numbering import gather, number
from stops.splines.patch import Patch
from stops.splines.strands import Strand, common_knots, find_strands, refined_knots
from stops.splines.topology import Side, face

if TYPE_CHECKING:
    from stops.splines.field import Field

MAX_DEGREE_3D = 6


@dataclass(frozen=True)
class SplineSpace:
    """The continuous functions that are B-splines of one degree in each patch's parameters.

    :param degree: from 1 to 10, in 3D to 6.
    :param refine: how often every element is halved: one number, or one per direction of the
        patches. Where glued directions would differ, both take the larger.
    :param continuity: ``"geometry"`` keeps the geometry's smoothness at its own knots;
        ``"maximal"`` makes every inner knot simple.
    :param toward: boundaries to grade the mesh toward, given like ``where``.
    :param corners: corners of patches to grade the mesh toward, a list of points.
    :param layers: how often the elements next to those are halved again.

    >>> SplineSpace(domains.rectangle(1, 1), 2, refine=(3, 1)).size
    40
    """

    domain: Domain
    degree: int
    _: KW_ONLY
    refine: int | Sequence[int] = 0
    continuity: str = "geometry"
    toward: "Where | None" = None
    corners: ArrayLike = ()
    layers: int = 3

    def __post_init__(self) -> None:
        if not isinstance(domain := self.domain, Domain):
            raise TypeError(f"a space needs a Domain, got {type(domain).__name__}")
        whole_number(self.degree, "degree", 1, MAX_DEGREE if domain.dim < 3 else MAX_DEGREE_3D)
        whole_number(self.layers, "layers", 0, 30)
        one_of(self.continuity, "continuity", ["geometry", "maximal"])
        if isinstance(self.refine, Iterable):
            self.__dict__["refine"] = tuple(self.refine)
        if self.toward is not None:
            self.__dict__["toward"] = domain._sides(self.toward)
        corners = real_numbers(self.corners, "corners")
        if corners.size and corners.shape[-1:] != (domain.dim,) and domain.dim > 1:
            raise ValueError(f"corners must have shape (n, {domain.dim}), got {corners.shape}")
        corners = corners.reshape(-1, domain.dim)
        self.__dict__["corners"] = tuple(tuple(map(float, corner)) for corner in corners)
        self._bases  # noqa: B018  # what is wrong with the arguments shows now

    @cached_property
    def size(self) -> int:
        """The number of basis functions, those on the boundary included."""
        return max(int(numbers.max()) for numbers in self._numbers) + 1

    def __repr__(self) -> str:
        return f"SplineSpace(degree {self.degree}, refine {self.refine}, {self.size:,} functions)"

    def coarsen(self) -> tuple["SplineSpace", Operator]:
        """The space that is refined once less, and the prolongation of its coefficients.

        >>> SplineSpace(domains.interval(0, 1), 1, refine=1).coarsen()[1].todense()
        array([[1. , 0. ],
               [0.5, 0.5],
               [0. , 1. ]])
        """
        if not any(self._halvings):
            raise ValueError("a space with refine=0 cannot be coarsened")
        fewer = tuple(max(count - 1, 0) for count in self._halvings)
        coarse = replace(self, refine=fewer if isinstance(self.refine, tuple) else fewer[0])
        blocks = [
            reduce(_kron, (old.insertion(new) for old, new in zip(*pair, strict=True)))
            for pair in zip(coarse._bases, self._bases, strict=True)
        ]
        _, once = np.unique(np.concatenate([n.ravel() for n in self._numbers]), return_index=True)
        local = sp.csr_array(sp.block_diag(blocks, format="csr"))
        return coarse, Matrix(local[once] @ gather(coarse._numbers, coarse.size))

    def project(self, function: Data) -> Array:
        """The coefficients, of shape ``(size,)``, of the L2 projection of ``function(x)``.

        >>> SplineSpace(domains.interval(0, 1), 1, refine=1).project(lambda x: 1 + x[0])
        array([1. , 1.5, 2. ])
        """
        from stops.splines.projection import projector

        return projector(self)(function)

    def field(self, coefficients: ArrayLike) -> "Field":
        """The function with these coefficients, which can be evaluated and plotted.

        >>> float(SplineSpace(domains.interval(0, 1), 1).field([1, 3])([0.25]))
        1.5
        """
        from stops.splines.field import Field

        return Field(self, coefficients)

    # The tensor-product structure

    @cached_property
    def _halvings(self) -> tuple[int, ...]:
        counts = self.refine if isinstance(self.refine, tuple) else (self.refine,) * self.domain.dim
        if len(counts) != self.domain.dim:
            raise ValueError(f"refine needs one number, or {self.domain.dim}, got {self.refine}")
        return tuple(whole_number(count, "refine", 0, 1000) for count in counts)

    @cached_property
    def _strands(self) -> list[Strand]:
        return find_strands(self.domain)

    @cached_property
    def _bases(self) -> tuple[tuple[Basis, ...], ...]:
        """For each patch, the basis of each direction."""
        domain, degree = self.domain, int(self.degree)
        graded = {*(self.toward or ()), *_sides_at(domain, self.corners)}  # type: ignore[misc, arg-type]
        plans, sizes = [], np.zeros((len(domain.patches), domain.dim), object)
        for strand in self._strands:
            knots = common_knots(domain, strand, degree, self.continuity == "maximal")
            halvings = max(self._halvings[direction] for _, direction in strand.members)
            plans.append((strand, knots, halvings))
            for member in strand.members:
                sizes[member] = ((len(set(knots)) + 1) << halvings) + degree
        count = sum(map(math.prod, sizes))
        what = f"a space of about {Decimal(count):.3g} functions"
        require_memory(count * 64 * (degree + 1) ** domain.dim, what)

        bases = np.empty(sizes.shape, object)
        for strand, knots, halvings in plans:
            ends = {
                end ^ flip
                for (patch, direction), backward in strand.members.items()
                for end in (0, 1)
                for flip in ((0, 1) if strand.twisted else (backward,))
                if (patch, 2 * direction + end) in graded
            }
            layers = self.layers * (0 in ends), self.layers * (1 in ends)
            forward = Basis.of(refined_knots(knots, halvings, layers), degree)
            both = forward, forward.reversed()
            for member, backward in strand.members.items():
                bases[member] = both[backward]
        return tuple(map(tuple, bases))

    @cached_property
    def _numbers(self) -> tuple[Array, ...]:
        """For each patch, the numbers of its functions, as an array with an axis per direction."""
        return number(self.domain, [tuple(basis.size for basis in bases) for bases in self._bases])

    def _on(self, sides: Iterable[Side]) -> Array:
        """The numbers of the functions that do not vanish on these sides."""
        faces = [np.ravel(face(self._numbers[patch], side)) for patch, side in sides]
        return np.unique(np.concatenate([np.zeros(0, int), *faces]))

    def _values(self, coefficients: Array, grids: Iterable[tuple[int, Grid]]) -> Array:
        """A function's values on grids in these patches, one after the other."""
        parts = (
            contract(tables(self._bases[i], g), coefficients[self._numbers[i]]) for i, g in grids
        )
        return np.concatenate([part.ravel() for part in parts])

    def _evaluation(self, place: tuple[Array, Array], gradient: bool = False) -> Sparse:
        """From coefficients to values at located points, or to their gradients ``(d, n)``, flat."""
        (patches, parameters), d = place, self.domain.dim
        shape = (d if gradient else 1, len(patches), (self.degree + 1) ** d)
        columns, values = np.empty(shape, int), np.empty(shape)
        for patch, which in groups(patches):
            xi, bases = parameters[:, which], self._bases[patch]
            if gradient:
                xi = _off_singularities(self.domain.patches[patch], bases, xi)
            indices, lines = zip(*map(Basis.local, bases, xi), strict=True)
            columns[:, which] = self._numbers[patch][tuple(_open_mesh(indices))].reshape(
                -1, shape[2]
            )
            if gradient:
                slopes = [
                    _outer([*lines[:j], bases[j].local(xi[j], True)[1], *lines[j + 1 :]])
                    for j in range(d)
                ]
                inverse, determinant = adjugate(self.domain.patches[patch]._at(xi)[1])
                values[:, which] = np.einsum("jin,jnk->ink", inverse / determinant, slopes)
            else:
                values[:, which] = _outer(lines)
        flat = (-1, shape[2])
        return rows_to_sparse(columns.reshape(flat), values.reshape(flat), self.size)


def _off_singularities(patch: Patch, bases: Sequence[Basis], xi: Array) -> Array:
    """A spline's gradient is unbounded where the map is singular, so step a little inside."""
    first, last = (np.array([[basis.breaks[i]] for basis in bases]) for i in (1, -2))
    inner = xi.clip(first / 10, 1 - (1 - last) / 10)
    near = np.flatnonzero((inner != xi).any(axis=0))
    here, there = (abs(adjugate(patch._at(each[:, near])[1])[1]) for each in (xi, inner))
    singular = np.isin(np.arange(xi.shape[1]), near[here < there / 2])
    return np.where(singular, inner, xi)


def _open_mesh(rows: Sequence[Array]) -> list[Array]:
    """Arrays ``(n, k)``, each with its second axis in a direction of its own."""
    d = len(rows)
    return [row.reshape(len(row), *[1] * i, -1, *[1] * (d - i - 1)) for i, row in enumerate(rows)]


def _outer(rows: Sequence[Array]) -> Array:
    return reduce(np.multiply, _open_mesh(rows)).reshape(len(rows[0]), -1)


def _kron(A: Sparse, B: Sparse) -> Sparse:
    return sp.kron(A, B, format="csr")


def _sides_at(domain: Domain, corners: Iterable[Sequence[float]]) -> list[Side]:
    """The sides of patches that meet in these corners."""
    sides = []
    for corner in corners:
        found = [
            (index, 2 * direction + end)
            for index, patch in enumerate(domain.patches)
            for ends in np.ndindex((2,) * domain.dim)
            if math.dist(patch._polygon[:, *(-end for end in ends)] + patch._origin, corner)
            <= domain._tolerance
            for direction, end in enumerate(ends)
        ]
        if not found:
            raise ValueError(f"the point {point_name(np.array(corner))} is no corner of a patch")
        sides += found
    return sides
