"""From the members that a user has given to the blocks of their system."""

from collections.abc import Mapping
from functools import partial
from numbers import Integral

from stops.heat.coupled.blocks.base import MemberBlock
from stops.heat.coupled.blocks.control import SensorBlock, SwitchBlock
from stops.heat.coupled.blocks.field import FieldBlock
from stops.heat.coupled.blocks.pointwise import InternalBlock, NodeBlock, one_point
from stops.heat.coupled.blocks.stream import StreamBlock
from stops.heat.coupled.members import InternalVariable, Node, Sensor, Stream, Switch
from stops.heat.coupled.names import GRADIENT, Names
from stops.heat.data.coefficients import Sign, Specification, capacity_of, coefficient_of, map_law
from stops.heat.data.separable import map_laws
from stops.heat.discretisation import Discretisation
from stops.spaces.layered import without_layers
from stops.spaces.regions import region_at


def member_blocks(names: Names) -> list[MemberBlock]:
    """In the order of the members. The heat problems' laws must be bound already."""
    members = names.members
    fields = {
        name: FieldBlock(name, member.systems[0])
        for name, member in members.items()
        if isinstance(member, Discretisation)
    }
    blocks: dict[str, MemberBlock] = dict(fields)
    for name, member in members.items():
        if isinstance(member, InternalVariable):
            blocks[name] = _internal_block(name, member, names, fields)
        elif isinstance(member, Node):
            blocks[name] = _node_block(name, member, names)
        elif isinstance(member, Stream):
            blocks[name] = _stream_block(name, member, names, fields)
    for name, member in members.items():
        if isinstance(member, Sensor):
            blocks[name] = _sensor_block(name, member, blocks)
    for name, member in members.items():
        if isinstance(member, Switch):
            blocks[name] = _switch_block(name, member, names, blocks)
    return [blocks[name] for name in members]


def _internal_block(
    name: str, variable: InternalVariable, names: Names, fields: Mapping[str, FieldBlock]
) -> InternalBlock:
    """It lives on the Gauss points of the first field that reads it, or of the first of all."""
    readers = [each for each in fields.values() if each.members & {name, GRADIENT + name}]
    heat = (readers or list(fields.values()))[0].heat
    region = region_at(heat.space.domain, variable.where, f"the InternalVariable {name}")
    space = without_layers(heat.space)
    q = space.quadrature(region, heat.data_points)
    rate = map_laws(variable.rate, partial(names.bind, name))
    return InternalBlock(name, space, q, rate, variable.initial)


def _node_block(name: str, node: Node, names: Names) -> NodeBlock:
    bind = partial(names.bind, name)
    capacity = capacity_of(node.capacity, f" in the Node {name}")
    names.require_own(name, capacity.law, "capacity")
    return NodeBlock(name, map_law(capacity, bind), map_laws(node.source, bind), node.initial)


def _stream_block(
    name: str, stream: Stream, names: Names, fields: Mapping[str, FieldBlock]
) -> StreamBlock:
    walls = [
        (q, field.space.degree)
        for field in fields.values()
        for partner, q in field.walls
        if partner == name
    ]
    if not walls:
        raise ValueError(
            f'no side passes heat to {name}; give one Robin(transfer, "{name}", where)'
        )
    bind = partial(names.bind, name)
    specification = Specification(
        f"the capacity rate of {name}", sign=Sign.NON_NEGATIVE, has_place=False
    )
    rate = coefficient_of(specification, map_laws(stream.capacity_rate, bind))
    inlet = stream.inlet if isinstance(stream.inlet, str) else map_laws(stream.inlet, bind)
    quadratures, degrees = zip(*walls, strict=True)
    return StreamBlock(name, rate, inlet, stream.along, quadratures, min(degrees))


def _sensor_block(name: str, sensor: Sensor, blocks: Mapping[str, MemberBlock]) -> SensorBlock:
    field = blocks[sensor.field]
    assert isinstance(field, FieldBlock | InternalBlock)
    if isinstance(sensor.at, Integral) and field.space.domain.dim == 1:
        raise TypeError(
            f"the Sensor {name} is at {sensor.at}, which could be a point or a region's number; "
            f"write [{sensor.at}] for the point, or give the region a name"
        )
    try:
        return SensorBlock(name, sensor.field, field.weights_at(sensor.at))
    except (TypeError, ValueError) as error:
        error.add_note(f"that is the place of the Sensor {name}")
        raise


def _switch_block(
    name: str, switch: Switch, names: Names, blocks: Mapping[str, MemberBlock]
) -> SwitchBlock:
    probe = names.members[switch.probe]
    measured = blocks[probe.field if isinstance(probe, Sensor) else switch.probe]
    reader = blocks[switch.probe].reader(one_point(), None, gradient=False)
    return SwitchBlock(name, switch, reader, measured.stores)
