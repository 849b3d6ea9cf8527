"""The cost of a gradient, and ``calibrate`` against SciPy's least squares with differences."""

from functools import partial

import numpy as np
from common import race, ratio, report, require_close, timed
from scipy.optimize import least_squares

import stops

# %% The gradient of a misfit for a field of conductivity

space = stops.SplineSpace(stops.domains.rectangle(0.1, 0.1), 2, element_size=0.1 / 69)
time = stops.TimeSlabs.uniform(200, 20, 3)
times = time.breaks[1:]
field = space.field(space.project(lambda x: 40 + 10 * np.sin(60 * x[0]) * np.cos(40 * x[1])))
COOLED = [stops.Robin(500, 20)]
RADIATING = [*COOLED, stops.Radiation(0.8, 20, unit="C")]


def solved(boundary):
    problem = stops.HeatProblem(
        space, time, conductivity=field, capacity=4e6, initial=900, boundary=boundary
    )
    return problem, problem.solve()


def gradient(boundary, points):
    """That of half the sum of the squared readings, with the solve that it starts from."""
    problem, u = solved(boundary)
    J_inv = stops.inverse(problem.linearised(u), method="auto")
    G = problem.sensors(points, times) @ J_inv @ problem.material_load(u, "conductivity")
    return G.H @ u(points, times).ravel()


for name, boundary in {"linear": COOLED, "radiating": RADIATING}.items():
    for count in (4, 100):
        points = np.random.default_rng(0).uniform(0, 0.1, (2, count))
        with_gradient, alone = race(
            partial(gradient, boundary, points), partial(solved, boundary), rounds=5
        )
        what = f"{name}, {space.size:,} coefficients, {count} sensors: solve and gradient / solve"
        ratio(what, with_gradient, alone, "<= 3")

# %% Six parameters of a coated block that is quenched

part = stops.domains.blocks({"core": [(0, 0.04), (0, 0.04)], "coat": [(0.04, 0.05), (0, 0.04)]})
section = stops.SplineSpace(part, 2, element_size=0.0006)
thermocouples = [[0.001, 0.02, 0.038, 0.049, 0.02], [0.02, 0.02, 0.02, 0.02, 0.039]]
TRUTH = {"cold": 50, "hot": 27, "coat": 8, "capacity": 3e6, "side": 1500, "top": 500}
GUESS = dict(zip(TRUTH, np.multiply([2, 0.5, 2, 0.5, 0.5, 2], list(TRUTH.values())), strict=True))
NOISE = 1


def quench(has_law, cold, hot, coat, capacity, side, top):
    """The core's conductivity follows the temperature, or else the direction."""
    core = stops.Table(u=[20, 900], values=[cold, hot]) if has_law else np.diag([cold, hot])
    return stops.HeatProblem(
        section,
        time,
        conductivity={"core": core, "coat": coat},
        capacity={"core": 4.5e6, "coat": capacity},
        initial=900,
        boundary=[stops.Robin(side, 20, "xmax"), stops.Robin(top, 20, "ymax")],
    )


def by_differences(model, measured):
    """At its best: in logarithms, with a step that the solves' errors do not spoil."""
    first = np.array(list(GUESS.values()))

    def misfit(z):
        return (model(*first * np.exp(z - 1)).solve()(thermocouples, times) - measured).ravel()

    fit = least_squares(misfit, np.ones(len(first)), diff_step=1e-4, ftol=1e-2 / measured.size)
    return first * np.exp(fit.x - 1)


for name, has_law in {"with a law": True, "linear": False}.items():
    model = partial(quench, has_law)
    measured = model(**TRUTH).solve()(thermocouples, times)
    measured += np.random.default_rng(0).normal(0, NOISE, measured.shape)
    ours, fit = timed(partial(stops.calibrate, model, GUESS, thermocouples, times, measured))
    theirs, found = timed(partial(by_differences, model, measured))
    require_close(found / list(fit.parameters.values()), np.ones(len(TRUTH)), 1e-2)
    ratio(f"{name}, {section.size:,} unknowns: differences / calibrate", theirs, ours, ">= 2")
    scores = [abs(fit.parameters[name] - TRUTH[name]) / fit.errors[name] for name in TRUTH]
    report("  the largest distance to the truth, in standard errors", max(scores))
