"""Error against time, for ``solve()`` and four time steppers. Saves ``accuracy.png``.

Every method climbs ladders of its settings. For each error, its fastest run that gets there is
its entry. Entries that are near ours are then timed again, in turns with it.
"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from common import factor, moving_spot, problem, race, ratio, report, timed
from steppers import OUTPUTS, crank_nicolson, pysdc, radau, reduced

import stops

TIMES = np.arange(1, OUTPUTS + 1) / OUTPUTS
ERRORS = (1e-2, 1e-3, 1e-4, 1e-7, 1e-10)
OMEGA = 8 * np.pi
STEPS = (OUTPUTS * np.unique(np.rint(1.4 ** np.arange(30))).astype(int)).tolist()
#: The stages to try for each count of steps. A slab of degree p has p + 1 unknowns, like them.
STAGES = {20: range(2, 11), 40: range(2, 11), 60: range(7, 11), 80: range(8, 11)}
NEAR = 2  # times our time, within which one run does not tell who is faster

base = problem(slabs=1)
M, K = base.mass.tosparse(), base.stiffness.tosparse()
quadrature = base.space.quadrature()
tests = quadrature.values.H


def loads_of(source, times):
    """The library's routine, which takes all times of a step at once."""
    weighted = np.empty((len(times), quadrature.size))
    for row, t in zip(weighted, times, strict=True):
        np.multiply(quadrature.weights, source(quadrature.x, t), out=row)
    return (tests @ weighted.T)[base.free].T


def exact_for_the_sine(f):
    """The periodic part, and a decaying one by a Talbot contour integral that is good to 1e-14."""
    z = factor(K + 1j * OMEGA * M)(f.astype(complex))
    angle, count = (np.arange(14) + 0.5) * np.pi / 14, 28
    s = count * (0.5017 * angle / np.tan(0.6407 * angle) - 0.6122 + 0.2645j * angle)
    ds = 0.5017 / np.tan(0.6407 * angle) - 0.5017 * 0.6407 * angle / np.sin(0.6407 * angle) ** 2
    weights = 2 * np.exp(s) * (ds + 0.2645j) / 1j
    solves, decaying, rows = [factor(K / OUTPUTS + each * M) for each in s], -z.imag, []
    for t in TIMES:
        b = (M @ decaying).astype(complex)
        decaying = sum(w * solve(b) for w, solve in zip(weights, solves, strict=True)).real
        rows.append((z * np.exp(1j * OMEGA * t)).imag + decaying)
    return np.array(rows)


def ours(source, slabs, degree, rtol):
    """A run that starts from ``M`` and ``K``, like the steppers."""
    time = stops.TimeSlabs.uniform(1, slabs, degree, theta=0)
    heat = stops.HeatProblem(base.space, time, source=source, boundary=stops.Dirichlet(0))

    def run():
        u = heat.solve(rtol=rtol, workers=1)
        return np.array([u.at(t).coefficients[heat.free] for t in TIMES])

    return run


def error_of(result, exact):
    def norm(rows):
        return np.sqrt(np.einsum("ij,ji->i", rows, M @ rows.T)).max()

    return norm(result - exact) / norm(exact)


class Trial(NamedTuple):
    seconds: float
    error: float
    run: Callable


def climb(ladder, exact, budget):
    """Ever finer runs, until they are accurate, slow or no better."""
    errors = []
    for run in ladder:
        seconds, result = timed(run)
        errors.append(error_of(result, exact))
        yield Trial(seconds, errors[-1], run)
        stalled = len(errors) > 3 and errors[-1] > 0.9 * errors[-3]
        if errors[-1] < ERRORS[-1] or seconds > budget or stalled:
            return


def stepper_ladders(loads):
    """Those of the steppers that take any load."""

    def ladder(stepper, *settings):
        return [partial(stepper, M, K, loads, steps, *settings) for steps in STEPS]

    ladders = {
        "Radau IIA": [
            [partial(radau, M, K, loads, steps, stages) for stages in choices]
            for steps, choices in STAGES.items()
        ],
        "Crank–Nicolson": [ladder(crank_nicolson)],
    }
    if find_spec("pySDC"):
        ladders["pySDC"] = [ladder(pysdc, 3, 3), ladder(pysdc, 6, 8)]
    return ladders


