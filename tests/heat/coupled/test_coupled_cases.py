"""Coupled problems against closed forms, published values and dense algebra."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from stops import (
    Contact,
    ConvergenceError,
    Coupled,
    Dirichlet,
    HeatProblem,
    InternalVariable,
    Melting,
    Neumann,
    Node,
    Power,
    Radiation,
    Robin,
    Sensor,
    Stream,
    Switch,
    Table,
    TimeSlabs,
    Varying,
)

SIGMA = 5.670374419e-8


def rod(kind, refine=4, length=1, degree=2):
    return kind.space(kind.interval(0, length), degree, refine=refine)


# Fields


def kohlrausch(space, other=None):
    def k(T):
        return 400 * np.sqrt(300 / T)

    def sigma(T):
        return k(T) / (2.44e-8 * T)

    heat = HeatProblem(
        space,
        conductivity=Varying(k),
        source=Varying(lambda T, grad_phi: sigma(T) * (grad_phi**2).sum(axis=0)),
        boundary=Dirichlet(293.15, ["xmin", "xmax"]),
    )
    electrodes = [Dirichlet(0, "xmin"), Dirichlet(0.1, "xmax")]
    current = HeatProblem(
        other or space, conductivity=Varying(sigma), capacity=0, boundary=electrodes
    )
    return Coupled(T=heat, phi=current)


@pytest.mark.slow
def test_kohlrauschs_peak_and_the_balance_of_its_power(kind):
    found = kohlrausch(rod(kind, 5)).steady()
    assert found["T"].max().value == pytest.approx(434.046, abs=2e-3)
    assert 0.1 * found["phi"].heat_flow("xmax") == pytest.approx(-found["T"].heat_flow(), rel=1e-8)


@pytest.mark.slow
def test_each_field_may_have_its_own_space(kind):
    plate = kind.rectangle(2, 1)
    found = kohlrausch(kind.space(plate, 2, refine=3), kind.space(plate, 1, refine=4)).steady()
    assert found["T"].max().value == pytest.approx(434.046, abs=0.3)
    assert found["phi"].space.degree == 1


@pytest.mark.slow
def test_kohlrauschs_peak_on_a_bare_geometry(kind):
    found = kohlrausch(kind.interval()).steady(tolerance={"T": 0.01})
    assert found["T"].max().value == pytest.approx(434.046, abs=0.01)
    assert found["T"].error.space < 0.01


@pytest.mark.slow
def test_brusselator(kind):
    space = rod(kind, 5)
    a = HeatProblem(
        space,
        conductivity=1 / 50,
        source=Varying(lambda a, b: 1 + a * a * b - 4 * a),
        boundary=Dirichlet(1),
        initial=lambda x: 1 + np.sin(2 * np.pi * x[0]),
    )
    source = Varying(lambda a, u: 3 * a - a * a * u)
    b = HeatProblem(space, conductivity=1 / 50, source=source, boundary=Dirichlet(3), initial=3)
    found = Coupled(10, a=a, b=b).solve()
    assert [found[name]([0.5], 10) for name in "ab"] == pytest.approx(
        [0.429855, 3.688137], abs=5e-5
    )


def test_an_instability_of_the_coupling_is_followed_from_below_the_tolerance(kind):
    """Each field alone would decay. Together they grow like e^t."""
    space = rod(kind, 0, degree=1)
    a = HeatProblem(space, reaction=1, source=Varying(lambda b: 2e6 * b), initial=1e-6)
    b = HeatProblem(space, reaction=1, source=Varying(lambda a: 2e-6 * a), initial=1e-12)
    found = Coupled(14, a=a, b=b).solve(tolerance={"a": 1e-2, "b": 1e-8})
    assert found["a"]([0], 14) == pytest.approx(1e-6 * np.exp(14), abs=1e-2)


def test_an_unstable_steady_state_is_refused(kind):
    space = rod(kind, 1, degree=1)
    a = HeatProblem(space, reaction=1, source=Varying(lambda b: 2 * b))
    b = HeatProblem(space, reaction=1, source=Varying(lambda a: 2 * a))
    with pytest.raises(ValueError, match="unstable"):
        Coupled(a=a, b=b).steady()


def test_a_law_reads_its_own_gradient(kind):
    """The flux is u'^3, and falls from 1 to 1/8."""
    law = Varying(lambda grad_u: grad_u[0] ** 2)
    ends = [Dirichlet(0, "xmin"), Neumann(1 / 8, "xmax")]
    heat = HeatProblem(
        rod(kind), conductivity=law, source=7 / 8, boundary=ends, initial=lambda x: x[0]
    )
    assert Coupled(T=heat).steady()["T"]([1]) == pytest.approx(6 / 7 * 15 / 16, rel=1e-5)


