import pickle
from itertools import permutations, product

import numpy as np
import pytest
import scipy.linalg as la

from stops import Domain, GeometryError, Patch, SplineSpace, domains
from tests.support import random, sector, twisted_ring

LINE = [0, 0, 1, 1]


def matrices(domain, degree=1, **options):
    q = SplineSpace(domain, degree, **options).quadrature()
    return q.matrix(mass=1).todense(), q.matrix(diffusion=1).todense()


def square(x, y, width=1, height=1):
    return Patch.from_corners([(x, y), (x + width, y), (x + width, y + height), (x, y + height)])


@pytest.mark.parametrize(
    ("domain", "measure", "counts"),
    [
        (domains.annulus(1, 2), 3 * np.pi, (4, 4, 8)),
        (domains.disk(2), 4 * np.pi, (5, 8, 4)),
        (domains.plate_with_holes(), 3 - 3 * np.pi / 16, (12, 14, 20)),
        (domains.fichera(), 7, (7, 9, 24)),
        (domains.annulus(1e-6, 2e-6).translated([1e-3, 0]), 3e-12 * np.pi, (4, 4, 8)),
        (
            domains.disk().extruded(2).rotated(1, axis=[1, 2, 3]).scaled([1, -2, 3]),
            12 * np.pi,
            (5, 8, 14),
        ),
        (
            domains.rectangle(1, 1e-6).joined(domains.rectangle().translated([0, 1e-6])),
            1 + 1e-6,
            (2, 1, 6),
        ),
        (sector(), np.pi / 4, (1, 0, 3)),
    ],
)
def test_measures_and_topology(domain, measure, counts):
    domain = pickle.loads(pickle.dumps(domain))
    assert domain.measure == pytest.approx(measure, rel=1e-10, abs=0)
    assert (len(domain.patches), len(domain.interfaces), len(domain.boundary_sides)) == counts


@pytest.mark.parametrize("start", range(4))
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [0, 1, 3, 2]], ids=["around", "by rows"])
def test_the_corners_of_a_low_trapezoid_from_any_start(start, order):
    corners = np.roll([(0, 0), (2, 1), (4, 1), (6, 0)], start, axis=0)[order]
    prism = [(x, y, z) for z in (0, 3) for x, y in corners]
    assert Domain([Patch.from_corners(corners)]).measure == pytest.approx(4)
    assert Domain([Patch.from_corners(prism)]).measure == pytest.approx(12)


def test_a_left_handed_neighbour():
    M, _ = matrices(Domain([square(0, 0), Patch.from_corners([(2, 0), (1, 0), (2, 1), (1, 1)])]))
    assert len(M) == 6 and M.sum() == pytest.approx(2)


@pytest.mark.slow
def test_all_48_parametrisations_of_a_neighbour():
    cube, spectra = np.moveaxis(np.indices((2, 2, 2)), 0, -1) * [1, 2, 3], []
    for axes, signs in product(permutations(range(3)), product([1, -1], repeat=3)):
        other = (cube + np.array([1, 0, 0])).transpose(*axes, 3)[
            tuple(slice(None, None, s) for s in signs)
        ]
        M, K = matrices(Domain([Patch.from_corners(cube), Patch.from_corners(other)]))
        spectra.append(la.eigvalsh(K, M))
    assert np.shape(spectra) == (48, 12) and np.allclose(spectra, spectra[0])


def test_a_patch_glued_to_itself():
    loop = np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [1, 0]])
    domain = Domain([Patch([LINE, [0, 0, 1, 2, 3, 4, 4]], [1, 1], [loop, 2 * loop])])
    assert len(domain.interfaces) == 1 and SplineSpace(domain, 1).size == 8


