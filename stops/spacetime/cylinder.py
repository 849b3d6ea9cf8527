"""A linear evolution on given slabs: the operator of ``L u = f`` for its free unknowns."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from itertools import pairwise

from stops.operators.base import Operator
from stops.operators.matrix import submatrix
from stops.spacetime.evolution import LinearEvolution
from stops.spacetime.free_rows import FreeRows
from stops.spacetime.methods.hierarchy import CoarseSpace
from stops.spacetime.periodic import Periodic, SpaceTimeOperator
from stops.spacetime.system import Pencil, SpaceTime
from stops.spacetime.time_slabs import TimeSlabs


class Cylinder:
    """The scheme of the paper's section 2.2, with the equations of one evolution on each slab.

    Data are sampled at ``points`` Gauss points on each element in time, where that is more than
    the degree needs. If it is ``periodic``, the first slab follows the last.
    """

    def __init__(
        self,
        timeline: TimeSlabs,
        equations: Sequence[FreeRows],
        points: int | None = None,
        periodic: bool = False,
    ) -> None:
        self.timeline = timeline
        self.equations = equations
        self.points = points
        self.periodic = periodic
        in_order = [*equations, equations[0]] if periodic else equations
        changes = {pair for pair in pairwise(in_order) if pair[0] is not pair[1]}
        self._mixed_masses = {
            (earlier, later): later.evolution.coupling(earlier.evolution)
            for earlier, later in changes
        }

    @classmethod
    def of(
        cls,
        timeline: TimeSlabs,
        evolutions: Sequence[LinearEvolution],
        points: int | None,
        periodic: bool,
    ) -> "Cylinder":
        """With one evolution for each slab."""
        free_rows = cache(lambda evolution: FreeRows(evolution, timeline.breaks[0]))
        return cls(timeline, [free_rows(evolution) for evolution in evolutions], points, periodic)

    def divided(self, timeline: TimeSlabs) -> "Cylinder":
        """The same equations on slabs of which each lies within one of these."""
        equations = [self.equations[n] for n in self.timeline.parents_of(timeline)]
        return Cylinder(timeline, equations, self.points, self.periodic)

    @property
    def has_one_space(self) -> bool:
        return not self._mixed_masses

    @property
    def is_separable(self) -> bool:
        """Whether the right-hand side is a sum of a few products in time and space."""
        return self.has_one_space and self.equations[0].is_separable

    @cached_property
    def system(self) -> SpaceTimeOperator:
        """``L``, on the free unknowns."""
        return self._on_slabs(fixed=False)

    @cached_property
    def lift(self) -> SpaceTimeOperator:
        """The columns that ``L`` would have for the fixed unknowns."""
        return self._on_slabs(fixed=True)

    def coupling(self, earlier: FreeRows, later: FreeRows, fixed: bool) -> Operator:
        """From the free, or the fixed, unknowns at the end of a slab to the next one's storage."""
        if earlier is later:
            return later.lift.M if fixed else later.pencil.M
        columns = earlier.numbering.fixed if fixed else earlier.numbering.free
        return submatrix(self._mixed_masses[earlier, later], later.numbering.free, columns)

    def _on_slabs(self, fixed: bool) -> SpaceTimeOperator:
        coupling = cache(lambda earlier, later: self.coupling(earlier, later, fixed))
        pencils = [each.lift if fixed else each.pencil for each in self.equations]
        couplings = [coupling(*pair) for pair in pairwise(self.equations)]
        L = SpaceTime(self.timeline, pencils, couplings)
        return Periodic(L, coupling(self.equations[-1], self.equations[0])) if self.periodic else L

    def coarse_spaces(self, pencil: Pencil) -> Iterator[CoarseSpace]:
        """Ever coarser discretisations below one of the slabs' pencils."""
        equations = next(each for each in self.equations if each.pencil == pencil)
        while equations.coarser is not None:
            equations, prolongation = equations.coarser
            yield CoarseSpace(equations.pencil, prolongation)
