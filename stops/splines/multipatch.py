"""Glued patches as a ``Geometry``: what stands behind a ``Domain``."""

import hashlib
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import permutations
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from stops.core.arguments import single_rounding
from stops.core.arrays import EPS, Array, groups
from stops.core.errors import GeometryError
from stops.core.gauss import gauss
from stops.core.sampling import point_name, sample
from stops.spaces.parts import Part
from stops.spaces.protocols import Geometry, Where
from stops.splines.gluing import collapsed_sides, find_interfaces, gluing_tolerance
from stops.splines.grids import basis_between, on_side, subdivided
from stops.splines.locate import Locator, Places
from stops.splines.measure import measure_of
from stops.splines.metric import Metric
from stops.splines.patch_map import PatchMap
from stops.splines.topology import Region, Side, all_sides, side_name
from stops.splines.validity import require_free, require_unfolded

#: A boundary's name, or the number that a file gives it.
Name: TypeAlias = str | int

OUTSIDE_PER_DIAMETER = 1e-9  # by which a point that was typed to ten digits may miss the domain
OUTSIDE_PER_COORDINATE = 64 * EPS  # by which rounding may, in a domain far from the origin
PREDICATE_PIECES = 24  # at least, per direction of a side, to notice where a predicate changes


class Multipatch:
    """Patches, how they are glued, and names for their free sides.

    The pieces of the domain are the patches. Those of the boundary have the numbers
    ``patch * 2 * dim + side``.
    """

    def __init__(
        self,
        patches: Sequence[PatchMap],
        boundaries: Mapping[Name, Iterable[Side]],
        regions: Mapping[str, Any],
    ) -> None:
        for index, patch in enumerate(patches):
            require_unfolded(patch, index)
        self.patches = tuple(patches)
        self.dim = patches[0].dim
        self.diameter = _diameter(patches)
        #: The distance up to which points count as one.
        self.tolerance = gluing_tolerance(patches, self.diameter)
        #: The sides without area, with the axes along which they do not move.
        self.collapsed = collapsed_sides(patches, self.tolerance)

        proper = [side for side in self.all_sides if side not in self.collapsed]
        self.interfaces = tuple(find_interfaces(patches, proper, self.tolerance))
        glued = {side for each in self.interfaces for side in (each.first, each.second)}
        self.boundary_sides = tuple(side for side in proper if side not in glued)
        self._free = frozenset(self.boundary_sides)
        self._locator = Locator(patches)
        require_free(self._locator, self.boundary_sides, self.tolerance)
        self.names = self._checked_names(boundaries)
        #: The patches of each named region.
        self.region_names = {
            name: checked_region(name, given, len(patches)) for name, given in regions.items()
        }

    def _checked_names(
        self, boundaries: Mapping[Name, Iterable[Side]]
    ) -> dict[Name, tuple[Side, ...]]:
        """Each name with those of its sides that are free, if it has any."""
        known = set(self.all_sides)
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

    @property
    def all_sides(self) -> list[Side]:
        """The sides of all patches, glued and collapsed ones included."""
        return all_sides(len(self.patches), self.dim)

    @cached_property
    def measure(self) -> float:
        """The length, area or volume."""
        return sum(measure_of(patch) for patch in self.patches)

    # The protocol ``Geometry``

    @cached_property
    def whole(self) -> Part:
        """All patches."""
        return Part.of(np.arange(len(self.patches)), on_boundary=False)

    @property
    def zones(self) -> Array:
        """Each patch is one."""
        return self.whole.pieces

    @cached_property
    def borders(self) -> Mapping[tuple[int, int], Part]:
        """For two patches that are glued, the sides of the first that face the second."""
        facing: dict[tuple[int, int], list[int]] = {}
        for each in self.interfaces:
            for (patch, side), (other, _) in permutations([each.first, each.second]):
                if patch != other:
                    facing.setdefault((patch, other), []).append(patch * 2 * self.dim + side)
        return {pair: Part.of(sides, on_boundary=True) for pair, sides in facing.items()}

    def region(self, key: Any) -> Part:
        """The patch with this number, or the patches with this name."""
        count = len(self.patches)
        if isinstance(key, str):
            if key not in self.region_names:
                known = ", ".join(map(repr, self.region_names)) or f"none but 0 to {count - 1}"
                raise ValueError(f"there is no patch {key!r}; the domain's regions: {known}")
            return Part.of(self.region_names[key], on_boundary=False)
        if not isinstance(key, Real) or float(key) % 1 != 0 or not 0 <= float(key) < count:
            raise ValueError(f"there is no patch {key!r}; they are 0 to {count - 1}")
        return Part.of([int(float(key))], on_boundary=False)

    def boundary(self, where: Where = None) -> Part:
        """The sides that a ``where`` stands for; by default all of the boundary."""
        if isinstance(where, Part):
            return where
        sides = self.boundary_sides if where is None else self.sides(where)
        return Part.of([patch * 2 * self.dim + side for patch, side in sides], on_boundary=True)

    def names_boundary(self, key: Any) -> bool:
        """Whether this is the name or number of a boundary."""
        return isinstance(key, str | int | np.integer) and key in self.names

    def owners(self, boundary: Part) -> Array:
        """The patch of each side."""
        return boundary.pieces // (2 * self.dim)

    def name_of(self, part: Part) -> str:
        """The first patch or side of a part, in words."""
        patch, side = self.regions(part)[0]
        if side is not None:
            return side_name((patch, side))
        names = [name for name, patches in self.region_names.items() if patch in patches]
        return f"patch {patch}" + "".join(f" of {name!r}" for name in names[:1])

    def equals(self, other: Geometry) -> bool:
        """Whether the patches are equal, as after reading one file twice."""
        if other is self:
            return True
        return isinstance(other, Multipatch) and other.fingerprint == self.fingerprint

    @cached_property
    def fingerprint(self) -> bytes:
        """A digest of the numbers that define the patches."""
        digest = hashlib.sha256()
        for patch in self.patches:
            weights = np.zeros(0) if patch.weights is None else patch.weights
            for array in (*patch.knots, patch.control_points, weights):
                digest.update(repr(array.shape).encode())
                digest.update((array + 0).tobytes())  # adding 0 turns −0 into 0
        return digest.digest()

    # Finding sides

    def regions(self, part: Part) -> list[Region]:
        """The patches or sides that are the pieces of a part."""
        pieces = part.pieces.tolist()
        if part.on_boundary:
            return [Region(*divmod(piece, 2 * self.dim)) for piece in pieces]
        return [Region(piece) for piece in pieces]

    def sides(self, where: Where) -> tuple[Side, ...]:
        """The boundary sides of a name, a number, ``(patch, side)``, a predicate or a list."""
        sides = self._matching(where)
        if not sides:
            shown = where.__name__ if inspect.isroutine(where) else where
            raise ValueError(f"where={shown!r} matches no boundary side")
        return tuple(sorted(sides))

    def sides_toward(self, where: Where) -> tuple[Side, ...]:
        """The same, where glued sides count too, and a region's name stands for its interfaces."""
        if isinstance(where, str) and where in self.region_names.keys() - self.names.keys():
            inside = set(self.region_names[where])
            pairs = [(each.first, each.second) for each in self.interfaces]
            sides = [a for pair in pairs if len({p in inside for p, _ in pair}) == 2 for a in pair]
            if not sides:
                raise ValueError(f"toward={where!r}: that region touches no other")
            return tuple(sorted(sides))
        if isinstance(where, tuple) and self._is_side(where):
            if any(where in (each.first, each.second) for each in self.interfaces):
                return (where,)
        elif isinstance(where, list | tuple) and where and not self._is_side(where):
            return tuple(sorted({side for each in where for side in self.sides_toward(each)}))
        return self.sides(where)

    def _matching(self, where: Where) -> set[Side]:
        """The same, of which there may be none."""
        if isinstance(where, str | int | np.integer):
            return set(self._named(where))
        if callable(where):
            return {side for side in self.boundary_sides if self._holds(where, side)}
        if self._is_side(where):
            patch, side = np.array(where).tolist()
            if (patch, side) not in self._free:
                raise ValueError(f"where={where!r} is not a (patch, side) on the boundary")
            return {(patch, side)}
        if isinstance(where, Iterable):
            return {side for each in where for side in self.sides(each)}
        raise TypeError(f"where must be a name, (patch, side), a predicate or a list: {where!r}")

    def _named(self, name: Any) -> tuple[Side, ...]:
        """The sides with this name or number."""
        if name not in self.names:
            known = ", ".join(map(repr, self.names)) or "none"
            raise ValueError(f"no boundary is named {name!r}; the domain's names: {known}")
        return self.names[name]

    def _is_side(self, where: Any) -> bool:
        """Two integers; but in a list they are boundary numbers, if the domain has any."""
        if isinstance(where, list | np.ndarray):
            if any(not isinstance(name, str) for name in self.names):
                return False
        elif not isinstance(where, tuple):
            return False
        return len(where) == 2 and all(isinstance(each, int | np.integer) for each in where)

    def _holds(self, predicate: Callable[[Array], Any], side: Side) -> bool:
        """Whether a predicate of ``x`` holds on a side. It must not change there."""
        index, number = side
        patch = self.patches[index]
        pieces = [subdivided(basis, 2, PREDICATE_PIECES) for basis in patch.bases]
        grid = tuple(gauss(2, basis_between(line)) for line in pieces)
        truth = sample(predicate, "where", Metric(patch, on_side(grid, number)).x) != 0
        if truth.any() and not truth.all():
            raise ValueError(
                f"where holds on only part of {side_name(side)}; a condition takes whole sides, "
                "so split the patch, or let the data vary with x"
            )
        return bool(truth.all())

    # Finding points

    def locate(self, x: Array) -> Places:
        """The patch and the parameters of each of the finite points ``(d, n)``.

        A point may lie outside by as much as single precision moves it in that direction.
        """
        places, distance = self._locator.nearest(x)
        magnitude = abs(x).max(axis=0, initial=0)
        rounding = OUTSIDE_PER_DIAMETER * self.diameter + OUTSIDE_PER_COORDINATE * magnitude
        missed = np.flatnonzero(distance > rounding)
        near = missed[np.isfinite(distance[missed])]
        for patch, group in groups(places.patches[near]):
            points = near[group]
            miss = x[:, points] - self.patches[patch].at(places.parameters[:, points]).x
            directions = abs(miss) / distance[points]
            rounding[points] += (directions * single_rounding(x[:, points], self.diameter)).sum(0)
        for i in np.flatnonzero(distance > rounding):
            on_boundary = self._is_on_boundary(places.patches[i], places.parameters[:, i])
            is_in_seam = distance[i] <= self.tolerance and not on_boundary
            if not is_in_seam:
                raise ValueError(f"the point {point_name(x[:, i])} is outside the domain")
        return places

    def _is_on_boundary(self, patch: int, parameters: Array) -> bool:
        """Whether one place lies on a free side."""
        ends = np.argwhere(parameters[:, None] == [0, 1])
        return any((patch, 2 * direction + end) in self._free for direction, end in ends)


def checked_region(name: Any, given: Any, count: int) -> tuple[int, ...]:
    """The numbers of a region's patches, rising."""
    if not isinstance(name, str):
        raise TypeError(f"a region's name must be text, since numbers mean patches; got {name!r}")
    patches = np.array(list(given) if isinstance(given, Iterable) else [given])
    if patches.dtype.kind not in "iu" or patches.ndim != 1:
        raise GeometryError(f"region {name!r} must list patch numbers, got {given!r:.60}")
    for patch in patches[(patches < 0) | (patches >= count)]:
        raise GeometryError(f"region {name!r} has patch {patch}, but they are 0 to {count - 1}")
    return tuple(np.unique(patches).tolist())


def _diameter(patches: Sequence[PatchMap]) -> float:
    """The diagonal of the box around all control points."""
    points = np.vstack([patch.control_points.reshape(-1, patch.dim) for patch in patches])
    return float(np.linalg.norm(np.ptp(points, axis=0)))
