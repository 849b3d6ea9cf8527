"""The entries that a matrix on some cells can have, and which of them each cell adds to.

Finding them takes longer than a form's integrals, so all forms on those cells share them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, stable_order, starts_of_runs
from stops.meshes.filled_rows import FilledRows

BAND_ENTRIES = 2**16  # of element matrices, which are sorted together within the cache


class Pattern(NamedTuple):
    """A CSR pattern, for ``m`` cells with ``b`` test and ``c`` trial functions each."""

    shape: tuple[int, int]
    filled: Array  # the rows that have entries
    starts: Array  # of the filled rows, among all entries
    columns: Array  # of all entries
    #: Of shape ``(m, b)``: the filled row that each row of an element matrix adds to.
    rows: Array
    #: Of shape ``(m, b, c)``: how far along its row each entry of an element matrix goes.
    offsets: Array

    def places(self, cells: slice) -> Array:
        """Where, among all entries, the element matrices of some cells are added."""
        return np.asarray(self.starts[self.rows[cells]][:, :, None] + self.offsets[cells])

    def matrix(self, entries: Array) -> FilledRows:
        """The matrix with these entries, less those that are 0, and with indices of its own."""
        index_type = np.intc if max(len(entries), *self.shape) < 2**31 else np.int64
        indices = self.columns.astype(index_type), self.starts.astype(index_type)
        matrix = sp.csr_array((entries, *indices), (len(self.filled), self.shape[1]))
        matrix.eliminate_zeros()
        return FilledRows(self.filled, matrix, self.shape[0])


def pattern_of(rows: Array, columns: Array, shape: tuple[int, int]) -> Pattern:
    """The pattern of cells with the test functions ``rows`` and the trial functions ``columns``.

    A strip is one row of one element matrix. The strips are sorted by the rows that they add to.
    """
    strip_length = columns.shape[1]
    sorted_strips = stable_order(rows.ravel().astype(np.int64, copy=False))
    sorted_rows = rows.ravel()[sorted_strips]
    firsts = np.flatnonzero(starts_of_runs(sorted_rows))
    filled = sorted_rows[firsts]
    strips_per_row = np.diff(firsts, append=rows.size)
    longest_row = int(strips_per_row.max(initial=0)) * strip_length
    column_type = np.min_scalar_type(shape[1])
    offsets = np.empty((rows.size, strip_length), np.min_scalar_type(longest_row))
    lengths = np.zeros(len(filled), np.intp)
    found = [np.zeros(0, column_type)]

    for band, strips in _bands(sorted_strips, firsts, strip_length):
        in_band = np.repeat(np.arange(len(band)), strips_per_row[band])
        strip_columns = columns.take(strips // rows.shape[1], axis=0)
        own = _band_pattern(in_band, strip_columns, shape[1])
        lengths[band] = own.lengths
        offsets[strips] = own.offsets
        found.append(own.columns.astype(column_type))
    starts = np.append(0, np.cumsum(lengths))
    among_filled = np.empty(rows.size, np.min_scalar_type(len(filled)))
    among_filled[sorted_strips] = np.repeat(np.arange(len(filled)), strips_per_row)
    offsets = offsets.reshape(*rows.shape, strip_length)
    among_filled = among_filled.reshape(rows.shape)
    return Pattern(shape, filled, starts, np.concatenate(found), among_filled, offsets)


def _bands(strips: Array, firsts: Array, length: int) -> Iterator[tuple[Array, Array]]:
    """Groups of filled rows, each with its share of the sorted strips. Rows start at ``firsts``."""
    rows = np.arange(len(firsts))
    cuts = np.flatnonzero(starts_of_runs(firsts * length // BAND_ENTRIES))
    return zip(np.split(rows, cuts)[1:], np.split(strips, firsts[cuts])[1:], strict=True)


class _Band(NamedTuple):
    lengths: Array  # of its rows
    columns: Array  # of its entries
    offsets: Array  # a row for each of its strips


def _band_pattern(rows: Array, columns: Array, width: int) -> _Band:
    """For strips with these rows, which count from 0, and these columns ``(strips, c)``."""
    keys = np.ravel(width * rows[:, None] + columns)
    order = stable_order(keys)
    is_new = starts_of_runs(keys[order])
    places = np.empty(len(keys), np.intp)
    places[order] = np.cumsum(is_new) - 1
    firsts = order[np.flatnonzero(is_new)]
    starts = np.searchsorted(keys[firsts], width * np.arange(rows[-1] + 2))
    offsets = places.reshape(columns.shape) - starts[rows, None]
    return _Band(np.diff(starts), columns.ravel()[firsts], offsets)
