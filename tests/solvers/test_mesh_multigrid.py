"""The cycle that large 3D meshes get by default."""

import pytest

from stops import Contact, Dirichlet, HeatProblem, MeshSpace, Robin, Table, TimeSlabs, shifted
from stops.solvers import cost_model
from stops.solvers.multigrid import algebraic
from stops.spaces import space_matrix
from tests.meshes import samples
from tests.support import distance

HALVES = {"copper": lambda x: x[0] < 0.5, "foam": lambda x: x[0] > 0.5}


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch):
    monkeypatch.setattr(space_matrix, "LARGE", 200)
    monkeypatch.setattr(cost_model, "LARGEST_FILL", 0)
    monkeypatch.setattr(algebraic, "COARSEST", 100)


def problem(cells, degree=2, time=None, **data):
    space = MeshSpace(samples.box_mesh(1, 1, 1, cells, regions=HALVES), degree)
    data = {
        "conductivity": {"copper": 1e4, "foam": 1},
        "source": 1,
        "boundary": [Dirichlet(1, "ymin"), Robin(3, 0), Contact(50, ("copper", "foam"))],
    } | data
    return HeatProblem(space, time or TimeSlabs([0, 0.1], 1), **data)


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "degree"), [(4, 2), (8, 2), (14, 1)])
def test_the_steps_do_not_grow_with_the_mesh(cells, degree):
    reports = []
    solver = shifted.Iterative(rtol=1e-8, report=reports.append)
    problem(cells, degree).solve(method="march", shifted=solver, rtol=1e-7)
    assert max(report.iterations for report in reports) <= 24


@pytest.mark.slow
@pytest.mark.parametrize(
    "data",
    [
        {},
        {"velocity": [1, 0, 0]},
        {"capacity": Table(u=[0, 1], values=[1, 2])},
        {"initial": "periodic"},
        {"capacity": {"copper": 1, "foam": 0}, "initial": lambda x: x[1]},
    ],
)
def test_the_default_factorises_only_the_coarsest_level(data, factorised):
    exact = problem(4, **data).solve(shifted=shifted.Direct())
    factorised.clear()
    assert distance(problem(4, **data).solve().coefficients, exact.coefficients) < 1e-6
    assert max(size for size, _ in factorised) <= 100


@pytest.mark.slow
def test_steady_states_and_tolerances(factorised):
    insulated = problem(4, source=0, initial=lambda x: x[0], boundary=Contact(1, tuple(HALVES)))
    assert insulated.steady()([0.1, 0.2, 0.3]) == pytest.approx(0.5)
    heated = problem(4, time=100)
    rest = heated.steady()
    assert rest.heat_flow() == pytest.approx(-1, rel=1e-6)
    assert max(size for size, _ in factorised) <= 100
    u = heated.solve(tolerance=0.05)
    assert abs(u.at(100).coefficients - rest.coefficients).max() < 0.05
