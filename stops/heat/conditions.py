"""Boundary conditions, and which sides each of them gets."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from stops.heat.separable import require_data
from stops.splines.data import Data
from stops.splines.domain import Domain, Where
from stops.splines.topology import Side, side_name


@dataclass(frozen=True)
class Dirichlet:
    """``u = value(x, t)``; without ``where``, on every side that no other condition names.

    ``where`` is a boundary's name or number, ``(patch, side)``, a predicate of ``x`` that holds
    on whole sides, or a list of those.

    >>> hot = Dirichlet(100, where="xmin")
    """

    value: Data
    where: "Where | None" = None

    def __post_init__(self) -> None:
        require_data(self.value, "the Dirichlet value")


@dataclass(frozen=True)
class Neumann:
    """Heat flows in at the rate ``flux(x, t)`` per area; without ``where``, on all free sides.

    >>> heater = Neumann(lambda x, t: 500 * (t < 60), where=lambda x: x[1] < 1e-9)
    """

    flux: Data
    where: "Where | None" = None

    def __post_init__(self) -> None:
        require_data(self.flux, "the Neumann flux")


@dataclass(frozen=True)
class Robin:
    """Heat flows in at the rate ``transfer(x) * (ambient(x, t) − u)`` per area.

    Without ``where`` it holds on all sides that have no Dirichlet data.

    >>> air = Robin(transfer=25, ambient=20)
    """

    transfer: Data
    ambient: Data
    where: "Where | None" = None

    def __post_init__(self) -> None:
        require_data(self.transfer, "the Robin transfer")
        require_data(self.ambient, "the Robin ambient")


Condition: TypeAlias = Dirichlet | Neumann | Robin
Placed: TypeAlias = list[tuple[Condition, tuple[Side, ...]]]


def place(boundary: Condition | Iterable[Condition], domain: Domain) -> Placed:
    """Each condition with its sides."""
    conditions = list(boundary) if isinstance(boundary, Iterable) else [boundary]
    for condition in conditions:
        if not isinstance(condition, Dirichlet | Neumann | Robin):
            raise TypeError(f"boundary takes Dirichlet, Neumann and Robin, got {condition!r:.60}")
    sides = {i: domain._sides(c.where) for i, c in enumerate(conditions) if c.where is not None}
    named = {side for own in sides.values() for side in own}

    def claim(i: int, taken: Iterable[Side]) -> tuple[Side, ...]:
        if i not in sides:
            sides[i] = tuple(sorted(domain._free.difference(taken)))
        if not sides[i]:
            kind = type(conditions[i]).__name__
            raise ValueError(f"{kind} without where matches no side: other conditions take all")
        return sides[i]

    fixed: set[Side] = set()
    for i in sorted(range(len(conditions)), key=lambda i: not isinstance(conditions[i], Dirichlet)):
        dirichlet = isinstance(conditions[i], Dirichlet)
        if shared := fixed.intersection(claim(i, named if dirichlet else fixed)):
            raise ValueError(
                f"{side_name(min(shared))} has Dirichlet data and a second condition "
                f"({type(conditions[i]).__name__})"
            )
        if dirichlet:
            fixed.update(sides[i])
    return [(condition, sides[i]) for i, condition in enumerate(conditions)]
