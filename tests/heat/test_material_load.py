"""Sensitivities against central differences of whole solves."""

from functools import cache, partial

import numpy as np
import pytest
from pylops.utils import dottest

import stops
from stops import (
    Contact,
    Dirichlet,
    HeatProblem,
    Melting,
    Radiation,
    Robin,
    Separable,
    Table,
    TimeSlabs,
    Varying,
    inverse,
)

POINTS = np.array([[0.3, 0.9, 1.4, 2.0], [0.2, 0.7, 0.5, 0.1]])
TIMES = [0.05, 0.2, 0.33, 0.5]
TIME = TimeSlabs([0, 0.1, 0.5], 2, elements=2, theta=0.1)
MATERIALS = ["conductivity", "capacity", "reaction", "transfer"]
STEP = 1e-4
slow = pytest.mark.slow


def ambient(x, t):
    return x[1] * np.cos(9 * t)


def linear(space, change, time=TIME, **data):
    """``change[name](x)`` is added to each material."""
    outside = Separable(lambda x: 1 + x[0], Table(t=[0, 0.17], values=[1, 3], hold=True)) + ambient
    usual = {
        "conductivity": lambda x: 1 + x[0] + change["conductivity"](x),
        "capacity": lambda x: 2 + change["capacity"](x),
        "reaction": lambda x: 0.5 + change["reaction"](x),
        "initial": lambda x: np.sin(x[0]),
        "source": 3,
        "velocity": [0.5, 0.2],
        "boundary": [
            Dirichlet(lambda x, t: t + x[1], "xmin"),
            Robin(lambda x: 2 + change["transfer"](x), outside),
        ],
    }
    return HeatProblem(space, time, **usual | data)


def nonlinear(space, change, time=TIME, **data):
    usual = {
        "conductivity": Varying(lambda x, u: 1 + u**2 / 2 + change["conductivity"](x)),
        "capacity": Varying(lambda x, u: 2 + np.sin(u) + change["capacity"](x)),
        "reaction": Varying(lambda x, t, u: t + u / 4 + change["reaction"](x)),
        "velocity": Varying(lambda t: [0.5, t]),
        "boundary": [
            Dirichlet(lambda x, t: t + x[1], "xmin"),
            Robin(Varying(lambda x, u: 2 + u**2 + change["transfer"](x)), ambient),
            Radiation(0.1, 0, unit="C"),
        ],
    }
    return linear(space, change, time, **usual | data)


def changed(space, direction=None):
    """Each material by its own part of the direction."""
    if direction is None:
        return dict.fromkeys(MATERIALS, lambda x: 0)
    parts = np.split(direction, len(MATERIALS))
    return {
        name: remembered(space.field(part)) for name, part in zip(MATERIALS, parts, strict=True)
    }


def remembered(field):
    """Laws ask for the same points again and again."""
    at = cache(lambda raw: field(np.frombuffer(raw).reshape(2, -1)))
    return lambda x: at(x.tobytes())


def require_all_right(problem_with, space, solved, *times):
    """All materials change at once, each at random."""
    direction = np.random.default_rng(0).uniform(-1, 1, len(MATERIALS) * space.size)
    up, down = (solved(problem_with(changed(space, h * direction))) for h in (STEP, -STEP))
    expected = (up(POINTS, *times) - down(POINTS, *times)).ravel() / (2 * STEP)
    problem = problem_with(changed(space))
    u = solved(problem)
    loads = stops.Block([[problem.material_load(u, material) for material in MATERIALS]])
    G = problem.sensors(POINTS, *times) @ inverse(problem.linearised(u)) @ loads
    require_right(G, direction, expected)


def require_right(G, direction, expected):
    assert G @ direction == pytest.approx(expected, abs=1e-6 * abs(expected).max())
    weights = np.cos(np.arange(G.shape[0]))
    scale = abs(weights) @ abs(expected)
    assert (G.H @ weights) @ direction == pytest.approx(weights @ expected, abs=1e-6 * scale)
    assert dottest(G, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "data"),
    [
        (linear, {}),
        pytest.param(nonlinear, {}, marks=slow),
        pytest.param(linear, {"initial": "periodic", "quadrature": 4}, marks=slow),
        pytest.param(
            nonlinear, {"initial": "periodic", "time": TimeSlabs([0, 0.5], 2)}, marks=slow
        ),
    ],
    ids=["linear", "nonlinear", "periodic", "nonlinear and periodic"],
)
def test_derivatives_and_gradients(kind, model, data):
    space = kind.space(kind.wall(), 2)
    problem_with = partial(model, space, **data)
    require_all_right(problem_with, space, lambda problem: problem.solve(rtol=1e-11), TIMES)


