"""``max`` and ``min`` against closed forms, fine samplings and SciPy's optimiser."""

import tracemalloc

import numpy as np
import pytest
from scipy.optimize import minimize

from stops import Contact, Dirichlet, HeatProblem, Neumann, Robin, SplineSpace, TimeSlabs, domains
from stops.core import peaks
from tests.spaces.cases import CASES

slow = pytest.mark.slow


def bump(x, t):
    a, b, c = x[0] - 0.31, x[1] - 0.57, t - 0.43
    return 5 - a**2 - 2 * b**2 + a * c / 2 - c**2


def lattice(*lines):
    return np.reshape(np.meshgrid(*lines, indexing="ij"), (len(lines), -1))


def given(space, time, seed):
    """A solution with random coefficients, which has many peaks and jumps at every break."""
    problem = HeatProblem(space, time)
    size = problem.operator.shape[0]
    return problem.solution(np.random.default_rng(seed).standard_normal(size))


def test_a_peak_between_nodes_and_breaks(kind):
    u = HeatProblem(
        kind.space(kind.rectangle(), 2, refine=2),
        TimeSlabs([0, 0.3, 1], 2, elements=2),
        source=lambda x, t: 6 + (x[0] - 0.31) / 2 - 2 * (t - 0.43),
        initial=lambda x: bump(x, 0),
        boundary=Dirichlet(bump),
    ).solve()
    peak = u.max()
    assert float(peak) == pytest.approx(5, abs=1e-12)
    assert [*peak.x, peak.t] == pytest.approx([0.31, 0.57, 0.43], abs=1e-6)
    assert repr(peak) == "Extreme(value=5, x=[0.31, 0.57], t=0.43)"
    assert u.min().value == pytest.approx(bump([1, 0], 0), abs=1e-12)
    on_side = u.max(0.43, "ymin")
    assert [on_side.value, *on_side.x] == pytest.approx([5 - 2 * 0.57**2, 0.31, 0], abs=1e-7)

    times = np.array([[0.1, 0.43, 1]])
    each = u.max(times)
    assert each.value == pytest.approx(5 - 15 / 16 * (times - 0.43) ** 2, abs=1e-12)
    assert each.x[0] == pytest.approx(0.31 + (times - 0.43) / 4, abs=1e-6)
    assert u.max([]).x.shape == (2, 0)
    with pytest.raises(TypeError, match="several times"):
        float(each)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * ("rod" not in name)) for name in CASES]
)
def test_no_sample_is_beyond_the_extremes(name):
    case = CASES[name]
    space = case.space()
    u = given(space, TimeSlabs([0, 0.4, 1], [3, 2], elements=[2, 1]), seed=1)
    times = np.append(np.linspace(0, 1, 41), 0.4 + 1e-9)
    states = np.transpose([u.at(t).coefficients for t in times])
    for where in (None, case.region, case.boundary):
        q = space.quadrature(where, 8)
        samples = q.values @ states
        for sign, found in [(1, u.max(where=where)), (-1, u.min(where=where))]:
            assert sign * found.value >= (sign * samples).max()
            assert u(found.x, found.t) == pytest.approx(found.value, abs=1e-8)
        assert u.at(1).max(where).value == u.max(1, where).value >= samples[:, -2].max()


@slow
@pytest.mark.parametrize("seed", range(4))
def test_an_optimiser_finds_nothing_higher(kind, seed):
    space = kind.space(kind.rectangle(), 8 if kind.name == "splines" else 4, refine=1)
    field = space.field(np.random.default_rng(seed).standard_normal(space.size))
    x = lattice(*[np.linspace(0, 1, 150)] * 2)
    start = x[:, field(x).argmax()]
    found = minimize(
        lambda x: -field(x), start, jac=lambda x: -field.gradient(x), bounds=[(0, 1)] * 2, tol=1e-14
    )
    assert field.max().value == pytest.approx(-found.fun, abs=1e-9)


