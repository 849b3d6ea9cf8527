"""MPI: speed, memory and messages in real runs, and a cost model for many ranks."""

import json
import math
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
from common import problem, race, ratio, report, require_close

import stops

LATENCY, BANDWIDTH = 5e-6, 5e9  # assumed for a cluster: seconds, and bytes a second
LONGEST_RUN = 300  # seconds, after which mpiexec ends its ranks
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")


def run(ranks, **job):
    script = Path(__file__).with_name("on_ranks.py")
    command = [MPIEXEC, "-n", str(ranks), sys.executable, script, *sys.argv[1:]]
    environment = os.environ | {"JOB": json.dumps(job), "MPIEXEC_TIMEOUT": str(LONGEST_RUN)}
    return json.loads(subprocess.check_output(command, env=environment))


def fastest(jobs, rounds):
    runs = [[run(ranks, **job) for ranks, job in jobs] for _ in range(rounds)]
    best = [min(column, key=lambda each: each["seconds"]) for column in zip(*runs, strict=True)]
    require_close(best[0]["integral"], best[1]["integral"], 1e-6)
    return best


def on_one_and_two_ranks(slabs):
    """Both runs of multigrid, whose ratio it reports."""
    one, two = fastest([(ranks, {"slabs": slabs, "method": "multigrid"}) for ranks in (1, 2)], 3)
    ratio(f"multigrid on {slabs} slabs: 1 rank / 2 ranks", one["seconds"], two["seconds"], ">= 1.7")
    return one, two


@cache
def costs(refine, batch):
    """Seconds for a slab's factorisations, and per slab of a batch for a solve and a product."""
    L = problem(refine, batch).operator
    D_inv, x = stops.block_jacobi(L), np.ones(L.shape[0])
    set_up, solve, product = race(
        lambda: stops.block_jacobi(L), lambda: D_inv @ x, lambda: L @ x, rounds=3
    )
    return set_up, solve / batch, product / batch, 8 * len(x) / batch


def multigrid_model(slabs, ranks, cycles):
    """Per level: its factorisations, and per cycle four solves, a product and two transfers."""
    total = 0
    for level in range(round(math.log2(slabs)) + 1):
        own = math.ceil((slabs >> level) / ranks)
        set_up, solve, product, size = costs(max(3 - level, 0), min(1 << own.bit_length() - 1, 16))
        work = solve if slabs >> level == 1 else own * (4 * solve + (2 + (level == 0)) * product)
        traffic = (ranks > 1) * (8 * LATENCY + (size / 2 + 2 * own * size) / BANDWIDTH)
        total += set_up + cycles * (work + traffic)
    return total


def marching_model(slabs):
    set_up, solve, product, _ = costs(3, 1)
    return set_up + slabs * (solve + product)


if not MPIEXEC:
    sys.exit("mpiexec is missing; install the mpi extra")

on_one_and_two_ranks(128)
one, two = on_one_and_two_ranks(32)
set_up = run(1, slabs=32, method="multigrid", maxiter=0)["seconds"]
ratio("the set-up, which every rank repeats / the run on 1", set_up, one["seconds"])
ratio("the most that this leaves for 2 ranks", one["seconds"], (one["seconds"] + set_up) / 2)
ratio("waiting for the other rank / the run on 2", two["waited"], two["seconds"])
cycles = one["cycles"]
for ranks, measured in ((1, one), (2, two)):
    ratio(
        f"the model / the run on {ranks}", multigrid_model(32, ranks, cycles), measured["seconds"]
    )

for ranks in (2, 4):
    per_cycle = run(ranks, slabs=32, method="multigrid", count=True)
    print(
        f"  32 slabs on {ranks} ranks, per cycle:",
        ", ".join(f"{v:,.0f} {k}" for k, v in per_cycle.items()),
    )

spot = {"slabs": 256, "spot": True}
serial, parallel = fastest([(1, spot | {"method": "march"}), (2, spot)], 1)
ratio(
    "moving spot, 256 slabs: marching / auto on 2 ranks",
    serial["seconds"],
    parallel["seconds"],
    ">= 1.5",
)

serial, parallel = fastest([(ranks, spot | {"tolerance": 1e-8}) for ranks in (1, 2)], 2)
what = f"moving spot to a tolerance, {serial['slabs']} slabs: 1 rank / 2 ranks"
ratio(what, serial["seconds"], parallel["seconds"], ">= 1.4")
serial, parallel = (run(ranks, slabs=256, method="multigrid", maxiter=1) for ranks in (1, 4))
ratio(
    "multigrid on 256 slabs: peak of one of 4 ranks / serial",
    parallel["gb"],
    serial["gb"],
    "<= 0.5",
    "GB",
)

print("  Predicted, not measured, for 4,096 slabs:")
for ranks in (64, 256, 1024, 4096):
    ratio(
        f"serial marching / multigrid on {ranks:,} ranks",
        marching_model(4096),
        multigrid_model(4096, ranks, cycles),
    )
even = next(n for n in range(1, 4097) if multigrid_model(4096, n, cycles) < marching_model(4096))
report("ranks from which multigrid overtakes serial marching", even)
