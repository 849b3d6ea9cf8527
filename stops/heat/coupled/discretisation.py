"""The members of a coupled problem on their spaces and slabs."""

from collections.abc import Mapping
from functools import cached_property

from stops.heat.coupled.assembly import member_blocks
from stops.heat.coupled.names import Member, Names
from stops.heat.coupled.recording import record_members, record_steady_members
from stops.heat.coupled.solution import CoupledSolution
from stops.heat.coupled.system import CoupledSystem
from stops.heat.discretisation import Discretisation, Discretised
from stops.spaces.protocols import Space
from stops.spacetime.evolve import Evolved
from stops.spacetime.plan import Plan
from stops.spacetime.steady import FoundState
from stops.spacetime.time_slabs import TimeSlabs


class CoupledDiscretisation(Discretised[CoupledSystem, CoupledSolution, CoupledSolution]):
    """Each heat problem is a ``Discretisation`` on the same slabs, whose laws are bound."""

    def __init__(self, members: Mapping[str, Member], time: TimeSlabs) -> None:
        self.members = members
        self.names = Names(members)
        self.time = time
        self.fields = {n: m for n, m in members.items() if isinstance(m, Discretisation)}
        self.is_periodic = any(each.is_periodic for each in self.fields.values())

    @cached_property
    def systems(self) -> tuple[CoupledSystem, ...]:  # type: ignore[override]
        blocks = member_blocks(self.names)
        start = self.time.inside(0, self.time.breaks[:1])[0]
        return (CoupledSystem(blocks, start, self.is_periodic),) * len(self.time)

    def on(self, spaces: Mapping[str, Space]) -> "CoupledDiscretisation":
        """That in which these fields have other spaces."""
        changed = {name: self.fields[name].on(space) for name, space in spaces.items()}
        if all(each is self.fields[name] for name, each in changed.items()):
            return self
        return CoupledDiscretisation({**self.members, **changed}, self.time)

    def solution_of(self, found: Evolved) -> CoupledSolution:
        return CoupledSolution(record_members(found))

    def steady_state_of(self, found: FoundState, plan: Plan) -> CoupledSolution:
        return CoupledSolution(record_steady_members(found, plan))
