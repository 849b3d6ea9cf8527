"""A bare geometry, on which the space is chosen for a tolerance."""

import numpy as np
import pytest

import stops
from stops import (
    ConvergenceError,
    Dirichlet,
    HeatProblem,
    Local,
    Mesh,
    Neumann,
    PointSource,
    Robin,
    SplineSpace,
    Table,
    TimeSlabs,
    domains,
)
from tests.heat.known_answers import FAMILIES, error_over_tolerance, robin_series
from tests.kinds import KINDS

FIRE = {"conductivity": 0.8, "capacity": 1.5e6, "initial": 20, "boundary": Robin(100, 800, "xmin")}


# The promise


@pytest.mark.parametrize(
    "seeds",
    [
        pytest.param(range(3), marks=pytest.mark.slow),
        pytest.param(range(3, 9), marks=pytest.mark.sweep),
    ],
)
def test_seeded_problems_meet_their_tolerance_without_waste(seeds):
    cases = [(family, kind, seed) for family in FAMILIES for kind in KINDS for seed in seeds]
    ratios = np.array([error_over_tolerance(*case) for case in cases])
    assert np.mean(ratios <= 1) >= 0.95
    assert ratios.max() <= 2
    assert np.median(ratios) > 0.1


def test_the_l_shape_from_six_triangles():
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0], [-1, -1], [0, -1]]
    mesh = Mesh(points, [[0, i, i + 1] for i in range(1, 7)])

    def exact(x, t=0):
        return np.hypot(*x) ** (2 / 3) * np.sin(2 / 3 * (np.arctan2(x[1], x[0]) % (2 * np.pi)))

    u = HeatProblem(mesh, boundary=Dirichlet(exact)).steady(tolerance=1e-4)
    q = u.space.quadrature()
    errors = abs(q.values @ u.coefficients - exact(q.x))
    assert errors[np.hypot(*q.x) > 0.01].max() < 1e-4
    assert u.error.space <= 1e-4
    assert u.space.size <= 10_000


@pytest.mark.slow
def test_a_quenched_square():
    water = Robin(5000, 20, ["xmax", "ymax"])
    steel = {"conductivity": 30, "capacity": 4e6, "initial": 850}
    u = HeatProblem(domains.rectangle(0.05, 0.05), 60, boundary=water, **steel).solve(tolerance=0.1)
    x = np.reshape(np.meshgrid(*[np.linspace(0, 1, 21)] * 2), (2, -1))
    slab = robin_series(5000 * 0.05 / 30)
    for t in (3, 30, 60):
        fourier = t * 30 / 4e6 / 0.05**2
        assert (
            abs(u(0.05 * x, t) - 20 - 830 * slab(x[0], fourier) * slab(x[1], fourier)).max() < 0.1
        )
    assert u.at(60).space.size <= 5000
    assert u.error.space + u.error.time <= 0.1


@pytest.mark.slow
def test_iso_10211_case_2():
    millimetres = {
        "concrete": [[(0, 500), (41.5, 47.5)]],
        "wood": [[(0, 15), (36.5, 41.5)]],
        "aluminium": [[(0, 500), (0, 1.5)], [(0, 1.5), (1.5, 35)], [(0, 15), (35, 36.5)]],
        "insulation": [[(1.5, 500), (1.5, 35)], [(15, 500), (35, 41.5)]],
    }
    u = HeatProblem(
        domains.blocks({name: 1e-3 * np.array(boxes) for name, boxes in millimetres.items()}),
        conductivity={"concrete": 1.15, "wood": 0.12, "aluminium": 230, "insulation": 0.029},
        boundary=[Robin(1 / 0.06, 0, "ymax"), Robin(1 / 0.11, 20, "ymin")],
    ).steady(tolerance=0.05)
    x = [[0, 500, 0, 15, 500, 0, 15, 0, 500], [47.5, 47.5, 41.5, 41.5, 41.5, 36.5, 36.5, 0, 0]]
    published = [7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8, 18.3]
    np.testing.assert_allclose(u(1e-3 * np.array(x)), published, atol=0.1)
    assert u.heat_flow("ymin") == pytest.approx(9.5, abs=0.1)


