"""The interface to space. The heat problem knows a discretisation by these protocols alone."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias, runtime_checkable

from numpy.typing import ArrayLike

from stops.core.arrays import Array, Sparse
from stops.operators.base import Operator
from stops.output.cells import Cells
from stops.spaces.dof_splitting import DofSplitting
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.geometry.ties import Ties
from stops.spaces.local_quadrature import BallQuadrature

#: What users name a place by: a name, a number, a predicate of ``x``, or a list of those.
Where: TypeAlias = Any
#: A number, an array or a function of ``x``; see ``stops.spaces.coefficients``.
Coefficient: TypeAlias = Any

MOST_POINTS = 200  # per element and direction; NumPy's Gauss rules lose accuracy beyond


class CannotCoarsen(ValueError):
    """The space is the coarsest of its kind on its domain."""


class Geometry(Protocol):
    """A ``Domain`` or a ``Mesh``: numbered entities, and names for them."""

    @property
    def dim(self) -> int:
        """1, 2 or 3."""

    @property
    def regions(self) -> Mapping[Any, Any]:
        """The numbers of the entities that each region's name stands for."""

    @property
    def whole(self) -> EntitySet:
        """The domain, whose entities count from 0."""

    @property
    def subdomain_ids(self) -> Array:
        """For each entity of the domain its subdomain, from 0. No named region divides one."""

    @property
    def subdomain_interfaces(self) -> Mapping[tuple[int, int], EntitySet]:
        """For two subdomains that touch, in either order, the first's sides that face the second.

        These inner sides serve like those of the boundary.
        """

    @property
    def body_ids(self) -> Array:
        """For each entity of the domain its body, from 0. Bodies share no side or tie."""

    @property
    def ties(self) -> Ties:
        """The outer sides that lie against each other."""

    @property
    def has_pinches(self) -> bool:
        """Whether its spaces share functions where cells meet only in a point or an edge."""

    def region(self, key: Any) -> EntitySet:
        """The region with this name or number; else a ``ValueError``."""

    def boundary(self, where: Where = None) -> EntitySet:
        """The sides that a condition's ``where`` names; by default all of the boundary."""

    def names_boundary(self, key: Any) -> bool:
        """Whether this is the name or number of a boundary."""

    def owners(self, boundary: EntitySet) -> Array:
        """For each side, the entity of the domain that it belongs to."""

    def periodic_except_along(self, axis: int) -> EntitySet:
        """The periodic sides, one of each pair, that are no mere shifts along this coordinate."""

    def name_of(self, entities: EntitySet) -> str:
        """The first of some entities, in words for a message."""

    def equals(self, other: "Geometry") -> bool:
        """Whether the other has the same entities, as after reading one file twice."""


class BezierElements(Protocol):
    """A space's functions on some entities, as a polynomial on a unit cube for each element."""

    @property
    def orders(self) -> tuple[int, ...]:
        """For each variable of the cube, one more than the degree."""

    @property
    def control_values(self) -> Operator:
        """From coefficients to those in a basis that sums to 1 and is not negative."""

    def largest(self, values: Array) -> Array:
        """From control values to the largest of them on each element; −∞ where a tie covers it."""

    def polynomials(self, elements: Array, rows: Array) -> Array:
        """From rows of control values to Bernstein coefficients: ``(elements, rows, *orders)``."""

    def position(self, element: int, point: Array) -> Array:
        """Where a point of an element's cube lies."""


class ElementMaps(Protocol):
    """The map of a unit cube onto each element, whose Gauss points are a tensor grid in it."""

    @property
    def powers(self) -> tuple[int, ...]:
        """For each variable ``y``, the power of ``1 − y`` by which the cube collapses."""

    def images(self, elements: Array, lines: Sequence[Array]) -> Array:
        """The images ``(d, m, n_1, ...)`` of a tensor grid in each of ``m`` elements.

        Each line has the shape ``(m, n_j)``, or ``(1, n_j)`` if all elements share it.
        """


class ProbesInside(NamedTuple):
    """``Space.probes`` for just those of some points that lie in the domain."""

    operator: Operator
    is_inside: Array


class Quadrature(Protocol):
    """Points that integrate over a region or a boundary, and the functions of a space at them."""

    @property
    def dim(self) -> int:
        """The number ``d`` of coordinates."""

    @property
    def size(self) -> int:
        """The number ``n`` of points."""

    @property
    def x(self) -> Array:
        """The points, of shape ``(d, n)``."""

    @property
    def weights(self) -> Array:
        """The measure that each point stands for, of shape ``(n,)``."""

    @property
    def normals(self) -> Array:
        """On a boundary, the outer unit normals, of shape ``(d, n)``."""

    @property
    def values(self) -> Operator:
        """From a function's coefficients to its ``n`` values."""

    @property
    def gradients(self) -> Operator:
        """From a function's coefficients to its gradients, of shape ``(d, n)`` and flattened."""

    @property
    def dof_count(self) -> int:
        """The size of the space."""

    @property
    def on_boundary(self) -> bool:
        """Whether it integrates over sides."""

    @property
    def entities(self) -> EntitySet:
        """What it integrates over."""

    @property
    def points(self) -> int:
        """The number of points per element and direction."""

    def point_entities(self) -> Array:
        """For each point, the index of the entity that it lies in."""

    def by_element(self) -> Array:
        """The numbers of the points, with a row for each element, in one order for all rules."""

    def bezier_elements(self) -> BezierElements:
        """The space's own elements on the entities."""

    def element_maps(self) -> ElementMaps:
        """The maps of the rows of ``by_element``, unless it was made with ``also``."""

    def measure_at(self, x: Array) -> Array | float:
        """What its weights have on top of the elements' measure, such as ``2πr``."""

    def entity_at(self, point: Array) -> int:
        """The index of the entity that holds one point of a region."""

    def finer(self, factor: int) -> "Quadrature":
        """The same entities with ``factor`` times as many points per direction."""

    def near(self, centre: Array, reach: float, fineness: int = 1) -> BallQuadrature:
        """Points of the entities within ``reach`` of a point, fine whatever the elements are."""

    def values_at(self, point: Array) -> Array:
        """All basis functions' values at one point of the entities; elsewhere a ``ValueError``."""

    def matrix(
        self,
        *,
        mass: Coefficient = None,
        diffusion: Coefficient = None,
        advection: Coefficient = None,
        trial: "Space | None" = None,
    ) -> Operator:
        """The matrix of ``∫ mass u v + ∇v · diffusion ∇u + (advection · ∇u) v``.

        Each coefficient is constant, or has a last axis with its values at the points, or is a
        function of ``x``. The rows belong to ``v``. ``trial`` is the space of ``u``, if that is
        another, which the quadrature must have been given as ``also``.
        """


