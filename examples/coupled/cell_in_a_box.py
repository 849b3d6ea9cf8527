"""
A cell in a box of air
======================

Give the air around a part one temperature of its own, as a ``Node``.

A cylindrical cell gives off 1.5 W into a small box, whose walls lose 0.15 W/K to a room at 20 °C.
"""

import matplotlib.pyplot as plt
import numpy as np

import stops

cell = stops.HeatProblem(
    stops.domains.rectangle(0.009, 0.065),
    axisymmetric=True,
    conductivity=[0.9, 28],  # across and along its layers
    capacity=2.8e6,
    initial=20,
    source=stops.Power(1.5),
    boundary=stops.Robin(10, ambient="air"),
)
air = stops.Node(capacity=60, initial=20, source=lambda air: 0.15 * (20 - air))
found = stops.Coupled(14_400, T=cell, air=air).solve(tolerance=0.05)

t = np.linspace(0, 14_400, 200)
_, ax = plt.subplots(layout="constrained")
ax.plot(t / 3600, found["T"]([0, 0.0325], t), label="core")
ax.plot(t / 3600, found["T"].mean(t, "xmax"), label="can")
ax.plot(t / 3600, found["air"](t), label="air")
ax.set(xlabel="time in h", ylabel="temperature in °C")
ax.legend()
plt.show()
print(f"After four hours the air has {found['air'](14_400):.1f} °C.")
