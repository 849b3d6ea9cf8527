"""A domain of glued patches with named boundaries and regions, and new domains made from it."""

import hashlib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from stops.core.arguments import positive_number, real_numbers
from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.output.domain_plot import draw_sketch
from stops.spaces.geometry.entities import NO_BOUNDARY, EntitySet
from stops.spaces.geometry.ties import NO_TIES, TIED, Ties
from stops.spaces.protocols import Geometry, Where
from stops.splines.geometry.gluing.contact_check import connected_bodies
from stops.splines.geometry.gluing.interfaces import concatenate_gluing, gluing_data
from stops.splines.geometry.metric import measure_of
from stops.splines.geometry.multipatch import Multipatch, glue
from stops.splines.geometry.naming import Name, Naming
from stops.splines.geometry.patch import Patch
from stops.splines.geometry.sketch import sketch_of
from stops.splines.geometry.topology import Entity, Interface, Side, side_at, side_index, side_name


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Domain:
    """Patches of one dimension, glued wherever two whole sides coincide.

    :param boundaries: names for lists of ``(patch, side)``. Sides that turn out to be glued or
        collapsed are left out.
    :param regions: names for lists of patch numbers. A name serves wherever a number does.
    :param tolerance: the distance up to which two sides coincide. By default it is 1e-5 of the
        domain's diameter, and less next to a thin patch.
    :raises GeometryError: for folded or overlapping patches, and for sides that meet in part.

    >>> Domain([Patch.from_corners([0, 1]), Patch.from_corners([1, 3])])
    Domain(1D, 2 patches, 1 interfaces, 2 boundary sides)
    """

    naming: Naming

    def __init__(
        self,
        patches: Iterable[Patch],
        *,
        boundaries: Mapping[Any, Iterable[Side]] | None = None,
        regions: Mapping[str, int | Iterable[int]] | None = None,
        tolerance: float | None = None,
    ) -> None:
        patches = (patches,) if isinstance(patches, Patch) else tuple(patches)
        if not patches or not all(isinstance(patch, Patch) for patch in patches):
            raise GeometryError("a domain needs a list of at least one Patch")
        multipatch = glue(patches, gluing_data(len(patches), tolerance))
        object.__setattr__(self, "naming", Naming(multipatch, boundaries or {}, regions or {}))
        for warning in multipatch.fold_warnings:
            warnings.warn(warning, stacklevel=2)

    @classmethod
    def of(
        cls,
        multipatch: Multipatch,
        boundaries: Mapping[Any, Iterable[Side]],
        regions: Mapping[str, Any],
    ) -> "Domain":
        """The domain of patches that are glued and checked already. It gives no warnings."""
        domain = cls.__new__(cls)
        object.__setattr__(domain, "naming", Naming(multipatch, boundaries, regions))
        return domain

    @property
    def multipatch(self) -> Multipatch:
        """The glued patches, which domains that differ only in their names share."""
        return self.naming.multipatch

    @property
    def patches(self) -> tuple[Patch, ...]:
        """The patches, which count from 0."""
        return self.multipatch.patches

    @property
    def interfaces(self) -> tuple[Interface, ...]:
        """The pairs of glued sides.

        Each has ``first`` and ``second``, both ``(patch, side)``, and tells whether it is
        ``periodic``.
        """
        return self.multipatch.interfaces

    @property
    def boundary_sides(self) -> tuple[Side, ...]:
        """The ``(patch, side)`` that are not glued, covered, or collapsed to a point or line."""
        return self.multipatch.boundary_sides

    @property
    def dim(self) -> int:
        """1, 2 or 3."""
        return self.multipatch.dim

    @property
    def boundaries(self) -> Mapping[Name, tuple[Side, ...]]:
        """The ``(patch, side)`` that each boundary name or number stands for."""
        return MappingProxyType(self.naming.boundaries)

    @property
    def regions(self) -> Mapping[str, tuple[int, ...]]:
        """The patches that each region's name stands for."""
        return MappingProxyType(self.naming.regions)

    @cached_property
    def measure(self) -> float:
        """The length, area or volume."""
        return sum(measure_of(patch) for patch in self.patches)

    def __repr__(self) -> str:
        names = f": {', '.join(map(repr, self.boundaries))}" if self.boundaries else ""
        if self.regions:
            names += f"; regions: {', '.join(map(repr, self.regions))}"
        return (
            f"Domain({self.dim}D, {len(self.patches)} patches, {len(self.interfaces)} interfaces, "
            f"{len(self.boundary_sides)} boundary sides{names})"
        )

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the patches with their numbers, and the named boundaries. Returns the axes."""
        return draw_sketch(sketch_of(self.naming), ax)

    # New domains from this one

    def named(self, **boundaries: Where) -> "Domain":
        """This domain with more boundary names, each for a ``where``.

        >>> domains.rectangle(2, 1).named(ends=["xmin", "xmax"]).boundaries["ends"]
        ((0, 0), (0, 1))
        """
        new = {name: self.naming.sides(where) for name, where in boundaries.items()}
        return Domain.of(self.multipatch, {**self.boundaries, **new}, self.regions)

    def with_regions(self, **regions: int | str | Iterable[int | str]) -> "Domain":
        """This domain with more regions, each a patch's number, a region's name or a list.

        >>> domains.l_shape().with_regions(corner=0, legs=[1, 2]).regions["legs"]
        (1, 2)
        """
        new = {name: list(self._patches_in(given)) for name, given in regions.items()}
        return Domain.of(self.multipatch, self.boundaries, {**self.regions, **new})

    def _patches_in(self, given: Any) -> Iterator[Any]:
        if isinstance(given, str):
            yield from self.region(given).indices.tolist()
        elif isinstance(given, Iterable):
            for each in given:
                yield from self._patches_in(each)
        else:
            yield given

    def periodic(self, first: Where, second: Where) -> "Domain":
        """This domain with two boundaries glued, so that what leaves by one enters by the other.

        They must be copies of each other, side for side: shifted, or turned as those of a sector.
        Afterwards they are interfaces, and take no conditions.

        >>> domains.rectangle(2, 1).periodic("xmin", "xmax")
        Domain(2D, 1 patches, 1 interfaces, 2 boundary sides: 'ymin', 'ymax')
        """
        multipatch = self.multipatch.periodic(self.naming.sides(first), self.naming.sides(second))
        return Domain.of(multipatch, self.boundaries, self.regions)

    def translated(self, offset: ArrayLike) -> "Domain":
        """This domain, moved by a vector."""
        return self._affine_image(np.eye(self.dim), self._vector(offset, "offset"))

    def scaled(self, factor: ArrayLike) -> "Domain":
        """This domain, stretched from the origin by one factor, or by one per coordinate."""
        factors = np.full(self.dim, factor) if np.ndim(factor) == 0 else factor
        return self._affine_image(np.diag(self._vector(factors, "factor")))

    def rotated(self, angle: float, *, axis: ArrayLike = (0, 0, 1)) -> "Domain":
        """This domain, turned about the origin by an angle in radians; in 3D around an axis."""
        axis = real_numbers(axis, "axis")
        is_vector = axis.shape == (3,) and axis.any()
        if self.dim == 1 or not is_vector or (self.dim == 2 and axis[:2].any()):
            raise GeometryError("a 2D domain turns in its plane, and a 3D one around a vector")
        turn = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis)).as_matrix()
        return self._affine_image(turn[: self.dim, : self.dim])

    def extruded(self, height: float) -> "Domain":
        """This domain, swept from 0 to ``height`` in a new coordinate.

        The two new boundaries are ``"zmin"`` and ``"zmax"``, or ``"ymin"`` and ``"ymax"`` in 2D.

        >>> round(domains.disk(1).extruded(2).measure / np.pi, 9)
        2.0
        """
        if self.dim == 3:
            raise GeometryError("a 3D domain cannot be extruded")
        height = positive_number(height, "height")
        patches = [_extrude(patch, height) for patch in self.patches]
        coordinate = "xyz"[self.dim]
        caps = {
            coordinate + name: [(index, 2 * self.dim + end) for index in range(len(patches))]
            for end, name in enumerate(["min", "max"])
        }
        if taken := sorted(caps.keys() & self.boundaries.keys()):
            raise GeometryError(f"extruded names a new side {taken[0]!r}, but that name is taken")
        gluing = self.multipatch.gluing.extruded()
        return Domain.of(glue(patches, gluing), {**self.boundaries, **caps}, self.regions)

    def joined(self, *others: "Domain") -> "Domain":
        """The union with other domains, whose patches follow. Parts of one name merge.

        >>> square = domains.rectangle(1, 1)
        >>> square.joined(square.translated([1, 0])).boundaries["ymin"]
        ((0, 2), (1, 2))
        """
        patches: list[Patch] = []
        names: dict[Name, list[Side]] = {}
        regions: dict[str, list[int]] = {}
        for domain in (self, *others):
            if not isinstance(domain, Domain):
                raise TypeError(f"joined takes domains, got {type(domain).__name__}")
            for name, sides in domain.boundaries.items():
                renumbered = [(len(patches) + index, side) for index, side in sides]
                names.setdefault(name, []).extend(renumbered)
            for name, own in domain.regions.items():
                regions.setdefault(name, []).extend(len(patches) + index for index in own)
            patches += domain.patches
        gluing = concatenate_gluing(domain.multipatch.gluing for domain in (self, *others))
        return Domain.of(glue(patches, gluing), names, regions)

    def _affine_image(self, matrix: Array, offset: Array | float = 0) -> "Domain":
        """The image of this domain under ``matrix x + offset``."""
        patches = [
            Patch(old.knots, old.degrees, old.control_points @ matrix.T + offset, old.weights)
            for old in self.patches
        ]
        least_stretch = float(np.linalg.norm(matrix, -2))
        gluing = self.multipatch.gluing.scaled(least_stretch)
        return Domain.of(glue(patches, gluing), self.boundaries, self.regions)

    def _vector(self, values: ArrayLike, name: str) -> Array:
        """An argument that has a number for each coordinate."""
        vector = np.atleast_1d(real_numbers(values, name))
        if vector.shape != (self.dim,):
            raise GeometryError(f"{name} must have {self.dim} entries, got shape {vector.shape}")
        return vector

    # The protocol ``Geometry``. The entities of the domain are the patches, and those of the
    # boundary have the numbers that ``side_index`` gives.

    @cached_property
    def whole(self) -> EntitySet:
        """All patches."""
        return EntitySet.of(np.arange(len(self.patches)), on_boundary=False)

    @property
    def subdomain_ids(self) -> Array:
        """Each patch is a subdomain of its own."""
        return self.whole.indices

    @cached_property
    def subdomain_interfaces(self) -> Mapping[tuple[int, int], EntitySet]:
        """For two patches that are glued, the sides of the first that face the second."""
        facing: dict[tuple[int, int], list[int]] = {}
        for each in self.interfaces:
            for (patch, side), (other, _) in permutations(each.sides):
                if patch != other:
                    facing.setdefault((patch, other), []).append(
                        side_index((patch, side), self.dim)
                    )
        return {pair: EntitySet.of(sides, on_boundary=True) for pair, sides in facing.items()}

    @cached_property
    def body_ids(self) -> Array:
        """For each patch a number, which those share that sides connect."""
        glued = [each.sides for each in self.interfaces]
        return connected_bodies(len(self.patches), [*glued, *self.multipatch.gluing.tied])

    @cached_property
    def ties(self) -> Ties:
        """The sides of boxes that touch without matching."""
        gluing = self.multipatch.gluing
        if not gluing.tied:
            return NO_TIES
        sides = np.array([[side_index(side, self.dim) for side in pair] for pair in gluing.tied]).T
        reach = self.multipatch.slack[sides // (2 * self.dim)].max(axis=0)
        covered = NO_BOUNDARY.with_indices([side_index(side, self.dim) for side in gluing.covered])
        return Ties(sides, reach, np.full(len(reach), TIED), covered)

    @property
    def has_pinches(self) -> bool:
        """Patches are glued along whole sides alone."""
        return False

    def region(self, key: Any) -> EntitySet:
        """The patch with this number, or the patches with this name."""
        count = len(self.patches)
        if isinstance(key, str):
            if key not in self.regions:
                known = ", ".join(map(repr, self.regions)) or "none"
                raise ValueError(f"there is no patch {key!r}; the domain's regions: {known}")
            return EntitySet.of(self.regions[key], on_boundary=False)
        if not isinstance(key, Real) or float(key) % 1 != 0 or not 0 <= float(key) < count:
            raise ValueError(f"there is no patch {key!r}; they are 0 to {count - 1}")
        return EntitySet.of([int(float(key))], on_boundary=False)

    def boundary(self, where: Where = None) -> EntitySet:
        """The sides that a ``where`` stands for; by default all of the boundary."""
        if isinstance(where, EntitySet):
            return where
        sides = self.boundary_sides if where is None else self.naming.sides(where)
        return EntitySet.of([side_index(side, self.dim) for side in sides], on_boundary=True)

    def names_boundary(self, key: Any) -> bool:
        """Whether this is the name or number of a boundary."""
        return isinstance(key, str | int | np.integer) and key in self.boundaries

    def owners(self, boundary: EntitySet) -> Array:
        """The patch of each side."""
        return boundary.indices // (2 * self.dim)

    def periodic_except_along(self, axis: int) -> EntitySet:
        """The periodic sides, one of each pair, that are no mere shifts along this coordinate."""
        sides = [pair.first for pair in self.multipatch.periodic_except_along(axis)]
        return EntitySet.of([side_index(side, self.dim) for side in sides], on_boundary=True)

    def name_of(self, entities: EntitySet) -> str:
        """The first patch or side of a set, in words."""
        patch, side = self.members(entities)[0]
        if side is not None:
            return side_name((patch, side))
        names = [name for name, patches in self.regions.items() if patch in patches]
        return f"patch {patch}" + "".join(f" of {name!r}" for name in names[:1])

    def equals(self, other: Geometry) -> bool:
        """Whether the patches are equal and glued alike, as after reading one file twice."""
        if other is self:
            return True
        return isinstance(other, Domain) and other.checksum == self.checksum

    @cached_property
    def checksum(self) -> bytes:
        """A digest of the numbers that define the patches, and of how they are glued."""
        digest = hashlib.sha256()
        for patch in self.patches:
            weights = np.zeros(0) if patch.weights is None else patch.weights
            for array in (*patch.knots, patch.control_points, weights):
                digest.update(repr(array.shape).encode())
                digest.update((array + 0).tobytes())  # adding 0 turns −0 into 0
        digest.update(repr((self.interfaces, sorted(self.multipatch.collapsed.items()))).encode())
        return digest.digest()

    def members(self, entities: EntitySet) -> list[Entity]:
        """The patches or sides of a set."""
        indices = entities.indices.tolist()
        if entities.on_boundary:
            return [Entity(*side_at(index, self.dim)) for index in indices]
        return [Entity(index) for index in indices]


def _extrude(patch: Patch, height: float) -> Patch:
    """The patch with one more direction, in which a new coordinate goes from 0 to ``height``."""
    bottom = np.insert(patch.control_points, patch.dim, 0, axis=-1)
    top = np.insert(patch.control_points, patch.dim, height, axis=-1)
    net = np.stack([bottom, top], axis=-2)
    weights = None if patch.weights is None else np.stack([patch.weights] * 2, axis=-1)
    return Patch([*patch.knots, [0, 0, 1, 1]], [*patch.degrees, 1], net, weights)
