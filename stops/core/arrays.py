"""Array idioms that all layers share."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a SciPy sparse array; SciPy ships no types

BATCH = 2**22  # entries of vectors that are formed at once
EPS = float(np.finfo(float).eps)
FEW_COLUMNS = 3  # SciPy multiplies so many faster one by one than at once ...
LARGE_MATRIX = 20_000  # ... by a sparse matrix with more entries than this
KEY_BITS = 63  # of a 64-bit integer that is not negative


# Types and arithmetic


def floating(dtype: Any) -> np.dtype[Any]:
    """The double precision type, real or complex, that holds numbers of this type."""
    kind = np.dtype(dtype).kind
    if kind not in "biufc":
        raise TypeError(f"expected numbers, got data of type {np.dtype(dtype)}")
    return np.dtype(complex if kind == "c" else float)


def read_only(array: Array) -> Array:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array


def divide(a: Any, b: Any) -> Array:
    """``a / b``, and 0 where ``b`` is 0."""
    quotient: Array = np.where(b == 0, 0, a) / np.where(b == 0, 1, b)
    return quotient


def adjugate(J: Array) -> tuple[Array, Array]:
    """``det(J) J⁻¹`` and ``det(J)``, for matrices of up to 3 × 3 in the first two axes."""
    if len(J) == 1:
        return np.ones_like(J), J[0, 0]
    if len(J) == 2:
        adjugates = np.array([[J[1, 1], -J[0, 1]], [-J[1, 0], J[0, 0]]])
    else:
        adjugates = np.empty_like(J)
        for i, j in np.ndindex(3, 3):
            adjugates[j, i] = J[i - 2, j - 2] * J[i - 1, j - 1] - J[i - 2, j - 1] * J[i - 1, j - 2]
    return adjugates, np.einsum("i...,i...->...", adjugates[0], J[:, 0])


def spanned_measure(tangents: Array) -> Array:
    """The measures that ``k`` tangents ``(k, d, ...)`` span, for ``k`` of ``d`` or ``d - 1``."""
    count, dim = tangents.shape[:2]
    if count == dim:
        return np.asarray(abs(adjugate(tangents)[1]))
    if count == 0:
        return np.ones(tangents.shape[2:])
    spanned = tangents[0] if count == 1 else np.cross(tangents[0], tangents[1], axis=0)
    return np.asarray(np.linalg.norm(spanned, axis=0))


# Matrices and their products


def rows_to_sparse(columns: Array, values: Array, width: int) -> Sparse:
    """The matrix with these entries in each row. Entries in one place add up."""
    count, per_row = columns.shape
    starts = per_row * np.arange(count + 1)
    matrix = sp.csr_array((values.flatten(), columns.flatten(), starts), (count, width))
    matrix.eliminate_zeros()
    return matrix


def with_short_indices(A: Sparse) -> Sparse:
    """The same CSR array with 32-bit indices if they suffice, as SuperLU and PyAMG need."""
    if max(A.nnz, *A.shape) < 2**31:
        A.indices = A.indices.astype(np.intc, copy=False)
        A.indptr = A.indptr.astype(np.intc, copy=False)
    return A


def apply_real_map(real_map: Callable[[Array], Array], X: Array) -> Array:
    """Apply a map that takes only real columns to real or complex ones."""
    if X.dtype.kind != "c":
        return real_map(X)
    count = X.shape[1]
    parts = real_map(np.concatenate([X.T.real, X.T.imag]).T)
    return np.asarray(parts[:, :count] + 1j * parts[:, count:])


def times(matrix: Array | Sparse, X: Array) -> Array:
    """``matrix @ X``, in real arithmetic if the matrix is real."""
    if X.dtype.kind == "c" and matrix.dtype.kind != "c":
        parts = times(matrix, np.ascontiguousarray(X).view(float))
        return np.ascontiguousarray(parts).view(complex)
    if X.ndim == 2 and X.shape[1] == 1:  # SciPy is quickest with a plain vector
        return np.asarray((matrix @ X[:, 0])[:, None])
    is_narrow = X.ndim == 2 and 1 < X.shape[1] <= FEW_COLUMNS
    if is_narrow and sp.issparse(matrix) and matrix.size > LARGE_MATRIX:
        return np.array([matrix @ column for column in X.T]).T
    return np.asarray(matrix @ X)


def on_axis(column_map: Callable[[Array], Array], X: Array, axis: int) -> Array:
    """Apply a map of columns to all lines of ``X`` along an axis."""
    to_front, back = _axis_orders(X.ndim, axis)
    lines = X.transpose(to_front)
    image = column_map(lines.reshape(len(lines), math.prod(lines.shape[1:])))
    return image.reshape(len(image), *lines.shape[1:]).transpose(back)


@cache
def _axis_orders(count: int, axis: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The orders that bring an axis to the front, and back. ``np.moveaxis`` finds them slowly."""
    to_front = list(range(count))
    to_front.insert(0, to_front.pop(axis))
    return tuple(to_front), tuple(map(to_front.index, range(count)))


