import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from scipy.interpolate import BSpline

from stops import Dirichlet, Domain, HeatProblem, Patch, SplineSpace, TimeSlabs, domains
from stops.core.bspline import Basis
from stops.spaces.geometry.entities import NO_BOUNDARY
from tests.support import random, sector, slope, twisted_ring


@pytest.mark.parametrize("degree", [1, 2, 5, 10])
def test_the_basis_against_scipy(degree):
    basis, x = Basis.of([0.2, 0.5, *[0.7] * degree], degree), np.linspace(0, 1, 38)
    theirs = BSpline(basis.knots, np.eye(basis.size), degree)
    assert np.allclose(basis.at(x).toarray(), theirs(x))
    assert np.allclose(basis.at(x, True).toarray(), theirs(x, 1))


def test_coefficients_from_a_mapping_that_makes_its_values_anew(tmp_path):
    rods = domains.blocks({name: [(i, i + 1)] for i, name in enumerate("abcde")})
    np.savez(tmp_path / "k.npz", a=1.0, b=2.0, c=3.0, d=4.0, e=5.0)
    with np.load(tmp_path / "k.npz") as conductivities:
        K = SplineSpace(rods, 1).stiffness(conductivities)
    assert np.allclose(K.diagonal(), [1, 3, 5, 7, 9, 5])


def test_continuity_at_the_geometrys_knots():
    kinked = Domain([Patch([[0, 0, 1, 2, 2]], [1], [[0], [1], [5]])])
    assert [SplineSpace(kinked, 3, continuity=c).size for c in ("geometry", "maximal")] == [7, 5]


@pytest.mark.parametrize(
    "space",
    [
        SplineSpace(domains.disk(), 3, refine=2),
        SplineSpace(domains.annulus(), 2, refine=(0, 2), toward="inner"),
        SplineSpace(domains.l_shape(), 2, refine=1, corners=[(0, 0)], layers=4),
        SplineSpace(sector(), 2, refine=1),
        SplineSpace(twisted_ring(), 2, refine=1, toward=(0, 0), layers=1),
        SplineSpace(domains.interval(), 4, refine=8),
    ],
)
def test_coarse_functions_are_fine_ones(space):
    coarse, P = space.coarsen()
    c, x = random(coarse.size), space.quadrature(points=2).x
    assert np.allclose(space.field(P @ c)(x), coarse.field(c)(x))


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_projection_and_gradients_converge(degree):
    x, errors = np.array([[1.2, 0, -1.1], [0.3, 2, -0.7]]), []
    f = lambda x: np.sin(x[0]) * x[1]  # noqa: E731
    for refine in (3, 4):
        space = SplineSpace(domains.annulus(), degree, refine=refine)
        field = space.field(space.project(f))
        errors.append(field.l2_error(f))
    assert slope(errors) > degree + 0.8
    assert np.allclose(field.gradient(x), [np.cos(x[0]) * x[1], np.sin(x[0])], atol=2 * 0.1**degree)


def test_grading_toward_a_corner_mends_its_singularity():
    def errors(**grading):
        space = SplineSpace(domains.l_shape(), 3, refine=2, **grading)
        problem = HeatProblem(space, TimeSlabs([0, 1], 1), boundary=Dirichlet(0))
        spectrum = np.linalg.eigvals(
            np.linalg.solve(problem.mass.todense(), problem.stiffness.todense())
        )
        return spectrum.real.min() - 9.6397238440219

    assert 0 < errors(corners=[(0, 0)], layers=5) < errors() / 50


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"degree": 0}, ValueError, "degree must be at least 1"),
        ({"degree": 11}, ValueError, "degree must be at most 10"),
        ({"refine": -1}, ValueError, "refine"),
        ({"refine": (1, 2, 3)}, ValueError, "refine needs"),
        ({"refine": 30}, MemoryError, r"1\.15e\+18 functions would take"),
        ({"continuity": "C1"}, ValueError, "maximal"),
        ({"corners": [(0.5, 0.5)]}, ValueError, "no corner"),
        ({"corners": [[0, 1, 1], [0, 0, 1]]}, ValueError, "corners must have shape"),
        ({"domain": "file.xml"}, TypeError, "Domain"),
    ],
)
def test_bad_spaces(options, error, message):
    with pytest.raises(error, match=message):
        SplineSpace(**{"domain": domains.rectangle(), "degree": 2} | options)


def test_a_narrow_field_keeps_its_integral_on_a_coarse_space_of_an_equal_domain():
    fine, coarse = (SplineSpace(domains.rectangle(), 2, refine=r) for r in (6, 1))
    field = fine.field(fine.project(lambda x: np.exp(-1000 * ((x - 0.33) ** 2).sum(axis=0))))
    u = HeatProblem(coarse, TimeSlabs([0, 1], 1), initial=field).solve()
    assert [u.integral(1), coarse.field(coarse.project(field)).integral()] == pytest.approx(
        [np.pi / 1000] * 2
    )


def test_the_gradient_where_the_map_is_singular():
    space = SplineSpace(sector(), 3, refine=3)
    field = space.field(space.project(lambda x: np.sin(x[0]) + 2 * x[1]))
    assert np.allclose(field.gradient([0, 0]), [1, 2], atol=0.02)


def test_a_space_is_an_immutable_value():
    domain = domains.annulus()
    space = SplineSpace(domain, 2, refine=[1, 2], toward="inner")
    same = replace(SplineSpace(domain, 1, refine=(1, 2), toward=["inner"]), degree=2)
    assert space == same and hash(space) == hash(same) and space != replace(space, layers=1)
    assert pickle.loads(pickle.dumps(space)).size == space.size
    for thing in space, domain, domain.patches[0]:
        with pytest.raises(FrozenInstanceError):
            thing.dim = 1


def test_an_empty_boundary_has_no_functions_and_no_points():
    space = SplineSpace(domains.disk(), 2)
    q = space.quadrature(NO_BOUNDARY)
    assert space.functions_on(NO_BOUNDARY).shape == (0,) and q.x.shape == (2, 0)
    assert not (q.values.H @ q.weights).any() and not q.matrix(mass=1).todense().any()
