"""The space-time multigrid cycle: the generic combinators on the hierarchy of ``L``."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from stops.operators.base import Operator, OperatorLike
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.convert import as_operator
from stops.operators.inverse import inverse
from stops.operators.matrix import Matrix
from stops.operators.threads import threaded
from stops.solvers import combinators
from stops.solvers.jacobi import block_jacobi
from stops.solvers.multigrid import Level, multigrid
from stops.spacetime.hierarchy import Coarser, Step, hierarchy
from stops.spacetime.system import SpaceTime, require_spacetime

Smoother: TypeAlias = Callable[[Operator], OperatorLike]


def spacetime_multigrid(
    L: Operator,
    *,
    prolongations: Iterable[OperatorLike] = (),
    smoother: Smoother | None = None,
    cycle: str = "V",
    **options: Any,
) -> Operator:
    """One multigrid cycle for the result of :func:`spacetime_operator`.

    Every level merges slabs in pairs, down to one slab that is solved exactly.

    :param prolongations: those of your spaces, finest first. A level uses the next one if its
        slabs are long enough for that, with the coarse matrices ``Pᴴ M P`` and ``Pᴴ K P``.
    :param smoother: a function from each level's operator to its smoother. The default is block
        Jacobi with the options ``damping`` (0.5) and ``steps`` (2).
    :param options: those two, and the options of :func:`inverse`.

    >>> L = spacetime_operator(np.eye(2), np.diag([1, 9]), TimeSlabs.uniform(1, 4, degree=2))
    >>> print(spacetime_multigrid(L))
    Multigrid V-cycle (24 x 24)
      level     unknowns
          0           24  4 slabs, coarsens time
          1           12  2 slabs, coarsens time
          2            6  coarsest
    """
    remaining = map(as_operator, prolongations)

    def galerkin(M: Operator, K: Operator) -> tuple[Operator, Operator, Operator] | None:
        if (P := next(remaining, None)) is None:
            return None
        M, K = (Matrix(A.tosparse()) if A._stored else A for A in (P.H @ M @ P, P.H @ K @ P))
        return M, K, P

    return cycle_for(require_spacetime(L), galerkin, smoother=smoother, cycle=cycle, **options)


class Placement:
    """Where the levels live: here, all in this process."""

    def system(self, L: SpaceTime) -> Operator:
        return L

    def prolongation(self, step: Step) -> Operator:
        return BlockDiagonal(step.prolongations)


def cycle_for(
    L: SpaceTime,
    coarser: Coarser,
    placement: Placement | None = None,
    /,
    *,
    smoother: Smoother | None = None,
    cycle: str = "V",
    damping: float = 0.5,
    steps: int = 2,
    workers: int | None = None,
    **options: Any,
) -> Operator:
    """The cycle, with coarse spaces from ``coarser``."""
    place = placement or Placement()

    def damped_jacobi(A: Operator) -> Operator:
        return combinators.smoother(A, block_jacobi(A, **options), damping=damping, steps=steps)

    def level(step: Step) -> Level:
        A = place.system(step.fine)
        S = as_operator((smoother or damped_jacobi)(A))
        return Level(A, S, place.prolongation(step), label=step.label)

    def build() -> Operator:
        path = hierarchy(L, coarser, options.get("shifted"))
        coarsest = inverse(place.system(path[-1].coarse if path else L), **options)
        return multigrid(map(level, path), coarsest, cycle=cycle)

    return threaded(build, workers)