def along(matrix: Array | Sparse, X: Array, axis: int) -> Array:
    """Multiply all lines of ``X`` along an axis by a matrix."""
    if not isinstance(matrix, np.ndarray):
        return on_axis(lambda lines: times(matrix, lines), X, axis)
    before, after = X.shape[:axis], X.shape[axis + 1 :]
    lines = X.reshape(math.prod(before), X.shape[axis], math.prod(after))
    image: Array = lines[:, :, 0] @ matrix.T if lines.shape[2] == 1 else matrix @ lines
    return image.reshape(*before, len(matrix), *after)


def contract_each(tables: Sequence[Array], X: Array) -> Array:
    """Multiply each of the last axes of ``X``, of shape ``(..., m, n_1, ...)``, by a table.

    A table has the shape ``(m, rows, n_j)``, or serves all ``m`` items if its first axis is 1.
    """
    first = X.ndim - len(tables)
    for table in tables:  # each direction moves from the front to the back
        lines = X.reshape(*X.shape[: first + 1], -1).swapaxes(-1, -2)
        if len(table) == 1:
            image = np.tensordot(lines, table[0], (-1, -1))
        else:
            image = lines @ table.swapaxes(-1, -2)
        X = image.reshape(*X.shape[:first], *X.shape[first + 1 :], table.shape[1])
    return X


# Indices and labels


def slices(sizes: Iterable[int]) -> list[slice]:
    """Consecutive ranges of these sizes."""
    sizes = list(sizes)
    return [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True)]


def batches(count: int, size: int) -> list[slice]:
    """So many vectors of this size, in groups that are small enough to form at once."""
    step = max(1, BATCH // size)
    return [slice(start, start + step) for start in range(0, count, step)]


def groups(labels: Array) -> Iterator[tuple[int, Array]]:
    """Each label in rising order, with the places where it stands."""
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return zip(values.tolist(), np.split(order, starts[1:]), strict=False)


def distinct(numbers: Array) -> Array:
    """Each of the numbers in an array of any shape once, in rising order.

    A plain sort is many times faster than ``np.unique``.
    """
    rising = np.sort(numbers, axis=None)
    return np.asarray(rising[starts_of_runs(rising)])


def starts_of_runs(values: Array) -> Array:
    """For each value, whether it is the first or differs from the one before."""
    is_new = np.ones(len(values), bool)
    is_new[1:] = values[1:] != values[:-1]
    return is_new


def bits_for_keys(count: int) -> int:
    """How many bits a key may have, if ``stable_order`` is to sort ``count`` keys."""
    return KEY_BITS - count.bit_length()


def stable_order(keys: Array) -> Array:
    """The stable ``argsort`` of 64-bit keys from 0 on, which carry their places in spare bits."""
    place_bits = len(keys).bit_length()
    packed = keys << place_bits
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= (1 << place_bits) - 1
    return packed


def components(count: int, first: Array, second: Array) -> Array:
    """Labels for ``count`` things, equal where links from ``first[i]`` to ``second[i]`` join them.

    The labels count up from 0, in the order in which they first occur.
    """
    ends = first.astype(np.intc), second.astype(np.intc)
    graph = sp.csr_array((np.ones(len(first)), ends), (count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def block_diagonal(blocks: Iterable[Array]) -> Sparse:
    """Dense blocks on the diagonal of a sparse matrix."""
    first, *others = blocks
    return sp.csr_array(sp.block_diag([sp.coo_array(first), *others], format="csr"))
