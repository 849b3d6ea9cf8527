"""``evolve`` and ``steady_state`` on anyone's system, on every route, against dense algebra."""

import pickle

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from stops import LinearEvolution, Table, TimeSlabs, Tolerance, evolve, shifted, steady_state


def rod(size):
    """Finite differences with both ends held, and a mass that varies."""
    K = (size + 1) ** 2 * sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    return sp.diags_array(np.linspace(1, 2, size)).tocsr(), K.tocsr()


def exact(M, K, f, u0, t):
    """For a constant load."""
    rates, V = la.eigh(K.toarray(), M.toarray())
    rest = la.solve(K.toarray(), f)
    return rest + V @ (np.exp(-rates * t) * (V.T @ (M @ (u0 - rest))))


@pytest.mark.parametrize(("size", "method"), [(20, "march"), (400, "projection")])
def test_a_linear_system_meets_its_tolerance_across_a_switch(size, method):
    M, K = rod(size)
    f = np.linspace(0, 50, size)
    switch = Table(t=[0, 0.03], values=[1, 0], hold=True)
    found = evolve(LinearEvolution(M, K, [(f, switch)]), np.ones(size), 0.1, tolerance=1e-4)
    at_switch = exact(M, K, f, np.ones(size), 0.03)
    assert found([0.03, 0.1]) == pytest.approx(
        np.array([at_switch, exact(M, K, 0 * f, at_switch, 0.07)]), abs=1e-4
    )
    assert found.plan.method == method
    assert found.time.evaluate(found.x, 0.05) == pytest.approx(found(0.05))
    assert np.array_equal(pickle.loads(pickle.dumps(found))(0.05), found(0.05))


@pytest.mark.parametrize("method", ["auto", "march", "multigrid", "gmres", "projection"])
def test_all_forms_of_a_load_and_all_methods_agree(method):
    M, K = rod(12)
    f = np.arange(12.0)
    time = TimeSlabs.uniform(0.1, 8, 4)
    for load in (f, lambda t: f, [(f / 4, lambda t: 2), (f, 0.5)]):
        found = evolve(LinearEvolution(M, K, load), 0, time, method=method)
        assert found(0.1) == pytest.approx(exact(M, K, f, 0 * f, 0.1), abs=1e-7)


class Forced:
    """``u' + u + u³`` is such that ``u = sin t``."""

    size = 1

    def storage(self, u):
        return u

    def force(self, u, t):
        return u + u**3 - np.cos(t) - np.sin(t) - np.sin(t) ** 3

    def linearised(self, u, t):
        return np.eye(1), np.diag(1 + 3 * u**2)


@pytest.mark.slow
def test_periodic_states():
    t = np.linspace(0, 2 * np.pi, 9)
    linear = LinearEvolution(np.eye(1), np.eye(1), [([1], np.cos), ([1], np.sin)])
    for system in (linear, Forced()):
        found = evolve(system, "periodic", 2 * np.pi, tolerance=1e-4)
        assert found(t)[:, 0] == pytest.approx(np.sin(t), abs=1e-4)


class Kicked(Forced):
    def force(self, u, t):
        return np.full(1, -1e5 * (0.3 < t < 0.30001))

    def linearised(self, u, t):
        return np.eye(1), np.zeros((1, 1))


def test_a_force_declares_its_breakpoints():
    declaring = Kicked()
    declaring.breakpoints = lambda start, end: [0.3, 0.30001]
    assert evolve(declaring, 0, 1, tolerance=1e-3)(1) == pytest.approx([1])
    assert evolve(Kicked(), 0, 1, tolerance=1e-3, breakpoints=[0.30001, 0.3])(1) == pytest.approx(
        [1]
    )


