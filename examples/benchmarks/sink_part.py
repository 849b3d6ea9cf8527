"""A finned heat sink on a chip, in SI units: its data, and its mesh file by Gmsh."""

import gmsh

LENGTH, WIDTH, HEIGHT = 0.06, 0.04, 0.03
CHIP_SIDE, CHIP_HEIGHT = 0.014, 0.001
BASE_HEIGHT = 0.005
FINS, FIN_THICKNESS = 6, 0.003

CONDUCTIVITY = {"chip": 130.0, "sink": 200.0}
CAPACITY = {"chip": 1.63e6, "sink": 2.43e6}
TRANSFER = 50.0  # on the whole surface
AMBIENT = 25.0
POWER_DENSITY = 40 / (CHIP_SIDE**2 * CHIP_HEIGHT)  # of 40 W
PULSE, END = 10.0, 100.0  # the chip is on for one pulse, and off for the next
TOLERANCE = 0.026  # in kelvin: 1e-3 of the rise
SENSORS = [
    (LENGTH / 2, WIDTH / 2, CHIP_HEIGHT / 2),
    (0.005, 0.005, 0.003),
    (FIN_THICKNESS / 2, WIDTH / 2, 0.029),
]


def write_mesh(path, size):
    """Tetrahedra in Gmsh's format 2.2, as text, which every side can read."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    shapes = gmsh.model.occ
    base = shapes.addBox(0, 0, CHIP_HEIGHT, LENGTH, WIDTH, BASE_HEIGHT)
    pitch = (LENGTH - FIN_THICKNESS) / (FINS - 1)
    foot = CHIP_HEIGHT + BASE_HEIGHT
    fins = [
        shapes.addBox(i * pitch, 0, foot, FIN_THICKNESS, WIDTH, HEIGHT - foot) for i in range(FINS)
    ]
    sink, _ = shapes.fuse([(3, base)], [(3, fin) for fin in fins])
    corner = (LENGTH - CHIP_SIDE) / 2, (WIDTH - CHIP_SIDE) / 2, 0
    chip = [(3, shapes.addBox(*corner, CHIP_SIDE, CHIP_SIDE, CHIP_HEIGHT))]
    volumes, (sink, chip) = shapes.fragment(sink, chip)
    shapes.synchronize()

    surface = gmsh.model.getBoundary(volumes, oriented=False)
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in sink], name="sink")
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in chip], name="chip")
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in surface], name="air")
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(path))
    gmsh.finalize()
