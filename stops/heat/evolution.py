"""The linear part of the heat equation on one space: differential equations in time alone."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, read_only
from stops.heat.coefficients import Coefficient, Variable
from stops.heat.convection import SteadyVelocity, cell_peclet, drift_of, warn_if_too_coarse
from stops.heat.equation import Equation
from stops.heat.fixed_values import fixed_values_of
from stops.heat.ledger import Handover, Ledger, conductor_of
from stops.heat.materials import Material, Role
from stops.heat.meter import Meters
from stops.heat.seams import Seams
from stops.heat.storage import Storage, Stored
from stops.heat.supplies import Booked, booked
from stops.heat.terms import Term, all_terms, contact, weighted_mass
from stops.operators.algebra import merge_terms
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import CannotCoarsen, Quadrature, Space
from stops.spaces.regions import Piecewise
from stops.spacetime.evolution import Numbering
from stops.spacetime.forcing import Forcing

NO_CAPACITY = Material(Role("capacity"), 0)


class HeatEvolution:
    """A ``LinearEvolution`` whose ``u`` has a coefficient for each function of the space.

    It has all data, and all terms that follow no law. ``HeatLaws`` adds the others.

    Data get ``points`` Gauss points per element and direction, if that is above ``degree + 1``.
    So do the matrices without derivatives, which data must be able to balance. ``warns`` is off on
    a cycle's coarse levels, which need not resolve the flow.
    """

    def __init__(
        self, equation: Equation, space: Space, points: int | None = None, *, warns: bool = True
    ) -> None:
        self.warns = warns
        self.equation = equation
        self.space = space
        self.data_points = max(points or 0, space.degree + 1)
        fixed = space.functions_on(equation.fixed_boundary)
        self.numbering = Numbering(read_only(np.delete(np.arange(space.size), fixed)), fixed)

        linear_capacity = equation.capacity.map(_linear_part)
        terms, capacities = self._assembled(linear_capacity)
        self.forms = [term.form for term in terms if term.form is not None]
        self._supplies = [term.supply for term in terms if term.supply is not None]
        self.stiffness = self._merged(terms)
        del terms  # their matrices are as large as the sum, and need not wait for the next one
        self._capacities = [term.form for term in capacities if term.form is not None]
        self.has_mass = bool(self._capacities)
        self.mass = self._merged(capacities)
        self._storage = Storage(space, linear_capacity, self.mass, self.data_points)
        self.seams = Seams(space)
        self._handovers: dict[Space, Handover] = {}

    def _assembled(self, capacity: Piecewise[Material]) -> tuple[list[Term], list[Term]]:
        """The terms of ``K`` and those of ``M``. Their shared quadratures are freed on return."""
        quadrature = cache(self.space.quadrature)
        terms = list(
            all_terms(
                self.equation,
                for_matrices=lambda part: quadrature(part, self.space.degree + 1),
                for_data=lambda part: quadrature(part, self.data_points),
            )
        )
        for joint in self.equation.joints:
            terms += contact(self.space, self.data_points, joint)
        capacities = [
            weighted_mass(quadrature(region, self.data_points), material)
            for material, region in capacity.everywhere()
        ]
        has_law = any(isinstance(each, Variable) for each in self.equation.capacity.data)
        if not has_law and all(term.matrix is None for term in capacities):
            raise ValueError(
                "capacity must be positive in some region, but is 0 everywhere; "
                "for a problem that stores no heat call steady()"
            )
        if self.warns:
            warn_if_too_coarse(self._cell_peclet(quadrature))
        return terms, capacities

    def _merged(self, terms: Sequence[Term]) -> Operator:
        matrices = [term.matrix for term in terms if term.matrix is not None]
        size = self.space.size
        return merge_terms(matrices) if matrices else Matrix(sp.csr_array((size, size)))

    def _cell_peclet(self, quadrature: Callable[[EntitySet, int], Quadrature]) -> float:
        """The largest cell Péclet number, among the regions where it follows no law."""
        peclet = 0.0
        for velocity, capacity, region in self.equation.moving():
            if not (isinstance(velocity, SteadyVelocity) and isinstance(capacity, Material)):
                continue
            for conductivity, part in self.equation.conductivity.on(region):
                if isinstance(conductivity, Material):
                    q = quadrature(part, self.data_points)
                    drift = drift_of(capacity.at(q) * velocity.at(q), conductivity.at(q))
                    peclet = max(peclet, cell_peclet(q, drift))
        return peclet

    @property
    def has_stiffness(self) -> bool:
        return bool(self.forms)

    def storage(self, u: Array) -> Array:
        """``∫ capacity u v``."""
        return self.mass @ u

    def force(self, u: Array, t: float) -> Array:
        return np.asarray(self.stiffness @ u - self.forcing.at(t))

    def linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        return self.mass, self.stiffness

    @property
    def forcing(self) -> Forcing:
        return self._booked.forcing

    @cached_property
    def _booked(self) -> Booked:
        return booked(self._supplies, self.space.size, self.seams)

    @cached_property
    def meters(self) -> Meters:
        """What a solution keeps of the equation, to tell its heat flows."""
        return Meters(self.ledger())

    def ledger(self) -> Ledger:
        """The numbers of the equation, with the couplings that have been asked for so far."""
        fixed = self.equation.fixed_boundary
        conductors = [
            conductor_of(conductivity, self.space, region, fixed)
            for conductivity, region in self.equation.conductivity.everywhere()
            if isinstance(conductivity, Material)
        ]
        return Ledger(
            seams=self.seams,
            fixed_boundary=fixed,
            fixed=self.numbering.fixed,
            capacities=self._capacities,
            losses=self.forms,
            conductors=conductors,
            fixed_shapes=self.forcing.shapes[:, self.numbering.fixed],
            accounts=self._booked.accounts,
            handovers=dict(self._handovers),
        )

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
        return HeatEvolution(self.equation, space, warns=False), prolongation


def _linear_part(capacity: Coefficient, place: str) -> Material:
    return capacity if isinstance(capacity, Material) else NO_CAPACITY
