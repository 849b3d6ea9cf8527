"""What users do with a coupled problem beside solving it, and what they are refused."""

import pickle

import numpy as np
import pytest

from stops import (
    Block,
    Coupled,
    Dirichlet,
    HeatProblem,
    InternalVariable,
    Local,
    Neumann,
    Node,
    PointSource,
    Power,
    Radiation,
    Robin,
    Sensor,
    SplineSpace,
    Stream,
    Switch,
    TimeSlabs,
    Varying,
    calibrate,
    domains,
    evolve,
    load,
)
from tests.kinds import Splines

ROD = SplineSpace(domains.interval(), 2, refine=2)
PLATE = SplineSpace(domains.rectangle(), 2, refine=1)


def everything(kind, time=None, gain=1.0, switch=True):
    """Each kind of member, and each way to read another."""
    plate = kind.rectangle()
    sides = [
        Robin(Varying(lambda T, air: 1 + (T - air) ** 2), "w", "ymin"),
        Robin(gain, "air", "ymax"),
        Radiation(Varying(lambda c: 0.5 + 0.1 * np.tanh(c)), "air", "xmax", unit="C"),
        Neumann(Power(Varying(lambda s: 2 * s)) if switch else 2, "xmin"),
    ]
    heat = HeatProblem(
        kind.space(plate, 2, refine=0),
        conductivity=Varying(lambda c, phi: 2 + np.sin(c * phi)),
        source=Varying(lambda grad_phi, c: (grad_phi**2).sum(axis=0) * np.cos(c)),
        boundary=sides,
    )
    electrodes = [Dirichlet(0, "xmin"), Dirichlet(lambda x, t: 1 + t * x[1], "xmax")]
    sigma = Varying(lambda T, grad_T: np.exp(-0.1 * T) + 0.1 * grad_T[0] ** 2)
    return Coupled(
        time,
        T=heat,
        phi=HeatProblem(
            kind.space(plate, 1, refine=1), conductivity=sigma, capacity=0, boundary=electrodes
        ),
        c=InternalVariable(lambda T, c, air, w: np.sin(T + air + w) - c),
        air=Node(Varying(lambda air: 1 + air**2), 0, lambda air, w, probe: np.sin(w * probe) - air),
        w=Stream(lambda air: 3 + np.sin(air), lambda probe: 0.1 * probe, [1, 0]),
        probe=Sensor("T", [0.3, 0.6]),
        **({"s": Switch("probe", 0.2, 0.3)} if switch else {}),
    )


def test_the_derivatives_are_those_of_the_force(kind):
    system = everything(kind, 1, switch=False).evolution
    u, v = np.random.default_rng(0).uniform(0, 1, (2, len(system.initial)))
    M, K = system.linearised(u, 0.3)
    assert isinstance(K, Block)
    for A, function in (M, system.storage), (K, lambda u: system.force(u, 0.3)):
        difference = (function(u + 1e-5 * v) - function(u - 1e-5 * v)) / 2e-5
        assert np.allclose(A @ v, difference, atol=1e-7)
        assert u @ (A @ v) == pytest.approx((A.H @ u) @ v)


@pytest.fixture(scope="module")
def solved():
    return everything(Splines, TimeSlabs.uniform(0.3, 2, 1)).solve()


@pytest.mark.slow
def test_evolve_on_its_evolution_gives_the_same(solved):
    system = everything(Splines, 0.3).evolution
    found = evolve(system, system.initial, TimeSlabs.uniform(0.3, 2, 1))
    assert found["air"](0.3) == pytest.approx(solved["air"](0.3))


def readings(found):
    t = [0.05, 0.3]
    fields = [found[name]([0.2, 0.7], t) for name in ("T", "phi", "c")]
    flows = found["T"].heat_flow(t, "ymin"), found["c"].energy(t), found["c"].heat_flow(t)
    return np.hstack([*fields, *flows, found["air"](t), found["w"].outlet(t), found["s"].times])


def test_the_whole_is_saved_and_pickled(solved, tmp_path):
    assert len(solved["s"].times) == 1
    for again in load(solved.save(tmp_path / "all")), pickle.loads(pickle.dumps(solved)):
        assert list(again) == list(solved) and again.plan == solved.plan
        assert np.array_equal(readings(again), readings(solved))
    assert load(solved["c"].save(tmp_path / "one")).mean(0.3) == solved["c"].mean(0.3)


