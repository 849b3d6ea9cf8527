"""Array idioms that all layers share."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a SciPy sparse array; SciPy ships no types

EPS = float(np.finfo(float).eps)


def floating(dtype: Any) -> np.dtype[Any]:
    """The double precision type, real or complex, that holds numbers of this type."""
    kind = np.dtype(dtype).kind
    if kind not in "biufc":
        raise TypeError(f"expected numbers, got data of type {np.dtype(dtype)}")
    return np.dtype(complex if kind == "c" else float)


def frozen(array: Array) -> Array:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array


def with_short_indices(A: Sparse) -> Sparse:
    """The same CSR array with 32-bit indices if they suffice, as SuperLU and PyAMG need."""
    if max(A.nnz, *A.shape) < 2**31:
        A.indices, A.indptr = (each.astype(np.intc, copy=False) for each in (A.indices, A.indptr))
    return A


def divide(a: Any, b: Any) -> Array:
    """``a / b``, and 0 where ``b`` is 0."""
    quotient: Array = np.where(b == 0, 0, a) / np.where(b == 0, 1, b)
    return quotient


def by_parts(real_map: Callable[[Array], Array], X: Array) -> Array:
    """Apply a map that takes only real columns to real or complex ones."""
    if not np.iscomplexobj(X):
        return real_map(X)
    real, imaginary = np.hsplit(real_map(np.vstack([X.T.real, X.T.imag]).T), 2)
    return np.asarray(real + 1j * imaginary)


def times(matrix: Array | Sparse, X: Array) -> Array:
    """``matrix @ X``, in real arithmetic if the matrix is real."""
    product: Array
    if np.iscomplexobj(X) and not np.iscomplexobj(matrix):
        product = np.ascontiguousarray(matrix @ np.ascontiguousarray(X).view(float)).view(complex)
    else:
        product = matrix @ X
    return product


def on_axis(column_map: Callable[[Array], Array], X: Array, axis: int) -> Array:
    """Apply a map of columns to all lines of ``X`` along an axis."""
    lines = np.moveaxis(X, axis, 0)
    image = column_map(lines.reshape(len(lines), math.prod(lines.shape[1:])))
    return np.moveaxis(image.reshape(len(image), *lines.shape[1:]), 0, axis)


def along(matrix: Array | Sparse, X: Array, axis: int) -> Array:
    """Multiply all lines of ``X`` along an axis by a matrix."""
    if not isinstance(matrix, np.ndarray):
        return on_axis(lambda lines: times(matrix, lines), X, axis)
    before, after = X.shape[:axis], X.shape[axis + 1 :]
    lines = X.reshape(math.prod(before), X.shape[axis], math.prod(after))
    image: Array = lines[:, :, 0] @ matrix.T if lines.shape[2] == 1 else matrix @ lines
    return image.reshape(*before, len(matrix), *after)
