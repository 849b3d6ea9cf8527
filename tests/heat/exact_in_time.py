"""Seeded problems in SI units, and their solutions by eigenvectors, which are exact in time."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from stops import Dirichlet, HeatProblem, Neumann, Robin, Separable, Table, TimeSlabs


class Signal(NamedTuple):
    """``levels[i] + slopes[i] (t − starts[i])`` from each start on, plus ``sin(frequency t)``."""

    starts: np.ndarray
    levels: np.ndarray
    slopes: np.ndarray
    frequency: float = 0

    def __call__(self, t):
        i = np.searchsorted(self.starts, t, side="right") - 1
        return self.levels[i] + self.slopes[i] * (t - self.starts[i]) + np.sin(self.frequency * t)

    def response(self, rates, t):
        """``y(t)`` for ``y' + rate y = signal`` and ``y(0) = 0``."""
        y = np.zeros(len(rates))
        ends = np.append(self.starts[1:], np.inf)
        for start, end, level, slope in zip(
            self.starts, ends, self.levels, self.slopes, strict=True
        ):
            h = min(end, t) - start
            if h > 0:
                z = rates * h
                y = np.exp(-z) * y + h * level * phi1(z) + h**2 * slope * phi2(z)
        w = self.frequency
        if w:
            y += (rates * np.sin(w * t) - w * np.cos(w * t) + w * np.exp(-rates * t)) / (
                rates**2 + w**2
            )
        return y


def phi1(z):
    return scipy.special.exprel(-z)


def phi2(z):
    small = abs(z) < 1e-4
    return np.where(small, 1 / 2 - z / 6, (1 - phi1(z)) / np.where(small, 1, z))


NO_SIGNAL = Signal(np.zeros(1), np.zeros(1), np.zeros(1))


class ExactInTime:
    """The free coefficients for steady ``data``, plus the source ``shape(x) * signal(t)``."""

    def __init__(self, space, data, shape=0, signal=NO_SIGNAL):
        def total_load(end, **changes):
            problem = HeatProblem(space, TimeSlabs([0, end], 1, theta=0), **data | changes)
            return problem.rhs.reshape(2, -1).sum(axis=0)

        problem = HeatProblem(space, TimeSlabs([0, 1], 1), **data)
        M = problem.mass.todense()
        K = problem.stiffness.todense()
        self.free = problem.free
        self.rates, self.modes = scipy.linalg.eigh(K, M)
        if abs(K.sum(axis=1)).max() < 1e-13 * abs(K).max():
            self.rates[0] = 0
        long = 1e9
        self.start = self.modes.T @ total_load(1e-30)
        self.steady = (self.modes.T @ total_load(long) - self.start) / long
        shaped = HeatProblem(space, TimeSlabs([0, 1], 1, theta=0), source=Separable(shape, 1))
        self.shape = self.modes.T @ shaped.rhs.reshape(2, -1).sum(axis=0)[self.free]
        self.signal = signal

    def __call__(self, t):
        z = self.rates * t
        by_signal = self.shape * self.signal.response(self.rates, t)
        return self.modes @ (np.exp(-z) * self.start + t * phi1(z) * self.steady + by_signal)

    def largest_error(self, u, points, times=None):
        """By default at six times of every slab, of which one is just after its start."""
        if times is None:
            shares = np.array([1e-5, 0.1, 0.3, 0.55, 0.8, 1])
            times = u.breaks[:-1, None] + np.diff(u.breaks)[:, None] * shares
        probes = u.at(0).space.probes(points).tosparse()[:, self.free]
        errors = (u.at(t).coefficients[self.free] - self(t) for t in np.ravel(times))
        return max(abs(probes @ error).max() for error in errors)


class Case(NamedTuple):
    problem: HeatProblem
    exact: ExactInTime
    points: np.ndarray
    tolerance: float


def seeded_case(kind, seed, refine=2):
    """A wall of two materials, with an offset, a contrast, a signal and some boundary."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    size = spread(1e-3, 1)
    space = kind.space(kind.wall().scaled(size), int(rng.integers(1, 4)), refine=refine)
    conductivity = {0: spread(0.03, 400), 1: spread(0.03, 400)}
    capacity = {0: spread(1e3, 4e6), 1: spread(1e6, 4e6)}
    end = size**2 * capacity[1] / conductivity[1] * spread(1e-2, 1e3)
    offset = rng.choice([0, 20, 293.15, 1500])
    rise = spread(0.1, 500)
    transfer = conductivity[1] / size * spread(1e-3, 1e3)
    boundary = [
        [],
        [Neumann(rise * capacity[1] * size / end, "xmax")],
        [Dirichlet(offset + rise, "xmin")],
        [Robin(transfer, offset + rise, "xmax")],
        [Dirichlet(offset, "xmin"), Robin(transfer, offset - rise)],
    ][rng.integers(5)]
    roughness = rise * rng.integers(2)
    data = {
        "conductivity": conductivity,
        "capacity": capacity,
        "boundary": boundary,
        "initial": lambda x: offset + roughness * np.cos(2 * x[0] / size),
    }
    signal, in_time, duty = seeded_signal(rng, end)
    strength = rise * capacity[1] / (end * duty)

    def shape(x):
        return strength * (x[0] / size) ** 2

    source = Separable(shape, in_time)
    if duty == 1 and rng.random() < 0.4:
        source = lambda x, t: shape(x) * in_time(t)  # noqa: E731
    problem = HeatProblem(space, end, source=source, **data)
    grid = np.meshgrid(np.linspace(0, 2 * size, 41), np.linspace(0, size, 13))
    exact = ExactInTime(space, data, shape, signal)
    return Case(problem, exact, np.reshape(grid, (2, -1)), rise * spread(1e-5, 1e-1))


def seeded_signal(rng, end):
    """A signal, the function that a user would write for it, and the share of time it is on."""
    starts = np.append(0, np.sort(rng.uniform(0, end, rng.integers(1, 6))))
    levels = rng.uniform(-0.5, 1, len(starts))
    flat = np.zeros(len(starts))
    match rng.integers(6):
        case 0:
            return NO_SIGNAL, NO_SIGNAL, 1
        case 1:
            wave = NO_SIGNAL._replace(frequency=rng.uniform(1, 40) / end)
            return wave, wave, 1
        case 2:
            steps = Signal(starts, levels, flat)
            return steps, steps, 1
        case 3:
            return Signal(starts, levels, flat), Table(t=starts, values=levels, hold=True), 1
        case 4:
            slopes = np.append(np.diff(levels) / np.diff(starts), 0)
            return Signal(starts, levels, slopes), Table(t=starts, values=levels), 1
    duty = 10 ** rng.uniform(-3, -1)
    on = rng.uniform(0, 0.8) * end
    pulse = Signal(np.array([0, on, on + duty * end]), np.array([0, 1, 0]), np.zeros(3))
    return pulse, pulse, duty
