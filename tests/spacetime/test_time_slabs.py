import numpy as np
import pytest
import scipy.linalg as la
from scipy.sparse.linalg import aslinearoperator

from stops import TimeSlabs, inverse, spacetime_operator
from tests.support import distance, random, rod, slope


def test_linear_matrices_in_closed_form():
    K_t, M_t = TimeSlabs([1, 3], 1, theta=0.25).matrices(0)
    assert np.allclose(K_t, np.array([[1, 1], [-1, 1]]) / 2 + np.array([[1, -1], [-1, 1]]) / 4)
    assert np.allclose(M_t, np.array([[2, 1], [1, 2]]) / 3 + np.array([[-1, -1], [1, 1]]) / 4)


TABLE_1 = {
    3: [64, 481, 2869, 34332, 701306],
    4: [309, 1036, 16118, 188263],
    5: [362, 3037, 39693, 463148],
    6: [766, 9419, 74370],
    7: [1706, 41959, 180054],
    8: [3907, 39323, 472758],
    9: [9501, 73946],
}


@pytest.mark.parametrize("degree", TABLE_1)
def test_table_1(degree):
    for halvings, printed in enumerate(TABLE_1[degree], 1):
        K_t, M_t = TimeSlabs([0, 0.1], degree, elements=2**halvings).matrices(0)
        assert np.linalg.cond(np.linalg.eig(la.solve(M_t, K_t))[1]) == pytest.approx(
            printed, abs=1, rel=1e-5
        )


@pytest.mark.parametrize(
    ("elements", "theta", "printed"),
    [
        (4, 0, [1.5, 2.4, 3.2, 3.8, 4.3, 4.7, 5.0]),
        (4, 0.01, [1.6, 2.5, 3.2, 3.6, 4.0, 4.4, 4.9]),
        (4, 0.1, [2.5, 2.9, 3.2, 3.6, 4.0, 4.5, 5.2]),
        (4, 1, [4.1, 4.5, 4.7]),
        (16, 0.01, [0.7, 0.7, 1.1, 1.6, 2.2, 2.8, 3.3]),
        (16, 0.1, [4.8, 2.9, 2.7, 3.0, 3.4, 3.6, 4.1]),
        (64, 0.01, [1.9, 1.0, 0.8, 0.7, 0.6, 0.6, 0.6]),
        (256, 0.01, [7.7, 4.0, 3.0, 2.5, 2.0, 1.8, 1.6]),
    ],
)
def test_table_2(elements, theta, printed):
    for degree, digits in enumerate(printed, 1):
        pair = TimeSlabs([0, 1], degree, elements=elements, theta=theta).matrices(0)
        # The paper truncates most entries and rounds some up, so its last digit may be off by 1.
        assert abs(la.eigvals(*pair).real.min() - digits) < 0.1


def test_an_unstable_theta_is_refused_with_one_that_works():
    with pytest.raises(ValueError, match=r"no positive real part.*theta=0\.1 works"):
        inverse(spacetime_operator(*rod(3), TimeSlabs([0, 1], 5, elements=4, theta=1)))
    L = spacetime_operator(*rod(3), TimeSlabs([0, 1], 5, elements=4, theta=0.1))
    assert distance(L @ (L / np.ones(27)), np.ones(27)) < 1e-12


def test_slabs_equal_up_to_rounding_share_their_factorisations(factorised):
    inverse(spacetime_operator(*rod(5), TimeSlabs(np.linspace(0, 1, 11), 3)))
    assert len(factorised) == 2


@pytest.mark.parametrize(
    "time",
    [
        TimeSlabs.uniform(1, 4, 3, elements=4),
        TimeSlabs([0, 0.1, 0.5, 0.6, 2, 3], 2, elements=[1, 3, 2, 2, 5]),
    ],
)
def test_coarse_functions_are_fine_ones(time):
    coarse, P = time.coarsen()
    c, t = random(coarse.size), np.linspace(0, time.breaks[-1], 47)
    assert np.allclose(time.evaluate(P @ c, t), coarse.evaluate(c, t))


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_anyones_matrices_converge_in_time(degree):
    M, K = np.array([[2, 1], [0, 1]]), np.array([[3, -1], [2, 5]])
    exact = lambda t: np.array([np.cos(3 * t), np.exp(t)])  # noqa: E731
    load = lambda t: M @ [-3 * np.sin(3 * t), np.exp(t)] + K @ exact(t)  # noqa: E731
    errors, t = [], np.linspace(0, 1, 301)
    for slabs in (8, 16):
        time = TimeSlabs.uniform(1, slabs, degree, elements=2)
        c = spacetime_operator(M, K, time) / time.load(load, initial=M @ exact(0))
        errors.append(distance(time.evaluate(c, t), exact(t).T))
    assert slope(errors) > degree + 0.8


