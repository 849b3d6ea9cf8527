"""The heat equation on one space: a system of differential equations in time alone."""

from functools import cache, cached_property

import numpy as np

from stops.core.arrays import Array, frozen
from stops.heat.equation import Equation
from stops.heat.fixed_values import fixed_values_of
from stops.heat.ledger import Form, Handover, Ledger, conductor_of
from stops.heat.meter import Meters
from stops.heat.seams import Seams
from stops.heat.storage import Storage, Stored
from stops.heat.supplies import Booked, booked
from stops.heat.terms import all_terms
from stops.operators.base import Operator
from stops.operators.sum import merged
from stops.spaces.protocols import CannotCoarsen, Space
from stops.spacetime.evolution import Numbering
from stops.spacetime.forcing import Forcing


class HeatEvolution:
    """A ``LinearEvolution`` whose ``u`` has a coefficient for each function of the space.

    Data get ``points`` Gauss points per element and direction, if that is above ``degree + 1``.
    So do the matrices without derivatives, which data must be able to balance.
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
        self._capacities: list[Form] = []
        for capacity, region in equation.capacity.everywhere():
            q = quadrature(region, self.data_points)
            values = capacity.at(q)
            capacities.append(q.matrix(mass=values))
            self._capacities.append(Form(region, self.data_points, mass=values))
        self.mass = merged(capacities)
        self._storage = Storage(space, equation.capacity, self.mass, self.data_points)
        self._seams = Seams(space)
        self._handovers: dict[Space, Handover] = {}

    def storage(self, u: Array) -> Array:
        """``∫ capacity u v``."""
        return self.mass @ u

    def force(self, u: Array, t: float) -> Array:
        return np.asarray(sum(term.force(u, t) for term in self.terms))

    def linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        jacobians = (term.jacobian(u, t) for term in self.terms)
        return self.mass, merged([each for each in jacobians if each is not None])

    @property
    def forcing(self) -> Forcing:
        return self._booked.forcing

    @cached_property
    def _booked(self) -> Booked:
        supplies = (term.supply for term in self.terms if term.supply is not None)
        return booked(supplies, self.space.size, self._seams)

    @cached_property
    def meters(self) -> Meters:
        """What a solution keeps of the equation, to tell its heat flows."""
        fixed = self.equation.fixed_boundary
        conductors = [
            conductor_of(conductivity, self.space, region, fixed)
            for conductivity, region in self.equation.conductivity.everywhere()
        ]
        ledger = Ledger(
            seams=self._seams,
            fixed_boundary=fixed,
            fixed=self.numbering.fixed,
            capacities=self._capacities,
            losses=[term.form for term in self.terms if term.form is not None],
            conductors=conductors,
            fixed_shapes=self.forcing.shapes[:, self.numbering.fixed],
            accounts=self._booked.accounts,
            handovers=dict(self._handovers),
        )
        return Meters(ledger)

    @cached_property
    def initial(self) -> Stored:
        """The heat at the start."""
        return self._storage.of(self.equation.initial)

    @cached_property
    def fixed_values(self) -> Forcing:
        """The L2 projection of the Dirichlet data on their boundary."""
        return fixed_values_of(self.equation, self.space, self.data_points)

    def initial_storage(self) -> Array:
        """``∫ capacity u0 v``."""
        return self.initial.heat

    def coupling(self, earlier: "HeatEvolution") -> Operator:
        """``∫ capacity u v`` for the functions ``u`` of another space."""
        if earlier.space not in self._handovers:
            self._handovers[earlier.space] = self._storage.coupling(earlier.space)
        return self._handovers[earlier.space].coupling

    def coarsened(self) -> tuple["HeatEvolution", Operator] | None:
        """The equation is discretised anew on the coarser space."""
        try:
            space, prolongation = self.space.coarsen()
        except CannotCoarsen:
            return None
        return HeatEvolution(self.equation, space), prolongation
