"""A mesh in a saved file.

It was repaired and checked when it was made. Reading it runs none of that again, and so does not
depend on those tolerances.
"""

import numpy as np

from stops.core.arrays import Array
from stops.core.manifest import Entry, Json, Writer
from stops.meshes.geometry.naming import Naming, UserMesh
from stops.meshes.geometry.node_order import SHAPES, grid_of
from stops.meshes.geometry.refinement import Level
from stops.meshes.mesh import Mesh
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.saving import known_sides, read_names, write_name, write_names

KIND = "mesh"


def write_domain(writer: Writer, mesh: Mesh) -> Json:
    geometry = mesh

    def pieces(part: EntitySet) -> Json:
        return writer.integers(part.indices)

    return {
        "kind": KIND,
        "dim": mesh.dim,
        "points": writer.reals(geometry.points),
        "cells": writer.integers(geometry.cells),
        "boundaries": write_names(geometry.naming.boundaries, pieces),
        "regions": write_names(geometry.naming.regions, pieces),
        "inner_names": sorted(map(write_name, geometry.naming.inner_names), key=repr),
        "zones": writer.integers(geometry.subdomain_ids),
        "sides": writer.integers(_sides_of(geometry)),
    }


def read_domain(entry: Entry) -> Mesh:
    dim = entry["dim"].integer(1, 3)
    points = entry["points"].finite(None, dim)
    cells = entry["cells"].integers(None, None, below=len(points))
    entry["cells"].require(len(cells) and cells.shape[1] in SHAPES[dim], f"are no {dim}D cells")
    grid = grid_of(points, cells)
    level = Level(grid, grid.outer_facets())

    def region(pieces: Entry) -> EntitySet:
        return _read_part(pieces, len(cells), on_boundary=False)

    def boundary(pieces: Entry) -> EntitySet:
        return _read_part(pieces, len(level.boundary.cells), on_boundary=True)

    naming = Naming(
        UserMesh(points, cells, level),
        regions=read_names(entry["regions"], region),
        boundaries=read_names(entry["boundaries"], boundary),
        inner_names=frozenset(each.name() for each in entry["inner_names"].each()),
    )
    geometry = Mesh.of(naming)
    entry["zones"].require_same(geometry.subdomain_ids)
    entry["sides"].require_same(_sides_of(geometry))
    return geometry


def _read_part(entry: Entry, count: int, on_boundary: bool) -> EntitySet:
    pieces = entry.integers(None, below=count)
    entry.require(len(pieces), "is empty")
    return EntitySet.of(pieces, on_boundary=on_boundary)


def _sides_of(geometry: Mesh) -> Array:
    """A row for each piece of the boundary and of the borders: its number, cell and corners."""
    sides = known_sides(geometry)
    facets = geometry.level.facets_of(sides)
    corners = geometry.naming.given.point_numbers[geometry.level.grid.corners_of(facets)]
    return np.column_stack([sides.indices, facets.cells, corners])
