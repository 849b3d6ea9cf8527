"""``HeatProblem`` as users call it: shapes, marching, progress, and bad arguments."""

import _thread
import io
import pickle
import signal
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from stops import (
    Dirichlet,
    HeatProblem,
    Neumann,
    Robin,
    Separable,
    SplineSpace,
    TimeSlabs,
    domains,
    shifted,
)
from stops.core import progress
from tests.support import Wave, distance

SPLINES = SplineSpace(domains.l_shape(), 2, refine=1)
TIME = TimeSlabs.uniform(1, 3, 2)


@pytest.fixture
def space(kind):
    return kind.space(kind.l_shape(), 2, refine=1)


@pytest.fixture
def problem(space):
    """Makes problems, by default on the L-shape."""

    def make(space=space, time=TIME, **data):
        return HeatProblem(space, time, **data)

    return make


@pytest.mark.slow
def test_shapes_of_values(space):
    u, x = Wave(2).problem(space, TIME).solve(), np.full((2, 5), -0.5)
    assert np.shape(u(x[:, 0], 1)) == () and u(x, np.ones((3, 4))).shape == (3, 4, 5)
    assert u(x[:, :0], [1]).shape == (1, 0) and u(x, []).shape == (0, 5)
    assert u.gradient(x, [0, 1]).shape == (2, 2, 5) and u.integral([0, 1]).shape == (2,)
    assert u([1 + 1e-13, -1], 1 + 1e-15) == pytest.approx(u.at(1)([1, -1]))


@pytest.mark.slow
def test_wrapping_coefficients_and_pickling(problem, space):
    given = Wave(2).problem(space, TIME)
    u = given.solution(given.operator / given.rhs)
    assert u.l2_error(Wave(2)) == pytest.approx(given.solve().l2_error(Wave(2))) and u.gather() is u
    twin = pickle.loads(pickle.dumps(problem(source=2, boundary=Neumann(0)).solve()))
    assert twin.integral(1) == pytest.approx(6)


def test_conditions_without_where_take_the_rest(problem):
    named = [
        Dirichlet(1, ["xmin", "xmax", "ymin", "ymax"]),
        Robin(2, 3, "notch"),
        Neumann(4, "notch"),
    ]
    for short in ([Dirichlet(1), *named[1:]], [Robin(2, 3), Neumann(4), named[0]]):
        assert distance(problem(boundary=short).rhs, problem(boundary=named).rhs) < 1e-14


@pytest.mark.parametrize("method", ["auto", "march", "multigrid", "gmres", "projection"])
def test_a_space_without_free_unknowns(problem, kind, method):
    u = problem(kind.space(kind.interval(), 1), boundary=Dirichlet(2)).solve(method=method)
    assert u([0.5], 1) == pytest.approx(2)


@pytest.mark.slow
def test_marching_yields_the_slabs_of_the_solution(space):
    given = Wave(2).problem(space, TimeSlabs([0, 0.1, 0.3, 0.4], 2))
    pieces, u = list(given.march()), given.solve()
    assert (
        distance(np.concatenate([piece.coefficients for piece in pieces]), u.coefficients) < 1e-12
    )
    assert pieces[1]([0, 0], 0.2) == pytest.approx(u([0, 0], 0.2))
    with pytest.raises(ValueError, match="outside"):
        pieces[1].at(0.4)


@pytest.mark.slow
def test_marching_needs_the_memory_of_one_slab(problem, space):
    long = problem(replace(space, refine=4), TimeSlabs.uniform(1, 200, 3), source=1)
    slabs = long.march()
    next(slabs)
    tracemalloc.start()
    assert sum(1 for _ in slabs) == 199
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * long.operator.shape[0] / 8


