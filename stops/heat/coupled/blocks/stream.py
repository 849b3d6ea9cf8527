"""A coolant as a block: ``capacity_rate ∂u/∂s`` is the heat that it gets per distance ``s``.

It is a Legendre series on each of some cells, with upwind values between them. That is the time
slabs' scheme along the channel, so the heat that it takes up is just what leaves at the outlet.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre

from stops.core.arrays import Array, rows_to_sparse
from stops.core.ranges import UNBOUNDED
from stops.core.sampling import Data, sample
from stops.heat.coupled.blocks.base import Coupling, MemberBlock, Readers, Stages
from stops.heat.coupled.blocks.pointwise import law_couplings, one_point
from stops.heat.data.coefficients import Coefficient, Specification, VariableCoefficient
from stops.heat.data.laws import values_or_nan
from stops.heat.data.separable import law_of, laws_in
from stops.heat.loads.datum import Datum
from stops.heat.terms.coefficients import Members, PointCoefficient, RunConditions, State
from stops.operators.base import Operator
from stops.operators.matrix import Matrix, Zero
from stops.spaces.protocols import Quadrature, Space
from stops.spacetime.data.forcing import Forcing
from stops.spacetime.data.time_factors import Scans
from stops.spacetime.evolution import Constraints, InitialCondition
from stops.spacetime.slab import right_radau_nodes
from stops.spacetime.system import Pencil

SAME_DISTANCE = 1e-9  # of the channel's length
CORNERS_AND_MIDDLE = np.array([[0, 0.5, 1]])  # of an element, at which its distances are taken


class _NoValue(State):
    """The state of a member whose laws do not read ``u``."""

    def values(self, q: Quadrature) -> Array:
        return np.zeros(1)


class StreamBlock(MemberBlock):
    """Along the ``walls``. Its coefficients are the values at the Radau points of each cell."""

    def __init__(
        self,
        name: str,
        rate: Coefficient,
        inlet: Data | str,
        along: Any,
        walls: Sequence[Quadrature],
        degree: int,
    ) -> None:
        self.name = name
        self._along = along
        self._starts, self._ends = self._cells(walls).T
        self._to_series = np.linalg.inv(legendre.legvander(right_radau_nodes(degree + 1), degree))
        self.constraints = Constraints(len(self._starts) * (degree + 1))
        self._derivative, self._inflow = self._upwind_matrices()

        q = one_point()
        self.rate = PointCoefficient(rate, q)
        self._title = f"the inlet of {name}"
        #: The member that feeds it, if any.
        self.upstream = inlet if isinstance(inlet, str) else None
        self._data: Data = 0 if isinstance(inlet, str) else inlet
        self.inlet_law: PointCoefficient | None = None
        if not isinstance(inlet, str) and (rate.law is not None or laws_in(inlet)):
            law = VariableCoefficient(Specification(self._title, has_place=False), law_of(inlet))
            self.inlet_law = PointCoefficient(law, q)
        self.is_linear = not self.laws
        self.members = frozenset().union(*(law.members for law in self.laws))
        self.depends_on_time = any(law.source.depends_on_t for law in self.laws)

    @property
    def laws(self) -> list[PointCoefficient]:  # type: ignore[override]
        return [each for each in (self.rate, self.inlet_law) if each and each.law is not None]

    # The cells

    def _distances(self, x: Array) -> Array:
        if callable(self._along):
            return np.broadcast_to(sample(self._along, f"along of {self.name}", x), x.shape[1])
        if len(self._along) != len(x):
            raise ValueError(
                f"along of {self.name} has {len(self._along)} components, and needs {len(x)}"
            )
        return np.asarray(self._along @ x)

    def _cells(self, walls: Sequence[Quadrature]) -> Array:
        """Rows of a start and an end. Each reaches as far as the walls' elements at its start."""
        lows, highs = np.hstack([self._extents(q) for q in walls])
        margin = SAME_DISTANCE * max(highs.max() - lows.min(), abs(highs).max())
        cells = []
        start = lows.min()
        while (ahead := (highs > start + margin) & (highs > lows + margin)).any():
            start = max(start, lows[ahead].min())
            cells.append((start, highs[lows <= start + margin].max()))
            start = cells[-1][1]
        if not cells:
            raise ValueError(
                f"along of {self.name} does not change over its sides, so the coolant does not "
                "pass them; for a coolant of one temperature, use a Node"
            )
        return np.array(cells)

    def _extents(self, q: Quadrature) -> Array:
        """The least and the largest distance on each element."""
        count = len(q.by_element())
        x = q.x
        if q.dim > 1:
            maps = q.element_maps()
            x = maps.images(np.arange(count), [CORNERS_AND_MIDDLE] * len(maps.powers))
        distances = self._distances(x.reshape(q.dim, -1)).reshape(count, -1)
        return np.array([distances.min(axis=1), distances.max(axis=1)])

    def _upwind_matrices(self) -> tuple[Matrix, Array]:
        """``∫ u' v`` with the jumps at the cells' starts, and ``v`` at the inlet."""
        count = len(self._to_series)
        nodes, weights = legendre.leggauss(count)
        values = legendre.legval(nodes, self._to_series)
        slopes = legendre.legval(nodes, legendre.legder(self._to_series))
        at_start = legendre.legval(-1.0, self._to_series)
        within = (values * weights) @ slopes.T + np.outer(at_start, at_start)
        from_before = np.outer(at_start, np.eye(count)[-1])
        cells = len(self._starts)
        matrix = sp.kron(sp.eye_array(cells), within) - sp.kron(
            sp.eye_array(cells, k=-1), from_before
        )
        return Matrix(matrix), np.append(at_start, np.zeros(self.size - count))

    def reader(self, q: Quadrature, space: Space | None, gradient: bool) -> Operator:
        """A member without a place reads its outlet."""
        if space is None:
            return Matrix(np.eye(1, self.size, self.size - 1))
        distances = self._distances(q.x)
        cells = (np.searchsorted(self._starts, distances) - 1).clip(0)
        shares = (distances - self._starts[cells]) / (self._ends - self._starts)[cells]
        values = legendre.legval(2 * shares.clip(0, 1) - 1, self._to_series).T
        count = values.shape[1]
        return Matrix(rows_to_sparse(count * cells[:, None] + np.arange(count), values, self.size))

    # The equations

    def state(self, coefficients: Array, members: Members | None) -> State:
        return _NoValue(coefficients, members)

    def force(self, u: State, t: float) -> Array:
        return np.asarray(self.rate.values(u, t) * self._rises(u, t))

    def _rises(self, u: State, t: float) -> Array:
        """The force for a capacity rate of 1."""
        inlet: Array | float = 0
        if self.inlet_law is not None:
            inlet = self.inlet_law.values(u, t)
        elif self.upstream is not None and not self.is_linear:
            inlet = u.readings([self.upstream], one_point())[self.upstream]
        return np.asarray(self._derivative @ u.coefficients - inlet * self._inflow)

    def mean_matrices(self, stages: Stages) -> Pencil:
        rate = float(stages.mean(self.rate.values)[0])
        return Pencil(Zero(self.size), Matrix(rate * self._derivative.tosparse()))

    @property
    def partners(self) -> list[str]:
        return [] if self.upstream is None else [self.upstream]

    def constant_couplings(self, readers: Readers) -> Iterator[Coupling]:
        if self.is_linear:
            yield from self._from_upstream(self.rate.constant, readers)

    def couplings(self, stages: Stages, readers: Readers) -> Iterator[Coupling]:
        def by_inlet(u: State, t: float) -> Array:
            return np.asarray(-self.rate.values(u, t) * self._inflow)

        if not self.is_linear:
            yield from self._from_upstream(stages.mean(self.rate.values), readers)
            yield from law_couplings(self.name, self.rate, stages, readers, self._rises)
        if self.inlet_law is not None:
            yield from law_couplings(self.name, self.inlet_law, stages, readers, by_inlet)

    def _from_upstream(self, rate: Array, readers: Readers) -> Iterator[Coupling]:
        reader = None if self.upstream is None else readers(self.upstream, one_point())
        if self.upstream is not None and reader is not None:
            block = np.outer(-rate * self._inflow, reader.todense())
            yield Coupling(self.name, self.upstream, Matrix(sp.csr_array(block)))

    # Data

    @cached_property
    def load(self) -> Forcing:
        if not self.is_linear:
            return Forcing.zero(self.size)
        inlet = Datum(self._data, self._title, one_point()).point_values
        return inlet.map(Matrix(self.rate.constant * self._inflow[:, None]))

    def first_condition(self, initial_of: Callable[[str], Array], t: float) -> InitialCondition:
        """It stores nothing, so this is only where the search for its first state begins."""
        q = one_point()
        inlet = values_or_nan(law_of(self._data), q.x, t, np.zeros(1))
        return self.initial_condition(np.full(self.size, np.nan_to_num(inlet[0])))

    def for_run(self, initial: InitialCondition, scans: Scans, is_endless: bool) -> Self:
        block = copy(self)
        run = RunConditions(UNBOUNDED, initial.value_range, scans)
        block.rate = self.rate.for_run(run)
        block.inlet_law = self.inlet_law and self.inlet_law.for_run(run)
        return block
