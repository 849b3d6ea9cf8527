"""L2 projection onto a space, or onto its traces on a boundary."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.sampling import Data, sample
from stops.operators.algebra import merge_terms
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal, selection, submatrix
from stops.solvers.inverse import invert
from stops.solvers.options import InverseOptions
from stops.spaces.axisymmetric import section_of
from stops.spaces.field import Field
from stops.spaces.geometry.entities import NO_BOUNDARY, EntitySet
from stops.spaces.integration.probe import ProbeGrids
from stops.spaces.integration.samples import AdaptiveSamples
from stops.spaces.protocols import Quadrature, Space

MASS_RTOL = 1e-13  # where a mass matrix is inverted by iteration, which is then near rounding


class GaussSamples(NamedTuple):
    """A function's values at the points of a quadrature."""

    quadrature: Quadrature
    values: Array


def project(space: Space, function: Data) -> Array:
    """The coefficients of the L2 projection of ``function(x)``."""
    rules, inverse = _projector(space)
    load = np.zeros(space.size)
    for usual in rules:
        samples = _on_own_elements(space, function, usual.entities, usual.points)
        q, values = samples or (usual, _integrable(function, "the function", usual))
        load += q.values.H @ (q.weights * values)
    return inverse @ load


def supports_of(space: Space) -> list[EntitySet]:
    """What a projection integrates over: the domain, and the outer faces if there are any."""
    return list(filter(None, [space.domain.whole, space.splitting.outer_faces.sides]))


def projection_from(other: Space, space: Space) -> Operator:
    """From the coefficients of a function of another space to those of its L2 projection."""
    rules = [space.quadrature(each, also=other) for each in supports_of(space)]
    mass = merge_terms([q.matrix(mass=1) for q in rules])
    return mass_inverse(mass) @ merge_terms([q.matrix(mass=1, trial=other) for q in rules])


def trace_projection(space: Space, boundary: EntitySet, points: int) -> Operator:
    """From the loads of a function on a boundary to the values of the DOFs there."""
    numbers = space.functions_on(boundary)
    mass = space.quadrature(boundary, points).matrix(mass=1)
    return mass_inverse(mass, numbers) @ selection(numbers, space.size)


def mass_inverse(mass: Operator, numbers: Array | None = None) -> Operator:
    """The inverse of a mass matrix, or of its block for some DOFs, to near rounding."""
    return invert(submatrix(mass, numbers, numbers), InverseOptions(rtol=MASS_RTOL))


def trace_averaging(space: Space, entity_sets: Sequence[EntitySet]) -> list[Operator]:
    """For each of some boundaries, from the coefficients of a trace to its share in a joint trace.

    Where they meet, the joint trace has the mean of their coefficients. Those are taken in a basis
    that is not negative, so that the joint trace of constants stays between them.
    """
    boundary = reduce(or_, entity_sets, NO_BOUNDARY)
    numbers = space.functions_on(boundary)
    places = [np.searchsorted(numbers, space.functions_on(entities)) for entities in entity_sets]
    sharers = np.zeros(len(numbers))
    for own in places:
        sharers[own] += 1
    embeddings = [selection(own, len(numbers)).H for own in places]
    if (sharers == 1).all():
        return embeddings
    mean = Diagonal(1 / sharers)
    there, back = space.positive_basis(boundary)
    return [
        back @ mean @ embedding @ submatrix(there, own, own)
        for embedding, own in zip(embeddings, places, strict=True)
    ]


def gauss_samples(
    space: Space, function: Data, name: str, entities: EntitySet, points: int
) -> GaussSamples:
    """``function(x)`` at the Gauss points of a region, with its own values."""
    samples = _on_own_elements(space, function, entities, points)
    if samples is not None:
        return samples
    q = space.quadrature(entities, points)
    return GaussSamples(
        q, sample(function, name, q.x) if callable(function) else np.full(1, function)
    )


def _integrable(function: Data, name: str, q: Quadrature) -> Array:
    """A field is continuous, and dear to evaluate at scattered points."""
    if isinstance(function, Field):
        return sample(function, name, q.x)
    return AdaptiveSamples(function, name, ProbeGrids(q)).values


def _on_own_elements(
    space: Space, function: Data, entities: EntitySet, points: int
) -> GaussSamples | None:
    """A field on an equal domain is integrated exactly, at points that respect its elements."""
    if not isinstance(function, Field):
        return None
    other = function.space
    if not space.overlays(other):
        return None
    points = max(points, space.degree + 1, other.degree + 1)
    values = (
        other.quadrature(entities, points, also=section_of(space)).values @ function.coefficients
    )
    return GaussSamples(space.quadrature(entities, points, also=other), values)


@lru_cache(1)
def _projector(space: Space) -> tuple[list[Quadrature], Operator]:
    """The usual rules and ``M⁻¹``, kept since a source is projected at many times in a row."""
    rules = list(map(space.quadrature, supports_of(space)))
    return rules, mass_inverse(merge_terms([q.matrix(mass=1) for q in rules]))
