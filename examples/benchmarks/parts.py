"""Varied 3D bodies with their materials. All are about 1 long, and have a capacity of 1."""

from typing import Any, NamedTuple

import numpy as np
import skfem

import stops
from stops import domains


class Part(NamedTuple):
    space: Any
    conductivity: Any = 1.0


def bent(patch):
    """A unit cube under a quadratic map."""
    x, y, z = np.indices((3, 3, 3)) / 2 + patch.control_points[0, 0, 0][:, None, None, None]
    points = np.stack([x + 0.15 * y**2, y + 0.15 * z**2, z + 0.15 * x**2], axis=-1)
    bezier = np.array([[1, 0, 0], [-0.5, 2, -0.5], [0, 0, 1]])
    net = np.einsum("ai,bj,ck,ijkd->abcd", bezier, bezier, bezier, points)
    return stops.Patch([[0, 0, 0, 1, 1, 1]] * 3, [2] * 3, net)


def hexahedron(mapping):
    """The trilinear patch between the images of the unit cube's corners."""
    corners = np.stack(mapping(*np.indices((2, 2, 2), float)), axis=-1)
    return stops.Domain([stops.Patch([[0, 0, 1, 1]] * 3, [1] * 3, corners)])


def ball_of(contrast):
    """A conductivity that is so much higher in a ball, which no element follows."""
    return lambda x: np.where(((x - 0.5) ** 2).sum(axis=0) < 0.09, contrast, 1.0)


def splines(domain, degree, refine, conductivity=1.0):
    return Part(stops.SplineSpace(domain, degree, refine=refine), conductivity)


def holed_plate(thickness, degree, refine):
    return splines(domains.plate_with_holes().extruded(thickness).scaled(1 / 3), degree, refine)


def stack(refine):
    """Two conductors with a thin insulator between them."""
    heights = {"die": (0, 0.02), "paste": (0.02, 0.021), "lid": (0.021, 0.1)}
    domain = domains.blocks({name: [(0, 1), (0, 1), z] for name, z in heights.items()})
    return splines(domain, 2, refine, {"die": 100, "paste": 0.01, "lid": 1e4})


def grid(cells, sides=(1, 1, 1), degree=2, conductivity=1.0, kind=skfem.MeshTet, mapping=None):
    mesh = kind.init_tensor(*(np.linspace(0, b, n + 1) for b, n in zip(sides, cells, strict=True)))
    if mapping:
        mesh = kind(np.array(mapping(*mesh.p)), mesh.t)
    return Part(stops.MeshSpace(stops.Mesh(mesh), degree), conductivity)


def half_pipe(x, y, z):
    return (0.5 + z) * np.cos(np.pi * x), (0.5 + z) * np.sin(np.pi * x), y


def laminate(x):
    return np.where(np.floor(6 * x[2]) % 2, 1e6, 1.0)


def wedge():
    return hexahedron(lambda x, y, z: (x, y * (1 - x), z))


def pyramid():
    return hexahedron(lambda x, y, z: (x * (1 - z), y * (1 - z), z))


def sheared():
    return hexahedron(
        lambda x, y, z: (x + 4 * y, y * (1 + 0.2 * x), z * (1 + 9 * x) + 2 * y)
    ).scaled(0.2)


def bent_corner():
    return stops.Domain(map(bent, domains.fichera().patches)).scaled(0.5)


PARTS = {
    "splines: thin plate with holes": lambda: holed_plate(0.01, 2, (4, 4, 0)),
    "splines: foil with holes": lambda: holed_plate(0.001, 2, (5, 5, 1)),
    "splines: thick plate with holes": lambda: holed_plate(1, 3, (3, 3, 3)),
    "splines: bent corner, small": lambda: splines(bent_corner(), 3, 2),
    "splines: bent corner": lambda: splines(bent_corner(), 2, 4),
    "splines: thin pipe": lambda: splines(domains.annulus(0.49, 0.5).extruded(1), 3, (1, 4, 4)),
    "splines: long rod": lambda: splines(domains.disk(0.02).extruded(1), 2, (2, 2, 6)),
    "splines: collapsed wedge": lambda: splines(wedge(), 3, 4),
    "splines: collapsed pyramid": lambda: splines(pyramid(), 2, 5),
    "splines: sheared block": lambda: splines(sheared(), 2, (5, 4, 4)),
    "splines: layers, contrast 1e6": lambda: stack((5, 5, 1)),
    "splines: ball, contrast 1e4": lambda: splines(domains.box(), 2, 4, ball_of(1e4)),
    "splines: ball, contrast 1e6": lambda: splines(domains.box(), 2, (5, 5, 4), ball_of(1e6)),
    "splines: laminate, contrast 1e6": lambda: splines(domains.box(), 2, (4, 4, 5), laminate),
    "mesh: small cube": lambda: grid((7, 7, 7)),
    "mesh: cube": lambda: grid((12, 12, 12)),
    "mesh: large cube": lambda: grid((17, 17, 17)),
    "mesh: linear cube": lambda: grid((28, 28, 28), degree=1),
    "mesh: hexahedra": lambda: grid((13, 13, 13), kind=skfem.MeshHex),
    "mesh: sheet": lambda: grid((50, 50, 1), (1, 1, 0.01)),
    "mesh: flat cells": lambda: grid((15, 15, 15), (1, 1, 0.01)),
    "mesh: half pipe": lambda: grid((40, 25, 3), (1, 1, 0.05), mapping=half_pipe),
    "mesh: ball, contrast 1e6": lambda: grid((15, 15, 15), conductivity=ball_of(1e6)),
    "mesh: laminate, contrast 1e6": lambda: grid((12, 12, 12), conductivity=laminate),
}
