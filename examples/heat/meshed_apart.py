"""
A module whose parts were meshed apart
======================================

Join meshes whose cells do not match.

Two dies of 50 W each sit on a ceramic, which is soldered to a cooled copper base.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem

import stops


def part(name, lengths, cells):
    lines = [np.linspace(0, length, n + 1) for length, n in zip(lengths, cells, strict=True)]
    grid = skfem.MeshTet.init_tensor(*lines)
    return stops.Mesh(grid.p.T, grid.t.T, regions={name: range(grid.nelements)})


base = part("base", (40, 24, 3), (11, 7, 1))
ceramic = part("ceramic", (30, 16, 0.6), (14, 9, 1)).translated([5, 4, 3])
die = part("dies", (7, 7, 0.3), (5, 5, 1))
module = base.joined(ceramic, die.translated([9, 8, 3.6]), die.translated([23, 9, 3.6]))
u = stops.HeatProblem(
    stops.MeshSpace(module.scaled(1e-3), 2, refine=0),
    conductivity={"base": 390, "ceramic": 24, "dies": 130},
    source={"dies": stops.Power(100)},
    boundary=[stops.Robin(5000, 40, "zmin"), stops.Contact(5e5, between=("ceramic", "base"))],
).steady()

u.plot(label="temperature in °C", elements=True)
plt.show()
print(f"The junction has {u.max().value:.1f} °C.")
