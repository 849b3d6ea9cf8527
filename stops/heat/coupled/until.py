"""The end of a coupled run, by a function of the members' present values."""

from collections.abc import Callable
from typing import Any

from stops.core.arrays import Array
from stops.heat.coupled.blocks.field import FieldBlock
from stops.heat.coupled.blocks.pointwise import InternalBlock
from stops.heat.coupled.system import CoupledSystem
from stops.heat.data.varying import variables_of
from stops.spaces.field import Field


def until_of_members(until: Any, system: CoupledSystem) -> Callable[[Array, float], Any] | None:
    """A user's ``until``, as a function of the system's state and the time."""
    if until is None:
        return None
    if not callable(until):
        raise TypeError(f"until must be a function that changes its sign, got {until!r:.60}")
    names = sorted(variables_of(until) - {"t"})
    for name in names:
        if name not in system.members:
            raise ValueError(
                f"until reads {name!r}, which is no member; the members are "
                f"{', '.join(system.members)}"
            )
    values = {name: _value_of(system, name) for name in names}
    takes_time = "t" in variables_of(until)

    def indicator(u: Array, t: float) -> Any:
        return until(
            **{name: value(u) for name, value in values.items()}, **({"t": t} if takes_time else {})
        )

    return indicator


def _value_of(system: CoupledSystem, name: str) -> Callable[[Array], Field | float]:
    member = system.members[name]
    rows = system.blocks[name]
    if isinstance(member, FieldBlock):
        return lambda u: Field(member.space, u[rows])
    if isinstance(member, InternalBlock):
        return lambda u: Field(member.space, member.projection @ u[rows])
    reader = system.lumped_value(name)
    return lambda u: float(member.read(reader @ u)[0])
