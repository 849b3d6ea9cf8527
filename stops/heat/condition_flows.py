"""Which of the flows belong to each condition."""

from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from stops.core.arrays import Array
from stops.heat.conditions import Condition, Dirichlet
from stops.heat.equation import Equation
from stops.heat.interfaces.contact import Contact, names_surfaces
from stops.heat.interfaces.layer import Layer
from stops.heat.terms.user import place_of
from stops.results.balance import ConditionFlows, interface_between
from stops.spaces.consistent_flux import SharedSides, facet_rows, interfaces_of
from stops.spaces.protocols import Geometry
from stops.spaces.regions import Assignment


def with_shared_sides(equation: Equation) -> Equation:
    """The equation in which a condition is marked if its sides have another, or a user's term."""
    places = [place_of(term, equation.geometry) for term in equation.terms]
    taken = reduce(or_, (each for each in places if each.on_boundary), equation.fixed_boundary)
    row = len(equation.sides_with_conditions)
    conditions: list[Assignment[Condition]] = []
    for condition, sides in equation.conditions:
        if sides & taken and not isinstance(condition, Dirichlet):
            conditions.append(Assignment(condition, SharedSides(sides.packed, True, row)))
            row += len(sides)
        else:
            conditions.append(Assignment(condition, sides))
            taken |= sides
    return replace(equation, conditions=conditions)


def shared_sides(equation: Equation) -> list[SharedSides]:
    """Those that ``with_shared_sides`` has marked."""
    return [sides for _, sides in equation.conditions if isinstance(sides, SharedSides)]


def condition_flows(equation: Equation) -> ConditionFlows:
    """For the entries of the user's ``boundary``."""
    facets = equation.sides_with_conditions
    shared = np.concatenate([np.arange(0), *(each.indices for each in shared_sides(equation))])
    columns = []
    signs = []
    for entry in equation.entries:
        if isinstance(entry, Contact | Layer):
            of_interfaces = _signs_of_interfaces(entry, equation.geometry)
            columns.append(len(facets) + len(shared) + np.flatnonzero(of_interfaces))
            signs.append(of_interfaces[of_interfaces != 0])
        else:
            own = [equation.conditions[i][1] for i in entry]
            columns.append(np.concatenate([facet_rows(facets, each, each.indices) for each in own]))
            signs.append(np.ones(len(columns[-1])))
    return ConditionFlows(shared, columns, signs)


def _signs_of_interfaces(entry: Contact | Layer, geometry: Geometry) -> Array:
    if entry.between is None or names_surfaces(entry.between, geometry):
        return np.zeros(0)
    interface = interface_between(geometry, entry.between)
    return np.array([interface.sign(*pair) for pair in interfaces_of(geometry)], float)
