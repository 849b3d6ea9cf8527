"""The members of a coupled problem that are no heat problems, as users give them."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from stops.core.arguments import real_numbers
from stops.core.sampling import Data
from stops.heat.data.separable import (
    Expression,
    Tabular,
    require_data,
    require_data_in_space,
    require_source,
)
from stops.heat.data.varying import Varying
from stops.spaces.protocols import Where


@dataclass(frozen=True, eq=False)
class InternalVariable:
    """A quantity that follows ``c' = rate`` at each point of the body, such as a degree of cure.

    :param rate: a function whose parameters are named as those of a :class:`Varying`; or a number
        or a :class:`Table`.
    :param initial: a number or a function of ``x``.
    :param where: the region in which alone it exists.

    >>> body = HeatProblem(SplineSpace(domains.interval(0, 1), 1, refine=0), initial=2)
    >>> dose = InternalVariable(lambda T: T**2)
    >>> print(Coupled(3, T=body, dose=dose).solve()["dose"]([0.5], 3).round(6))
    12.0
    """

    rate: Any
    initial: Data = 0
    where: Where = None

    def __post_init__(self) -> None:
        _set_law(self, "rate", "the rate of an InternalVariable")
        require_data_in_space(self.initial, "the initial value of an InternalVariable")


@dataclass(frozen=True, eq=False)
class Node:
    """One temperature, such as that of the air in a box, or any other single number.

    It follows ``capacity u' = source``, and gets the heat of the :class:`Robin` and
    :class:`Radiation` conditions that name it as their ambient.

    :param capacity: in J/K; it may be 0, a law of the node's own value, or :class:`Melting`.
    :param source: in W: a number, a :class:`Table`, or a function whose parameters are named as
        those of a :class:`Varying`. Both are per depth in 2D and per area in 1D.

    >>> tank = Node(capacity=100, initial=20, source=lambda t: 50 * t)
    >>> print(round(Coupled(4, tank=tank).solve()["tank"](4), 6))
    24.0
    """

    capacity: Any
    initial: float
    source: Any = 0

    def __post_init__(self) -> None:
        _set_law(self, "source", "the source of a Node")
        if callable(self.capacity):
            _set_law(self, "capacity", "the capacity of a Node")
        _require_number(self.initial, "the initial value of a Node")


@dataclass(frozen=True, eq=False)
class Stream:
    """A coolant that takes up the heat of the sides that name it as their ambient, as it passes.

    It is mixed across its channel, and stores no heat itself.

    :param capacity_rate: the mass flow times the specific heat, in W/K; per depth in 2D. It may
        be a :class:`Table` in time, or a function of ``t`` and of nodes, sensors and switches.
    :param inlet: its first temperature, which may be such a function too, or the name of a
        :class:`Node` or of the stream before it.
    :param along: the direction of the flow, or a function of ``x`` that grows downstream.

    >>> plate = SplineSpace(domains.rectangle(1, 0.1), 2, refine=2)
    >>> sides = [Neumann(Power(200), "ymax"), Robin(900, "water", "ymin")]
    >>> water = Stream(capacity_rate=40, inlet=20, along=[1, 0])
    >>> found = Coupled(T=HeatProblem(plate, boundary=sides), water=water).steady()
    >>> round(found["water"].outlet, 6)
    25.0
    """

    capacity_rate: Any
    inlet: Any
    along: Any

    def __post_init__(self) -> None:
        _set_law(self, "capacity_rate", "the capacity rate of a Stream")
        if not isinstance(self.inlet, str):
            _set_law(self, "inlet", "the inlet of a Stream")
        if not callable(self.capacity_rate) and not self.capacity_rate > 0:
            raise ValueError(
                f"the capacity rate of a Stream must be positive, got {self.capacity_rate!r}; "
                "along gives the direction"
            )
        if not callable(self.along):
            direction = real_numbers(self.along, "along").copy()
            if direction.ndim != 1 or not np.isfinite(direction).all() or not direction.any():
                raise ValueError(
                    f"along must be a direction or a function of x, got {self.along!r:.60}"
                )
            object.__setattr__(self, "along", direction)


@dataclass(frozen=True, eq=False)
class Sensor:
    """The value of a field at a point, or its mean over a region or a boundary, as a member.

    >>> rod = HeatProblem(SplineSpace(domains.interval(0, 1), 2), source=8, boundary=Dirichlet(0))
    >>> round(Coupled(T=rod, probe=Sensor("T", [0.5])).steady()["probe"], 9)
    1.0
    """

    field: str
    at: Any

    def __post_init__(self) -> None:
        _require_name(self.field, "a Sensor")


@dataclass(frozen=True, eq=False)
class Switch:
    """A thermostat: 1 or 0, by the value of a :class:`Sensor`, a :class:`Node` or an outlet.

    It starts on unless that value is above ``off_above``.

    >>> room = Node(100, initial=0, source=lambda T, on: 100 * on - T)
    >>> found = Coupled(100, T=room, on=Switch("T", on_below=59, off_above=61)).solve()
    >>> found["on"].times.round(2)
    array([94.16, 97.49])
    """

    probe: str
    on_below: float
    off_above: float

    def __post_init__(self) -> None:
        _require_name(self.probe, "a Switch")
        _require_number(self.on_below, "on_below")
        _require_number(self.off_above, "off_above")
        if self.on_below > self.off_above:
            raise ValueError(
                f"on_below is {self.on_below:g}, which is above off_above, {self.off_above:g}; "
                "for a cooler, let its law read 1 − switch"
            )


OtherMember: TypeAlias = InternalVariable | Node | Stream | Sensor | Switch


def _set_law(member: Any, attribute: str, name: str) -> None:
    """A plain function counts as a ``Varying``."""
    data = getattr(member, attribute)
    if callable(data) and not isinstance(data, Expression | Tabular):
        data = Varying(data)
    require_source(data, name)
    object.__setattr__(member, attribute, data)


def _require_number(value: Any, name: str) -> None:
    if callable(value):
        raise TypeError(f"{name} must be a number, got {value!r:.60}")
    require_data(value, name)


def _require_name(name: Any, owner: str) -> None:
    if not isinstance(name, str):
        raise TypeError(f'{owner} first takes the name of a member, such as "T"; got {name!r:.60}')
