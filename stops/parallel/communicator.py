"""The ranks that solve one problem: what they own, their sums, and how they fail together."""

import math
import pickle
import platform
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

from stops.core.arrays import Array
from stops.core.extras import optional
from stops.core.resources import (
    allowed_cores,
    available_cores,
    memory_limits,
    memory_shared_with,
    using_workers,
)

PATIENCE = 10  # seconds that a rank with an unforeseen error waits for the others to meet it too
POLL = 0.01  # seconds between two looks at whether they have

Item = TypeVar("Item")


class Communicator:
    """The ranks of a communicator; without one, this process alone."""

    def __init__(self, comm: Any = None) -> None:
        if comm is not None and not hasattr(comm, "Allreduce"):
            raise TypeError(
                f"comm must be a communicator such as mpi4py.MPI.COMM_WORLD, got {comm!r:.60}; "
                "the extra spacetime-ops[mpi] installs mpi4py"
            )
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.comm: Any = _duplicate_of(comm) if self.size > 1 else None
        #: An error in local work, which waits for the next sum over the ranks.
        self.failure: Exception | None = None

    def shares(self, slabs: int) -> list[range]:
        """The consecutive slabs of each rank. If slabs are too few, the last ranks have none."""
        busy = min(slabs, self.size)
        ends = [min(slabs, math.ceil(slabs * rank / busy)) for rank in range(self.size + 1)]
        return [range(ends[rank], ends[rank + 1]) for rank in range(self.size)]

    def collect(self, item: Item) -> list[Item]:
        """The item of every rank."""
        return list(_without_size_limit(self.comm).allgather(item)) if self.comm else [item]

    def gather(self, item: Item) -> list[Item]:
        """On rank 0 the item of every rank, and elsewhere none."""
        return list(_without_size_limit(self.comm).gather(item) or []) if self.comm else [item]

    def sum_for_each(self, rows: Array) -> Array:
        """Every rank gives a row for each rank, and gets the sum of those meant for it."""
        total = np.empty(rows.shape[1])
        self.comm.Reduce_scatter_block(rows, total)
        return total

    def total(self, values: Array) -> Array:
        """The sum over the ranks. This is also where all learn that one of them has failed."""
        if not self.comm:
            return values
        mine = np.append(values, float(self.failure is not None))
        sums = np.empty_like(mine)
        self.comm.Allreduce(mine, sums)
        if sums[-1]:
            self._raise_first_failure()
        return sums[:-1].reshape(values.shape)

    def workers(self) -> int:
        """The threads for each rank, such that ranks on one machine share its cores."""
        if not self.comm:
            return available_cores()
        machine = platform.node()
        cores = allowed_cores()
        rivals = sum(
            their_machine == machine and not cores.isdisjoint(their_cores)
            for their_machine, their_cores in self.collect((machine, cores))
        )
        return max(1, min(available_cores(), len(cores) // rivals))

    @contextmanager
    def solving(self, workers: int | None) -> Iterator[None]:
        """A solve, in which the ranks on a machine share its cores and its memory."""
        with (
            self.never_hanging(),
            using_workers(self.workers() if workers is None else workers),
            memory_shared_with(self.collect(memory_limits())),
        ):
            yield

    @contextmanager
    def defer_errors(self) -> Iterator[None]:
        """Note an error in local work and go on, so that no rank is left waiting for a message."""
        try:
            yield
        except Exception as error:
            if not self.comm:
                raise
            self.failure = self.failure or error

    @contextmanager
    def collective(self) -> Iterator[None]:
        """Local work, after which an error on any rank is raised on all."""
        with self.defer_errors():
            yield
        self.total(np.zeros(0))

    @contextmanager
    def never_hanging(self) -> Iterator[None]:
        """End the whole job if an error strikes some ranks while others wait for them."""
        if not self.comm:
            yield
            return
        aside = self.comm.Dup()
        try:
            yield
        except BaseException:
            everyone = aside.Ibarrier()
            deadline = time.monotonic() + PATIENCE
            while not everyone.Test():
                if time.monotonic() > deadline:
                    print(
                        f"rank {self.rank}: {traceback.format_exc()}", file=sys.stderr, flush=True
                    )
                    self.comm.Abort(1)
                time.sleep(POLL)
            raise
        finally:
            aside.Free()

    def _raise_first_failure(self) -> None:
        """Raise on every rank the error of the lowest rank that has one."""
        mine = self.failure
        self.failure = None
        errors = self.collect(mine and _portable(mine))
        rank, first = next((rank, error) for rank, error in enumerate(errors) if error is not None)
        error = mine if mine and rank == self.rank else first
        error.add_note(f"raised on rank {rank} of {self.size}")
        raise error


def _duplicate_of(comm: Any) -> Any:
    """Our own communicator, apart from the user's messages. It is made once, freed with theirs."""
    duplicate = comm.Get_attr(_duplicates_key())
    if duplicate is None:
        duplicate = comm.Dup()
        comm.Set_attr(_duplicates_key(), duplicate)
    return duplicate


@cache
def _duplicates_key() -> int:
    """The key of the attribute under which MPI keeps our duplicate on a user's communicator."""

    def free(comm: Any, key: int, duplicate: Any) -> None:
        duplicate.Free()

    return int(optional("mpi4py.MPI", "mpi").Comm.Create_keyval(delete_fn=free))


def _without_size_limit(comm: Any) -> Any:
    """A wrapper that sends arrays as they are, in blocks that 32-bit counts can take."""
    return optional("mpi4py.util.pkl5", "mpi").Intracomm(comm)


def _portable(error: Exception) -> Exception:
    """The error, or its message if it cannot be sent."""
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return copy
