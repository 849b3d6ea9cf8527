"""Boundary conditions, and which sides each of them gets."""

from collections.abc import Callable
from copy import copy
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import reduce
from operator import or_
from typing import Any, Literal, TypeAlias

from stops.core.sampling import Data
from stops.heat.data.coefficients import (
    Coefficient,
    ConstantCoefficient,
    Sign,
    Specification,
    coefficient_of,
    map_law,
)
from stops.heat.data.laws import Law
from stops.heat.data.separable import (
    map_laws,
    require_data_in_space,
    require_data_in_time,
    require_source,
)
from stops.spaces.geometry.entities import NO_BOUNDARY
from stops.spaces.protocols import Geometry, Where
from stops.spaces.regions import Assignment

ZERO_OF = {"K": 0.0, "C": 273.15}  # in kelvins
MEMBER_HINT = "; a Node or a Stream is given by its name in the Coupled"


@dataclass(frozen=True)
class Dirichlet:
    """``u = value(x, t)``; without ``where``, on every side that no other condition names.

    ``where`` is a boundary's name or number, ``(patch, side)``, a predicate of ``x`` that holds
    on whole sides, or a list of those. On a mesh it is a name, a predicate or a list.

    >>> hot = Dirichlet(100, where="xmin")
    """

    value: Data
    where: Where = None

    def __post_init__(self) -> None:
        if isinstance(self.value, str):
            raise TypeError(
                f"the Dirichlet value must be a real number or a function, got {self.value!r:.60}; "
                "a side follows a Node through Robin(transfer, name) with a large transfer"
            )
        require_data_in_time(self.value, "the Dirichlet value")


@dataclass(frozen=True)
class Neumann:
    """Heat flows in at the rate ``flux(x, t)`` per area; without ``where``, on all free sides.

    The flux may be a :class:`Power` or a law of the temperature.

    >>> heater = Neumann(lambda x, t: 500 * (t < 60), where=lambda x: x[1] < 1e-9)
    """

    flux: Data
    where: Where = None

    def __post_init__(self) -> None:
        require_source(self.flux, "the Neumann flux")


@dataclass(frozen=True)
class Robin:
    """Heat flows in at the rate ``transfer(x) * (ambient(x, t) − u)`` per area.

    Without ``where`` it holds on all sides that have no Dirichlet data. ``transfer`` may be a
    :class:`Varying` or a :class:`Table`. In a :class:`Coupled`, the ambient may be the name of a
    :class:`Node` or a :class:`Stream`, which gets the heat.

    >>> air = Robin(transfer=25, ambient=20)
    """

    transfer: Data
    ambient: Data | str
    where: Where = None
    coefficient: Coefficient = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        transfer = surface_coefficient("the Robin transfer", self.transfer, Sign.NON_NEGATIVE)
        object.__setattr__(self, "coefficient", transfer)
        if not isinstance(self.ambient, str):
            require_data_in_time(self.ambient, "the Robin ambient", MEMBER_HINT)


@dataclass(frozen=True)
class Radiation:
    """Heat flows in at the rate ``emissivity σ (ambient⁴ − u⁴)`` per area, in kelvins and SI units.

    It adds up with Robin and Neumann conditions on the same side. Without ``where`` it holds on
    all sides that have no Dirichlet data.

    :param emissivity: between 0 and 1: a number, a function of ``x``, or a law.
    :param ambient: the temperature of the surroundings: a number, ``ambient(x, t)``, or a name
        as for :class:`Robin`.
    :param unit: that of all temperatures in the problem, ``"K"`` or ``"C"``.

    >>> sky = Radiation(0.98, 300, "xmax", unit="K")
    >>> rod = SplineSpace(domains.interval(0, 0.1), 1)
    >>> u = HeatProblem(rod, conductivity=55.6, boundary=[Dirichlet(1000, "xmin"), sky]).steady()
    >>> print(u([0.1]).round(1))
    927.0
    """

    emissivity: Data
    ambient: Data | str
    where: Where = None
    _: KW_ONLY
    unit: Literal["K", "C"]
    coefficient: Coefficient = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.unit, str) or self.unit not in ZERO_OF:
            raise ValueError(f'unit must be "K" or "C", got {self.unit!r:.60}')
        emissivity = surface_coefficient("the emissivity", self.emissivity, Sign.FRACTION)
        object.__setattr__(self, "coefficient", emissivity)
        if isinstance(self.ambient, str):
            return
        require_data_in_time(self.ambient, "the Radiation ambient", MEMBER_HINT)
        if not callable(self.ambient) and self.ambient < -ZERO_OF[self.unit]:
            raise ValueError(
                f"the Radiation ambient is {self.ambient:g} {self.unit}, below absolute zero"
            )


