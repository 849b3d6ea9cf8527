"""A power module in millimetres: a die on solder, a ceramic substrate and a copper baseplate."""

import re

import gmsh

#: For each part its width, thickness and conductivity, from the bottom up.
LAYERS = {
    "baseplate": (40, 3, 390),
    "substrate": (24, 0.63, 24),
    "solder": (8, 0.05, 50),
    "die": (8, 0.2, 130),
}
CONDUCTIVITY = {name: k for name, (_, _, k) in LAYERS.items()}
WATTS, TRANSFER, COOLANT = 100, 5000, 40
JUNCTION = [0, 0, 1e-3 * sum(thickness for _, thickness, _ in LAYERS.values())]


def write_step(path):
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    z = 0
    for width, thickness, _ in LAYERS.values():
        gmsh.model.occ.addBox(-width / 2, -width / 2, z, width, width, thickness)
        z += thickness
    gmsh.model.occ.synchronize()
    gmsh.write(str(path))
    gmsh.finalize()
    text = path.read_text()
    for number, name in enumerate(LAYERS, 1):
        text = re.sub(rf"'Open CASCADE STEP translator \S+ \d+\.{number}'", f"'{name}'", text)
    path.write_text(text)
