"""What it costs to choose the slabs, and to find a periodic state."""

import numpy as np
from common import moving_spot, race, ratio, space

import stops

largest = space(refine=5)
print(f"  {largest.size:,} functions in space")


def choosing(name, on, tolerance, target="", **data):
    """Assembly is done before, for both sides."""
    adaptive = stops.HeatProblem(on, 1, **data)
    u = adaptive.solve(tolerance=tolerance)
    fixed = stops.HeatProblem(on, u.time, **data)
    again = fixed.solve()
    for t in (1e-3, 0.1, 0.7):
        assert abs(u.at(t).coefficients - again.at(t).coefficients).max() < tolerance
    times = race(lambda: adaptive.solve(tolerance=tolerance), fixed.solve, rounds=3)
    ratio(f"{name}, {tolerance:g}: adaptive / on its {len(u.time)} slabs", *times, target)


cold = stops.Dirichlet(0)
wave = stops.Separable(lambda x: 10 * np.sin(x[0]), lambda t: np.sin(10 * t))
for tolerance in (1e-2, 1e-5):
    choosing("a separable wave", largest, tolerance, "<= 2", source=wave, boundary=cold)
    choosing("a quench", largest, tolerance, "<= 2", initial=1, boundary=cold)
choosing("a moving source", space(), 1e-6, source=moving_spot(1), boundary=cold)

chip = stops.SplineSpace(stops.domains.rectangle(4e-3, 5e-4), 2, refine=6)
pulses = stops.Table(t=[0, 1e-4], values=[2e9, 0], hold=True, period=1e-3)
silicon = {
    "conductivity": 150,
    "capacity": 1.6e6,
    "source": stops.Separable(lambda x: x[0] / 2e-3, pulses),
    "boundary": stops.Robin(800, 293.15, "ymin"),
}
period = stops.TimeSlabs.uniform(1e-3, 10, 3)
once = stops.HeatProblem(chip, period, initial=293.15, **silicon)
periodic = stops.HeatProblem(chip, period, initial="periodic", **silicon)
for method in ("auto", "march"):
    times = race(*(lambda p=p, m=method: p.solve(method=m) for p in (periodic, once)), rounds=5)
    ratio(f"a chip that settles in 1,000 periods, {method}: its state / a period", *times, "<= 20")
