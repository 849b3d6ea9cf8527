"""
Hydrating concrete
==================

Follow a reaction at each point with an ``InternalVariable``, and release its heat as a source.

A foundation slab, 2 m thick, is cast on soil at 20 °C. Its cement hydrates faster where it is warm.
"""

import matplotlib.pyplot as plt
import numpy as np

import stops

DAY = 86_400
HEAT = 1.2e8  # J/m³ at full hydration


def rate(T, alpha):
    arrhenius = np.exp(4600 * (1 / 293.15 - 1 / (T + 273.15)))
    return 2.5 / DAY * (0.02 + alpha) * (1 - alpha) * np.exp(-3 * alpha) * arrhenius


heat = stops.HeatProblem(
    stops.domains.blocks({"soil": [(-4, 0)], "concrete": [(0, 2)]}),
    conductivity={"soil": 1.5, "concrete": 2.2},
    capacity={"soil": 2e6, "concrete": 2.4e6},
    initial=20,
    source={"concrete": HEAT * stops.Varying(rate)},
    boundary=stops.Robin(6, 15, "xmax"),
)
alpha = stops.InternalVariable(rate, where="concrete")
found = stops.Coupled(14 * DAY, T=heat, alpha=alpha).solve(tolerance={"T": 0.1})

x = np.linspace(0, 2, 101)
_, (left, right) = plt.subplots(1, 2, sharey=True, layout="constrained")
for days in (1, 2, 4, 14):
    left.plot(found["T"]([x], days * DAY), x, label=f"day {days}")
    right.plot(found["alpha"]([x], days * DAY), x)
left.set(xlabel="temperature in °C", ylabel="height in m")
right.set(xlabel="degree of hydration")
left.legend()
plt.show()

peak = found["T"].max()
t = np.linspace(0, 14 * DAY, 2001)
stored = np.ptp(found["T"].energy(t[[0, -1]]))
entered = np.mean(found["T"].heat_flow((t[1:] + t[:-1]) / 2)) * 14 * DAY
released = HEAT * found["alpha"].integral(14 * DAY, "concrete")
print(f"The core reaches {peak.value:.1f} °C after {peak.t / DAY:.1f} days.")
print(f"Of {released / 1e6:.0f} MJ/m², {-entered / 1e6:.0f} have left and {stored / 1e6:.0f} stay.")
