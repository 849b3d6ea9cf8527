"""Which MPI rank has which slabs, and the operators that follow from that."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.block_bidiagonal import BlockBidiagonal, Split
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.matrix import Identity
from stops.parallel.checksums import Checksum, summary
from stops.parallel.communicator import Communicator
from stops.parallel.distributed import Distributed
from stops.parallel.exchange import Exchange
from stops.spacetime.low_rank import LowRank, Vector
from stops.spacetime.methods.hierarchy import Coarsening
from stops.spacetime.periodic import SpaceTimeOperator
from stops.spacetime.system import SpaceTime


@dataclass(frozen=True)
class Partition:
    """Each rank has a run of consecutive slabs.

    Every level of a cycle is shared out anew, so coarse levels gather on the first ranks.
    """

    communicator: Communicator

    @property
    def is_divided(self) -> bool:
        """Whether other processes have some of the slabs."""
        return self.communicator.size > 1

    def own(self, slabs: int) -> range:
        """This rank's share of so many slabs."""
        return self.communicator.shares(slabs)[self.communicator.rank]

    def system(self, L: SpaceTime) -> Operator:
        """This rank's rows of ``L``."""
        if not self.is_divided:
            return L
        own = self.own(len(L.time))
        local = L.part(own) if own else BlockBidiagonal([Identity(0)], [])
        return self.with_rows(L, local, None)

    def with_rows(self, L: SpaceTime, local: Operator, coupling: Operator | None) -> Operator:
        """Like ``system``, with other blocks.

        ``local`` joins this rank's slabs to each other. ``coupling`` joins the first of them to the
        end value before it; None stands for that of ``L``.
        """
        if not self.is_divided:
            return local
        assert isinstance(local, Split)
        if coupling is None:
            own = self.own(len(L.time))
            coupling = L.couplings[own.start - 1] if own and own.start else Identity(0)
        shares = self.communicator.shares(len(L.time))
        have = [L.unknowns(share) for share in shares]
        want = [_end_value_before(L, share) for share in shares]
        return Distributed(L, local, coupling, Exchange(self.communicator, have, want))

    def prolongation(self, step: Coarsening) -> Operator:
        """Each rank prolongs its own coarse slabs, and hands the fine ones to their owners."""
        fine_count = len(step.fine.time)
        coarse_count = len(step.coarse.time)

        def covered_by(coarse: range) -> range:
            return range(min(2 * coarse.start, fine_count), min(2 * coarse.stop, fine_count))

        shares = self.communicator.shares
        have = [step.fine.unknowns(covered_by(share)) for share in shares(coarse_count)]
        want = [step.fine.unknowns(share) for share in shares(fine_count)]
        local = BlockDiagonal(step.prolongations[n] for n in self.own(coarse_count))
        return local if have == want else Exchange(self.communicator, have, want) @ local

    def has_all_of(self, f: Vector) -> bool:
        """Whether this rank has the right-hand side of all slabs, as it has of a factored one."""
        return isinstance(f, LowRank) or not self.is_divided

    def own_entries(self, L: SpaceTime, f: Vector) -> Array:
        """This rank's slabs of a right-hand side, flat."""
        if not isinstance(f, LowRank):
            return f
        with self.communicator.collective():
            return f.during(L.time.functions(self.own(len(L.time)))).full()


#: All slabs in this process.
SERIAL = Partition(Communicator())


def serial_method_error(method: str) -> ValueError:
    """The error for a method that cannot divide its work between ranks."""
    return ValueError(
        f"method {method!r} is serial here; with several ranks use 'auto', 'multigrid' or 'gmres'"
    )


def checksums_of(L: SpaceTimeOperator) -> Iterator[Checksum]:
    """The checksums of its slabs, and of what its matrices make of one vector."""
    slabs = L.time.slabs
    yield Checksum("slabs or spaces", summary([*L.time.starts, L.shape[0]]))
    for slab in dict.fromkeys(slabs):
        yield Checksum("slabs", np.array([summary(each) for each in slab.matrices()]))
    for M, K in dict.fromkeys(L.pencils):
        probe = np.random.default_rng(0).uniform(-1, 1, M.shape[1])
        yield Checksum("matrices in space", np.array([summary(M @ probe), summary(K @ probe)]))


def _end_value_before(L: SpaceTime, slabs: range) -> slice:
    """The unknowns of the last time function before these slabs; empty if there is none."""
    start = L.unknowns(slabs).start
    size = L.pencils[slabs.start - 1].size if slabs and slabs.start else 0
    return slice(start - size, start)
