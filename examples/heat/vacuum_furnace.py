"""
A part behind a shield in a vacuum furnace
==========================================

Let surfaces radiate to each other, with a ``Cavity``.

A tubular heater of 3 kW warms a steel part for an hour. A bright shield stands between the two.
"""

import matplotlib.pyplot as plt
import numpy as np

import stops


def is_within(x, inner, outer, half_height):
    return (inner - 1e-9 < x[0]) & (x[0] < outer + 1e-9) & (abs(x[1] - 0.2) < half_height + 1e-9)


boxes = {
    "wall": [[(0, 25), (-5, 0)], [(0, 25), (40, 45)], [(20, 25), (0, 40)]],
    "heater": [(16, 17), (5, 35)],
    "shield": [(10, 10.2), (8, 32)],
    "part": [(0, 5), (15, 25)],
}
furnace = stops.domains.blocks(boxes).scaled(0.01)
furnace = furnace.named(
    outside=["xmax", "ymin", "ymax"],
    bright=lambda x: is_within(x, 0.1, 0.102, 0.12),
    dull=lambda x: is_within(x, 0, 0.2, 0.2) & ~is_within(x, 0.1, 0.102, 0.12),
)
u = stops.HeatProblem(
    furnace,
    3600,
    axisymmetric=True,
    conductivity={"wall": 0.5, "heater": 60, "shield": 130, "part": 30},
    capacity={"wall": 3e5, "heater": 2e6, "shield": 2.6e6, "part": 4e6},
    initial=20,
    source={"heater": stops.Power(3000)},
    boundary=[stops.Cavity({"bright": 0.1, "dull": 0.8}, unit="C"), stops.Robin(10, 20, "outside")],
).solve()

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
u.plot(3600, ax=left, label="temperature in °C")
t = np.linspace(0, 3600, 1000)
for name in "heater", "shield", "part":
    right.plot(t / 60, u.mean(t, name), label=name)
right.set(xlabel="time in min", ylabel="mean temperature in °C")
right.legend()
plt.show()
entered = u.heat_flow(t, "outside").mean() * 3600
print(
    f"The part reaches {u.mean(3600, 'part'):.0f} °C, and the walls lose {-entered / 1e6:.1f} MJ."
)
