"""The coefficients of a solution, slab by slab, and the fields that they give at any time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from stops.operators.arrays import Array
from stops.parallel.team import Team
from stops.spacetime.low_rank import LowRank

if TYPE_CHECKING:
    from stops.heat.problem import HeatProblem

BATCH = 2**22  # coefficients that are formed at once


class History:
    """Of the slabs in ``span``, this rank has those in ``own``."""

    def __init__(
        self, problem: "HeatProblem", span: range, values: Array | LowRank, team: Team
    ) -> None:
        self.span, self.team, self.spatials = span, team, problem._spatials
        self.time, self.equation = problem.time._part(span), problem._loads.equation
        share = team.shares(len(span))[team.rank]
        self.own = span[share.start : share.stop]
        self.slabs = {n: problem.time._slabs[n] for n in self.own}
        if isinstance(values, LowRank):
            rows = self.time._rows([1] * len(span))[share.start : share.stop]
            self.basis: Array | None = values.space
            self.pieces = {n: values.time[part] for n, part in zip(self.own, rows, strict=True)}
        else:
            sizes = [self.slabs[n].size * len(self.spatials[n].free) for n in self.own]
            pieces = zip(self.own, np.split(values, np.cumsum(sizes, dtype=int)), strict=False)
            self.basis, self.pieces = (
                None,
                {n: x.reshape(self.slabs[n].size, -1) for n, x in pieces},
            )
        with team.together():
            self.dirichlet = {n: problem._loads.dirichlet(n) for n in self.own}

    def combined(self, n: int, weights: Array) -> Array:
        """For each row of weights of slab ``n``'s time functions, a field's coefficients."""
        spatial, free = self.spatials[n], weights @ self.pieces[n]
        fields = np.empty((len(weights), spatial.space.size))
        fields[:, spatial.free] = free if self.basis is None else free @ self.basis
        fields[:, spatial.fixed] = weights @ self.dirichlet[n]
        return fields

    def locate(self, t: ArrayLike) -> list[tuple[int, Array, Array]]:
        """For each slab in use: its number, which of the flat times it has, and their weights."""
        return [(self.span[i], which, weights) for i, which, weights in self.time._locate(t)]

    def fields(self, t: ArrayLike) -> Iterator[tuple[int, Array, Array]]:
        """For the times that this rank has: the slab, which of the times, and their fields."""
        for n, which, weights in self.locate(t):
            step = max(1, BATCH // self.spatials[n].space.size)
            for i in range(0, len(which) if n in self.own else 0, step):
                yield n, which[i : i + step], self.combined(n, weights[i : i + step])

    def times(self, n: int, points: Array) -> list[float]:
        """The times in slab ``n`` that belong to points in [0, 1]."""
        return self.time._times(n - self.span.start, points)
