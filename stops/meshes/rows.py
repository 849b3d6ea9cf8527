"""Equal rows in tables of whole numbers."""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array


class DistinctRows(NamedTuple):
    """The distinct rows of a table, which count in lexicographic order."""

    first: Array  # for each distinct row, where it first stands
    numbers: Array  # for each row of the table, which distinct one it is


def distinct_rows(table: Array) -> DistinctRows:
    """What ``np.unique`` finds along axis 0, several times faster."""
    order = np.lexsort(table.T[::-1])
    rows = table[order]
    is_new = np.ones(len(table), bool)
    is_new[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    numbers = np.empty(len(table), np.intp)
    numbers[order] = np.cumsum(is_new) - 1
    return DistinctRows(order[is_new], numbers)


def find_rows(table: Array, wanted: Array) -> Array:
    """Where each wanted row first stands in the table, or -1."""
    distinct = distinct_rows(np.vstack([table, wanted]))
    places = distinct.first[distinct.numbers[len(table) :]]
    return np.where(places < len(table), places, -1)
