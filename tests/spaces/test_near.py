"""Fine points near a spot, on every kind of space."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma

from stops import Domain, MeshSpace, Patch, SplineSpace, domains
from tests.kinds import KINDS
from tests.meshes.samples import product_mesh
from tests.spaces.cases import CASES, NAMES


def errors(q, centre, reach, dim, share=1):
    """Those of a Gaussian's and a top hat's power, of which this share is in the part."""
    centre = np.array(centre, float)
    near = q.near(centre, reach)
    squares = ((near.x - centre[:, None]) ** 2).sum(axis=0)
    assert squares.max() <= reach**2
    width = reach / 4
    load = np.zeros(q.dof_count)
    near.add_load(np.exp(-squares / width**2) / (np.sqrt(np.pi) * width) ** dim, load)
    ball = np.pi ** (dim / 2) / gamma(dim / 2 + 1) * reach**dim
    return abs(load.sum() / share - 1), abs(near.weights.sum() / ball / share - 1)


def assert_delivers(*arguments, **keywords):
    gaussian, top_hat = errors(*arguments, **keywords)
    assert gaussian < 1e-6
    assert top_hat < 1e-2


@cache
def cube(kind, dim, refine):
    return kind.space([kind.interval, kind.rectangle, kind.box][dim - 1](), 2, refine=refine)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("refine", [0, 3])
@pytest.mark.parametrize("reach", [1e-4, 0.03, 0.3])
def test_a_spot_delivers_its_power(kind, dim, refine, reach):
    space = cube(kind, dim, refine)
    q = space.quadrature()
    for centre in np.random.default_rng(dim).uniform(0.3, 0.7, (4, dim)):
        assert_delivers(q, centre, reach, dim)
        assert_delivers(q, [0, *centre[1:]], reach, dim, share=1 / 2)
        if dim > 1:
            assert_delivers(space.quadrature("xmax"), [1, *centre[1:]], reach, dim - 1)
    assert_delivers(q, [0.5] * dim, reach, dim)
    assert_delivers(q, [1] * dim, reach, dim, share=2**-dim)
    assert q.near(np.full(dim, 1 + 1.01 * reach), reach).size == 0


@pytest.mark.slow
@pytest.mark.parametrize("reach", [1e-4, 0.02, 0.2])
@pytest.mark.parametrize("refine", [0, 4])
def test_on_curved_patches_and_across_their_interfaces(reach, refine):
    ring = SplineSpace(domains.annulus(), 2, refine=refine).quadrature()
    disk = SplineSpace(domains.disk(), 2, refine=refine).quadrature()
    for angle in np.linspace(0, 2 * np.pi, 25):
        direction = np.array([np.cos(angle), np.sin(angle)])
        assert_delivers(ring, 1.4 * direction, reach, 2)
        assert_delivers(disk, (1 - reach) * angle / (2 * np.pi) * direction, reach, 2)


def test_on_a_curved_boundary():
    q = SplineSpace(domains.annulus(), 2).quadrature("inner")
    for angle in np.linspace(0, np.pi, 7):
        near = q.near(np.array([np.cos(angle), np.sin(angle)]), 0.1)
        assert near.weights.sum() == pytest.approx(4 * np.arcsin(0.05), rel=1e-2)


def test_at_the_tip_of_a_collapsed_patch():
    corners = [[[0, 0], [0, 0]], [[1, 0], [0, 1]]]
    triangle = Domain([Patch([[0, 0, 1, 1]] * 2, [1, 1], corners)])
    assert_delivers(SplineSpace(triangle, 2).quadrature(), [0, 0], 0.01, 2, share=1 / 4)


@pytest.mark.parametrize("kind", KINDS)
def test_in_a_thin_plate(kind):
    q = kind.space(kind.box(1, 1, 1e-5), 1, refine=1).quadrature()
    assert_delivers(q, [0.4, 0.3, 0], 0.1, 2, share=1e-5)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("on_boundary", [False, True])
def test_a_spot_that_covers_the_part_gives_its_ordinary_load(name, on_boundary):
    space = CASES[name].space()
    q = space.quadrature(space.domain.boundary() if on_boundary else None, 8)
    near = q.near(np.zeros(q.dim), 5)
    load = np.zeros(space.size)
    near.add_load(1 + near.x[0], load)
    assert_allclose(load, q.values.H @ (q.weights * (1 + q.x[0])), atol=1e-7)


def test_far_elements_cost_no_points():
    def points(length):
        mesh = product_mesh(np.arange(length + 1.0), np.arange(5.0))
        return MeshSpace(mesh, 1).quadrature().near(np.array([2.1, 2.2]), 0.7).size

    assert points(500) == points(5)
