"""A bilinear form in a patch's parameters: on a grid, a weight for each pair of derivatives."""

from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, divide
from stops.spaces.coefficients import FormCoefficients, symmetric_at
from stops.spaces.geometry.tolerances import ARITHMETIC_ROUNDING
from stops.splines.geometry.grids import Grid, shape_of
from stops.splines.geometry.metric import Metric
from stops.splines.geometry.topology import Entity


class Derivatives(NamedTuple):
    """The parameters in which ``v`` and ``u`` are differentiated; None is no derivative."""

    test: int | None
    trial: int | None


class Integrand(NamedTuple):
    """``Σ ∫ weights[i, j] ∂_i v ∂_j u dξ`` over a patch or side.

    A weight has the shape of the grid, or a single entry if it is constant.
    """

    entity: Entity
    grid: Grid
    weights: dict[Derivatives, Array]
    symmetric: bool

    @property
    def is_constant(self) -> bool:
        """Whether every weight is."""
        return all(weight.size == 1 for weight in self.weights.values())

    def transposed(self) -> "Integrand":
        """The integrand with ``u`` and ``v`` exchanged."""
        weights = {Derivatives(j, i): weight for (i, j), weight in self.weights.items()}
        return Integrand(self.entity, self.grid, weights, self.symmetric)


def pull_back(entity: Entity, metric: Metric, coefficients: FormCoefficients) -> Integrand:
    """The integrand for coefficients at the points of one grid, less its terms that are None."""
    mass, diffusion, advection = coefficients
    weights: dict[Derivatives, Array] = {}
    if mass is not None:
        weights[Derivatives(None, None)] = _on_grid(mass, metric.grid) * metric.density
    if diffusion is not None:
        weights |= _diffusion_weights(metric, diffusion)
    if advection is not None:
        weights |= _advection_weights(metric, advection)
    return Integrand(entity, metric.grid, weights, coefficients.symmetric)


def _on_grid(coefficient: Array, grid: Grid) -> Array:
    """The coefficient with an axis for each direction, in place of its last one."""
    shape = (1,) * len(grid) if coefficient.shape[-1] == 1 else shape_of(grid)
    return coefficient.reshape(*coefficient.shape[:-1], *shape)


def _diffusion_weights(metric: Metric, diffusion: Array) -> dict[Derivatives, Array]:
    """``density J⁻¹ k J⁻ᵀ``, for a number or a matrix ``k``."""
    dim = metric.patch.dim
    adjugate = metric.adjugate
    scale = divide(1, abs(metric.determinant))  # in a patch, this is density / det(J)²
    if metric.side is not None:
        scale = metric.density * scale * scale
    k = _on_grid(diffusion, metric.grid)
    if diffusion.ndim == 1:
        scale = scale * k
        flux = adjugate
    else:
        flux = np.einsum("ab...,jb...->ja...", k, adjugate)

    def entry(i: int, j: int) -> Array:
        return np.asarray(scale * sum(adjugate[i, a] * flux[j, a] for a in range(dim)))

    pure = [entry(i, i) for i in range(dim)]
    weights = {Derivatives(i, i): pure[i] for i in range(dim)}
    is_symmetric = symmetric_at(diffusion).all()
    for i, j in combinations(range(dim), 2) if is_symmetric else permutations(range(dim), 2):
        mixed = entry(i, j)
        if (mixed**2 > ARITHMETIC_ROUNDING**2 * abs(pure[i] * pure[j])).any():
            weights[Derivatives(i, j)] = mixed
            if is_symmetric:
                weights[Derivatives(j, i)] = mixed
    return weights


def _advection_weights(metric: Metric, advection: Array) -> dict[Derivatives, Array]:
    """``density J⁻¹ b``, for a vector ``b``."""
    b = _on_grid(advection, metric.grid)
    velocity = metric.density * np.einsum("ja...,a...->j...", metric.inverse_jacobian, b)
    return {Derivatives(None, j): weight for j, weight in enumerate(velocity) if weight.any()}
