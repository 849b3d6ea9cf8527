"""A domain in a saved file.

The file says how the patches are glued, so reading it runs none of the searches and checks that
found this out, and does not depend on their tolerances.
"""

from collections.abc import Iterable

import numpy as np

from stops.core.manifest import Entry, Json, Writer
from stops.spaces.saving import read_names, write_names
from stops.splines.geometry.batches import patch_batches
from stops.splines.geometry.domain import Domain
from stops.splines.geometry.gluing.gap_tolerances import GapTolerances
from stops.splines.geometry.gluing.interfaces import GluingData
from stops.splines.geometry.multipatch import Multipatch
from stops.splines.geometry.patch import Patch
from stops.splines.geometry.topology import Interface, Side, all_sides, side_at, side_index

KIND = "splines"


def write_domain(writer: Writer, domain: Domain) -> Json:
    multipatch = domain.multipatch

    def sides(listed: Iterable[Side]) -> Json:
        return writer.integers([side_index(side, domain.dim) for side in listed])

    given = zip(
        domain.patches, multipatch.gluing.tolerances, multipatch.slack.tolist(), strict=True
    )
    return {
        "kind": KIND,
        "dim": domain.dim,
        "patches": [
            _write_patch(writer, patch) | {"tolerance": tolerance, "slack": slack}
            for patch, tolerance, slack in given
        ],
        "diameter": multipatch.diameter,
        "interfaces": [_write_interface(each, domain.dim) for each in multipatch.interfaces],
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
    multipatch = _read_body(entry, patches)

    def sides(listed: Entry) -> list[Side]:
        return [side_at(piece, dim) for piece in listed.integers(None)]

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
    with entry.blamed():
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


def _read_body(entry: Entry, patches: list[Patch]) -> Multipatch:
    dim = patches[0].dim
    sides = all_sides(len(patches), dim)
    interfaces = tuple(_read_interface(each, sides, dim) for each in entry["interfaces"].each())
    collapsed = {
        each["side"].row_of(sides): tuple(axis.integer(0, dim - 2) for axis in each["axes"].each())
        for each in entry["collapsed"].each()
    }
    taken = [*collapsed, *(side for each in interfaces for side in each.sides)]
    entry.require(len(set(taken)) == len(taken), "has a side that is glued or collapsed twice")
    seams = {side for each in interfaces if not each.periodic for side in each.sides}

    def length(given: Entry) -> float:
        return given.number(least=0)

    of_patches = entry["patches"].each()
    tolerances = tuple(each["tolerance"].optional(length) for each in of_patches)
    diameter = length(entry["diameter"])
    maps = tuple(patches)
    return Multipatch(
        patches=maps,
        gluing=GluingData(tolerances, kept=interfaces),
        tolerances=GapTolerances(patch_batches(maps), tolerances, diameter),
        diameter=diameter,
        collapsed=collapsed,
        exposed=tuple(side for side in sides if side not in collapsed and side not in seams),
        slack=np.array([length(each["slack"]) for each in of_patches]),
        fold_warnings=(),
    )
