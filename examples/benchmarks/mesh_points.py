"""Point values on meshes of 200,000 quadratic unknowns, against the assembly of M and K."""

import tracemalloc
from itertools import permutations

import numpy as np
from common import ratio, report, require_close, timed

import stops

POINTS = 100_000
BOXES = 29  # per direction, for 59³ = 205,379 unknowns

# The nodes of VTK's cells of second order, in half edges.
TETRAHEDRON = "000 200 020 002 100 110 010 001 101 011"
HEXAHEDRON = (
    "000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 001 201 221 021 "
    "011 211 101 121 110 112 111"
)
SIX_PATHS = [np.cumsum(steps, axis=0) for steps in permutations(np.eye(3, dtype=int))]
ONE_BOX = [np.eye(3, dtype=int)]


def cube(x):
    return x


def pipe(x):
    """A quarter of a thick pipe, in which every cell is curved."""
    angle = np.pi / 2 * x[1]
    return np.array([(1 + x[0]) * np.cos(angle), (1 + x[0]) * np.sin(angle), x[2]])


def arrays(words, frames, mapping):
    side = 2 * BOXES + 1
    nodes = np.array([list(word) for word in words.split()], int)
    origins = 2 * np.indices([BOXES] * 3).reshape(3, -1).T
    cells = (origins[:, None, None] + nodes @ np.array(frames)) @ [side**2, side, 1]
    points = mapping(np.indices([side] * 3).reshape(3, -1) / (side - 1))
    return points.T, cells.reshape(-1, len(nodes))


def compare(title, words, frames, mapping):
    points, cells = arrays(words, frames, mapping)
    x = mapping(np.random.default_rng(0).random((3, POINTS)))
    checks, mesh = timed(lambda: stops.Mesh(points, cells))
    space = stops.MeshSpace(mesh, 2)
    ones = np.ones(space.size)
    assembly, _ = timed(lambda: (space.mass(), space.stiffness()))
    search, values = timed(lambda: space.field(ones)(x))
    require_close(values, np.ones(POINTS), 1e-12)
    ratio(f"{title}: the first point values / assembly", search, assembly, "<= 1")
    ratio(f"{title}: building and checking the mesh / assembly", checks, assembly)

    field = stops.MeshSpace(mesh.scaled(1), 2).field(ones)  # which has searched for no point yet
    tracemalloc.start()
    field(x)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    report(f"{title}: GB for the first point values", peak / 1e9, "<= 1")


compare("straight tetrahedra", TETRAHEDRON, SIX_PATHS, cube)
compare("curved tetrahedra", TETRAHEDRON, SIX_PATHS, pipe)
compare("straight hexahedra", HEXAHEDRON, ONE_BOX, cube)
compare("curved hexahedra", HEXAHEDRON, ONE_BOX, pipe)
