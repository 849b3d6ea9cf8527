"""What integrals need from a patch's map."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stops.core.arrays import Array, adjugate, divide
from stops.splines.grids import Grid, shape_of, weights_of
from stops.splines.patch_map import PatchMap


@dataclass(frozen=True, eq=False)
class Metric:
    """A patch's map on a grid, which may lie on a side.

    Where no shape is given, the last axes are those of the grid, or have length 1 if the map is
    affine.
    """

    patch: PatchMap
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