def test_a_steady_state_and_nodes_alone_are_saved(kind, tmp_path):
    heat = HeatProblem(kind.space(kind.rectangle(), 1), source=2, boundary=Robin(1, "w", "ymin"))
    steady = Coupled(T=heat, w=Stream(4, 1, [1, 0]), mean=Sensor("T", "ymin")).steady()
    again = load(steady.save(tmp_path / "steady"))
    assert (again["w"].outlet, again["T"].heat_flow()) == pytest.approx((1.5, -2))
    assert again["mean"] == steady["mean"] and again.write_vtk(tmp_path / "steady").exists()
    assert load(Coupled(2, n=Node(1, 0, 1)).solve().save(tmp_path / "n"))["n"](2) == pytest.approx(
        2
    )


def test_one_series_has_all_members(solved, tmp_path):
    meshio = pytest.importorskip("meshio")
    solved.write_vtk(tmp_path / "all", [0.1, 0.3])
    written = meshio.read(tmp_path / "all_0001.vtu")
    for name in "T", "phi", "c":
        assert np.allclose(written.point_data[name], solved[name](written.points.T[:2], 0.3))
    assert {"T_flux", "phi_flux"} <= set(written.cell_data) and "c_flux" not in written.cell_data
    assert written.field_data["w"] == pytest.approx(solved["w"].outlet(0.3))


def box_of_air(space, time, h, C=2.0, source=0):
    heat = HeatProblem(space, initial=1, boundary=[Robin(h, "air", "xmax"), Dirichlet(1, "xmin")])
    return Coupled(time, T=heat, air=Node(C, 0, source), probe=Sensor("T", [0.5]))


@pytest.mark.slow
@pytest.mark.parametrize("points", [["air", "probe"], {"T": [[0.5, 1]]}, [[0.5, 1]]], ids=repr)
@pytest.mark.parametrize(
    "source",
    [0, pytest.param(lambda air: -(air**2), marks=pytest.mark.slow)],
    ids=["linear", "law"],
)
def test_calibration(points, source):
    time, times = TimeSlabs.uniform(1, 2, 2), [0.3, 0.6, 1]
    true = box_of_air(ROD, time, 3, source=source).solve()
    columns = [true["air"](times), true["probe"](times)]
    measured = np.transpose(columns) if "air" in points else true["T"]([[0.5, 1]], times)
    fit = calibrate(
        lambda h, C: box_of_air(ROD, time, h, C, source), {"h": 2, "C": 1}, points, times, measured
    )
    assert fit.parameters == pytest.approx({"h": 3, "C": 2}, rel=1e-4)
    assert fit.solution["air"](1) == pytest.approx(true["air"](1), rel=1e-5)