@pytest.mark.parametrize("method", ["march", "multigrid"])
@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_shows_only_in_a_terminal(problem, monkeypatch, method, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY", 0)
    problem(source=1).solve(method=method)
    assert (method in stream.getvalue()) == bool(stream.getvalue()) == terminal


@pytest.fixture
def _heeding_ctrl_c():
    """A process that a script starts in the background ignores Ctrl-C unless it asks for it."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("_heeding_ctrl_c")
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_leaves_the_problem_usable(problem, workers):
    given, calls = problem(source=1), []

    def press_once(result):
        calls.append(result)
        if len(calls) == 3:
            _thread.interrupt_main()

    with pytest.raises(KeyboardInterrupt):
        given.solve(method="multigrid", workers=workers, shifted=shifted.Minres(report=press_once))
    assert len(calls) < 6 and given.solve(method="multigrid").integral(1) == pytest.approx(3)


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        (
            {"source": lambda x, t: np.where(t > 0.5, np.nan, x[0])},
            ValueError,
            "source is NaN.*t = 0.5",
        ),
        ({"source": lambda x, t: x}, ValueError, "source must return.*shape"),
        ({"source": lambda x, t: None}, TypeError, "source must give real numbers"),
        ({"source": Separable(1, lambda t: np.inf)}, ValueError, "time factor of source"),
        ({"source": Separable(1, lambda t: [1, 2])}, ValueError, "must return a number"),
        ({"source": {3: 1}}, ValueError, "source: .*no (patch|region).* 3"),
        ({"source": np.nan}, ValueError, "source is NaN"),
        ({"initial": lambda x: 1j * x[0]}, TypeError, "initial must give real"),
        ({"initial": np.ones(4)}, TypeError, "initial must be"),
        ({"conductivity": 0}, ValueError, "conductivity must be positive"),
        ({"conductivity": [1, 2, 3]}, ValueError, "mapping from patch numbers"),
        ({"source": lambda x: 1}, TypeError, r"source is called as f\(x, t\)"),
        ({"conductivity": lambda x: x[0]}, ValueError, "conductivity must be positive.*at x ="),
        ({"conductivity": [[1, 2], [2, 1]]}, ValueError, "positive definite"),
        ({"conductivity": [[2, 1], [0, 2]]}, ValueError, "symmetric"),
        ({"capacity": {0: 1, 2: 1}}, ValueError, r"missing for (patch 1|cell \d)"),
        ({"boundary": Robin(-1, 0)}, ValueError, "transfer must be non-negative"),
        ({"boundary": 0}, TypeError, "Dirichlet, Neumann and Robin"),
        ({"boundary": Dirichlet(0, "left")}, ValueError, "'left'.*'xmin'"),
        ({"boundary": Dirichlet(0, lambda x: x[0] > 7)}, ValueError, "matches no"),
        (
            {"boundary": Dirichlet(0, lambda x: x[0] > 0.5)},
            ValueError,
            "only part of .* at ",
        ),
        ({"boundary": [Neumann(1, "xmin"), Dirichlet(0, "xmin")]}, ValueError, "second condition"),
        ({"boundary": [Dirichlet(0), Robin(1, 1)]}, ValueError, "matches no side"),
        ({"space": [SPLINES] * 2}, ValueError, "each of the 3 slabs"),
        ({"space": [SPLINES, SPLINES, SplineSpace(domains.disk(), 1)]}, ValueError, "same Domain"),
        ({"space": domains.disk().patches[0]}, TypeError, "SplineSpace"),
        ({"time": [0, 1]}, TypeError, "TimeSlabs"),
    ],
)
def test_bad_data_names_its_cause(problem, data, error, message):
    with pytest.raises(error, match=message):
        problem(**data).solve()


@pytest.mark.parametrize(
    ("ask", "error", "message"),
    [
        (lambda p: p.solve(method="euler"), ValueError, "'march'"),
        (lambda p: p.solve(method="march", cycle="W"), TypeError, "no option 'cycle'"),
        (lambda p: p.solve(comm=4), TypeError, "communicator"),
        (lambda p: p.solve()([0.5, 0.5], 1), ValueError, r"\(0.5, 0.5\) is outside"),
        (lambda p: p.solve()([-1 - 1e-6, 0], 1), ValueError, "is outside"),
        (lambda p: p.solve()([np.nan, 0], 1), ValueError, "not finite"),
        (lambda p: p.solve()([0, 0], 1.01), ValueError, "time 1.01 is outside"),
        (lambda p: p.solve()(np.zeros((5, 2)), 1), ValueError, r"shape \(2,\) or \(2, n\)"),
        (lambda p: p.solve().at([0, 1]), ValueError, "one time"),
        (lambda p: p.solution([1, 2]), ValueError, "coefficients of shape"),
    ],
)
def test_bad_questions(problem, ask, error, message):
    with pytest.raises(error, match=message):
        ask(problem())


def test_later_changes_to_an_array_change_nothing(problem):
    k = np.eye(2)
    u = problem(conductivity=k, source=1, boundary=Dirichlet(0)).solve()
    before = u.heat_flow(1)
    k *= 10
    assert u.heat_flow(1) == before


def test_a_flow_at_a_break_is_the_earlier_slabs(problem):
    u = problem(
        time=TimeSlabs([0, 0.5, 1], 1), boundary=Neumann(lambda x, t: 5 * (t < 0.5), "xmin")
    ).solve()
    assert u.heat_flow([0, 0.5, 0.6]) == pytest.approx([10, 10, 0])


def test_sides_as_an_array_and_arithmetic_of_separable_data():
    sides = SPLINES.domain.boundaries["xmin"]
    given = HeatProblem(SPLINES, TIME, boundary=Neumann(3 - Separable(2, 1) / 2, np.array(sides)))
    assert distance(given.rhs, HeatProblem(SPLINES, TIME, boundary=Neumann(2, "xmin")).rhs) < 1e-15
    with pytest.raises(ValueError, match=r"\(0, 1\) is not"):
        HeatProblem(SPLINES, TIME, boundary=Dirichlet(0, (0, 1)))


def test_a_matrix_free_space_among_others():
    spaces = [SplineSpace(box := domains.box(), 2, refine=(4, 4, 3)), SplineSpace(box, 2)]
    u = HeatProblem(spaces, TimeSlabs([0, 1, 2], 1), source=1).solve(method="gmres")
    assert u.integral(2) == pytest.approx(2)


def test_times_far_from_zero(problem):
    u = problem(time=TimeSlabs.uniform(1.7e9 + 6, 60, 1, start=1.7e9), source=1).solve()
    assert u.integral(1.7e9 + 6) == pytest.approx(18, rel=1e-11)
