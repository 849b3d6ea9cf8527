"""From what was found for a coupled system to the results of each member."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, slices
from stops.heat.coupled.blocks.control import SwitchBlock
from stops.heat.coupled.blocks.field import FieldBlock, reader_of
from stops.heat.coupled.blocks.pointwise import InternalBlock
from stops.heat.coupled.blocks.stream import StreamBlock
from stops.heat.coupled.system import CoupledSystem
from stops.heat.recording import Context, record, record_steady_state, steady_trajectory
from stops.heat.terms.coefficients import State
from stops.operators.matrix import Matrix
from stops.parallel.communicator import Communicator
from stops.results.balance import HeatBalance
from stops.results.history import History
from stops.results.reactions import Recorded
from stops.results.record import CoupledResults, FieldResults, LumpedResults
from stops.spaces.consistent_flux import interfaces_of
from stops.spaces.geometry.entities import NO_BOUNDARY
from stops.spacetime.evolution import Constraints, System
from stops.spacetime.evolve import Evolved
from stops.spacetime.low_rank import LowRank, Vector
from stops.spacetime.plan import Plan
from stops.spacetime.problem import SlabRecord, SpaceTimeProblem
from stops.spacetime.slab import Radau, radau_rule
from stops.spacetime.steady import FoundState
from stops.spacetime.trajectory import Trajectory


def record_members(found: Evolved) -> CoupledResults:
    """The results of a run."""
    system = coupled_system_of(found)
    members: dict[str, FieldResults | LumpedResults] = {}
    for name, member in system.members.items():
        if isinstance(member, FieldBlock):
            context = _MemberContext(found.trajectory, system, member)
            members[name] = record(field_of(found, name, context.trajectory), context=context)
        else:
            members[name] = _without_heat_flows(found, system, name)
    return CoupledResults(members, found.plan)


def record_steady_members(found: FoundState, plan: Plan) -> CoupledResults:
    """The results of a steady state."""
    system = found.system
    assert isinstance(system, CoupledSystem)
    trajectory = steady_trajectory(found)
    on_one_slab = Evolved(trajectory, plan, np.empty(0), 0, Communicator(), None, system.blocks)
    members: dict[str, FieldResults | LumpedResults] = {}
    for name, member in system.members.items():
        if isinstance(member, FieldBlock):
            context = _MemberContext(trajectory, system, member)
            members[name] = record_steady_state(member.heat, context, found.scans, plan)
        else:
            members[name] = _without_heat_flows(on_one_slab, system, name)
    return CoupledResults(members, plan)


def coupled_system_of(found: Evolved) -> CoupledSystem:
    assert found.problem is not None, "only a copy has no problem"
    system = found.problem.systems[0]
    assert isinstance(system, CoupledSystem)
    return system


# Heat problems


def field_of(found: Evolved, name: str, own: Trajectory | None = None) -> Evolved:
    """What a run has found for one of the heat problems, as if that had been solved alone."""
    system = coupled_system_of(found)
    assert found.problem is not None
    problem = _FieldProblem(found.problem, system, name)
    trajectory = own or _trajectory_of(found.trajectory, system, name)
    return replace(found, trajectory=trajectory, problem=problem, blocks=problem.systems[0].blocks)


class _FieldProblem(SpaceTimeProblem):
    """One heat problem, with the rules in time and the data that the whole has been solved with."""

    def __init__(self, whole: SpaceTimeProblem, system: CoupledSystem, name: str) -> None:
        self._whole = whole
        self._name = name
        systems = [self._own(system)] * len(whole.time)
        initial = system.parts_of(whole.initial)[name]
        super().__init__(whole.time, systems, initial, whole.periodic, whole.scans)
        counts = [len(field.heat.load_vector.output_rows) for field in system.fields]
        outputs = slices(counts)[[field.name for field in system.fields].index(name)]
        fixed = system.fixed_blocks[name]
        for n, record_of_all in whole.records.items():
            self.records[n] = SlabRecord(
                record_of_all.fixed[:, fixed], record_of_all.outputs[:, outputs]
            )

    def _own(self, system: System) -> System:
        assert isinstance(system, CoupledSystem)
        return next(field.heat for field in system.fields if field.name == self._name)

    def system_on_slab(self, n: int) -> System:
        return self._own(self._whole.system_on_slab(n))

    def stage_rule(self, n: int) -> Radau:
        return self._whole.stage_rule(n)


def _trajectory_of(whole: Trajectory, system: CoupledSystem, name: str) -> Trajectory:
    free = system.free_blocks[name]
    unknowns: Vector
    if isinstance(whole.unknowns, LowRank):
        unknowns = LowRank(whole.unknowns.time, whole.unknowns.space[:, free])
    else:
        functions = sum(whole.time.slabs[n].size for n in whole.own)
        unknowns = whole.unknowns.reshape(functions, system.free_blocks.size)[:, free].ravel()
    fixed_values = [values[:, system.fixed_blocks[name]] for values in whole.fixed_values]
    constraints = [system.members[name].constraints] * len(whole.time)
    return Trajectory(whole.time, constraints, whole.own, unknowns, fixed_values)


class _MemberContext(Context):
    """One heat problem within the trajectory of the whole."""

    def __init__(self, whole: Trajectory, system: CoupledSystem, field: FieldBlock) -> None:
        super().__init__(_trajectory_of(whole, system, field.name))
        self._whole = whole
        self._system = system
        self._field = field

    def states(self, n: int, weights: Array) -> Sequence[State]:
        return [self._system.states(u)[self._field.name] for u in self._whole.combine(n, weights)]

    def member_loads(self, slabs: range) -> list[Recorded]:
        heat = self._field.heat
        readers = self._system.readers_of(self._field)
        recorded = []
        for load in heat.member_loads:
            member = _trajectory_of(self._whole, self._system, load.member)
            states = np.vstack([member.coefficients(n) for n in slabs])
            recorded.append(load.recorded(heat.flux, reader_of(load, readers), states))
        return recorded


# The other members


def _without_heat_flows(
    found: Evolved, system: CoupledSystem, name: str
) -> FieldResults | LumpedResults:
    member = system.members[name]
    trajectory = _trajectory_of(found.trajectory, system, name)
    rows = [trajectory.coefficients(n) for n in trajectory.own]
    if isinstance(member, InternalBlock):
        return _internal_results(found, member, rows)
    values = member.read(np.concatenate([np.empty(0), *(each[:, -1] for each in rows)]))
    kind = {StreamBlock: "stream", SwitchBlock: "switch"}.get(type(member), "number")
    return LumpedResults(kind, found.time, np.concatenate(found.communicator.collect(values)))


def _internal_results(found: Evolved, member: InternalBlock, rows: Sequence[Array]) -> FieldResults:
    """Its projection on its space. Nothing flows, and its integral stands for the stored heat."""
    space, q = member.space, member.q
    time, own = found.time, found.trajectory.own
    coefficients = [(member.projection @ values.T).T for values in rows]
    unknowns = np.concatenate([np.empty(0), *(each.ravel() for each in coefficients)])
    no_fixed_values = [each[:, :0] for each in coefficients]
    constraints = [Constraints(space.size)] * len(time)
    trajectory = Trajectory(time, constraints, own, unknowns, no_fixed_values)
    history = History(trajectory, [space] * len(time), found.communicator)

    subdomains = space.domain.subdomain_ids
    integrals = Matrix(
        sp.csr_array(
            (q.weights, (subdomains[q.point_entities()], np.arange(q.size))),
            (subdomains.max() + 1, q.size),
        )
    )
    heat = [
        radau_rule(time.slabs[n]).values @ (integrals @ values.T).T
        for n, values in zip(own, rows, strict=True)
    ]
    initial = np.zeros(q.size)
    if found.problem is not None:
        initial = found.problem.initial.state[found.blocks[member.name]]
    balance = HeatBalance(
        facets=NO_BOUNDARY,
        flows=np.zeros((sum(map(len, rows)), len(interfaces_of(space.domain)))),
        heat=np.vstack([np.empty((0, integrals.shape[0])), *heat]),
        initial_heat=integrals @ initial,
        enthalpy_tables=(),
    )
    return FieldResults(
        history, balance, [()] * len(own), found.plan, found.residuals, found.newton_steps
    )