def test_the_start_of_a_slab_counts(kind):
    problem = HeatProblem(kind.space(kind.interval(), 1), TimeSlabs([0, 1, 2], 1))
    u = problem.solution([0, 0, 1, 1, 7, 7, 2, 2])
    peak = u.max()
    assert (peak.value, u.max(1).value) == (7, 1)
    assert 1 < peak.t < 1 + 1e-9
    steps = HeatProblem(problem.space, TimeSlabs([0, 1, 2, 3], 0)).solution([1, 1, 4, 4, 2, 2])
    assert (steps.max().value, steps.max().t) == (4, 2)


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=slow)])
def test_ridges_and_plateaus_take_bounded_work(kind, dim, monkeypatch):
    halvings = []
    original = peaks.subdivide
    monkeypatch.setattr(peaks, "subdivide", lambda p, i: halvings.append(len(p)) or original(p, i))
    space = kind.space(kind.rectangle() if dim == 2 else kind.box(), 2, refine=1)
    for ridge in (lambda x: 1 - (x[0] - 0.3) ** 2, lambda x: 1 - (x.sum(axis=0) - 0.77) ** 2, 1):
        halvings.clear()
        assert space.field(space.project(ridge)).max().value == pytest.approx(1, abs=1e-11)
        assert sum(halvings) <= peaks.MOST_BOXES


@slow
@pytest.mark.parametrize("tilt", [1e-3, 1e-5, 1e-7])
def test_a_ridge_that_is_almost_level(kind, tilt):
    def ridge(x):
        return 1 - (x.sum(axis=0) - 1.3) ** 2 - tilt * ((x[0] - 0.4) ** 2 + (x[1] - 0.6) ** 2)

    space = kind.space(kind.box(), 2, refine=2)
    assert space.field(space.project(ridge)).max().value == pytest.approx(1, abs=1e-11)


def test_regions_contacts_and_steady_states(kind):
    """A flux of 1 crosses the wall, and loses 2 degrees at the contact."""
    ends = [Dirichlet(4, "xmin"), Dirichlet(0, "xmax"), Contact(0.5, between=(0, 1))]
    rest = HeatProblem(kind.space(kind.wall(), 2), boundary=ends).steady()
    found = [rest.min(0), rest.max(1), rest.max(), rest.min([0, 1]), rest.max("xmax")]
    assert [each.value for each in found] == pytest.approx([3, 1, 4, 0, 0], abs=1e-12)
    assert (rest.min(0).x[0], rest.min(0).t) == (pytest.approx(1), None)
    assert "t=" not in repr(rest.max())


def test_a_space_for_each_slab_and_the_pieces_of_a_march(kind):
    spaces = [kind.space(kind.interval(), 2, refine=refine) for refine in (1, 2, 1)]
    data = {"source": lambda x, t: np.cos(3 * t) * (1 + x[0]), "boundary": Robin(1, 0)}
    problem = HeatProblem(spaces, TimeSlabs([0, 0.3, 0.6, 1], 2), **data)
    u = problem.solve()
    samples = u([np.linspace(0, 1, 1000)], np.linspace(0, 1, 1000))
    assert 0 <= u.max().value - samples.max() < 1e-6
    assert max(piece.max().value for piece in problem.march()) == pytest.approx(u.max().value)


def test_bad_input(kind):
    u = HeatProblem(kind.space(kind.interval(), 1), TimeSlabs([0, 1], 1)).solve()
    for call, error, message in [
        (lambda: u.max(2), ValueError, "time 2 is outside"),
        (lambda: u.max("xmin"), TypeError, "where="),
        (lambda: u.min(where="nowhere"), ValueError, "nowhere"),
        (lambda: u.min([], "nowhere"), ValueError, "nowhere"),
        (lambda: u.min(1, []), ValueError, "where"),
    ]:
        with pytest.raises(error, match=message):
            call()


@slow
def test_a_factored_solution_is_not_expanded():
    space = SplineSpace(domains.rectangle(), 2, refine=5)
    data = {"source": 1, "boundary": [Dirichlet(2, "xmin"), Robin(3, 0)], "capacity": 2}
    data["boundary"] += [Neumann(1, "ymax")]  # so that the data prove no upper bound
    problem = HeatProblem(space, TimeSlabs.uniform(1, 300, 3), initial=2, **data)
    u = problem.solve(method="projection")
    times = np.linspace(0, 1, 200)
    x = [[0.3, 7], [0.2, 0]]

    def quantities(u):
        found = [u.max().value, u.min(where="xmax").value, u.integral(times), u.energy(times)]
        found += [u.mean(times, "xmin"), u(x, times, outside=-1), u.rate(x, times, outside=-1)]
        return np.concatenate([np.ravel(each) for each in found])

    tracemalloc.start()
    factored = quantities(u)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < u.coefficients.nbytes / 5
    assert factored == pytest.approx(quantities(problem.solution(u.coefficients)), abs=1e-8)
