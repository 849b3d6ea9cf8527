"""Heat flows: they close the balance of the body and of each region, from numbers alone."""

import pickle
from functools import cache
from itertools import permutations

import numpy as np
import pytest

from stops import (
    Dirichlet,
    HeatProblem,
    Local,
    Neumann,
    PointSource,
    Robin,
    Separable,
    SplineSpace,
    Table,
    TimeSlabs,
    domains,
)
from tests.meshes import samples

NODES, WEIGHTS = np.polynomial.legendre.leggauss(4)
CAPACITY = {0: 2, 1: 5}
REACTION = 0.7
RAMP = Table(t=[0, 0.3, 1], values=[0, 2, 1])


def left(x):
    return x[0] < 1 + 1e-9


def right(x):
    return x[0] > 1 - 1e-9


def bottom_left(x):
    return left(x) & (x[1] < 1e-9)


def bottom_right(x):
    return right(x) & (x[1] < 1e-9)


def top_left(x):
    return left(x) & (x[1] > 1 - 1e-9)


def top_right(x):
    return right(x) & (x[1] > 1 - 1e-9)


SIDES = {0: ["xmin", bottom_left, top_left], 1: ["xmax", bottom_right, top_right]}

#: Each with the heat that it delivers to the two halves of the wall up to a time, as a source.
DATA = {
    "number": (3, lambda t: np.array([3, 3]) * t),
    "separable": (
        Separable(lambda x: x[0] ** 2, np.cos),
        lambda t: np.array([1, 7]) / 3 * np.sin(t),
    ),
    "table": (RAMP, lambda t: np.ones(2) * area_under_ramp(t)),
    "callable": (lambda x, t: x[0] ** 2 * t + 1, lambda t: np.array([1, 7]) / 6 * t**2 + t),
}


def area_under_ramp(t):
    times = np.minimum([0, 0.3, 1], t)
    values = np.interp(times, [0, 0.3, 1], [0, 2, 1])
    return np.diff(times) @ (values[1:] + values[:-1]) / 2


def wall(kind, data, time, space=None, **changes):
    """The interface ends on a Dirichlet side, and on one with two more conditions."""
    arguments = {
        "source": data,
        "initial": {0: lambda x: x[0] ** 2, 1: 4},
        "boundary": [
            Dirichlet(data, "ymin"),
            Dirichlet(1, "xmin"),
            Neumann(data, "ymax"),
            Robin(lambda x: 1 + x[0], data, ["xmax", "ymax"]),
        ],
        "conductivity": lambda x: 1 + x[0] * x[1],
        "capacity": CAPACITY,
        "reaction": REACTION,
    }
    return HeatProblem(space or kind.space(kind.wall(), 2, refine=1), time, **arguments | changes)


INITIAL_HEAT = np.array([2 / 3, 20])


@cache
def integrators(space):
    halves = [space.mass({half: 1}) for half in (0, 1)]
    return np.array([M @ np.ones(space.size) for M in halves])


def integrals(field):
    return integrators(field.space) @ field.coefficients


def stored(field):
    return integrals(field) * list(CAPACITY.values())


def gauss_in_time(u, elements=1):
    edges = np.interp(
        np.arange(elements * len(u.time) + 1) / elements, range(len(u.breaks)), u.breaks
    )
    lengths = np.diff(edges)[:, None]
    return np.ravel(edges[:-1, None] + lengths * (NODES + 1) / 2), np.ravel(lengths * WEIGHTS / 2)


def require_balance(u, delivered, before, elements=1):
    times, weights = gauss_in_time(u, elements)
    reacted = REACTION * weights @ [integrals(u.at(t)) for t in times]
    sources = delivered(u.breaks[-1]) - delivered(u.breaks[0])
    needed = stored(u.at(u.breaks[-1])) - before + reacted - sources
    crossed = weights @ u.heat_flow(times, between=(0, 1))
    entered = [weights @ u.heat_flow(times, SIDES[half]) for half in (0, 1)]
    assert weights @ u.heat_flow(times) == pytest.approx(needed.sum(), abs=1e-9, rel=0)
    assert np.add(entered, [-crossed, crossed]) == pytest.approx(needed, abs=1e-9, rel=0)


# The balance


@pytest.mark.slow
@pytest.mark.parametrize("name", DATA)
@pytest.mark.parametrize("options", [{"theta": 0}, {"elements": 2}], ids=["theta=0", "default"])
def test_the_balance_on_given_slabs(kind, name, options):
    data, delivered = DATA[name]
    problem = wall(kind, data, TimeSlabs([0, 0.4, 1], 2, **options))
    elements = options.get("elements", 1)
    require_balance(problem.solve(), delivered, INITIAL_HEAT, elements)
    before = INITIAL_HEAT
    for piece in problem.march():
        require_balance(piece, delivered, before, elements)
        before = stored(piece.at(piece.breaks[-1]))


