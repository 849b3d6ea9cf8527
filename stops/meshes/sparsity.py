"""The entries that a matrix on some cells can have, and which of them each cell adds to.

Finding them takes longer than a form's integrals, so all forms on those cells share them. Empty
rows are left out, so that a small region's matrix costs little in a large mesh.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, stable_order, starts_of_runs

BAND_ENTRIES = 2**16  # of element matrices, which are sorted together within the cache


class NonzeroRows(NamedTuple):
    """The rows ``numbers``, which rise, of a matrix with ``height`` rows. All others are 0."""

    numbers: Array
    entries: Sparse
    height: int

    def whole(self) -> Sparse:
        """The matrix with all its rows. It shares the values and the column indices."""
        entries = self.entries
        if len(self.numbers) == self.height:
            return entries
        starts = np.zeros(self.height + 1, entries.indptr.dtype)
        starts[self.numbers + 1] = np.diff(entries.indptr)
        np.cumsum(starts, out=starts)
        shape = self.height, entries.shape[1]
        return sp.csr_array((entries.data, entries.indices, starts), shape)


def sum_rows(terms: Sequence[NonzeroRows]) -> Sparse:
    """The whole sum, in a time that follows the entries, however many terms there are."""
    numbers = np.concatenate([term.numbers for term in terms])
    count = len(numbers)
    shape = terms[0].height, count
    to_places = sp.csr_array((np.ones(count), (numbers, np.arange(count))), shape)
    return to_places @ sp.vstack([term.entries for term in terms], format="csr")


class Pattern(NamedTuple):
    """A CSR pattern, for ``m`` cells with ``b`` test and ``c`` trial functions each."""

    shape: tuple[int, int]
    nonzero: Array  # the rows that have entries
    starts: Array  # of the nonzero rows, among all entries
    columns: Array  # of all entries
    #: Of shape ``(m, b)``: the nonzero row that each row of an element matrix adds to.
    rows: Array
    #: Of shape ``(m, b, c)``: how far along its row each entry of an element matrix goes.
    offsets: Array

    def places(self, cells: slice) -> Array:
        """Where, among all entries, the element matrices of some cells are added."""
        return np.asarray(self.starts[self.rows[cells]][:, :, None] + self.offsets[cells])

    def matrix(self, entries: Array) -> NonzeroRows:
        """The matrix with these entries, less those that are 0, and with indices of its own."""
        index_type = np.intc if max(len(entries), *self.shape) < 2**31 else np.int64
        indices = self.columns.astype(index_type), self.starts.astype(index_type)
        matrix = sp.csr_array((entries, *indices), (len(self.nonzero), self.shape[1]))
        matrix.eliminate_zeros()
        return NonzeroRows(self.nonzero, matrix, self.shape[0])


def pattern_of(rows: Array, columns: Array, shape: tuple[int, int]) -> Pattern:
    """The pattern of cells with the test DOFs ``rows`` and the trial DOFs ``columns``.

    A strip is one row of one element matrix. The strips are sorted by the rows that they add to.
    """
    strip_length = columns.shape[1]
    sorted_strips = stable_order(rows.ravel().astype(np.int64, copy=False))
    sorted_rows = rows.ravel()[sorted_strips]
    firsts = np.flatnonzero(starts_of_runs(sorted_rows))
    nonzero = sorted_rows[firsts]
    strips_per_row = np.diff(firsts, append=rows.size)
    longest_row = int(strips_per_row.max(initial=0)) * strip_length
    column_type = np.min_scalar_type(shape[1])
    offsets = np.empty((rows.size, strip_length), np.min_scalar_type(longest_row))
    lengths = np.zeros(len(nonzero), np.intp)
    found = [np.zeros(0, column_type)]

    for band, strips in _bands(sorted_strips, firsts, strip_length):
        in_band = np.repeat(np.arange(len(band)), strips_per_row[band])
        strip_columns = columns.take(strips // rows.shape[1], axis=0)
        own = _band_pattern(in_band, strip_columns, shape[1])
        lengths[band] = own.lengths
        offsets[strips] = own.offsets
        found.append(own.columns.astype(column_type))
    starts = np.append(0, np.cumsum(lengths))
    among_nonzero = np.empty(rows.size, np.min_scalar_type(len(nonzero)))
    among_nonzero[sorted_strips] = np.repeat(np.arange(len(nonzero)), strips_per_row)
    offsets = offsets.reshape(*rows.shape, strip_length)
    among_nonzero = among_nonzero.reshape(rows.shape)
    return Pattern(shape, nonzero, starts, np.concatenate(found), among_nonzero, offsets)


def _bands(strips: Array, firsts: Array, length: int) -> Iterator[tuple[Array, Array]]:
    """Groups of rows, each with its share of the sorted strips. Rows start at ``firsts``."""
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
