"""Bodies of revolution, against closed forms."""

import pickle

import numpy as np
import pytest
from numpy import pi
from numpy.testing import assert_allclose
from scipy.special import j0, j1, jn_zeros

from stops import (
    Dirichlet,
    Domain,
    HeatProblem,
    Local,
    Mesh,
    MeshSpace,
    Neumann,
    PointSource,
    Robin,
    SplineSpace,
    TimeSlabs,
    domains,
)
from stops.spaces.axisymmetric import revolve
from tests.meshes import samples

ONE_SLAB = TimeSlabs([0, 1], 1)
ZEROS = jn_zeros(0, 30)


def body(space, time=None, **data):
    return HeatProblem(space, time, axisymmetric=True, **data)


def bump(x):
    return np.cos(x[0] ** 2) + x[1]


def test_a_cooling_cylinder_follows_its_bessel_series(kind):
    space = kind.space(kind.interval(), 2, refine=5)
    u = body(space, 0.2, initial=1, boundary=Dirichlet(0)).solve(tolerance=1e-5)
    r = np.linspace(0, 1, 9)
    decay = np.exp(-(ZEROS**2) * 0.2)
    assert_allclose(
        u([r], 0.2), j0(np.outer(r, ZEROS)) @ (2 * decay / (ZEROS * j1(ZEROS))), 0, 1e-5
    )
    assert_allclose(u.integral(0.2), 4 * pi * (decay / ZEROS**2).sum(), 1e-5)
    assert_allclose(u.at(0.2).integral(), u.integral(0.2), 1e-13)
    assert_allclose(u.heat_flow(0.2), -4 * pi * decay.sum(), 1e-3)
    assert u.heat_flow(0.2, "xmin") == 0


def test_a_pipe_wall_is_logarithmic(kind):
    space = kind.space(kind.interval(1, 3), 2, refine=5)
    u = body(space, conductivity=5, boundary=[Dirichlet(1, "xmin"), Dirichlet(0)]).steady()
    assert u.l2_error(lambda x: np.log(3 / x[0]) / np.log(3)) < 1e-5
    assert_allclose(u.heat_flow("xmin"), 2 * pi * 5 / np.log(3), 1e-7)
    assert_allclose(u.heat_flow("xmax"), -u.heat_flow("xmin"), 1e-10)


def test_a_heated_wire_in_a_sleeve_is_cooled_on_its_mantle(kind):
    space = kind.space(kind.wall(), 2, refine=3)
    u = body(space, source={0: 4}, boundary=Robin(2, 20, "xmax")).steady()
    assert_allclose(u([0, 0.5]), 20.5 + 2 * np.log(2) + 1, 1e-6)
    assert_allclose(u.heat_flow(between=(0, 1)), 4 * pi, 1e-10)
    assert_allclose(u.heat_flow(), -4 * pi, 1e-10)


def test_a_spherical_shell_is_half_an_annulus():
    quadrants = domains.annulus(1, 2).patches
    shell = SplineSpace(Domain([quadrants[0], quadrants[3]]), 3, refine=4)
    inner = Dirichlet(1, lambda x: np.hypot(*x) < 1 + 1e-9)
    outer = Dirichlet(0, lambda x: np.hypot(*x) > 2 - 1e-9)
    u = body(shell, boundary=[inner, outer]).steady()
    assert u.l2_error(lambda x: 2 / np.hypot(*x) - 1) < 1e-4
    assert_allclose(u.heat_flow(inner.where), 4 * pi / (1 / 1 - 1 / 2), 1e-7)


