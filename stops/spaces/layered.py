"""A space with a second trace on some sides: that on the outer face of a layer.

The DOFs of the outer faces follow those of the body. A quadrature on those sides has the outer
face's values, so that every condition acts there. All else sees the body alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from stops.core.arrays import Array, Sparse
from stops.operators.algebra import Sum
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal, Matrix, selection
from stops.output.cells import Cells
from stops.spaces.axisymmetric import is_revolved, revolve, section_of
from stops.spaces.coefficients import form_coefficients
from stops.spaces.dof_splitting import NO_OUTER_FACES, DofSplitting, OuterFaces
from stops.spaces.function_space import FunctionSpace
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.geometry.points import Location
from stops.spaces.local_quadrature import BallQuadrature, PointBlock
from stops.spaces.protocols import (
    BezierElements,
    ChangeOfBasis,
    Coefficient,
    Geometry,
    Halving,
    Quadrature,
    Space,
    Where,
)
from stops.spaces.quadrature_view import QuadratureView
from stops.spaces.space_matrix import SpaceMatrix

DAMPING = 1e-12  # of a fit, since most coarse functions vanish on the outer faces


def split_space(space: Space, splitting: DofSplitting) -> Space:
    """Any space with just this splitting, which may have outer faces."""
    if space.splitting == splitting:
        return space
    section = body_of(space).with_splitting(replace(splitting, outer_faces=NO_OUTER_FACES))
    if splitting.outer_faces.sides:
        section = LayeredSpace(section, splitting.outer_faces)
    return revolve(section) if is_revolved(space) else section


def body_of(space: Space) -> Space:
    """The space of splines or finite elements, neither revolved nor layered."""
    section = section_of(space)
    return section.body if isinstance(section, LayeredSpace) else section


def without_layers(space: Space) -> Space:
    """The space of the body alone, which may be revolved."""
    return split_space(space, replace(space.splitting, outer_faces=NO_OUTER_FACES))


def beneath_layers(space: Space) -> Space:
    """The space with the same DOFs, whose sides all have the body's own values."""
    section = section_of(space)
    if not isinstance(section, LayeredSpace):
        return space
    return revolve(section.beneath) if is_revolved(space) else section.beneath


def outer_face_map(space: Space) -> Sparse:
    """From coefficients to those with which the body would have the values of the outer faces."""
    dofmap = cast(LayeredSpace, section_of(space)).dofmap
    return sp.csr_array(dofmap.to_body.T @ dofmap.to_outer)


class LayeredDofMap:
    """An outer face is continuous, even where the body beneath it jumps."""

    def __init__(self, body: Space, faces: OuterFaces) -> None:
        self._body = cast(FunctionSpace, body).dofmap
        self._geometry = body.domain
        self._sides = faces.sides
        is_exposed = body.quadrature(faces.sides).matrix(mass=1).diagonal() > 0
        doubled = np.setdiff1d(np.flatnonzero(is_exposed), body.functions_on(faces.held))
        _, first, ranks = np.unique(
            body.unsplit_dofs[doubled], return_index=True, return_inverse=True
        )
        #: For each outer DOF, one of the body that lies beneath it.
        self.beneath = doubled[first]
        self.size = body.size + len(first)
        self._outer_dofs = np.arange(body.size)
        self._outer_dofs[doubled] = body.size + ranks
        #: From coefficients to those of the body.
        self.to_body = sp.eye_array(body.size, self.size, format="csr")
        #: Likewise, with the outer ones in place of those beneath them.
        self.to_outer = selection(self._outer_dofs, self.size).tosparse()

    @property
    def unsplit_dofs(self) -> Array:
        return np.append(self._body.unsplit_dofs, self._body.unsplit_dofs[self.beneath])

    def dofs_on(self, entities: EntitySet) -> Array:
        """A region has the outer faces of its sides too, and an interface their rims."""
        if entities.on_boundary:
            layered = entities & self._sides
            own = entities - self._sides
            inner_sides = own - self._geometry.boundary() - self._geometry.ties.covered
            layered |= inner_sides
        else:
            own = entities
            is_owned = np.isin(self._geometry.owners(self._sides), entities.indices)
            layered = self._sides.with_indices(self._sides.indices[is_owned])
        return np.union1d(self._body.dofs_on(own), self._outer_dofs[self._body.dofs_on(layered)])

    def locate(self, x: Array) -> Location:
        return self._body.locate(x)

    def entities_of(self, cells: Array) -> Array:
        return self._body.entities_of(cells)

    def value_matrix(self, cells: Array, X: Array) -> Sparse:
        return self._body.value_matrix(cells, X) @ self.to_body

    def gradient_matrix(self, cells: Array, X: Array) -> Sparse:
        return self._body.gradient_matrix(cells, X) @ self.to_body

    def on_both_faces(self, of_body: Operator, source: "LayeredDofMap") -> Operator:
        """A map between the bodies' spaces that takes traces to traces, for the outer ones too."""
        A = of_body.tosparse()
        return Matrix(sp.vstack([A @ source.to_body, A[self.beneath] @ source.to_outer]))


