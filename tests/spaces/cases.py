"""Spaces of every kind, on domains whose measures are known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pytest

from stops import MeshSpace, SplineSpace, domains
from tests.meshes.samples import box_mesh, interval_mesh, rectangle_mesh, shuffled
from tests.meshes.shapes import dim_of, mapped_mesh


@dataclass(frozen=True)
class Case:
    kind: type
    make_domain: Callable[[], Any]
    degree: int
    measure: float
    surface: float
    region: Any
    region_measure: float
    boundary: str
    boundary_measure: float
    #: Whether the cells are straight, so that the space holds the polynomials of its degree.
    straight: bool = True
    #: From where on the error of a projection falls at its final rate.
    refine: int = 1
    slow: bool = False

    def space(self, degree=None, refine=1):
        return self.kind(domain_of(self), degree or self.degree, refine=refine)


@cache
def domain_of(case):
    return case.make_domain()


def spline_rod():
    return domains.interval(0, 0.5).joined(domains.interval(0.5, 2))


def spline_block():
    half = domains.box(1, 1, 0.5)
    return half.joined(half.translated([1, 0, 0]))


def mesh_rod():
    return shuffled(interval_mesh(4).scaled(2), regions={"left": lambda x: x[0] < 0.5})


def mesh_plate():
    return shuffled(rectangle_mesh(2, 1, 2, 1), regions={"left": lambda x: x[0] < 1})


def mesh_block():
    return shuffled(box_mesh(2, 1, 0.5, n=1), regions={"first": [0, 1, 2]})


def arch(kind, rise):
    """The plate or block with uneven cells, its last coordinate lifted by ``rise x (2 - x)``."""
    dim = dim_of(kind)

    def mapping(unit):
        x = unit * np.array([[2], [1], [0.5]])[:dim]
        if not rise:
            x[0] += 0.3 * x[0] * (2 - x[0]) * (unit[1:].sum(axis=0) - (dim - 1) / 2)
        elif dim == 2:
            x[1] += 0.2 * x[1] * (1 - x[1])
        x[-1] += rise * x[0] * (2 - x[0])
        return x

    return mapped_mesh(kind, [2, 1, 1][:dim], mapping, regions={"left": lambda x: x[0] < 1})


def arch_case(kind, degree, rise=0, slow=True):
    slope = 2 * rise
    arc = np.hypot(1, slope) + np.arcsinh(slope) / slope if rise else 2
    measures = PLATE if dim_of(kind) == 2 else BLOCK
    measures = measures | {"surface": measures["surface"] + 2 * (arc - 2)}
    make = partial(arch, kind, rise)
    names = {"region": "left", "boundary": "xmax"}
    return Case(MeshSpace, make, degree, straight=False, slow=slow, **names, **measures)


def curved_rod():
    return mapped_mesh("line3", 2, lambda x: (9**x - 1) / 4, regions={"left": [0]})


ROD = {"measure": 2, "surface": 2, "region_measure": 0.5, "boundary_measure": 1, "refine": 3}
PLATE = {"measure": 2, "surface": 6, "region_measure": 1, "boundary_measure": 1, "refine": 2}
BLOCK = {"measure": 1, "surface": 7, "region_measure": 0.5, "boundary_measure": 0.5}
RING = {
    "measure": 3 * np.pi,
    "surface": 6 * np.pi,
    "region_measure": 0.75 * np.pi,
    "boundary_measure": 2 * np.pi,
    "straight": False,
    "refine": 3,
}

CASES = {
    "spline rod": Case(SplineSpace, spline_rod, 3, region=0, boundary="xmax", **ROD),
    "spline ring": Case(SplineSpace, domains.annulus, 2, region=1, boundary="inner", **RING),
    "spline block": Case(SplineSpace, spline_block, 2, region=1, boundary="xmax", **BLOCK),
    "mesh rod": Case(MeshSpace, mesh_rod, 2, region="left", boundary="xmax", **ROD),
    "mesh plate 1": Case(MeshSpace, mesh_plate, 1, region="left", boundary="xmax", **PLATE),
    "mesh plate 3": Case(MeshSpace, mesh_plate, 3, region="left", boundary="xmax", **PLATE),
    "mesh plate 4": Case(MeshSpace, mesh_plate, 4, region="left", boundary="xmax", **PLATE),
    "mesh block": Case(MeshSpace, mesh_block, 2, region="first", boundary="xmax", **BLOCK),
    "curved rod": Case(MeshSpace, curved_rod, 2, region="left", boundary="xmax", slow=True, **ROD),
    "quads 1": arch_case("quad", 1),
    "curved quads": arch_case("quad8", 2, rise=0.2, slow=False),
    "curved triangles 1": arch_case("triangle6", 1, rise=0.2),
    "curved triangles 3": arch_case("triangle6", 3, rise=0.2),
    "curved tetrahedra": arch_case("tetra10", 2, rise=0.2),
    "hexahedra 1": arch_case("hexahedron", 1),
    "curved hexahedra": arch_case("hexahedron27", 2, rise=0.2),
}
#: The names of the cases, as parameters of tests.
NAMES = [pytest.param(name, marks=[pytest.mark.slow] * case.slow) for name, case in CASES.items()]
