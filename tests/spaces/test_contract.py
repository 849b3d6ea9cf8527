"""One contract for every kind of space, against closed forms and dense algebra."""

import math
import pickle

import numpy as np
import pytest
from scipy.interpolate import BPoly

from stops.operators.algebra import merge_terms
from stops.operators.matrix import submatrix
from stops.operators.traits import is_symmetric
from stops.spaces.protocols import CannotCoarsen, Space
from tests.spaces.cases import CASES, NAMES
from tests.spaces.dense import dense_form

MANY_POINTS = 10  # which integrate over rational patches to nine digits


@pytest.fixture(params=NAMES, scope="module")
def case(request):
    return CASES[request.param]


@pytest.fixture(scope="module")
def space(case):
    return case.space()


@pytest.fixture(params=["domain", "region", "boundary"])
def where(request, case):
    return {"domain": None, "region": case.region, "boundary": case.boundary}[request.param]


def random(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def assert_close(actual, expected, tolerance=1e-10):
    assert np.shape(actual) == np.shape(expected)
    assert abs(actual - expected).max() <= tolerance * max(abs(np.asarray(expected)).max(), 1)


def whole_boundary(space):
    return space.domain.boundary()


def wave(x):
    return np.sin(np.array([0.7, 0.5, 0.4])[: len(x)] @ x + 1)


# Quadratures


def test_it_is_a_space(space):
    assert isinstance(space, Space)


def test_weights_add_up_to_the_measures(case, space):
    for where, measure in [
        (None, case.measure),
        (case.region, case.region_measure),
        (case.boundary, case.boundary_measure),
        ([case.boundary, case.boundary], case.boundary_measure),
        (whole_boundary(space), case.surface),
    ]:
        q = space.quadrature(where, MANY_POINTS)
        assert q.x.shape == (q.dim, q.size)
        assert q.weights.shape == (q.size,)
        assert q.weights.min() > 0
        assert q.weights.sum() == pytest.approx(measure, rel=1e-8)
    assert space.domain.measure == pytest.approx(case.measure)


def test_the_basis_sums_to_one(space, where):
    q = space.quadrature(where)
    assert_close(q.values @ np.ones(space.size), np.ones(q.size))
    assert_close(q.gradients @ np.ones(space.size), np.zeros(q.dim * q.size))


def test_the_divergence_theorem_holds_for_every_function(space):
    inside = space.quadrature(None, MANY_POINTS)
    surface = space.quadrature(whole_boundary(space), MANY_POINTS)
    u = random(space.size)
    gradients = (inside.gradients @ u).reshape(inside.dim, -1)
    outflow = surface.normals @ (surface.weights * (surface.values @ u))
    assert_close(gradients @ inside.weights, outflow, 1e-8)
    assert_close(np.linalg.norm(surface.normals, axis=0), np.ones(surface.size))
    flux_of_x = (surface.x * surface.normals).sum(axis=0) @ surface.weights
    assert flux_of_x == pytest.approx(inside.dim * space.domain.measure)


def test_values_and_gradients_have_adjoints_and_take_many_columns(space, where):
    q = space.quadrature(where)
    for op in (q.values, q.gradients):
        dense = op.tosparse().toarray()
        X = random(space.size, 3) + 1j * random(3, space.size).T
        Y = random(op.shape[0], 2) + 1j * random(2, op.shape[0]).T
        assert_close(op @ X, dense @ X)
        assert_close(op @ X[:, 0].real, dense @ X[:, 0].real)
        assert_close(op.H @ Y, dense.T @ Y)
        assert_close(op.H @ Y[:, 0].real, dense.T @ Y[:, 0].real)


def test_every_term_is_the_algebra_of_values_and_gradients(space, where):
    q = space.quadrature(where)
    scalar = 2 + wave(q.x)
    skew = random(q.dim, q.dim, q.size)
    wind = random(q.dim, q.size)
    terms = [
        ({"mass": scalar}, True),
        ({"mass": -scalar, "diffusion": scalar}, True),
        ({"advection": wind}, False),
        ({"mass": scalar, "diffusion": scalar, "advection": wind}, False),
    ]
    if q.dim > 1:
        terms += [({"diffusion": skew + skew.swapaxes(0, 1)}, True), ({"diffusion": skew}, False)]
    for coefficients, symmetric in terms:
        matrix = q.matrix(**coefficients)
        dense = dense_form(q, **coefficients)
        u = random(space.size)
        assert_close(matrix.todense(), dense)
        assert_close(matrix @ u, dense @ u)
        assert_close(matrix.H @ u, dense.T @ u)
        assert is_symmetric(matrix) == symmetric


def test_coefficients_may_be_constants_or_functions(space, where):
    q = space.quadrature(where)
    wind = np.arange(1.0, q.dim + 1)
    constant = q.matrix(mass=2, diffusion=3, advection=wind)
    assert_close(constant.todense(), dense_form(q, mass=2, diffusion=3, advection=wind[:, None]))
    assert_close(q.matrix(diffusion=wave).todense(), dense_form(q, diffusion=wave(q.x)))
    assert_close(q.matrix(advection=lambda x: x).todense(), dense_form(q, advection=q.x))
    if q.dim > 1:
        tensor = random(q.dim, q.dim)
        expected = dense_form(q, diffusion=tensor[:, :, None])
        assert_close(q.matrix(diffusion=tensor).todense(), expected)


def test_mass_and_stiffness_take_coefficients_of_any_sign(case, space):
    q = space.quadrature()
    region = space.quadrature(case.region)
    for form, term in [(space.mass, "mass"), (space.stiffness, "diffusion")]:
        assert is_symmetric(form(), form({case.region: wave}))
        for op, quadrature, values in [
            (form(), q, 1),
            (form(0), q, 0),
            (form({}), q, 0),
            (form(-2), q, -2),
            (form(lambda x: x[0] - 1), q, q.x[0] - 1),
            (form({case.region: -3}), region, -3),
            (form({case.region: wave}), region, wave(region.x)),
        ]:
            assert_close(op.todense(), dense_form(quadrature, **{term: values}))
    tensor = random(q.dim, q.dim)
    for given, quadrature in [(tensor, q), (lambda x: tensor, q), ({case.region: tensor}, region)]:
        expected = dense_form(quadrature, diffusion=tensor[:, :, None])
        assert_close(space.stiffness(given).todense(), expected)


def test_matrices_can_be_restricted_and_merged(case, space):
    mass = space.quadrature().matrix(mass=1)
    stiffness = space.quadrature(case.region).matrix(diffusion=1)
    robin = space.quadrature(case.boundary).matrix(mass=2)
    total = merge_terms([mass, stiffness, robin])
    dense = mass.todense() + stiffness.todense() + robin.todense()
    fixed = space.functions_on(case.boundary)
    free = np.setdiff1d(np.arange(space.size), fixed)
    assert_close(total.todense(), dense)
    assert_close(submatrix(total, free, fixed).todense(), dense[np.ix_(free, fixed)])
    assert is_symmetric(total, submatrix(total, free, free))


def test_two_spaces_share_their_points(case, where):
    coarse = case.space(degree=2, refine=0)
    fine = case.kind(case.make_domain(), 1, refine=1)
    for test, trial in [(coarse, fine), (fine, coarse)]:
        q = test.quadrature(where, 3, also=trial)
        other = trial.quadrature(where, 3, also=test)
        assert_close(q.x, other.x)
        assert_close(q.weights, other.weights)
        assert_close(q.weights.sum(), fine.quadrature(where, 3).weights.sum())
        assert_close(q.values.todense(), test.probes(q.x).todense(), 1e-8)
        terms = {"mass": wave(q.x), "diffusion": 2, "advection": random(q.dim, q.size)}
        assert_close(q.matrix(**terms, trial=trial).todense(), dense_form(q, other, **terms))


# Functions


def test_functions_on_a_part_are_those_that_do_not_vanish(case, space):
    for where in (case.region, case.boundary, whole_boundary(space)):
        largest = abs(space.quadrature(where).values.todense()).max(axis=0)
        assert np.array_equal(space.functions_on(where), np.flatnonzero(largest > 1e-10))


def test_probes_agree_with_the_quadrature(case, space):
    u = random(space.size)
    q = space.quadrature()
    assert_close(space.probes(q.x) @ u, q.values @ u, 1e-8)
    assert_close(space.probes(q.x, gradient=True) @ u, q.gradients @ u, 1e-8)
    surface = space.quadrature(whole_boundary(space))
    assert_close(space.probes(surface.x) @ u, surface.values @ u, 1e-8)
    assert space.probes(q.x[:, 0]).shape == (1, space.size)
    assert space.probes(q.x[:, :4].reshape(-1, 2, 2), gradient=True).shape[0] == 4 * q.dim


def test_gradients_are_the_limits_of_differences(space):
    field = space.field(random(space.size))
    x = space.quadrature(None, 2).x
    steps = 1e-5 * np.eye(len(x))[:, :, None]
    differences = np.array([field(x + step) - field(x - step) for step in steps]) / 2e-5
    assert_close(field.gradient(x), differences, 1e-5)


def test_coarser_spaces_are_nested_down_to_the_coarsest(case):
    fine = case.space(refine=2)
    x = case.space(refine=0).quadrature(None, 4).x
    levels = 0
    with pytest.raises(CannotCoarsen):
        for _ in range(10):
            coarse, prolongation = fine.coarsen()
            u = random(coarse.size)
            assert coarse.size < fine.size
            assert_close(fine.probes(x) @ (prolongation @ u), coarse.probes(x) @ u, 1e-8)
            fine = coarse
            levels += 1
    assert levels >= 2


def test_a_refined_space_coarsens_to_the_one_that_it_came_from(space):
    fine = space.halved()
    coarse, prolongation = fine.coarsen()
    assert coarse == space != fine
    assert fine.quadrature().size == 2**space.domain.dim * space.quadrature().size
    u = random(space.size)
    x = space.quadrature().x[:, ::7]
    assert_close(fine.probes(x) @ (prolongation @ u), space.probes(x) @ u, 1e-8)


def test_projections_converge_at_the_order_of_the_degree_plus_one(case):
    spaces = [case.space(refine=case.refine + more) for more in (0, 1)]
    errors = [space.field(space.project(wave)).l2_error(wave) for space in spaces]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(case.degree + 1, abs=0.5)


def test_a_field_of_a_coarser_space_is_projected_exactly(case, space):
    coarse, prolongation = space.coarsen()
    u = random(coarse.size)
    assert_close(space.project(coarse.field(u)), prolongation @ u, 1e-8)


# Cells


def volumes(cells):
    """Of simplices, and of boxes as if their maps were affine."""
    dim = cells.points.shape[1]
    corners = cells.points[cells.corners]
    if cells.shape in ("quad", "hexahedron"):
        return np.linalg.det(corners[:, [1, 3, 4][:dim]] - corners[:, :1])
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(dim)


@pytest.mark.parametrize("options", [{}, {"subdivisions": 3}, {"at_least": 500}])
def test_cells_fill_the_domain_and_know_the_values(case, space, options):
    cells = space.cells(**options)
    u = random(space.size)
    assert volumes(cells).min() > 0
    assert volumes(cells).sum() == pytest.approx(case.measure, rel=1e-9 if case.straight else 0.15)
    assert len(cells.corners) >= options.get("at_least", 1) / 2
    assert_close(cells.values(u), space.probes(cells.points.T) @ u, 1e-7)


@pytest.mark.parametrize("name", ["spline block", "mesh block"])
def test_cells_cover_the_surface_of_a_solid(name):
    space = CASES[name].space()
    cells = space.cells(2, surface=True)
    corners = cells.points[cells.corners]
    spans = np.cross(corners[:, 1] - corners[:, 0], corners[:, -1] - corners[:, 0])
    share = {"triangle": 0.5, "quad": 1}[cells.shape]
    assert share * np.linalg.norm(spans, axis=1).sum() == pytest.approx(CASES[name].surface)
    u = random(space.size)
    assert_close(cells.values(u), space.probes(cells.points.T) @ u, 1e-7)


# Manners


def test_the_geometry_knows_its_pieces(case, space):
    geometry = space.domain
    boundary = geometry.boundary(case.boundary)
    owners = geometry.whole.with_indices(geometry.owners(boundary))
    assert len(geometry.owners(boundary)) == len(boundary)
    assert set(space.functions_on(boundary)) <= set(space.functions_on(owners))
    assert geometry.boundary(boundary) == boundary
    assert geometry.names_boundary(case.boundary)
    assert not geometry.names_boundary("nowhere")
    assert geometry.name_of(boundary) != geometry.name_of(owners)
    assert geometry.equals(case.make_domain())
    assert not geometry.equals(space.domain.scaled(2))


def test_spaces_are_immutable_keys_that_can_be_pickled(case, space):
    assert {space: "found"}[case.space()] == "found"
    with pytest.raises(AttributeError):
        space.degree = 1
    copy = pickle.loads(pickle.dumps(space))
    matrix = space.quadrature(case.boundary).matrix(mass=1)
    assert_close(copy.quadrature(case.boundary).matrix(mass=1).todense(), matrix.todense())
    assert_close(pickle.loads(pickle.dumps(matrix)).todense(), matrix.todense())


def test_elements_are_the_function_on_the_part(space, where):
    elements = space.quadrature(where).bezier_elements()
    coefficients = random(space.size)
    rows = (elements.control_values @ coefficients)[None]
    bounds = elements.largest(rows[0])
    polynomials = elements.polynomials(np.arange(len(bounds)), rows)[:, 0]
    assert (polynomials.reshape(len(bounds), -1).max(axis=1) <= bounds + 1e-12).all()
    chosen = np.arange(len(bounds))[:: 1 + len(bounds) // 5]
    points = np.random.default_rng(0).random((len(chosen), len(elements.orders)))
    x = np.transpose(list(map(elements.position, chosen, points)))
    values = []
    for polynomial, point in zip(polynomials[chosen], points, strict=True):
        for share in point:
            polynomial = BPoly(polynomial[:, None], [0, 1])(share)
        values.append(polynomial)
    assert_close(space.probes(x) @ coefficients, values)


def test_all_rules_list_their_points_by_the_same_elements(space, where):
    def measures(points):
        q = space.quadrature(where, points)
        assert sorted(q.by_element().ravel()) == list(range(q.size))
        return np.vstack([q.weights, q.x * q.weights])[:, q.by_element()].sum(axis=-1)

    assert_close(measures(5), measures(6), 1e-5)


@pytest.mark.parametrize("gradient", [False, True])
def test_probes_inside_leave_out_the_other_points(space, gradient):
    q = space.quadrature(points=1)
    x = np.insert(q.x[:, :2], 1, 99, axis=1)
    operator, is_inside = space.probes_inside(x, gradient)
    assert list(is_inside) == [True, False, True]
    assert_close(operator.todense(), space.probes(x[:, is_inside], gradient).todense())


def test_bad_input_is_refused_with_its_cause(case, space):
    q = space.quadrature()
    elsewhere = case.kind(space.domain.scaled(2), 1)
    for call, error, message in [
        (lambda: space.quadrature("nowhere"), ValueError, "nowhere"),
        (lambda: space.quadrature(lambda x: x[0] > 99), ValueError, "matches no"),
        (lambda: space.quadrature([case.region, case.boundary]), ValueError, "either"),
        (lambda: space.quadrature(None, 0), ValueError, "points"),
        (lambda: space.quadrature(None, 2.5), TypeError, "points"),
        (lambda: space.quadrature(also=elsewhere), ValueError, "equal"),
        (lambda: space.probes(np.full(q.dim, 99)), ValueError, r"\(99.*outside the domain"),
        (lambda: space.probes(np.full(q.dim, np.nan)), ValueError, "not finite"),
        (lambda: space.probes(np.zeros((4, 2))), ValueError, "shape"),
        (lambda: space.cells(0), ValueError, "subdivisions"),
        (lambda: q.normals, ValueError, "boundary"),
        (lambda: space.mass(np.nan), ValueError, "c is NaN"),
        (lambda: space.mass({"nowhere": 1}), ValueError, "c: .*nowhere"),
        (lambda: space.stiffness(np.eye(4)), ValueError, "k must have shape"),
        (lambda: q.matrix(), TypeError, "at least one"),
        (lambda: q.matrix(mass=np.ones(q.size + 1)), ValueError, "shape"),
        (lambda: q.matrix(diffusion=np.nan), ValueError, "NaN"),
        (lambda: q.matrix(mass=1, trial=case.space(refine=2)), ValueError, "also"),
    ]:
        with pytest.raises(error, match=message):
            call()
