"""States of named blocks and events, for anyone's system."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.integrate import solve_ivp

from stops import (
    Block,
    ConvergenceError,
    LinearEvolution,
    TimeSlabs,
    Tolerance,
    evolve,
    steady_state,
)


def laplacian(n):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).toarray()


class Random:
    """Two fields, a block without storage and a node, in units that lie far apart."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.blocks = {"a": 12, "b": 12, "potential": 10, "node": 1}
        sizes = list(self.blocks.values())
        self.units = np.repeat(10.0 ** random.integers(-9, 9, 4), sizes)
        self.rows = np.repeat(10.0 ** random.integers(-6, 6, 4), sizes)
        self.mass = np.repeat([1, 2, 0, 3], sizes)
        self.K = la.block_diag(*(laplacian(n) + np.eye(n) for n in sizes))
        self.K += 0.08 * random.standard_normal(self.K.shape)
        self.B = 0.1 * random.standard_normal(self.K.shape) * (self.mass > 0)[:, None]
        self.load = random.standard_normal(len(self.K))
        self.initial = random.standard_normal(len(self.K)) * (self.mass > 0) * self.units

    def plain_force(self, v, t):
        return self.K @ v + self.B @ np.tanh(v) - self.load * np.cos(t)

    def storage(self, u):
        return self.rows * self.mass * u / self.units

    def force(self, u, t):
        return self.rows * self.plain_force(u / self.units, t)

    def linearised(self, u, t):
        K = self.K + self.B / np.cosh(u / self.units) ** 2
        M = np.diag(self.mass)
        return (self.rows[:, None] * A / self.units for A in (M, K))

    def reference(self, times):
        stores = self.mass > 0

        def whole(y, t):
            v = np.zeros(len(stores))
            v[stores] = y
            v[~stores] = -la.solve(self.K[~stores][:, ~stores], self.plain_force(v, t)[~stores])
            return v

        def rate(t, y):
            return -self.plain_force(whole(y, t), t)[stores] / self.mass[stores]

        y = (self.initial / self.units)[stores]
        run = solve_ivp(rate, (0, times[-1]), y, "DOP853", times, rtol=1e-11, atol=1e-12)
        return np.array(list(map(whole, run.y.T, times))) * self.units


@pytest.mark.parametrize("seed", [9, *(pytest.param(n, marks=pytest.mark.sweep) for n in range(9))])
@pytest.mark.slow
def test_each_block_meets_its_own_default_whatever_its_units(seed, factorised):
    system = Random(seed)
    times = np.linspace(0.01, 5, 60)
    found = evolve(system, system.initial, 5)
    exact = np.vstack([system.reference(np.array([1e-12])), system.reference(times)])
    start = 0
    for name, size in system.blocks.items():
        own = exact[:, start : start + size]
        assert abs(found[name](times) - own[1:]).max() < 1e-3 * np.ptp(own)
        start += size
    assert max(size for size, _ in factorised) == 12


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.sweep) for n in range(1, 12))]
)
def test_a_steady_state_is_accurate_in_every_block(seed):
    system = Random(seed)
    u = steady_state(system, system.initial)
    assert abs(system.plain_force(u / system.units, 0)).max() < 1e-7


@pytest.mark.slow
def test_a_tolerance_and_a_first_state_by_name():
    system = Random(3)
    parts = np.split(system.initial, np.cumsum(list(system.blocks.values()))[:-1])
    initial = dict(zip(system.blocks, parts, strict=True))
    unit = system.units[-1]
    tolerance = {"node": 1e-6 * unit, "a": Tolerance(1e-3 * system.units[0], 1e-3)}
    found = evolve(system, initial, 2, tolerance=tolerance)
    times = np.linspace(0.1, 2, 20)
    assert abs(found["node"](times)[:, 0] - system.reference(times)[:, -1]).max() < 1e-6 * unit


@pytest.mark.parametrize("time", [3, TimeSlabs.uniform(3, 12, 3)], ids=["chosen", "given"])
def test_linear_blocks_that_depend_on_each_other(time, factorised):
    A, I = laplacian(20), np.eye(20)
    K = Block([[A, 1e6 * I], [-1e-6 * I, A]])
    system = LinearEvolution(np.eye(40), K, blocks={"a": 20, "b": 20})
    found = evolve(system, {"a": 1, "b": 0}, time)
    plain = la.expm(-3 * np.block([[A, I], [-I, A]])) @ np.repeat([1, 0], 20)
    assert np.allclose(found["a"](3), plain[:20], atol=1e-5)
    assert np.allclose(1e6 * found["b"](3), plain[20:], atol=1e-5)
    assert max(size for size, _ in factorised) == 20


def test_blocks_with_a_multiplier_are_solved_together():
    n = 12
    K = Block([[laplacian(2 * n), np.eye(2 * n, n)], [np.eye(n, 2 * n), None]])
    M = np.diag(np.repeat([1.0, 0], [2 * n, n]))
    plain = evolve(LinearEvolution(M, K, 1), 0, 1, tolerance=1e-6)
    named = evolve(LinearEvolution(M, K, 1, blocks={"u": 2 * n, "p": n}), 0, 1, tolerance=1e-6)
    assert np.allclose(named(1), plain(1), atol=1e-5)