@pytest.mark.parametrize("name", ["table", "callable"])
@pytest.mark.slow
def test_the_balance_on_chosen_slabs(kind, name):
    data, delivered = DATA[name]
    problem = wall(kind, data, 1)
    u = problem.solve(tolerance=0.5)
    require_balance(u, delivered, INITIAL_HEAT)
    for piece in problem.march(tolerance=0.5):
        assert piece.heat_flow(end := piece.breaks[-1]) == pytest.approx(u.heat_flow(end))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["separable", "callable"])
def test_the_balance_of_periodic_and_steady_states(kind, name):
    data, delivered = DATA[name]
    problem = wall(kind, data, TimeSlabs([0, 0.4, 1], 2), initial="periodic")
    u = problem.solve(rtol=1e-13)
    require_balance(u, delivered, stored(u.at(1)))

    rest = problem.steady(0.5)
    source = lambda x: data(x, 0.5)  # noqa: E731
    sources = [rest.space.mass({half: source}).todense().sum() for half in (0, 1)]
    crossing = rest.heat_flow(between=(0, 1))
    entering = [rest.heat_flow(SIDES[0]) - crossing, rest.heat_flow(SIDES[1]) + crossing]
    assert entering == pytest.approx(REACTION * integrals(rest) - sources, abs=1e-9, rel=0)


@pytest.mark.slow
def test_the_balance_after_a_restart_and_on_changing_spaces(kind):
    data, delivered = DATA["callable"]
    fine, coarse = kind.space(kind.wall(), 2, refine=1), kind.space(kind.wall(), 2)
    start = coarse.field(coarse.project(lambda x: np.sin(3 * x[0])))
    problem = wall(kind, data, TimeSlabs.uniform(1, 3, 1), [fine, coarse, fine], initial=start)
    u = problem.solve(method="march")
    require_balance(pickle.loads(pickle.dumps(u)), delivered, stored(start))


@pytest.mark.slow
@pytest.mark.parametrize("moves", [False, True])
def test_the_balance_with_spots_and_points(kind, moves):
    def at(*point):
        return (lambda t: point) if moves else point

    def cap(x, t):
        return np.maximum(1 - ((x[0] - 1) / 0.2) ** 2, 0) * (1 + (x[0] > 1))

    def dome(x, t):
        return 5 * (1 - ((x[0] - 1.15) ** 2 + (x[1] - 0.5) ** 2) / 0.01) ** 2

    source = PointSource(2, at(0.9, 0.1)) + PointSource(3, at(1.2, 0.6))
    source += Local(dome, at(1.15, 0.5), 0.1)
    boundary = [Dirichlet(0, "ymin"), Neumann(Local(cap, at(1, 1), 0.2), "ymax")]
    u = wall(kind, source, TimeSlabs([0, 1], 1), boundary=boundary).solve()
    near = u.at(1).space.quadrature().near(np.array([1.15, 0.5]), 0.1)
    require_balance(
        u, lambda t: np.array([2, 3 + near.weights @ dome(near.x, 0)]) * t, INITIAL_HEAT
    )
    halves = [u.heat_flow(0.5, side) for side in (top_left, top_right)]
    top = u.at(1).space.quadrature("ymax").near(np.array([1.0, 1.0]), 0.2)
    by_point = top.weights * cap(top.x, 0.5)
    assert halves == pytest.approx(np.bincount(top.x[0] > 1, by_point), rel=1e-12)


# Parts and interfaces


def four_squares(kind):
    if kind.name == "splines":
        row = domains.rectangle().joined(domains.rectangle().translated([1, 0]))
        return row.joined(row.translated([0, 1]))
    regions = {i: lambda x, i=i: (x[0] > 1) + 2 * (x[1] > 1) == i for i in range(4)}
    return samples.rectangle_mesh(2, 2, 2, 2, regions=regions)


@pytest.mark.slow
def test_polynomials_are_exact_at_corners_and_junctions(kind):
    def exact(x, t):
        return t * (x[0] ** 2 + 3 * x[0] * x[1])

    u = HeatProblem(
        kind.space(four_squares(kind), 2, refine=1),
        TimeSlabs([0, 0.5, 1], 2),
        source=lambda x, t: exact(x, 1) - 4 * t,
        conductivity=2,
        boundary=Dirichlet(exact),
    ).solve()
    sides = [u.heat_flow(0.7, side) for side in ("xmin", "xmax", "ymin", "ymax")]
    assert sides == pytest.approx(1.4 * np.array([-6, 14, -6, 6]))
    pairs = [(1, 0), (3, 2), (2, 0), (3, 1), ([1, 3], [0, 2]), ([1, 2, 3], 0)]
    crossing = [u.heat_flow(0.7, between=pair) for pair in pairs]
    assert crossing == pytest.approx(1.4 * np.array([3.5, 6.5, 1.5, 4.5, 10, 5]))


