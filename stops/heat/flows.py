"""The heat that crosses a boundary."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from stops.core.arrays import Array
from stops.heat.conditions import Dirichlet
from stops.heat.equation import Equation
from stops.heat.history import History
from stops.heat.materials import Material
from stops.heat.terms import Term, boundary_law
from stops.spaces.parts import Part
from stops.spaces.protocols import Quadrature, Space, Where


@dataclass(frozen=True, eq=False)
class Flows:
    """What a solution needs of its equation to tell its heat flows."""

    equation: Equation
    points: int | None

    def through(self, where: Where, u: History, times: Array) -> Array:
        """The heat per time that enters, at each of the flat times and on every rank."""
        boundary = self.equation.geometry.boundary(where)
        meter = cache(lambda space: _Meter(self, space, boundary))
        flows = np.zeros(len(times))
        with u.team.together():
            for n, which, states in u.trajectory.states(times):
                inside = u.trajectory.timeline.inside(n, times[which])
                flows[which] = list(map(meter(u.spaces[n]), states, inside))
        return u.team.total(flows)


class _Meter:
    """The flow on one space: by the gradient on Dirichlet sides, elsewhere by the condition."""

    def __init__(self, flows: Flows, space: Space, boundary: Part) -> None:
        points = max(flows.points or 0, space.degree + 1)
        self.laws: list[Term] = []
        self.conducted = np.zeros(space.size)
        for condition, own in flows.equation.conditions:
            common = own & boundary
            if not common:
                continue
            if isinstance(condition, Dirichlet):
                for conductivity, part in flows.equation.conductivity.on(common):
                    self.conducted += _conducted(space.quadrature(part, points), conductivity)
            else:
                self.laws.append(boundary_law(space.quadrature(common, points), condition))

    def __call__(self, u: Array, t: float) -> float:
        # The functions sum to 1, so the sum of a force is all the heat that leaves.
        return float(self.conducted @ u - sum(law.force(u, t).sum() for law in self.laws))


def _conducted(q: Quadrature, conductivity: Material) -> Array:
    """``∫ n · conductivity ∇φ_i`` for all functions ``φ_i``."""
    k = conductivity.at(q)
    conormal = k * q.normals if k.ndim == 1 else (k * q.normals).sum(axis=1)
    return q.gradients.H @ np.ravel(conormal * q.weights)