@pytest.mark.slow
def test_calibration_on_a_bare_geometry(kind):
    """The far end of a rod, by its series; and then a steady box."""
    times = np.array([0.2, 0.5, 1])
    n = 2 * np.arange(20)[:, None] + 1
    measured = 1 - (
        4 / np.pi * (-1) ** (n // 2) / n * np.exp(-0.8 * (n * np.pi / 2) ** 2 * times)
    ).sum(0)

    def model(k):
        rod = kind.interval.__wrapped__(0, 1)
        return HeatProblem(rod, 1, conductivity=k, boundary=Dirichlet(1, "xmin"))

    fit = calibrate(model, {"k": 3}, [1], times, measured, tolerance=1e-4)
    assert fit.parameters["k"] == pytest.approx(0.8, abs=2e-4)
    fit = calibrate(
        lambda h: box_of_air(kind.interval(), None, h, source=1),
        {"h": 1},
        "air",
        None,
        2.25,
        noise=0.1,
    )
    assert fit.parameters["h"] == pytest.approx(4)


def test_a_space_of_no_stated_size_is_checked():
    with pytest.raises(ValueError, match="too coarse"):
        box_of_air(SplineSpace(domains.interval(), 1), 1, 30).solve()


def test_a_member_can_be_solved_in_two_problems():
    heat = HeatProblem(ROD, source=Varying(lambda n: n))
    totals = [Coupled(1, T=heat, n=Node(1, n)).solve()["T"].energy(1) for n in (1, 2)]
    assert totals == pytest.approx([1, 2])


def rod(**data):
    return HeatProblem(ROD, **data)


NODE = Node(1, 0)
WALL = SplineSpace(Splines.wall(), 1, refine=0)
COOLED = HeatProblem(PLATE, boundary=Robin(1, "w", "ymin"))


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (
            lambda: Coupled(1, T=rod(source=Varying(lambda ari: ari)), air=NODE),
            ValueError,
            "'ari'.*members are T, air",
        ),
        (
            lambda: Coupled(1, T=rod(boundary=Robin(1, "ari")), air=NODE),
            ValueError,
            "'ari'.*members are T, air",
        ),
        (lambda: Coupled(1, T=rod(), p=Sensor("t", [0])), ValueError, "members are T, p"),
        (lambda: Coupled(1, n=NODE).solve(tolerance={"m": 1}), ValueError, "members are n"),
        (lambda: Coupled(1, n=NODE).solve(until=lambda m: m), ValueError, "members are n"),
        (lambda: Coupled(1, n=NODE).solve()["m"], KeyError, "members are n"),
        (lambda: Coupled(1, T=rod(), s=Switch("T", 0, 1)), ValueError, "needs a Sensor or a Node"),
        (lambda: Coupled(1, T=rod(boundary=Robin(1, "T"))), ValueError, "needs a Node or a Stream"),
        (lambda: Coupled(1, T=rod(), n=Node(1, 0, lambda T: T)), ValueError, 'Sensor\\("T", at'),
        (lambda: Coupled(1, n=Node(1, 0, lambda x, n: n)), ValueError, "has no place"),
        (lambda: Coupled(1, T=rod(source=Varying(lambda grad_n: 1)), n=NODE), ValueError, "grad_n"),
        (
            lambda: Coupled(1, T=rod(source=Power(lambda n: n)), n=NODE),
            TypeError,
            "Varying\\(lambda n",
        ),
        (
            lambda: Coupled(1, T=rod(conductivity=lambda n: 1), n=NODE),
            TypeError,
            "Varying\\(lambda n",
        ),
        (
            lambda: Coupled(1, T=rod(capacity=Varying(lambda n: n)), n=NODE),
            ValueError,
            "capacity of T cannot",
        ),
        (
            lambda: Coupled(1, T=rod(velocity=Varying(lambda n: n)), n=NODE),
            ValueError,
            "velocity of T cannot",
        ),
        (lambda: Dirichlet(Varying(lambda n: n)), TypeError, "cannot depend on n"),
        (lambda: Dirichlet("n"), TypeError, "large transfer"),
        (lambda: Coupled(1, u=rod()), ValueError, "cannot be named 'u'"),
        (lambda: Coupled(1), TypeError, "as keywords"),
        (lambda: Coupled(1, T=3), TypeError, "T must be a HeatProblem"),
        (lambda: Coupled(n=NODE).solve(), ValueError, "no time"),
        (lambda: Coupled(1, T=HeatProblem(ROD, 2)), ValueError, "time of its own"),
        (lambda: Coupled(1, a=rod(), b=HeatProblem(PLATE)), ValueError, "different domains"),
        (lambda: Coupled(1, a=rod(), b=rod(axisymmetric=True)), ValueError, "both be axisymmetric"),
        (lambda: Coupled(1, a=rod(), b=rod(initial="periodic")), ValueError, "periodic"),
        (lambda: Coupled(1, c=InternalVariable(1)), ValueError, "needs a body"),
        (lambda: Coupled(1, T=rod(), w=Stream(1, 0, [1])), ValueError, "no side passes heat to w"),
        (lambda: Coupled(1, T=COOLED, w=Stream(1, 0, [0, 1])), ValueError, "does not change"),
        (lambda: Coupled(1, T=COOLED, w=Stream(1, 0, [1])), ValueError, "needs 2"),
        (lambda: Stream(-1, 0, [1]), ValueError, "must be positive"),
        (lambda: Stream(1, 0, "x"), TypeError, "along"),
        (lambda: Switch("T", 61, 59), ValueError, "for a cooler"),
        (lambda: Node(1, np.nan), ValueError, "NaN"),
        (lambda: Coupled(1, n=Node(-1, 0)), ValueError, "capacity must be pos.* in the Node n"),
        (
            lambda: Coupled(n=NODE, s=Switch("n", 0, 1)).steady(),
            ValueError,
            "no steady state with the Switch s",
        ),
        (lambda: Coupled(n=Node(1, 0, 1)).steady(), ValueError, "no steady state"),
        (
            lambda: Coupled(T=rod(boundary=Dirichlet(0))).steady(tolerance=1),
            TypeError,
            "never refined",
        ),
        (lambda: Coupled(1, T=rod()).solve(points=[0]), TypeError, "never refined"),
        (lambda: Coupled(1, T=HeatProblem(ROD.domain)).evolution, ValueError, "needs spaces"),
        (lambda: Coupled(1, n=NODE).solve().write_vtk("unwritten"), ValueError, "no field"),
        (
            lambda: HeatProblem(ROD, 1, source=Varying(lambda T: T)).solve(),
            TypeError,
            "named from x.*got T",
        ),
        (lambda: rod(boundary=Robin(1, "air")).steady(), TypeError, "air=Node"),
        (lambda: HeatProblem(ROD, 1, capacity=0).solve(), ValueError, "0 everywhere"),
        (
            lambda: Coupled(
                1, T=HeatProblem(WALL, source=Varying(lambda c: c)), c=InternalVariable(1, where=0)
            ).solve(),
            ValueError,
            "outside its region",
        ),
        (
            lambda: calibrate(
                lambda a: Coupled(1, n=Node(a, 0), s=Switch("n", 0, 1)),
                {"a": 1},
                "n",
                [0, 1],
                [0, 0],
            ),
            ValueError,
            "no fit with the Switch s",
        ),
    ],
)
def test_bad_problems_name_their_cause(call, error, cause):
    with pytest.raises(error, match=cause):
        call()


