"""The end of a coupled run, by a function of the members' present values."""

from collections.abc import Callable
from typing import Any

from stops.core.arrays import Array
from stops.heat.coupled.blocks.field import FieldBlock
from stops.heat.coupled.blocks.pointwise import InternalBlock
from stops.heat.coupled.discretisation import CoupledDiscretisation
from stops.heat.coupled.system import CoupledSystem
from stops.heat.data.varying import variables_of
from stops.spaces.field import Field


def until_of_members(
    until: Any, problem: CoupledDiscretisation
) -> Callable[[Array, float], Any] | None:
    """A user's ``until``, as a function of the system's state and the time."""
    if until is None:
        return None
    if not callable(until):
        raise TypeError(f"until must be a function that changes its sign, got {until!r:.60}")
    variables = variables_of(until)
    readers = {}
    for name in sorted(variables - {"t"}):
        problem.names.require(name, "until")
        readers[name] = _value_of(problem.systems[0], name)

    def indicator(u: Array, t: float) -> Any:
        arguments = {name: read(u) for name, read in readers.items()}
        if "t" in variables:
            arguments["t"] = t
        return until(**arguments)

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
