"""The coefficients of a bilinear form, in one layout for every kind of space.

The last axis has an entry for each point of a quadrature, or a single one for a constant.
"""

from typing import Any, NamedTuple

import numpy as np

from stops.core.arguments import real_numbers
from stops.core.arrays import Array
from stops.core.sampling import Data, call_data, checked_values, require_pointwise
from stops.spaces.protocols import Coefficient, Quadrature

ASYMMETRY = 1e-12  # of a matrix, relative to its largest entry, that rounding explains


class FormCoefficients(NamedTuple):
    """The factors in ``∫ mass u v + ∇v · diffusion ∇u + (advection · ∇u) v``; None is no term."""

    mass: Array | None  # (n,)
    diffusion: Array | None  # (n,) or (d, d, n)
    advection: Array | None  # (d, n)

    def times(self, factors: Array) -> "FormCoefficients":
        """With a factor for each point."""
        return FormCoefficients(*(None if each is None else each * factors for each in self))

    @property
    def symmetric(self) -> bool:
        if self.advection is not None and self.advection.any():
            return False
        return self.diffusion is None or bool(symmetric_at(self.diffusion).all())


def form_coefficients(
    q: Quadrature, mass: Coefficient, diffusion: Coefficient, advection: Coefficient
) -> FormCoefficients:
    """The arguments of ``q.matrix``, checked and laid out."""
    if mass is None and diffusion is None and advection is None:
        raise TypeError("a matrix needs at least one of mass, diffusion and advection")
    return FormCoefficients(
        None if mass is None else scalar_at(q, mass, "mass"),
        None if diffusion is None else scalar_or_matrix_at(q, diffusion, "diffusion"),
        None if advection is None else vector_at(q, advection, "advection"),
    )


def scalar_at(q: Quadrature, given: Coefficient, name: str) -> Array:
    """A number at each point."""
    return _lay_out(q, given, _evaluate(q, given, name), name, ())


def vector_at(q: Quadrature, given: Coefficient, name: str) -> Array:
    """A vector at each point."""
    return _lay_out(q, given, _evaluate(q, given, name), name, (q.dim,))


def scalar_or_matrix_at(q: Quadrature, given: Coefficient, name: str) -> Array:
    """A number at each point, or a ``d × d`` matrix."""
    values = _evaluate(q, given, name)
    if q.dim == 1 and callable(given) and np.shape(values) == (1, 1):
        values = values[0][0]  # a constant 1 × 1 matrix
    is_column = callable(given) and getattr(values, "shape", None) == (q.size, 1)
    has_rows = q.dim > 1 and not is_column and is_matrix(values)
    leading = (q.dim, q.dim) if has_rows else ()
    return _lay_out(q, given, values, name, leading)


def mean_eigenvalues(function: Data, name: str, x: Array) -> Array:
    """Of a function's numbers or matrices, at any points."""
    values = call_data(function, name, x)
    if len(x) > 1 and is_matrix(values) and np.shape(values[0]) != (1,):
        return np.asarray(np.trace(checked_values(values, name, x, leading=(len(x),) * 2)) / len(x))
    return np.ravel(values).astype(float)


def symmetric_at(coefficient: Array) -> Array:
    """For each point, whether a number or a matrix is its own transpose."""
    if coefficient.ndim == 1:
        return np.ones(1, bool)
    asymmetry = abs(coefficient - coefficient.swapaxes(0, 1)).max(axis=(0, 1))
    return np.asarray(asymmetry <= ASYMMETRY * abs(coefficient).max(axis=(0, 1)))


def is_matrix(values: Any) -> bool:
    """Whether these are rows of a matrix, rather than one number for each point."""
    if isinstance(values, list | tuple):
        return any(isinstance(row, list | tuple) or np.ndim(row) for row in values)
    return np.ndim(values) > 1 and len(values) > 1


def _evaluate(q: Quadrature, given: Coefficient, name: str) -> Any:
    return call_data(given, name, q.x) if callable(given) else given


def _lay_out(
    q: Quadrature, given: Coefficient, values: Any, name: str, leading: tuple[int, ...]
) -> Array:
    if callable(given):
        array = checked_values(values, name, q.x, leading=leading)
        require_pointwise(given, array, name, q.x)
    else:  # a constant needs no points, which are costly in 3D
        array = _from_numbers(q, values, name, leading)
    is_constant = (array == array[..., :1]).all()
    return np.array(array[..., :1] if is_constant else array)


def _from_numbers(q: Quadrature, values: Any, name: str, leading: tuple[int, ...]) -> Array:
    array = real_numbers(values, name)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} is NaN or infinite")
    is_constant = array.shape in (leading, (*leading, 1)) or array.size == np.prod(leading) == 1
    if is_constant:
        return array.reshape(*leading, 1)
    if array.shape != (*leading, q.size):
        raise ValueError(
            f"{name} must have shape {leading}, or {(*leading, q.size)} for its values at the "
            f"points, or be a function of x; got shape {array.shape}"
        )
    return array
