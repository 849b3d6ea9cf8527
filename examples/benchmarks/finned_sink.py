"""A finned heat sink, from the mesh file to its sensors, against NGSolve and SUNDIALS."""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import sink_part as part
from common import peak_gb, ratio, report, timed

SIZES = {"small": 0.0019, "large": 0.00102, "huge": 0.00058}  # of the cells


class Run(NamedTuple):
    seconds: float
    gb: float
    readings: Any


def measured(side, *arguments):
    solve = import_module(f"sink_{side}").solve
    seconds, readings = timed(lambda: solve(*arguments))
    return Run(seconds, peak_gb(), readings)


def in_new_process(function, *arguments):
    """So that each side has its own peak of memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def compare(path, name, rivals):
    """Our run. The errors are those of the time scheme, against a far finer run of ours."""
    runs = {side: in_new_process(measured, side, path) for side in ["stops", *rivals]}
    exact = in_new_process(measured, "stops", path, part.TOLERANCE / 30).readings
    for side, run in runs.items():
        error = abs(run.readings - exact).max()
        what = f"{name}, {side}: {run.seconds:.1f} s, {run.gb:.2f} GB; error / tolerance"
        report(what, error / part.TOLERANCE, "<= 1" if side == "stops" else "")
    for side, target in rivals.items():
        ratio(f"{name}: {side} / stops", runs[side].seconds, runs["stops"].seconds, target)
    return runs["stops"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        paths = {name: Path(folder, f"{name}.msh") for name in SIZES}
        for name, size in SIZES.items():
            in_new_process(part.write_mesh, paths[name], size)
        compare(paths["small"], "small", {"ngsolve": "", "sundials": ""})
        large = compare(paths["large"], "large", {"ngsolve": ">= 3"})
        report("large: our peak in GB", large.gb, "<= 2")
        huge = in_new_process(measured, "stops", paths["huge"])
        ratio(f"huge, in {huge.gb:.1f} GB: its time / large", huge.seconds, large.seconds, "<= 6")
