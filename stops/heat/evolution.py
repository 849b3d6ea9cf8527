"""The heat equation on one space: a system of differential equations in time alone."""

from functools import cache, cached_property

import numpy as np

from stops.core.arrays import Array, frozen
from stops.core.sampling import Data
from stops.heat.conditions import Dirichlet
from stops.heat.equation import Equation
from stops.heat.supplies import Supply, forcing_of
from stops.heat.terms import all_terms
from stops.operators.base import Operator
from stops.operators.sum import merged
from stops.spaces.parts import Part
from stops.spaces.projection import sampled, trace_projection
from stops.spaces.protocols import CannotCoarsen, Space
from stops.spacetime.evolution import Numbering
from stops.spacetime.forcing import Forcing


class HeatEvolution:
    """A ``LinearEvolution`` whose ``u`` has a coefficient for each function of the space.

    Data get ``points`` Gauss points per element and direction, if that is above ``degree + 1``.
    """

    def __init__(self, equation: Equation, space: Space, points: int | None = None) -> None:
        self.equation = equation
        self.space = space
        self.data_points = max(points or 0, space.degree + 1)
        fixed = space.functions_on(equation.fixed_boundary)
        self.numbering = Numbering(frozen(np.delete(np.arange(space.size), fixed)), fixed)

        quadrature = cache(space.quadrature)
        self.terms = list(
            all_terms(
                equation,
                for_matrices=lambda part: quadrature(part, space.degree + 1),
                for_data=lambda part: quadrature(part, self.data_points),
            )
        )
        capacities = []
        for capacity, region in equation.capacity.everywhere():
            q = quadrature(region, space.degree + 1)
            capacities.append(q.matrix(mass=capacity.at(q)))
        self.mass = merged(capacities)

    def storage(self, u: Array) -> Array:
        """``∫ capacity u v``."""
        return self.mass @ u

    def force(self, u: Array, t: float) -> Array:
        return np.asarray(sum(term.force(u, t) for term in self.terms))

    def linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        jacobians = (term.jacobian(u, t) for term in self.terms)
        return self.mass, merged([each for each in jacobians if each is not None])

    @cached_property
    def forcing(self) -> Forcing:
        supplies = (term.supply for term in self.terms if term.supply is not None)
        return forcing_of(supplies, self.space.size)

    @cached_property
    def fixed_values(self) -> Forcing:
        """The L2 projection of the Dirichlet data on their boundary."""
        supplies = [
            Supply("the Dirichlet value", each.value, self.space.quadrature(part, self.data_points))
            for each, part in self.equation.conditions
            if isinstance(each, Dirichlet)
        ]
        loads = forcing_of(supplies, self.space.size)
        if loads.is_zero:
            return forcing_of([], len(self.numbering.fixed))
        boundary = self.equation.fixed_boundary
        return loads.mapped(trace_projection(self.space, boundary, self.data_points))

    def initial_storage(self) -> Array:
        """``∫ capacity u0 v``."""
        first, *others = self.equation.initial.data
        if not others and not callable(first):  # a constant is in the space
            return self.storage(np.full(self.space.size, float(first)))
        storage = np.zeros(self.space.size)
        for value, region in self.equation.initial.everywhere():
            storage += self._storage_of(value, region)
        return storage

    def _storage_of(self, value: Data, region: Part) -> Array:
        storage = np.zeros(self.space.size)
        for capacity, part in self.equation.capacity.on(region):
            q, values = sampled(self.space, value, "initial", part, self.data_points)
            storage += q.values.H @ np.asarray(q.weights * (capacity.at(q) * values))
        return storage

    def coupling(self, earlier: "HeatEvolution") -> Operator:
        """``∫ capacity u v`` for the functions ``u`` of another space."""
        points = max(self.space.degree, earlier.space.degree) + 1
        pieces = []
        for capacity, region in self.equation.capacity.everywhere():
            q = self.space.quadrature(region, points, also=earlier.space)
            pieces.append(q.matrix(mass=capacity.at(q), trial=earlier.space))
        return merged(pieces)

    def coarsened(self) -> tuple["HeatEvolution", Operator] | None:
        """The equation is discretised anew on the coarser space."""
        try:
            space, prolongation = self.space.coarsen()
        except CannotCoarsen:
            return None
        return HeatEvolution(self.equation, space), prolongation
