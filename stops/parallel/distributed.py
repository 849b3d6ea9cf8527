"""The serial operators of a rank's own blocks, plus an exchange with its neighbours."""

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.block_bidiagonal import Split, add_lower, diagonal_part
from stops.operators.matrix import Identity
from stops.parallel.communicator import Communicator
from stops.parallel.exchange import Exchange
from stops.solvers.inverse import invert
from stops.solvers.options import InverseOptions
from stops.solvers.user_rules import SelfInverting


class Distributed(Split, SelfInverting):
    """This rank's block rows of a lower block bidiagonal operator, which is ``whole``.

    ``local`` joins this rank's blocks to each other. ``previous`` fetches the entries that its
    first block row needs from the rank before, and ``−coupling`` multiplies them.
    """

    def __init__(
        self, whole: Operator, local: Split, coupling: Operator, previous: Exchange
    ) -> None:
        self.whole = whole
        self.local = local
        self.coupling = coupling
        self.previous = previous
        self.communicator = previous.communicator
        super().__init__(self.local.shape, [self.local, self.coupling, self.previous])

    def invert(self, options: InverseOptions) -> Operator:
        """The first rank solves for all, which suits the coarsest level of a cycle."""
        nothing = slice(0, 0)
        on_first = [slice(0, self.whole.shape[0]), *[nothing] * (self.communicator.size - 1)]
        gather = Exchange(self.communicator, self.previous.have, on_first)
        solve = Identity(0) if self.communicator.rank else invert(self.whole, options)
        return gather.H @ DeferringErrors(solve, self.communicator) @ gather

    @property
    def _diagonal_part(self) -> Operator:
        return DeferringErrors(diagonal_part(self.local), self.communicator)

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
        return self.communicator.total(values)


class DeferringErrors(SelfInverting):
    """Local work whose failure waits for the next sum over the ranks, and gives 0 till then."""

    def __init__(self, op: Operator, communicator: Communicator) -> None:
        self.op = op
        self.communicator = communicator
        super().__init__(op.shape, [op])

    def invert(self, options: InverseOptions) -> Operator:
        return DeferringErrors(invert(self.op, options), self.communicator)

    def _apply(self, X: Array) -> Array:
        if not self.communicator.failure:
            with self.communicator.defer_errors():
                return self.op @ X
        return np.zeros_like(X)

    def _adjoint(self) -> Operator:
        return DeferringErrors(self.op.H, self.communicator)
