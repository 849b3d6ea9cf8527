"""The serial operators of a rank's own slabs, plus an exchange with its neighbours."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stops.operators.arrays import Array
from stops.operators.base import Operator
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.identity import Identity
from stops.operators.inverse import inverse, rule
from stops.parallel.exchange import Exchange
from stops.parallel.team import Team
from stops.solvers.jacobi import Splitting, jacobi
from stops.spacetime.cycle import Placement
from stops.spacetime.hierarchy import Step
from stops.spacetime.system import SpaceTime


class Distributed(Operator):
    """This rank's rows of ``L``. A product needs one vector in space from the rank before."""

    def __init__(self, L: SpaceTime, team: Team) -> None:
        self.whole, self.team, shares = L, team, team.shares(len(L._time))
        self.slabs = own = shares[team.rank]
        self.local = L._part(own) if own else BlockBidiagonal([Identity(0)], [])
        have = _ranges(L, shares)
        sizes = [L._masses[s.start - 1].shape[0] if s and s.start else 0 for s in shares]
        last_values = [slice(r.start - size, r.start) for r, size in zip(have, sizes, strict=True)]
        self.previous = Exchange(team, have, last_values)
        self.coupling = L._couplings[own.start - 1] if own and own.start else Identity(0)
        super().__init__(self.local.shape, [self.local, self.coupling, self.previous])

    def _apply(self, X: Array) -> Array:
        return self._add_lower(self.local._diagonal @ X, X)

    def _add_lower(self, Y: Array, X: Array) -> Array:
        jump = self.coupling @ (self.previous @ X)
        Y[: len(jump)] -= jump
        return self.local._add_lower(Y, X)

    def _apply_adjoint(self, X: Array) -> Array:
        jump = self.previous.H @ (self.coupling.H @ X[: self.coupling.shape[0]])
        return np.asarray(self.local.H @ X - jump)

    def _total(self, values: Array) -> Array:
        return self.team.total(values)


class Guarded(Operator):
    """A local solve whose failure waits for the next sum over the ranks, and gives 0 till then."""

    def __init__(self, op: Operator, team: Team) -> None:
        self.op, self.team = op, team
        super().__init__(op.shape, [op])

    def _apply(self, X: Array) -> Array:
        if not self.team.failure:
            with self.team.deferring():
                return self.op @ X
        return np.zeros_like(X)

    def _adjoint(self) -> Operator:
        return Guarded(self.op.H, self.team)


@jacobi.register
def _block_jacobi(A: Distributed, **options: Any) -> Operator:
    D_inv = jacobi(A.local, **options)
    guarded = Guarded(D_inv, A.team)
    return Splitting(guarded, A) if isinstance(D_inv, Splitting) else guarded


@rule.register
def _inverse(A: Distributed, **options: Any) -> Operator:
    if len(A.whole._time) > 1:
        raise NotImplementedError("a distributed system of several slabs has no direct inverse")
    return Guarded(inverse(A.local, **options), A.team)


class OnRanks(Placement):
    """Every level is shared out anew, so coarse levels gather on the first ranks."""

    def __init__(self, team: Team) -> None:
        self.team = team

    def system(self, L: SpaceTime) -> Operator:
        return Distributed(L, self.team)

    def prolongation(self, step: Step) -> Operator:
        count, coarse = len(step.fine._time), self.team.shares(len(step.coarse._time))
        covered = [
            range(min(2 * share.start, count), min(2 * share.stop, count)) for share in coarse
        ]
        move = Exchange(
            self.team, _ranges(step.fine, covered), _ranges(step.fine, self.team.shares(count))
        )
        return move @ BlockDiagonal(step.prolongations[n] for n in coarse[self.team.rank])


def _ranges(L: SpaceTime, shares: Sequence[range]) -> list[slice]:
    """The unknowns of these runs of slabs."""
    starts = [0, *(rows.stop for rows in L._rows)]
    return [slice(starts[share.start], starts[share.stop]) for share in shares]
