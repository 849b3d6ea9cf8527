"""L2 projection onto a space, or onto its traces on some sides."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from stops.operators.arrays import Array
from stops.operators.inverse import inverse
from stops.operators.matrix import Matrix
from stops.splines.assembly import assemble
from stops.splines.data import Data, sample
from stops.splines.field import Field
from stops.splines.forms import Form
from stops.splines.integrands import mass_integrand
from stops.splines.quadrature import Quadrature, Region
from stops.splines.space import SplineSpace
from stops.splines.topology import Side


class Projector:
    """Finds the coefficients of the functions ``numbers`` from their loads."""

    def __init__(
        self, space: SplineSpace, sides: Sequence[Side] | None = None, points: int | None = None
    ) -> None:
        regions: Sequence[Region] | None = sides
        self.quadrature = q = Quadrature(space, points or space.degree + 1, regions)
        pieces = [mass_integrand(r[0], m) for r, m in zip(q.regions, q.metrics(), strict=True)]
        if sides is None:
            self.numbers = np.arange(space.size)
            mass = Form(space, pieces).block(self.numbers)
        else:
            self.numbers = space._on(sides)
            mass = Matrix(assemble(pieces, space, space)[self.numbers][:, self.numbers])
        self.mass_inverse = inverse(mass, rtol=1e-13)

    def from_loads(self, loads: Array) -> Array:
        """Coefficients ``(..., len(numbers))`` from loads ``(..., space.size)``."""
        return (self.mass_inverse @ loads[..., self.numbers].T).T

    def __call__(self, function: Data) -> Array:
        quadrature, values = sampled(function, "the function", self.quadrature)
        return self.from_loads(quadrature.load(values))


def sampled(data: Data, name: str, usual: Quadrature) -> tuple[Quadrature, Array]:
    """A quadrature and the values on it. A field gets one that respects its own elements too."""
    space = usual.space
    if not (isinstance(data, Field) and data.space.domain._same(space.domain)):
        return usual, sample(data, name, usual.x)
    finer = Quadrature(space, max(space.degree, data.space.degree) + 1, usual.regions, data.space)
    return finer, finer.values(data.coefficients, data.space)


@lru_cache(1)
def projector(space: SplineSpace) -> Projector:
    """The last one is kept, since a source is projected at many times in a row."""
    return Projector(space)
