"""
The thermal impedance of a power module
=======================================

Reduce a module with two dies to a few states, and print its Foster table.

An IGBT and a diode are soldered to a copper-clad ceramic on a cooled baseplate. Each heats itself
within milliseconds, and the other only once the heat has spread through the baseplate.
"""

import matplotlib.pyplot as plt
import numpy as np

import stops

parts = {  # in millimetres
    "baseplate": [(0, 40), (0, 24), (0, 3)],
    "ceramic": [(4, 36), (4, 20), (3, 3.6)],
    "copper": [(4, 36), (4, 20), (3.6, 3.9)],
    "solder": [[(8, 18), (7, 17), (3.9, 3.95)], [(24, 31), (7, 17), (3.9, 3.95)]],
    "IGBT": [(8, 18), (7, 17), (3.95, 4.1)],
    "diode": [(24, 31), (7, 17), (3.95, 4.1)],
}
names = ["baseplate", "ceramic", "copper", "solder", "IGBT", "diode"]
conductivity = dict(zip(names, [390, 24, 390, 55, 130, 130], strict=True))
capacity = dict(zip(names, [3.4e6, 3.0e6, 3.4e6, 1.7e6, 1.6e6, 1.6e6], strict=True))

module = stops.domains.blocks(parts).scaled(1e-3)
space = stops.SplineSpace(module, degree=2, refine=1)
cooling = stops.Robin(transfer=1e4, ambient=40, where="zmin")
problem = stops.HeatProblem(space, conductivity=conductivity, capacity=capacity, boundary=cooling)

dies = {"IGBT": "IGBT", "diode": "diode"}
model = problem.reduced(inputs=dies, outputs=dies)
print(f"{space.size:,} unknowns have become {len(model.A)} states.")

# %%
# Four terms for each die, as a data sheet has them. ``model.write_spice("module.lib")`` would write
# the whole model, with the heating of one die by the other.

t = np.geomspace(1e-5, 10, 200)
Z = model.step(t)
_, ax = plt.subplots(layout="constrained")
for i, die in enumerate(dies):
    R, tau = model.foster(die, die, terms=4)
    print(f"{die:10}R in K/W", *(f"{each:9.4f}" for each in R))
    print(f"{'':10}tau in s", *(f"{each:9.4f}" for each in tau))
    fitted = (1 - np.exp(-t[:, None] / tau)) @ R
    (line,) = ax.loglog(t, Z[:, i, i], label=f"{die}, heated by itself")
    ax.loglog(t[::10], fitted[::10], "o", color=line.get_color(), label="its four Foster terms")
ax.loglog(t, Z[:, 1, 0], label="diode, heated by the IGBT")
ax.set(xlabel="time in s", ylabel="thermal impedance in K/W", ylim=(1e-4, 1))
ax.legend(loc="upper left")

# %%
# The basis gives the whole field too: here the steady rise for 100 W in the IGBT and 40 W in the
# diode.

state = np.linalg.solve(-model.A, model.B @ [100, 40])
space.field(model.basis @ state).plot(label="rise in K").set_axis_off()
plt.show()
