"""L2 projection onto a space, or onto its traces on a part of the boundary."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.faces import behind
from stops.core.sampling import Data, sample
from stops.operators.base import Operator
from stops.operators.restriction import restricted, selection
from stops.solvers.options import InverseOptions
from stops.solvers.rules import invert
from stops.spaces.field import Field
from stops.spaces.parts import Part
from stops.spaces.protocols import Quadrature, Space

MASS_RTOL = 1e-13  # where a mass matrix is inverted by iteration, which is then near rounding


class Samples(NamedTuple):
    """A function's values at the points of a quadrature."""

    quadrature: Quadrature
    values: Array


def project(space: Space, function: Data) -> Array:
    """The coefficients of the L2 projection of ``function(x)``."""
    usual, mass_inverse = _projector(space)
    q, values = _on_own_elements(space, function, None) or Samples(
        usual, sample(function, "the function", usual.x)
    )
    return mass_inverse @ (q.values.H @ (q.weights * values))


def trace_projection(space: Space, boundary: Part, points: int) -> Operator:
    """From the loads of a function on a boundary to the coefficients of the functions there."""
    numbers = space.functions_on(boundary)
    mass = space.quadrature(boundary, points).matrix(mass=1)
    mass_inverse = invert(restricted(mass, numbers, numbers), InverseOptions(rtol=MASS_RTOL))
    return mass_inverse @ selection(numbers, space.size)


def sampled(space: Space, function: Data, name: str, part: Part, points: int) -> Samples:
    """``function(x)`` at the Gauss points of a part of the domain."""
    samples = _on_own_elements(space, function, part)
    if samples is not None:
        return samples
    q = space.quadrature(part, points)
    return Samples(q, sample(function, name, q.x) if callable(function) else np.full(1, function))


def _on_own_elements(space: Space, function: Data, part: Part | None) -> Samples | None:
    """A field on an equal domain is integrated exactly, at points that respect its elements."""
    if not isinstance(function, Field):
        return None
    other = function.space
    if not behind(other.domain).equals(behind(space.domain)):
        return None
    points = max(space.degree, other.degree) + 1
    values = other.quadrature(part, points, also=space).values @ function.coefficients
    return Samples(space.quadrature(part, points, also=other), values)


@lru_cache(1)
def _projector(space: Space) -> tuple[Quadrature, Operator]:
    """The last one is kept, since a source is projected at many times in a row."""
    q = space.quadrature()
    return q, invert(restricted(q.matrix(mass=1)), InverseOptions(rtol=MASS_RTOL))
