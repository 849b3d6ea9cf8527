"""What integrals need from a patch's map."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stops.operators.arrays import Array, divide, frozen
from stops.splines.grids import Grid, shape_of
from stops.splines.patch import Patch


@dataclass(frozen=True, eq=False)
class Metric:
    """A patch's map on a grid, which may lie on a side. The arrays broadcast to the grid."""

    patch: Patch
    grid: Grid
    side: int | None = None

    @cached_property
    def x(self) -> Array:
        """The points, of shape ``(d, n)``."""
        return frozen(self.patch._points(self.grid).reshape(self.patch.dim, -1))

    @cached_property
    def _inverse(self) -> tuple[Array, Array]:
        return adjugate(self.patch._jacobian(self.grid))

    @property
    def determinant(self) -> Array:
        return self._inverse[1]

    @property
    def inverse_jacobian(self) -> Array:
        """``[j, i] = ∂ξ_j/∂x_i``."""
        return divide(*self._inverse)

    @property
    def density(self) -> Array:
        """Volume per volume of parameters; on a side, area per area."""
        if self.side is None:
            return abs(self.determinant)
        return np.asarray(np.linalg.norm(self._inverse[0][self.side // 2], axis=0))

    @property
    def normal(self) -> Array:
        """The outer unit normal of the side, of shape ``(d, n)``."""
        assert self.side is not None
        direction, end = divmod(self.side, 2)
        outward = (2 * end - 1) * np.sign(self.determinant) * self._inverse[0][direction]
        shape = (self.patch.dim, *shape_of(self.grid))
        return np.broadcast_to(divide(outward, self.density), shape).reshape(self.patch.dim, -1)


def adjugate(J: Array) -> tuple[Array, Array]:
    """``det(J) J⁻¹`` and ``det(J)``, for matrices in the first two axes."""
    if len(J) == 1:
        return np.ones_like(J), J[0, 0]
    if len(J) == 2:
        adjugate = np.array([[J[1, 1], -J[0, 1]], [-J[1, 0], J[0, 0]]])
    else:
        adjugate = np.empty_like(J)
        for i, j in np.ndindex(3, 3):
            adjugate[j, i] = J[i - 2, j - 2] * J[i - 1, j - 1] - J[i - 2, j - 1] * J[i - 1, j - 2]
    return adjugate, np.einsum("i...,i...->...", adjugate[0], J[:, 0])
