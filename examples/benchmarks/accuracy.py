"""Error against time, for ``solve()`` and four time steppers. Saves ``accuracy.png``.

Every method climbs ladders of step counts, one ladder for each of its other settings. Its time
for an error is that of its fastest run that gets there.
"""

from importlib.util import find_spec

import matplotlib.pyplot as plt
import numpy as np
from common import factor, moving_spot, problem, ratio, report, timed
from steppers import OUTPUTS, crank_nicolson, pymgrit, pysdc, radau

import stops

TIMES, ERRORS, OMEGA = np.arange(1, OUTPUTS + 1) / OUTPUTS, (1e-4, 1e-7, 1e-10), 8 * np.pi
STEPS = OUTPUTS * np.unique(np.rint(1.4 ** np.arange(30))).astype(int)

base = problem(slabs=1)
M, K = base.mass.tosparse(), base.stiffness.tosparse()
quadrature = base.space.quadrature()  # so the steppers get the library's fast loads too


def load_of(values):
    return (quadrature.values.H @ (quadrature.weights * values))[base.free]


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
    """Like the steppers, it starts from ``M`` and ``K``."""
    heat = problem(time=stops.TimeSlabs.uniform(1, slabs, degree, theta=0), source=source)

    def run():
        u = heat.solve(rtol=rtol, workers=1)
        return np.array([u.at(t).coefficients[heat.free] for t in TIMES])

    return run


def stepper(function, load, *settings):
    return lambda steps: lambda: function(M, K, load, steps, *settings)


def norm(rows):
    return np.sqrt(np.einsum("ij,ji->i", rows, M @ rows.T)).max()


def climb(make, exact, budget, steps=STEPS):
    """Runs of more and more steps, until they are accurate, slow or no better."""
    runs = []
    for count in steps:
        seconds, result = timed(make(int(count)))
        if seconds < 1:
            seconds = min(seconds, timed(make(int(count)))[0])
        runs.append((seconds, norm(result - exact) / norm(exact)))
        stalled = len(runs) > 2 and runs[-1][1] > 0.9 * runs[-2][1]
        if runs[-1][1] < ERRORS[-1] or seconds > budget or stalled:
            return runs
    return runs


def compare(ax, title, load, exact, our_ladders, budget, target):
    ladders = {
        "stops": our_ladders,
        "Crank–Nicolson": [(stepper(crank_nicolson, load), STEPS[3:])],
        "Radau IIA": [(stepper(radau, load), STEPS)],
    }
    if find_spec("pySDC"):
        ladders["pySDC"] = [(stepper(pysdc, load, *s), STEPS) for s in [(3, 3), (4, 6), (6, 10)]]
    if find_spec("pymgrit"):
        ladders["PyMGRIT"] = [(stepper(pymgrit, load, cycles), STEPS[1:]) for cycles in (1, 3)]
    times, curves = {}, {}
    for name, own in ladders.items():
        runs = np.array(
            sorted(run for make, steps in own for run in climb(make, exact, budget, steps))
        )
        times[name] = [runs[runs[:, 1] <= error, 0].min(initial=np.inf) for error in ERRORS]
        curves[name] = runs[runs[:, 1] == np.minimum.accumulate(runs[:, 1])]
        ax.loglog(*curves[name].T, "o-", markersize=3, label=name)
    ax.set(title=title, xlabel="time in s", ylabel="relative error", ylim=(1e-12, 1e-1))
    ax.grid(alpha=0.3)
    for name in list(times)[1:]:
        for error, theirs, mine in zip(ERRORS, times[name], times["stops"], strict=True):
            what = f"{title}, error {error:.0e}: {name} / stops"
            if theirs < np.inf:
                ratio(what, theirs, mine, target)
            else:
                print(f"  {what}: not there after {budget} s; stops takes {mine:.3g} s")
    return curves["stops"]


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")

f, sine = load_of(np.ones(quadrature.size)), stops.Separable(1, lambda t: np.sin(OMEGA * t))
exact = exact_for_the_sine(f)
settings = [(3, 1e-3), (3, 1e-5), (4, 1e-7), (5, 1e-7), (5, 1e-9), (5, 1e-11), (7, 1e-11)]
ladders = [(lambda n, s=s: ours(sine, n, *s), [20, 40, 80]) for s in settings]
curve = compare(left, "sin 8πt", lambda t: np.sin(OMEGA * t) * f, exact, ladders, 4, ">= 1")
seconds, result = timed(lambda: crank_nicolson(M, K, lambda t: np.sin(OMEGA * t) * f, 8000))
as_accurate = curve[curve[:, 1] <= norm(result - exact) / norm(exact), 0].min()
ratio("8,000 Crank–Nicolson steps / stops, no less accurate", seconds, as_accurate, ">= 50")

spot = moving_spot(1)
exact, check = (
    ours(spot, 120, 9, 1e-12)(),
    radau(M, K, lambda t: load_of(spot(quadrature.x, t)), 2000),
)
report("moving spot: the reference against 2,000 Radau steps", norm(check - exact) / norm(exact))
ladders = [(lambda n, p=p: ours(spot, n, p, 1e-9), STEPS) for p in (3, 5, 7, 9)]
compare(right, "moving spot", lambda t: load_of(spot(quadrature.x, t)), exact, ladders, 8, "")

left.legend()
figure.savefig("accuracy.png", dpi=110)
