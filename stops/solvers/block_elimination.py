"""An inverse of coupled equations, from the inverses of their diagonal blocks.

The large blocks are swept once by block Gauss-Seidel, which is exact if they depend on each other
in one direction only. The small ones are eliminated exactly, through their Schur complement.
"""

from collections.abc import Callable, Collection, Sequence
from functools import cached_property

import numpy as np

from stops.core.arrays import Array, divide, slices
from stops.operators.base import Operator
from stops.operators.block import Grid, block_on
from stops.operators.matrix import Diagonal, Zero
from stops.operators.traits import is_exact
from stops.operators.wrapper import Inexact
from stops.solvers.krylov.gmres import gmres
from stops.solvers.krylov.scaling import RowScaled, term_sizes
from stops.solvers.substitution import Substitution, couplings_of

SMALL_BLOCK = 8  # unknowns; each costs a sweep when the inverse is set up


def has_large_diagonal(grid: Grid) -> bool:
    """Whether every large block has its diagonal block, which that of a multiplier has not."""
    return all(size <= SMALL_BLOCK or (i, i) in grid.blocks for i, size in enumerate(grid.heights))


def block_elimination(
    grid: Grid, inverse_of: Callable[[int], Operator], leading: Collection[int] = ()
) -> Operator:
    """It is inexact where the large blocks depend on each other. The ``leading`` then go first."""
    small = [i for i, size in enumerate(grid.heights) if size <= SMALL_BLOCK]
    large = _sweep_order(grid, [i for i in range(len(grid.heights)) if i not in small], leading)
    sweep: Operator = Zero(0)
    if large:
        among_large = _part(grid, large, large)
        lower = {(i, j): block for (i, j), block in among_large.blocks.items() if j <= i}
        inverses = [inverse_of(i) for i in large]
        if len(large) == 1:
            (sweep,) = inverses
        else:
            sweep = Substitution(inverses, couplings_of(among_large._replace(blocks=lower)))
        if len(lower) < len(among_large.blocks):
            sweep = Inexact(sweep)
    return Bordered(grid, large, small, sweep)


def _sweep_order(grid: Grid, blocks: Sequence[int], leading: Collection[int]) -> list[int]:
    """The next is always one that depends on the fewest of those still to come."""
    to_come = sorted(blocks, key=lambda i: i not in leading)
    order = []
    while to_come:
        order.append(min(to_come, key=lambda i: sum((i, j) in grid.blocks for j in to_come)))
        to_come.remove(order[-1])
    return order


def _part(grid: Grid, rows: Sequence[int], columns: Sequence[int]) -> Grid:
    """The blocks in these rows and columns, in their order."""
    blocks = {
        (rows.index(i), columns.index(j)): block
        for (i, j), block in grid.blocks.items()
        if i in rows and j in columns
    }
    return Grid([grid.heights[i] for i in rows], [grid.widths[j] for j in columns], blocks)


def _dense(grid: Grid) -> Array:
    """The entries of a few columns."""
    return block_on(grid) @ np.eye(sum(grid.widths))


class Bordered(Operator):
    """The inverse of ``[[A, B], [C, D]]``, from that of ``A``, for a small ``D``."""

    def __init__(
        self, grid: Grid, large: Sequence[int], small: Sequence[int], A_inv: Operator
    ) -> None:
        numbers = [np.arange(part.start, part.stop) for part in slices(grid.heights)]
        self._large = np.concatenate([np.arange(0), *(numbers[i] for i in large)])
        self._small = np.concatenate([np.arange(0), *(numbers[i] for i in small)])
        self._A_inv = A_inv
        B = _dense(_part(grid, large, small))
        self._C = _dense(_part(grid, small, large).adjoint()).conj().T
        self._responses = np.zeros(B.shape, np.result_type(B, A_inv.dtype))
        acts = B.any(axis=0)
        self._responses[:, acts] = A_inv @ B[:, acts]
        schur = _dense(_part(grid, small, small)) - self._C @ self._responses
        row_sizes = abs(schur).max(axis=1, initial=0)  # which have different units
        self._schur_inverse = divide(np.linalg.inv(divide(schur, row_sizes[:, None])), row_sizes)
        size = sum(grid.heights)
        super().__init__((size, size), [A_inv], np.result_type(schur, A_inv.dtype))

    def _apply(self, X: Array) -> Array:
        x = self._A_inv @ X[self._large]
        y = self._schur_inverse @ (X[self._small] - self._C @ x)
        return self._interleave(x - self._responses @ y, y)

    def _apply_adjoint(self, X: Array) -> Array:
        large = X[self._large]
        y = self._schur_inverse.conj().T @ (X[self._small] - self._responses.conj().T @ large)
        return self._interleave(self._A_inv.H @ (large - self._C.conj().T @ y), y)

    def _interleave(self, large: Array, small: Array) -> Array:
        """The unknowns of the large and of the small blocks, in their original order."""
        X = np.empty((self.shape[0], large.shape[1]), np.result_type(large, small), order="F")
        X[self._large] = large
        X[self._small] = small
        return X

    def _label(self) -> str:
        return "Block elimination"


class BlockGMRES(Operator):
    """``A⁻¹`` by GMRES, whose residual counts in each block by the size of the terms there.

    The blocks have different units, so in a plain norm one would hide the errors of the others.
    """

    def __init__(self, A: Operator, grid: Grid, sweep: Operator, rtol: float) -> None:
        self._A = A
        self._grid = grid
        self._sweep = sweep
        self._rtol = rtol
        super().__init__(A.shape, [A, sweep])

    @cached_property
    def _block_norms(self) -> Array:
        norms = np.zeros((len(self._grid.heights),) * 2)
        for place, block in self._grid.blocks.items():
            norms[place] = term_sizes(block, np.ones(block.shape[1])).max(initial=0)
        return norms

    def _apply(self, X: Array) -> Array:
        return np.column_stack([self._solve(b) for b in X.T])

    def _solve(self, b: Array) -> Array:
        x = self._sweep @ b
        correction = self._sweep @ np.asarray(b - self._A @ x)  # which reaches the other blocks
        reach = np.maximum(abs(x), abs(correction))
        sizes = [reach[rows].max(initial=0) for rows in slices(self._grid.heights)]
        terms = self._block_norms @ sizes
        scales = np.repeat(np.where(terms > 0, terms, 1), self._grid.heights)
        P = self._sweep @ Diagonal(scales)
        A = RowScaled(1 / scales, self._A)
        return gmres(A, b / scales, preconditioner=P, rtol=self._rtol, x0=x + correction).x

    def _adjoint(self) -> Operator:
        return BlockGMRES(self._A.H, self._grid.adjoint(), self._sweep.H, self._rtol)

    def _label(self) -> str:
        return f"gmres by blocks to {self._rtol:g}"

    @property
    def _exact(self) -> bool:
        return False


def checked_elimination(A: Operator, grid: Grid, elimination: Operator, rtol: float) -> Operator:
    """``A⁻¹``, by iteration unless the elimination is exact."""
    return elimination if is_exact(elimination) else BlockGMRES(A, grid, elimination, rtol)
