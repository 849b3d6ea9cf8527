"""Spaces of every kind, on domains whose measures are known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from stops import MeshSpace, SplineSpace, domains
from tests.meshes.samples import box_mesh, interval_mesh, rectangle_mesh, shuffled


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
}
