"""Each law is one term: a constant law equals the constant, and users' terms take part in all."""

import pickle

import numpy as np
import pytest

import stops
from stops import (
    Contact,
    Dirichlet,
    HeatProblem,
    Neumann,
    Radiation,
    Robin,
    Separable,
    SplineSpace,
    Table,
    TimeSlabs,
    Varying,
    domains,
    evolve,
)
from tests.kinds import Splines

ROD = SplineSpace(domains.interval(), 2, refine=2)


def as_law(value):
    return Varying(lambda u: value + 0 * u)


def rough_data(random, form):
    """A pulse of 1/5000 to 1/10 of the run, whose integral is about 1."""
    start = random.uniform(0.05, 0.8)
    length = 10 ** random.uniform(-3.7, -1)

    def pulse(t):
        return (start < t < start + length) / length

    if form == "table":
        return Table(t=[0, start, start + length], values=[0, 1 / length, 0], hold=True)
    return Separable(1, pulse) if form == "separable" else lambda x, t: pulse(t)


def twins(kind, seed, form, time):
    """One problem with constants, and one in which some of them are laws."""
    random = np.random.default_rng(seed)
    space = kind.space(kind.interval(), 2, refine=2)
    values = random.uniform(0.5, 3, 4)
    is_law = random.random(4) < 0.5
    is_law[0] = True
    ambient = rough_data(random, form)
    source = rough_data(random, form)

    def problem(transfer, conductivity, capacity, reaction):
        materials = {"conductivity": conductivity, "capacity": capacity, "reaction": reaction}
        boundary = [Robin(transfer, ambient, "xmin"), Dirichlet(0, "xmax")]
        return HeatProblem(space, time, source=source, boundary=boundary, **materials)

    laws = [as_law(value) if law else value for value, law in zip(values, is_law, strict=True)]
    return problem(*values), problem(*laws)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["table", "separable"])
@pytest.mark.parametrize("seed", range(3))
def test_a_constant_law_equals_the_constant_on_given_slabs(kind, seed, form):
    constant, law = (
        each.solve(rtol=1e-11) for each in twins(kind, seed, form, TimeSlabs.uniform(1, 3, 2))
    )
    assert law.coefficients == pytest.approx(constant.coefficients, abs=1e-8)
    for where in ("xmin", "xmax"):
        assert law.heat_flow([0.2, 1], where) == pytest.approx(
            constant.heat_flow([0.2, 1], where), abs=1e-7
        )


@pytest.mark.slow
@pytest.mark.parametrize("form", ["table", "separable", "function"])
@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_a_constant_law_equals_the_constant_to_a_tolerance(seed, form):
    constant, law = (each.solve(tolerance=0.02) for each in twins(Splines, seed, form, 1))
    x, t = np.linspace(0, 1, 9)[None], np.linspace(0, 1, 101)
    assert constant.max().value > 0.2
    assert law(x, t) == pytest.approx(constant(x, t), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "data",
    [
        {"source": Varying(lambda t, u: 1000 * (0.4131 < t < 0.4141) + 0 * u)},
        {"boundary": Neumann(Varying(lambda t, u: 1000 * (0.4131 < t < 0.4141) + 0 * u), "xmin")},
        {
            "source": Varying(
                lambda t, u: np.exp(-(((t - 0.4) / 2e-4) ** 2)) / 2e-4 / np.sqrt(np.pi) + 0 * u
            )
        },
    ],
)
def test_a_pulse_in_a_law_is_found(data):
    assert HeatProblem(ROD, 1, **data).solve(tolerance=0.01).energy(1) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_a_flash_of_radiation_is_found():
    flash = Radiation(1, lambda x, t: 300 + 700 * (0.4131 < t < 0.4141), "xmin", unit="K")
    u = HeatProblem(ROD, 1, initial=300, capacity=1e4, conductivity=1e6, boundary=flash).solve(
        tolerance=1e-4
    )
    heat = 5.670374419e-8 * (1000**4 - 300**4) * 1e-3
    assert u.energy(1) - u.energy(0) == pytest.approx(heat, rel=2e-3)


