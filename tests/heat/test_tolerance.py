"""Slabs that are chosen for a tolerance."""

import gc
import pickle
import weakref

import numpy as np
import pytest

from stops import (
    ConvergenceError,
    Coupled,
    Dirichlet,
    HeatProblem,
    Local,
    Neumann,
    Node,
    Robin,
    Separable,
    SplineSpace,
    Table,
    TimeSlabs,
    domains,
)
from tests.heat.exact_in_time import ExactInTime, Signal, seeded_case
from tests.kinds import KINDS
from tests.support import METHODS

PLATE = {
    "conductivity": 50,
    "capacity": 3.6e6,
    "initial": 20,
    "boundary": [Dirichlet(200, "hole0"), Robin(25, 20)],
}
QUENCH = {"initial": 1, "boundary": Dirichlet(0, "xmin")}
LINE = np.linspace(0, 1, 33)[None]


@pytest.fixture(scope="module")
def plate():
    space = SplineSpace(domains.plate_with_holes().scaled(0.1), 3, refine=3)
    return HeatProblem(space, 600, **PLATE)


@pytest.mark.slow
def test_the_plate_needs_no_slabs(plate):
    assert plate.solve().heat_flow(60, "hole0") == pytest.approx(32_610, rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "march"])
def test_the_plate_meets_each_tolerance_on_few_slabs(plate, method):
    exact = ExactInTime(plate.space, PLATE)
    points = plate.space.quadrature().x
    for tolerance in (1, 0.1, 0.01, 0.001):
        u = plate.solve(tolerance=tolerance, method=method)
        assert len(u.time) <= 100
        assert exact.largest_error(u, points) < tolerance


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [*range(24), *(pytest.param(seed, marks=pytest.mark.sweep) for seed in range(24, 120))]
)
def test_seeded_problems_meet_their_tolerance(seed):
    problem, exact, points, tolerance = seeded_case(KINDS[seed % 2], seed)
    assert exact.largest_error(problem.solve(tolerance=tolerance), points) < tolerance
    times = problem.time * np.append(np.random.default_rng(seed).random(seed % 4) ** 3, 1)
    for method in ("auto", "march"):
        u = problem.solve(tolerance=tolerance, times=times, method=method)
        assert exact.largest_error(u, points, times) < tolerance


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_a_tolerance(kind, method):
    space = kind.space(kind.interval(), 2, refine=3)
    u = HeatProblem(space, 0.1, **QUENCH).solve(tolerance=1e-3, method=method)
    assert method in ("auto", u.method)
    assert ExactInTime(space, QUENCH).largest_error(u, LINE) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0, 293.15])
@pytest.mark.parametrize("rise", [1e-3, 1e3])
def test_the_default_is_a_thousandth_of_the_range(kind, offset, rise):
    space = kind.space(kind.interval(), 2, refine=3)
    data = {"initial": offset, "boundary": Dirichlet(offset + rise, "xmin")}
    u = HeatProblem(space, 1, **data).solve()
    assert 1e-5 * rise < ExactInTime(space, data).largest_error(u, LINE) < 1e-3 * rise


@pytest.mark.parametrize("level", [0, 293.15])
def test_a_body_at_rest_needs_one_slab(kind, level):
    space = kind.space(kind.rectangle(), 2, refine=2)
    u = HeatProblem(space, 1e6, initial=level, boundary=Robin(5, level)).solve()
    assert len(u.time) == 1
    assert u([0.3, 0.4], 1e6) == pytest.approx(level, abs=1e-9)


@pytest.mark.slow
def test_given_breaks_degrees_and_spaces_stay(kind):
    coarse, fine = (kind.space(kind.interval(), 2, refine=refine) for refine in (2, 3))
    given = TimeSlabs([0, 0.013, 0.1], [2, 4])
    u = HeatProblem([fine, coarse], given, **QUENCH).solve(tolerance=1e-3)
    assert 0.013 in u.breaks
    assert (u.at(0.013).space, u.at(0.014).space) == (fine, coarse)
    finer = TimeSlabs([0, *np.geomspace(1e-6, 0.013, 30), *np.linspace(0.013, 0.1, 30)[1:]], 4)
    exact = HeatProblem([fine] * 30 + [coarse] * 29, finer, **QUENCH).solve()
    times = np.geomspace(1e-5, 0.1, 50)
    assert abs(u(LINE, times) - exact(LINE, times)).max() < 1e-3


