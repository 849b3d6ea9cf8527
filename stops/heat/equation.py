"""The heat equation with its data, before any discretisation."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import or_
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from stops.core.sampling import Data
from stops.heat.cavity import Cavity, with_cavities_as_surfaces
from stops.heat.conditions import (
    Condition,
    Dirichlet,
    Neumann,
    Radiation,
    Robin,
    has_ambient,
    map_condition,
    partner_of,
    place_conditions,
)
from stops.heat.data.coefficients import (
    Coefficient,
    capacity_of,
    conductivity_of,
    map_law,
    reaction_of,
    velocity_of,
)
from stops.heat.data.laws import Law
from stops.heat.data.separable import (
    has_power,
    map_laws,
    parts_of,
    require_data_in_space,
    require_source,
    sum_of,
    summands_of,
)
from stops.heat.data.varying import plain_if_of_place, unknown_parameter
from stops.heat.interfaces.contact import Contact, ContactPair, contact_pairs_of
from stops.heat.interfaces.layer import Layer
from stops.heat.interfaces.placed_layers import PlacedLayer, place_layers
from stops.heat.interfaces.ties import TiedSides, require_whole_sides, tied_sides_of
from stops.heat.terms.user import Term, checked_terms, place_of
from stops.spaces.axisymmetric import axis_of, revolve
from stops.spaces.dof_splitting import NO_OUTER_FACES, OuterFaces
from stops.spaces.field import Field
from stops.spaces.geometry.entities import NO_BOUNDARY, EntitySet
from stops.spaces.protocols import Geometry, Space
from stops.spaces.regions import Assignment, ByRegion, Piecewise, by_region
from stops.spacetime.user_systems import asks_for_periodic_state

BoundaryEntry: TypeAlias = Condition | Cavity | Contact | Layer


class Moving(NamedTuple):
    """A region with one velocity and one capacity."""

    velocity: Coefficient
    capacity: Coefficient
    region: EntitySet


@dataclass(frozen=True, eq=False)
class Equation:
    """``capacity (∂u/∂t + velocity·∇u) − div(conductivity ∇u) + reaction u = source``."""

    geometry: Geometry
    conductivity: Piecewise[Coefficient]
    capacity: Piecewise[Coefficient]
    reaction: Piecewise[Coefficient]
    velocity: Piecewise[Coefficient | None]
    source: Piecewise[Data]
    initial: Piecewise[Data]
    conditions: list[Assignment[Condition]]
    contact_pairs: list[ContactPair]
    tied_sides: list[TiedSides]
    layers: list[PlacedLayer]
    #: Users' own.
    terms: Sequence[Term]
    is_periodic: bool
    #: For each entry of the user's ``boundary`` itself, or its places among the ``conditions``.
    entries: Sequence[Contact | Layer | range]
    #: Whether its laws and ambients are bound to the members of a coupled problem.
    is_member: bool = False
    #: Those of the members that are 1 or 0.
    switches: frozenset[str] = frozenset()

    def moving(self) -> Iterator[Moving]:
        """The regions that have a velocity."""
        for velocity, region in self.velocity.everywhere():
            if velocity is not None:
                for capacity, part in self.capacity.on(region):
                    yield Moving(velocity, capacity, part)

    def sources_and_fluxes(self) -> Iterator[tuple[str, Data, EntitySet]]:
        """The name, the data and the place of each source and each Neumann flux."""
        for density, region in self.source.everywhere():
            yield "source", density, region
        for condition, sides in self.conditions:
            if isinstance(condition, Neumann):
                yield "the Neumann flux", condition.flux, sides

    def surroundings(self) -> Iterator[tuple[Data, EntitySet]]:
        """Each Dirichlet value and each ambient, with its sides."""
        for condition, sides in self.conditions:
            if isinstance(condition, Dirichlet):
                yield condition.value, sides
            elif not isinstance(condition, Neumann) and has_ambient(condition):
                assert not isinstance(condition.ambient, str)
                yield condition.ambient, sides

    def coefficients(self) -> Iterator[Coefficient]:
        """The materials, the velocities, and those of the conditions."""
        for material in self.conductivity, self.capacity, self.reaction, self.velocity:
            yield from (each for each in material.data if each is not None)
        for condition, _ in self.conditions:
            if isinstance(condition, Robin | Radiation):
                yield condition.coefficient
        yield from (pair.conductance for pair in self.contact_pairs if pair.conductance)
        yield from (tied.conductance for tied in self.tied_sides if tied.conductance)
        for layer in self.layers:
            yield from (layer.conductivity, layer.capacity)

    def laws(self) -> Iterator[Law]:
        """Those of the coefficients, the sources and the fluxes."""
        yield from (each.law for each in self.coefficients() if each.law is not None)
        yield from self.source_laws

    @property
    def partners(self) -> list[str]:
        """The members of a coupled problem that its sides exchange heat with."""
        return list(filter(None, (partner_of(condition) for condition, _ in self.conditions)))

    @property
    def lacks_members(self) -> bool:
        """Whether it reads members, and is not coupled to any."""
        return not self.is_member and bool(self.partners or any(law.members for law in self.laws()))

    def require_complete(self) -> None:
        """Refuse it if it ``lacks_members``."""
        if not self.lacks_members:
            return
        if self.partners:
            partner = self.partners[0]
            raise TypeError(
                f"the ambient {partner!r} must be a number or a function, unless it names a Node "
                f"or a Stream, as in Coupled(time, T=problem, {partner}=Node(...))"
            )
        raise TypeError(unknown_parameter(min(n for law in self.laws() for n in law.members)))

    def require_storage(self) -> None:
        """Refuse a run in time of what stores nothing."""
        if not self.stores_heat:
            raise ValueError(
                "capacity must be positive in some region, but is 0 everywhere; for a problem "
                "that stores no heat call steady(), or make it a member of a Coupled"
            )

    @property
    def stores_heat(self) -> bool:
        stores = any(hasattr(term, "storage") for term in self.terms)
        capacities = [*self.capacity.data, *(layer.capacity for layer in self.layers)]
        return stores or any(capacity.least != 0 for capacity in capacities)

    @property
    def outer_faces(self) -> OuterFaces:
        sides = reduce(or_, (layer.sides for layer in self.layers), NO_BOUNDARY)
        return OuterFaces(sides, self.fixed_boundary - sides) if sides else NO_OUTER_FACES

    def with_laws(self, change: Callable[[Law], Law]) -> "Equation":
        """The equation with those of its laws changed that read members."""
        conductivity, capacity, reaction = (
            material.map(lambda each, _: map_law(each, change))
            for material in (self.conductivity, self.capacity, self.reaction)
        )
        return replace(
            self,
            conductivity=conductivity,
            capacity=capacity,
            reaction=reaction,
            source=self.source.map(lambda each, _: map_laws(each, change)),
            conditions=[Assignment(map_condition(c, change), at) for c, at in self.conditions],
        )

    @property
    def source_laws(self) -> list[Law]:
        """Those of the sources and the fluxes, also within a power."""
        summands = [each for _, data, _ in self.sources_and_fluxes() for each in summands_of(data)]
        return [part for each in summands for part in parts_of(each) if isinstance(part, Law)]

    @property
    def has_reaction(self) -> bool:
        return any(each.least != 0 for each in self.reaction.data)

    @cached_property
    def fixed_boundary(self) -> EntitySet:
        """Where Dirichlet data hold."""
        fixed = [sides for condition, sides in self.conditions if isinstance(condition, Dirichlet)]
        return reduce(or_, fixed, NO_BOUNDARY)

    @cached_property
    def sides_with_conditions(self) -> EntitySet:
        """All sides that are not insulated."""
        places = [sides for _, sides in self.conditions]
        places += [place_of(term, self.geometry) for term in self.terms]
        return NO_BOUNDARY.with_indices(
            np.concatenate([np.arange(0), *(each.indices for each in places if each.on_boundary)])
        )


def equation_of(
    geometry: Geometry,
    *,
    source: ByRegion,
    initial: ByRegion | str,
    boundary: Sequence[BoundaryEntry],
    conductivity: Any,
    capacity: Any,
    reaction: ByRegion,
    velocity: Any,
    terms: Any,
) -> Equation:
    """The arguments of ``HeatProblem``, checked and placed."""
    is_periodic = asks_for_periodic_state(initial)
    conductivities = by_region(conductivity, "conductivity", geometry)
    capacities = by_region(capacity, "capacity", geometry)
    reactions = by_region(reaction, "reaction", geometry, default=0)
    velocities = by_region(velocity, "velocity", geometry, default=0)
    sources = by_region(_with_own_powers(source), "source", geometry, default=0)
    initial_values = by_region(0 if is_periodic else initial, "initial", geometry)
    layers = [each for each in boundary if isinstance(each, Layer)]
    on_interfaces: list[Contact | Layer] = [each for each in boundary if isinstance(each, Contact)]
    on_interfaces += [layer for layer in layers if layer.between is not None]
    others = [each for each in boundary if not isinstance(each, Contact | Layer)]
    equation = Equation(
        geometry,
        conductivities.map(conductivity_of),
        capacities.map(capacity_of),
        reactions.map(reaction_of),
        velocities.map(velocity_of),
        sources.map(_source),
        initial_values.map(_initial),
        place_conditions(list(with_cavities_as_surfaces(others, geometry)), geometry),
        contact_pairs_of(on_interfaces, geometry),
        tied_sides_of(on_interfaces, geometry),
        list(place_layers(layers, geometry)),
        checked_terms(terms),
        is_periodic,
        list(_entries_of(boundary)),
    )
    require_whole_sides(equation.fixed_boundary, geometry)
    return equation


def _entries_of(boundary: Sequence[BoundaryEntry]) -> Iterator[Contact | Layer | range]:
    start = 0
    for entry in boundary:
        if isinstance(entry, Contact | Layer):
            yield entry
            continue
        count = len(entry.surfaces) if isinstance(entry, Cavity) else 1
        yield range(start, start + count)
        start += count


def _with_own_powers(source: ByRegion) -> ByRegion:
    """Regions with one datum are integrated together, but each gets the whole of a ``Power``."""
    if not isinstance(source, Mapping):
        return source
    return {key: sum_of(data) if has_power(data) else data for key, data in source.items()}


def _source(data: Data, place: str) -> Data:
    require_source(data, "source" + place)
    return data


def _initial(data: Data, place: str) -> Data:
    plain: Data = plain_if_of_place(data)
    require_data_in_space(plain, "initial" + place)
    return plain


def revolve_equation(equation: Equation, space: Space) -> Equation:
    """The equation with no condition or layer spread to the axis."""
    axis = axis_of(space)
    return replace(
        equation,
        conditions=list(_conditions_off(axis, equation)),
        layers=[layer._replace(sides=layer.sides - axis) for layer in equation.layers],
        initial=equation.initial.map(_revolved_initial),
    )


def _conditions_off(axis: EntitySet, equation: Equation) -> Iterator[Assignment[Condition]]:
    """A flux that names the axis may stay, since it has no area to act on."""
    for condition, part in equation.conditions:
        on_axis = part & axis
        if on_axis and condition.where is None:
            part -= axis
            if not part:
                raise ValueError(
                    f"{type(condition).__name__} without where matches no side: other conditions "
                    "take all but the axis, which has no area"
                )
        elif on_axis and isinstance(condition, Dirichlet):
            raise ValueError(
                f"{equation.geometry.name_of(on_axis)} lies on the axis, which has no area and "
                "cannot have Dirichlet data; leave it out of where, as symmetry needs no condition"
            )
        yield Assignment(condition, part)


def _revolved_initial(value: Data, place: str) -> Data:
    """A field of the problem's own space is then known as such, and keeps its coefficients."""
    if isinstance(value, Field):
        return Field(revolve(value.space), value.coefficients).within(value.bounds)
    return value
