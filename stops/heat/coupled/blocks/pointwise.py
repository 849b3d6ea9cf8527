"""Ordinary differential equations as blocks: at one node, or at each Gauss point of a region."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from stops.core.arrays import Array, divide
from stops.core.ranges import UNBOUNDED
from stops.core.sampling import Data, point_name, sample
from stops.heat.coupled.blocks.base import (
    Coupling,
    LumpedBlock,
    MemberBlock,
    Readers,
    Stages,
    diagonal_pencil,
)
from stops.heat.coupled.blocks.field import values_at_points
from stops.heat.data.coefficients import (
    Coefficient,
    Specification,
    VariableCoefficient,
    capacity_of,
)
from stops.heat.data.laws import SumLaw
from stops.heat.data.power import as_density
from stops.heat.data.separable import laws_in, without_laws
from stops.heat.loads.datum import Datum
from stops.heat.terms.coefficients import Members, PointCoefficient, RunConditions, State
from stops.heat.terms.conduction import heat_density
from stops.operators.base import Operator
from stops.operators.matrix import Matrix, selection
from stops.operators.pointwise import PointMatrices
from stops.spaces.functionals import load_operator, reading_at
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.layered import without_layers
from stops.spaces.projection import mass_inverse
from stops.spaces.protocols import Quadrature, Space
from stops.spacetime.data.forcing import Forcing
from stops.spacetime.data.time_factors import Scans
from stops.spacetime.evolution import Constraints, InitialCondition
from stops.spacetime.system import Pencil
from stops.splines.geometry.shapes import interval
from stops.splines.space import SplineSpace


@cache
def one_point() -> Quadrature:
    """That at which the laws of a member without a place are evaluated."""
    return SplineSpace(interval(0, 1), 1).quadrature(points=1)


class PointValues(State):
    """A state whose coefficients are its values at its own points."""

    def values(self, q: Quadrature) -> Array:
        return self.coefficients


class PointwiseBlock(MemberBlock):
    """``d/dt H(u) = source`` at each point of a quadrature, where ``H' = capacity``."""

    def __init__(
        self, name: str, q: Quadrature, capacity: Coefficient, source: Data, initial: Data
    ) -> None:
        self.name = name
        self.q = q
        self.constraints = Constraints(q.size)
        self._initial_values = sample(initial, f"the initial value of {name}", q.x)
        self._capacity = PointCoefficient(capacity, q)
        self._title = f"the {'source' if self.space is None else 'rate'} of {name}"
        source = as_density(source, self._title, lambda shape: 1)
        self._data = without_laws(source)
        laws = tuple(laws_in(source))
        specification = Specification(self._title, has_place=self.space is not None)
        law = VariableCoefficient(specification, SumLaw(laws))
        self.laws = [PointCoefficient(law, q)] if laws else []
        self.members = law.law.members
        self.is_linear = not laws and capacity.law is None
        self.stores = capacity.least != 0
        self.depends_on_time = law.depends_on_t
        self.may_bifurcate = law.depends_on_u

    def state(self, coefficients: Array, members: Members | None) -> State:
        return PointValues(coefficients, members)

    def storage(self, u: State) -> Array:
        if self._capacity.law is None:
            return np.asarray(self._capacity.constant * u.coefficients)
        return heat_density(self._capacity.source, self.q, u.coefficients)

    def force(self, u: State, t: float) -> Array:
        return -sum((law.values(u, t) for law in self.laws), np.zeros(self.size))

    def _mass(self, u: State, t: float) -> Array:
        return np.broadcast_to(self._capacity.values(u, t), self.size)

    def _stiffness(self, u: State, t: float) -> Array:
        slopes = (law.slopes(u, t) for law in self.laws)
        return -sum((each for each in slopes if each is not None), np.zeros(self.size))

    def linearised(self, u: State, t: float, assemble: bool) -> Pencil:
        return diagonal_pencil(self._mass(u, t), self._stiffness(u, t))

    def mean_matrices(self, stages: Stages) -> Pencil:
        """Where it stores, growth is left out, which could make the matrix of a slab singular."""
        mass, stiffness = stages.mean(self._mass), stages.mean(self._stiffness)
        return diagonal_pencil(mass, np.where(mass > 0, stiffness.clip(0), stiffness))

    def couplings(self, stages: Stages, readers: Readers) -> Iterator[Coupling]:
        for law in self.laws:
            yield from law_couplings(self.name, law, stages, readers, lambda u, t: -np.ones(1))

    @cached_property
    def load(self) -> Forcing:
        return Datum(self._data, self._title, self.q).point_values

    def first_condition(self, initial_of: Callable[[str], Array], t: float) -> InitialCondition:
        return self.initial_condition(self._initial_values.copy())

    def for_run(self, initial: InitialCondition, scans: Scans, is_endless: bool) -> Self:
        block = copy(self)
        run = RunConditions(UNBOUNDED, initial.value_range, scans)
        block.laws = [law.for_run(run) for law in self.laws]
        return block

    @cached_property
    def mass_lower_bound(self) -> Array | None:
        """A ``Varying`` counts with its value at the start."""
        least = self._capacity.source.least
        if least is not None:
            return np.full(self.size, least)
        return self._mass(self.state(self._initial_values, None), 0)

    def growth_bound(self, u: State, t: float) -> float:
        """Twice the rate itself, which the search for it then finds within its range."""
        return 2 * float(divide(-self._stiffness(u, t), self._mass(u, t)).max(initial=0))

    def switch_near(self, u: State, t: float, distance: float) -> str:
        jumps = (law.jump_near(u, t, distance, -np.ones(self.size)) for law in self.laws)
        return next(filter(None, jumps), "")


