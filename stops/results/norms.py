"""The distance of a solution from a known function."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.sampling import Data, sample
from stops.results.history import History
from stops.spaces.functionals import NORM_POINTS, gradients_of, norm_quadrature
from stops.spaces.protocols import Quadrature


class Exact(NamedTuple):
    """A function of ``x`` and ``t`` with its derivatives."""

    value: Data
    gradient: Data
    time_derivative: Data


class _TimePoint(NamedTuple):
    """A Gauss point in time."""

    t: float
    weight: float
    values: Array  # of the slab's time functions
    slopes: Array


def l2_error(u: History, exact: Data) -> float:
    """``‖u − exact‖`` over space and time."""
    quadrature = cache(norm_quadrature)

    def square(n: int) -> float:
        q = quadrature(u.spaces[n])
        total = 0.0
        for point in _time_points(u, n):
            (field,) = u.trajectory.combine(n, point.values[None])
            total += point.weight * _squared_error(q, field, exact, "exact", point.t)
        return total

    return _root_of_sum(u, square)


def dg_error(u: History, exact: Exact) -> float:
    """``‖u − exact‖`` in the norm of the paper's section 2.2.

    Its square is ``Σ_n (‖∇e‖² + θ h ‖∂e/∂t‖² + ½ ‖[e]‖²) + ½ ‖e(T)‖²``.
    """
    trajectory = u.trajectory
    time = trajectory.time
    quadrature = cache(norm_quadrature)
    last_of_mine = {n: trajectory.end(n) for n in trajectory.own[-1:]}
    last_of_ranks = {
        n: end for each in u.communicator.collect(last_of_mine) for n, end in each.items()
    }

    def inside(n: int) -> float:
        q = quadrature(u.spaces[n])
        slab = time.slabs[n]
        total = 0.0
        for t, weight, values, slopes in _time_points(u, n):
            field, rate = trajectory.combine(n, np.array([values, slopes]))
            gradient = sample(exact.gradient, "gradient", q.x, t, leading=(q.dim,))
            in_space = ((gradients_of(q, field) - gradient) ** 2).sum(axis=0) @ q.weights
            in_time = _squared_error(q, rate, exact.time_derivative, "time_derivative", t)
            total += weight * (in_space + slab.theta * slab.h * in_time)
        return total

    def jump(n: int) -> float:
        start = trajectory.coefficients(n)[0]
        space = u.spaces[n]
        if n == 0:
            t = float(time.breaks[0])
            return _squared_error(quadrature(space), start, exact.value, "exact", t)
        before = trajectory.end(n - 1) if n - 1 in trajectory.own else last_of_ranks[n - 1]
        ours = quadrature(space, u.spaces[n - 1])
        theirs = quadrature(u.spaces[n - 1], space)
        return float((ours.values @ start - theirs.values @ before) ** 2 @ ours.weights)

    def square(n: int) -> float:
        total = inside(n) + jump(n) / 2
        if n == len(time) - 1:
            q = quadrature(u.spaces[n])
            end = trajectory.end(n)
            total += _squared_error(q, end, exact.value, "exact", float(time.breaks[-1])) / 2
        return total

    return _root_of_sum(u, square)


def _time_points(u: History, n: int) -> Iterator[_TimePoint]:
    time = u.time
    slab = time.slabs[n]
    rule = slab.rule(slab.degree + NORM_POINTS)
    for i, t in enumerate(time.times(n, rule.points)):
        weight = slab.length * rule.weights[i]
        yield _TimePoint(t, weight, rule.values[:, i], rule.slopes[:, i] / slab.length)


def _squared_error(q: Quadrature, field: Array, exact: Data, name: str, t: float) -> float:
    return float((q.values @ field - sample(exact, name, q.x, t)) ** 2 @ q.weights)


def _root_of_sum(u: History, square: Callable[[int], float]) -> float:
    """Over all slabs, of which each rank takes its own."""
    with u.communicator.collective():
        mine = sum(map(square, u.trajectory.own))
    return math.sqrt(u.communicator.total(np.array([float(mine)]))[0])
