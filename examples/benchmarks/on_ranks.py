"""One solve under ``mpiexec``, as the variable JOB asks. Rank 0 prints what it took as JSON."""

import json
import os
import time
from collections import Counter

from common import moving_spot, peak_gb, problem, timed
from mpi4py import MPI

import stops

counts = Counter()


def waiting(call, *arguments):
    start = time.perf_counter()
    call(*arguments)
    counts["waited"] += time.perf_counter() - start


class TimedRequest(MPI.Request):
    def Wait(self):
        waiting(super().Wait)


class Counting(MPI.Intracomm):
    """A communicator that counts what this rank sends, as do its duplicates."""

    def Dup(self):
        return Counting(super().Dup())

    def Allreduce(self, *buffers):
        counts["sums"] += 1
        waiting(super().Allreduce, *buffers)

    def Isend(self, data, rank):
        counts.update(messages=1, bytes=data.nbytes)
        return TimedRequest(super().Isend(data, rank))

    def Irecv(self, data, rank, tag):
        return TimedRequest(super().Irecv(data, rank, tag))


def solve(heat, **options):
    """The solution, or None if the job's ``maxiter`` cuts it short."""
    counts.clear()
    try:
        return heat.solve(comm=comm, workers=1, **options)
    except stops.ConvergenceError:
        if "maxiter" not in options:
            raise


def cost_of_a_solve(heat, options):
    comm.Barrier()
    seconds, u = timed(lambda: solve(heat, **options))
    found = {
        "seconds": comm.allreduce(seconds, MPI.MAX),
        "waited": comm.allreduce(counts["waited"]) / comm.size,
        "gb": comm.allreduce(peak_gb(), MPI.MAX),
    }
    if u is not None:
        found |= {
            "cycles": u.iterations,
            "integral": u.integral(u.breaks[-1]),
            "slabs": len(u.time),
        }
    return found


def traffic_of_a_cycle(heat, options):
    """What a solve of one cycle sends more than a solve of none."""
    solve(heat, **options, maxiter=0)
    without = counts.copy()
    solve(heat, **options, maxiter=1)
    cycle = counts - without
    sent = {key: comm.allreduce(cycle[key]) for key in ("messages", "bytes")}
    return sent | {"sums": cycle["sums"]}


comm = Counting(MPI.COMM_WORLD)
job = json.loads(os.environ["JOB"])
slabs = job.pop("slabs")
source = moving_spot(slabs / 10) if job.pop("spot", False) else 1
measure = traffic_of_a_cycle if job.pop("count", False) else cost_of_a_solve

# A first solve pays for imports and for finding BLAS, once a process. It shares no matrix.
rod = stops.SplineSpace(stops.domains.interval(), 2, refine=2)
solve(stops.HeatProblem(rod, stops.TimeSlabs.uniform(1, 4, 1), source=1), method="multigrid")

end = slabs / 10 if "tolerance" in job else None
result = measure(problem(3, slabs, end, source=source), job)
if comm.rank == 0:
    print(json.dumps(result))
