"""Domains with periodic pairs of sides, and heat problems on them against closed forms."""

import pickle

import numpy as np
import pytest
from scipy.special import i0

from stops import (
    Contact,
    Dirichlet,
    Domain,
    GeometryError,
    HeatProblem,
    Patch,
    SplineSpace,
    TimeSlabs,
    domains,
    shifted,
)
from tests.support import distance, random, sector

TAU = 2 * np.pi


def ring_part(quarters):
    """Quarters of a ring, with the names ``start`` and ``end`` for its cuts."""
    net = np.multiply.outer([1, 2], [[1, 0], [1, 1], [0, 1]])
    patch = Patch([[0, 0, 1, 1], [0, 0, 0, 1, 1, 1]], [1, 2], net, [[1, 0.5**0.5, 1]] * 2)
    names = {"inner": [(0, 0)], "outer": [(0, 1)], "start": [(0, 2)], "end": [(0, 3)]}
    quarter = Domain([patch], boundaries=names)
    return quarter.joined(*(quarter.rotated(i * TAU / 4) for i in range(1, quarters)))


def loop(*others):
    """Two materials in a row, whose ends are glued."""
    return domains.blocks({"a": [(0, 1), *others], "b": [(1, 2), *others]}).periodic("xmin", "xmax")


def test_new_domains_keep_a_periodic_pair():
    plain = domains.rectangle(2, 1)
    strip = plain.periodic("xmax", "xmin")
    assert list(strip.boundaries) == ["ymin", "ymax"] and not plain.interfaces
    assert strip.equals(plain.periodic("xmin", "xmax"))
    assert not strip.equals(plain)
    solid = strip.named(low="ymin").with_regions(all=0).rotated(1).scaled([-1, 3]).extruded(1)
    both = pickle.loads(pickle.dumps(solid.joined(solid.translated([0, 0, 1]))))
    assert [each.periodic for each in both.interfaces] == [True, False, True]
    assert SplineSpace(both, 1, refine=1).size == 2 * 3 * 5


@pytest.mark.parametrize("quarters", [1, 2, 3])
def test_a_sector_of_square_section_is_turned_about_its_axis(quarters):
    (pair,) = (
        each
        for each in ring_part(quarters).extruded(1).periodic("start", "end").interfaces
        if each.periodic
    )
    assert (pair.axes, pair.flips) == ((0, 1), (False, False))


def test_boundaries_of_many_sides_are_paired_by_one_motion():
    cells = [[(0, 1), (y, y + 1), (z, z + 1)] for y, z in np.ndindex(2, 2)]
    domain = domains.blocks({"cells": cells}).rotated(1, axis=[1, 2, 3]).periodic("xmin", "xmax")
    pairs = [each.sides for each in domain.interfaces if each.periodic]
    assert pairs == [((patch, 0), (patch, 1)) for patch in range(4)]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: domains.rectangle(2, 1).periodic("xmin", "ymin"), "no shift or turn"),
        (lambda: domains.annulus(1, 2).periodic("inner", "outer"), "no shift or turn"),
        (lambda: domains.l_shape().periodic("xmin", "xmax"), "side for side"),
        (lambda: domains.rectangle().periodic("xmin", ["xmin", "xmax"]), "both have"),
        (lambda: ring_part(1).periodic("start", "end").scaled([1, 2]), "no longer be copies"),
        (lambda: loop().joined(domains.interval(2, 3)), "is periodic"),
    ],
)
def test_what_cannot_be_periodic_names_its_cause(make, cause):
    with pytest.raises(GeometryError, match=cause):
        make()


@pytest.mark.parametrize(
    ("dim", "method"),
    [(1, "march"), (2, "multigrid"), pytest.param(3, "auto", marks=pytest.mark.slow)],
)
def test_a_wave_decays_on_a_domain_without_boundary(dim, method):
    domain = domains.blocks({"cell": [(0, 1)] * dim})
    for name in "xyz"[:dim]:
        domain = domain.periodic(name + "min", name + "max")

    def exact(x, t):
        return np.sin(TAU * x.sum(axis=0) + 1) * np.exp(-dim * TAU**2 * t)

    time = TimeSlabs.uniform(0.01, 2, 3)
    problem = HeatProblem(SplineSpace(domain, 3, refine=3), time, initial=lambda x: exact(x, 0))
    u = problem.solve(method=method)
    assert not domain.boundary_sides and u.l2_error(exact, 0.01) < 1e-3
    assert u.heat_flow(0.01) == 0


def test_a_velocity_carries_a_wave_across_the_seam():
    def exact(x, t):
        return np.sin(TAU * (x[0] - t)) * np.exp(-0.1 * TAU**2 * t)

    space = SplineSpace(domains.interval().periodic("xmin", "xmax"), 3, refine=4)
    data = {"conductivity": 0.1, "velocity": [1], "initial": lambda x: exact(x, 0)}
    assert HeatProblem(space, TimeSlabs.uniform(0.5, 4, 3), **data).solve().l2_error(exact) < 1e-3


