"""What the quadratures of splines and meshes have in common."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import cast

import numpy as np

from stops.core.arrays import Array
from stops.core.sampling import point_name
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.spaces.coefficients import FormCoefficients, form_coefficients
from stops.spaces.function_space import DofMap
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.geometry.points import Location, require_inside
from stops.spaces.local_quadrature import BallQuadrature, BallSearch
from stops.spaces.protocols import Coefficient, Quadrature, Space

BYTES_PER_POINT = 64  # its coordinates and weight, and one function's value and gradient
FEW_ENTRIES = 40_000  # up to which a product with the matrix is faster than any by its structure
TOUCHING = 1e-7  # of the extent of some entities: a point this near to them belongs to them


class GaussQuadrature(ABC):
    """The part of a ``Quadrature`` that does not depend on how its points are laid out."""

    #: The number ``d`` of coordinates.
    dim: int
    #: The number ``n`` of points.
    size: int

    def __init__(self, dofmap: DofMap, entities: EntitySet, points: int) -> None:
        self.dof_count = dofmap.size
        self.entities = entities
        self.on_boundary = entities.on_boundary
        self.points = points
        self._own_dofmap = dofmap

    def __repr__(self) -> str:
        return f"Quadrature({self.size:,} points in {self.dim}D)"

    @cached_property
    def normals(self) -> Array:
        """On a boundary, the outer unit normals, of shape ``(d, n)``."""
        if not self.on_boundary:
            raise ValueError("only a quadrature on a boundary has normals")
        return self._outer_normals()

    def matrix(
        self,
        *,
        mass: Coefficient = None,
        diffusion: Coefficient = None,
        advection: Coefficient = None,
        trial: Space | None = None,
    ) -> Operator:
        """The matrix of ``∫ mass u v + ∇v · diffusion ∇u + (advection · ∇u) v``.

        Each coefficient is constant, or has a last axis with its values at the points, or is a
        function of ``x``. The rows belong to ``v``. ``trial`` is the space of ``u``, if that is
        another, which the quadrature must have been given as ``also``.
        """
        if trial is not None and not self._respects(trial):
            raise ValueError("trial must be the space that the quadrature was given as also")
        form = form_coefficients(cast(Quadrature, self), mass, diffusion, advection)
        return self._matrix(form, trial)

    def near(self, centre: Array, reach: float, fineness: int = 1) -> BallQuadrature:
        """Points of the entities within ``reach`` of a point, fine whatever the elements are."""
        return self._ball_search.near(centre, reach, fineness)

    def measure_at(self, x: Array) -> Array | float:
        """What its weights have on top of the elements' measure."""
        return 1.0

    def entity_at(self, point: Array) -> int:
        """The index of the entity that holds one point; elsewhere a ``ValueError``."""
        return self._entity_at(point, self._locate(point))

    def values_at(self, point: Array) -> Array:
        """All basis functions' values at one point of the entities; elsewhere a ``ValueError``."""
        location = self._locate(point)
        self._entity_at(point, location)
        return np.asarray(self._own_dofmap.value_matrix(location.cells, location.X).toarray()[0])

    def _in_fastest_form(self, evaluation: Operator, degree: int) -> Operator:
        """The operator of the values or gradients, for a space of this degree."""
        entries = evaluation.shape[0] * (degree + 1) ** self.dim
        return Matrix(evaluation.tosparse()) if entries <= FEW_ENTRIES else evaluation

    def _locate(self, point: Array) -> Location:
        x = point[:, None]
        location = self._own_dofmap.locate(x)
        require_inside(x, location.is_inside)
        return location

    def _entity_at(self, point: Array, location: Location) -> int:
        """A point on a side, or on the rim of a region, may have been located in a neighbour."""
        entity = int(self._own_dofmap.entities_of(location.cells)[0])
        if not self.on_boundary and entity in self.entities.indices:
            return entity
        ball = self.near(point, TOUCHING * self._ball_search.extent)
        if not ball.size:
            raise ValueError(f"the point {point_name(point)} is outside its region")
        return int(ball.point_entities()[0])

    @abstractmethod
    def _respects(self, space: Space) -> bool:
        """Whether this is its own space, or the one given as ``also``."""

    @abstractmethod
    def _matrix(self, form: FormCoefficients, trial: Space | None) -> Operator:
        """``matrix``, for checked arguments."""

    @abstractmethod
    def _outer_normals(self) -> Array:
        """The ``normals`` of a quadrature on sides."""

    @property
    @abstractmethod
    def _ball_search(self) -> BallSearch:
        """What ``near`` asks."""