def law_couplings(
    row: str,
    law: PointCoefficient,
    stages: Stages,
    readers: Readers,
    factor: Callable[[State, float], Array],
) -> Iterator[Coupling]:
    """Those of the force ``factor × law``. A law at one point has a factor for each row."""
    for variable in sorted(law.members):
        reader = readers(variable, law.q)
        if reader is None:
            continue

        def slopes_at(u: State, t: float, name: str = variable) -> Array:
            return np.asarray(factor(u, t) * law.member_slopes(name, u, t))

        slopes = stages.mean(slopes_at)
        if reader.shape[0] == 1:
            yield Coupling(row, variable, Matrix(slopes.T @ reader.todense()))
        else:
            yield Coupling(row, variable, PointMatrices(slopes[None]) @ reader)


class NodeBlock(PointwiseBlock, LumpedBlock):
    """A ``Node``."""

    def __init__(self, name: str, capacity: Coefficient, source: Data, initial: float) -> None:
        super().__init__(name, one_point(), capacity, source, initial)


class InternalBlock(PointwiseBlock):
    """An ``InternalVariable``, on the Gauss points of a field. Elsewhere it is their projection."""

    space: Space

    def __init__(self, name: str, space: Space, q: Quadrature, rate: Data, initial: Data) -> None:
        self.space = space
        super().__init__(name, q, capacity_of(1, ""), rate, initial)

    @cached_property
    def projection(self) -> Operator:
        """From its values to the coefficients of their L2 projection on the space."""
        dofs = self.space.functions_on(self.q.entities)
        R = selection(dofs, self.space.size)
        return R.H @ mass_inverse(self.q.matrix(mass=1), dofs) @ R @ load_operator(self.q)

    def reader(self, q: Quadrature, space: Space | None, gradient: bool) -> Operator:
        self._require_within(q.entities)
        is_own = space is not None and without_layers(space) == self.space
        if gradient or q.on_boundary or not is_own or q.points != self.q.points:
            return values_at_points(self.space, q, space, gradient) @ self.projection
        own = self.q.point_entities()
        (shared,) = np.nonzero(np.isin(own, q.entities.indices))
        points = np.empty(q.size, int)
        points[q.point_entities().argsort(kind="stable")] = shared[
            own[shared].argsort(kind="stable")
        ]
        return selection(points, self.size)

    def weights_at(self, place: Any) -> Array:
        """Those of its values in that at a point, or in the mean over a region or a boundary."""
        weights = reading_at(self.space, place, self.q.entities)
        if np.delete(weights, self.space.functions_on(self.q.entities)).any():
            raise ValueError(f"{place!r:.60} reaches beyond the region of {self.name}")
        return self.projection.H @ weights

    def _require_within(self, entities: EntitySet) -> None:
        geometry = self.space.domain
        owners = geometry.owners(entities) if entities.on_boundary else entities.indices
        outside = geometry.whole.with_indices(owners) - self.q.entities
        if outside:
            raise ValueError(
                f"a law reads {self.name} in {geometry.name_of(outside)}, which is outside its "
                "region; give that law for the region alone, as in source={region: law}"
            )

    def place_of(self, dof: int) -> str:
        return f"in {self.name} near x = {point_name(self.q.x[:, dof])}"
