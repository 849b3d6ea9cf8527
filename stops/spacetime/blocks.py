"""A state of named blocks, each with a scale of its own."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from stops.core.arrays import Array, divide, slices
from stops.core.ranges import Ranges, ValueRange
from stops.operators.block import Grid
from stops.operators.partitioned import partition_of
from stops.spacetime.system import Pencil

#: How one block depends on itself; see ``influences``.
ALONE = np.ones((1, 1))


class Blocks:
    """Consecutive parts of a vector. Arrays have them in their last axis, or repeat them there."""

    def __init__(self, sizes: Mapping[str, int]) -> None:
        self.names = tuple(sizes)
        self.sizes = list(sizes.values())
        self.rows = slices(self.sizes)
        self.size = sum(self.sizes)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, name: str) -> slice:
        self.require_names([name], "the state")
        return self.rows[self.names.index(name)]

    def require_names(self, names: Iterable[Any], argument: str) -> None:
        """Refuse names that no block has."""
        for name in names:
            if self.names == ("",):
                raise KeyError(f"{argument} has no {name!r}, since the system declares no blocks")
            if name not in self.names:
                raise KeyError(f"{argument} has no {name!r}; the names are {', '.join(self.names)}")

    def among(self, numbers: Array) -> "Blocks":
        """Those of the vector that has only these entries, which rise."""
        ends = np.searchsorted(numbers, [rows.stop for rows in self.rows])
        return Blocks(dict(zip(self.names, np.diff(ends, prepend=0).tolist(), strict=True)))

    def split(self, values: Array) -> list[Array]:
        if len(self) == 1 or not values.size:
            return [values] * len(self)
        vectors = values.reshape(-1, self.size)
        return [vectors[:, rows] for rows in self.rows]

    def ranges(self, values: Array) -> Ranges:
        """That of each block."""
        return Ranges.of(map(ValueRange.of, self.split(values)))

    def max_norms(self, values: Array) -> Array:
        """That of each block."""
        return np.array([abs(part).max(initial=0) for part in self.split(values)])

    def spread(self, of_blocks: Array) -> Array | float:
        """For each entry, the number of its block."""
        return float(of_blocks[0]) if len(self) == 1 else np.repeat(of_blocks, self.sizes)


def influences(pencil: Pencil, h: float) -> Array:
    """About the change of each block within the time ``h``, if another one changes by 1."""
    grid = partition_of(pencil.K)
    if grid is None:
        return ALONE
    stiffnesses = abs(pencil.M.diagonal()) / h + abs(pencil.K.diagonal())
    return np.eye(len(grid.heights)) + _gains(grid, stiffnesses, np.ones(pencil.size))


def feedback_rate(pencil: Pencil) -> float:
    """About the fastest rate at which the blocks can drive each other, whatever the signs."""
    grid = partition_of(pencil.K)
    assert grid is not None, "one block has no feedback"
    mass = abs(pencil.M.diagonal())
    stores = np.array([mass[rows].any() for rows in slices(grid.heights)])
    sizes = np.where(np.repeat(stores, grid.heights), mass, abs(pencil.K.diagonal()))
    rough = np.random.default_rng(0).uniform(-1, 1, pencil.size)
    gains = np.maximum(_gains(grid, sizes, np.ones(pencil.size)), _gains(grid, sizes, rough))
    paths = gains
    for _ in range(np.count_nonzero(~stores)):  # what stores nothing passes a change on at once
        paths = gains + gains[:, ~stores] @ paths[~stores]
    return float(abs(np.linalg.eigvals(paths[stores][:, stores])).max(initial=0))


def _gains(grid: Grid, row_sizes: Array, probe: Array) -> Array:
    """For each block off the diagonal, the largest entry of its product over the row's size."""
    rows = slices(grid.heights)
    gains = np.zeros((len(rows), len(rows)))
    for (i, j), block in grid.blocks.items():
        if i != j:
            gains[i, j] = abs(divide(block @ probe[rows[j]], row_sizes[rows[i]])).max(initial=0)
    return gains


def rounding_scales(ranges: Ranges, influences: Array) -> Array:
    """For each block the size of its values, or of others whose rounding errors it inherits."""
    return np.asarray((influences * ranges.magnitude).max(axis=1))


def fastest_time(mass: Array, stiffness: Array, blocks: Blocks) -> float:
    """From the diagonals of ``M`` and ``K``: about the least time in which any block relaxes."""
    pairs = zip(blocks.split(abs(mass)), blocks.split(abs(stiffness)), strict=True)
    return min((M.sum() / K.sum() for M, K in pairs if M.any() and K.any()), default=1.0)