@pytest.mark.parametrize("model", [linear, pytest.param(nonlinear, marks=slow)])
def test_those_of_a_steady_body_of_revolution(kind, model):
    space = kind.space(kind.rectangle(2, 1), 2, refine=1)

    def problem_with(change):
        sides = [Dirichlet(1, "ymin"), Robin(lambda x: 2 + change["transfer"](x), ambient)]
        others = {"reaction": change["reaction"], "velocity": None, "axisymmetric": True}
        return model(space, change, None, boundary=sides, **others)

    require_all_right(problem_with, space, lambda problem: problem.steady(0.3))


@pytest.mark.parametrize("material", ["conductivity", "capacity", "transfer"])
def test_a_change_in_one_place_beside_a_contact(kind, material):
    space = kind.space(kind.wall(), 1, refine=1)
    where = "ymax" if material == "transfer" else 1

    def model(conductivity=0, capacity=0, transfer=0):
        return HeatProblem(
            space,
            TIME,
            conductivity={0: 1, 1: np.diag([2 + conductivity, 3 + conductivity])},
            capacity={0: 0, 1: 2 + capacity},
            initial={0: 1, 1: 4},
            boundary=[
                Robin(1 + transfer, 9, "ymax"),
                Robin(2, 0, "xmin"),
                Contact(5, between=(0, 1)),
            ],
        )

    up, down = (model(**{material: step}).solve()(POINTS, TIMES) for step in (STEP, -STEP))
    problem = model()
    load = problem.material_load(problem.solve(), material, where)
    G = problem.sensors(POINTS, TIMES) @ inverse(problem.operator) @ load
    require_right(G, problem.space.project(1), (up - down).ravel() / (2 * STEP))


@slow
def test_on_chosen_slabs_with_a_melting_range(kind):
    space = kind.space(kind.interval(), 2, refine=4)
    points, times = [[0.1, 0.4]], [0.02, 0.1]

    def model(time, conductivity=1):
        ice = Melting(1, 2, 3, solidus=0.4, liquidus=0.6)
        heated = Robin(20, 1, "xmin")
        return HeatProblem(space, time, conductivity=conductivity, capacity=ice, boundary=heated)

    time = model(0.1).solve(tolerance=0.01).time
    up, down = (model(time, 1 + h).solve(rtol=1e-12)(points, times) for h in (1e-6, -1e-6))
    problem = model(time)
    u = problem.solve(rtol=1e-12)
    load = model(0.1).material_load(u, "conductivity")
    G = problem.sensors(points, times) @ inverse(problem.linearised(u)) @ load
    require_right(G, space.project(1), (up - down).ravel() / 2e-6)


def test_many_slabs_of_few_shapes():
    space = stops.SplineSpace(stops.domains.interval(), 2, refine=2)

    def model(k):
        time = TimeSlabs.uniform(0.2, 12, 2)
        return HeatProblem(space, time, conductivity=k, source=1, boundary=Dirichlet(0))

    up, down = (model(1 + step).solve().coefficients for step in (STEP, -STEP))
    problem = model(1)
    G = inverse(problem.operator) @ problem.material_load(problem.solve(), "conductivity")
    require_right(G, space.project(1), (up - down) / (2 * STEP))


@pytest.mark.slow
def test_slabs_share_the_factors_of_a_jacobian():
    space = stops.SplineSpace(stops.domains.interval(), 2, refine=3)
    law = Varying(lambda u: 1 + u)
    time = TimeSlabs.uniform(1, 10, 1)
    problem = HeatProblem(space, time, conductivity=law, source=1, boundary=Dirichlet(0))
    J = problem.linearised(problem.solve())
    shifts = []

    def counted(M, K, s):
        shifts.append(s)
        return stops.shifted.Direct()(M, K, s)

    b = np.ones(J.shape[0])
    assert inverse(J, shifted=counted) @ b == pytest.approx(np.linalg.solve(J.todense(), b))
    assert len(shifts) == 1


def test_refusals():
    space = stops.SplineSpace(stops.domains.interval(), 1, refine=1)
    problem = HeatProblem(space, TIME, boundary=Robin(1, 0, "xmin"))
    u = problem.solve()
    with pytest.raises(ValueError, match=r"conductivity.*capacity.*reaction.*transfer"):
        problem.material_load(u, "k")
    with pytest.raises(ValueError, match="no Robin condition on 'xmax'"):
        problem.material_load(u, "transfer", "xmax")
    with pytest.raises(ValueError, match="xmax"):
        problem.material_load(u, "capacity", "xmax")
    with pytest.raises(ValueError, match="must list"):
        problem.material_load(u, "capacity", [])
    with pytest.raises(TypeError, match="solution of this problem"):
        problem.material_load(u.at(0), "capacity")
    with pytest.raises(ValueError, match="another problem"):
        HeatProblem(space.halved(), TIME).material_load(u, "capacity")
    growing = HeatProblem([space, space.halved()], TIME)
    with pytest.raises(ValueError, match="one space for all slabs"):
        growing.material_load(growing.solve(), "capacity")
