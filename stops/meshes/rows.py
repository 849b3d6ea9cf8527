"""Equal rows, and equal entries within a row, in tables of numbers."""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, bits_for_keys, stable_order, starts_of_runs


class DistinctRows(NamedTuple):
    """The distinct rows of a table, which count in lexicographic order."""

    first: Array  # for each distinct row, where it first stands
    numbers: Array  # for each row of the table, which distinct one it is


def distinct_rows(table: Array) -> DistinctRows:
    """What ``np.unique`` finds along axis 0, many times faster."""
    words = _pack_columns(table)
    order = np.arange(len(table))
    for word in reversed(words):
        order = order[stable_order(word[order])]
    is_new = np.logical_or.reduce([starts_of_runs(word[order]) for word in words])
    numbers = np.empty(len(table), np.intp)
    numbers[order] = np.cumsum(is_new) - 1
    return DistinctRows(order[is_new], numbers)


def find_rows(table: Array, wanted: Array) -> Array:
    """Where each wanted row first stands in the table, or -1."""
    distinct = distinct_rows(np.vstack([table, wanted]))
    places = distinct.first[distinct.numbers[len(table) :]]
    return np.where(places < len(table), places, -1)


def repeats_a_corner(corners: Array) -> Array:
    """For each row of corners, whether it has one twice, as a collapsed cell does."""
    return np.asarray((np.diff(np.sort(corners, axis=1), axis=1) == 0).any(axis=1))


def _pack_columns(table: Array) -> list[Array]:
    """Fewer columns, which compare as the table's do: each has as many of those as fit a key."""
    room = bits_for_keys(len(table))
    words = [np.zeros(len(table), np.int64)]
    used = 0
    for column in table.T:
        digits = _digits(column, room)
        bits = int(digits.max(initial=0)).bit_length()
        if used + bits <= room:
            words[-1] = (words[-1] << bits) | digits
            used += bits
        else:
            words.append(digits)
            used = bits
    return words


def _digits(column: Array, bits: int) -> Array:
    """Whole numbers from 0 on, of at most so many bits, that compare as these numbers do."""
    if column.dtype.kind == "i":
        lowest = int(column.min(initial=0))
        if int(column.max(initial=0)) - lowest < 2**bits:
            return column.astype(np.int64) - lowest
    return np.unique(column, return_inverse=True)[1].astype(np.int64)
