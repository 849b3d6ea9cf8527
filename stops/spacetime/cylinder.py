"""A linear evolution on given slabs: ``L u = f`` for its free unknowns."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from stops.core.arrays import Array
from stops.core.memory import require_vector
from stops.core.progress import Progress
from stops.operators.base import Operator
from stops.operators.restriction import restricted, selection
from stops.spacetime.evolution import LinearEvolution
from stops.spacetime.forcing import Forcing
from stops.spacetime.hierarchy import CoarseSpace
from stops.spacetime.low_rank import LowRank, Vector, at_start
from stops.spacetime.system import Pencil, SpaceTime
from stops.spacetime.timeline import Timeline
from stops.spacetime.trajectory import Trajectory


class FreeRows:
    """The equations of an evolution's free unknowns."""

    def __init__(self, evolution: LinearEvolution, t: float) -> None:
        self.evolution = evolution
        self.t = t
        self.numbering = evolution.numbering
        #: On all unknowns.
        self.whole = Pencil(*evolution.linearised(np.zeros(self.numbering.size), t))
        #: On the free unknowns.
        self.pencil = self._with_columns(self.numbering.free)

    @cached_property
    def lift(self) -> Pencil:
        """How the fixed unknowns act on the free ones."""
        return self._with_columns(self.numbering.fixed)

    @cached_property
    def forcing(self) -> Forcing:
        return self.evolution.forcing.mapped(selection(self.numbering.free, self.numbering.size))

    @cached_property
    def coarser(self) -> "tuple[FreeRows, Operator] | None":
        """The equations of the next coarser discretisation, and the prolongation from it."""
        coarsened = self.evolution.coarsened()
        if coarsened is None:
            return None
        evolution, P = coarsened
        coarse = FreeRows(evolution, self.t)
        return coarse, restricted(P, self.numbering.free, coarse.numbering.free)

    def _with_columns(self, columns: Array) -> Pencil:
        return Pencil(*(restricted(A, self.numbering.free, columns) for A in self.whole))