@dataclass(frozen=True, repr=False)
class LayeredSpace(FunctionSpace):
    """The functions of a ``body``, and those of some outer faces."""

    body: Space
    faces: OuterFaces
    shows_outer_faces: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "splitting", replace(self.body.splitting, outer_faces=self.faces))

    def __repr__(self) -> str:
        return f"{self.body!r} with {self.size - self.body.size:,} more on layers"

    @cached_property
    def dofmap(self) -> LayeredDofMap:
        return LayeredDofMap(self.body, self.faces)

    @property
    def beneath(self) -> "LayeredSpace":
        return self._copy_with(shows_outer_faces=False, dofmap=self.dofmap)

    @property
    def domain(self) -> Geometry:
        return self.body.domain

    @property
    def degree(self) -> int:
        return self.body.degree

    def functions_on(self, where: Where) -> Array:
        if self.shows_outer_faces:
            return super().functions_on(where)
        return self.body.functions_on(where)

    def quadrature(
        self, where: Where = None, points: int | None = None, *, also: Space | None = None
    ) -> Quadrature:
        other = None if also is None else body_of(also)
        return _LayeredQuadrature(self.body.quadrature(where, points, also=other), self)

    def overlays(self, other: Space) -> bool:
        return isinstance(other, LayeredSpace) and self.body.overlays(other.body)

    def with_splitting(self, splitting: DofSplitting) -> Space:
        return split_space(self, splitting)

    def positive_basis(self, boundary: EntitySet) -> ChangeOfBasis:
        rows, columns = self.body.functions_on(boundary), self.functions_on(boundary)
        to_body = self.dofmap.to_outer[rows][:, columns]
        from_body = Matrix(sp.diags_array(1 / to_body.sum(axis=0)) @ to_body.T)
        changes = self.body.positive_basis(boundary)
        return ChangeOfBasis(*(from_body @ change @ Matrix(to_body) for change in changes))

    def cells(
        self, subdivisions: int | None = None, *, at_least: int = 1, surface: bool = False
    ) -> Cells:
        cells = self.body.cells(subdivisions, at_least=at_least, surface=surface)
        return cells.of_leading(self.body.size)

    # Coarser and finer spaces

    @property
    def has_stated_resolution(self) -> bool:
        return self.body.has_stated_resolution

    @property
    def element_rows(self) -> Array:
        return self.body.element_rows

    @property
    def spans_patch(self) -> Array:
        return self.body.spans_patch

    def coarsen(self) -> tuple[Space, Operator]:
        return self._from_coarser(*self.body.coarsen())

    def coarse_level(self) -> tuple[Space, Operator]:
        return self._from_coarser(*self.body.coarse_level())

    @property
    def smoothing_blocks(self) -> Array:
        of_body = self.body.smoothing_blocks
        return np.append(of_body, of_body[self.dofmap.beneath])

    def _from_coarser(self, body: Space, prolongation: Operator) -> tuple[Space, Operator]:
        coarse = LayeredSpace(body, self.faces)
        return coarse, self.dofmap.on_both_faces(prolongation, coarse.dofmap)

    def halved(self, counts: Array | None = None) -> Space:
        return LayeredSpace(self.body.halved(counts), self.faces)

    def halving(self) -> Halving:
        of_body = self.body.halving()
        space = LayeredSpace(of_body.space, self.faces)
        fine = space.dofmap
        prolongation = fine.on_both_faces(of_body.prolongation, self.dofmap)
        outer = slice(of_body.space.size, None)
        misfit = _misfit_of(prolongation.tosparse()[outer])

        def surpluses(V: Array) -> Array:
            """An outer face may end amid a side. Its misfit, unlike itself, goes on as 0."""
            of_outer = of_body.surpluses(fine.to_outer[:, outer] @ misfit(V[outer]))
            return np.concatenate(
                [of_body.surpluses(fine.to_body @ V), of_outer[:, fine.beneath]], 1
            )

        nodes = np.append(np.arange(of_body.space.size), fine.beneath)
        return Halving(
            space,
            prolongation,
            of_body.nodes[nodes],
            fine.on_both_faces(of_body.values, fine),
            surpluses,
            of_body.incidence[:, nodes],
        )


def _misfit_of(P: Sparse) -> Callable[[Array], Array]:
    """What the least-squares fit by the columns leaves of some vectors."""
    normal_equations = P.T @ P + DAMPING * sp.eye_array(P.shape[1])
    solve = splu(sp.csc_matrix(normal_equations)).solve
    return lambda V: np.asarray(V - P @ solve(P.T @ V))