@runtime_checkable
class Space(Protocol):
    """Continuous functions on a domain, with a basis that sums to 1."""

    @property
    def domain(self) -> Geometry:
        """The ``Domain`` or ``Mesh``."""

    @property
    def degree(self) -> int:
        """The degree of the functions on an element."""

    @property
    def size(self) -> int:
        """The number of basis functions, those on the boundary included."""

    def __hash__(self) -> int:
        """Spaces are immutable, and equal ones share what is cached for them."""

    def quadrature(
        self, where: Where = None, points: int | None = None, *, also: "Space | None" = None
    ) -> Quadrature:
        """Gauss points on the domain, a region or a boundary.

        There are ``points`` of them per element and direction, by default ``degree + 1``. They
        also respect the elements and the degree of ``also``, a space on an equal domain, whose own
        quadrature with this space as ``also`` has the same points in the same order.
        """

    def functions_on(self, where: Where) -> Array:
        """The DOFs whose basis functions do not vanish on a boundary or region, rising."""

    def probes(self, x: ArrayLike, gradient: bool = False) -> Operator:
        """From coefficients to the values, or gradients, at points ``(d, ...)``, flattened."""

    def probes_inside(self, x: ArrayLike, gradient: bool = False) -> ProbesInside:
        """``probes`` for points that may lie anywhere."""

    def coarsen(self) -> "tuple[Space, Operator]":
        """The next coarser space and the prolongation from it, or else ``CannotCoarsen``."""

    def coarse_level(self) -> "tuple[Space, Operator]":
        """Like ``coarsen``, for a preconditioner: the space need not keep the geometry's knots."""

    @property
    def smoothing_blocks(self) -> Array:
        """A label for each DOF. Those of one label are coupled strongly, and relax as one."""

    def overlays(self, other: "Space") -> bool:
        """Whether the other can be the ``also`` of its quadratures."""

    @property
    def has_stated_resolution(self) -> bool:
        """Whether the user has said how fine it is to be."""

    @property
    def element_rows(self) -> Array:
        """For each direction and element, the number of the row of elements that is halved with it.

        Elements count as in ``by_element`` on the domain. Where they are halved in all directions
        at once, there is only one direction.
        """

    @property
    def spans_patch(self) -> Array:
        """For each direction and element, whether it reaches from side to side of a patch."""

    def halved(self, counts: Array | None = None) -> "Space":
        """The space with each row halved so often, by default once. ``coarsen`` leads back."""

    def refined(self, marked: Array) -> tuple["Space", Operator]:
        """The space with the rows of these elements halved, and the prolongation into it."""

    def halving(self) -> "Halving":
        """``halved()``, with what it adds to this space."""

    @property
    def splitting(self) -> DofSplitting:
        """The interfaces across which its functions may jump; at first there are none."""

    @property
    def unsplit_dofs(self) -> Array:
        """For each DOF, the one that it comes from in the space without a splitting."""

    def with_splitting(self, splitting: DofSplitting) -> "Space":
        """The same space with just this splitting. Its coarser and finer ones have it too.

        Outer faces are added by ``split_space``.
        """

    def positive_basis(self, boundary: EntitySet) -> "ChangeOfBasis":
        """For the functions on a boundary, others that are not negative and sum to 1.

        Each of them vanishes on the same sides as the function that it replaces.
        """

    def cells(
        self, subdivisions: int | None = None, *, at_least: int = 1, surface: bool = False
    ) -> Cells:
        """Straight cells for pictures and VTK files, in the domain or on its ``surface``.

        Elements are cut ``subdivisions`` times per direction, by default so as to show the degree
        and the geometry, and further where that makes far fewer than ``at_least`` cells.
        """


class Halving(NamedTuple):
    """A space with every element halved, as seen from the coarse one."""

    space: Space
    prolongation: Operator
    #: For each of its functions the point where that peaks, as rows.
    nodes: Array
    #: From its coefficients to the values at the nodes.
    values: Operator
    #: From its functions, as columns, to their hierarchical surplus in each direction of
    #: ``element_rows``: the part of them that halving in this direction has added.
    surpluses: Callable[[Array], Array]
    #: With a row for each coarse element, which is positive at the nodes in it.
    incidence: Sparse


class ChangeOfBasis(NamedTuple):
    """From a space's own coefficients to those of another basis, and back."""

    there: Operator
    back: Operator
