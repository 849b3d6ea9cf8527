"""
A fuse, until it melts
======================

Couple heat to an electric potential, which is a heat problem without a capacity.

A copper strip of 20 by 2 mm narrows to half its width in the middle. Its resistivity rises with
the temperature. A fault drives 500 A through it, and ``until`` ends the run at the melting point.
"""

import matplotlib.pyplot as plt
import numpy as np

import stops

THICKNESS = 1e-4
parts = {"left": [(0, 8), (0, 2)], "neck": [(8, 12), (0.5, 1.5)], "right": [(12, 20), (0, 2)]}
strip = stops.domains.blocks(parts).scaled(1e-3)
space = stops.SplineSpace(strip, degree=2, element_size=5e-4)


def sigma(T):
    return 5.8e7 / (1 + 3.9e-3 * (T - 20))


joule = stops.Varying(lambda T, grad_phi: sigma(T) * (grad_phi**2).sum(axis=0))
clamps = stops.Dirichlet(20, ["xmin", "xmax"])
heat = stops.HeatProblem(
    space, conductivity=390, capacity=3.45e6, initial=20, source=joule, boundary=clamps
)
terminals = [stops.Neumann(stops.Power(500 / THICKNESS), "xmin"), stops.Dirichlet(0, "xmax")]
current = stops.HeatProblem(
    space, conductivity=stops.Varying(sigma), capacity=0, boundary=terminals
)

found = stops.Coupled(0.01, T=heat, phi=current).solve(until=lambda T: T([0.01, 0.001]) - 1085)
melts_at = found.breaks[-1]
found["T"].plot(melts_at, label="temperature in °C")
plt.show()

without_losses = 3.45e6 * 5.8e7 / 3.9e-3 * np.log(1 + 3.9e-3 * 1065) / (500 / 1e-7) ** 2
print(f"It melts after {1000 * melts_at:.2f} ms, and uncooled after {1000 * without_losses:.2f}.")
