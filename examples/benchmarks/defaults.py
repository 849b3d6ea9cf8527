"""The default solver in space against both explicit choices, on varied 3D parts."""

import math
import multiprocessing
import os
from contextlib import suppress

import numpy as np
from common import report, timed
from parts import PARTS

import stops

CHOICES = {"Direct": stops.shifted.Direct(), "Iterative": stops.shifted.Iterative()}
COMPARED_AT = 0.09  # a time at which the source is still on
AGREEMENT = 3e-3  # of the range, for two answers with the default tolerance


def pulsed(part):
    """Separable data, to a tolerance: projection."""
    pulse = stops.Table(t=[0, 0.1], values=[1, 0], hold=True)
    source = stops.Separable(lambda x: np.exp(-10 * x[0] ** 2), pulse)
    return cooled(part, 0.2, source), {}


def swept(part):
    """A moving source on ten equal slabs: marching."""
    time = stops.TimeSlabs.uniform(0.2, 10, 2)
    return cooled(part, time, lambda x, t: np.exp(-10 * (x[0] - 5 * t) ** 2)), {"method": "march"}


def cooled(part, time, source):
    boundary = stops.Robin(1, 0)
    return stops.HeatProblem(
        part.space, time, conductivity=part.conductivity, source=source, boundary=boundary
    )


def in_child(problem, options, patience=None):
    """The time and one state. A run that fails or outlasts the patience takes for ever."""
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def run():
        with suppress(stops.ConvergenceError, MemoryError):
            seconds, u = timed(lambda: problem.solve(**options))
            sender.send((seconds, u.at(COMPARED_AT).coefficients))

    child = multiprocessing.get_context("fork").Process(target=run)
    child.start()
    sender.close()  # so that the child's death ends the wait
    result = math.inf, None
    with suppress(EOFError):
        if receiver.poll(patience):
            result = receiver.recv()
    child.kill()
    child.join()
    return result


def compared(name, part, task):
    """The default's time over the best. A choice is stopped once it is clearly slower."""
    problem, options = task(part)
    default, answer = in_child(problem, options)
    times = {}
    for label, shifted in CHOICES.items():
        patience = None if answer is None else 1.1 * default + 0.2
        times[label], other = in_child(problem, options | {"shifted": shifted}, patience)
        if answer is not None and other is not None:
            assert abs(answer - other).max() <= AGREEMENT * abs(other).max(), name
    others = ", ".join(f"{label} {shown(seconds)}" for label, seconds in times.items())
    ratio = max(default / min(times.values()), 1) if answer is not None else math.inf
    report(
        f"{name}, {part.space.size:,}, {task.__name__}: {default:.1f} s; {others}", ratio, "<= 2"
    )
    return ratio


def shown(seconds):
    return f"{seconds:.1f} s" if seconds < math.inf else "stopped"


ratios = []
for name, make in PARTS.items():
    if os.environ.get("STOPS_PARTS", "") in name:
        part = make()
        ratios += [compared(name, part, task) for task in (pulsed, swept)]
report(f"default / best choice, the worst of {len(ratios)}", max(ratios), "<= 2")
