"""The heat equation with its data, before any discretisation."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from stops.core.sampling import Data
from stops.heat.coefficients import Coefficient, Variable, capacity_of, conductivity_of, reaction_of
from stops.heat.conditions import Condition, Dirichlet, is_linear, place
from stops.heat.contact import Contact, Joint, joints_of
from stops.heat.convection import Velocity, velocity_of
from stops.heat.separable import laws_in, require_data_in_space, require_data_in_time, without_laws
from stops.heat.varying import plain_if_of_place
from stops.spaces.geometry.entities import NO_BOUNDARY, EntitySet
from stops.spaces.protocols import Geometry
from stops.spaces.regions import Assignment, ByRegion, Piecewise, by_region


class Moving(NamedTuple):
    """A region with one velocity and one capacity."""

    velocity: Velocity
    capacity: Coefficient
    region: EntitySet


@dataclass(frozen=True, eq=False)
class Equation:
    """``capacity (∂u/∂t + velocity·∇u) − div(conductivity ∇u) + reaction u = source``."""

    geometry: Geometry
    conductivity: Piecewise[Coefficient]
    capacity: Piecewise[Coefficient]
    reaction: Piecewise[Coefficient]
    velocity: Piecewise[Velocity | None]
    source: Piecewise[Data]
    initial: Piecewise[Data]
    conditions: list[Assignment[Condition]]
    joints: list[Joint]

    @property
    def is_linear(self) -> bool:
        """Whether it is linear with matrices that never change, so that no term follows a law."""
        materials = [*self.conductivity.data, *self.capacity.data, *self.reaction.data]
        if any(isinstance(each, Variable) for each in [*materials, *self.velocity.data]):
            return False
        if any(map(laws_in, self.source.data)):
            return False
        return all(is_linear(condition) for condition, _ in self.conditions)

    def moving(self) -> Iterator[Moving]:
        """The regions that have a velocity."""
        for velocity, region in self.velocity.everywhere():
            if velocity is not None:
                for capacity, part in self.capacity.on(region):
                    yield Moving(velocity, capacity, part)

    @property
    def fixed_boundary(self) -> EntitySet:
        """Where Dirichlet data hold."""
        fixed = NO_BOUNDARY
        for condition, part in self.conditions:
            if isinstance(condition, Dirichlet):
                fixed |= part
        return fixed


def equation_of(
    geometry: Geometry,
    *,
    source: ByRegion,
    initial: ByRegion,
    boundary: Condition | Contact | Iterable[Condition | Contact],
    conductivity: Any,
    capacity: Any,
    reaction: ByRegion,
    velocity: Any = None,
) -> Equation:
    """The arguments of ``HeatProblem``, checked and placed."""
    conductivities = by_region(conductivity, "conductivity", geometry)
    capacities = by_region(capacity, "capacity", geometry)
    reactions = by_region(reaction, "reaction", geometry, default=0)
    velocities = by_region(velocity, "velocity", geometry, default=0)
    sources = by_region(source, "source", geometry, default=0)
    initial_values = by_region(initial, "initial", geometry)
    listed = list(boundary) if isinstance(boundary, Iterable) else [boundary]
    return Equation(
        geometry,
        conductivities.map(conductivity_of),
        capacities.map(capacity_of),
        reactions.map(reaction_of),
        velocities.map(velocity_of),
        sources.map(_source),
        initial_values.map(_initial),
        place([each for each in listed if not isinstance(each, Contact)], geometry),
        joints_of((each for each in listed if isinstance(each, Contact)), geometry),
    )


def _source(data: Data, place: str) -> Data:
    require_data_in_time(without_laws(data), "source" + place)
    return data


def _initial(data: Data, place: str) -> Data:
    plain: Data = plain_if_of_place(data)
    require_data_in_space(plain, "initial" + place)
    return plain
