"""The functions of a space at scattered points, as sparse matrices."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from stops.core.arrays import Array, Sparse, adjugate, groups, rows_to_sparse
from stops.core.bspline import Basis
from stops.splines.layout import Layout
from stops.splines.locate import Places
from stops.splines.patch_map import PatchMap

STEP_INSIDE = 0.1  # of an element: far enough from a singular side, and near enough to be accurate
SINGULAR = 0.5  # a determinant that falls by this factor within that step is on its way to 0


def value_matrix(layout: Layout, places: Places) -> Sparse:
    """From coefficients to the values at these places."""
    shape = (len(places.patches), (layout.degree + 1) ** layout.dim)
    columns = np.empty(shape, int)
    values = np.empty(shape)
    for patch, which in groups(places.patches):
        lines = list(map(Basis.local, layout.bases[patch], places.parameters[:, which]))
        columns[which] = _numbers(layout, patch, [line.indices for line in lines])
        values[which] = _products([line.values for line in lines])
    return rows_to_sparse(columns, values, layout.size)


def gradient_matrix(layout: Layout, places: Places) -> Sparse:
    """From coefficients to the gradients at these places, of shape ``(d, n)`` and flattened."""
    per_row = (layout.degree + 1) ** layout.dim
    shape = (layout.dim, len(places.patches), per_row)
    columns = np.empty(shape, int)
    values = np.empty(shape)
    for index, which in groups(places.patches):
        patch = layout.geometry.patches[index]
        bases = layout.bases[index]
        xi = _off_singularities(patch, bases, places.parameters[:, which])
        lines = list(map(Basis.local, bases, xi))
        slopes = []
        for j, basis in enumerate(bases):
            factors = [line.values for line in lines]
            factors[j] = basis.local(xi[j], derivative=True).values
            slopes.append(_products(factors))
        adjugates, determinant = adjugate(patch.at(xi).jacobian)
        columns[:, which] = _numbers(layout, index, [line.indices for line in lines])
        values[:, which] = np.einsum("jin,jnk->ink", adjugates / determinant, slopes)
    return rows_to_sparse(columns.reshape(-1, per_row), values.reshape(-1, per_row), layout.size)


def _off_singularities(patch: PatchMap, bases: Sequence[Basis], xi: Array) -> Array:
    """A spline's gradient is unbounded where the map is singular, so step a little inside."""
    first_elements = np.array([[basis.breaks[1]] for basis in bases])
    last_elements = np.array([[1 - basis.breaks[-2]] for basis in bases])
    inner = xi.clip(STEP_INSIDE * first_elements, 1 - STEP_INSIDE * last_elements)
    near_side = np.flatnonzero((inner != xi).any(axis=0))
    here = _density(patch, xi[:, near_side])
    inside = _density(patch, inner[:, near_side])
    singular = near_side[here < SINGULAR * inside]
    moved = xi.copy()
    moved[:, singular] = inner[:, singular]
    return moved


def _density(patch: PatchMap, xi: Array) -> Array:
    """``|det J|``."""
    _, determinant = adjugate(patch.at(xi).jacobian)
    return abs(determinant)


def _numbers(layout: Layout, patch: int, indices: Sequence[Array]) -> Array:
    """For each point (row), the numbers of the products of one function from each direction."""
    return np.reshape(layout.numbers[patch][*open_mesh(indices)], (len(indices[0]), -1))


def _products(factors: Sequence[Array]) -> Array:
    """For each point (row), the values of those products."""
    return reduce(np.multiply, open_mesh(factors)).reshape(len(factors[0]), -1)


def open_mesh(arrays: Sequence[Array]) -> list[Array]:
    """Arrays ``(n, k)``, each with its second axis in a direction of its own."""
    axes = range(1, len(arrays) + 1)
    return [
        np.expand_dims(array, tuple(other for other in axes if other != own))
        for own, array in zip(axes, arrays, strict=True)
    ]
