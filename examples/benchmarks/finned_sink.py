"""A finned heat sink, from the mesh file to its sensors, against NGSolve and SUNDIALS."""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import sink_part as part
from common import peak_gb, ratio, report, timed

SIZES = {"tiny": 0.0039, "small": 0.0019, "large": 0.00102, "huge": 0.00058}  # of the cells


class Run(NamedTuple):
    seconds: float
    gb: float
    readings: Any


def measured(side, *arguments, **options):
    solve = import_module(f"sink_{side}").solve
    seconds, readings = timed(lambda: solve(*arguments, **options))
    return Run(seconds, peak_gb(), readings)


def in_new_process(function, *arguments, **options):
    """So that each side has its own peak of memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **options).result()


def compare(path, name, rivals, rounds, **options):
    """Each side's best run. The errors are those in time, against a far finer run of ours."""
    sides = ["stops", *rivals]
    turns = [
        [in_new_process(measured, side, path, **options) for side in sides] for _ in range(rounds)
    ]
    best = (min(runs, key=attrgetter("seconds")) for runs in zip(*turns, strict=True))
    runs = dict(zip(sides, best, strict=True))
    for side, run in runs.items():
        error = abs(run.readings - reference(path)).max()
        what = f"{name}, {side}: {run.seconds:.1f} s, {run.gb:.2f} GB; error / tolerance"
        report(what, error / part.TOLERANCE, "<= 1" if side == "stops" else "")
    for side, target in rivals.items():
        ratio(f"{name}: {side} / stops", runs[side].seconds, runs["stops"].seconds, target)
    return runs


@cache
def reference(path):
    return in_new_process(measured, "stops", path, part.TOLERANCE / 30).readings


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        paths = {name: Path(folder, f"{name}.msh") for name in SIZES}
        for name, size in SIZES.items():
            in_new_process(part.write_mesh, paths[name], size)
        compare(paths["tiny"], "tiny", {"ngsolve": ">= 1"}, 3)
        compare(paths["small"], "small", {"ngsolve": ">= 2", "sundials": ""}, 2)
        ours, theirs = compare(paths["large"], "large", {"ngsolve": ">= 5"}, 1).values()
        ratio("large: our peak / NGSolve's", ours.gb, theirs.gb, "<= 1", "GB")
        for name in ("small", "large"):
            compare(paths[name], f"{name} on two threads", {"ngsolve": ""}, 1, threads=2)
        huge = in_new_process(measured, "stops", paths["huge"])
        ratio(f"huge, in {huge.gb:.1f} GB: its time / large", huge.seconds, ours.seconds, "<= 6")