def test_fields_with_and_without_a_contact(kind):
    space = kind.space(kind.wall(), 1, refine=1)
    ends = [Dirichlet(0, "xmin"), Dirichlet(3, "xmax")]
    current = HeatProblem(space, capacity=0, boundary=[*ends, Contact(1, (0, 1))])
    heat = HeatProblem(space, source=Varying(lambda grad_phi: (grad_phi**2).sum(axis=0)))
    assert Coupled(2, T=heat, phi=current).solve()["T"]([1, 0.5], 2) == pytest.approx(2)


def test_a_potential_follows_a_jump_of_its_data_at_once(kind):
    volts = Table(t=[0, 1, 2], values=[0, 2, 0], hold=True)
    space = rod(kind, 1)
    current = HeatProblem(
        space, capacity=0, boundary=[Dirichlet(0, "xmin"), Dirichlet(volts, "xmax")]
    )
    heat = HeatProblem(space, source=Varying(lambda grad_phi: grad_phi[0] ** 2))
    found = Coupled(3, T=heat, phi=current).solve()
    assert found["T"]([0.3], [1, 1.5, 3]) == pytest.approx([0, 2, 4], abs=1e-4)
    assert len(found.time) <= 6


# Internal variables


def cell(space, *boundary):
    def rate(T, c):
        return -1.667e15 * c * np.exp(-1.3508e5 / (8.314 * T))

    source = Varying(lambda T, c: -610.4 * 257e3 * rate(T, c))
    data = {"conductivity": 3.4, "capacity": 2.789e6, "source": source, "axisymmetric": True}
    heat = HeatProblem(space, initial=308.15 if boundary else 430, boundary=boundary, **data)
    return Coupled(3600, T=heat, c=InternalVariable(rate, 0.15))


@pytest.mark.slow
@pytest.mark.parametrize("is_bare", [False, True])
def test_a_cell_in_an_oven(kind, is_bare):
    space = kind.interval(0, 0.009) if is_bare else rod(kind, 2, 0.009)
    found = cell(space, Robin(7.17, 428.15)).solve(tolerance={"T": 0.01})
    assert found["T"]([0], [1800, 3600]) == pytest.approx([386.528, 416.158], abs=0.01)
    released = 610.4 * 257e3 * (found["c"].energy(0) - found["c"].integral(3600))
    times, weights = gauss_rule(found.breaks)
    entered = weights @ found["T"].heat_flow(times)
    assert np.ptp(found["T"].energy([0, 3600])) == pytest.approx(entered + released, rel=1e-5)


@pytest.mark.slow
def test_an_insulated_cell_gains_the_heat_of_its_reaction(kind):
    found = cell(rod(kind, 0, 0.009)).solve()
    assert found["T"]([0], 3600) - 430 == pytest.approx(8.43705, abs=2e-4)


def test_a_variable_in_one_region_is_read_point_by_point(kind):
    """It jumps within elements, and its root has no value below 0."""
    space = kind.space(kind.wall(), 2, refine=1)
    c = InternalVariable(0, lambda x: 4 * (x[0] > 1.25), where=1)
    heat = HeatProblem(space, source={1: Varying(lambda c: np.sqrt(c))})
    found = Coupled(1, T=heat, c=c, mean=Sensor("c", 1)).solve()
    assert found["T"].energy(1) == pytest.approx(found["mean"](1) / 2)
    assert found["c"].mean(1, 1) == pytest.approx(found["mean"](1))


@pytest.mark.slow
def test_a_variable_is_read_on_a_boundary_and_in_a_conductivity(kind):
    c = InternalVariable(lambda x, c: 1 + x[0] - c, 1)
    ends = [Dirichlet(0, "xmin"), Robin(Varying(lambda c: c), 1, "xmax")]
    heat = HeatProblem(rod(kind), conductivity=Varying(lambda c: c), boundary=ends)
    flow = Coupled(T=heat, c=c).steady()["T"].heat_flow("xmax")
    assert flow == pytest.approx(1 / (np.log(2) + 1 / 2), rel=1e-6)