class _Face(NamedTuple):
    """The outer face, or else the body, as some points see it."""

    is_outer: bool
    #: 1 at those points, and 0 at the others.
    indicator: Array


def _map_of(space: Space, is_outer: bool) -> Sparse:
    """From coefficients to those that give the body's space the values of a face."""
    if not isinstance(space, LayeredSpace):
        return sp.eye_array(space.size, format="csr")
    return space.dofmap.to_outer if is_outer else space.dofmap.to_body


class _LayeredQuadrature(QuadratureView):
    """The points of the body's quadrature. Gradients are always those of the body."""

    def __init__(self, q: Quadrature, space: LayeredSpace) -> None:
        super().__init__(q)
        self.dof_count = space.size
        self._space = space
        self._shows_outer_faces = q.on_boundary and space.shows_outer_faces

    def _is_outer(self, entities: Array) -> Array:
        return np.isin(entities, self._space.faces.sides.indices) & self._shows_outer_faces

    def _faces_in(self, entities: Array) -> list[_Face]:
        is_outer = self._is_outer(entities)
        return [_Face(each, 1.0 * (is_outer == each)) for each in np.unique(is_outer).tolist()]

    @cached_property
    def _faces(self) -> list[_Face]:
        """If there is only one, its indicator is one number for all points."""
        is_outer = self._is_outer(self.entities.indices)
        if is_outer.any() and not is_outer.all():
            return self._faces_in(self.point_entities())
        return [_Face(bool(is_outer.any()), np.ones(1))]

    @cached_property
    def values(self) -> Operator:
        parts = [self._q.values @ Matrix(_map_of(self._space, f.is_outer)) for f in self._faces]
        if len(parts) == 1:
            return parts[0]
        return Sum([Diagonal(f.indicator) @ V for f, V in zip(self._faces, parts, strict=True)])

    @cached_property
    def gradients(self) -> Operator:
        return self._q.gradients @ Matrix(self._space.dofmap.to_body)

    def finer(self, factor: int) -> Quadrature:
        return _LayeredQuadrature(self._q.finer(factor), self._space)

    def matrix(
        self,
        *,
        mass: Coefficient = None,
        diffusion: Coefficient = None,
        advection: Coefficient = None,
        trial: Space | None = None,
    ) -> Operator:
        form = form_coefficients(self, mass, diffusion, advection)
        space = self._space
        body = None if trial is None else body_of(trial)
        entries = sp.csr_array((space.size, (trial or space).size))
        for is_outer, indicator in self._faces:
            A = self._q.matrix(**form.times(indicator)._asdict(), trial=body).tosparse()
            entries += _map_of(space, is_outer).T @ A @ _map_of(trial or space, is_outer)
        if trial is not None:
            return Matrix(entries)
        return SpaceMatrix(entries, space, np.arange(space.size), not self.on_boundary)

    def near(self, centre: Array, reach: float, fineness: int = 1) -> BallQuadrature:
        return self._q.near(centre, reach, fineness).with_blocks(self._on_faces)

    def _on_faces(self, block: PointBlock) -> PointBlock:
        faces = self._faces_in(block.entities)
        return block._replace(
            dofs=np.array([self._dofs_of(face)[block.dofs] for face in faces], int),
            load=lambda values: np.array([block.load(face.indicator * values) for face in faces]),
        )

    def _dofs_of(self, face: _Face) -> Array:
        """For each DOF of the body, the one that stands for it on a face."""
        return np.asarray(_map_of(self._space, face.is_outer).indices)

    def values_at(self, point: Array) -> Array:
        (face,) = self._faces_in(np.array([self.entity_at(point)]))
        return np.bincount(self._dofs_of(face), self._q.values_at(point), self.dof_count)

    def bezier_elements(self) -> BezierElements:
        """Where a layer ends among the sides, the rim has the outer values."""
        to_face = _map_of(self._space, any(face.is_outer for face in self._faces))
        return _MappedElements(self._q.bezier_elements(), Matrix(to_face))


class _MappedElements(NamedTuple):
    """``BezierElements`` whose coefficients come of others."""

    elements: BezierElements
    to_own: Operator

    @property
    def orders(self) -> tuple[int, ...]:
        return self.elements.orders

    @property
    def control_values(self) -> Operator:
        return self.elements.control_values @ self.to_own

    def largest(self, values: Array) -> Array:
        return self.elements.largest(values)

    def polynomials(self, elements: Array, rows: Array) -> Array:
        return self.elements.polynomials(elements, rows)

    def position(self, element: int, point: Array) -> Array:
        return self.elements.position(element, point)
