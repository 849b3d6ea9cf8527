"""Spline domains and spaces in a saved file.

The file says how the patches are glued and which knots a space has. So reading it depends neither
on the tolerances of gluing nor on the rules of refinement.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from stops.core.bspline import MAX_DEGREE
from stops.io.archive.entries import (
    read_basis,
    read_names,
    read_splitting,
    write_names,
    write_splitting,
)
from stops.io.archive.schema import Entry, Json, Writer
from stops.splines.dofmap import SplineDofMap, concatenate_dofs
from stops.splines.geometry.batches import patch_batches
from stops.splines.geometry.domain import Domain
from stops.splines.geometry.gluing.gap_tolerances import GapTolerances
from stops.splines.geometry.gluing.interfaces import GluingData
from stops.splines.geometry.multipatch import Multipatch
from stops.splines.geometry.patch import Patch
from stops.splines.geometry.topology import Interface, Side, all_sides, side_at, side_index
from stops.splines.glued_directions import find_glued_directions
from stops.splines.refinement import Refinement, estimate_dof_count
from stops.splines.space import MAX_HALVINGS, SplineSpace

KIND = "splines"

LEEWAY = 16  # times the stored DOFs, which another rule of refinement might make

SAME_KNOT = 1e-12  # reversing a knot vector rounds it


# Domains


def write_domain(writer: Writer, domain: Domain) -> Json:
    multipatch = domain.multipatch
    gluing = multipatch.gluing

    def sides(listed: Iterable[Side]) -> Json:
        return writer.integers([side_index(side, domain.dim) for side in listed])

    given = zip(domain.patches, gluing.tolerances, multipatch.slack.tolist(), strict=True)
    return {
        "kind": KIND,
        "dim": domain.dim,
        "patches": [
            _write_patch(writer, patch) | {"tolerance": tolerance, "slack": slack}
            for patch, tolerance, slack in given
        ],
        "diameter": multipatch.diameter,
        "interfaces": [_write_interface(each, domain.dim) for each in multipatch.interfaces],
        "tied": [[int(side_index(side, domain.dim)) for side in pair] for pair in gluing.tied],
        "covered": [int(side_index(side, domain.dim)) for side in gluing.covered],
        "collapsed": [
            {"side": side_index(side, domain.dim), "axes": list(axes)}
            for side, axes in multipatch.collapsed.items()
        ],
        "boundaries": write_names(domain.boundaries, sides),
        "regions": write_names(domain.regions, writer.integers),
    }


def read_domain(entry: Entry) -> Domain:
    dim = entry["dim"].integer(1, 3)
    patches = [_read_patch(each, dim) for each in entry["patches"].each()]
    entry["patches"].require(patches, "is empty")
    multipatch = _read_multipatch(entry, patches)

    def sides(listed: Entry) -> list[Side]:
        return [side_at(index, dim) for index in listed.integers(None)]

    boundaries = read_names(entry["boundaries"], sides)
    regions = read_names(entry["regions"], lambda listed: listed.integers(None))
    return Domain.of(multipatch, boundaries, regions)


def _write_patch(writer: Writer, patch: Patch) -> dict[str, Json]:
    return {
        "degrees": list(patch.degrees),
        "knots": [writer.reals(knots) for knots in patch.knots],
        "control_points": writer.reals(patch.control_points),
        "weights": writer.reals(patch.weights),
    }


def _read_patch(entry: Entry, dim: int) -> Patch:
    any_net = [None] * dim
    with entry.blame():
        return Patch(
            [knots.reals(None) for knots in entry["knots"].each(dim)],
            [degree.integer() for degree in entry["degrees"].each(dim)],
            entry["control_points"].reals(*any_net, dim),
            entry["weights"].optional(lambda weights: weights.reals(*any_net)),
        )


def _write_interface(interface: Interface, dim: int) -> Json:
    return {
        "sides": [int(side_index(side, dim)) for side in interface.sides],
        "axes": list(map(int, interface.axes)),
        "flips": list(map(bool, interface.flips)),
        "periodic": interface.periodic,
    }


def _read_interface(entry: Entry, sides: list[Side], dim: int) -> Interface:
    first, second = (each.row_of(sides) for each in entry["sides"].each(2))
    axes = tuple(entry["axes"].permutation(dim - 1))
    flips = tuple(each.flag() for each in entry["flips"].each(dim - 1))
    return Interface(first, second, axes, flips, entry["periodic"].flag())


def _read_multipatch(entry: Entry, patches: list[Patch]) -> Multipatch:
    dim = patches[0].dim
    sides = all_sides(len(patches), dim)
    interfaces = tuple(_read_interface(each, sides, dim) for each in entry["interfaces"].each())
    collapsed = {
        each["side"].row_of(sides): tuple(axis.integer(0, dim - 2) for axis in each["axes"].each())
        for each in entry["collapsed"].each()
    }
    pairs = (each.each(2) for each in entry["tied"].each())
    tied = tuple((first.row_of(sides), second.row_of(sides)) for first, second in pairs)
    covered = tuple(each.row_of(sides) for each in entry["covered"].each())
    taken = [*collapsed, *covered, *(side for each in interfaces for side in each.sides)]
    entry.require(len(set(taken)) == len(taken), "has a side that is glued or collapsed twice")
    glued = {side for each in interfaces if not each.periodic for side in each.sides}
    hidden = {*collapsed, *glued, *covered}

    def length(given: Entry) -> float:
        return given.number(least=0)

    of_patches = entry["patches"].each()
    tolerances = tuple(each["tolerance"].optional(length) for each in of_patches)
    diameter = length(entry["diameter"])
    return Multipatch(
        patches=tuple(patches),
        gluing=GluingData(tolerances, kept=interfaces, tied=tied, covered=covered),
        tolerances=GapTolerances(patch_batches(patches), tolerances, diameter),
        diameter=diameter,
        collapsed=collapsed,
        exposed=tuple(side for side in sides if side not in hidden),
        slack=np.array([length(each["slack"]) for each in of_patches]),
        fold_warnings=(),
    )


# Spaces


def write_spline_space(writer: Writer, space: SplineSpace) -> dict[str, Json]:
    dofmap = space.dofmap
    return {
        "degree": dofmap.degree,
        "inner_knots": [[writer.reals(each.inner_knots) for each in own] for own in dofmap.bases],
        "splitting": write_splitting(dofmap.splitting),
        "dofs": writer.integers(concatenate_dofs(dofmap.dofs)),
        "made_by": _write_arguments(writer, space),
    }


def _write_arguments(writer: Writer, space: SplineSpace) -> Json:
    dim = space.domain.dim
    return {
        "refine": list(space.halvings()),
        "by_direction": isinstance(space.refine, tuple),
        "continuity": space.continuity,
        "toward": [int(side_index(side, dim)) for side in space.toward or ()],
        "corners": writer.reals(np.reshape(space.corners, (-1, dim))),
        "layers": int(space.layers),
        "element_size": None if space.element_size is None else float(space.element_size),
        "halved": space.times_halved,
    }


def read_spline_space(entry: Entry, domain: Domain) -> SplineSpace:
    """The stored knots hold. The arguments serve for the coarser and finer spaces."""
    dofmap = _read_dofmap(entry, domain)
    made_by = entry["made_by"]
    arguments = _read_arguments(made_by, domain)
    halved = made_by["halved"].integer(0, MAX_HALVINGS)
    _require_modest(made_by, arguments, halved, dofmap)
    space = SplineSpace(domain, dofmap.degree, **arguments)
    if dofmap.splitting:
        space = space.with_splitting(dofmap.splitting)
    for _ in range(halved):
        space = space.halved()
    return space if space.dofmap.bases == dofmap.bases else space.with_dofmap(dofmap)


def _read_arguments(made_by: Entry, domain: Domain) -> dict[str, Any]:
    refine = tuple(each.integer(0, MAX_HALVINGS) for each in made_by["refine"].each(domain.dim))
    sides = domain.multipatch.all_sides
    toward = [each.row_of(sides) for each in made_by["toward"].each()]
    element_size = made_by["element_size"].optional(Entry.number)
    made_by["element_size"].require(element_size is None or element_size > 0, "must be positive")
    return {
        "refine": refine if made_by["by_direction"].flag() else refine[0],
        "continuity": made_by["continuity"].text(),
        "toward": toward or None,
        "corners": made_by["corners"].finite(None, domain.dim),
        "layers": made_by["layers"].integer(),
        "element_size": element_size,
    }


def _require_modest(
    made_by: Entry, arguments: dict[str, Any], halved: int, dofmap: SplineDofMap
) -> None:
    """Refuse arguments that ask for far more DOFs than the file has."""
    refinement = Refinement(
        degree=dofmap.degree,
        halvings=tuple(each.integer() + halved for each in made_by["refine"].each()),
        maximal=True,
        graded=frozenset(),
        layers=0,
        element_size=arguments["element_size"],
    )
    stored = sum(dofs.size for dofs in dofmap.dofs)
    is_modest = estimate_dof_count(dofmap.domain, refinement) <= LEEWAY * stored
    made_by.require(is_modest, f"calls for far more than the {stored:,} DOFs that are stored")


def _read_dofmap(entry: Entry, domain: Domain) -> SplineDofMap:
    degree = entry["degree"].integer(1, MAX_DEGREE)
    bases = tuple(
        tuple(read_basis(knots, degree) for knots in of_patch.each(domain.dim))
        for of_patch in entry["inner_knots"].each(len(domain.patches))
    )
    splitting = read_splitting(entry["splitting"], domain)
    dofmap = SplineDofMap(domain, degree, find_glued_directions(domain), bases, splitting)
    entry["inner_knots"].require(_is_conforming(dofmap), "differ across an interface")
    # That many DOFs must be in the file before any are derived.
    entry["dofs"].integers(sum(math.prod(basis.size for basis in own) for own in bases))
    entry["dofs"].require_same(concatenate_dofs(dofmap.dofs))
    return dofmap


def _is_conforming(dofmap: SplineDofMap) -> bool:
    """Whether all members of each set of glued directions have the knots of its first."""
    for glued in dofmap.glued_directions:
        patch, direction = next(iter(glued.members))
        forward = dofmap.bases[patch][direction]
        for (patch, direction), is_backward in glued.members.items():
            own = dofmap.bases[patch][direction].inner_knots
            wanted = (forward.reversed() if is_backward else forward).inner_knots
            if own.shape != wanted.shape or (abs(own - wanted) > SAME_KNOT).any():
                return False
    return True
