"""
Thermal stress, composed from operators
=======================================

Build another field's equations from ``space.quadrature`` and ``Block``.

A long, free steel tube is 100 K hotter inside. Its unknowns are the radial displacement and one
axial strain. The closed form has hoop stresses of −220.315 MPa inside and 139.685 MPa outside.
"""

import matplotlib.pyplot as plt
import numpy as np

import stops

E, NU, ALPHA = 210e3, 0.3, 1.2e-5  # in MPa, and per kelvin
wall = stops.SplineSpace(stops.domains.interval(1, 2), degree=3, refine=4)
sides = [stops.Dirichlet(100, "xmin"), stops.Dirichlet(0, "xmax")]
T = stops.HeatProblem(wall, boundary=sides, axisymmetric=True).steady()
hooke = E / (1 + NU) * (np.eye(3) + NU / (1 - 2 * NU))


def strains(r, values, slopes):
    """From the unknowns to the radial, hoop and axial strains at these radii."""
    return stops.Block(
        [[slopes, None], [stops.Diagonal(1 / r) @ values, None], [None, np.ones((len(r), 1))]]
    )


q = wall.quadrature()
B = strains(q.x[0], q.values, q.gradients)
D = stops.Kronecker(hooke, stops.Diagonal(q.x[0] * q.weights))
unknowns = (B.H @ D @ B) / (B.H @ D @ np.tile(ALPHA * T(q.x), 3))

r = np.linspace(1, 2, 51)
total = strains(r, wall.probes([r]), wall.probes([r], gradient=True)) @ unknowns
radial, hoop, axial = hooke @ (total.reshape(3, -1) - ALPHA * T([r]))

_, ax = plt.subplots(layout="constrained")
ax.plot(r, np.transpose([radial, hoop, axial]), label=["radial", "hoop", "axial"])
ax.set(xlabel="radius over the inner one", ylabel="stress in MPa")
ax.legend()
plt.show()
print(f"The hoop stress is {hoop[0]:.2f} MPa inside and {hoop[-1]:.2f} MPa outside.")