def test_neighbours_with_other_knots_and_degrees_get_a_common_space():
    y = np.array([1, 0.85, 0.35, 0])  # the Greville points, so the side is still y = 1 − t
    net = [[(x, each) for each in y] for x in (1, 2)]
    domain = Domain([square(0, 0), Patch([LINE, [0, 0, 0, 0.3, 1, 1, 1]], [1, 2], net)])
    space, x = SplineSpace(domain, 2), np.array([[0.2, 1, 1.7], [0.1, 0.9, 0.6]])
    kink = lambda x: np.maximum(x[1] - 0.7, 0) ** 2 * x[0]  # noqa: E731
    assert space.size == 20 and np.allclose(space.field(space.project(kink))(x), kink(x))


def test_knots_that_are_not_clamped():
    assert Domain([Patch([np.arange(6)], [2], [[0], [2], [4]])]).measure == pytest.approx(2)


@pytest.mark.parametrize(
    "domain", [domains.disk(), sector(), twisted_ring(), domains.interval(2, 5)]
)
def test_points_are_found_again(domain):
    space = SplineSpace(domain, 2, refine=1)
    cells = space.cells(3)  # their points include those on sides, edges and corners
    coefficients = random(space.size)
    assert np.allclose(space.field(coefficients)(cells.points.T), cells.values(coefficients))
    assert np.allclose(space.field(np.ones(space.size))(cells.points.T), 1)


UNEVEN = Patch([LINE, [0, 0, 0.5, 1, 1]], [1, 1], [[(x, y) for y in (0, 0.2, 1)] for x in (1, 2)])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Domain([square(0, 0, 1, 2), square(1, 0), square(1, 1)]), "T-junction"),
        (lambda: Domain([square(0, 0), square(1, 0.99)]), "T-junction"),
        (lambda: Domain([square(0, 0, 9, 9), square(9, 4.01, 0.02, 0.02)]), "T-junction"),
        (lambda: domains.box().joined(domains.box().translated([1, 0.9, 0.9])), "T-junction"),
        (lambda: Domain([square(0, 0), square(0, 0)]), "overlap"),
        (lambda: Domain([square(0, 0, 3, 3), square(1, 1)]), "overlap"),
        (lambda: Domain([square(0, 0), UNEVEN]), "parametrised differently"),
        (lambda: Domain([Patch([[0, 0, 1, 2, 2]], [1], [[0], [2], [1]])]), "folded"),
        (lambda: Domain([Patch.from_corners([(0, 0), (1, 1), (2, 2), (3, 3)])]), "degenerate"),
        (lambda: Domain([]), "at least one"),
        (lambda: Domain([square(0, 0), Patch.from_corners([0, 1])]), "dimension"),
        (lambda: Domain([square(0, 0)], boundaries={"a": [(0, 4)]}), "no side 4"),
        (lambda: Patch([[0, 1]], [0], [[0]]), "degree"),
        (lambda: Patch([[0, 1, 0, 1]], [1], [[0], [1]]), "decrease"),
        (lambda: Patch([[0, 0, 1, 1, 2, 2]], [1], [[0], [1], [2], [3]]), "repeated"),
        (lambda: Patch([LINE], [1], [[0], [np.nan]]), "NaN"),
        (lambda: Patch([LINE], [1], [[0], [1]], [1, 0]), "weights"),
        (lambda: Patch.from_corners([(0, 0), (1, 0), (0, 1)]), "corners"),
        (lambda: domains.annulus(2, 1), "inner < outer"),
        (lambda: domains.interval(1, 1), "a < b"),
        (lambda: domains.rectangle(1, -1), "height"),
        (lambda: domains.rectangle().named(zmin="ymin").extruded(1), "'zmin'.* is taken"),
        (lambda: domains.box().extruded(1), "cannot be extruded"),
        (lambda: domains.disk().translated([1]), "2 entries"),
        (lambda: domains.interval().rotated(1), "turns"),
    ],
)
def test_bad_geometry_names_its_cause(make, message):
    with pytest.raises(GeometryError, match=message):
        make()
