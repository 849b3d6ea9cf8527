"""What it takes to solve with a matrix-free form, in entries of a sparse product."""

import math
from collections.abc import Sequence

from stops.core.bspline import Basis
from stops.operators.base import SolveCost
from stops.splines.dofmap import SplineDofMap
from stops.splines.geometry.grids import size_of
from stops.splines.integrands import Integrand

ASSEMBLY = 110  # for each entry of the matrix
PER_POINT = 10  # of a product with varying weights, for each Gauss point
PER_FUNCTION = 500  # of fast diagonalisation, with its iteration on the interfaces
PER_PATCH = 200_000  # Python's share of a step
USUAL_STEPS = 12  # of the iteration, with fast diagonalisation, where the weights vary
STEPS_OF_BOXES = 2  # there the model is the form, and one costlier step is enough


def workload_on(dofmap: SplineDofMap, integrands: Sequence[Integrand]) -> SolveCost:
    """The workload of a sum of integrands."""
    entries = sum(math.prod(map(_overlaps, bases)) for bases in dofmap.bases)
    points = sum(size_of(integrand.grid) for integrand in integrands if not integrand.is_constant)
    step = PER_POINT * points + PER_FUNCTION * dofmap.size + PER_PATCH * len(dofmap.bases)
    steps = USUAL_STEPS if points else STEPS_OF_BOXES
    return SolveCost(entries, ASSEMBLY * entries, step, steps, dofmap)


def _overlaps(basis: Basis) -> int:
    """The most pairs of functions that can share an element."""
    return basis.size * (2 * basis.degree + 1) - basis.degree * (basis.degree + 1)
