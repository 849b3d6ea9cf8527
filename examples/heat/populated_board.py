"""
A populated board
=================

Put components on a board with two copper planes.

Each plane is a layer of 35 µm. The components are tied to the board, which stays in one piece.
"""

import matplotlib.pyplot as plt
import numpy as np

import stops

area = [(0, 80), (0, 50)]
board = {"bottom": [*area, (0, 0.3)], "core": [*area, (0.3, 1.3)], "top": [*area, (1.3, 1.6)]}
parts = {"processor": [(10, 30), (15, 35), (1.6, 3)], "regulator": [(62, 70), (35, 43), (1.6, 4)]}
for i, j in np.ndindex(5, 2):
    parts[f"memory {i} {j}"] = [(36 + 8 * i, 42 + 8 * i), (5 + 15 * j, 15 + 15 * j), (1.6, 2.6)]
watts = dict.fromkeys(parts, 0.1) | {"processor": 2, "regulator": 0.8}

domain = stops.domains.blocks(board | parts).scaled(1e-3)
planes = [stops.Layer(35e-6, 390, between=("core", outer)) for outer in ("bottom", "top")]
u = stops.HeatProblem(
    stops.SplineSpace(domain, 2, element_size=1e-3),
    conductivity=dict.fromkeys(board, 0.3) | dict.fromkeys(parts, 20),
    source={name: stops.Power(power) for name, power in watts.items()},
    boundary=[stops.Robin(12, 25), *planes],
).steady()

u.plot(label="temperature in °C")
plt.show()
for name in "processor", "regulator":
    print(f"The {name} has {u.max(name).value:.0f} °C.")
