"""Products that skip the zeros of a vector, against ``np.kron``."""

from functools import reduce

import numpy as np
import pytest

from stops.operators.kronecker import TrimmingKronecker


@pytest.mark.parametrize(
    "places",
    [
        [],
        [(0, 0, 0, 0)],
        [(0, 4, 3, 2)],
        [(0, 1, 2, 1), (1, 3, 0, 1)],
        [(1, 0, 0, 0), (1, 4, 3, 2)],
    ],
)
def test_few_entries_in_any_of_the_columns(places):
    random = np.random.default_rng(0)
    matrices = [random.standard_normal(shape) for shape in [(2, 5), (4, 4), (6, 3)]]
    U = np.zeros((2, 5, 4, 3), complex)
    for place in places:
        U[place] = 1j
    X = U.reshape(2, -1).T
    assert TrimmingKronecker(matrices) @ X == pytest.approx(reduce(np.kron, matrices) @ X)
