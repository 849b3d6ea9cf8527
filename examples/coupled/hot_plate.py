"""
A hot plate under control
=========================

Control by a ``Sensor``: with a ``Switch``, and with a ``Node`` as a PI controller's integral.

A steel plate of 160 mm diameter has a ring heater of 400 W below, and is to hold 120 °C at its top.
"""

import matplotlib.pyplot as plt
import numpy as np

import stops

section = stops.SplineSpace(stops.domains.rectangle(0.08, 0.008), degree=2, element_size=0.005)
probe = stops.Sensor("T", [0, 0.008])


def plate(watts):
    ring = stops.Power(stops.Varying(watts), shape=lambda x: (x[0] > 0.03) & (x[0] < 0.06))
    sides = [stops.Neumann(ring, "ymin"), stops.Robin(20, 20, "ymax")]
    steel = {"conductivity": 45, "capacity": 3.8e6, "initial": 20}
    return stops.HeatProblem(section, boundary=sides, axisymmetric=True, **steel)


def demand(probe, I):
    return 10 * (120 - probe) + I


def watts(probe, I):
    return np.clip(demand(probe, I), 0, 400)


# The integral is held back while the heater is at a limit.
I = stops.Node(100, 0, lambda probe, I: 10 * (120 - probe) + watts(probe, I) - demand(probe, I))
smooth = stops.Coupled(1500, T=plate(watts), probe=probe, I=I).solve()
on = stops.Switch("probe", on_below=117, off_above=123)
switched = stops.Coupled(1500, T=plate(lambda on: 400 * on), probe=probe, on=on).solve()

t = np.linspace(0, 1500, 1501)
_, ax = plt.subplots(layout="constrained")
ax.plot(t, switched["probe"](t), label="thermostat")
ax.plot(t, smooth["probe"](t), label="PI controller")
ax.set(xlabel="time in s", ylabel="temperature at the centre in °C")
ax.legend()
plt.show()
print(f"The thermostat switches {len(switched['on'].times)} times.")
