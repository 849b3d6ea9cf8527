"""One solve under ``mpiexec``, as the variable JOB asks. Rank 0 prints what it took as JSON."""

import json
import os
from collections import Counter

from common import moving_spot, peak_gb, problem, timed
from mpi4py import MPI


class Counting:
    """The world communicator, with a count of what this rank sends."""

    def __init__(self):
        self.counts = Counter()

    def __getattr__(self, name):
        self.counts["sums"] += name == "Allreduce"
        return getattr(MPI.COMM_WORLD, name)

    def Isend(self, data, *to):
        self.counts.update(messages=1, bytes=data.nbytes)
        return MPI.COMM_WORLD.Isend(data, *to)


job, comm = json.loads(os.environ["JOB"]), Counting()
slabs, spot = job.pop("slabs"), job.pop("spot", False)
heat = problem(job.pop("refine", 3), slabs, source=moving_spot(slabs / 10) if spot else 1)
comm.Barrier()
seconds, u = timed(lambda: heat.solve(comm=comm, workers=1, **job))
ranks = comm.gather({"seconds": seconds, "gb": peak_gb(), **comm.counts})
if ranks:
    worst = {key: max(rank.get(key, 0) for rank in ranks) for key in ("seconds", "gb", "sums")}
    sent = {key: sum(rank.get(key, 0) for rank in ranks) for key in ("messages", "bytes")}
    print(json.dumps(worst | sent | {"cycles": u.iterations, "integral": u.integral(u.breaks[-1])}))
else:
    u.integral(u.breaks[-1])