def test_a_root_of_a_variable_that_starts_at_zero(kind):
    cure = InternalVariable(lambda c: (0.01 + np.sqrt(c)) * (1 - c) ** 1.5)
    found = Coupled(5, T=HeatProblem(rod(kind, 0)), c=cure).solve()
    rate = lambda t, c: (0.01 + np.sqrt(c)) * (1 - c) ** 1.5  # noqa: E731
    exact = solve_ivp(rate, (0, 5), [0], t_eval=[1, 5], rtol=1e-10, atol=1e-14).y[0]
    assert found["c"]([0.5], [1, 5]) == pytest.approx(exact, abs=1e-3)


# Nodes


def gauss_rule(breaks):
    nodes, weights = np.polynomial.legendre.leggauss(4)
    lengths = np.diff(breaks)[:, None]
    return (breaks[:-1, None] + lengths * (nodes + 1) / 2).ravel(), (lengths * weights / 2).ravel()


@pytest.mark.parametrize("is_bare", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_slab_that_touches_a_node_stays_linear(kind, is_bare):
    ends = [Dirichlet(1, "xmin"), Robin(1e8, "sink", "xmax")]
    heat = HeatProblem(kind.interval() if is_bare else rod(kind, 5), boundary=ends)
    found = Coupled(1, T=heat, sink=Node(1, 0)).solve(tolerance={"sink": 2e-6})
    assert found["sink"]([0.1, 0.5, 1]) == pytest.approx(
        [0.0068917, 0.2274736, 0.4661406], abs=2e-6
    )
    assert found.plan.task.startswith("linear")


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.sweep) for n in range(2, 20))]
)
@pytest.mark.slow
def test_random_networks_agree_with_dense_algebra_and_keep_their_heat(kind, seed):
    random = np.random.default_rng(seed)
    k, c, h, C1, C2, watts, gain = random.uniform(0.5, 3, 7)
    is_nonlinear = seed % 2
    transfer = (lambda T, b: h * (1 + np.tanh(T - b) ** 2)) if is_nonlinear else (lambda T, b: h)
    space = kind.space(kind.rectangle(), 2, refine=1)
    sides = [
        Robin(lambda x: 1 + x[1], "a", "xmin"),
        Robin(Varying(transfer) if is_nonlinear else h, "b", "xmax"),
    ]
    heat = HeatProblem(space, conductivity=k, capacity=c, initial=1, boundary=sides)
    pumped = (lambda probe: gain * probe) if is_nonlinear else (lambda probe: 0)
    found = Coupled(
        2,
        a=Node(C1, 3, lambda t: watts * np.cos(t)),
        T=heat,
        b=Node(C2, -1, pumped if is_nonlinear else 0),
        probe=Sensor("T", "ymin"),
    ).solve(tolerance=1e-5, rtol=1e-11)

    M, K = c * space.mass().todense(), k * space.stiffness().todense()
    left, right, bottom = (space.quadrature(side) for side in ("xmin", "xmax", "ymin"))
    L, R, B = (q.values.todense() for q in (left, right, bottom))

    def rate(t, y):
        T, (a, b) = y[:-2], y[-2:]
        to_a = left.weights * (1 + left.x[1]) * (L @ T - a)
        to_b = right.weights * transfer(R @ T, b) * (R @ T - b)
        of_nodes = to_a.sum() + watts * np.cos(t), to_b.sum() + pumped(bottom.weights @ B @ T)
        return np.append(
            np.linalg.solve(M, -K @ T - L.T @ to_a - R.T @ to_b), np.divide(of_nodes, [C1, C2])
        )

    times = [0.3, 1, 2]
    y = np.append(np.ones(space.size), [3, -1])
    exact = solve_ivp(rate, (0, 2), y, "LSODA", times, rtol=1e-10, atol=1e-10).y.T
    for t, y in zip(times, exact, strict=True):
        ours = np.append(found["T"].at(t).coefficients, [found["a"](t), found["b"](t)])
        assert abs(ours - y).max() < 1e-5

    times, weights = gauss_rule(found.breaks)
    entered = [weights @ found["T"].heat_flow(times, side) for side in ("xmin", "xmax")]
    assert np.diff(found["T"].energy([0, 2])) == pytest.approx(sum(entered), abs=1e-9)
    assert C1 * (found["a"](2) - 3) + entered[0] == pytest.approx(watts * np.sin(2), abs=1e-9)
    supplied = np.sum(weights * pumped(found["probe"](times)))
    assert C2 * (found["b"](2) + 1) + entered[1] == pytest.approx(supplied, abs=1e-9)


