"""The multigrid cycle."""

from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

from stops.core.arguments import one_of
from stops.operators.base import Operator, OperatorLike
from stops.operators.convert import as_operator
from stops.operators.wrapper import Wrapper
from stops.solvers.successive import Successive, coarse_correction

VISITS = {"V": 1, "W": 2}  # of the next coarser level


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

    >>> A = Matrix([[2, -1], [-1, 2]])
    >>> cycle = multigrid([Level(A, smoother(A, block_jacobi(A)), [[1], [1]])], [[0.5]])
    >>> richardson(A, [1, 0], preconditioner=cycle).x.round(6)
    array([0.666667, 0.333333])
    """
    levels = list(levels)
    coarsest = as_operator(coarsest_inverse)
    visits = VISITS[one_of(cycle, "cycle", VISITS)]

    def from_level(i: int) -> Operator:
        if i == len(levels):
            return coarsest
        level = levels[i]
        coarse = from_level(i + 1)
        if visits > 1 and i + 1 < len(levels):
            coarse = Successive(levels[i + 1].A, [coarse] * visits)
        correction = coarse_correction(level.prolongation, coarse, restriction=level.restriction)
        after = level.smoother if level.post_smoother is None else level.post_smoother
        return Successive(level.A, [level.smoother, correction, after])

    rows = [Row(as_operator(level.smoother).shape[0], level.label) for level in levels]
    return Cycle(from_level(0), f"{cycle}-cycle", [*rows, Row(coarsest.shape[0], "coarsest")])


class Row(NamedTuple):
    """What a printed cycle says about a level."""

    unknowns: int
    label: str


class Cycle(Wrapper):
    """A cycle, which prints as the table of its levels."""

    def __init__(self, op: Operator, title: str, rows: list[Row]) -> None:
        self.title = title
        self.rows = rows
        super().__init__(op)

    def _adjoint(self) -> Operator:
        return Cycle(self.op.H, self.title, self.rows)

    def _label(self) -> str:
        return f"Multigrid {self.title}"

    def _tree(self) -> Iterator[str]:
        yield repr(self)
        yield "  level     unknowns"
        for i, row in enumerate(self.rows):
            yield f"  {i:5} {row.unknowns:12,}  {row.label}".rstrip()