@pytest.mark.slow
def test_the_chosen_slabs_give_the_same_solution_again(kind):
    space = kind.space(kind.interval(), 2, refine=3)
    data = {"source": lambda x, t: np.sin(9 * t) * x[0], **QUENCH}
    u = HeatProblem(space, (2, 3), **data).solve(tolerance=1e-2)
    again = HeatProblem(space, u.time, **data).solve()
    assert tuple(u.breaks[[0, -1]]) == (2, 3)
    np.testing.assert_allclose(again.coefficients, u.coefficients, atol=1e-9)


def test_marching_yields_the_same_slabs(kind):
    problem = HeatProblem(kind.space(kind.interval(), 2, refine=3), 1, **QUENCH)
    u = problem.solve(tolerance=1e-2, method="march")
    pieces = list(problem.march(tolerance=1e-2))
    assert [piece.breaks[-1] for piece in pieces] == list(u.breaks[1:])
    assert pieces[-1]([1], 1) == pytest.approx(u([1], 1))


@pytest.mark.parametrize("start", [0.0312, 0.3, 0.871])
def test_a_pulse_in_a_plain_function_is_resolved_without_a_warning(kind, start):
    space = kind.space(kind.interval(), 1, refine=1)
    problem = HeatProblem(space, 1, source=lambda x, t: 200.0 * (start < t < start + 0.005))
    assert problem.solve(tolerance=1e-3).integral(1) == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_a_dirichlet_value_that_jumps_is_followed(kind):
    space = kind.space(kind.interval(), 2, refine=3)
    plain, separable = (
        HeatProblem(space, 1, boundary=Dirichlet(value, "xmin")).solve(tolerance=1e-2)
        for value in (lambda x, t: 1.0 * (t > 0.3), Separable(1, lambda t: 1.0 * (t > 0.3)))
    )
    times = [0.2, 0.2999, 0.3001, 0.31, 0.5, 1]
    assert abs(plain(LINE, times) - separable(LINE, times)).max() < 2e-2


@pytest.mark.slow
def test_a_moving_spot_is_followed():
    space = SplineSpace(domains.interval(0, 1), 2, refine=5)

    def beam(x, t):
        return 100 * np.exp(-(((x[0] - t) / 0.02) ** 2))

    data = {"conductivity": 1e-2, "source": Local(beam, at=lambda t: [t], reach=0.08)}
    u = HeatProblem(space, 1, **data).solve(tolerance=1e-2)
    exact = HeatProblem(space, TimeSlabs.uniform(1, 100, 4), **data).solve()
    times = np.linspace(0, 1, 77)
    assert abs(u(LINE, times) - exact(LINE, times)).max() < 1e-2


def late_quench(start, length):
    space = SplineSpace(domains.interval(0, length), 3, refine=6)
    data = {"conductivity": 400, "capacity": 3.45e6, "boundary": Dirichlet(100, "xmin")}
    return HeatProblem(space, (start, start + 3600), initial=20, **data).solve()


@pytest.mark.slow
def test_a_run_may_start_at_a_date():
    early, late = (late_quench(start, 0.1) for start in (0, 1.7e9))
    times = 2.0 ** np.arange(-14, 12)
    assert abs(late(LINE / 100, 1.7e9 + times) - early(LINE / 100, times)).max() < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "march"])
def test_a_smooth_periodic_state_is_not_refined_at_its_start(method):
    space = SplineSpace(domains.rectangle(0.2, 0.1), 2, refine=4)
    frequency = 2 * np.pi / 600
    wall = Dirichlet(Separable(1, lambda t: 20 + 10 * np.cos(frequency * t)), "xmin")
    data = {"conductivity": 50, "capacity": 3.6e6, "initial": "periodic", "boundary": wall}
    u = HeatProblem(space, 600, **data).solve(tolerance=0.01, method=method)
    k = np.sqrt(1j * frequency * 3.6e6 / 50)
    assert len(u.time) <= 10
    assert u.heat_flow(0, "xmin") == pytest.approx((50 * k * np.tanh(0.2 * k)).real, abs=5)


# At some times alone


