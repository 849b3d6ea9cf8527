"""The multigrid cycle."""

from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass

from stops.core.arguments import one_of
from stops.operators.base import Operator, OperatorLike
from stops.operators.convert import as_operator
from stops.operators.wrapper import Threaded, Wrapper
from stops.solvers.multigrid.smoothers import Successive, coarse_correction

VISITS = {"V": 1, "W": 2}  # how often each kind of cycle visits the next coarser level


@dataclass(frozen=True)
class Level:
    """One level of a multigrid hierarchy, above the coarsest.

    >>> A = Matrix([[2, -1], [-1, 2]])
    >>> level = Level(A, smoother(A, block_jacobi(A)), prolongation=[[1], [1]])
    """

    #: The level's operator, of shape ``(n, n)``.
    A: OperatorLike
    #: An approximate inverse of ``A``, applied before the coarse correction.
    smoother: OperatorLike
    #: The map of shape ``(n, m)`` from the next coarser level into this one.
    prolongation: OperatorLike
    _: KW_ONLY
    #: The way back; by default the adjoint of the prolongation.
    restriction: OperatorLike | None = None
    #: Applied after the coarse correction; by default the smoother again.
    post_smoother: OperatorLike | None = None
    #: What a printed cycle says about this level.
    label: str = ""


def multigrid(
    levels: Iterable[Level], coarsest_inverse: OperatorLike, *, cycle: str = "V"
) -> Operator:
    """One ``"V"`` or ``"W"`` cycle, as an operator. The finest level comes first.

    The cycle keeps its arguments as ``levels`` and ``coarsest_inverse``, so that one can be changed
    and the cycle made anew.

    >>> A = Matrix([[2, -1], [-1, 2]])
    >>> cycle = multigrid([Level(A, smoother(A, block_jacobi(A)), [[1], [1]])], [[0.5]])
    >>> richardson(A, [1, 0], preconditioner=cycle).x.round(6)
    array([0.666667, 0.333333])
    """
    levels = tuple(levels)
    coarsest = as_operator(coarsest_inverse)
    visits = VISITS[one_of(cycle, "cycle", VISITS)]

    return Cycle(_cycle_on(levels, coarsest, visits), cycle, levels, coarsest)


def _cycle_on(levels: tuple[Level, ...], coarsest: Operator, visits: int) -> Operator:
    if not levels:
        return coarsest
    level, coarser = levels[0], levels[1:]
    coarse = _cycle_on(coarser, coarsest, visits)
    if visits > 1 and coarser:
        coarse = Successive(coarser[0].A, [coarse] * visits)
    correction = coarse_correction(level.prolongation, coarse, restriction=level.restriction)
    return Successive(level.A, [level.smoother, correction, _post_smoother(level)])


class Cycle(Wrapper):
    """A cycle, which prints as the table of its levels."""

    def __init__(
        self, op: Operator, kind: str, levels: tuple[Level, ...], coarsest_inverse: Operator
    ) -> None:
        self.kind = kind
        self.levels = levels
        self.coarsest_inverse = coarsest_inverse
        super().__init__(op)

    def _adjoint(self) -> Operator:
        levels = tuple(map(_adjoint_level, self.levels))
        return Cycle(self.op.H, self.kind, levels, self.coarsest_inverse.H)

    def _label(self) -> str:
        return f"Multigrid {self.kind}-cycle"

    def _tree(self) -> Iterator[str]:
        yield repr(self)
        yield "  level     unknowns"
        for i, level in enumerate(self.levels):
            yield f"  {i:5} {as_operator(level.smoother).shape[0]:12,}  {level.label}".rstrip()
        yield f"  {len(self.levels):5} {self.coarsest_inverse.shape[0]:12,}  coarsest"


def on_threads(cycle: Operator, workers: int | None) -> Operator:
    """The same cycle, whose products use this many threads."""
    assert isinstance(cycle, Cycle)
    if workers is None:
        return cycle
    return Cycle(Threaded(cycle.op, workers), cycle.kind, cycle.levels, cycle.coarsest_inverse)


def _post_smoother(level: Level) -> OperatorLike:
    return level.smoother if level.post_smoother is None else level.post_smoother


def _adjoint_level(level: Level) -> Level:
    """The adjoint of a cycle runs the other way: its smoothers and its transfers change places."""
    P = as_operator(level.prolongation)
    return Level(
        as_operator(level.A).H,
        as_operator(_post_smoother(level)).H,
        P if level.restriction is None else as_operator(level.restriction).H,
        restriction=P.H,
        post_smoother=as_operator(level.smoother).H,
        label=level.label,
    )