def front_of(ladders, exact, budget):
    """The trials that no faster one beats, from the fastest to the most accurate."""
    trials = [trial for ladder in ladders for trial in climb(ladder, exact, budget)]
    front = []
    for trial in sorted(trials, key=lambda trial: trial.seconds):
        if not front or trial.error < front[-1].error:
            front.append(trial)
    return front


def entry(front, error):
    return next((trial for trial in front if trial.error <= error), None)


def compare(ax, title, ladders, exact, budget):
    fronts = {name: front_of(own, exact, budget) for name, own in ladders.items()}
    for name, front in fronts.items():
        seconds, errors, _ = zip(*front, strict=True)
        ax.loglog(seconds, errors, "o-", markersize=3, label=name)
    ax.set(title=title, xlabel="time in s", ylabel="relative error", ylim=(1e-12, 1e-1))
    ax.tick_params(which="minor", labelbottom=False)
    ax.grid(alpha=0.3)
    our_front = fronts.pop("stops")
    for name, front in fronts.items():
        for error in ERRORS:
            what = f"{title}, error {error:.0e}: {name} / stops"
            theirs, mine = entry(front, error), entry(our_front, error)
            if not (theirs and mine):
                print(f"  {what}: {'stops' if theirs else name} is not there after {budget} s")
                continue
            times = theirs.seconds, mine.seconds
            if theirs.seconds < NEAR * mine.seconds:
                times = race(theirs.run, mine.run, rounds=3 if mine.seconds > 0.3 else 7)
            ratio(what, *times, ">= 1" if name == "Radau IIA" else "")
    return our_front


def on_the_sine(ax):
    def amplitude(t):
        return np.sin(OMEGA * t)

    def loads(times):
        return np.outer(amplitude(np.array(times)), shape)

    (shape,) = loads_of(lambda x, t: 1, [0])
    exact = exact_for_the_sine(shape)
    source = stops.Separable(1, amplitude)
    sizes = (2, 3, 4, 6, 8, 11, 14, 18, 23, 29, 36, 45)
    rtols = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-7, 1e-9, 1e-10, 1e-11)
    ladders = {
        "stops": [
            map(partial(ours, source, slabs, degree), rtols)
            for slabs, degree in [(20, 3), (20, 6), (40, 7), (80, 7)]
        ],
        **stepper_ladders(loads),
        "Radau IIA on a Krylov basis": [
            [partial(reduced, M, K, shape, amplitude, size, pole, *scheme) for size in sizes]
            for pole in (50, 200)
            for scheme in [(20, 4), (20, 7), (40, 7), (80, 7)]
        ],
    }
    our_front = compare(ax, "sin 8πt", ladders, exact, budget=1.5)
    seconds, result = timed(lambda: crank_nicolson(M, K, loads, 8000))
    mine = entry(our_front, error_of(result, exact))
    ratio("8,000 Crank–Nicolson steps / stops, no less accurate", seconds, mine.seconds, ">= 50")


def on_the_spot(ax):
    source = moving_spot(1)
    loads = partial(loads_of, source)
    exact = ours(source, 100, 9, 1e-12)()
    check = radau(M, K, loads, 120, 8)
    report("moving spot: the reference against 120 Radau steps", error_of(check, exact))

    def on_slabs(count):  # at this rtol, marching is exact to 1e-9 or better
        return (ours(source, count, stages - 1, 1e-5) for stages in STAGES[count])

    ladders = {"stops": map(on_slabs, STAGES), **stepper_ladders(loads)}
    compare(ax, "moving spot", ladders, exact, budget=4)


if __name__ == "__main__":
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    on_the_sine(left)
    on_the_spot(right)
    figure.legend(handles=left.lines, loc="outside lower center", ncols=len(left.lines))
    figure.savefig("accuracy.png", dpi=110)