def test_a_sector_stands_for_the_whole_disk():
    def harmonic(x, t=0):
        return ((x[0] + 1j * x[1]) ** 4).imag

    space = SplineSpace(sector().periodic((0, 2), (0, 3)), 3, refine=4)
    u = HeatProblem(space, boundary=Dirichlet(harmonic)).steady()
    x = np.array([[0.9, 0.5, 0.1, 0], [0.1, 0.3, 0.8, 0]])
    assert np.allclose(u(x), harmonic(x), atol=1e-3)


@pytest.mark.parametrize("others", [(), ((0, 1),), ((0, 1), (0, 1))])
def test_a_contact_and_a_heat_flow_take_in_the_seam(others):
    # Heat 1 leaves a by both its ends, so each has a jump of 1/2 over the conductance.
    space = SplineSpace(loop(*others), 3, refine=1)
    data = {"source": {"a": 1}, "reaction": {"a": 0, "b": 1}, "boundary": Contact(2, ("a", "b"))}
    u = HeatProblem(space, **data).steady()
    x = np.array([[0.5, 1.5], *[[0.3, 0.3]] * len(others)])
    middle_of_b = 0.5 / np.sinh(0.5)
    middle_of_a = middle_of_b * np.cosh(0.5) + 1 / 4 + 1 / 8
    assert np.allclose(u(x), [middle_of_a, middle_of_b], atol=1e-4)
    assert u.heat_flow(between=("a", "b")) == pytest.approx(1)


def test_heat_flows_through_the_rest_of_the_boundary():
    walls = [Dirichlet(lambda x, t: 3 + np.sin(np.pi * x[0]), "ymin"), Dirichlet(0, "ymax")]
    u = HeatProblem(SplineSpace(loop((0, 1)), 3, refine=3), boundary=walls).steady()
    assert u.heat_flow("ymin") == pytest.approx(6) == -u.heat_flow("ymax")
    sideways = 2 * np.tanh(np.pi / 2)
    assert u.heat_flow(between=("a", "b")) == pytest.approx(sideways, rel=1e-2)


def slanted():
    return Domain([Patch.from_corners([(1, 0), (2, 0), (2.1, 1), (1.1, 1)])])


@pytest.mark.parametrize(
    "make",
    [
        lambda: domains.interval(1, 2).periodic("xmin", "xmax"),
        lambda: domains.rectangle().periodic("xmin", "xmax"),
        lambda: domains.rectangle().periodic("ymin", "ymax").periodic("xmin", "xmax"),
        lambda: slanted().periodic((0, 2), (0, 3)),
        lambda: ring_part(1).periodic("start", "end"),
        lambda: ring_part(1).rotated(-TAU / 8).periodic("start", "end"),  # with equal radii
    ],
)
def test_a_body_of_revolution_is_not_periodic_in_the_radius(make):
    with pytest.raises(ValueError, match=r"only by a shift along the axis.*side \d of patch 0"):
        HeatProblem(SplineSpace(make(), 1), reaction=1, axisymmetric=True)


def test_a_body_of_revolution_may_be_periodic_along_its_axis():
    def exact(x):
        return i0(TAU * x[0]) / i0(TAU) * np.sin(TAU * x[1] + 1)

    space = SplineSpace(domains.rectangle().periodic("ymin", "ymax"), 3, refine=4)
    wall = Dirichlet(lambda x, t: exact(x), "xmax")
    assert HeatProblem(space, boundary=wall, axisymmetric=True).steady().l2_error(exact) < 1e-4


@pytest.mark.parametrize(("degree", "refine"), [(1, 0), (2, 2)])
def test_fast_diagonalisation_is_exact_on_a_periodic_box(degree, refine):
    domain = domains.box().periodic("xmin", "xmax").periodic("ymin", "ymax")
    space = SplineSpace(domain, degree, refine=refine)
    problem = HeatProblem(space, TimeSlabs([0, 1], 1), boundary=Dirichlet(0, "zmin"))
    M, K, results = problem.mass, problem.stiffness, []
    b = random(M.shape[0])
    x = shifted.Iterative(rtol=1e-8, report=results.append)(M, K, 3 + 4j) @ b
    assert distance(K @ x + (3 + 4j) * (M @ x), b) <= 1e-8 and results[0].iterations == 1


@pytest.mark.slow
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_pictures_show_periodic_sides(dim):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    domain = domains.blocks({"cell": [(0, 1)] * dim})
    for name in "xyz"[:dim]:
        domain = domain.periodic(name + "min", name + "max")
    space = SplineSpace(domain, 1, refine=1)
    assert len(space.cells(1, surface=True).corners) == dim * 2**dim
    domain.plot()
    pyplot.close("all")
    space.field(random(space.size)).plot()
    pyplot.close("all")
