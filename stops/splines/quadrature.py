"""Gauss points on patches or sides, and the maps between coefficients and values there."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from stops.operators.arrays import Array, frozen
from stops.operators.block_diagonal import slices
from stops.operators.limits import require_memory
from stops.splines.grids import contract, gauss, on_side, shape_of, tables, weights_of
from stops.splines.metric import Metric
from stops.splines.numbering import gather
from stops.splines.space import SplineSpace

#: A patch, and one of its sides or None for its inside.
Region = tuple[int, int | None]


def metric_on(region: Region, points: int, *spaces: SplineSpace) -> Metric:
    """The map on a Gauss grid that respects the elements of all these spaces."""
    patch, side = region
    bases = zip(*(space._bases[patch] for space in spaces), strict=True)
    grid = on_side(tuple(gauss(points, *along) for along in bases), side)
    return Metric(spaces[0].domain.patches[patch], grid, side)


def everywhere(space: SplineSpace) -> list[Region]:
    return [(patch, None) for patch in range(len(space.domain.patches))]


class Quadrature:
    """The Gauss points of some regions, one after the other."""

    def __init__(
        self,
        space: SplineSpace,
        points: int,
        regions: Iterable[Region] | None = None,
        also: SplineSpace | None = None,
    ) -> None:
        self.space, self.regions = space, everywhere(space) if regions is None else list(regions)
        self.grids = [
            metric_on(region, points, space, also or space).grid for region in self.regions
        ]
        self.parts = slices(math.prod(shape_of(grid)) for grid in self.grids)
        self.size = self.parts[-1].stop
        require_memory(64 * self.size, f"a quadrature of {self.size:,} points")

    def metrics(self) -> Iterator[Metric]:
        for (patch, side), grid in zip(self.regions, self.grids, strict=True):
            yield Metric(self.space.domain.patches[patch], grid, side)

    @cached_property
    def x(self) -> Array:
        """The points, of shape ``(d, n)``."""
        x = np.empty((self.space.domain.dim, self.size))
        for part, metric in zip(self.parts, self.metrics(), strict=True):
            x[:, part] = metric.x
        return frozen(x)

    @cached_property
    def weights(self) -> Array:
        return np.concatenate([(m.density * weights_of(m.grid)).ravel() for m in self.metrics()])

    def load(self, values: Array) -> Array:
        """``∫ f φ_i`` for all functions ``φ_i``, from values ``(..., n)`` of ``f``."""
        lead, local = values.shape[:-1], []
        for (patch, _), grid, part in zip(self.regions, self.grids, self.parts, strict=True):
            weighted = (values[..., part] * self.weights[part]).reshape(-1, *shape_of(grid))
            transposed = [table.T for table in tables(self.space._bases[patch], grid)]
            local.append(contract(transposed, weighted).reshape(len(weighted), -1))
        return np.asarray(self._scatter @ np.hstack(local).T).T.reshape(*lead, -1)

    def values(self, coefficients: Array, space: SplineSpace | None = None) -> Array:
        """The values of a function of this space, or of another on the same domain."""
        patches = (patch for patch, _ in self.regions)
        return (space or self.space)._values(coefficients, zip(patches, self.grids, strict=True))

    def gradients(self, coefficients: Array) -> Array:
        """The gradients, of shape ``(d, n)``."""
        d, parts = self.space.domain.dim, []
        for (patch, _), grid, inverse in zip(self.regions, self.grids, self._inverses, strict=True):
            bases, local = self.space._bases[patch], coefficients[self.space._numbers[patch]]
            terms = (inverse[j] * contract(tables(bases, grid, j), local) for j in range(d))
            parts.append(np.reshape(sum(terms), (d, -1)))
        return np.hstack(parts)

    @cached_property
    def _inverses(self) -> list[Array]:
        return [metric.inverse_jacobian for metric in self.metrics()]

    @cached_property
    def _scatter(self) -> Array:
        numbers = [self.space._numbers[patch] for patch, _ in self.regions]
        return gather(numbers, self.space.size).T  # type: ignore[no-any-return]
