"""
A cold plate and its coolant
============================

Let a ``Stream`` take up the heat of a side, so that the coolant warms on its way.

Two modules of 150 W each sit on an aluminium plate. Water enters below at 25 °C and 0.57 l/min.
"""

import matplotlib.pyplot as plt

import stops

parts = {
    "plate": [(0, 160), (0, 60), (0, 6)],
    "upstream": [(20, 60), (10, 50), (6, 9)],
    "downstream": [(100, 140), (10, 50), (6, 9)],
}
heat = stops.HeatProblem(
    stops.domains.blocks(parts).scaled(1e-3),
    conductivity={"plate": 200, "upstream": 390, "downstream": 390},
    source={"upstream": stops.Power(150), "downstream": stops.Power(150)},
    boundary=stops.Robin(4000, ambient="water", where="zmin"),
)
water = stops.Stream(capacity_rate=40, inlet=25, along=[1, 0, 0])
found = stops.Coupled(T=heat, water=water).steady(tolerance=0.2)

T = found["T"]
T.plot(label="temperature in °C")
plt.show()
for module in ("upstream", "downstream"):
    print(f"The {module} module reaches {T.max(where=module).value:.1f} °C.")
print(f"The water leaves at {found['water'].outlet:.1f} °C.")
