"""Boundary conditions, and which sides each of them gets."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import TypeAlias

from stops.core.sampling import Data
from stops.heat.materials import warn_if_of_temperature
from stops.heat.separable import require_data_in_space, require_data_in_time
from stops.spaces.parts import NO_BOUNDARY
from stops.spaces.protocols import Geometry, Where
from stops.spaces.regions import Placed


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
        require_data_in_time(self.value, "the Dirichlet value")


@dataclass(frozen=True)
class Neumann:
    """Heat flows in at the rate ``flux(x, t)`` per area; without ``where``, on all free sides.

    >>> heater = Neumann(lambda x, t: 500 * (t < 60), where=lambda x: x[1] < 1e-9)
    """

    flux: Data
    where: Where = None

    def __post_init__(self) -> None:
        require_data_in_time(self.flux, "the Neumann flux")


@dataclass(frozen=True)
class Robin:
    """Heat flows in at the rate ``transfer(x) * (ambient(x, t) − u)`` per area.

    Without ``where`` it holds on all sides that have no Dirichlet data.

    >>> air = Robin(transfer=25, ambient=20)
    """

    transfer: Data
    ambient: Data
    where: Where = None

    def __post_init__(self) -> None:
        require_data_in_space(self.transfer, "the Robin transfer")
        warn_if_of_temperature(self.transfer, "the Robin transfer")
        require_data_in_time(self.ambient, "the Robin ambient")


Condition: TypeAlias = Dirichlet | Neumann | Robin


def place(boundary: Condition | Iterable[Condition], geometry: Geometry) -> list[Placed[Condition]]:
    """Each condition with its part of the boundary."""
    conditions = list(boundary) if isinstance(boundary, Iterable) else [boundary]
    for condition in conditions:
        if not isinstance(condition, Dirichlet | Neumann | Robin):
            raise TypeError(f"boundary takes Dirichlet, Neumann and Robin, got {condition!r:.60}")
    parts = {
        i: geometry.boundary(condition.where)
        for i, condition in enumerate(conditions)
        if condition.where is not None
    }
    named = reduce(or_, parts.values(), NO_BOUNDARY)
    fixed = NO_BOUNDARY
    dirichlet_first = sorted(enumerate(conditions), key=lambda each: not _fixes(each[1]))
    for i, condition in dirichlet_first:
        kind = type(condition).__name__
        if i not in parts:
            parts[i] = geometry.boundary() - (named if _fixes(condition) else fixed)
        if not parts[i]:
            raise ValueError(f"{kind} without where matches no side: other conditions take all")
        clash = parts[i] & fixed
        if clash:
            raise ValueError(
                f"{geometry.name_of(clash)} has Dirichlet data and a second condition ({kind})"
            )
        if _fixes(condition):
            fixed |= parts[i]
    return [Placed(condition, parts[i]) for i, condition in enumerate(conditions)]


def _fixes(condition: Condition) -> bool:
    return isinstance(condition, Dirichlet)