@pytest.mark.slow
def test_iso_10211_case_4():
    beside = [[(0, 0.45), (0, 0.2), (0, 1)], [(0.55, 1), (0, 0.2), (0, 1)]]
    between = [[(0.45, 0.55), (0, 0.2), z] for z in [(0, 0.475), (0.525, 1)]]
    iron = [(0.45, 0.55), (0, 0.6), (0.475, 0.525)]
    u = HeatProblem(
        domains.blocks({"insulation": beside + between, "iron": iron}),
        conductivity={"insulation": 0.1, "iron": 50},
        boundary=[Robin(10, 0, "ymin"), Robin(10, 1, lambda x: x[1] > 0.199)],
    ).steady(tolerance=0.003, points=[0.5, 0, 0.5])
    assert u([0.5, 0, 0.5]) == pytest.approx(0.805, abs=0.005)
    assert u.heat_flow("ymin") == pytest.approx(-0.540, rel=0.01)
    assert u.space.size <= 30_000


@pytest.mark.slow
def test_the_peak_of_eagar_and_tsais_spot():
    def flux(x, t):
        return 100 / (2 * np.pi * 50e-6**2) * np.exp(-((x[0] - 0.1 * t) ** 2 + x[1] ** 2) / 5e-9)

    spot = Neumann(Local(flux, lambda t: [0.1 * t, 0, 0], 3e-4), "zmin")
    box = domains.box(5e-3, 4e-3, 2e-3).translated([-1e-3, -2e-3, 0])
    problem = HeatProblem(box, 0.02, conductivity=20, capacity=4e6, boundary=spot)
    u = problem.solve(tolerance=145, times=0.02, points=[2e-3, 0, 0])
    assert u([2e-3, 0, 0], 0.02) == pytest.approx(14_562, rel=0.01)


# What two coarse spaces would both miss


def test_a_layer_of_foam_in_a_function(kind):
    u = HeatProblem(
        kind.interval(0, 0.3),
        conductivity=lambda x: np.where(abs(x[0] - 0.123) < 0.01, 0.03, 2),
        boundary=[Dirichlet(20, "xmin"), Dirichlet(0, "xmax")],
    ).steady(tolerance=0.02)
    assert u.heat_flow("xmin") == pytest.approx(24.8, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("law", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_block_of_high_capacity_in_a_function(kind, law):
    def capacity(x):
        return np.where(abs(x[0] - 0.43) < 0.1, 20, 1)

    given = stops.Varying(lambda x, u: capacity(x) + 0 * u) if law else capacity
    u = HeatProblem(kind.interval(), 10, capacity=given, source=10).solve(tolerance=0.05)
    x = (np.arange(1000)[None] + 0.5) / 1000
    assert np.average(u(x, 10), weights=capacity(x)) == pytest.approx(100 / 4.8, abs=0.05)


@pytest.mark.slow
def test_the_error_counts_at_the_peak_of_a_pulse(kind):
    ramp = Neumann(Table(t=[0, 0.31, 0.311, 0.312], values=[0, 0, 1000, 0]), "xmin")
    u = HeatProblem(kind.interval(), 1, boundary=ramp).solve(tolerance=0.05)
    peak = 1000 * np.sqrt(1e-3 / np.pi) * 4 / 3 * ((4 / 3) ** 1.5 - 2 * (1 / 3) ** 1.5)
    assert u.max().value == pytest.approx(peak, abs=0.05)


@pytest.mark.slow
def test_a_disk_of_heat_with_a_sharp_rim():
    def exact(x, t=0):
        r = np.hypot(x[0] - 0.4, x[1] - 0.5)
        return np.where(r < 0.08, 250 * (0.08**2 - r**2), -3.2 * np.log(r.clip(0.08) / 0.08))

    heater = Local(1e3, [0.4, 0.5], 0.08)
    problem = HeatProblem(domains.rectangle(), source=heater, boundary=Dirichlet(exact))
    u = problem.steady(tolerance=0.01)
    x = u.space.quadrature().x
    assert abs(u(x) - exact(x)).max() < 0.01


@pytest.mark.slow
def test_a_narrow_spot_on_a_steep_background():
    def source(x, t):
        return np.exp(-((x - 0.4) ** 2).sum(axis=0) / 2e-6) / (2e-6 * np.pi) ** 1.5

    spot, slope = Local(source, [0.4] * 3, 5e-3), Dirichlet(lambda x, t: 1000 * x[0])
    u = HeatProblem(domains.box(), source=spot, boundary=slope).steady(tolerance=5)
    assert u([0.4] * 3) == pytest.approx(400 + 1000 / (2 * np.pi) ** 1.5, abs=5)


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 0.01])
def test_a_thin_layer_under_a_flux(kind, delay):
    flux = Table(t=[-1, delay], values=[0, 5e3], hold=True)
    boundary = [Neumann(flux, "xmin"), Dirichlet(100, "xmax")]
    problem = HeatProblem(kind.interval(), delay + 1e-5, boundary=boundary, initial=100)
    u = problem.solve(tolerance=1, times=problem.time)
    assert u([0], problem.time) == pytest.approx(100 + 1e4 * np.sqrt(1e-5 / np.pi), abs=1)


