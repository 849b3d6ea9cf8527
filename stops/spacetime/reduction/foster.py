"""Foster networks: a step response as ``Σ R_n (1 − exp(−t / τ_n))``."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from stops.core.arrays import Array
from stops.spacetime.reduction.state_space import StateSpace

APART = 0.1  # in the logarithm of a time constant
RIDGE = 1e-6  # keeps the terms of a fit from growing large and cancelling each other
STEADY_WEIGHT = 1e6  # of the equation that makes the terms of a fit add up to the steady response


class FosterTerms(NamedTuple):
    """Resistances and time constants, the slowest first."""

    R: Array
    tau: Array


def foster_terms(model: StateSpace, count: int | None) -> FosterTerms:
    """Those of a model with one input and one output: all of them, or a fit with so many."""
    response = model.step_response()
    is_real = not response.rates.imag.any()
    has_feedthrough = bool(model.D.item())
    if is_real and (count is None or count >= len(model.A) + has_feedthrough):
        terms = FosterTerms(response.gains.real.ravel(), 1 / response.rates.real)
        if has_feedthrough:
            terms = FosterTerms(np.append(terms.R, model.D), np.append(terms.tau, 0))
    elif count is None:
        raise ValueError(
            "with a velocity the model has oscillating modes, which Foster terms cannot have; "
            "give a number of terms to fit"
        )
    else:
        terms = _fit(model, count)
    order = np.argsort(-terms.tau)
    return FosterTerms(terms.R[order], terms.tau[order])


def _fit(model: StateSpace, count: int) -> FosterTerms:
    """Least squares over the logarithm of time, by variable projection."""
    response = model.step_response()
    t = response.times()
    exact = response(t).ravel()
    scale = abs(exact).max() or 1
    target = np.concatenate([exact, STEADY_WEIGHT * exact[-1:], np.zeros(count)]) / scale

    def matrix(log_tau: Array) -> Array:
        rises = -np.expm1(-t[:, None] / np.exp(log_tau))
        return np.vstack([rises, np.full(count, STEADY_WEIGHT), RIDGE * np.eye(count)])

    def resistances(log_tau: Array) -> Array:
        return np.asarray(np.linalg.lstsq(matrix(log_tau), target, rcond=None)[0])

    def misfit(log_tau: Array) -> Array:
        return np.asarray(matrix(log_tau) @ resistances(log_tau) - target)

    # The first guess has the rates of a smaller model, moved apart where they come in pairs.
    Q = model.dominant_directions()[:, :count]
    rates = np.resize(np.sort(abs(np.linalg.eigvals(Q.T @ model.A @ Q))), count)
    bounds = np.log(t[[0, -1]])
    guess = np.clip(-np.log(rates) - APART * np.arange(count), *bounds)
    log_tau = least_squares(misfit, guess, bounds=bounds + np.array([-1, 1]), gtol=1e-14).x
    return FosterTerms(scale * resistances(log_tau), np.exp(log_tau))