@pytest.mark.parametrize("method", ["projection", "march"])
def test_errors_that_die_away_before_the_times_cost_nothing(kind, method):
    space = kind.space(kind.interval(), 2, refine=7)
    problem = HeatProblem(space, 1, **QUENCH)
    always, seldom = (
        problem.solve(tolerance=1e-3, times=times, method=method) for times in (None, 0.3)
    )
    assert 2 * len(seldom.time) < len(always.time)
    assert ExactInTime(space, QUENCH).largest_error(seldom, LINE, [0.3, 1]) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [3, 0.1])
def test_a_nonlinear_problem_meets_its_tolerance_at_the_times(tolerance):
    problem = HeatProblem(
        SplineSpace(domains.interval(0, 0.025), 2, refine=4),
        120,
        conductivity=Table(u=[20, 800], values=[53, 27]),
        capacity=Table(u=[20, 700, 735, 770, 900], values=[3.5e6, 8e6, 39e6, 8e6, 5.1e6]),
        initial=900,
        boundary=Robin(500, 20, "xmax"),
    )
    x, times = 0.025 * LINE, [3, 50, 120]
    exact = problem.solve(tolerance=3e-3)(x, times)
    assert abs(problem.solve(tolerance=tolerance, times=times)(x, times) - exact).max() < tolerance


def test_bad_times_are_refused():
    space = SplineSpace(domains.interval(0, 1), 1)
    with pytest.raises(ValueError, match="outside"):
        HeatProblem(space, 1).solve(times=[0.5, 2])
    with pytest.raises(TypeError, match="times says when a tolerance holds"):
        HeatProblem(space, TimeSlabs([0, 1], 1)).solve(times=[0.5])


# The reduced basis


def test_a_long_table_on_a_small_space_is_judged_all_at_once():
    rng = np.random.default_rng(0)
    starts, levels = np.arange(300.0), rng.normal(size=300)
    signal = Signal(starts, levels, np.append(np.diff(levels), 0))
    space = SplineSpace(domains.interval(0, 1), 2, refine=3)
    source = Separable(lambda x: x[0], Table(t=starts, values=levels))
    u = HeatProblem(space, 299, source=source, **QUENCH).solve(tolerance=1e-3)
    exact = ExactInTime(space, QUENCH, lambda x: x[0], signal)
    assert u.method == "projection"
    assert exact.largest_error(u, LINE, rng.uniform(0, 299, 20)) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "method"),
    [
        (lambda x, t: 3 + 0 * x[0], "projection"),
        (lambda x, t: np.sin(3 * x[0] - 5 * t) + (t > 0.3) * x[1], "projection"),
        (lambda x, t: np.exp(-30 * (x[0] - t) ** 2), "march"),
        (
            lambda x, t: 1 + np.maximum(0.04 - (x[0] - 0.31) ** 2 - (x[1] - t) ** 2, 0) ** 4 * 1e6,
            "march",
        ),
    ],
)
def test_a_function_of_low_rank_gets_the_reduced_basis(source, method):
    space = SplineSpace(domains.rectangle(), 2, refine=4)
    problem = HeatProblem(space, 1, source=source, boundary=Robin(3, 0))
    u, marched = (problem.solve(tolerance=1e-2, method=each) for each in ("auto", "march"))
    x, times = space.quadrature(points=1).x, np.linspace(0, 1, 12)
    assert u.method == method
    assert abs(u(x, times) - marched(x, times)).max() < 1e-2
    assert abs(u.heat_flow(1) - marched.heat_flow(1)) < 1e-2


