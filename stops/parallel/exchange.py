"""Moving parts of a distributed vector between ranks."""

from collections.abc import Sequence

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.parallel.communicator import Communicator


class Exchange(Operator):
    """Rank ``r`` holds the range ``have[r]`` of a vector, and gets the range ``want[r]``."""

    _communicates = True

    def __init__(
        self, communicator: Communicator, have: Sequence[slice], want: Sequence[slice]
    ) -> None:
        self.communicator = communicator
        self.have = have
        self.want = want
        held, wanted = have[communicator.rank], want[communicator.rank]
        self.sends = _overlaps(held, want)
        self.receives = _overlaps(wanted, have)
        super().__init__((wanted.stop - wanted.start, held.stop - held.start))

    def _apply(self, X: Array) -> Array:
        comm = self.communicator.comm
        me = self.communicator.rank
        X = np.ascontiguousarray(X)
        Y = np.zeros((self.shape[0], X.shape[1]), X.dtype)
        requests = [
            comm.Irecv(Y[part], rank, tag=0) for rank, part in self.receives.items() if rank != me
        ]
        requests += [comm.Isend(X[part], rank) for rank, part in self.sends.items() if rank != me]
        if me in self.sends:
            Y[self.receives[me]] = X[self.sends[me]]
        for request in requests:
            request.Wait()
        return Y

    def _adjoint(self) -> Operator:
        return Exchange(self.communicator, self.want, self.have)


def _overlaps(mine: slice, others: Sequence[slice]) -> dict[int, slice]:
    """For each rank whose range meets ours, the common part, counted from the start of ours."""
    overlaps = {}
    for rank, other in enumerate(others):
        start = max(mine.start, other.start)
        stop = min(mine.stop, other.stop)
        if start < stop:
            overlaps[rank] = slice(start - mine.start, stop - mine.start)
    return overlaps