# The problem as an evolution

PROBLEMS = {
    "linear": {"source": lambda x, t: x[0] * t, "capacity": {0: 1, 1: 0}},
    "nonlinear": {
        "conductivity": Varying(lambda u: 1 + u**2),
        "capacity": Table(u=[0, 2], values=[1, 3]),
    },
    "periodic": {"initial": "periodic", "source": Separable(1, lambda t: np.sin(2 * np.pi * t))},
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize(
    "time", [TimeSlabs.uniform(1, 2, 2), pytest.param(1, marks=pytest.mark.slow)]
)
def test_evolve_gives_the_coefficients_of_solve(kind, name, time):
    boundary = [Dirichlet(1, "xmin"), Contact(3, (0, 1))]
    data = {"initial": lambda x: np.cos(x[0]), **PROBLEMS[name]}
    problem = HeatProblem(kind.space(kind.wall(), 2, refine=0), time, boundary=boundary, **data)
    u = problem.solve()
    found = evolve(problem.evolution, problem.evolution.initial, time)
    assert np.array_equal(found.x, u.coefficients)
    assert found(0.3) == pytest.approx(u.at(0.3).coefficients, abs=1e-14)


@pytest.mark.parametrize("capacity", [{0: 1, 1: 50}, Table(u=[0, 1], values=[1, 2])])
def test_the_first_state_has_the_initial_heat(kind, capacity):
    initial = {0: 1, 1: lambda x: x[1]}
    problem = HeatProblem(kind.space(kind.wall(), 2), 1, initial=initial, capacity=capacity)
    heat = 26 if isinstance(capacity, dict) else 1.5 + 1 / 2 + 1 / 6
    assert problem.evolution.storage(problem.evolution.initial).sum() == pytest.approx(
        heat, rel=1e-9
    )


# Users' terms


class Cubic:
    """``∫ u³ v`` over a region or a boundary."""

    def __init__(self, space, where=None):
        self.where = where
        self.q = space.quadrature(where)

    def force(self, u, t):
        return self.q.values.H @ (self.q.weights * (self.q.values @ u) ** 3)

    def jacobian(self, u, t):
        return self.q.matrix(mass=3 * (self.q.values @ u) ** 2)


class Heater:
    """A linear sink, a pulse, and a further capacity."""

    is_constant = True
    breakpoints = (0.3, 0.301)

    def __init__(self, space):
        self.mass = space.mass()

    def force(self, u, t):
        return self.mass @ (2 * u - 1000 * (0.3 < t < 0.301))

    def jacobian(self, u, t):
        return 2 * self.mass

    def storage(self, u):
        return 4 * (self.mass @ u)

    def storage_jacobian(self, u):
        return 4 * self.mass


def balance(u):
    t = [0, 0.4, 1]
    flows = [u.heat_flow(t, where) for where in ("xmin", "xmax", "ymax")]
    return np.array([*flows, u.heat_flow(t, between=(0, 1)), u.energy(t), u.energy(t, 1)])


@pytest.mark.slow
@pytest.mark.parametrize("where", [1, "xmax"])
def test_a_users_term_equals_the_law_in_solving_flows_and_files(kind, where, tmp_path):
    space = kind.space(kind.wall(), 2, refine=1)
    problem = lambda **data: HeatProblem(space, TimeSlabs.uniform(1, 2, 2), initial=1, **data)  # noqa: E731
    held = Dirichlet(lambda x, t: 1 + x[1], "xmin")
    sink = Varying(lambda u: -(u**3))
    if where == 1:
        law = problem(boundary=held, source={1: sink}).solve()
    else:
        law = problem(boundary=[held, Neumann(sink, where)]).solve()
    own = problem(
        boundary=held, terms=[Cubic(space, space.domain.region(1) if where == 1 else where)]
    ).solve()
    assert own.coefficients == pytest.approx(law.coefficients, abs=1e-7)
    for u in (own, stops.load(own.save(tmp_path / "u.stops")), pickle.loads(pickle.dumps(own))):
        assert balance(u) == pytest.approx(balance(law), abs=1e-6)


def test_a_constant_term_keeps_the_problem_linear_and_declares_its_pulse():
    problem = HeatProblem(ROD, 1, terms=Heater(ROD), boundary=Dirichlet(0, "xmin"))
    pulse = Table(t=[0, 0.3, 0.301], values=[0, 1000, 0], hold=True)
    twin = HeatProblem(ROD, 1, reaction=2, capacity=5, source=pulse, boundary=Dirichlet(0, "xmin"))
    u, right = problem.solve(tolerance=1e-4), twin.solve(tolerance=1e-4)
    assert u.plan.task.startswith("linear")
    assert u.energy([0.31, 1]) == pytest.approx(right.energy([0.31, 1]), abs=1e-3)
    assert u.heat_flow(0.7) == pytest.approx(right.heat_flow(0.7), abs=1e-3)


def test_a_users_term_in_a_steady_state_and_its_sensitivity():
    problem = HeatProblem(ROD, source=8, terms=[Cubic(ROD)])
    u = problem.steady()
    assert u([0.3]) == pytest.approx(2)
    change = (
        stops.inverse(problem.linearised(u)) @ problem.material_load(u, "reaction") @ ROD.project(1)
    )
    assert change == pytest.approx(np.full(ROD.size, -2 / 12))


class Short(Cubic):
    def force(self, u, t):
        return u[1:]


@pytest.mark.parametrize(
    ("act", "error", "words"),
    [
        (lambda: HeatProblem(ROD, 1, terms=[np.eye(3)]), TypeError, "force and jacobian"),
        (lambda: HeatProblem(ROD, 1, terms=Cubic), TypeError, "force and jacobian"),
        (
            lambda: HeatProblem(ROD, 1, terms=Short(ROD)).solve(),
            ValueError,
            "Short.force must have",
        ),
        (
            lambda: HeatProblem([ROD, ROD.halved()], TimeSlabs([0, 1, 2], 1), terms=Cubic(ROD)),
            ValueError,
            "one space",
        ),
    ],
)
def test_a_bad_term_is_refused(act, error, words):
    with pytest.raises(error, match=words):
        act()


def test_a_nonlinear_term_that_claims_to_be_constant_is_refused():
    space = stops.SplineSpace(stops.domains.interval(0, 1), 1)

    class Square:
        is_constant = True

        def force(self, u, t):
            return space.mass() @ u**2

        def jacobian(self, u, t):
            return space.mass() @ np.diag(2 * u)

    with pytest.raises(ValueError, match="is_constant is True, but"):
        stops.HeatProblem(space, 1, initial=1, terms=[Square()])
    Square.is_constant = lambda self: False
    with pytest.raises(TypeError, match="is_constant must be True or False"):
        stops.HeatProblem(space, 1, initial=1, terms=[Square()])


@pytest.mark.parametrize("transfer", [2, Table(u=[0], values=[2])])
def test_all_forms_of_data_are_tested_alike_on_slabs_of_several_elements(transfer):
    """With ``theta``, the tests ``v + θ h v'`` are no splines of the slab."""
    time = TimeSlabs([0, 0.4], 2, elements=4, theta=0.1)
    step = Table(t=[0, 0.17], values=[1, 3], hold=True)

    def solve(transfer, ambient):
        return HeatProblem(ROD, time, boundary=Robin(transfer, ambient)).solve(rtol=1e-11)

    expected = solve(2, lambda x, t: step(t))
    u = solve(transfer, step)
    assert u.coefficients == pytest.approx(expected.coefficients, abs=1e-9)
    assert u.heat_flow([0.1, 0.3]) == pytest.approx(expected.heat_flow([0.1, 0.3]), abs=1e-8)
