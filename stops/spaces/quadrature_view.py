"""A quadrature that has the points of another."""

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.spaces.local_quadrature import BallQuadrature
from stops.spaces.protocols import BezierElements, ElementMaps, Quadrature


class QuadratureView:
    """It repeats all of a ``Quadrature`` but ``finer`` and ``matrix``, for a subclass to change."""

    def __init__(self, q: Quadrature) -> None:
        self._q = q
        self.dim = q.dim
        self.size = q.size
        self.dof_count = q.dof_count
        self.entities = q.entities
        self.on_boundary = q.on_boundary
        self.points = q.points

    def __repr__(self) -> str:
        return repr(self._q)

    @property
    def x(self) -> Array:
        return self._q.x

    @property
    def weights(self) -> Array:
        return self._q.weights

    @property
    def normals(self) -> Array:
        return self._q.normals

    @property
    def values(self) -> Operator:
        return self._q.values

    @property
    def gradients(self) -> Operator:
        return self._q.gradients

    def point_entities(self) -> Array:
        return self._q.point_entities()

    def by_element(self) -> Array:
        return self._q.by_element()

    def bezier_elements(self) -> BezierElements:
        return self._q.bezier_elements()

    def element_maps(self) -> ElementMaps:
        return self._q.element_maps()

    def measure_at(self, x: Array) -> Array | float:
        return self._q.measure_at(x)

    def entity_at(self, point: Array) -> int:
        return self._q.entity_at(point)

    def near(self, centre: Array, reach: float, fineness: int = 1) -> BallQuadrature:
        return self._q.near(centre, reach, fineness)

    def values_at(self, point: Array) -> Array:
        return self._q.values_at(point)