@pytest.mark.slow
def test_the_error_counts_just_before_a_jump(kind):
    pulse = Table(t=[0, 0.5, 0.5001], values=[0, 100, 0], hold=True)
    u = HeatProblem(kind.interval(), 1, boundary=Neumann(pulse, "xmin")).solve(tolerance=0.05)
    assert u([0], 0.5001) == pytest.approx(200 * np.sqrt(1e-4 / np.pi), abs=0.05)


@pytest.mark.slow
def test_a_point_source_is_left_out(kind):
    u = HeatProblem(kind.disk(), source=PointSource(1, [0, 0]), boundary=Dirichlet(0)).steady()
    assert u([0.02, 0]) == pytest.approx(-np.log(0.02) / (2 * np.pi), abs=0.01)


# The calls


@pytest.mark.slow
def test_without_a_tolerance_it_is_a_hundredth_of_the_range(kind, tmp_path):
    problem = HeatProblem(kind.interval(0, 0.3), 3600, **FIRE)
    u = problem.solve()
    assert u([0.02], 600) == pytest.approx(246, abs=7)
    assert 0 < u.error.space < 7.8
    assert repr(stops.load(u.save(tmp_path / "u.stops")).error) == repr(u.error)
    assert problem.error_estimate(u, 600).space < 7.8
    again = HeatProblem(u.at(0).space, u.time, **FIRE).solve()
    assert again([0.02], 600) == pytest.approx(u([0.02], 600), abs=0.1)
    assert again.error is None


def test_given_slabs_stay_and_a_body_at_rest_needs_nothing(kind):
    time = TimeSlabs.uniform(1, 3, 1)
    u = HeatProblem(kind.rectangle(), time, initial=5).solve()
    assert list(u.breaks) == list(time.breaks)
    assert u.max().value == pytest.approx(5)


@pytest.mark.slow
def test_points_make_it_cheaper_and_the_estimate_smaller(kind):
    problem = HeatProblem(kind.l_shape(), source=1, boundary=Dirichlet(0))
    everywhere, there = (problem.steady(tolerance=3e-4, points=x) for x in (None, [-0.7, -0.7]))
    assert 1.5 * there.space.size < everywhere.space.size
    assert there([-0.7, -0.7]) == pytest.approx(everywhere([-0.7, -0.7]), abs=3e-4)
    at_the_point = problem.error_estimate(there, points=[-0.7, -0.7]).space
    assert 5 * at_the_point < problem.error_estimate(there).space


