"""Moving parts of a distributed vector between ranks."""

from collections.abc import Sequence

import numpy as np

from stops.operators.arrays import Array
from stops.operators.base import Operator
from stops.parallel.team import Team

TAG = 27182


class Exchange(Operator):
    """Rank ``r`` holds the range ``have[r]`` of a vector, and gets the range ``want[r]``."""

    _communicates = True

    def __init__(self, team: Team, have: Sequence[slice], want: Sequence[slice]) -> None:
        self.team, self.have, self.want = team, have, want
        self.sends, self.receives = (
            _overlaps(have[team.rank], want),
            _overlaps(want[team.rank], have),
        )
        rows, columns = want[team.rank], have[team.rank]
        super().__init__((rows.stop - rows.start, columns.stop - columns.start))

    def _apply(self, X: Array) -> Array:
        comm, me = self.team.comm, self.team.rank
        X, Y = np.ascontiguousarray(X), np.zeros((self.shape[0], X.shape[1]), X.dtype)
        requests = [
            comm.Irecv(Y[part], rank, TAG) for rank, part in self.receives.items() if rank != me
        ]
        requests += [
            comm.Isend(X[part], rank, TAG) for rank, part in self.sends.items() if rank != me
        ]
        if me in self.sends:
            Y[self.receives[me]] = X[self.sends[me]]
        for request in requests:
            request.Wait()
        return Y

    def _adjoint(self) -> Operator:
        return Exchange(self.team, self.want, self.have)


def _overlaps(mine: slice, others: Sequence[slice]) -> dict[int, slice]:
    """For each rank whose range meets ours, the common part, counted from the start of ours."""
    common = ((max(mine.start, other.start), min(mine.stop, other.stop)) for other in others)
    return {
        rank: slice(start - mine.start, stop - mine.start)
        for rank, (start, stop) in enumerate(common)
        if start < stop
    }
