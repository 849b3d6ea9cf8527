"""Problems with closed forms, and the true errors in space and in time of their solutions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import dawsn

from stops import Dirichlet, HeatProblem, Neumann, Separable, TimeSlabs


class Case(NamedTuple):
    """A problem on the times from 0 to 1."""

    domain: Any
    data: dict
    exact: Callable


def product(domain, shape, laplacian, factor, slope, where=None):
    """``shape(x) factor(t)``, with Dirichlet data."""

    def exact(x, t):
        return shape(x) * factor(t)

    data = {
        "source": lambda x, t: shape(x) * slope(t) - laplacian(x) * factor(t),
        "initial": lambda x: exact(x, 0),
        "boundary": Dirichlet(Separable(shape, factor), where),
    }
    return Case(domain, data, exact)


def swing(rate):
    return (lambda t: 2 + np.sin(rate * t)), (lambda t: rate * np.cos(rate * t))


def wave(x):
    return np.sin(3 * x.sum(axis=0) + 0.5)


def smooth(kind, rate=5):
    return product(kind.interval(0, 1), wave, lambda x: -9 * wave(x), *swing(rate))


def smooth_square(kind, rate=5):
    return product(kind.rectangle(), wave, lambda x: -18 * wave(x), *swing(rate))


def corner(kind, rate=5):
    """``r^(2/3)`` at the L-shape's inner corner."""

    def shape(x):
        angle = (np.arctan2(x[1], x[0]) - np.pi / 4) % (2 * np.pi) - np.pi / 4
        return np.hypot(*x) ** (2 / 3) * np.sin(2 / 3 * angle)

    return product(kind.l_shape(), shape, lambda x: 0, *swing(rate))


def slit(kind, rate=5):
    """``r^(1/2)`` where a straight side turns from fixed to insulated."""

    def shape(x):
        return np.sqrt(x[0] - 1 + 1j * abs(x[1])).imag

    def insulated(x):
        return (x[1] < 1e-9) & (x[0] < 1 + 1e-9)

    case = product(kind.wall(), shape, lambda x: 0, *swing(rate))
    case.data["boundary"] = [case.data["boundary"], Neumann(0, insulated)]
    return case


def root(kind, rate=5):
    """The source and the Dirichlet values grow like ``t^(1/2)``."""
    modes = np.pi * np.arange(1, 1000, 2)[:, None]

    def exact(x, t):
        lag = dawsn(modes * np.sqrt(t)) / modes
        lead = (np.sqrt(t) - lag) / modes**2
        return np.sqrt(t) + (4 / modes * np.sin(modes * x[0]) * (rate * lead - lag)).sum(axis=0)

    data = {"source": lambda x, t: rate * t**0.5, "boundary": Dirichlet(lambda x, t: t**0.5)}
    return Case(kind.interval(0, 1), data, exact)


def quench(kind, rate=5):
    """The initial value 1 disagrees with the Dirichlet value 0."""
    modes = np.pi * np.arange(1, 1000, 2)[:, None]
    conductivity = rate / 50

    def exact(x, t):
        return (4 / modes * np.sin(modes * x[0]) * np.exp(-conductivity * modes**2 * t)).sum(axis=0)

    data = {"initial": 1, "boundary": Dirichlet(0), "conductivity": conductivity}
    return Case(kind.interval(0, 1), data, exact)


def true_errors(case, space, u, times):
    """The rows for space and time. Slabs of degree 5 that crowd toward 0 stand for exact ones."""
    breaks = np.union1d(np.arange(17) / 16, 0.5 ** np.arange(5, 19))
    in_time = TimeSlabs(breaks, 5, theta=0)
    u_h = HeatProblem(space, in_time, **case.data).solve(method="march")
    cells = space.cells(12)
    errors = []
    for t in times:
        values = cells.values(u_h.at(t).coefficients)
        in_space = abs(values - case.exact(cells.points.T, t)).max()
        errors.append([in_space, abs(cells.values(u.at(t).coefficients) - values).max()])
    return np.transpose(errors)