def test_a_closed_body_and_node_settle_at_their_mean(kind):
    heat = HeatProblem(rod(kind, 1), capacity=3, initial=10, boundary=Robin(2, "air"))
    found = Coupled(T=heat, air=Node(1, 2), probe=Sensor("T", 0.5)).steady()
    assert [found["air"], found["probe"]] == pytest.approx([8, 8])


@pytest.mark.slow
def test_radiation_to_a_shield_without_capacity(kind):
    sides = [Dirichlet(800, "xmin"), Radiation(1, "shield", "xmax", unit="K")]
    shield = Node(0, 300, lambda shield: SIGMA * (300**4 - shield**4))
    found = Coupled(
        T=HeatProblem(rod(kind, 0), conductivity=20, boundary=sides), shield=shield
    ).steady()
    face = brentq(lambda T: 20 * (800 - T) - SIGMA * (T**4 - 300**4) / 2, 300, 800)
    assert found["T"]([1]) == pytest.approx(face)
    assert found["shield"] ** 4 == pytest.approx((face**4 + 300**4) / 2)


def test_a_node_melts():
    wax = Node(Melting(solid=1, liquid=2, latent_heat=10, solidus=4.9, liquidus=5.1), 0, 1)
    assert Coupled(21, wax=wax).solve()["wax"](21) == pytest.approx(8, abs=1e-3)


@pytest.mark.slow
def test_an_integrator_removes_the_offset_and_ignores_rounding_until_then(kind):
    setpoint = Table(t=[0, 5], values=[20, 30], hold=True)
    heater = Neumann(Power(Varying(lambda probe, I, t: 2 * (setpoint(t) - probe) + I)), "xmin")
    heat = HeatProblem(
        rod(kind, 2), conductivity=9, initial=20, boundary=[heater, Robin(1, 20, "xmax")]
    )
    I = Node(1, 0, setpoint - Varying(lambda probe: probe))
    loop = Coupled(50, T=heat, probe=Sensor("T", [1]), I=I)
    found = loop.solve()
    assert [found["probe"](50), found["I"](50)] == pytest.approx([30, 10], abs=1e-3)
    assert len(found.time) < 50
    assert loop.steady(10)["I"] == pytest.approx(10)


def test_a_narrow_heater_that_starts_at_no_power_is_integrated(kind):
    spot = Varying(lambda x, P: P * np.exp(-(((x[0] - 0.37) / 0.03) ** 2)))
    found = Coupled(2, T=HeatProblem(rod(kind, 1), source=spot), P=Node(1, 0, 1)).solve()
    assert found["T"].energy(2) == pytest.approx(2 * 0.03 * np.sqrt(np.pi), rel=1e-4)


@pytest.mark.slow
def test_a_short_pulse_in_a_law_of_members_is_found():
    node = Node(1, 1, lambda t, T: 100 * T * (3.3 < t < 3.31))
    assert Coupled(10, T=node).solve()["T"](10) == pytest.approx(np.e, rel=1e-3)


@pytest.mark.slow
def test_a_periodic_state_with_a_node(kind):
    heat = HeatProblem(
        rod(kind, 0), conductivity=1e7, initial="periodic", boundary=Robin(1, "air", "xmax")
    )
    for source in lambda t: np.cos(t), lambda t, air: np.cos(t):
        air = Node(2, 0, Varying(source) - Varying(lambda air: air))
        found = Coupled(2 * np.pi, T=heat, air=air).solve(tolerance=1e-4)
        amplitudes = np.linalg.solve([[1j + 1, -1], [-1, 2j + 2]], [0, 1])
        assert found["air"](2) == pytest.approx((amplitudes[1] * np.exp(2j)).real, abs=1e-4)


