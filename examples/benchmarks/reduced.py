"""A reduced model of the finned heat sink, against one full solve under a random power."""

import tempfile
from pathlib import Path

import numpy as np
import scipy.signal
import sink_part as part
from common import race, ratio, report

import stops

RTOL = 1e-3
t = np.linspace(0, part.END, 101)
watts = np.random.default_rng(0).uniform(0, 40, len(t))
points = np.transpose(part.SENSORS)

with tempfile.TemporaryDirectory() as folder:
    part.write_mesh(Path(folder, "sink.msh"), 0.0019)
    space = stops.MeshSpace(stops.read_mesh(Path(folder, "sink.msh")), 2)


def problem():
    return stops.HeatProblem(
        space,
        part.END,
        conductivity=part.CONDUCTIVITY,
        capacity=part.CAPACITY,
        source={"chip": stops.Power(stops.Table(t=t, values=watts))},
        boundary=stops.Robin(part.TRANSFER, 0, "air"),
    )


def reduce(problem):
    outputs = {f"T{i}": point for i, point in enumerate(part.SENSORS)}
    return problem.reduced({"P": "chip"}, outputs, rtol=RTOL)


model = reduce(problem())
report(f"states for {space.size:,} unknowns", len(model.A), "<= 40")
exact = problem().solve(tolerance=1e-4)(points, t)
rises = scipy.signal.lsim((model.A, model.B, model.C, model.D), watts, t)[1]
error = (abs(rises - exact).max(axis=0) / exact.max(axis=0)).max()
report("largest error / (rtol times that sensor's largest rise)", error / RTOL, "<= 1")
times = race(lambda: reduce(problem()), lambda: problem().solve(), rounds=3)
ratio("building the model / one solve with the defaults", *times, "<= 1.5")
