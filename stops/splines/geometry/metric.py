"""What integrals need from a patch's map, and the patch's measure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stops.core.arrays import Array, adjugate, divide
from stops.splines.geometry.grids import Grid, gauss_grid, shape_of, size_of, weights_of
from stops.splines.geometry.patch import Patch

CONVERGED = 1e-13  # the relative change from one rule to the next that rounding explains
MOST_PER_PATCH = 2**23  # points, whose Jacobians then take several hundred megabytes
MOST_PER_ELEMENT = 256  # in a direction; a map that needs more is as good as singular


@dataclass(frozen=True, eq=False)
class Metric:
    """A patch's map on a grid, which may lie on a side.

    Where no shape is given, the last axes are those of the grid, or have length 1 if the map is
    affine.
    """

    patch: Patch
    grid: Grid
    side: int | None = None

    @property
    def x(self) -> Array:
        """The points, of shape ``(d, n)``."""
        return self.patch.points(self.grid).reshape(self.patch.dim, -1)

    @property
    def adjugate(self) -> Array:
        """``det(J) J⁻¹``, which stays finite where the map is singular."""
        adjugate, _ = self._adjugate_and_determinant
        return adjugate

    @property
    def determinant(self) -> Array:
        """``det(J)``."""
        _, determinant = self._adjugate_and_determinant
        return determinant

    @property
    def inverse_jacobian(self) -> Array:
        """``[j, i] = ∂ξ_j/∂x_i``."""
        return divide(self.adjugate, self.determinant)

    @property
    def density(self) -> Array:
        """Volume per volume of parameters; on a side, area per area."""
        if self.side is None:
            return abs(self.determinant)
        return np.asarray(np.linalg.norm(self.adjugate[self.side // 2], axis=0))

    @property
    def weights(self) -> Array:
        """The measure that each point stands for, of shape ``(n,)``."""
        return np.ravel(self.density * weights_of(self.grid))

    @property
    def normals(self) -> Array:
        """The outer unit normals of the side, of shape ``(d, n)``."""
        assert self.side is not None
        direction, end = divmod(self.side, 2)
        outward = (1 if end else -1) * np.sign(self.determinant) * self.adjugate[direction]
        shape = (self.patch.dim, *shape_of(self.grid))
        return np.broadcast_to(divide(outward, self.density), shape).reshape(self.patch.dim, -1)

    @cached_property
    def _adjugate_and_determinant(self) -> tuple[Array, Array]:
        return adjugate(self.patch.jacobian(self.grid))


def measure_of(patch: Patch) -> float:
    """The measure by ever finer Gauss rules, since none is exact for a rational map."""
    count = max(patch.degrees) + 1
    previous = 0.0
    while True:
        metric = Metric(patch, gauss_grid(count, patch.bases))
        if patch.is_affine:
            return float(metric.density.item())
        value = float(metric.weights.sum())
        has_converged = abs(value - previous) <= CONVERGED * value
        if has_converged or size_of(metric.grid) > MOST_PER_PATCH or count > MOST_PER_ELEMENT:
            return value
        previous = value
        count += count // 2 + 1