# Streams


def wall(kind, *sides, refine=2):
    space = kind.space(kind.rectangle(1, 0.1), 2, refine=refine)
    return HeatProblem(space, conductivity=1e10, boundary=[Dirichlet(80, "ymax"), *sides])


@pytest.mark.parametrize(
    "along", [[1, 0], [-3, 0], lambda x: x[0] ** 2 + x[0]], ids=["+", "-", "f"]
)
def test_coolant_along_a_wall(kind, along):
    found = Coupled(T=wall(kind, Robin(100, "w", "ymin")), w=Stream(50, 20, along)).steady()
    assert found["w"].outlet == pytest.approx(80 - 60 * np.exp(-2), abs=2e-3)
    assert -found["T"].heat_flow("ymin") == pytest.approx(50 * (found["w"].outlet - 20), rel=1e-9)
    assert found.plan.task == "linear"


def test_coolant_across_the_elements_of_a_disk(kind):
    space = kind.space(kind.disk(), 2, refine=4)
    heat = HeatProblem(space, conductivity=1e9, reaction=1e9, source=80e9, boundary=Robin(1, "w"))
    outlet = Coupled(T=heat, w=Stream(np.pi, 20, [1, 0.3])).steady()["w"].outlet
    perimeter = space.quadrature(space.domain.boundary()).weights.sum()
    assert outlet == pytest.approx(80 - 60 * np.exp(-perimeter / np.pi), abs=0.01)


@pytest.mark.slow
def test_streams_in_a_row_with_a_pump_and_a_warming_inlet(kind):
    pump = Table(t=[0, 1], values=[50, 25], hold=True)
    found = Coupled(
        2,
        second=Stream(pump, "first", [0, 1]),
        T=wall(kind, Robin(50, "first", "ymin"), Robin(250, "second", "xmax")),
        first=Stream(pump, lambda t: 20 + t, [1, 0]),
    ).solve()
    expected = [80 - 59.5 * np.exp(-1.5), 80 - 58 * np.exp(-3)]
    assert found["second"].outlet([0.5, 2]) == pytest.approx(expected, abs=2e-3)


@pytest.mark.slow
def test_a_loop_through_a_tank_keeps_its_heat(kind):
    space = kind.space(kind.rectangle(1, 0.1), 2, refine=2)
    heat = HeatProblem(space, capacity=10, source=Power(6), boundary=Robin(9, "w", "ymin"))
    tank = Node(5, 0, lambda w, tank: 4 * (w - tank))
    found = Coupled(3, T=heat, w=Stream(4, "tank", [1, 0]), tank=tank).solve(rtol=1e-10)
    assert found["T"].energy(3) + 5 * found["tank"](3) == pytest.approx(18, rel=1e-9)


@pytest.mark.slow
def test_a_cold_plate_to_a_tolerance(kind):
    sides = [Neumann(lambda x, t: 2e3 * x[0], "ymax"), Robin(400, "w", "ymin")]

    def solved(space, **how):
        heat = HeatProblem(space, conductivity=5, boundary=sides)
        return Coupled(T=heat, w=Stream(30, 20, [1, 0])).steady(**how)

    plate = kind.rectangle(1, 0.1)
    found = solved(plate, tolerance=0.01)
    fine = solved(kind.space(plate, 2, refine=6))
    x = np.random.default_rng(0).uniform(0, 1, (2, 300)) * [[1], [0.1]]
    assert abs(found["T"](x) - fine["T"](x)).max() < 0.01


# Switches and ends


