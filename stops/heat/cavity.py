"""Radiation between the surfaces of a body."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import reduce
from operator import or_
from typing import Any, Literal
from weakref import WeakKeyDictionary

from stops.core.arguments import true_or_false
from stops.core.arrays import Array
from stops.core.sampling import Data
from stops.heat.conditions import ZERO_OF, CavitySurface
from stops.meshes.mesh import Mesh
from stops.meshes.space import MeshSpace
from stops.spaces.axisymmetric import axis_of, is_revolved, revolve
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Geometry, Space, Where
from stops.spaces.radiation.enclosure import Enclosure
from stops.splines.geometry.domain import Domain
from stops.splines.space import SplineSpace

KEPT = 4  # enclosures of one geometry

_ENCLOSURES: WeakKeyDictionary[Geometry, dict[Any, Enclosure]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Cavity:
    """Grey, diffuse radiation between the sides that ``where`` names, with shadows.

    It adds up with any other condition on the same side, and needs the extra ``radiation``.

    :param emissivity: as for :class:`Radiation`, or a mapping from boundaries' names to such.
    :param unit: that of all temperatures in the problem, ``"K"`` or ``"C"``.
    :param ambient: the temperature of whatever else the sides see: a number, or a function of the
        time as for :class:`Radiation`. Without one, the cavity must be closed.

    >>> plates = domains.blocks({"hot": [(0, 0.01)], "cold": [(0.02, 0.03)]})
    >>> gap = Cavity(0.5, lambda x: abs(x[0] - 0.015) < 0.01, unit="K")
    >>> ends = [Dirichlet(1000, "xmin"), Dirichlet(300, "xmax")]
    >>> u = HeatProblem(plates, conductivity=1e6, boundary=[gap, *ends]).steady()
    >>> round(u.heat_flow("xmin"))
    18748
    """

    emissivity: Data | Mapping[Any, Data]
    where: Where = None
    _: KW_ONLY
    unit: Literal["K", "C"]
    ambient: Data | None = None
    surfaces: list[CavitySurface] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.ambient, str):
            raise TypeError("the ambient of a Cavity cannot be a member; give that body a wall")
        given = self.emissivity
        parts = given.items() if isinstance(given, Mapping) else [(self.where, given)]
        ambient = -ZERO_OF.get(str(self.unit), 0) if self.ambient is None else self.ambient
        surfaces = [
            CavitySurface(data, ambient, where, unit=self.unit, cavity=self)
            for where, data in parts
        ]
        if not surfaces:
            raise ValueError("the emissivity of a Cavity names no boundary")
        for each in surfaces:
            if each.coefficient.law is not None and each.coefficient.law.members:
                name = min(each.coefficient.law.members)
                raise TypeError(f"a Cavity's emissivity may depend on x, t and u alone, got {name}")
        object.__setattr__(self, "surfaces", surfaces)


def with_cavities_as_surfaces(boundary: Sequence[Any], geometry: Geometry) -> Iterator[Any]:
    """The conditions, with one for each emissivity of each cavity."""
    for condition in boundary:
        if not isinstance(condition, Cavity):
            yield condition
            continue
        if isinstance(condition.emissivity, Mapping) and condition.where is not None:
            whole = geometry.boundary(condition.where)
            given = reduce(or_, map(geometry.boundary, condition.emissivity))
            for sides, complaint in (
                (whole - given, "has no"),
                (given - whole, "is outside, but has an"),
            ):
                if sides:
                    raise ValueError(
                        f"in a Cavity, {geometry.name_of(sides)} {complaint} emissivity"
                    )
        yield from condition.surfaces


def enclosure_of(space: Space, surfaces: Sequence[EntitySet]) -> Enclosure:
    """That of the space's geometry, which is traced once."""
    geometry = space.domain
    known = _ENCLOSURES.setdefault(geometry, {})
    key = (is_revolved(space), *surfaces)
    if key not in known:
        plain = _plain_space(geometry)
        if len(known) == KEPT:
            del known[next(iter(known))]
        known[key] = Enclosure(revolve(plain) if is_revolved(space) else plain, surfaces)
    return known[key]


def _plain_space(geometry: Any) -> Space:
    if not isinstance(geometry, Mesh | Domain):
        raise TypeError(f"this needs a space, a Domain or a Mesh, got {geometry!r:.60}")
    return (
        MeshSpace(geometry, 1) if isinstance(geometry, Mesh) else SplineSpace(geometry, 1, refine=0)
    )


def view_factors(
    space: Space | Domain | Mesh, surfaces: Sequence[Where], *, axisymmetric: bool = False
) -> Array:
    """``F[i, j]``: the share of what leaves the surface ``i`` that reaches ``j``.

    Every side casts a shadow. The factors are reciprocal, and err by less than 0.001.

    >>> pair = domains.blocks({"a": [(0, 1), (0, 1)], "b": [(2, 3), (0, 1)]})
    >>> faces = [lambda x: abs(x[0] - 1) < 1e-9, lambda x: abs(x[0] - 2) < 1e-9]
    >>> view_factors(pair, faces).round(2)
    array([[0.  , 0.41],
           [0.41, 0.  ]])
    """
    if not isinstance(surfaces, list | tuple) or not surfaces:
        raise TypeError(f"surfaces must be a list of boundaries, got {surfaces!r:.60}")
    plain = _plain_space(space.domain if isinstance(space, Space) else space)
    if true_or_false(axisymmetric, "axisymmetric"):
        axis_of(plain)  # which refuses what cannot be revolved
        plain = revolve(plain)
    sides = [plain.domain.boundary(where) for where in surfaces]
    return enclosure_of(plain, sides).view_factors(sides)
