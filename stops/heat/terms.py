"""The linear terms of the heat equation. Each is written here, once, for every kind of space.

Solving adds up all terms. A heat flow is their force, tested with functions on a boundary.
"""

from collections.abc import Callable, Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from stops.core.sampling import Data
from stops.heat.conditions import Neumann, Radiation, Robin, exchange_coefficient
from stops.heat.contact import Joint, jump_across
from stops.heat.convection import SteadyVelocity
from stops.heat.equation import Equation
from stops.heat.ledger import Form
from stops.heat.materials import Material
from stops.heat.separable import Separable, added, terms_of, without_laws
from stops.heat.supplies import Supply
from stops.operators.algebra import Congruent
from stops.operators.base import Operator
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Quadrature, Space


class Term(NamedTuple):
    """One way in which heat leaves, tested with every function: ``matrix @ u − supply(t)``."""

    matrix: Operator | None = None
    #: What enters whatever the temperature is.
    supply: Supply | None = None
    #: The numbers that the matrix is made of.
    form: Form | None = None


def conduction(q: Quadrature, conductivity: Material) -> Term:
    """``∫ ∇v · conductivity ∇u``."""
    return _of_form(q, Form(q.entities, q.points, diffusion=conductivity.at(q)))


def weighted_mass(q: Quadrature, weight: Material) -> Term:
    """``∫ weight u v``, for a reaction or a capacity."""
    values = weight.at(q)
    return _of_form(q, Form(q.entities, q.points, mass=values)) if values.any() else Term()


def convection(q: Quadrature, capacity: Material, velocity: SteadyVelocity) -> Term:
    """``∫ capacity (velocity · ∇u) v``."""
    values = capacity.at(q) * velocity.at(q)
    return _of_form(q, Form(q.entities, q.points, advection=values)) if values.any() else Term()


def source(q: Quadrature, density: Data) -> Term:
    """``−∫ density v``."""
    data = without_laws(density)
    return Term(supply=Supply("source", data, q, is_heat=True)) if terms_of(data) else Term()


def boundary_law(q: Quadrature, condition: Neumann | Robin | Radiation) -> Term:
    """``−∫ flux v``, or ``∫ transfer (u − ambient) v``.

    Matrix and supply share their points, so that a body at the ambient temperature stays there.
    """
    if isinstance(condition, Neumann):
        flux = without_laws(condition.flux)
        return Term(supply=Supply("the Neumann flux", flux, q, is_heat=True))
    coefficient = exchange_coefficient(condition)
    if isinstance(condition, Radiation) or not isinstance(coefficient, Material):
        return _timing(q, condition)
    transfer = coefficient.at(q)
    ambient = Supply("the Robin ambient", condition.ambient, q, transfer)
    return _of_form(q, Form(q.entities, q.points, mass=transfer), ambient)


def contact(space: Space, points: int, joint: Joint) -> Iterator[Term]:
    """``∫ conductance [u] [v]``. One side holds the matrix, and each the form of its own loss."""
    borders = space.domain.subdomain_interfaces
    for own, other in permutations(joint.zones):
        q = space.quadrature(borders[own, other], points)
        jump = jump_across(space, own, other)
        form = Form(
            q.entities, q.points, mass=np.minimum(joint.conductance.at(q), joint.most), jump=jump
        )
        matrix = Congruent(jump, q.matrix(mass=form.mass)) if own < other else None
        yield Term(matrix, form=form)


def _timing(q: Quadrature, condition: Robin | Radiation) -> Term:
    """No heat, but the time factors of a law's ambient, so that slabs end where those jump."""
    timing: Data = 0
    for term in terms_of(condition.ambient):
        if isinstance(term, Separable) and callable(term.in_time):
            timing = added(timing, Separable(0, term.in_time))
    return Term(supply=Supply(f"the {type(condition).__name__} ambient", timing, q))


def _of_form(q: Quadrature, form: Form, supply: Supply | None = None) -> Term:
    matrix = q.matrix(mass=form.mass, diffusion=form.diffusion, advection=form.advection)
    return Term(matrix, supply, form)


def all_terms(
    equation: Equation,
    for_matrices: Callable[[EntitySet], Quadrature],
    for_data: Callable[[EntitySet], Quadrature],
) -> Iterator[Term]:
    """All terms that follow no law, on the quadratures that these two give for a part.

    A reaction can balance a source, so it shares the points of the data.
    """
    for conductivity, region in equation.conductivity.everywhere():
        if isinstance(conductivity, Material):
            yield conduction(for_matrices(region), conductivity)
    for velocity, capacity, region in equation.moving():
        if isinstance(velocity, SteadyVelocity) and isinstance(capacity, Material):
            yield convection(for_data(region), capacity, velocity)
    for rate, region in equation.reaction.everywhere():
        if isinstance(rate, Material):
            yield weighted_mass(for_data(region), rate)
    for density, region in equation.source.everywhere():
        yield source(for_data(region), density)
    for condition, boundary in equation.conditions:
        if isinstance(condition, Neumann | Robin | Radiation):
            yield boundary_law(for_data(boundary), condition)