def test_results_at_many_times_are_those_at_each(kind):
    space = kind.space(kind.wall(), 2, refine=3)
    u = HeatProblem(space, 1, source=Table(t=[0, 1], values=[0, 5]), **QUENCH).solve()
    times = np.random.default_rng(0).random(7)
    for result in (u.heat_flow, u.energy, u.mean, lambda t: u([0.3, 0.4], t)):
        np.testing.assert_allclose(result(times), [result(t) for t in times], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("conductivity", [1, Table(u=[0, 1], values=[1, 2])])
def test_nothing_of_a_solve_outlives_its_problem(kind, conductivity):
    space = kind.space(kind.interval(), 2, refine=3)
    problem = HeatProblem(space, 1, conductivity=conductivity, **QUENCH)
    u = problem.solve(tolerance=0.1)
    u.heat_flow(1)
    references = [weakref.ref(each) for each in (problem.evolution, space, u.time)]
    del problem, space, u
    gc.collect()
    assert not any(reference() for reference in references)


RAMP = Table(u=[0, 1], values=[1, 2])


@pytest.mark.parametrize(
    "solve",
    [
        lambda space: HeatProblem(space, 1, source=lambda x, t: x[0] * t).solve(),
        lambda space: HeatProblem(space, 1, source=1, capacity=RAMP).solve(),
        lambda space: HeatProblem(space, TimeSlabs.uniform(1, 4, 1), source=1).solve(
            method="gmres"
        ),
        lambda space: Coupled(
            1, T=HeatProblem(space, source=1, boundary=Robin(1, "air")), air=Node(1, 0)
        ).solve(),
    ],
)
@pytest.mark.slow
def test_memory_returns_without_the_collector_of_cycles(solve):
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        solve(SplineSpace(domains.interval(), 2, refine=2))
        gc.collect()
        assert not [each for each in gc.garbage if type(each).__module__.startswith("stops")]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()


# What cannot be met


def test_a_late_start_is_named_as_the_cause():
    with pytest.raises(ConvergenceError, match="count the time from the start of the run"):
        late_quench(1.7e9, 1e-3)


def test_a_tolerance_below_rounding_is_refused(kind):
    problem = HeatProblem(kind.space(kind.interval(), 2, refine=3), 1, initial=300, source=1)
    with pytest.raises(ConvergenceError, match=r"at t = 0 near x = .*rounding"):
        problem.solve(tolerance=1e-14)


@pytest.mark.slow
def test_a_blow_up_is_named_with_time_and_place_and_carries_the_solution(kind):
    def flux(x, t):
        return 1 / (0.7 - t) ** 2 if t < 0.7 else 0

    space = kind.space(kind.interval(), 1, refine=3)
    problem = HeatProblem(space, 1, boundary=Neumann(flux, "xmax"))
    with pytest.raises(ConvergenceError, match=r"at t = 0\.69+\d* near x = \(?0\.9") as caught:
        problem.solve(tolerance=1e-2)
    so_far = pickle.loads(pickle.dumps(caught.value)).solution
    assert so_far.breaks[-1] > 0.699
    assert so_far.integral(0.6) == pytest.approx(1 / 0.1 - 1 / 0.7, abs=1e-2)


@pytest.mark.slow
def test_noise_ends_quickly():
    calls = []

    def source(x, t):
        calls.append(t)
        return np.sin(1e15 * t)

    problem = HeatProblem(SplineSpace(domains.interval(0, 1), 1), 1, source=source)
    with pytest.raises(ValueError, match="changes too often"):
        problem.solve(tolerance=1e-9)
    assert len(calls) < 30_000


@pytest.mark.parametrize("tolerance", [0, -1, np.nan, np.inf, "1"])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises((ValueError, TypeError), match="tolerance"):
        HeatProblem(SplineSpace(domains.interval(0, 1), 1), 1).solve(tolerance=tolerance)


def test_a_misnamed_tolerance_is_recognised():
    with pytest.raises(TypeError, match="did you mean tolerance="):
        HeatProblem(SplineSpace(domains.interval(0, 1), 1), 1).solve(tol=0.1)


@pytest.mark.parametrize("time", [0, -5, np.inf, np.nan, (3, 3)])
def test_a_bad_end_is_named(time):
    with pytest.raises(ValueError, match="the end must be finite and after the start"):
        HeatProblem(SplineSpace(domains.interval(0, 1), 1), time)


@pytest.mark.parametrize("time", [[0, 600], np.arange(5)])
def test_a_list_of_times_is_told_how_to_be_written(time):
    with pytest.raises(TypeError, match=r"\(0, 600\).*TimeSlabs\(breaks"):
        HeatProblem(SplineSpace(domains.interval(0, 1), 1), time)


def test_operators_need_slabs():
    space = SplineSpace(domains.interval(0, 1), 1)
    with pytest.raises(ValueError, match=r"u\.time"):
        _ = HeatProblem(space, 1).operator
    with pytest.raises(ValueError, match="no time"):
        HeatProblem(space).solve()
