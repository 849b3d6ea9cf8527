"""Overlapping boxes, against a comparison of all pairs."""

import numpy as np
import pytest

from stops.spaces.geometry.boxes import Boxes, BoxTree, overlapping


@pytest.mark.parametrize("count", [1, 2, 3, 37])
def test_the_tree_finds_just_the_boxes_that_overlap(count):
    low, high = np.sort(np.random.default_rng(count).random((2, count, 3)), axis=0)
    found = np.zeros((count, count), int)
    np.add.at(found, BoxTree(Boxes(low, high)).overlapping(Boxes(low, high)), 1)
    assert np.array_equal(found, ((low[:, None] <= high) & (low <= high[:, None])).all(axis=2))


def test_overlapping_boxes_are_all_found():
    rng = np.random.default_rng(0)
    places = rng.random((300, 3))
    left, right = (Boxes(places - r, places + r) for r in 0.3 * rng.random((2, 300, 3)) ** 3)
    found = np.zeros((300, 300), int)
    for pairs in overlapping(left, right, places):
        np.add.at(found, pairs, 1)
    meet = (left.low[:, None] <= right.high) & (right.low <= left.high[:, None])
    assert np.array_equal(found, meet.all(axis=-1))
