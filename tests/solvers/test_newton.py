"""Newton's method for anyone's residual."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import brentq
from scipy.sparse.linalg import aslinearoperator

from stops import ConvergenceError, inverse, newton


def bratu(n, strength):
    """``−u'' = strength exp(u)`` with zeros at both ends, by differences."""
    A = (n + 1) ** 2 * sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    return (
        lambda u: A @ u - strength * np.exp(u),
        lambda u: A - sp.diags_array(strength * np.exp(u)),
    )


@pytest.mark.parametrize("n", [49, 999])
def test_bratu_has_its_closed_form_in_few_steps(n):
    theta = brentq(lambda theta: theta - 2 * np.cosh(theta / 4), 0, 4)
    result = newton(*bratu(n, 2), np.zeros(n))
    assert result.x[n // 2] == pytest.approx(2 * np.log(np.cosh(theta / 4)), rel=2 / n**2)
    assert result.iterations <= 4
    assert result.residuals[0] == 1 and result.residuals[-1] <= 1e-8


def test_a_preconditioner_is_kept_while_it_serves():
    residual, jacobian = bratu(200, 3)
    made = []

    def preconditioner(u):
        made.append(u)
        return inverse(jacobian(u))

    def matrix_free(u):
        return aslinearoperator(jacobian(u))

    assert (
        newton(residual, matrix_free, np.zeros(200), preconditioner=preconditioner).iterations > 2
    )
    assert len(made) == 1


def test_a_preconditioner_is_renewed_when_it_does_not():
    roots = np.geomspace(1, 1e3, 300)
    made = []

    def jacobian(x):
        return sp.diags_array(3 * x**2 / roots**3)

    def preconditioner(x):
        made.append(x)
        return inverse(jacobian(x))

    start = np.full(300, 1e3)
    result = newton(
        lambda x: (x / roots) ** 3 - 1, jacobian, start, preconditioner=preconditioner, rtol=1e-18
    )
    np.testing.assert_allclose(result.x, roots, rtol=1e-8)
    assert 1 < len(made) < result.iterations


def test_the_line_search_tames_what_plain_steps_do_not():
    result = newton(np.arctan, lambda x: np.diag(1 / (1 + x**2)), [-30])
    assert abs(result.x).max() < 1e-7
    assert (np.diff(result.residuals) < 0).all()


def test_a_trial_outside_the_domain_is_shortened():
    assert newton(np.log, lambda x: np.diag(1 / x), [50]).x == pytest.approx(1)


def test_the_callback_sees_each_step_and_the_guess_stays():
    seen = []
    x0 = np.ones(1)
    result = newton(lambda x: x**2 - 2, lambda x: np.diag(2 * x), x0, callback=seen.append)
    assert len(seen) == result.iterations and seen[0] == pytest.approx(1.5)
    assert x0[0] == 1


def test_a_guess_that_is_right_takes_no_step():
    assert newton(lambda x: x - 1, lambda x: np.eye(1), [1]).iterations == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": np.zeros(20)}, "no step lowers|after 50 steps"),
        ({"x0": np.zeros(20), "maxiter": 1}, "after 1 steps"),
        ({"x0": np.full(20, 1e4)}, "not finite at the start"),
    ],
)
def test_no_root_is_never_returned(arguments, message):
    with pytest.raises(ConvergenceError, match=message) as caught:
        newton(*bratu(20, 4), **arguments)
    assert caught.value.result.x.shape == (20,)


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match="residual must have the shape"):
        newton(lambda x: x[:1], lambda x: np.eye(2), [1, 2])
    with pytest.raises(ValueError, match="Jacobian"):
        newton(lambda x: x, lambda x: np.eye(3), [1, 2])
    with pytest.raises(ValueError, match="x0"):
        newton(lambda x: x, lambda x: np.eye(1), [np.nan])


@pytest.mark.parametrize("start", [25.0, 0.6931471805, np.log(2)])
def test_the_start_may_be_far_or_right_to_rounding(start):
    found = newton(lambda x: np.exp(x) - 2, lambda x: np.diag(np.exp(x)), [start])
    assert found.x == pytest.approx(np.log(2), rel=1e-4)
