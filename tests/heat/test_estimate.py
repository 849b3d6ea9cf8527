"""The estimates of the errors in space and in time, against the true ones."""

import numpy as np
import pytest

from stops import Dirichlet, HeatProblem, Separable, SplineSpace, Table, TimeSlabs
from tests.heat.manufactured import corner, quench, root, slit, smooth, smooth_square, true_errors
from tests.kinds import Meshes, Splines

TIMES = np.array([0.04, 0.25, 0.6, 1])  # early in a slab, at its end, inside one, at the end

sweep = pytest.mark.sweep


def assert_within_3(estimate, truth):
    ratios = np.divide(estimate, truth)
    assert np.all((ratios > 1 / 3) & (ratios < 3)), ratios


def judged(case, space, time, times=TIMES, **options):
    """The true errors in space and in time, once the estimates have passed."""
    problem = HeatProblem(space, time, **case.data)
    u = problem.solve(**options)
    estimate = problem.error_estimate(u, times)
    truth = true_errors(case, space, u, times)
    assert_within_3([estimate.space, estimate.time], truth)
    return truth


def widened(kind, case):
    """A case of the interval on the square, since meshes have degree 3 only on triangles."""
    ends = Dirichlet(case.data["boundary"].value, ["xmin", "xmax"])
    return case._replace(domain=kind.rectangle(), data=case.data | {"boundary": ends})


def wide_root(kind, rate=5):
    return widened(kind, root(kind, rate))


def wide_quench(kind, rate=5):
    return widened(kind, quench(kind, rate))


@pytest.mark.parametrize("make", [smooth, corner, slit, root, quench])
@pytest.mark.slow
def test_both_estimates_are_within_a_factor_of_3(kind, make):
    case = make(kind)
    judged(case, kind.space(case.domain, 2, refine=1), TimeSlabs.uniform(1, 4, 2))


@pytest.mark.slow
@pytest.mark.parametrize("make", [smooth_square, corner, slit, wide_root, wide_quench])
@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=sweep), 3])
def test_where_space_dominates(kind, make, degree):
    case = make(kind)
    space = kind.space(case.domain, degree, refine=1)
    in_space, in_time = judged(case, space, TimeSlabs.uniform(1, 16, degree))
    assert in_space[-1] > in_time[-1]


@pytest.mark.slow
@pytest.mark.parametrize("make", [smooth_square, corner, slit, wide_root, wide_quench])
@pytest.mark.parametrize("degree", [pytest.param(1, marks=sweep), pytest.param(2, marks=sweep), 3])
def test_where_time_dominates(kind, make, degree):
    case = make(kind, rate=10)
    space = kind.space(case.domain, degree, refine=4 if degree == 1 else 3)
    in_space, in_time = judged(case, space, TimeSlabs([0, 1], degree))
    assert (in_time > in_space).any()


def test_an_error_in_space_a_million_times_below_that_in_time():
    case = quench(Splines, rate=9)
    space = SplineSpace(case.domain, 3, refine=5)
    in_space, in_time = judged(case, space, TimeSlabs([0, 1], 1), [1])
    assert in_space < 2e-6 * in_time


def test_an_error_inside_the_graded_layers_is_seen():
    case = quench(Splines, rate=0.02)
    space = SplineSpace(case.domain, 2, toward=["xmin", "xmax"], layers=8)
    judged(case, space, TimeSlabs.uniform(1, 2, 1), [0.6, 1])


@pytest.mark.slow
def test_slabs_from_a_tolerance(kind):
    case = quench(kind)
    judged(case, kind.space(case.domain, 2, refine=2), 1, tolerance=1e-2)


@pytest.mark.slow
def test_slabs_with_several_elements_and_degrees(kind):
    case = smooth(kind)
    time = TimeSlabs([0, 0.25, 0.5, 1], [0, 3, 2], elements=[1, 2, 4])
    judged(case, kind.space(case.domain, 2, refine=2), time)


def test_a_jump_of_a_table_inside_a_slab(kind):
    space = kind.space(kind.interval(0, 1), 1)
    switch = Table(t=[0, 0.3], values=[0, 1], hold=True)
    problem = HeatProblem(space, TimeSlabs([0, 1], 1), source=switch)
    u = problem.solve()
    estimate = problem.error_estimate(u, 0.3)
    assert estimate.time == pytest.approx(abs(u([0.5], 0.3)))
    assert estimate.space < 1e-10


