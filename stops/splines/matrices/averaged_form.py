"""A form with its weights averaged over each entity, which makes it a sum of Kronecker products."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.splines.dofmap import SplineDofMap
from stops.splines.geometry.grids import weights_of
from stops.splines.geometry.topology import Entity
from stops.splines.matrices.integrands import Integrand


class Average(NamedTuple):
    """``weight ∫ ∂v ∂u dξ`` on a patch or side, with both derivatives in one direction or none."""

    entity: Entity
    direction: int | None
    weight: float


@dataclass(frozen=True, eq=False)
class AveragedForm:
    """A sum of averages, on the ``free`` DOFs of a space."""

    dofmap: SplineDofMap
    free: Array
    averages: list[Average]
    exact: bool  # whether it is the form itself

    def matches(self, other: "AveragedForm") -> bool:
        """Whether the other is on the same DOFs."""
        return self.dofmap.equals(other.dofmap) and np.array_equal(self.free, other.free)

    @cached_property
    def constrains_only_whole_sides(self) -> bool:
        """Whether the DOFs that are not free are those of whole sides."""
        dofmap = self.dofmap
        is_free = np.zeros(dofmap.size, bool)
        is_free[self.free] = True
        sides = [Entity(*side) for side in dofmap.domain.multipatch.all_sides]
        fixed_sides = [side for side in sides if not is_free[dofmap.dofs_of(side)].any()]
        return len(dofmap.dofs_of_all(fixed_sides)) + len(self.free) == dofmap.size


class HasAveragedForm:
    """An operator that is a block of a form. A block on the diagonal has an averaged form."""

    @property
    def averaged_form(self) -> AveragedForm | None:
        """The averaged form on the same DOFs."""
        raise NotImplementedError


def average_form(
    dofmap: SplineDofMap, integrands: Sequence[Integrand], free: Array
) -> AveragedForm:
    """Average each weight. Mixed and single derivatives are dropped, so it is symmetric."""
    averages = []
    exact = True
    for integrand in integrands:
        side = integrand.entity.side
        for (test, trial), weight in integrand.weights.items():
            # A derivative across a side would couple all the modes inside the patch.
            is_across = side is not None and test == side // 2
            is_kept = test == trial and not is_across
            exact = exact and is_kept and weight.size == 1
            if is_kept:
                mean = weight if weight.size == 1 else weight * weights_of(integrand.grid)
                averages.append(Average(integrand.entity, test, float(mean.sum())))
    return AveragedForm(dofmap, free, averages, exact)
