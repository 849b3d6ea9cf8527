"""The heat that a slab starts with, where the capacity is constant."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.io.archive.schema import Entry
from stops.io.archive.version1.ledger import Ledger
from stops.operators.algebra import merge_terms
from stops.operators.base import Operator
from stops.results.reactions import Density, Form, NodalLoad
from stops.spaces.field import Field
from stops.spaces.projection import gauss_samples, mass_inverse
from stops.spaces.protocols import Space


class HeatBefore(NamedTuple):
    """That of a state of the slab's space, or else that of a load with these reactions."""

    state: Array | None
    reactions: Array | float
    in_subdomains: Array


def read_initial_heat(entry: Entry, ledger: Ledger) -> HeatBefore:
    """Of an initial value that is no function of the space. One subdomain needs no densities."""
    densities = [ledger.density(each) for each in entry["densities"].each()]
    return _heat_of_load(entry["heat"].reals(ledger.space.size), densities, ledger)


def heat_of_field(field: Field, ledger: Ledger) -> HeatBefore:
    """For a field of another space it is ``M F⁻¹ C u``.

    A rule that respects the elements of both spaces gives the mass matrix ``F`` and the mixed one
    ``C``. ``M`` is the space's own mass matrix.
    """
    space = ledger.space
    other = field.integration_space
    if other == space:
        return HeatBefore(field.coefficients, 0, ledger.terms.heat @ field.coefficients)
    forms = _transfer_forms(ledger, other)
    densities = []
    for form in forms:
        q, values = gauss_samples(space, field, "initial", form.entities, form.points)
        densities.append(Density(form.entities, q.points, form.weights.mass * values, other))
    heat = _load_vector(space, densities)
    F = _mass(space, forms, other)
    storing = np.flatnonzero(F.diagonal())
    if len(storing):
        projection = np.zeros(space.size)
        projection[storing] = mass_inverse(F, storing) @ heat[storing]
        heat += (_mass(space, ledger.terms.capacities) - F) @ projection
    return _heat_of_load(heat, densities, ledger)


def _transfer_forms(ledger: Ledger, other: Space) -> list[Form]:
    listed = ledger.entry["handovers"]
    by_space = {ledger.other_space(each["from"]): each["forms"] for each in listed.each()}
    listed.require(other in by_space, "lacks the space before it")
    forms = ledger.capacities(by_space[other], other)
    by_space[other].require(forms, "is empty")
    return forms


def _heat_of_load(heat: Array, densities: list[Density], ledger: Ledger) -> HeatBefore:
    """The densities tell the subdomains apart. They share what ``heat`` has beyond those."""
    flux = ledger.flux
    rest = NodalLoad(ledger.geometry.whole, heat - _load_vector(ledger.space, densities))
    in_subdomains = sum((density.heat(flux) for density in densities), rest.heat(flux))
    return HeatBefore(None, ledger.reactions(densities, heat[flux.fixed]), in_subdomains)


def _load_vector(space: Space, densities: list[Density]) -> Array:
    load = np.zeros(space.size)
    for entities, points, values, also in densities:
        q = space.quadrature(entities, points, also=also)
        load += q.values.H @ np.asarray(q.weights * values)
    return load


def _mass(space: Space, forms: Sequence[Form], also: Space | None = None) -> Operator:
    rules = [space.quadrature(form.entities, form.points, also=also) for form in forms]
    return merge_terms([q.matrix(mass=f.weights.mass) for q, f in zip(rules, forms, strict=True)])