@pytest.mark.slow
def test_flows_add_up_and_are_antisymmetric(kind):
    space = kind.space(kind.l_shape(), 2, refine=1)
    u = HeatProblem(space, source=lambda x, t: np.exp(x[0]), boundary=Dirichlet(0)).steady()
    sides = ["xmin", "xmax", "ymin", "ymax", "notch"]
    assert sum(map(u.heat_flow, sides)) == pytest.approx(u.heat_flow(), rel=1e-12)
    there, back = (u.heat_flow(between=pair) for pair in permutations([0, 1]))
    assert there == pytest.approx(-back, rel=1e-12)
    both = u.heat_flow(between=(0, [1, 2]))
    assert there + u.heat_flow(between=(0, 2)) == pytest.approx(both, rel=1e-12)


def test_the_faces_of_a_box_add_up(kind):
    space = kind.space(kind.box(), 2, refine=1)
    u = HeatProblem(space, source=6, boundary=Dirichlet(0)).steady()
    faces = [u.heat_flow(axis + end) for axis in "xyz" for end in ("min", "max")]
    assert sum(faces) == pytest.approx(-6, rel=1e-9)
    assert faces == pytest.approx([-1] * 6, rel=0.02)


def test_flows_converge_faster_than_the_gradients(kind):
    def errors(refine):
        space = kind.space(kind.rectangle(), 1, refine=refine)
        boundary = [Dirichlet(0, "xmin"), Robin(1, 0, "xmax")]
        u = HeatProblem(space, source=1, reaction=1, boundary=boundary).steady()
        exact = -(1 - 1 / np.e)
        q = space.quadrature("xmin")
        by_gradient = -q.weights @ u.gradient(q.x)[0]
        return abs(np.array([u.heat_flow("xmin"), by_gradient]) - exact)

    by_residual, by_gradient = np.log2(errors(3) / errors(4))
    assert by_residual > 1.9 and by_gradient < 1.1


@pytest.mark.slow
def test_the_plate_of_the_readme():
    space = SplineSpace(domains.plate_with_holes().scaled(0.1), 3, refine=3)
    boundary = [Dirichlet(200, "hole0"), Robin(25, 20)]
    steel = {"conductivity": 50, "capacity": 3.6e6}
    u = HeatProblem(space, 600, initial=20, boundary=boundary, **steel).solve()
    assert u.heat_flow(60, "hole0") == pytest.approx(32_610, rel=5e-3)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"between": (0, 3)}, ValueError, "0 and 3 do not touch"),
        ({"between": (0, [])}, ValueError, "do not touch"),
        ({"between": ([0, 1], 1)}, ValueError, "overlap in"),
        ({"between": (0, 9)}, ValueError, "between: .* 9"),
        ({"between": 0}, TypeError, "two regions"),
        ({"between": (0, 1), "where": "xmin"}, TypeError, "not both"),
    ],
)
def test_bad_interfaces(kind, arguments, error, message):
    u = HeatProblem(kind.space(four_squares(kind), 1), reaction=1).steady()
    with pytest.raises(error, match=message):
        u.heat_flow(**arguments)


# Numbers alone


def test_a_solution_keeps_no_function(kind):
    level = [1]
    problem = wall(
        kind,
        Separable(lambda x: level[0] * x[1], lambda t: level[0] * t) + (lambda x, t: level[0]),
        TimeSlabs([0, 1], 1),
        conductivity=lambda x: level[0] + x[0],
        capacity=lambda x: level[0] + x[1],
        initial=lambda x: level[0] * x[0],
    )

    def flows(u):
        return [u.heat_flow(1, "xmin"), u.heat_flow(1, top_left), u.heat_flow(1, between=(0, 1))]

    u = problem.solve()
    twin = pickle.loads(pickle.dumps(u))
    before = flows(u)
    level[0] = 7
    assert flows(twin) == before


def test_a_conductivity_need_not_be_finite_on_the_boundary(kind):
    space = kind.space(kind.rectangle(), 1, refine=1)
    arguments = {"source": 1, "conductivity": lambda x: x[0] ** -0.5, "boundary": Dirichlet(0)}
    u = HeatProblem(space, **arguments).steady()
    assert u.heat_flow("xmin") + u.heat_flow(["xmax", "ymin", "ymax"]) == pytest.approx(-1)
