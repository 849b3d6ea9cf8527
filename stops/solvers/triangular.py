"""A block triangular operator, as the arguments of a substitution."""

from itertools import accumulate

from stops.operators.base import Operator
from stops.operators.block import Grid, block_on
from stops.operators.blockwise import lower_band


def couplings_of(grid: Grid) -> list[Operator]:
    """For each block row but the first, all that stands left of the diagonal.

    A substitution forgets what a row does not reach, so no row may start right of a later one.
    """
    if grid.bands <= {0, 1}:
        return lower_band(grid)
    count = len(grid.heights)
    rows: list[dict[int, Operator]] = [{} for _ in range(count)]
    for (i, j), block in grid.blocks.items():
        if j < i:
            rows[i][j] = block
    own_starts = [min(row, default=i - 1) for i, row in enumerate(rows)]
    starts = list(accumulate(reversed(own_starts), min))[::-1]

    def coupling(i: int) -> Operator:
        blocks = {(0, j - starts[i]): block for j, block in rows[i].items()}
        return block_on(Grid([grid.heights[i]], grid.widths[starts[i] : i], blocks))

    return [coupling(i) for i in range(1, count)]
