"""Boxes as splines and as meshes, and functions on them."""

from itertools import product

import numpy as np

from stops import Contact, Dirichlet, HeatProblem, Mesh, domains
from tests.meshes.samples import product_mesh


def boxes(kind, named):
    """What ``domains.blocks`` makes of one box for each name, or a mesh of the same."""
    if kind.name == "splines":
        return domains.blocks(named)
    ranges = np.array(list(named.values()), float)
    full = product_mesh(*(np.unique(ranges[:, axis]) for axis in range(ranges.shape[1])))
    centres = full.points[full.cells].mean(axis=1)
    inside = [((box[:, 0] < centres) & (centres < box[:, 1])).all(axis=1) for box in ranges]
    kept = np.any(inside, axis=0)
    regions = {name: own[kept] for name, own in zip(named, inside, strict=True)}
    return Mesh(full.points, full.cells[kept], regions=regions)


def fichera(kind):
    octants = list(product([(-1, 0), (0, 1)], repeat=3))[:-1]
    return boxes(kind, {f"octant {i}": box for i, box in enumerate(octants)})


def field(space, function):
    return space.field(space.project(function))


def wall_with_contact(kind, dim, degree=1):
    """The temperature is ``40 − 10 x`` up to the contact at ``x = 1``, and ``20 − 10 x`` beyond."""
    across = [(0, 1)] * (dim - 1)
    wall = boxes(kind, {"brick": [(0, 1), *across], "board": [(1, 2), *across]})
    conditions = [Dirichlet(40, "xmin"), Dirichlet(0, "xmax"), Contact(0.5, ("brick", "board"))]
    return HeatProblem(kind.space(wall, degree), boundary=conditions).steady()
