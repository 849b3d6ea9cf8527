"""Meshes and their spaces in a saved file.

A mesh was repaired and checked when it was made. Reading it runs none of that again, and so does
not depend on those tolerances.
"""

import numpy as np

from stops.core.arrays import Array
from stops.io.archive.entries import (
    read_names,
    read_splitting,
    subdomain_sides,
    write_name,
    write_names,
    write_splitting,
)
from stops.io.archive.schema import Entry, Json, Writer
from stops.meshes.geometry.children import Children
from stops.meshes.geometry.grid import Grid
from stops.meshes.geometry.naming import Naming, UserMesh
from stops.meshes.geometry.node_order import SHAPES, grid_of
from stops.meshes.geometry.refinement import Level
from stops.meshes.mesh import Mesh
from stops.meshes.space import MeshSpace
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.geometry.ties import NO_TIES, Ties

KIND = "mesh"
MOST_HALVINGS = 48  # more would make more cells than any array has rows


# Meshes


def write_mesh(writer: Writer, mesh: Mesh) -> Json:
    def indices(entities: EntitySet) -> Json:
        return writer.integers(entities.indices)

    return {
        "kind": KIND,
        "dim": mesh.dim,
        "points": writer.reals(mesh.points),
        "cells": writer.integers(mesh.cells),
        "boundaries": write_names(mesh.naming.boundaries, indices),
        "regions": write_names(mesh.naming.regions, indices),
        "inner_names": sorted(map(write_name, mesh.naming.inner_names), key=repr),
        "ties": _write_ties(writer, mesh.ties),
        "subdomains": writer.integers(mesh.subdomain_ids),
        "sides": writer.integers(_sides_of(mesh)),
    }


def read_mesh(entry: Entry) -> Mesh:
    dim = entry["dim"].integer(1, 3)
    points = entry["points"].finite(None, dim)
    cells = entry["cells"].integers(None, None, below=len(points))
    entry["cells"].require(len(cells) and cells.shape[1] in SHAPES[dim], f"are no {dim}D cells")
    grid = grid_of(points, cells)
    level = Level(grid, grid.outer_facets())

    def region(indices: Entry) -> EntitySet:
        return _read_entities(indices, len(cells), on_boundary=False)

    def boundary(indices: Entry) -> EntitySet:
        return _read_entities(indices, len(level.boundary.cells), on_boundary=True)

    naming = Naming(
        UserMesh(points, cells, level),
        regions=read_names(entry["regions"], region),
        boundaries=read_names(entry["boundaries"], boundary),
        inner_names=frozenset(each.name() for each in entry["inner_names"].each()),
        ties=entry["ties"].optional(lambda ties: _read_ties(ties, level)) or NO_TIES,
    )
    mesh = Mesh.of(naming)
    entry["subdomains"].require_same(mesh.subdomain_ids)
    entry["sides"].require_same(_sides_of(mesh))
    return mesh


def _write_ties(writer: Writer, ties: Ties) -> Json:
    if not len(ties):
        return None
    return {
        "sides": writer.integers(ties.sides),
        "reach": writer.reals(ties.reach),
        "conductances": writer.reals(ties.conductances),
        "covered": writer.integers(ties.covered.indices),
    }


def _read_ties(entry: Entry, level: Level) -> Ties:
    count = len(level.boundary.cells)
    sides = entry["sides"].integers(2, None, below=count)
    reach = entry["reach"].finite(sides.shape[1])
    conductances = entry["conductances"].reals(sides.shape[1])
    covered = EntitySet.of(entry["covered"].integers(None, below=count), on_boundary=True)
    return Ties(sides, reach, conductances, covered)


def _read_entities(entry: Entry, count: int, on_boundary: bool) -> EntitySet:
    indices = entry.integers(None, below=count)
    entry.require(len(indices), "is empty")
    return EntitySet.of(indices, on_boundary=on_boundary)


def _sides_of(mesh: Mesh) -> Array:
    """A row for each side of a subdomain: its number, cell and corners."""
    sides = subdomain_sides(mesh)
    facets = mesh.level.facets_of(sides)
    corners = mesh.naming.given.point_numbers[mesh.level.grid.corners_of(facets)]
    return np.column_stack([sides.indices, facets.cells, corners])


# Spaces


def write_mesh_space(writer: Writer, space: MeshSpace) -> dict[str, Json]:
    return {
        "degree": space.degree,
        "refine": space.refine,
        "levels": [
            {"parents": writer.integers(parents), "corners": writer.integers(corners)}
            for parents, corners in space.dofmap.level.history[space.refine :]
        ],
        "splitting": write_splitting(space.splitting),
        "dofs": writer.integers(space.dofmap.dofs),
        "nodes": writer.reals(space.dofmap.node_positions()),
    }


def read_mesh_space(entry: Entry, mesh: Mesh) -> MeshSpace:
    """It is refused if its DOFs differ from the stored ones, whose coefficients would not fit."""
    refine = entry["refine"].integer(0, MOST_HALVINGS)
    # The refined cells must be in the file before any are made.
    dofs = entry["dofs"].integers(None, None)
    has_all = dofs.size and len(dofs) >= len(mesh.cells) * 2 ** (mesh.dim * refine)
    entry["dofs"].require(has_all, "has fewer rows than there are refined cells")
    splitting = read_splitting(entry["splitting"], mesh)
    space = MeshSpace(mesh, entry["degree"].integer(), refine=refine).with_splitting(splitting)
    for level in entry["levels"].each():
        space = space.with_children(_read_children(level, space.dofmap.level.grid))
    entry["dofs"].require_same(space.dofmap.dofs)
    entry["nodes"].require_same_points(space.dofmap.node_positions())
    return space


def _read_children(entry: Entry, grid: Grid) -> Children:
    parents = entry["parents"].integers(None, below=len(grid.cells))
    is_complete = (np.diff(parents) >= 0).all() and len(np.unique(parents)) == len(grid.cells)
    entry["parents"].require(is_complete, "must rise, and have every cell")
    nodes = grid.numbering(2).shape[1]
    corners = entry["corners"].integers(len(parents), grid.cells.shape[1], below=nodes)
    return Children(parents, corners.astype(np.int8))