# Events, and slips that would give a wrong answer


def wall(refine=2):
    return SplineSpace(domains.interval(0, 0.01), 3, refine=refine)


def test_times_does_not_loosen_the_search_for_an_end():
    cold = Dirichlet(20, "xmax")
    quench = HeatProblem(wall(4), 600, conductivity=30, capacity=4e6, initial=850, boundary=cold)
    u = quench.solve(tolerance=0.1, times=[600], until=lambda u: u([0]) - 300)
    assert u.breaks[-1] == pytest.approx(7.1773, abs=2e-3)  # by the series


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_switches_with_one_threshold_change_together(order):
    room = Node(100, 0, lambda A, a, b: 70 * a + 30 * b - A)
    found = Coupled(130, A=room, **{name: Switch("A", 55, 65) for name in order}).solve()
    off = 100 * np.log(100 / 35)
    for name in order:
        assert found[name].times == pytest.approx([off, off + 100 * np.log(65 / 55)], abs=0.02)


@pytest.mark.parametrize("probe", ["water", "node", "sensor"])
@pytest.mark.parametrize(("off_above", "state"), [(60, 1), (45, 0)])
def test_a_switch_starts_by_the_true_value_of_a_probe_without_storage(probe, off_above, state):
    """Each probe is at 50, and the search for its first value begins at 80."""
    halving = Robin(np.log(2), "water", "ymin")
    ends = [Dirichlet(0, "xmin"), Dirichlet(100, "xmax")]
    found = Coupled(
        1,
        T=HeatProblem(PLATE, capacity=1e6, conductivity=1e3, initial=20, boundary=halving),
        water=Stream(1, 80, [1, 0]),
        node=Node(0, 80, lambda node: 50 - node),
        phi=HeatProblem(PLATE, capacity=0, initial=80, boundary=ends),
        sensor=Sensor("phi", [0.5, 0.5]),
        on=Switch(probe, 40, off_above),
    ).solve()
    assert found["on"]([0, 1]).tolist() == [state, state]


@pytest.mark.slow
def test_a_switch_on_a_bare_geometry_ignores_the_ripples_of_a_sudden_start():
    hot = Dirichlet(200, "xmin")
    T = HeatProblem(
        domains.interval(0, 0.1), conductivity=0.5, capacity=2e6, initial=20, boundary=hot
    )
    found = Coupled(3600, T=T, p=Sensor("T", [0.006]), on=Switch("p", 10, 25)).solve()
    assert found["on"].times == pytest.approx([14.87], rel=0.01)  # by erfc


def test_a_member_may_leave_zero_with_a_kink():
    counter = Node(1, 0, lambda clock: 1.0 * (123.4 < clock < 163.4))
    found = Coupled(1000, clock=Node(1, 0, 1), counter=counter).solve()
    assert found["counter"](1000) == pytest.approx(40, abs=0.04)


@pytest.mark.parametrize(
    "law",
    [lambda grad_phi: np.linalg.norm(grad_phi) ** 2, lambda phi: phi.mean(), lambda u: u.sum()],
)
def test_a_law_that_reduces_over_all_points_is_refused(law):
    phi = HeatProblem(wall(), capacity=0, boundary=[Dirichlet(0, "xmin"), Dirichlet(1, "xmax")])
    with pytest.raises(TypeError, match="Is axis=0 missing"):
        Coupled(1, T=HeatProblem(wall(), initial=1, source=Varying(law)), phi=phi).solve()


@pytest.mark.parametrize(
    "source", [PointSource(lambda on: on, [0.005]), Local(lambda x, on: on, [0.005], 0.002)]
)
def test_a_spot_that_names_a_member_is_refused(source):
    with pytest.raises(TypeError, match="has the parameter on"):
        Coupled(1, T=HeatProblem(wall(), source=source), air=Node(1, 0), on=Switch("air", 0, 5))


def test_a_whole_number_is_no_place_for_a_sensor_in_one_dimension():
    with pytest.raises(TypeError, match=r"write \[0\] for the point"):
        Coupled(1, T=HeatProblem(wall()), probe=Sensor("T", 0))


def test_a_potential_needs_a_ground():
    phi = HeatProblem(wall(), capacity=0, boundary=Neumann(1, "xmin"))
    with pytest.raises(ValueError, match="no side holds its level"):
        Coupled(1, T=HeatProblem(wall()), phi=phi)
