"""The pieces of a bilinear form: on a grid, a weight for each pair of derivatives."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from stops.operators.arrays import EPS, Array, divide
from stops.splines.grids import Grid
from stops.splines.metric import Metric
from stops.splines.quadrature import Region


class Integrand(NamedTuple):
    """``Σ ∫ weights[i, j] ∂_i v ∂_j u dξ`` over a region, where ``∂_None`` is no derivative.

    A weight has the shape of the grid, or a single entry if it is constant.
    """

    region: Region
    grid: Grid
    weights: dict[tuple[int | None, int | None], Array]


def mass_integrand(patch: int, metric: Metric, coefficient: Array | float = 1.0) -> Integrand:
    """``∫ c u v`` over a patch or a side."""
    return Integrand(
        (patch, metric.side), metric.grid, {(None, None): coefficient * metric.density}
    )


def diffusion_integrand(patch: int, metric: Metric, conductivity: Array) -> Integrand:
    """``∫ ∇v · k ∇u``. The conductivity has two leading axes if it is a matrix."""
    (adjugate, determinant), d = metric._inverse, metric.patch.dim
    scale, flux = divide(1, abs(determinant)), adjugate
    if conductivity.ndim > d:
        flux = np.einsum("ab...,jb...->ja...", conductivity, adjugate)
    else:
        scale = scale * conductivity

    def entry(i: int, j: int) -> Array:
        return np.asarray(scale * sum(adjugate[i, a] * flux[j, a] for a in range(d)))

    weights: dict[tuple[int | None, int | None], Array] = {(i, i): entry(i, i) for i in range(d)}
    for i, j in combinations(range(d), 2):
        mixed = entry(i, j)
        if (mixed**2 > (16 * EPS) ** 2 * weights[i, i] * weights[j, j]).any():  # else orthogonal
            weights[i, j] = weights[j, i] = mixed
    return Integrand((patch, None), metric.grid, weights)
