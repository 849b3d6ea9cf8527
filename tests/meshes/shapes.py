"""Meshes of every kind of cell, by meshio's names. ``options`` go to ``Mesh``."""

from itertools import permutations

import numpy as np

from stops import Mesh

# The nodes of VTK's cells, in half edges.
QUAD = "00 20 22 02 10 21 12 01 11"
HEXAHEDRON = (
    "000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 001 201 221 021 "
    "011 211 101 121 110 112 111"
)
TRIANGLE = "00 20 02 10 11 01"
TETRA = "000 200 020 002 100 110 010 001 101 011"
NODES = {
    "line": ("0 2", 2),
    "line3": ("0 2 1", 3),
    "triangle": (TRIANGLE, 3),
    "triangle6": (TRIANGLE, 6),
    "quad": (QUAD, 4),
    "quad8": (QUAD, 8),
    "quad9": (QUAD, 9),
    "tetra": (TETRA, 4),
    "tetra10": (TETRA, 10),
    "hexahedron": (HEXAHEDRON, 8),
    "hexahedron20": (HEXAHEDRON, 20),
    "hexahedron27": (HEXAHEDRON, 27),
}
CURVED = ["triangle6", "quad8", "quad9", "tetra10", "hexahedron20", "hexahedron27"]


def nodes_of(kind):
    """In the unit cell."""
    words, count = NODES[kind]
    return np.array([list(word) for word in words.split()[:count]], float) / 2


def dim_of(kind):
    return nodes_of(kind).shape[1]


def unit_cells(kind, counts):
    """The nodes ``(m, nodes, d)`` of cells that fill the unit box, with so many per direction."""
    nodes = nodes_of(kind)
    dim = dim_of(kind)
    counts = np.broadcast_to(counts, dim)
    frames = [np.eye(dim)]
    if kind.startswith(("tri", "tet")):
        frames = [np.cumsum(steps, axis=0) for steps in permutations(np.eye(dim))]
    origins = np.indices(counts).reshape(dim, -1).T
    return ((origins[:, None, None] + nodes @ np.array(frames)) / counts).reshape(-1, *nodes.shape)


def arrays_of(nodes):
    """Points and cells. Nodes at one place become one point, and points are in a random order."""
    x = nodes.reshape(-1, nodes.shape[-1])
    _, first, numbers = np.unique(x.round(11) + 0.0, axis=0, return_index=True, return_inverse=True)
    order = np.random.default_rng(0).permutation(len(first))
    return x[first[order]], np.argsort(order)[numbers].reshape(nodes.shape[:2])


def mapped_mesh(kind, counts, mapping=lambda x: x, **options):
    """The image of the unit box under a function of ``x``."""
    points, cells = arrays_of(unit_cells(kind, counts))
    return Mesh(np.transpose(mapping(points.T)), cells, **options)


def distorted(x):
    """Moves the points of the unit box, but keeps each on the faces that it is on."""
    return x + 0.3 * x * (1 - x) * np.cos(3 * np.roll(x, 1, axis=0) + 1)


def ball_mesh(kind, n=1, **options):
    """The unit disk or ball: a box in the middle, and a cap on each of its faces."""
    dim = dim_of(kind)
    unit = unit_cells(kind, n)
    core = 0.4
    blocks = [core * (2 * unit - 1)]
    outward = unit[..., -1:]
    for axis in range(dim):
        for sign in (-1, 1):
            face = np.insert(2 * unit[..., :-1] - 1, axis, sign, axis=-1)
            sphere = np.tan(np.pi / 4 * face)
            sphere /= np.linalg.norm(sphere, axis=-1, keepdims=True)
            blocks.append((1 - outward) * core * face + outward * sphere)
    return Mesh(*arrays_of(np.vstack(blocks)), **options)


def sector(inner, outer, angle):
    """The map to a part of a ring, or of a pipe of length 1."""

    def mapping(x):
        radius = inner + (outer - inner) * x[0]
        return [radius * np.cos(angle * x[1]), radius * np.sin(angle * x[1]), *x[2:]]

    return mapping
