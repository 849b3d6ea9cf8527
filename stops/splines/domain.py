"""A domain of glued patches."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from stops.operators.arrays import EPS, Array
from stops.operators.limits import positive_number
from stops.splines.basis import Basis
from stops.splines.data import point_name, real_numbers, sample
from stops.splines.drawing import draw
from stops.splines.errors import GeometryError
from stops.splines.grids import gauss, on_side, subdivided, weights_of
from stops.splines.locate import Locator
from stops.splines.metric import Metric
from stops.splines.patch import Patch
from stops.splines.topology import (
    Interface,
    Side,
    collapsed_sides,
    find_interfaces,
    gluing_tolerance,
    side_name,
)
from stops.splines.validity import require_free, require_unfolded

Name: TypeAlias = str | int
#: A boundary's name or number, ``(patch, side)``, a predicate of ``x``, or a list of these.
Where: TypeAlias = "Name | Side | Callable[[Array], Any] | Iterable[Where]"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Domain:
    """Patches of one dimension, glued wherever two whole sides coincide.

    :param boundaries: names for lists of ``(patch, side)``. Sides that turn out to be glued or
        collapsed are left out.
    :raises GeometryError: for folded or overlapping patches, and for sides that meet in part.

    >>> Domain([Patch.from_corners([0, 1]), Patch.from_corners([1, 3])])
    Domain(1D, 2 patches, 1 interfaces, 2 boundary sides)
    """

    #: The patches, which count from 0.
    patches: tuple[Patch, ...]
    #: The pairs of glued sides. Each has ``first`` and ``second``, both ``(patch, side)``.
    interfaces: tuple[Interface, ...]
    #: The ``(patch, side)`` that are neither glued nor collapsed to a point or line.
    boundary_sides: tuple[Side, ...]
    _names: dict[Name, tuple[Side, ...]]
    _collapsed: dict[Side, tuple[int, ...]]
    _diameter: float
    _tolerance: float
    _locator: Locator

    def __init__(
        self, patches: Iterable[Patch], *, boundaries: Mapping[Any, Iterable[Side]] | None = None
    ) -> None:
        patches = (patches,) if isinstance(patches, Patch) else tuple(patches)
        if not patches or not all(isinstance(patch, Patch) for patch in patches):
            raise GeometryError("a domain needs a list of at least one Patch")
        if len({patch.dim for patch in patches}) > 1:
            raise GeometryError("the patches differ in dimension")
        for index, patch in enumerate(patches):
            require_unfolded(patch, index)
        points = np.vstack([patch.control_points.reshape(-1, patch.dim) for patch in patches])
        diameter = float(np.linalg.norm(np.ptp(points, axis=0)))
        tolerance = gluing_tolerance(patches, diameter)
        collapsed = collapsed_sides(patches, tolerance)
        every = [(i, side) for i, patch in enumerate(patches) for side in range(2 * patch.dim)]
        sides = [side for side in every if side not in collapsed]
        interfaces = find_interfaces(patches, sides, tolerance)
        free = set(sides).difference(*(interface[:2] for interface in interfaces))
        locator = Locator(patches)
        require_free(locator, sorted(free), tolerance)

        names, known = {}, set(every)
        for name, given in (boundaries or {}).items():
            listed = {(int(patch), int(side)) for patch, side in given}
            if unknown := listed - known:
                raise GeometryError(f"boundary {name!r}: there is no {side_name(min(unknown))}")
            if listed & free:
                names[name] = tuple(sorted(listed & free))
        self.__dict__.update(
            patches=patches,
            interfaces=tuple(interfaces),
            boundary_sides=tuple(sorted(free)),
            _names=names,
            _collapsed=collapsed,
            _diameter=diameter,
            _tolerance=tolerance,
            _locator=locator,
        )

    @property
    def dim(self) -> int:
        """1, 2 or 3."""
        return self.patches[0].dim

    @property
    def boundaries(self) -> Mapping[Name, tuple[Side, ...]]:
        """The ``(patch, side)`` that each boundary name or number stands for."""
        return MappingProxyType(self._names)

    @cached_property
    def measure(self) -> float:
        """The length, area or volume."""
        return sum(_measure(patch) for patch in self.patches)

    def __repr__(self) -> str:
        names = f": {', '.join(map(repr, self._names))}" if self._names else ""
        return (
            f"Domain({self.dim}D, {len(self.patches)} patches, {len(self.interfaces)} interfaces, "
            f"{len(self.boundary_sides)} boundary sides{names})"
        )

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the patches with their numbers, and the named boundaries. Returns the axes."""
        return draw(self, ax)

    # New domains from this one

    def named(self, **boundaries: Where) -> "Domain":
        """This domain with more boundary names, each for a ``where``.

        >>> domains.rectangle(2, 1).named(ends=["xmin", "xmax"]).boundaries["ends"]
        ((0, 0), (0, 1))
        """
        new = {name: self._sides(where) for name, where in boundaries.items()}
        return Domain(self.patches, boundaries={**self._names, **new})

    def translated(self, offset: ArrayLike) -> "Domain":
        """This domain, moved by a vector."""
        return self._mapped(np.eye(self.dim), self._vector(offset, "offset"))

    def scaled(self, factor: ArrayLike) -> "Domain":
        """This domain, stretched from the origin by one factor, or by one per coordinate."""
        factor = np.full(self.dim, factor) if np.ndim(factor) == 0 else factor
        return self._mapped(np.diag(self._vector(factor, "factor")), 0)

    def rotated(self, angle: float, *, axis: ArrayLike = (0, 0, 1)) -> "Domain":
        """This domain, turned about the origin by an angle in radians; in 3D around an axis."""
        axis = real_numbers(axis, "axis")
        if (
            self.dim == 1
            or axis.shape != (3,)
            or not axis.any()
            or (self.dim == 2 and axis[:2].any())
        ):
            raise GeometryError("a 2D domain turns in its plane, and a 3D one around a vector")
        turn = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis)).as_matrix()
        return self._mapped(turn[: self.dim, : self.dim], 0)

    def extruded(self, height: float) -> "Domain":
        """This domain, swept from 0 to ``height`` in a new coordinate.

        The two new boundaries are ``"zmin"`` and ``"zmax"``, or ``"ymin"`` and ``"ymax"`` in 2D.

        >>> round(domains.disk(1).extruded(2).measure / np.pi, 9)
        2.0
        """
        if self.dim == 3:
            raise GeometryError("a 3D domain cannot be extruded")
        levels, patches = (0, positive_number(height, "height")), []
        for patch in self.patches:
            x, w = patch.control_points, patch.weights
            net = np.stack([np.insert(x, self.dim, level, axis=-1) for level in levels], axis=-2)
            weights = None if w is None else np.stack([w, w], axis=-1)
            patches.append(Patch([*patch.knots, [0, 0, 1, 1]], [*patch.degrees, 1], net, weights))
        caps = {
            "xyz"[self.dim] + name: [(i, 2 * self.dim + end) for i in range(len(patches))]
            for end, name in enumerate(["min", "max"])
        }
        return Domain(patches, boundaries={**self._names, **caps})

    def joined(self, *others: "Domain") -> "Domain":
        """The union with other domains, whose patches follow. Boundaries of one name merge.

        >>> square = domains.rectangle(1, 1)
        >>> square.joined(square.translated([1, 0])).boundaries["ymin"]
        ((0, 2), (1, 2))
        """
        patches: list[Patch] = []
        names: dict[Name, list[Side]] = {}
        for domain in (self, *others):
            if not isinstance(domain, Domain):
                raise TypeError(f"joined takes domains, got {type(domain).__name__}")
            for name, sides in domain._names.items():
                names.setdefault(name, []).extend((i + len(patches), side) for i, side in sides)
            patches += domain.patches
        return Domain(patches, boundaries=names)

    def _mapped(self, matrix: Array, offset: Array | float) -> "Domain":
        patches = [
            Patch(
                patch.knots, patch.degrees, patch.control_points @ matrix.T + offset, patch.weights
            )
            for patch in self.patches
        ]
        return Domain(patches, boundaries=self._names)

    def _vector(self, values: ArrayLike, name: str) -> Array:
        vector = np.atleast_1d(real_numbers(values, name))
        if vector.shape != (self.dim,):
            raise GeometryError(f"{name} must have {self.dim} entries, got shape {vector.shape}")
        return vector

    # Finding sides and points

    def _sides(self, where: Where) -> tuple[Side, ...]:
        """The boundary sides that a ``where`` stands for."""
        sides: Iterable[Side]
        if isinstance(where, str | int | np.integer):
            if where not in self._names:
                known = ", ".join(map(repr, self._names)) or "none"
                raise ValueError(f"no boundary is named {where!r}; the domain's names: {known}")
            sides = self._names[where]
        elif callable(where):
            sides = [side for side in self.boundary_sides if self._holds(where, side)]
        elif self._is_side(where):
            patch, side = np.array(where).tolist()
            if (patch, side) not in self._free:
                raise ValueError(f"where={where!r} is not a (patch, side) on the boundary")
            sides = [(patch, side)]
        elif isinstance(where, Iterable):
            sides = {side for part in where for side in self._sides(part)}
        else:
            raise TypeError(
                f"where must be a name, (patch, side), a predicate or a list: {where!r}"
            )
        if not sides:
            raise ValueError(
                f"where={getattr(where, '__name__', where)!r} matches no boundary side"
            )
        return tuple(sorted(sides))

    def _is_side(self, where: Any) -> bool:
        """Two integers; but in a list they are boundary numbers, if the domain has any."""
        numbered = any(not isinstance(name, str) for name in self._names)
        paired = isinstance(where, tuple) or (isinstance(where, list | np.ndarray) and not numbered)
        return paired and [isinstance(n, int | np.integer) for n in where] == [True, True]

    def _same(self, other: "Domain") -> bool:
        """Whether the patches are equal, as after reading one file twice."""

        def numbers(domain: Domain) -> list[Any]:
            return [
                each for p in domain.patches for each in (*p.knots, p.control_points, p.weights)
            ]

        if self is other or len(ours := numbers(self)) != len(theirs := numbers(other)):
            return self is other
        return all(map(np.array_equal, ours, theirs))

    @cached_property
    def _free(self) -> frozenset[Side]:
        return frozenset(self.boundary_sides)

    def _holds(self, predicate: Callable[[Array], Any], side: Side) -> bool:
        patch = self.patches[side[0]]
        pieces = (subdivided(basis, 2, 24) for basis in patch._bases)
        grid = tuple(gauss(2, Basis.of(line.points[1:-1], 1)) for line in pieces)
        truth = sample(predicate, "where", Metric(patch, on_side(grid, side[1])).x) != 0
        if truth.any() and not truth.all():
            raise ValueError(
                f"where holds on only part of {side_name(side)}; a condition takes whole sides, "
                "so split the patch, or let the data vary with x"
            )
        return bool(truth.all())

    def _locate(self, x: Array) -> tuple[Array, Array]:
        """The patch and the parameters of each of the points ``(d, n)``."""
        if not (finite := np.isfinite(x).all(axis=0)).all():
            raise ValueError(f"the point {point_name(x[:, np.argmin(finite)])} is not finite")
        patch, parameters, distance = self._locator(x)
        rounding = 1e-9 * self._diameter + 64 * EPS * abs(x).max(axis=0, initial=0)
        for i in np.flatnonzero(distance > rounding):
            ends = np.argwhere(parameters[:, i, None] == [0, 1])
            on_boundary = any((patch[i], 2 * axis + end) in self._free for axis, end in ends)
            if on_boundary or distance[i] > self._tolerance:  # else it is in the gap of a seam
                raise ValueError(f"the point {point_name(x[:, i])} is outside the domain")
        return patch, parameters


def _measure(patch: Patch) -> float:
    value, count = 0.0, max(patch.degrees) + 1
    while True:
        grid = tuple(gauss(count, basis) for basis in patch._bases)
        density = Metric(patch, grid).density
        if density.size == 1:  # the map is affine
            return float(density.item())
        value, previous = float((density * weights_of(grid)).sum()), value
        if abs(value - previous) <= 1e-13 * value or density.size > 2**23 or count > 256:
            return value
        count += count // 2 + 1