class Decay:
    def storage(self, u):
        return u

    def force(self, u, t):
        return u**2

    def linearised(self, u, t):
        return np.eye(1), np.diag(2 * u)


@pytest.mark.parametrize(
    "system", [Decay(), LinearEvolution(np.eye(1), np.eye(1))], ids=["nonlinear", "linear"]
)
@pytest.mark.parametrize(
    "time", [50, TimeSlabs.uniform(8, 32, 3), TimeSlabs.uniform(8, 4, 3, elements=16)], ids=repr
)
def test_until_ends_the_run_at_its_root(system, time):
    found = evolve(system, [1], time, until=lambda u, t: u[0] - 0.3)
    end = found.time.breaks[-1]
    assert end == pytest.approx(7 / 3 if isinstance(system, Decay) else -np.log(0.3), rel=2e-4)
    assert found(end) == pytest.approx(0.3, abs=2e-5)


def test_implicit_euler_ends_where_its_own_value_crosses():
    found = evolve(Decay(), [1], TimeSlabs([0, 9], 0), until=lambda u, t: 0.5 - u[0])
    assert found.time.breaks[-1] == pytest.approx(2)  # u + 2 u² = 1


@pytest.mark.parametrize(
    ("until", "end"),
    [
        (lambda u, t: u[0] - 2, 3),  # never
        (lambda u, t: t - 1.25, 1.25),
        (lambda u, t: u[0] > 0.75, 0.5),
        (lambda u, t: u[0] - (1 - 1e-6), 0.999),  # a peak between any samples
        (lambda u, t: u[0], 2),  # which starts at 0
    ],
)
def test_until_on_a_parabola_in_one_slab(until, end):
    system = LinearEvolution(np.eye(1), np.zeros((1, 1)), [([2], lambda t: 1 - t)])
    found = evolve(system, [0], TimeSlabs([0, 3], 2), until=until)
    assert found.time.breaks[-1] == pytest.approx(end)


def test_what_would_follow_the_end_does_not_loosen_the_default():
    system = LinearEvolution(np.eye(1), -np.eye(1))
    found = evolve(system, [1], 12, until=lambda u, t: u[0] - 2)
    times = np.linspace(0, found.time.breaks[-1], 50)
    assert abs(found(times)[:, 0] - np.exp(times)).max() < 1e-3


class Ball:
    """Height and speed. It bounces back with a share of its speed."""

    def __init__(self, share):
        self.events = [(lambda u, t: -u[0], lambda u, t: [0, -share * u[1]])]

    def storage(self, u):
        return u

    def force(self, u, t):
        return np.array([-u[1], 2.0])

    def linearised(self, u, t):
        return np.eye(2), [[0, -1], [0, 0]]


def test_events_reset_the_state():
    found = evolve(Ball(0.5), [1, 0], 2.4, tolerance=1e-8)
    assert found([1.5, 2.25])[:, 0] == pytest.approx([0.25, 0.0625])


def test_endless_events_are_refused_with_their_time():
    with pytest.raises(
        ConvergenceError, match=r"at t = (3|2\.9999).*event 0 .* without end"
    ) as caught:
        evolve(Ball(0.5), [1, 0], 4, tolerance=1e-8)
    assert caught.value.solution(1.5)[0] == pytest.approx(0.25)


def with_blocks(blocks):
    return LinearEvolution(np.eye(3), np.eye(3), blocks=blocks)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: with_blocks({"a": 1, "b": 1}), ValueError, "2 entries, and the state has 3"),
        (lambda: with_blocks([1, 2]), TypeError, "map names to sizes"),
        (lambda: evolve(with_blocks({"a": 1, "b": 2}), {"a": 0}, 1), ValueError, "missing for b"),
        (lambda: evolve(with_blocks({"a": 1, "b": 2}), 0, 1, tolerance={"c": 1}), KeyError, "a, b"),
        (lambda: evolve(with_blocks({"a": 1, "b": 2}), 1j, 1), ValueError, "complex"),
        (lambda: evolve(Decay(), [1], 1)["a"], KeyError, "no blocks"),
        (lambda: evolve(Decay(), [1], 1, until=3), TypeError, "must be a function"),
        (lambda: evolve(Decay(), [1], 1, until=lambda u, t: [1, 2]), ValueError, "one finite"),
        (lambda: evolve(with_blocks(None), "periodic", 1, until=max), ValueError, "whole period"),
        (
            lambda: evolve(with_blocks(None), 0, 1, until=max, method="gmres"),
            ValueError,
            "marching",
        ),
        (lambda: steady_state(Ball(1), [1, 0]), ValueError, "no steady state with event 0"),
        (lambda: evolve(Ball(1), [1, 0], 2).linearised(), ValueError, "no Jacobian with"),
    ],
)
def test_bad_arguments_name_their_cause(call, error, cause):
    with pytest.raises(error, match=cause):
        call()