def test_each_entry_may_have_its_own_tolerance():
    system = LinearEvolution(np.eye(2), np.diag([1, 30]))
    t = np.linspace(0, 1, 50)
    right = np.exp(-np.outer(t, [1, 30])) * [1e6, 1e-6]
    assert (
        abs(evolve(system, [1e6, 1e-6], 1, tolerance=Tolerance([1e3, 1e-12]))(t) - right)
        < [1e3, 1e-12]
    ).all()
    found = evolve(system, [1e6, 1e-6], 1, tolerance=Tolerance(1e-30, relative=1e-6))
    assert found(t) == pytest.approx(right, rel=1e-5, abs=0)


@pytest.mark.parametrize("rtol", [1e-8, 1.01e-8])
def test_an_explicit_rtol_is_obeyed_with_a_tolerance(rtol):
    M, K = rod(400)
    system = LinearEvolution(M, K, np.random.default_rng(0).random(400))
    assert evolve(system, 0, 1e-3, tolerance=0.1, rtol=rtol).residuals[-1] <= rtol
    assert evolve(system, 0, 1e-3, tolerance=0.1).residuals[-1] > rtol


def test_the_plan_tells_the_method_the_factorisations_and_each_fallback(factorised):
    M, K = rod(400)
    system = LinearEvolution(M, K, np.ones(400))
    plan = evolve(system, 0, 0.1, tolerance=1e-4).plan
    assert plan.factorisations.count(400) == sum(size == 400 for size, _ in factorised) > 0
    for words in (
        "projection, since",
        "400 unknowns in space",
        "of size 400",
        "fallbacks:      none",
    ):
        assert words in str(plan)

    def only_for_slabs(M, K, s):
        return shifted.Direct()(M, K, s) if np.imag(s) else M

    plan = evolve(system, 0, 0.1, tolerance=1e-4, shifted=only_for_slabs).plan
    assert plan.method == "march"
    assert "projection was given up for marching" in str(plan)


def test_steady_states():
    M, K = rod(30)
    f = np.arange(30.0)
    system = LinearEvolution(M, K, [(f, lambda t: t)])
    for options in ({}, {"shifted": shifted.Direct(), "rtol": 1e-10, "workers": 1}):
        assert steady_state(system, 0, t=2, **options) == pytest.approx(
            la.solve(K.toarray(), 2 * f)
        )
    assert steady_state(Forced(), [50], t=np.pi / 2) == pytest.approx([1])
    insulated = LinearEvolution(np.diag([1, 3]), [[1, -1], [-1, 1]])
    assert steady_state(insulated, [4, 0]) == pytest.approx([1, 1])


class Sizeless:
    storage = Forced.storage
    force = Forced.force
    linearised = Forced.linearised


ONE = LinearEvolution(np.eye(2), np.eye(2))


@pytest.mark.parametrize(
    ("act", "error", "words"),
    [
        (lambda: LinearEvolution(np.eye(2), np.eye(3)), ValueError, "shape"),
        (
            lambda: LinearEvolution(np.eye(2), np.eye(2), [1, 2, 3]),
            ValueError,
            "the load must have",
        ),
        (
            lambda: LinearEvolution(np.eye(1), np.eye(1), Table(t=[0], values=[1])),
            TypeError,
            "vector, table",
        ),
        (lambda: evolve(ONE, [1, 2, 3], 1), ValueError, "initial must have shape"),
        (lambda: evolve(ONE, "periodc", 1), TypeError, "periodic"),
        (lambda: evolve(ONE, 1, 1, tolerance=Tolerance([1, 1, 1])), ValueError, "3 entries"),
        (lambda: evolve(ONE, 1, 1, breakpoints=[np.nan]), ValueError, "finite"),
        (lambda: evolve(Sizeless(), "periodic", 1), TypeError, "size"),
        (lambda: evolve(Forced(), 1, 1, method="projection"), ValueError, "linear"),
        (lambda: steady_state(ONE, 1, shifter=None), TypeError, "no option"),
        (lambda: Tolerance(0, 1e-3), ValueError, "positive"),
        (lambda: Tolerance(1, -1), ValueError, "not negative"),
    ],
)
def test_bad_arguments_are_refused(act, error, words):
    with pytest.raises(error, match=words):
        act()
