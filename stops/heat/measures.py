"""Integrals of a solution: its errors, and the heat that crosses a boundary."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from stops.heat.conditions import Dirichlet, Neumann
from stops.heat.equation import Equation
from stops.heat.history import History
from stops.operators.arrays import Array
from stops.splines.data import Data, sample
from stops.splines.grids import shape_of
from stops.splines.quadrature import Quadrature
from stops.splines.space import SplineSpace
from stops.splines.topology import Side


def squared_l2_error(u: History, exact: Data) -> float:
    """``‖u − exact‖²`` over this rank's slabs."""
    total, quadrature = 0.0, cache(_fine_quadrature)
    for n, slab in u.slabs.items():
        q, rule = quadrature(u.spatials[n].space), slab.rule(slab.basis.degree + 3)
        for t, weight, psi in zip(
            u.times(n, rule.points), rule.weights, rule.values.T, strict=True
        ):
            error = q.values(u.combined(n, psi[None])[0]) - sample(exact, "exact", q.x, t)
            total += slab.length * weight * (error**2 @ q.weights)
    return total


def squared_dg_error(
    u: History, before: dict[int, Array], exact: Data, gradient: Data, time_derivative: Data
) -> float:
    """This rank's part of ``Σ ‖∇e‖² + θ h ‖∂e/∂t‖² + ½ ‖[e]‖²``, and of ``½ ‖e(T)‖²``.

    ``before`` has the last field of the slab before this rank's first.
    """
    total, quadrature, d = 0.0, cache(_fine_quadrature), u.equation.domain.dim
    for n, slab in u.slabs.items():
        space, rule = u.spatials[n].space, slab.rule(slab.basis.degree + 3)
        q, (start, end) = quadrature(space), u.times(n, np.array([0, 1]))
        for i, t in enumerate(u.times(n, rule.points)):
            field, rate = u.combined(
                n, np.array([rule.values[:, i], rule.slopes[:, i] / slab.length])
            )
            in_space = q.gradients(field) - sample(gradient, "gradient", q.x, t, leading=(d,))
            in_time = q.values(rate) - sample(time_derivative, "time_derivative", q.x, t)
            density = (in_space**2).sum(axis=0) + slab.theta * slab.h * in_time**2
            total += slab.length * rule.weights[i] * (density @ q.weights)

        first, last = u.combined(n, np.eye(slab.size)[[0, -1]])
        if n == u.span[-1]:
            total += (q.values(last) - sample(exact, "exact", q.x, end)) ** 2 @ q.weights / 2
        if n == u.span[0]:
            jump = q.values(first) - sample(exact, "exact", q.x, start)
        else:
            earlier = u.spatials[n - 1].space
            q = q if earlier == space else quadrature(space, earlier)
            jump = q.values(first) - q.values(before[n - 1], earlier)
        total += jump**2 @ q.weights / 2
        before = {n: last}
    return total


def _fine_quadrature(space: SplineSpace, also: SplineSpace | None = None) -> Quadrature:
    return Quadrature(space, max(space.degree, (also or space).degree) + 3, also=also)


class HeatFlow:
    """The heat per time that enters through some sides: by their condition, or by the gradient."""

    def __init__(
        self, equation: Equation, space: SplineSpace, points: int, sides: Sequence[Side]
    ) -> None:
        self.parts = []
        for condition, own in equation.conditions:
            if common := sorted(set(own) & set(sides)):
                q = Quadrature(space, points, common)
                conormal = (
                    _conormal(equation, q) if isinstance(condition, Dirichlet) else np.empty(0)
                )
                self.parts.append((condition, q, conormal))

    def __call__(self, field: Array, t: float) -> float:
        total = 0.0
        for condition, q, conormal in self.parts:
            if isinstance(condition, Dirichlet):
                flux = (q.gradients(field) * conormal).sum(axis=0)
            elif isinstance(condition, Neumann):
                flux = sample(condition.flux, "the Neumann flux", q.x, t)
            else:
                gap = sample(condition.ambient, "the Robin ambient", q.x, t) - q.values(field)
                flux = sample(condition.transfer, "the Robin transfer", q.x) * gap
            total += flux @ q.weights
        return total


def _conormal(equation: Equation, q: Quadrature) -> Array:
    """The conductivity times the outer normal, of shape ``(d, n)``."""
    parts, d = [], equation.domain.dim
    for (patch, _), metric in zip(q.regions, q.metrics(), strict=True):
        k, normal = (
            equation.conductivity.on(patch, metric),
            metric.normal.reshape(d, *shape_of(metric.grid)),
        )
        parts.append(((k * normal).sum(axis=1) if k.ndim > d else k * normal).reshape(d, -1))
    return np.hstack(parts)
