"""The heat equation with its data, before any discretisation."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from stops.core.sampling import Data
from stops.heat.conditions import Condition, Dirichlet, place
from stops.heat.materials import Material, Sign, warn_if_of_temperature
from stops.heat.separable import refuse_time, require_data_in_space, require_data_in_time
from stops.spaces.parts import NO_BOUNDARY, Part
from stops.spaces.protocols import Geometry
from stops.spaces.regions import ByRegion, Piecewise, Placed, by_region


@dataclass(frozen=True, eq=False)
class Equation:
    """``capacity ∂u/∂t − div(conductivity ∇u) + reaction u = source``, with its conditions."""

    geometry: Geometry
    conductivity: Piecewise[Material]
    capacity: Piecewise[Material]
    reaction: Piecewise[Material]
    source: Piecewise[Data]
    initial: Piecewise[Data]
    conditions: list[Placed[Condition]]

    @property
    def fixed_boundary(self) -> Part:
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
    boundary: Condition | Iterable[Condition],
    conductivity: Any,
    capacity: ByRegion,
    reaction: ByRegion,
) -> Equation:
    """The arguments of ``HeatProblem``, checked and placed."""
    conductivities = by_region(conductivity, "conductivity", geometry)
    capacities = by_region(capacity, "capacity", geometry)
    reactions = by_region(reaction, "reaction", geometry, default=0)
    sources = by_region(source, "source", geometry, default=0)
    initial_values = by_region(initial, "initial", geometry)
    return Equation(
        geometry,
        conductivities.converted(partial(_material, "conductivity", may_be_matrix=True)),
        capacities.converted(partial(_material, "capacity")),
        reactions.converted(partial(_material, "reaction", sign=Sign.ANY)),
        sources.converted(_source),
        initial_values.converted(_initial),
        place(boundary, geometry),
    )


def _material(name: str, data: Any, place: str, **rules: Any) -> Material:
    refuse_time(data, name + place)
    warn_if_of_temperature(data, name + place)
    return Material(name, data, place, **rules)


def _source(data: Data, place: str) -> Data:
    require_data_in_time(data, "source" + place)
    return data


def _initial(data: Data, place: str) -> Data:
    require_data_in_space(data, "initial" + place)
    return data