@pytest.mark.slow
def test_a_list_of_spaces(kind):
    case = smooth(kind)
    spaces = [kind.space(case.domain, 2, refine=refine) for refine in (1, 4)]
    problem = HeatProblem(spaces, TimeSlabs([0, 0.5, 1], 2), **case.data)
    u = problem.solve()
    estimate = problem.error_estimate(u, [0.5, 1])
    many = [space for space in spaces for _ in range(8)]
    u_h = HeatProblem(many, TimeSlabs.uniform(1, 16, 5), **case.data).solve()
    x = np.linspace(0, 1, 200)[None]
    assert_within_3(estimate.space, [abs(u_h(x, t) - case.exact(x, t)).max() for t in (0.5, 1)])
    assert_within_3(estimate.time, abs(u(x, [0.5, 1]) - u_h(x, [0.5, 1])).max(axis=1))
    assert problem.error_estimate(u, 0.5).space == pytest.approx(estimate.space[0])


@pytest.mark.slow
def test_a_periodic_state(kind):
    case = smooth(kind, rate=2 * np.pi)
    space = kind.space(case.domain, 1, refine=3)
    data = case.data | {"initial": "periodic"}
    problem = HeatProblem(space, TimeSlabs.uniform(1, 4, 1), **data)
    u = problem.solve()
    u_h = HeatProblem(space, TimeSlabs.uniform(1, 16, 5), **data).solve()
    x = np.linspace(0, 1, 200)[None]
    times = [0.25, 0.6]
    estimate = problem.error_estimate(u, times)
    assert_within_3(estimate.space, [abs(u_h(x, t) - case.exact(x, t)).max() for t in times])
    assert_within_3(estimate.time, abs(u(x, times) - u_h(x, times)).max(axis=1))


@pytest.mark.parametrize("make", [corner, slit])
def test_a_steady_state_is_judged_with_the_data_of_its_own_time(kind, make):
    case = make(kind)
    space = kind.space(case.domain, 2, refine=1)
    _, *others = np.ravel(case.data["boundary"])
    growing = Dirichlet(Separable(lambda x: case.exact(x, 0), lambda t: t))
    problem = HeatProblem(space, boundary=[growing, *others])
    u = problem.steady(50)
    estimate = problem.error_estimate(u)
    cells = space.cells(12)
    truth = abs(cells.values(u.coefficients) - 50 * case.exact(cells.points.T, 0)).max()
    assert_within_3(estimate.space, truth)
    assert estimate.time == 0
    assert problem.error_estimate(u, [1, 2]).space.tolist() == [estimate.space] * 2


@pytest.mark.slow
def test_the_result_has_the_shape_of_t(kind):
    case = smooth(kind)
    problem = HeatProblem(kind.space(case.domain, 1), TimeSlabs.uniform(1, 4, 1), **case.data)
    u = problem.solve()
    one = problem.error_estimate(u, 0.5)
    assert type(one.space) is type(one.time) is float
    assert repr(one) == f"ErrorEstimate(space={one.space:.2g}, time={one.time:.2g})"
    assert problem.error_estimate(u, 0.5 + 1e-13).time == one.time
    table = problem.error_estimate(u, [[1, 0.5]])
    assert table.space.shape == table.time.shape == (1, 2)
    assert table.time[0, 1] == pytest.approx(one.time)
    assert problem.error_estimate(u, []).space.shape == (0,)


def test_data_beyond_the_slab_of_t_are_not_read():
    seen = []

    def source(x, t):
        seen.append(t)
        return x[0] ** 2 * t

    space = Meshes.space(Meshes.interval(0, 1), 1)
    problem = HeatProblem(space, TimeSlabs.uniform(1, 4, 1), source=source)
    u = problem.solve()
    seen.clear()
    problem.error_estimate(u, 0.4)
    assert 0.4 < max(seen) <= 0.5


def test_what_cannot_be_judged_is_refused(kind):
    space = kind.space(kind.interval(0, 1), 1)
    other = kind.space(kind.interval(0, 1), 2)
    time = TimeSlabs.uniform(1, 2, 1)
    problem = HeatProblem(space, time)
    u = problem.solve()
    refusals = [
        (HeatProblem(other, time).solve(), "is not this problem's"),
        (HeatProblem([other, space], time).solve(), "is not this problem's"),
        (HeatProblem(other).steady(), "is not this problem's"),
        (HeatProblem(space, TimeSlabs.uniform(2, 4, 1)).solve(), r"u covers \[0, 2\]"),
        (HeatProblem(space, TimeSlabs.uniform(1, 3, 1)).solve(), "no break at 0.5"),
        *[(piece, "a piece from march") for piece in problem.march()],
    ]
    for foreign, message in refusals:
        with pytest.raises(ValueError, match=message):
            problem.error_estimate(foreign, 1)
    with pytest.raises(ValueError, match="has no time"):
        HeatProblem(space).error_estimate(u, 1)
    with pytest.raises(ValueError, match="outside"):
        problem.error_estimate(u, 1.5)
    with pytest.raises(TypeError, match="needs a time"):
        problem.error_estimate(u)
    with pytest.raises(TypeError, match="solve"):
        problem.error_estimate(u.at(1), 1)