@dataclass(frozen=True)
class CavitySurface(Radiation):
    """The sides of a :class:`Cavity` that have one emissivity. A closed one's ambient is 0 K."""

    _: KW_ONLY
    cavity: Any = field(repr=False)


def has_ambient(condition: Robin | Radiation) -> bool:
    """Whether it exchanges heat with surroundings of a given temperature."""
    is_enclosed = isinstance(condition, CavitySurface) and condition.cavity.ambient is None
    return not is_enclosed and not isinstance(condition.ambient, str)


Condition: TypeAlias = Dirichlet | Neumann | Robin | Radiation


def partner_of(condition: Condition) -> str | None:
    """The member of a coupled problem that it exchanges heat with."""
    ambient = condition.ambient if isinstance(condition, Robin | Radiation) else None
    return ambient if isinstance(ambient, str) else None


def map_condition(condition: Condition, change: Callable[[Law], Law]) -> Condition:
    """The condition with its laws changed."""
    if isinstance(condition, Dirichlet):
        return condition
    if isinstance(condition, Neumann):
        return replace(condition, flux=map_laws(condition.flux, change))
    changed = copy(condition)
    object.__setattr__(changed, "coefficient", map_law(condition.coefficient, change))
    return changed


def surface_coefficient(name: str, data: Data, sign: Sign) -> Coefficient:
    """A transfer, an emissivity or a conductance, checked."""
    coefficient = coefficient_of(Specification(name, sign=sign), data)
    if isinstance(coefficient, ConstantCoefficient):
        require_data_in_space(coefficient.data, name)
    return coefficient


def place_conditions(
    conditions: list[Condition], geometry: Geometry
) -> list[Assignment[Condition]]:
    """Each condition with its part of the boundary."""
    for condition in conditions:
        if not isinstance(condition, Condition):
            raise TypeError(
                "boundary takes Dirichlet, Neumann and Robin conditions, Radiation, Cavity, "
                f"Contact and Layer; got {condition!r:.60}"
            )
    if len({each.unit for each in conditions if isinstance(each, Radiation)}) > 1:
        raise ValueError(
            'all Radiation conditions and cavities must have the same unit, but "K" and "C" occur'
        )
    parts = {
        i: geometry.boundary(condition.where)
        for i, condition in enumerate(conditions)
        if condition.where is not None
    }
    named = reduce(or_, parts.values(), NO_BOUNDARY)
    fixed = in_cavities = NO_BOUNDARY
    dirichlet_first = sorted(enumerate(conditions), key=lambda each: not _fixes(each[1]))
    for i, condition in dirichlet_first:
        is_in_cavity = isinstance(condition, CavitySurface)
        kind = "Cavity" if is_in_cavity else type(condition).__name__
        if i not in parts:
            parts[i] = geometry.boundary() - (named if _fixes(condition) else fixed)
        if not parts[i]:
            raise ValueError(f"{kind} without where matches no side: other conditions take all")
        clash = parts[i] & fixed
        if clash and not is_in_cavity:
            raise ValueError(
                f"{geometry.name_of(clash)} has Dirichlet data and a second condition ({kind})"
            )
        if _fixes(condition):
            fixed |= parts[i]
        if is_in_cavity:
            if twice := parts[i] & in_cavities:
                raise ValueError(f"{geometry.name_of(twice)} is named twice in cavities")
            in_cavities |= parts[i]
    return [Assignment(condition, parts[i]) for i, condition in enumerate(conditions)]


def _fixes(condition: Condition) -> bool:
    return isinstance(condition, Dirichlet)
