"""The tensor-product structure of a space: what stands behind a ``SplineSpace``."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stops.core.arrays import Array, read_only
from stops.core.bspline import Basis
from stops.spaces.cuts import NO_CUTS, Copies, Cuts, copies_for
from stops.spaces.parts import Part
from stops.splines.multipatch import Multipatch
from stops.splines.numbering import flattened, number
from stops.splines.strands import Strand
from stops.splines.topology import Region, face


@dataclass(frozen=True, eq=False)
class Layout:
    """The B-splines of each patch, and the functions of the space that they are glued into."""

    geometry: Multipatch
    degree: int
    strands: list[Strand]
    #: For each patch, the basis of each direction.
    bases: tuple[tuple[Basis, ...], ...]
    cuts: Cuts = NO_CUTS

    @property
    def dim(self) -> int:
        """1, 2 or 3."""
        return self.geometry.dim

    @cached_property
    def numbers(self) -> tuple[Array, ...]:
        """For each patch, the numbers of its functions, as an array with an axis per direction."""
        if self.cuts:
            patches = enumerate(self._uncut.numbers)
            return tuple(read_only(self._copies.renumbered(*each)) for each in patches)
        shapes = [tuple(basis.size for basis in bases) for bases in self.bases]
        return number(self.geometry, shapes)

    @property
    def originals(self) -> Array:
        """Each function's number without the cuts."""
        return self._copies.originals if self.cuts else np.arange(self.size)

    @cached_property
    def _uncut(self) -> "Layout":
        return replace(self, cuts=NO_CUTS)

    @cached_property
    def _copies(self) -> Copies:
        def functions_on(sides: Part) -> Array:
            return self._uncut.functions_on(self.geometry.regions(sides))

        return copies_for(self.cuts, self.geometry.borders, functions_on, self._uncut.size)

    @cached_property
    def size(self) -> int:
        """The number of functions."""
        return max(int(numbers.max()) for numbers in self.numbers) + 1

    def numbers_on(self, region: Region) -> Array:
        """The numbers of the functions of a patch or side, with an axis per direction of it."""
        numbers = self.numbers[region.patch]
        return numbers if region.side is None else face(numbers, region.side)

    def functions_on(self, regions: Iterable[Region]) -> Array:
        """The numbers of the functions that do not vanish on these patches or sides, rising."""
        return np.unique(flattened([self.numbers_on(region) for region in regions])).astype(int)

    def equals(self, other: "Layout") -> bool:
        """Whether the other has the same functions."""
        if other is self:
            return True
        is_alike = self.bases == other.bases and self.cuts == other.cuts
        return is_alike and self.geometry.equals(other.geometry)
