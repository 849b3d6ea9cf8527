"""Functions, points and times as users write them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate

from stops import Dirichlet, HeatProblem, Neumann, Robin, Separable, SplineSpace, TimeSlabs, domains

TIME = TimeSlabs.uniform(1, 2, 1)


def solved(space, **data):
    return HeatProblem(space, TIME, **data).solve().coefficients


def in_time(f):
    return lambda x, t: f(x)


#: Every way to hand over a function of x, with some numbers that depend on it.
USES = {
    "source": lambda V, f: solved(V, source=in_time(f)),
    "separable": lambda V, f: solved(V, source=Separable(f, np.cos)),
    "multiple": lambda V, f: solved(V, source=3 * Separable(f, 1) - Separable(f, 2)),
    "term": lambda V, f: solved(V, source=Separable(1, 1) - in_time(f)),
    "dirichlet": lambda V, f: solved(V, boundary=Dirichlet(in_time(f))),
    "neumann": lambda V, f: solved(V, boundary=Neumann(in_time(f))),
    "transfer": lambda V, f: solved(V, boundary=Robin(f, 1)),
    "ambient": lambda V, f: solved(V, boundary=Robin(3, in_time(f))),
    "initial": lambda V, f: solved(V, initial=f),
    "capacity": lambda V, f: solved(V, capacity=f, source=1),
    "conductivity": lambda V, f: solved(V, conductivity=f, boundary=Dirichlet(1)),
    "reaction": lambda V, f: solved(V, reaction=f, source=1),
    "project": lambda V, f: V.project(f),
    "l2_error": lambda V, f: V.field(np.zeros(V.size)).l2_error(f),
    "exact sum": lambda V, f: (
        HeatProblem(V, TIME).solve().l2_error(Separable(f, 3) + Separable(lambda x: x[0], 1))
    ),
}


@pytest.fixture
def space(kind):
    return kind.space(kind.rectangle(), 2, refine=1)


@pytest.fixture(params=USES)
def use(request, space):
    return lambda f: USES[request.param](space, f)


def steps(x):
    return np.where(x[0] < 0.4, 100.0, 200.0)


@pytest.mark.parametrize(
    "forgetful",
    [
        lambda x: 1 + np.linalg.norm(x),
        lambda x: 1 + x[0].max(),
        lambda x: 1 + (np.linalg.norm(x - 0.1) < 0.3),
        lambda x: 1 + (((x - 0.1) ** 2).sum() < 0.09),
    ],
)
def test_a_forgotten_axis_is_refused(use, forgetful):
    with pytest.raises(ValueError, match="axis=0"):
        use(forgetful)


def test_a_forgotten_axis_in_a_predicate_or_a_matrix(space):
    with pytest.raises(ValueError, match="axis=0"):
        solved(space, boundary=Dirichlet(1, lambda x: np.linalg.norm(x) < 0.9))
    with pytest.raises(ValueError, match="axis=0"):
        solved(space, conductivity=lambda x: np.eye(2) * np.linalg.norm(x))


def test_constants_stay_quiet_and_cheap(space):
    sizes = []

    def constant(x):
        sizes.append(x.shape[1])
        return 2

    assert_allclose(space.project(constant), 2)
    assert sizes[1:] == [1]
    assert_allclose(space.project(lambda x: 2 if (x < 5).all() else x[0]), 2)


def test_noise_in_time_has_no_integral(space):
    noise = np.random.default_rng(0)
    with pytest.raises(ValueError, match=r"source changes too often.*noise as a Table"):
        solved(space, source=lambda x, t: noise.normal())


def test_masked_values_are_refused_with_their_place(use):
    with pytest.raises(ValueError, match=r"masked at x = \("):
        use(lambda x: np.ma.masked_greater(steps(x), 150))


@pytest.mark.slow
@pytest.mark.parametrize(
    "disguise",
    [np.ma.array, lambda v: v.astype("uint8"), lambda v: v[:, None]],
    ids=["nothing masked", "bytes", "column"],
)
def test_the_form_of_a_result_does_not_matter(use, disguise):
    assert_allclose(use(lambda x: disguise(steps(x))), use(steps), atol=1e-10)


def test_factors_in_time(space):
    buffer = np.zeros(1, "uint8")

    def reusing(t):
        buffer[:] = 200 * (t > 0.5)
        return buffer

    plain = solved(space, source=Separable(600, lambda t: t > 0.5))
    assert_allclose(solved(space, source=3 * Separable(1, reusing)), plain, atol=1e-9)
    with pytest.raises(ValueError, match=r"masked at t = 0\.[5-9]"):
        solved(space, source=Separable(1, lambda t: np.ma.masked if t > 0.5 else 1))


def test_arithmetic_on_small_types_and_shared_buffers():
    x = np.array([[1.0, 2.0]])
    buffer = np.zeros(2)

    def fill(value):
        buffer[:] = value
        return buffer

    assert_allclose(Separable(np.uint8(200), np.uint8(2))(x, 0), 400)
    assert_allclose((Separable(lambda x: x[0] > 0, True) - (lambda x, t: x[0] > 1))(x, 0), [1, 0])
    assert_allclose(Separable(lambda x: fill(x[0]), lambda t: fill(t)[0])(x, 3), [3, 6])


@pytest.mark.slow
@pytest.mark.parametrize(
    "fit",
    ["CubicSpline", "PchipInterpolator", "interp1d", "make_interp_spline", "UnivariateSpline"],
)
def test_an_interpolant_of_time_alone(space, fit):
    f = getattr(interpolate, fit)(np.linspace(0, 1, 5), np.linspace(0, 2, 5))
    for mistake in [
        lambda: HeatProblem(space, TIME, source=f),
        lambda: Dirichlet(f),
        lambda: Neumann(f),
        lambda: Robin(1, f),
        lambda: Separable(1, 1) - f,
        lambda: HeatProblem(space, TIME).solve().l2_error(f),
    ]:
        with pytest.raises(TypeError, match=r"Separable\(1, f\) or Table"):
            mistake()
    assert HeatProblem(space, TIME, source=Separable(1, f)).solve().integral(1) == pytest.approx(1)


@pytest.mark.parametrize("name", ["conductivity", "capacity", "reaction"])
def test_a_material_that_expects_the_temperature(kind, name):
    rod = kind.space(kind.interval(), 1)
    HeatProblem(rod, TIME, **{name: lambda x, T=300: T + x})
    with pytest.raises(TypeError, match=f"{name} would be called with the points x"):
        HeatProblem(rod, TIME, **{name: lambda T: 1 + T})
    with pytest.raises(TypeError, match="name the parameter x"):
        Robin(lambda temp: 1 + temp, 0)


def test_rounded_points(kind):
    space = kind.space(kind.rectangle(0.1, 2 / 3), 1, refine=1)
    field = space.field(space.project(lambda x: x[0] + x[1]))
    for point in [np.float32([0.1, 0.3]), np.float32([0.1, 2 / 3]), [0.05, 0.6666667]]:
        assert field(point) == pytest.approx(sum(point), abs=1e-7)
    for point in [[0.1000002, 0.3], [0.05, 0.666667], [-1e-8, 0.3]]:
        with pytest.raises(ValueError, match="outside"):
            field(point)


def test_rounding_is_no_excuse_far_from_the_origin(kind):
    space = kind.space(kind.interval(1e6, 1e6 + 1), 1)
    with pytest.raises(ValueError, match="outside"):
        space.probes([1e6 + 1.01])


def test_rounded_times(space):
    time = TimeSlabs([1 / 3, 0.5, 2 / 3], 0)
    u = HeatProblem(space, time, source=1).solve()
    assert_allclose(u.integral([0.3333333, 0.6666667, np.float32(2 / 3)]), [1 / 6, 1 / 3, 1 / 3])
    assert u.integral(0.5 + 1e-8) == pytest.approx(1 / 3)
    for t in [0.333333, 0.666667, np.nan]:
        with pytest.raises(ValueError, match="outside"):
            u.integral(t)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("thickness", [1e-2, 1e-4, 1e-6])
@pytest.mark.slow
def test_points_in_a_thin_wall(dim, thickness):
    ring = domains.annulus(0.5, 0.5 + thickness)
    space = SplineSpace(ring if dim == 2 else ring.extruded(2), 1)
    angle, depth, height = np.random.default_rng(0).random((3, 500))
    depth[:100] = depth[:100].round()

    def points(radius):
        around = 2 * np.pi * angle
        return np.array([radius * np.cos(around), radius * np.sin(around), 2 * height])[:dim]

    outer = np.zeros(space.size)
    outer[space.functions_on(lambda x: np.hypot(x[0], x[1]) > 0.5 + 0.999 * thickness)] = 1
    assert_allclose(space.field(outer)(points(0.5 + thickness * depth)), depth, atol=1e-6)
    space.probes(points(0.5 + thickness).astype("float32"))
    with pytest.raises(ValueError, match="outside"):
        space.probes(points(0.5 - 1e-6)[:, 0])