@pytest.mark.slow
def test_a_tolerance_beyond_the_memory_ends_early_with_the_best_solution():
    problem = HeatProblem(domains.box(), source=1, boundary=Dirichlet(0))
    with pytest.raises(ConvergenceError, match=r"is still \S+ near x = .* would take") as caught:
        problem.steady(tolerance=1e-14)
    best = caught.value.solution
    assert best.space.size < 300_000
    assert best([0.5] * 3) == pytest.approx(0.0562128, abs=best.error.space)


@pytest.mark.parametrize("name", ["space", "operator", "evolution", "mass", "free"])
def test_what_needs_a_space_says_so(kind, name):
    with pytest.raises(ValueError, match=r"u\.at\(t\)\.space"):
        getattr(HeatProblem(kind.interval(), TimeSlabs([0, 1], 1)), name)


def test_bad_calls_are_refused(kind):
    bare = HeatProblem(kind.interval(), 1, boundary=Dirichlet(0))
    given = HeatProblem(kind.space(kind.interval(), 2, refine=1), 1, boundary=Dirichlet(0))
    wire = HeatProblem(kind.rectangle(), source=PointSource(1, [0.4, 0.4]), boundary=Dirichlet(0))
    for call, error, text in [
        (lambda: bare.steady(points=[2]), ValueError, "outside"),
        (lambda: wire.steady(points=[0.4, 0.4]), ValueError, "infinite"),
        (lambda: bare.steady(points=[[]]), ValueError, "empty"),
        (lambda: bare.solve(tolerance=-1), ValueError, "positive"),
        (lambda: bare.solve(times=[2]), ValueError, "outside"),
        (lambda: given.solve(points=[0.5]), TypeError, "never refined"),
        (lambda: given.steady(tolerance=0.1), TypeError, "never refined"),
    ]:
        with pytest.raises(error, match=text):
            call()


# A spline space of no stated resolution


def test_it_is_refused_if_it_is_too_coarse():
    wall = domains.interval(0, 0.3)
    problem = HeatProblem(SplineSpace(wall, 2), 3600, **FIRE)
    for call in problem.solve, lambda: problem.solve(tolerance=0.1), problem.march:
        with pytest.raises(ValueError, match=r"too coarse.*Give the domain.*refine=0"):
            call()
    assert HeatProblem(SplineSpace(wall, 2, refine=0), 3600, **FIRE).solve().at(0).space.size == 3
    assert len(HeatProblem(SplineSpace(wall, 2), TimeSlabs([0, 1], 1), **FIRE).solve().time) == 1


@pytest.mark.slow
@pytest.mark.parametrize("patches", [8, pytest.param(13, marks=pytest.mark.slow)])
def test_a_coarse_plate_that_is_cooled_on_both_faces_is_refused(patches):
    tiles = [[(i, i + 1), (j, j + 1), (0, 1)] for i in range(patches) for j in range(patches)]
    space = SplineSpace(domains.blocks({"plate": tiles}), 2)
    quench = HeatProblem(space, 0.02, initial=100, boundary=Robin(50, 0, ["zmin", "zmax"]))
    with pytest.raises(ValueError, match="too coarse"):
        quench.solve(tolerance=0.1, times=[0.02])


def test_a_coarse_disk_that_is_cooled_on_both_faces_is_refused():
    space = SplineSpace(domains.blocks({"disk": [(0, 1), (0, 1)]}), 2)
    faces = Robin(50, 0, ["ymin", "ymax"])
    quench = HeatProblem(space, 0.02, initial=100, boundary=faces, axisymmetric=True)
    with pytest.raises(ValueError, match="too coarse"):
        quench.solve(tolerance=0.1, times=[0.02])


def test_a_symmetric_problem_does_not_slip_through():
    space = SplineSpace(domains.interval(0, 1), 2)
    with pytest.raises(ValueError, match="too coarse"):
        HeatProblem(space, reaction=900, boundary=Dirichlet(1)).steady(tolerance=0.01)
    u = HeatProblem(space, source=8, boundary=Dirichlet(0)).steady(tolerance=1e-6)
    assert u.space is space
