"""Patches that are glued and checked: the part of a domain that its names do not change."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.spaces.geometry.locate import Locator
from stops.spaces.geometry.points import Location
from stops.splines.geometry.batches import patch_batches
from stops.splines.geometry.gluing.contact_check import (
    GluedPatches,
    connected_bodies,
    require_clear_bodies,
    require_clear_sides,
)
from stops.splines.geometry.gluing.folds import fold_warnings_of
from stops.splines.geometry.gluing.gap_tolerances import GapTolerances
from stops.splines.geometry.gluing.interfaces import (
    GluingData,
    collapsed_sides,
    declared_interfaces,
    find_interfaces,
)
from stops.splines.geometry.gluing.periodic import is_rigid, is_shift_along, periodic_pairs
from stops.splines.geometry.gluing.side_samples import SideSamples
from stops.splines.geometry.locate import locate_in_patches, patch_locator
from stops.splines.geometry.patch import Patch
from stops.splines.geometry.topology import Interface, Side, all_sides, side_index, side_name


@dataclass(frozen=True, eq=False)
class Multipatch:
    """What ``glue`` makes of patches."""

    patches: tuple[Patch, ...]
    #: What glues the patches in this way again.
    gluing: GluingData
    tolerances: GapTolerances
    #: The diagonal of the box around all control points.
    diameter: float
    #: The sides without area, with the axes along which they do not move.
    collapsed: Mapping[Side, tuple[int, ...]]
    #: The sides on the surface: the boundary, and those of periodic pairs.
    exposed: tuple[Side, ...]
    #: For each patch, the distance up to which a point counts as one of its own.
    slack: Array
    #: A warning for each patch with a local fold.
    fold_warnings: tuple[str, ...]

    @property
    def dim(self) -> int:
        """1, 2 or 3."""
        return self.patches[0].dim

    @property
    def interfaces(self) -> tuple[Interface, ...]:
        """The glued pairs of sides, rising."""
        return self.gluing.kept

    @cached_property
    def all_sides(self) -> tuple[Side, ...]:
        """The sides of all patches, glued and collapsed ones included."""
        return tuple(all_sides(len(self.patches), self.dim))

    @cached_property
    def boundary_sides(self) -> tuple[Side, ...]:
        """The sides that are not glued, covered or collapsed."""
        return _without(self.exposed, self.interfaces)

    def locate(self, x: Array) -> Location:
        """The patch and the parameters of each of the finite points ``(d, n)``."""
        return locate_in_patches(self._locator, self.patches, self.exposed, x)

    @cached_property
    def _locator(self) -> Locator:
        return patch_locator(self.patches, self.slack)

    def periodic(self, first: Sequence[Side], second: Sequence[Side]) -> "Multipatch":
        """This multipatch with two of its boundaries glued."""
        samples = SideSamples(self.patches, patch_batches(self.patches))
        tolerance = self.tolerances.own[_side_indices([*first, *second], self.dim)].max()
        pairs = periodic_pairs(samples, first, second, tolerance)
        interfaces = tuple(sorted([*self.interfaces, *pairs]))
        return replace(self, gluing=replace(self.gluing, kept=interfaces))

    def periodic_except_along(self, axis: int) -> list[Interface]:
        """The periodic pairs that are turned, or shifted in another coordinate than this one."""
        pairs = [each for each in self.interfaces if each.periodic]
        if not pairs:
            return []
        samples = SideSamples(self.patches, patch_batches(self.patches))
        others = []
        for pair in pairs:
            tolerance = self.tolerances.widest_declared_gap(*_side_indices(pair.sides, self.dim))
            if not is_shift_along(samples.pair_points(pair), axis, tolerance):
                others.append(pair)
        return others


def glue(patches: Sequence[Patch], gluing: GluingData) -> Multipatch:
    """Find the interfaces of some patches, or raise a ``GeometryError`` if they form no body."""
    if len({patch.dim for patch in patches}) > 1:
        raise GeometryError("the patches differ in dimension")
    dim = patches[0].dim
    batches = patch_batches(patches)
    fold_warnings = fold_warnings_of(patches, batches)
    diameter = _diameter(patches)
    tolerances = GapTolerances(batches, gluing.tolerances, diameter)
    collapsed = collapsed_sides(batches, tolerances)
    samples = SideSamples(patches, batches)

    proper = [side for side in all_sides(len(patches), dim) if side not in collapsed]
    inherited = [each for each in gluing.kept if not each.periodic]
    undecided = _without(proper, inherited)
    found = find_interfaces(samples, _side_indices(undecided, dim), tolerances)
    declared = declared_interfaces(gluing.declared, found, collapsed, samples, tolerances)
    _require_still_periodic(gluing.kept, found, samples, tolerances)
    others = [*gluing.kept, *declared]
    closed_gaps = found | {
        each: samples.pair_points(each).gap for each in others if not each.periodic
    }

    covered = set(gluing.covered)
    exposed = tuple(side for side in _without(proper, closed_gaps) if side not in covered)
    if not exposed:
        raise GeometryError("the patches have no boundary")
    gaps = _widest_gaps(len(patches), closed_gaps)
    surface = GluedPatches(
        batches,
        samples,
        tolerances,
        exposed=_side_indices(exposed, dim),
        tied=_side_indices([side for pair in gluing.tied for side in pair], dim).reshape(-1, 2),
        bodies=connected_bodies(
            len(patches), [*(each.sides for each in closed_gaps), *gluing.tied]
        ),
        gaps=gaps,
        has_local_fold=np.isin(np.arange(len(patches)), list(fold_warnings)),
    )
    require_clear_sides(surface)
    require_clear_bodies(surface)
    side_tolerances = tolerances.own.reshape(len(patches), 2 * dim)
    return Multipatch(
        patches=tuple(patches),
        gluing=replace(gluing, declared=(), kept=tuple(sorted([*found, *others]))),
        tolerances=tolerances,
        diameter=diameter,
        collapsed=collapsed,
        exposed=exposed,
        slack=np.maximum(side_tolerances.max(axis=1), np.sqrt(dim) * gaps),
        fold_warnings=tuple(fold_warnings.values()),
    )


def _require_still_periodic(
    kept: Iterable[Interface],
    found: Iterable[Interface],
    samples: SideSamples,
    tolerances: GapTolerances,
) -> None:
    """Refuse a periodic pair that a patch was joined to, or whose sides were stretched unalike."""
    covered = {side for interface in found for side in interface.sides}
    for pair in (each for each in kept if each.periodic):
        joined = covered.intersection(pair.sides)
        if joined:
            side = min(joined)
            raise GeometryError(
                f"{side_name(side)} is periodic, so no patch can be joined to it; join first, and "
                "then call periodic"
            )
        if not is_rigid(
            samples, [pair], tolerances.widest_declared_gap(*_side_indices(pair.sides, samples.dim))
        ):
            raise GeometryError(
                f"the periodic {side_name(pair.first)} and {side_name(pair.second)} would no "
                "longer be copies of each other; scale all coordinates of a sector alike"
            )


def _widest_gaps(count: int, closed_gaps: Mapping[Interface, float]) -> Array:
    """For each patch, the widest gap that it is glued across."""
    gaps = [0.0] * count
    for interface, gap in closed_gaps.items():
        for patch, _ in interface.sides:
            gaps[patch] = max(gaps[patch], gap)
    return np.array(gaps)


def _without(sides: Iterable[Side], interfaces: Iterable[Interface]) -> tuple[Side, ...]:
    """The sides that belong to none of the interfaces."""
    taken = {side for interface in interfaces for side in interface.sides}
    return tuple(side for side in sides if side not in taken)


def _side_indices(sides: Iterable[Side], dim: int) -> Array:
    return np.array([side_index(side, dim) for side in sides], int)


def _diameter(patches: Sequence[Patch]) -> float:
    points = np.vstack([patch.control_points.reshape(-1, patch.dim) for patch in patches])
    return float(np.linalg.norm(np.ptp(points, axis=0)))