def test_a_ball_on_a_mesh_has_its_parabola():
    angles = np.linspace(-pi / 2, pi / 2, 65)
    points = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
    fan = Mesh(points, [[0, i, i + 1] for i in range(1, 65)])
    u = body(MeshSpace(fan, 2), source=6, boundary=Dirichlet(0)).steady()
    assert_allclose(u([[0, 0.5], [0, 0]]), [1, 0.75], 0, 1e-3)
    assert_allclose(u.heat_flow(), -8 * pi, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_order_is_one_above_the_degree(kind, degree):
    def exact(x, t):
        return (1 + t) * j0(2 * x[0]) * np.cos(x[1])

    def error(refine):
        problem = body(
            kind.space(kind.rectangle(), degree, refine=refine),
            ONE_SLAB,
            source=lambda x, t: exact(x, 0) + 5 * exact(x, t),
            initial=lambda x: exact(x, 0),
            boundary=Dirichlet(exact),
        )
        return problem.solve().l2_error(exact)

    assert np.log2(error(3) / error(4)) > degree + 0.85


@pytest.mark.parametrize("degree", [1, 2])
def test_the_usual_points_integrate_the_matrices_exactly(kind, degree):
    space = kind.space(kind.rectangle(2, 1), degree, refine=1)
    form = {"mass": 2, "diffusion": np.array([[2, 1], [1, 3]]), "advection": np.array([1, 2])}
    for where in [None, "ymax"]:
        fine = space.quadrature(where, 7)
        weighted = {name: np.multiply.outer(c, 2 * pi * fine.x[0]) for name, c in form.items()}
        matrix = revolve(revolve(space)).quadrature(where).matrix(**form)
        assert_allclose(matrix.todense(), fine.matrix(**weighted).todense(), 0, 1e-12)


def test_heat_is_balanced_across_a_change_of_space(kind):
    spaces = [kind.space(kind.wall(), 2, refine=refine) for refine in (2, 1)]
    u = body(
        spaces,
        TimeSlabs([0, 1, 2], 1, theta=0),
        capacity=3,
        source=PointSource(7, [0.6, 0.3]) + PointSource(2, lambda t: [0, t / 4]),
        initial=lambda x: x[0] ** 2,
        boundary=[Dirichlet(1, "ymin"), Robin(2, 5), Neumann(lambda x, t: t * x[0], "ymax")],
    ).solve()
    entered = u.heat_flow([0.5, 1.5]).sum() + 2 * 9
    assert_allclose(3 * (u.integral(2) - 8 * pi), entered, 1e-9)


@pytest.mark.slow
def test_local_data_fill_a_ring_or_a_ball(kind):
    def spot(at):
        def gaussian(x, t):
            return np.exp(-((x[0] - at[0]) ** 2 + (x[1] - at[1]) ** 2) / w**2)

        return Local(gaussian, at, 4 * w)

    w = 0.02
    space = kind.space(kind.rectangle(), 2, refine=1)
    ring = body(space, ONE_SLAB, source=spot([0.6, 0.4])).solve()
    ball = body(space, ONE_SLAB, source=spot([0, 0.4])).solve()
    beam = body(space, ONE_SLAB, boundary=Neumann(spot([0, 1]), "ymax")).solve()
    assert_allclose(ring.integral(1), 2 * pi * 0.6 * pi * w**2, 1e-5)
    assert_allclose(ball.integral(1), pi**1.5 * w**3, 1e-5)
    assert_allclose([beam.integral(1), beam.heat_flow(0.5)], pi * w**2, 1e-5)


def test_a_fields_space_is_the_users(kind, tmp_path):
    space = kind.space(kind.rectangle(2, 1), 2, refine=1)
    problem = body(space, ONE_SLAB, initial=3)
    u = problem.solve()
    for field in [u.at(1), problem.steady()]:
        assert field.space is problem.space is space
        assert_allclose([field.integral(), field.l2_error(2) ** 2], [12 * pi, 4 * pi])
        assert_allclose(space.halved().project(field), 3)
        assert_allclose(HeatProblem(field.space, ONE_SLAB, initial=field).solve().integral(1), 6)
    assert problem.coarsen()[0].space == space.coarsen()[0]
    assert u.write_vtk(tmp_path / "u.pvd").exists()


def test_restarts_keep_the_heat(kind):
    coarse, fine = (kind.space(kind.wall(), 2, refine=refine) for refine in (0, 1))
    first = body(fine, TimeSlabs([0, 0.01], 1), initial=bump).solve().at(0.01)
    for space in (coarse, fine):
        u = body(space, ONE_SLAB, initial=first).solve()
        assert_allclose(u.integral(1), first.integral(), 1e-12)
        assert np.isfinite(u.heat_flow(1, between=(0, 1)))
    same = body(fine, ONE_SLAB, initial=first)
    assert_allclose(same.rhs, same.initial_load @ first.coefficients, 1e-14)
    uniform = fine.field(np.full(fine.size, 5))
    u = body(coarse, ONE_SLAB, initial=uniform, capacity=lambda x: np.exp(x[0])).solve()
    assert_allclose(u.at(1).coefficients, 5, 1e-11)


def test_multigrid_marching_and_the_maps_agree(kind):
    space = kind.space(kind.rectangle(), 2, refine=3)
    time = TimeSlabs.uniform(1, 4, 1)
    problem = body(space, time, source=1, boundary=Dirichlet(0))
    u = problem.solve(method="multigrid")
    *_, last = problem.march()
    assert u.iterations < 15
    assert_allclose(u.at(1).integral(), last.at(1).integral(), 1e-7)
    assert_allclose(problem.source_load @ np.ones(time.size * space.size), problem.rhs, 0, 1e-15)
    assert_allclose(problem.sensors([0, 0.5], [1]) @ u.coefficients, u([0, 0.5], 1))
    coarse, _ = problem.coarsen()
    assert_allclose(
        coarse.rhs, body(coarse.space, coarse.time, source=1, boundary=Dirichlet(0)).rhs
    )


def test_the_periodic_state_is_a_bessel_mode(kind):
    def exact(x, t):
        return j0(ZEROS[0] * x[0]) * np.sin(t)

    u = body(
        kind.space(kind.interval(), 2, refine=4),
        TimeSlabs.uniform(2 * pi, 8, 4),
        initial="periodic",
        source=lambda x, t: exact(x, t + pi / 2) + ZEROS[0] ** 2 * exact(x, t),
        boundary=Dirichlet(0),
    ).solve()
    assert u.l2_error(exact) < 1e-4


def test_the_estimate_sees_the_error(kind):
    space = kind.space(kind.interval(1, 3), 1, refine=2)
    data = {"boundary": [Dirichlet(1, "xmin"), Dirichlet(0)]}
    problem = body(space, TimeSlabs.uniform(20, 4, 2), **data)
    r = np.linspace(1, 3, 101)
    error = abs(problem.steady()([r]) - np.log(3 / r) / np.log(3)).max()
    assert error / 2 < problem.error_estimate(problem.steady()).space < 2 * error
    assert error / 2 < problem.error_estimate(problem.solve(), 20).space < 2 * error
    with pytest.raises(ValueError, match="is not this problem's axisymmetric"):
        problem.error_estimate(HeatProblem(space, **data).steady())


def test_pickles_stay_axisymmetric(kind):
    problem = body(kind.space(kind.rectangle(), 2), ONE_SLAB, source=1, boundary=Robin(1, 0))
    u = problem.solve()
    problem_again, u_again, field = pickle.loads(pickle.dumps((problem, u, u.at(1))))
    assert_allclose([problem_again.solve().integral(1), field.integral()], u.integral(1))
    assert_allclose(u_again.heat_flow(1), u.heat_flow(1))


def test_a_flux_on_the_axis_does_nothing(kind):
    for domain in (kind.interval(), kind.rectangle()):
        space = kind.space(domain, 2)
        idle = [Neumann(5, "xmin"), Robin(3, 9, "xmin")]
        u = body(space, source=4, boundary=[Dirichlet(0, "xmax"), *idle]).steady()
        assert u.l2_error(lambda x: 1 - x[0] ** 2) < 1e-13
        assert u.heat_flow("xmin") == 0


def test_disagreeing_constants_stay_between_their_values_on_a_mesh():
    space = MeshSpace(samples.rectangle_mesh(), 2)
    u = body(space, boundary=[Dirichlet(1, "ymax"), Dirichlet(0)]).steady()
    values = u([np.ones(41), np.linspace(0, 1, 41)])
    assert values.min() > -1e-12


@pytest.mark.parametrize("start", [-1e-9, 1e-9])
def test_rounding_does_not_hide_the_axis(kind, start):
    space = kind.space(kind.interval(start, 1), 2)
    assert len(body(space, ONE_SLAB, boundary=Dirichlet(0)).free) == 2


def test_what_cannot_be_revolved_is_refused(kind):
    rod = kind.space(kind.interval(), 1)
    with pytest.raises(ValueError, match="lies on the axis"):
        body(rod, boundary=Dirichlet(0, ["xmin", "xmax"]))
    with pytest.raises(ValueError, match="Robin without where matches no side"):
        body(rod, boundary=[Dirichlet(0, "xmax"), Robin(1, 0)])
    for domain in (kind.interval(-1e-4, 1), kind.disk()):
        with pytest.raises(ValueError, match="cannot be negative"):
            body(kind.space(domain, 1))
    with pytest.raises(ValueError, match="1D or 2D"):
        body(kind.space(kind.box(), 1))
    for flag in (1, "no", None):
        with pytest.raises(TypeError, match="axisymmetric must be True or False"):
            HeatProblem(rod, axisymmetric=flag)
