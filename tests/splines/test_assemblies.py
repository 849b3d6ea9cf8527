"""Blocks, named regions, and elements of a given size."""

from itertools import product

import numpy as np
import pytest

from stops import Dirichlet, GeometryError, HeatProblem, SplineSpace, domains


def test_a_die_on_a_larger_spreader():
    boxes = {"die": [(1, 2), (1, 2), (0.1 + 0.2, 1)], "spreader": [(0, 3), (0, 4), (0, 0.3)]}
    stack = domains.blocks(boxes)
    assert [len(patches) for patches in stack.regions.values()] == [1, 9]
    assert len(stack.interfaces) == 13
    u = HeatProblem(SplineSpace(stack, 1), source={"die": 1}, boundary=Dirichlet(0, "zmin"))
    assert u.steady().heat_flow(between=("die", "spreader")) == pytest.approx(0.7)


@pytest.mark.parametrize(("dim", "seed"), list(product([1, 2, 3], range(3))))
def test_a_box_that_is_split_at_random_has_its_own_surface(dim, seed):
    rng = np.random.default_rng(seed)
    boxes = [np.array([(0.0, 1.0)] * dim)]
    for _ in range(4):
        lower = boxes[rng.integers(len(boxes))]
        upper = lower.copy()
        axis = rng.integers(dim)
        lower[axis, 1] = upper[axis, 0] = np.interp(rng.uniform(0.2, 0.8), [0, 1], lower[axis])
        boxes.append(upper)
    domain = domains.blocks({"first": boxes[0], "others": boxes[1:]})
    assert domain.measure == pytest.approx(1)
    surface = SplineSpace(domain, 1).quadrature(list(domain.boundary_sides))
    assert surface.weights.sum() == pytest.approx(2 * dim)
    assert sum(map(len, domain.boundaries.values())) == len(domain.boundary_sides)


@pytest.mark.parametrize(
    ("boxes", "message"),
    [
        ({"a": [(0, 2)], "b": [(1, 3)]}, "'a' and 'b' overlap"),
        ({"a": [(0, 2)], "b": [(2, 3), (0, 1)]}, "one dimension"),
        ({"a": [(2, 0)]}, "low < high"),
        ({"a": [(0, np.inf)]}, "finite"),
        ({"a": [0, 1, 2]}, r"\(low, high\)"),
        ([(0, 1)], "a dict"),
    ],
)
def test_bad_boxes_are_named(boxes, message):
    with pytest.raises(GeometryError, match=message):
        domains.blocks(boxes)


def test_regions_are_kept():
    left = domains.rectangle().with_regions(steel=0, left=[0])
    right = domains.rectangle().with_regions(steel=0).translated([1, 0])
    both = left.joined(right).scaled(2).rotated(1).named(end="xmin").extruded(1)
    assert dict(both.regions) == {"steel": (0, 1), "left": (0,)}
    assert SplineSpace(both, 1).quadrature("left").weights.sum() == pytest.approx(4)
    with pytest.raises(ValueError, match="'steel', 'left'"):
        HeatProblem(SplineSpace(both, 1), source={"iron": 1})
    with pytest.raises(GeometryError, match="has patch 2"):
        both.with_regions(lost=[2])


def test_long_and_short_patches_get_elements_of_one_size():
    domain = domains.blocks({"long": [(0, 10), (0, 1)], "short": [(10, 10.5), (0, 1)]})
    space = SplineSpace(domain, 1, element_size=0.25)
    assert space.quadrature(points=1).weights == pytest.approx(np.full(168, 0.25**2))
    assert SplineSpace(domain, 1, element_size=0.25, refine=1).coarsen()[0] == space


def test_no_curved_element_is_longer_than_its_size():
    space = SplineSpace(domains.annulus(1, 5), 2, element_size=0.4)
    lengths = space.quadrature("outer", points=4).weights.reshape(-1, 4).sum(axis=1)
    assert 0.35 < lengths.max() <= 0.402


def test_an_absurd_element_size_is_refused_at_once():
    with pytest.raises(MemoryError):
        SplineSpace(domains.box(), 2, element_size=1e-9)
    with pytest.raises(ValueError, match="element_size"):
        SplineSpace(domains.box(), 2, element_size=0)


def test_grading_toward_a_material_interface():
    domain = domains.blocks({"coat": [(0, 1)], "core": [(1, 2)]})
    space = SplineSpace(domain, 1, toward=["coat", "xmax"], layers=2, refine=1)
    lengths = np.array([4, 2, 1, 1, 1, 1, 2, 2, 1, 1]) / 8
    assert space.quadrature(points=1).weights == pytest.approx(lengths)
    assert space.coarsen()[0].size < space.size


@pytest.mark.parametrize("third", [0.333333, 0.333334, np.float32(1 / 3)])
def test_boxes_with_rounded_coordinates_meet(third):
    domain = domains.blocks({"a": [(0, third), (0, third)], "b": [(1 / 3, 1), (0, 1 / 3)]})
    assert len(domain.interfaces) == 1
    assert len(domain.boundaries["ymax"]) == 2
    assert domain.with_regions(both=["a", 1]).regions["both"] == (0, 1)
