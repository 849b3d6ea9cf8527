"""The paper's multigrid cycle (section 3.1): the generic combinators on the hierarchy of ``L``."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property, reduce
from operator import or_
from typing import Any

import numpy as np

from stops.core.arrays import Array
from stops.core.progress import SILENT, Progress
from stops.core.resources import using_workers
from stops.operators.algebra import scalar_times
from stops.operators.base import Operator, OperatorLike
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.convert import as_operator
from stops.operators.matrix import Identity, Matrix
from stops.operators.traits import is_stored
from stops.solvers.inverse import invert
from stops.solvers.multigrid import smoothers
from stops.solvers.multigrid.cycle import Cycle, Level, multigrid, on_threads
from stops.solvers.multigrid.jacobi import jacobi
from stops.solvers.options import InverseOptions
from stops.solvers.result import Result
from stops.solvers.shifted import automatic
from stops.solvers.user_rules import checked_options
from stops.spacetime.accuracy import AlgebraicError, SystemErrorEstimator, refine_to_error_bound
from stops.spacetime.low_rank import Vector
from stops.spacetime.methods.hierarchy import (
    Coarsening,
    CoarseSpace,
    CoarseSpaces,
    hierarchy,
    slabs_of,
)
from stops.spacetime.methods.method import LinearProblem, Method, MethodResult, lines_of
from stops.spacetime.methods.options import (
    CYCLE_OPTION_NAMES,
    CycleOptions,
    Smoother,
    cycle_options,
)
from stops.spacetime.methods.partition import SERIAL, Partition
from stops.spacetime.periodic import Periodic, SpaceTimeOperator
from stops.spacetime.recognition import require_spacetime
from stops.spacetime.slab import Slab
from stops.spacetime.system import Pencil, SpaceTime
from stops.spacetime.time_slabs import TimeSlabs

FEW_SLABS = 4  # of one kind and different lengths, up to which each has factors of its own
SIMILAR_RATIO = 1.5  # of two slabs' lengths; it costs a cycle or two, and 1.8 up to four


def spacetime_multigrid(
    L: Operator,
    *,
    prolongations: Iterable[OperatorLike] = (),
    smoother: Smoother | None = None,
    cycle: str = "V",
    levels: int | None = None,
    **options: Any,
) -> Operator:
    """One multigrid cycle for a space-time system ``L``, or for its adjoint.

    As in section 3.1 of the paper, every level merges slabs in pairs. The last has one slab, which
    is solved exactly.

    :param prolongations: between your spaces, finest first. A level uses the next one if its
        slabs are long enough for that, with the coarse matrices ``Pᴴ M P`` and ``Pᴴ K P``.
    :param smoother: a function from each level's operator to its smoother. The default is block
        Jacobi with the options ``damping`` (0.5) and ``steps`` (2). In it, graded slabs of similar
        length share their factorisations.
    :param levels: the most levels, the coarsest included; 2 gives the two-grid method.
    :param options: ``damping``, ``steps``, and the options of :func:`inverse`.

    >>> L = spacetime_operator(np.eye(2), np.diag([1, 9]), TimeSlabs.uniform(1, 4, degree=2))
    >>> print(spacetime_multigrid(L))
    Multigrid V-cycle (24 x 24)
      level     unknowns
          0           24  4 slabs, coarsens time
          1           12  2 slabs, coarsens time
          2            6  coarsest
    """

    def galerkin_spaces(pencil: Pencil) -> Iterator[CoarseSpace]:
        for P in map(as_operator, prolongations):
            pencil = Pencil(_galerkin_product(pencil.M, P), _galerkin_product(pencil.K, P))
            yield CoarseSpace(pencil, P)

    found = require_spacetime(as_operator(L))
    keywords = {"smoother": smoother, "cycle": cycle, "levels": levels, **options}
    return found.from_inverse(cycle_from_keywords(found.L, galerkin_spaces, keywords))


def _galerkin_product(A: Operator, P: Operator) -> Operator:
    coarse = P.H @ A @ P
    return Matrix(coarse.tosparse()) if is_stored(coarse) else coarse


def cycle_from_keywords(
    L: SpaceTimeOperator, coarse_spaces: CoarseSpaces, keywords: Mapping[str, Any]
) -> Operator:
    """The cycle for the keywords of :func:`spacetime_multigrid`."""
    if isinstance(L, Periodic):
        raise TypeError(
            "a periodic system has no cycle of its own; use inverse(L, method='multigrid')"
        )
    others = keywords.keys() - CYCLE_OPTION_NAMES - {"workers"}
    for_slabs = checked_options(L, {name: keywords[name] for name in others})
    options = cycle_options(keywords)
    workers = keywords.get("workers")
    with nullcontext() if workers is None else using_workers(workers):
        steps = hierarchy(L, coarse_spaces, for_slabs.shifted or automatic, options.levels)
        cycle = cycle_on(L, steps, options, for_slabs, SERIAL)
    return on_threads(cycle, workers)


def cycle_on(
    L: SpaceTime,
    steps: list[Coarsening],
    options: CycleOptions,
    for_slabs: InverseOptions,
    partition: Partition,
) -> Operator:
    """The cycle on a hierarchy of ``L``."""

    def level(step: Coarsening) -> Level:
        A = partition.system(step.fine)
        if options.smoother:
            S = as_operator(options.smoother(A))
        else:
            D_inv = _block_jacobi(A, step.fine, for_slabs, partition)
            S = smoothers.smoother(A, D_inv, damping=options.damping, steps=options.steps)
        return Level(A, S, partition.prolongation(step), label=step.label)

    coarsest = partition.system(steps[-1].coarse if steps else L)
    return multigrid(map(level, steps), invert(coarsest, for_slabs), cycle=options.cycle)


class Multigrid(Method):
    """An iterative solver with one cycle of section 3.1 as its preconditioner.

    ``reason`` is that of its results, where "auto" has chosen it.
    """

    def __init__(
        self, name: str, solver: Callable[..., Result], problem: LinearProblem, reason: str = ""
    ) -> None:
        self.solver = solver
        self.L = problem.open
        self.options = problem.options
        self.partition = problem.partition
        self.coarse_spaces = problem.coarse_spaces
        self.reason = reason
        super().__init__(self.partition.system(self.L), name)

    @cached_property
    def cycle(self) -> Operator:
        for_slabs = self.options.inverse
        with self.partition.communicator.collective():
            shifted = for_slabs.shifted or automatic
            steps = hierarchy(self.L, self.coarse_spaces, shifted, self.options.cycle.levels)
            cycle = cycle_on(self.L, steps, self.options.cycle, for_slabs, self.partition)
        labels = tuple(step.label for step in steps)
        if len(set(self.partition.communicator.collect(labels))) > 1:
            raise RuntimeError(
                "the ranks built different hierarchies; do all have the same problem?"
            )
        return cycle

    def composition(self) -> Iterator[str]:
        cycle = self.cycle
        assert isinstance(cycle, Cycle)
        yield from lines_of(cycle, f"{self.solver.__name__} to {self.options.rtol:g}, with")
        for i, level in enumerate(cycle.levels):
            yield from lines_of(as_operator(level.smoother), f"Smoother on level {i}")
        yield from lines_of(cycle.coarsest_inverse, "Coarsest level")

    def solve(self, f: Vector, progress: Progress = SILENT, adjoint: bool = False) -> MethodResult:
        b = self.partition.own_entries(self.L, f)
        A = self.system.H if adjoint else self.system
        cycle = self.cycle.H if adjoint else self.cycle
        with progress.bar(self.method, "cycle") as bar:

            def iterate(rtol: float, x0: Array | None = None) -> Result:
                count = (lambda _: bar.update()) if progress.shown else None
                maxiter = self.options.maxiter
                return self.solver(
                    A, b, preconditioner=cycle, x0=x0, rtol=rtol, maxiter=maxiter, callback=count
                )

            rtol = self.options.rtol
            result = refine_to_error_bound(A, b, iterate(rtol), rtol, self._error, iterate)
        return MethodResult(result.x, self.method, result.residuals, reason=self.reason)

    @cached_property
    def _estimator(self) -> SystemErrorEstimator:
        own = self.partition.own(len(self.L.time))
        return SystemErrorEstimator(self.L, own, self.options.inverse.shifted)

    def _error(self, x: Array, residual: Array) -> AlgebraicError:
        """The error on the slabs of all ranks."""
        communicator = self.partition.communicator
        with communicator.collective():
            mine = self._estimator(x, residual)
        return reduce(or_, communicator.collect(mine))


def _block_jacobi(
    A: Operator, L: SpaceTime, options: InverseOptions, partition: Partition
) -> Operator:
    """About the ``D⁻¹`` of section 3.1 for ``A``, which is this rank's rows of ``L``.

    A smoother need not be exact, so graded slabs of similar length share one factorisation. They
    are grouped among all slabs, so that any number of ranks has the same cycle.
    """
    time = slabs_of(L)
    representatives = _representatives(time.slabs, L.pencils)
    if representatives == time.slabs:
        return jacobi(A, options)

    def scaling_of(n: int) -> Operator:
        """Between the ratio of the lengths, which suits fast modes, and 1 for slow ones."""
        ratio = representatives[n].length / time.slabs[n].length
        return scalar_times(math.sqrt(ratio), Identity(L.diagonal_blocks[n].shape[0]))

    similar = SpaceTime(TimeSlabs.of(representatives, time.breaks), L.pencils, L.couplings)
    scaling = BlockDiagonal(map(scaling_of, partition.own(len(time))))
    return scaling @ jacobi(partition.system(similar), options)


def _representatives(slabs: Sequence[Slab], pencils: Sequence[Pencil]) -> tuple[Slab, ...]:
    """For each slab, the one whose factors it uses."""

    def kind_of(slab: Slab, pencil: Pencil) -> Hashable:
        return pencil, slab.degree, slab.size, len(slab.basis.breaks)

    kinds = list(map(kind_of, slabs, pencils))
    members = defaultdict(list)
    for kind, slab in zip(kinds, slabs, strict=True):
        members[kind].append(slab)
    representatives = {kind: _representatives_among(alike) for kind, alike in members.items()}
    return tuple(representatives[kind][slab] for kind, slab in zip(kinds, slabs, strict=True))


def _representatives_among(alike: Iterable[Slab]) -> dict[Slab, Slab]:
    """Greedily: the longest slab similar to the shortest that is left stands for all near it."""
    slabs = sorted(dict.fromkeys(alike), key=lambda slab: slab.length)
    if len(slabs) <= FEW_SLABS:
        return {slab: slab for slab in slabs}
    lengths = np.array([_lengths_in(slab) for slab in slabs])
    representatives: dict[Slab, Slab] = {}
    left: Array = np.arange(len(slabs))
    while len(left):
        chosen = left[_are_similar(lengths[left], lengths[left[0]])][-1]
        is_similar = _are_similar(lengths[left], lengths[chosen])
        representatives |= {slabs[n]: slabs[chosen] for n in left[is_similar]}
        left = left[~is_similar]
    return representatives


def _lengths_in(slab: Slab) -> Array:
    """All that its matrices depend on, within a kind: its elements, and the upwind shift."""
    elements = slab.length * np.diff(slab.basis.breaks)
    return np.append(elements, slab.theta * slab.h)


def _are_similar(rows: Array, lengths: Array) -> Array:
    is_near = (rows <= SIMILAR_RATIO * lengths) & (lengths <= SIMILAR_RATIO * rows)
    return np.asarray(is_near.all(axis=1))
