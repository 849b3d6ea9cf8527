"""The serial operators of a rank's own slabs, plus an exchange with its neighbours."""

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.block_bidiagonal import BlockBidiagonal, Split, add_lower, diagonal_part
from stops.operators.matrix import Identity
from stops.parallel.exchange import Exchange
from stops.parallel.team import Team
from stops.solvers.inverse import invert
from stops.solvers.options import InverseOptions
from stops.solvers.user_rules import SelfInverting
from stops.spacetime.system import SpaceTime


class Distributed(Split, SelfInverting):
    """This rank's rows of ``L``. A product needs one vector in space from the rank before.

    ``local`` joins this rank's slabs to each other, and ``coupling`` joins its first slab to the
    end value before it. By default they come from ``L``, which otherwise only gives the sizes.
    """

    def __init__(
        self,
        L: SpaceTime,
        team: Team,
        local: Operator | None = None,
        coupling: Operator | None = None,
    ) -> None:
        self.whole = L
        self.team = team
        shares = team.shares(len(L.timeline))
        own = shares[team.rank]
        if local is None:
            local = L.part(own) if own else BlockBidiagonal([Identity(0)], [])
        if coupling is None:
            coupling = L.couplings[own.start - 1] if own and own.start else Identity(0)
        assert isinstance(local, Split)
        self.local = local
        self.coupling = coupling
        have = [L.unknowns(share) for share in shares]
        want = [_end_value_before(L, share) for share in shares]
        self.previous = Exchange(team, have, want)
        super().__init__(self.local.shape, [self.local, self.coupling, self.previous])

    def invert(self, options: InverseOptions) -> Operator:
        """The first rank solves for all, which suits the coarsest level of a cycle."""
        nothing = slice(0, 0)
        on_first = [slice(0, self.whole.shape[0]), *[nothing] * (self.team.size - 1)]
        gather = Exchange(self.team, self.previous.have, on_first)
        solve = Identity(0) if self.team.rank else invert(self.whole, options)
        return gather.H @ Guarded(solve, self.team) @ gather

    @property
    def _diagonal_part(self) -> Operator:
        return Guarded(diagonal_part(self.local), self.team)

    def _apply(self, X: Array) -> Array:
        return self._add_lower(diagonal_part(self.local) @ X, X)

    def _add_lower(self, Y: Array, X: Array) -> Array:
        jump = self.coupling @ (self.previous @ X)
        Y[: len(jump)] -= jump
        return add_lower(self.local, Y, X)

    def _apply_adjoint(self, X: Array) -> Array:
        jump = self.previous.H @ (self.coupling.H @ X[: self.coupling.shape[0]])
        return np.asarray(self.local.H @ X - jump)

    def _total(self, values: Array) -> Array:
        return self.team.total(values)


def _end_value_before(L: SpaceTime, slabs: range) -> slice:
    """The unknowns of the last time function before these slabs; empty if there is none."""
    start = L.unknowns(slabs).start
    size = L.pencils[slabs.start - 1].size if slabs and slabs.start else 0
    return slice(start - size, start)


class Guarded(SelfInverting):
    """Local work whose failure waits for the next sum over the ranks, and gives 0 till then."""

    def __init__(self, op: Operator, team: Team) -> None:
        self.op = op
        self.team = team
        super().__init__(op.shape, [op])

    def invert(self, options: InverseOptions) -> Operator:
        return Guarded(invert(self.op, options), self.team)

    def _apply(self, X: Array) -> Array:
        if not self.team.failure:
            with self.team.deferring():
                return self.op @ X
        return np.zeros_like(X)

    def _adjoint(self) -> Operator:
        return Guarded(self.op.H, self.team)
