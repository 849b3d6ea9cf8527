"""The paper's multigrid cycle (section 3.1): the generic combinators on the hierarchy of ``L``."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from typing import Any

from stops.core.resources import using_workers
from stops.operators.base import Operator, OperatorLike
from stops.operators.convert import as_operator
from stops.operators.matrix import Matrix
from stops.operators.traits import is_stored
from stops.solvers.inverse import invert
from stops.solvers.multigrid import smoothers
from stops.solvers.multigrid.cycle import Level, multigrid, on_threads
from stops.solvers.options import InverseOptions
from stops.solvers.shifted import automatic
from stops.solvers.user_rules import checked_options
from stops.spacetime.borrowing import borrowing_jacobi
from stops.spacetime.hierarchy import Coarsening, CoarseSpace, CoarseSpaces, hierarchy
from stops.spacetime.options import CYCLE_OPTION_NAMES, CycleOptions, Smoother, cycle_options
from stops.spacetime.periodic import Periodic, System
from stops.spacetime.placement import IN_THIS_PROCESS, Placement
from stops.spacetime.recognition import require_spacetime
from stops.spacetime.system import Pencil, SpaceTime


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
            pencil = Pencil(_galerkin(pencil.M, P), _galerkin(pencil.K, P))
            yield CoarseSpace(pencil, P)

    found = require_spacetime(as_operator(L))
    keywords = {"smoother": smoother, "cycle": cycle, "levels": levels, **options}
    return found.from_inverse(cycle_as_asked(found.L, galerkin_spaces, keywords))


def _galerkin(A: Operator, P: Operator) -> Operator:
    coarse = P.H @ A @ P
    return Matrix(coarse.tosparse()) if is_stored(coarse) else coarse


def cycle_as_asked(L: System, coarse_spaces: CoarseSpaces, keywords: Mapping[str, Any]) -> Operator:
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
        cycle = cycle_on(L, steps, options, for_slabs, IN_THIS_PROCESS)
    return on_threads(cycle, workers)


def cycle_on(
    L: SpaceTime,
    steps: list[Coarsening],
    options: CycleOptions,
    for_slabs: InverseOptions,
    placement: Placement,
) -> Operator:
    """The cycle on a hierarchy of ``L``."""

    def level(step: Coarsening) -> Level:
        A = placement.system(step.fine)
        if options.smoother:
            S = as_operator(options.smoother(A))
        else:
            D_inv = borrowing_jacobi(A, step.fine, for_slabs, placement)
            S = smoothers.smoother(A, D_inv, damping=options.damping, steps=options.steps)
        return Level(A, S, placement.prolongation(step), label=step.label)

    coarsest = placement.system(steps[-1].coarse if steps else L)
    return multigrid(map(level, steps), invert(coarsest, for_slabs), cycle=options.cycle)