def test_lists_of_matrices_and_their_coupling():
    time = TimeSlabs([0, 1, 2], 1)
    L = spacetime_operator(
        [np.eye(1), np.eye(2)], [np.zeros((1, 1)), np.zeros((2, 2))], time, coupling=[[[1], [3]]]
    )
    c = L / np.array([2, 0, 0, 0, 0, 0])
    assert np.allclose(time.evaluate(c, 2, sizes=[1, 2]), [2, 6])


def test_the_earlier_slab_holds_at_a_break_and_within_its_rounding():
    values = TimeSlabs([0, 0.3, 1], 1).evaluate(
        [0, 1, 5, 6], [-1e-17, 0.1 * 3, 0.3 + 1e-9, 1 + 2e-16]
    )
    assert np.allclose(values.ravel(), [0, 1, 5, 6])


def test_included_times_make_no_slivers():
    time = TimeSlabs.uniform(1, 10, 1, include=[0.3, 0.1 * 3, 0.45, 1, 0.45])
    assert len(time) == 11 and 0.45 in time.breaks


ONE = TimeSlabs([0, 1], 1)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: TimeSlabs([0, 1], -1), ValueError, "degree must be at least 0"),
        (lambda: TimeSlabs([0, 1], 0, elements=2), ValueError, "degree 0 has one element"),
        (lambda: TimeSlabs([0, 1], 11), ValueError, "degree must be at most 10"),
        (lambda: TimeSlabs([0, 1, 1], 1), ValueError, "must increase"),
        (lambda: TimeSlabs([0, np.nan], 1), ValueError, "finite"),
        (lambda: TimeSlabs([0], 1), ValueError, "at least two"),
        (lambda: TimeSlabs([0, 1], [1, 2]), ValueError, "each of the 1 slabs"),
        (lambda: TimeSlabs([0, 1], 1, theta=-1), ValueError, "theta"),
        (lambda: TimeSlabs.uniform(-1, 2, 1), ValueError, "must increase"),
        (lambda: TimeSlabs.uniform(1, 2, 1, include=[2]), ValueError, "outside"),
        (lambda: TimeSlabs.uniform(1, 10**9, 1), MemoryError, "1,000,000,000 slabs would take"),
        (ONE.coarsen, ValueError, "single slab"),
        (lambda: ONE.evaluate([1, 2], 1.5), ValueError, "time 1.5 is outside"),
        (lambda: ONE.evaluate([1, 2, 3], 1), ValueError, "shape mismatch"),
        (lambda: ONE.load([1, 2], initial=[1]), ValueError, "shape mismatch"),
        (lambda: ONE.load(lambda t: [np.nan]), ValueError, "NaN"),
        (lambda: spacetime_operator(np.eye(2), np.eye(3), ONE), ValueError, "stiffness"),
        (
            lambda: spacetime_operator(
                [np.eye(1), 2 * np.eye(1)], np.eye(1), TimeSlabs([0, 1, 2], 1)
            ),
            ValueError,
            "coupling",
        ),
    ],
)
def test_bad_input_names_its_cause(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_a_function_may_reuse_its_buffer():
    buffer = np.zeros(2)
    assert np.allclose(ONE.project(lambda t: np.add([0, 1], t, out=buffer)), [0, 1, 1, 2])


def test_an_adjoint_system_of_opaque_operators_is_solved():
    L = spacetime_operator(*map(aslinearoperator, rod(4)), TimeSlabs([0, 1, 2], 1))
    assert distance(L.H @ (L.H / np.ones(16)), np.ones(16)) <= 1e-8


def test_degree_0_is_the_implicit_euler_method():
    M, K = (matrix.toarray() for matrix in rod(4))
    time = TimeSlabs([0, 0.1, 0.3, 0.35], 0)
    u = np.ones(4)
    for step in np.diff(time.breaks):
        u = np.linalg.solve(M + step * K, M @ u + 2 * step)
    c = spacetime_operator(M, K, time) / time.load(np.full(4, 2), initial=M @ np.ones(4))
    assert distance(time.evaluate(c, 0.35), u) < 1e-13


def test_the_couplings_are_the_lower_blocks():
    time = TimeSlabs([0, 1, 2, 4], [1, 3, 0])
    L = spacetime_operator([[1]], [[5]], time)
    for n in (1, 2):
        assert np.array_equal(-time.coupling(n), L.lower_blocks[n - 1].todense())
    assert time.coupling(0).tolist() == [[1], [0]]
