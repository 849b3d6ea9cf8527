"""The names of a domain's boundaries and regions, and the sides that a ``where`` stands for."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.core.gauss import gauss
from stops.core.sampling import point_name, sample
from stops.spaces.protocols import Where
from stops.splines.geometry.grids import basis_between, on_side, subdivide_elements
from stops.splines.geometry.metric import Metric
from stops.splines.geometry.multipatch import Multipatch
from stops.splines.geometry.topology import Side, side_name

#: A boundary's name, or the number that a file gives it.
Name: TypeAlias = str | int

PREDICATE_INTERVALS = 24  # at least, per direction of a side, to notice where a predicate changes


class Naming:
    """Names for the free sides and for the patches of a body."""

    def __init__(
        self,
        multipatch: Multipatch,
        boundaries: Mapping[Name, Iterable[Side]],
        regions: Mapping[str, Any],
    ) -> None:
        self.multipatch = multipatch
        self._free = frozenset(multipatch.boundary_sides)
        #: The sides of each named boundary.
        self.boundaries = self._checked_names(boundaries)
        #: The patches of each named region.
        self.regions = {
            name: _checked_region(name, given, len(multipatch.patches))
            for name, given in regions.items()
        }

    def _checked_names(
        self, boundaries: Mapping[Name, Iterable[Side]]
    ) -> dict[Name, tuple[Side, ...]]:
        """Each name with those of its sides that are free, if it has any."""
        known = set(self.multipatch.all_sides)
        names = {}
        for name, given in boundaries.items():
            listed = {(int(patch), int(side)) for patch, side in given}
            unknown = listed - known
            if unknown:
                raise GeometryError(f"boundary {name!r}: there is no {side_name(min(unknown))}")
            free = listed & self._free
            if free:
                names[name] = tuple(sorted(free))
        return names

    def sides(self, where: Where) -> tuple[Side, ...]:
        """The boundary sides of a name, a number, ``(patch, side)``, a predicate or a list."""
        sides = self._sides_at(where)
        if not sides:
            shown = where.__name__ if inspect.isroutine(where) else where
            raise ValueError(f"where={shown!r} matches no boundary side")
        return tuple(sorted(sides))

    def sides_toward(self, where: Where) -> tuple[Side, ...]:
        """``sides`` for grading: glued ones count too, and a region stands for its interfaces."""
        if isinstance(where, str) and where in self.regions.keys() - self.boundaries.keys():
            return self._sides_around(where)
        if isinstance(where, tuple) and self._is_side(where):
            is_covered = where in self.multipatch.gluing.covered
            if is_covered or any(where in each.sides for each in self.multipatch.interfaces):
                return (where,)
        elif isinstance(where, list | tuple) and where and not self._is_side(where):
            return tuple(sorted({side for each in where for side in self.sides_toward(each)}))
        return self.sides(where)

    def _sides_around(self, region: str) -> tuple[Side, ...]:
        """Both sides of each interface between a region and the rest."""
        inside = set(self.regions[region])
        sides: list[Side] = []
        glued = [each.sides for each in self.multipatch.interfaces]
        for pair in [*glued, *self.multipatch.gluing.tied]:
            (patch, _), (other, _) = pair
            if (patch in inside) != (other in inside):
                sides += pair
        if not sides:
            raise ValueError(f"toward={region!r}: that region touches no other")
        return tuple(sorted(sides))

    def _sides_at(self, where: Where) -> set[Side]:
        """The boundary sides of a ``where``, of which there may be none."""
        if isinstance(where, str | int | np.integer):
            return set(self._sides_named(where))
        if callable(where):
            return {side for side in self.multipatch.boundary_sides if self._holds(where, side)}
        if self._is_side(where):
            patch, side = np.array(where).tolist()
            if (patch, side) not in self._free:
                raise ValueError(f"where={where!r} is not a (patch, side) on the boundary")
            return {(patch, side)}
        if isinstance(where, Iterable):
            return {side for each in where for side in self.sides(each)}
        raise TypeError(f"where must be a name, (patch, side), a predicate or a list: {where!r}")

    def _sides_named(self, name: Any) -> tuple[Side, ...]:
        """The sides with this name or number."""
        if name not in self.boundaries:
            known = ", ".join(map(repr, self.boundaries)) or "none"
            raise ValueError(f"no boundary is named {name!r}; the domain's names: {known}")
        return self.boundaries[name]

    def _is_side(self, where: Any) -> bool:
        """Two integers; but in a list they are boundary numbers, if the domain has any."""
        if isinstance(where, list | np.ndarray):
            if any(not isinstance(name, str) for name in self.boundaries):
                return False
        elif not isinstance(where, tuple):
            return False
        return len(where) == 2 and all(isinstance(each, int | np.integer) for each in where)

    def _holds(self, predicate: Callable[[Array], Any], side: Side) -> bool:
        """Whether a predicate of ``x`` holds on a side. It must not change there."""
        index, number = side
        patch = self.multipatch.patches[index]
        lines = [subdivide_elements(basis, 2, PREDICATE_INTERVALS) for basis in patch.bases]
        grid = tuple(gauss(2, basis_between(line)) for line in lines)
        x = Metric(patch, on_side(grid, number)).x
        truth = sample(predicate, "where", x) != 0
        if truth.any() and not truth.all():
            points = x.reshape(len(x), -1)
            inside = point_name(points[:, truth.argmax()])
            outside = point_name(points[:, truth.argmin()])
            raise ValueError(
                f"where holds on only part of {side_name(side)}: at {inside}, and not at "
                f"{outside}; a condition takes whole sides, so tighten the predicate, split the "
                "patch, or let the data vary with x"
            )
        return bool(truth.all())


def _checked_region(name: Any, given: Any, count: int) -> tuple[int, ...]:
    """The numbers of a region's patches, rising."""
    if not isinstance(name, str):
        raise TypeError(f"a region's name must be text, since numbers mean patches; got {name!r}")
    patches = np.array(list(given) if isinstance(given, Iterable) else [given])
    if patches.dtype.kind not in "iu" or patches.ndim != 1:
        raise GeometryError(f"region {name!r} must list patch numbers, got {given!r:.60}")
    unknown = patches[(patches < 0) | (patches >= count)]
    if len(unknown):
        patch = unknown[0]
        raise GeometryError(f"region {name!r} has patch {patch}, but they are 0 to {count - 1}")
    return tuple(np.unique(patches).tolist())