class Cylinder:
    """The scheme of the paper's section 2.2, with one evolution for each slab.

    The right-hand side is ``∫ f (v + θ h ∂v/∂t)``, plus the initial storage at ``v(0)``, minus
    the product of ``lift`` with the fixed values. Data are sampled at ``points`` Gauss points on
    each element in time, where that is more than the degree needs.
    """

    def __init__(
        self, timeline: Timeline, evolutions: Sequence[LinearEvolution], points: int | None
    ) -> None:
        self.timeline = timeline
        self.points = points
        free_rows = cache(lambda evolution: FreeRows(evolution, timeline.breaks[0]))
        self.equations = [free_rows(evolution) for evolution in evolutions]
        changes = {pair for pair in pairwise(self.equations) if pair[0] is not pair[1]}
        self._mixed_masses = {
            (earlier, later): later.evolution.coupling(earlier.evolution)
            for earlier, later in changes
        }
        #: ``L``.
        self.system = self._on_slabs(fixed=False)

    @cached_property
    def lift(self) -> SpaceTime:
        """The columns that ``L`` would have for the fixed unknowns."""
        return self._on_slabs(fixed=True)

    def _on_slabs(self, fixed: bool) -> SpaceTime:
        def pencil(equations: FreeRows) -> Pencil:
            return equations.lift if fixed else equations.pencil

        @cache
        def coupling(earlier: FreeRows, later: FreeRows) -> Operator:
            if earlier is later:
                return pencil(later).M
            columns = earlier.numbering.fixed if fixed else earlier.numbering.free
            return restricted(self._mixed_masses[earlier, later], later.numbering.free, columns)

        pencils = [pencil(equations) for equations in self.equations]
        couplings = [coupling(*pair) for pair in pairwise(self.equations)]
        return SpaceTime(self.timeline, pencils, couplings)

    def coarse_spaces(self, pencil: Pencil) -> Iterator[CoarseSpace]:
        """Ever coarser discretisations below one of the slabs' pencils."""
        equations = next(each for each in self.equations if each.pencil == pencil)
        while equations.coarser is not None:
            equations, prolongation = equations.coarser
            yield CoarseSpace(equations.pencil, prolongation)

    # The right-hand side

    @property
    def is_separable(self) -> bool:
        """Whether the right-hand side is a sum of a few products in time and space."""
        first = self.equations[0]
        if self._mixed_masses or not first.forcing.is_separable:
            return False
        return first.evolution.fixed_values.is_separable

    def factored_rhs(self) -> LowRank:
        """The whole right-hand side, if it is separable."""
        first = self.equations[0]
        rhs = self._factored(first.forcing, projected=False)
        rhs += at_start(self._initial_load, self.timeline.size)
        fixed_values = first.evolution.fixed_values
        if fixed_values.is_zero:
            return rhs
        return rhs - self.lift.times_factored(self._factored(fixed_values, projected=True))

    def slab_loads(self, slabs: range) -> Iterator[Array]:
        """The flat right-hand side of each of these slabs, made when it is asked for."""
        forces = (self._weighted(n, self.equations[n].forcing, projected=False) for n in slabs)
        for n, force, lifted in zip(slabs, forces, self._lifted(slabs), strict=True):
            if n == 0:
                force[0] += self._initial_load
            yield force.ravel() - lifted

    def flat_rhs(self, slabs: range, progress: Progress) -> Array:
        """The right-hand side of some consecutive slabs."""
        unknowns = self.system.unknowns(slabs)
        require_vector(unknowns.stop - unknowns.start)
        rhs = np.empty(unknowns.stop - unknowns.start)
        start = 0
        for load in progress.over_slabs(self.slab_loads(slabs), len(slabs), "loads"):
            rhs[start : start + len(load)] = load
            start += len(load)
        return rhs

    def fixed_coefficients(self, n: int) -> Array:
        """The L2 projection in time of the fixed values, with a row for each time function."""
        equations = self.equations[n]
        if equations.evolution.fixed_values.is_zero:
            shape = self.timeline.slabs[n].size, len(equations.numbering.fixed)
            return np.broadcast_to(0.0, shape)
        return self._weighted(n, equations.evolution.fixed_values, projected=True)

    def _lifted(self, slabs: range) -> Iterable[Array | float]:
        """Slab by slab, the product of ``lift`` with the fixed coefficients."""
        if not slabs or self.equations[slabs[0]].evolution.fixed_values.is_zero:
            yield from [0.0] * len(slabs)
            return
        earlier = self.fixed_coefficients(slabs[0] - 1).ravel() if slabs[0] else None
        for n in slabs:
            present = self.fixed_coefficients(n).ravel()
            product = self.lift.diagonal_blocks[n] @ present
            if earlier is not None:
                product += self.lift.lower_blocks[n - 1] @ earlier
            yield product
            earlier = present

    @cached_property
    def _initial_load(self) -> Array:
        first = self.equations[0]
        return np.asarray(first.evolution.initial_storage()[first.numbering.free])

    def _sampling(self, n: int, projected: bool) -> tuple[list[float], Array]:
        """Times inside a slab, and the weights that project, or else test, samples at them."""
        slab = self.timeline.slabs[n]
        rule = slab.rule(self.points)
        weights = rule.projection if projected else slab.length * rule.tests
        return self.timeline.times(n, rule.points), weights

    def _weighted(self, n: int, forcing: Forcing, projected: bool) -> Array:
        return forcing.weighted(*self._sampling(n, projected))

    def _factored(self, forcing: Forcing, projected: bool) -> LowRank:
        samplings = (self._sampling(n, projected) for n in range(len(self.timeline)))
        in_time = [weights @ forcing.amplitudes_at(times) for times, weights in samplings]
        return LowRank(np.vstack(in_time), forcing.shapes)

    # The solution

    def trajectory(self, slabs: range, own: range, values: Vector) -> Trajectory:
        """The solution on some slabs, from the free unknowns of those that this process owns."""
        return Trajectory(
            self.timeline.part(slabs),
            [self.equations[n].numbering for n in slabs],
            range(own.start - slabs.start, own.stop - slabs.start),
            values,
            [self.fixed_coefficients(n) for n in own],
        )
