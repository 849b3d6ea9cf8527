"""The terms and the data of an equation, on the quadratures of one space."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from stops.core.sampling import Data
from stops.heat.bounds import Heating
from stops.heat.cavity import Cavity, enclosure_of
from stops.heat.conditions import CavitySurface, Dirichlet, Radiation, Robin, partner_of
from stops.heat.data.coefficients import (
    ConstantCoefficient,
    Specification,
    VariableCoefficient,
    sensible_part,
)
from stops.heat.data.laws import FunctionOfPlace, Law, MeltingLaw
from stops.heat.data.power import as_density
from stops.heat.data.separable import laws_in, summands_of, without_laws
from stops.heat.equation import Equation
from stops.heat.interfaces.contact import contact_terms
from stops.heat.interfaces.placed_layers import PlacedLayer, layer_terms
from stops.heat.interfaces.ties import advection_term, tie_terms
from stops.heat.loads.datum import Datum
from stops.heat.loads.members import MemberLoad
from stops.heat.terms.advection import LatentHeatAdvection
from stops.heat.terms.base import HeatTerm
from stops.heat.terms.conduction import Capacity, Conduction
from stops.heat.terms.exchange import MemberExchange, RadiationTerm, Reaction, RobinTerm, Source
from stops.heat.terms.irradiation import Irradiation
from stops.heat.terms.stabilisation import Stabilisation
from stops.heat.terms.user import UserStorage, UserTerm
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.layered import beneath_layers
from stops.spaces.protocols import Quadrature, Space

#: The quadrature for the data on a region or a boundary.
DataRule: TypeAlias = Callable[[EntitySet], Quadrature]


class TermsAndData(NamedTuple):
    """All that a ``HeatSystem`` adds up."""

    forces: list[HeatTerm]
    capacities: list[Capacity | UserStorage]
    #: In a coupled problem, what other members add by constant coefficients.
    member_loads: list[MemberLoad]
    heatings: list[Heating]
    dirichlet_values: list[Datum]


class _SourceOnPoints(NamedTuple):
    """A source or a flux, with its name in messages."""

    name: str
    data: Data
    q: Quadrature


def terms_and_data(equation: Equation, flux: ConsistentFlux, points: int) -> TermsAndData:
    """On the space of the ``flux``, with so many Gauss points for all but the conduction."""
    space = flux.space
    quadrature = cache(space.quadrature)  # freed on return, unless a term keeps one

    def rule(entities: EntitySet) -> Quadrature:
        return quadrature(entities, points)

    reactions = [Reaction(rule(region), rate) for rate, region in equation.reaction.everywhere()]
    # Sources get as many points as the reactions, which they must be able to balance.
    source_points = max((term.q.points for term in reactions), default=points)
    sources = []
    for name, data, entities in equation.sources_and_fluxes():
        if summands_of(data):
            q = quadrature(entities, points if entities.on_boundary else source_points)
            density = as_density(data, name, partial(_integral, name=name, q=q, flux=flux))
            sources.append(_SourceOnPoints(name, density, q))

    conduction = [
        Conduction(quadrature(region, space.degree + 1), conductivity)
        for conductivity, region in equation.conductivity.everywhere()
    ]
    terms_and_loads = [
        *conduction,
        *_advection_terms(equation, space, rule),
        *_source_terms(sources, equation.switches),
        *_boundary_terms(equation, space, rule),
        *_interface_terms(equation, space, points),
        *(UserTerm(term, space) for term in equation.terms),
        *reactions,
    ]
    forces = [each for each in terms_and_loads if isinstance(each, HeatTerm)]
    member_loads = [each for each in terms_and_loads if isinstance(each, MemberLoad)]
    capacities = list(_storage_terms(equation, space, rule))
    for layer in filter(PlacedLayer.has_area, equation.layers):
        in_layer, capacity = layer_terms(layer, points, flux)
        forces.append(in_layer)
        capacities += filter(None, [capacity])

    dirichlet_values = [
        Datum(condition.value, "the Dirichlet value", rule(sides))
        for condition, sides in equation.conditions
        if isinstance(condition, Dirichlet)
    ]
    heatings = list(_heatings(sources, equation, flux))
    return TermsAndData(forces, capacities, member_loads, heatings, dirichlet_values)


def _integral(shape: Data, name: str, q: Quadrature, flux: ConsistentFlux) -> float:
    load = Datum(shape, f"the shape of {name}", q, flux).load(flux)
    return float(load.forcing.at(0).sum())


def _advection_terms(equation: Equation, space: Space, rule: DataRule) -> Iterator[HeatTerm]:
    for velocity, capacity, region in equation.moving():
        yield advection_term(rule(region), sensible_part(capacity), velocity, space)
        for conductivity, part in equation.conductivity.on(region):
            q = rule(part)
            stabilisation = Stabilisation(q, space.degree, velocity, capacity, conductivity)
            if stabilisation.may_act:
                yield stabilisation
            if isinstance(capacity.law, MeltingLaw):
                yield LatentHeatAdvection(q, capacity.law.latent, velocity, conductivity)


def _source_terms(
    sources: Sequence[_SourceOnPoints], switches: frozenset[str]
) -> Iterator[Source | MemberLoad]:
    """The summands that follow a law."""
    for name, data, q in sources:
        for law in laws_in(data):
            if len(law.members) == 1 and law.variables - {"x"} <= switches:
                yield from _switched_loads(law, Specification(name), q)
            else:
                yield Source(q, VariableCoefficient(Specification(name), law))


def _switched_loads(law: Law, specification: Specification, q: Quadrature) -> Iterator[MemberLoad]:
    """A law of the place and of one switch is one function of the place for each state."""
    (switch,) = law.members
    for state in 0, 1:
        in_state = FunctionOfPlace(law.reading({switch: np.float64(state)}))
        term = Source(q, ConstantCoefficient(specification, in_state))
        if term.coefficient.constant.any():
            yield MemberLoad(switch, term.q, term.coefficient.constant, state)


def _heatings(
    sources: Sequence[_SourceOnPoints], equation: Equation, flux: ConsistentFlux
) -> Iterator[Heating]:
    """The summands that follow no law."""
    for name, data, q in sources:
        if summands_of(without_laws(data)):
            capacities = [] if q.on_boundary else equation.capacity.on(q.entities)
            least = min((capacity.least or 0 for capacity, _ in capacities), default=0)
            yield Heating(Datum(without_laws(data), name, q, flux), least)


def _boundary_terms(
    equation: Equation, space: Space, rule: DataRule
) -> Iterator[HeatTerm | MemberLoad]:
    cavities: dict[Cavity, list[RadiationTerm]] = defaultdict(list)
    for condition, sides in equation.conditions:
        partner = partner_of(condition)
        if partner and isinstance(condition, Robin) and condition.coefficient.law is None:
            loss = RobinTerm(rule(sides), condition.coefficient, 0)
            yield loss
            yield MemberLoad(partner, loss.q, loss.coefficient.constant)
        elif partner and isinstance(condition, Robin | Radiation):
            yield MemberExchange(rule(sides), condition)
        elif isinstance(condition, Robin):
            assert not isinstance(condition.ambient, str)
            yield RobinTerm(rule(sides), condition.coefficient, condition.ambient)
        elif isinstance(condition, Radiation):
            emission = RadiationTerm(rule(sides), condition)
            yield emission
            if isinstance(condition, CavitySurface):
                cavities[condition.cavity].append(emission)
    for cavity, emissions in cavities.items():
        enclosure = enclosure_of(space, [each.q.entities for each in emissions])
        yield Irradiation(emissions, enclosure, is_closed=cavity.ambient is None)


def _interface_terms(equation: Equation, space: Space, points: int) -> Iterator[HeatTerm]:
    body = beneath_layers(space)
    for pair in equation.contact_pairs:
        yield from contact_terms(pair, body, points)
    for tied in equation.tied_sides:
        yield from tie_terms(tied, equation.conductivity, body)


def _storage_terms(
    equation: Equation, space: Space, rule: DataRule
) -> Iterator[Capacity | UserStorage]:
    for capacity, region in equation.capacity.everywhere():
        yield Capacity(rule(region), capacity)
    for term in equation.terms:
        if hasattr(term, "storage"):
            yield UserStorage(term, space)
