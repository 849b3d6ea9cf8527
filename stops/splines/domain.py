"""A domain of glued patches, and the ways to make new domains from it."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from stops.core.arguments import positive_number, real_numbers
from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.core.faces import Face, behind, face_on
from stops.output.domain_plot import draw_sketch
from stops.spaces.protocols import Where
from stops.splines.body import Body, glued
from stops.splines.instructions import Instructions, combined, instructions_for
from stops.splines.multipatch import Multipatch
from stops.splines.naming import Name
from stops.splines.patch import Patch
from stops.splines.sketch import sketch_of
from stops.splines.topology import Interface, Side

__all__ = ["Domain", "Name", "assembled", "domain_on"]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Domain(Face[Multipatch]):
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

    #: The patches, which count from 0.
    patches: tuple[Patch, ...]
    #: The pairs of glued sides. Each has ``first`` and ``second``, both ``(patch, side)``, and
    #: tells whether it is ``periodic``.
    interfaces: tuple[Interface, ...]
    #: The ``(patch, side)`` that are neither glued nor collapsed to a point or line.
    boundary_sides: tuple[Side, ...]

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
        body = _body_of(patches, instructions_for(len(patches), tolerance))
        vars(self).update(vars(domain_on(body, patches, boundaries or {}, regions or {})))
        for speck in body.specks:
            warnings.warn(speck, stacklevel=2)

    @property
    def dim(self) -> int:
        """1, 2 or 3."""
        return behind(self).dim

    @property
    def boundaries(self) -> Mapping[Name, tuple[Side, ...]]:
        """The ``(patch, side)`` that each boundary name or number stands for."""
        return MappingProxyType(behind(self).names)

    @property
    def regions(self) -> Mapping[str, tuple[int, ...]]:
        """The patches that each region's name stands for."""
        return MappingProxyType(behind(self).region_names)

    @property
    def measure(self) -> float:
        """The length, area or volume."""
        return behind(self).measure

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
        return draw_sketch(sketch_of(behind(self)), ax)

    # New domains from this one

    def named(self, **boundaries: Where) -> "Domain":
        """This domain with more boundary names, each for a ``where``.

        >>> domains.rectangle(2, 1).named(ends=["xmin", "xmax"]).boundaries["ends"]
        ((0, 0), (0, 1))
        """
        new = {name: behind(self).sides(where) for name, where in boundaries.items()}
        return domain_on(self._body, self.patches, {**self.boundaries, **new}, self.regions)

    def with_regions(self, **regions: int | str | Iterable[int | str]) -> "Domain":
        """This domain with more regions, each a patch's number, a region's name or a list.

        >>> domains.l_shape().with_regions(corner=0, legs=[1, 2]).regions["legs"]
        (1, 2)
        """
        new = {name: list(self._patches_in(given)) for name, given in regions.items()}
        return domain_on(self._body, self.patches, self.boundaries, {**self.regions, **new})

    def _patches_in(self, given: Any) -> Iterator[Any]:
        if isinstance(given, str):
            yield from behind(self).region(given).pieces.tolist()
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
        body = self._body.periodic(behind(self).sides(first), behind(self).sides(second))
        return domain_on(body, self.patches, self.boundaries, self.regions)

    def translated(self, offset: ArrayLike) -> "Domain":
        """This domain, moved by a vector."""
        return self._mapped(np.eye(self.dim), self._vector(offset, "offset"))

    def scaled(self, factor: ArrayLike) -> "Domain":
        """This domain, stretched from the origin by one factor, or by one per coordinate."""
        factors = np.full(self.dim, factor) if np.ndim(factor) == 0 else factor
        return self._mapped(np.diag(self._vector(factors, "factor")))

    def rotated(self, angle: float, *, axis: ArrayLike = (0, 0, 1)) -> "Domain":
        """This domain, turned about the origin by an angle in radians; in 3D around an axis."""
        axis = real_numbers(axis, "axis")
        is_vector = axis.shape == (3,) and axis.any()
        if self.dim == 1 or not is_vector or (self.dim == 2 and axis[:2].any()):
            raise GeometryError("a 2D domain turns in its plane, and a 3D one around a vector")
        turn = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis)).as_matrix()
        return self._mapped(turn[: self.dim, : self.dim])

    def extruded(self, height: float) -> "Domain":
        """This domain, swept from 0 to ``height`` in a new coordinate.

        The two new boundaries are ``"zmin"`` and ``"zmax"``, or ``"ymin"`` and ``"ymax"`` in 2D.

        >>> round(domains.disk(1).extruded(2).measure / np.pi, 9)
        2.0
        """
        if self.dim == 3:
            raise GeometryError("a 3D domain cannot be extruded")
        height = positive_number(height, "height")
        patches = [_swept(patch, height) for patch in self.patches]
        coordinate = "xyz"[self.dim]
        caps = {
            coordinate + name: [(index, 2 * self.dim + end) for index in range(len(patches))]
            for end, name in enumerate(["min", "max"])
        }
        instructions = self._body.instructions.extruded()
        return assembled(patches, instructions, {**self.boundaries, **caps}, self.regions)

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
        instructions = combined(behind(domain).body.instructions for domain in (self, *others))
        return assembled(patches, instructions, names, regions)

    @property
    def _body(self) -> Body:
        return behind(self).body

    def _mapped(self, matrix: Array, offset: Array | float = 0) -> "Domain":
        """The image of this domain under ``matrix x + offset``."""
        patches = [
            Patch(old.knots, old.degrees, old.control_points @ matrix.T + offset, old.weights)
            for old in self.patches
        ]
        least_stretch = float(np.linalg.norm(matrix, -2))
        instructions = self._body.instructions.scaled(least_stretch)
        return assembled(patches, instructions, self.boundaries, self.regions)

    def _vector(self, values: ArrayLike, name: str) -> Array:
        """An argument that has a number for each coordinate."""
        vector = np.atleast_1d(real_numbers(values, name))
        if vector.shape != (self.dim,):
            raise GeometryError(f"{name} must have {self.dim} entries, got shape {vector.shape}")
        return vector


def assembled(
    patches: Sequence[Patch],
    instructions: Instructions,
    boundaries: Mapping[Any, Iterable[Side]],
    regions: Mapping[str, Any],
) -> Domain:
    """The domain of patches that are glued by these instructions. It gives no warnings."""
    return domain_on(_body_of(patches, instructions), patches, boundaries, regions)


def _body_of(patches: Sequence[Patch], instructions: Instructions) -> Body:
    if len({patch.dim for patch in patches}) > 1:
        raise GeometryError("the patches differ in dimension")
    return glued([behind(patch) for patch in patches], instructions)


def domain_on(
    body: Body,
    patches: Sequence[Patch],
    boundaries: Mapping[Any, Iterable[Side]],
    regions: Mapping[str, Any],
) -> Domain:
    """The domain on a body that is glued and checked already."""
    domain = face_on(Multipatch(body, boundaries, regions), Domain)
    vars(domain).update(
        patches=tuple(patches), interfaces=body.interfaces, boundary_sides=body.boundary_sides
    )
    return domain


def _swept(patch: Patch, height: float) -> Patch:
    """The patch with one more direction, in which a new coordinate goes from 0 to ``height``."""
    bottom = np.insert(patch.control_points, patch.dim, 0, axis=-1)
    top = np.insert(patch.control_points, patch.dim, height, axis=-1)
    net = np.stack([bottom, top], axis=-2)
    weights = None if patch.weights is None else np.stack([patch.weights] * 2, axis=-1)
    return Patch([*patch.knots, [0, 0, 1, 1]], [*patch.degrees, 1], net, weights)
