"""Tolerances, contacts between bodies, and folds."""

import time

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from stops import Domain, GeometryError, Patch, SplineSpace, domains


def box(*ranges):
    return Patch.from_corners(np.stack(np.meshgrid(*ranges, indexing="ij"), -1))


def squares(gap, **options):
    return Domain([box((0, 1), (0, 1)), box((1 + gap, 2), (0, 1))], **options)


def test_a_thin_patch_limits_the_tolerance_only_next_to_it():
    coat = box((-1e-5, 0), (0, 1))
    assert len(Domain([*squares(1e-6).patches, coat]).interfaces) == 2


def test_patches_are_not_glued_through_a_thin_layer():
    layer = box((1, 1 + 1e-7), (0, 1))
    domain = Domain([*squares(1e-7).patches, layer])
    assert [each.sides for each in domain.interfaces] == [((0, 1), (2, 0)), ((1, 0), (2, 1))]


@pytest.mark.parametrize(("gap", "width", "count"), [(1e-7, 1, 1), (1e-4, 1, 0), (1e-6, 1e-5, 0)])
def test_blocks_close_only_a_gap_that_rounding_explains(gap, width, count):
    boxes = {"a": [(0, 1), (0, 1)], "b": [(1 + gap, 1 + gap + width), (0, 1)]}
    assert len(domains.blocks(boxes).interfaces) == count


def test_a_tolerance_closes_a_gap_or_keeps_a_slit_in_all_new_domains():
    for domain, count in [(squares(1e-3, tolerance=2e-3), 1), (squares(1e-6, tolerance=1e-9), 0)]:
        for factor in (1e-4, 1e4):
            changed = domain.named(left=(0, 0)).extruded(1).scaled(factor).rotated(1)
            assert len(changed.interfaces) == count
    loose = squares(0, tolerance=2e-3).scaled(10)
    assert len(loose.joined(domains.rectangle(10, 10).translated([20.01, 0])).interfaces) == 2


def test_a_large_tolerance_does_not_collapse_a_patch():
    assert len(squares(0, tolerance=5).boundary_sides) == 6


def test_names_do_not_glue_again():
    domain = domains.l_shape()
    assert domain.named(a="xmin").with_regions(b=0).multipatch is domain.multipatch


def rods(distance):
    rod = domains.disk(0.1).extruded(3)
    across = rod.rotated(0.5).rotated(np.pi / 2, axis=[0, 1, 0])
    return rod.joined(across.translated([-1.1, distance, 1.3]))


CONTACTS = {
    "crossed bars": lambda gap: Domain(
        [box((0, 1), (0.4, 0.401), (0, 0.1)), box((0.7, 0.701), (0, 1), (0.1 + gap, 0.2))]
    ),
    "wires that cross at their ends": lambda gap: Domain(
        [box((0, 1), (0, 1e-4), (-1e-4, 0)), box((0, 1e-4), (0, 1), (gap, gap + 1e-4))]
    ),
    "corners": lambda gap: Domain(
        [box((0, 1), (0, 1), (0, 1)), box((1 - 2e-4, 2), (1 - 2e-4, 2), (1 + gap, 2))]
    ),
    "a needle through a plate": lambda gap: Domain(
        [box((0, 1), (0, 1), (0, 0.01)), box((0.37, 0.371), (0.21, 0.211), (1e3 * gap - 0.6, 1))]
    ),
    "a disk on a plate": lambda gap: (
        domains.disk().rotated(0.3).joined(Domain([box((-2, 3), (-2, -1 - gap))]))
    ),
    "crossed rods": lambda gap: rods(0.2 + gap),
    "a rod in a sleeve": lambda gap: (
        domains.disk().rotated(0.1).joined(domains.annulus(1 + gap, 2))
    ),
}


@pytest.mark.parametrize("name", CONTACTS)
def test_small_contacts_are_noticed_and_near_misses_accepted(name):
    with pytest.raises(GeometryError, match="T-junction or overlap"):
        CONTACTS[name](0)
    CONTACTS[name](1e-3)


@pytest.mark.slow
def test_random_pairs_of_turned_boxes():
    rng = np.random.default_rng(0)
    planes = [0, 3e-4, 0.3, 0.301, 1 - 3e-4, 1]
    for _ in range(300):
        A, B = np.sort([[rng.choice(planes, 2, replace=False) for _ in "xyz"] for _ in "AB"])
        turn = Rotation.from_rotvec(rng.normal(size=3)).as_matrix()
        patches = [Patch.from_corners(box(*each).control_points @ turn) for each in (A, B)]
        shared = np.minimum(A[:, 1], B[:, 1]) - np.maximum(A[:, 0], B[:, 0])
        touch = (shared >= 0).all() and (shared == 0).sum() <= 1
        match = touch and (shared == 0).any() and np.array_equal(A[shared > 0], B[shared > 0])
        if touch and not match:
            with pytest.raises(GeometryError):
                Domain(patches)
        else:
            assert len(Domain(patches).interfaces) == match


def dart(notch):
    return Patch.from_corners([[(0, 0), (0, 1)], [(1, 0), (notch, notch)]])


def test_a_local_fold_warns_once(recwarn):
    domain = Domain([dart(0.48)]).translated([1, 0]).extruded(1)
    (warning,) = recwarn
    assert "patch 0 is folded locally near (0.48, 0.48)" in str(warning.message)
    assert warning.filename == __file__
    assert domain.measure == pytest.approx(0.48, rel=1e-3)
    with pytest.raises(GeometryError, match="folded"):
        Domain([dart(0.37)])


@pytest.mark.parametrize(
    ("knots", "ends"), [([0, 0, 0, 1, 1, 2, 3], (0, 2)), ([-3, -2, -1, -1, 0, 0, 0], (1, 3))]
)
def test_knots_that_are_open_at_one_end(knots, ends):
    domain = Domain([Patch([knots], [2], [[0], [1], [2], [3]])])
    assert np.allclose(SplineSpace(domain, 1).cells(1).points[[0, -1], 0], ends)


@pytest.mark.slow
def test_two_thousand_distorted_hexahedra_are_glued_in_seconds():
    nodes = np.moveaxis(np.indices((11, 11, 21)), 0, -1)
    nodes = nodes + np.random.default_rng(0).uniform(-0.15, 0.15, nodes.shape)
    cells = np.ndindex(10, 10, 20)
    patches = [Patch.from_corners(nodes[i : i + 2, j : j + 2, k : k + 2]) for i, j, k in cells]
    start = time.process_time()
    assert len(Domain(patches).boundary_sides) == 1000
    assert time.process_time() - start < 5