@pytest.mark.parametrize("time", [130, TimeSlabs.uniform(130, 13, 3)], ids=["chosen", "given"])
def test_a_thermostat_on_a_node(time):
    room = Node(100, 0, lambda T, s: 100 * s - T)
    found = Coupled(time, T=room, s=Switch("T", 59, 61)).solve(
        tolerance=1e-4 if time == 130 else None
    )
    times = found["s"].times
    assert times[0] == pytest.approx(94.16085, abs=1e-4)
    assert np.diff(times) == pytest.approx([3.333642, 5.001042] * 4, abs=1e-4)
    assert found["s"]([0, 95, 98]).tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    "heater", [lambda s: 100 * s, lambda s, u: 100 if s else 0], ids=["linear", "law"]
)
def test_a_thermostat_on_a_body(kind, heater):
    sides = [Neumann(Power(Varying(heater)), "xmin"), Robin(1, 0, "xmax")]
    heat = HeatProblem(rod(kind, 0), conductivity=1e8, capacity=100, boundary=sides)
    found = Coupled(110, T=heat, probe=Sensor("T", "xmax"), s=Switch("probe", 59, 61)).solve(
        tolerance=1e-3
    )
    assert found["s"].times == pytest.approx(
        94.16085 + np.cumsum([0, 3.333642, 5.001042, 3.333642]), abs=1e-3
    )
    assert found["T"].heat_flow([90, 96], "xmin") == pytest.approx([100, 0], abs=1e-9)
    assert found.plan.task.startswith("linear" if heater.__code__.co_argcount == 1 else "nonlinear")


@pytest.mark.slow
def test_many_cycles_keep_to_the_tolerance():
    """A probe that lags switches a node some 100 times. In between, both are exponentials."""

    def after(T, p, on, d):
        slow = (T - 100 * on) * np.exp(-d / 100)
        fast = (p - 100 * on - (T - 100 * on) / 0.998) * np.exp(-d / 0.2)
        return 100 * on + slow, 100 * on + slow / 0.998 + fast

    def overshoot(d, T, p, on):
        return after(T, p, on, d)[1] - (61 if on else 59)

    t, T, p, on = 0, 0, 0, True
    while t + (d := brentq(overshoot, 0, 500, (T, p, on))) < 550:
        t, (T, p), on = t + d, after(T, p, on, d), not on
    room = Node(100, 0, lambda T, s: 100 * s - T)
    probe = Node(0.2, 0, lambda T, p: T - p)
    found = Coupled(550, T=room, p=probe, s=Switch("p", 59, 61)).solve(tolerance=0.2)
    assert found["T"](550) == pytest.approx(after(T, p, on, 550 - t)[0], abs=0.05)


def test_a_switch_is_off_at_once_if_its_probe_starts_high_and_falls():
    members = {"A": Node(1, 61, -15), "n": Node(0, 0, lambda A, n: A - n)}
    assert Coupled(1, **members, s=Switch("n", 40, 60)).solve()["s"](0.5) == 0


def test_a_switch_starts_off_above_its_threshold_and_two_may_change_at_once():
    found = Coupled(3, T=Node(1, 3, -1), a=Switch("T", 1, 2), b=Switch("T", 1, 1)).solve()
    assert found["a"](0) == 0
    assert [*found["a"].times, *found["b"].times] == pytest.approx([2, 2])


@pytest.mark.parametrize("capacity", [1, 0])
@pytest.mark.slow
def test_endless_switching_is_refused_with_its_time(capacity):
    node = Node(capacity, 0, lambda T, s, t: 2 * s - 1 if capacity else s * t - T)
    with pytest.raises(
        ConvergenceError, match=r"at t = (1|1\.0000\d*|0\.9999\d*), the Switch s .* without end"
    ):
        Coupled(5, T=node, s=Switch("T", 1 if capacity else 0.5, 1)).solve()


def test_until_reads_members_by_name(kind):
    coupled = Coupled(9, T=HeatProblem(rod(kind, 0), source=Varying(lambda n: n)), n=Node(1, 0, 1))
    assert coupled.solve(until=lambda T: T([0]) - 2).breaks[-1] == pytest.approx(2)
    assert coupled.solve(until=lambda n, t: n + t - 3).breaks[-1] == pytest.approx(1.5)


@pytest.mark.parametrize("is_bare", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_until_for_a_heat_problem(kind, is_bare):
    """The far end of a rod has 1 − 4/π exp(−π² t/4), but for the higher terms."""
    problem = HeatProblem(
        kind.interval() if is_bare else rod(kind), 10, boundary=Dirichlet(1, "xmin")
    )
    u = problem.solve(until=lambda u: u([1]) - 0.9, **({"times": [0.5, 5]} if is_bare else {}))
    assert u.breaks[-1] == pytest.approx(4 / np.pi**2 * np.log(40 / np.pi), abs=1e-3)
    if not is_bare:
        *_, last = problem.march(until=lambda u: u([1]) - 0.9)
        assert last.breaks[-1] == pytest.approx(u.breaks[-1])
