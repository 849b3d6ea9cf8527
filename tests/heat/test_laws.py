"""The laws on one space: their values, derivatives and heat, without any solver."""

import numpy as np
import pytest

from stops import Dirichlet, Neumann, Radiation, Robin, Separable, Table, Varying
from stops.core.faces import behind
from stops.heat.equation import equation_of
from stops.heat.evolution import HeatEvolution
from stops.heat.nonlinear import HeatLaws

DEFAULTS = dict(source=0, initial=0, boundary=(), conductivity=1, capacity=1, reaction=0)


def laws_on(space, **data):
    equation = equation_of(behind(space.domain), **DEFAULTS | data)
    return HeatLaws(HeatEvolution(equation, space))


def everything(dim):
    """Every kind of law at once."""
    skew = np.eye(dim) + 0.1
    return dict(
        conductivity=Varying(lambda u, t: skew[:, :, None] * (2 + np.sin(u) + t)),
        capacity=Varying(lambda u: 2 + np.cos(u)),
        reaction=Varying(lambda x, u: x[0] - u),
        source=Varying(lambda u: np.exp(u)) + Separable(1, np.cos),
        velocity=Varying(lambda x, t: 0.1 * t * np.cos(x)),
        boundary=[
            Robin(Table(u=[-9, 9], values=[1, 3]), lambda x, t: t + x[0]),
            Radiation(Varying(lambda u: 0.5 + 0.1 * u), 20, "xmax", unit="C"),
            Neumann(Varying(lambda t, u: t * u**2) + 1, "xmax"),
            Dirichlet(0, "xmin"),
        ],
    )


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_derivatives_agree_with_differences_and_their_adjoints(kind, dim):
    domain = [kind.interval, kind.rectangle, kind.box][dim - 1]()
    space = kind.space(domain, 2, refine=int(dim < 3))
    laws = laws_on(space, **everything(dim))
    u, v, w = np.random.default_rng(0).uniform(0, 1, (3, space.size))
    step = 1e-5
    functions = laws.storage, lambda u: laws.force(u, 0.7)
    for function, J in zip(functions, laws.linearised(u, 0.7), strict=True):
        difference = (function(u + step * v) - function(u - step * v)) / (2 * step)
        assert abs(J @ v - difference).max() < 1e-8 * abs(difference).max()
        assert w @ (J @ v) == pytest.approx((J.H @ w) @ v, rel=1e-12)
        assert J.tosparse() @ v == pytest.approx(J @ v, rel=1e-11, abs=1e-13)
        assert J @ (1j * v) == pytest.approx(1j * (J @ v), rel=1e-11, abs=1e-13)
    M, K = laws.averaged(np.array([u, v]), [0.1, 0.2], np.ones(2))
    assert laws.start().guess == pytest.approx(0)
    assert laws.least_mass.min() > 0
