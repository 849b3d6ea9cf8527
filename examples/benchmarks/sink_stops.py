"""The heat sink by this library, with its defaults."""

import numpy as np
import sink_part as part

import stops


def solve(path, tolerance=part.TOLERANCE, threads=1):
    """The temperatures at the sensors after each pulse and each pause."""
    space = stops.MeshSpace(stops.read_mesh(path), 2)
    switches = {"t": [0, part.PULSE], "values": [part.POWER_DENSITY, 0]}
    problem = stops.HeatProblem(
        space,
        part.END,
        conductivity=part.CONDUCTIVITY,
        capacity=part.CAPACITY,
        source={"chip": stops.Table(**switches, hold=True, period=2 * part.PULSE)},
        boundary=stops.Robin(part.TRANSFER, part.AMBIENT, "air"),
        initial=part.AMBIENT,
    )
    times = np.arange(part.PULSE, part.END + 1, part.PULSE)
    u = problem.solve(tolerance=tolerance, times=times, workers=threads)
    return u(np.transpose(part.SENSORS), times)
