"""The patches of a domain as a ``CellMap``, in which points can be located."""

from collections.abc import Collection, Sequence

import numpy as np

from stops.core.arrays import Array, groups
from stops.spaces.geometry.inversion import Image
from stops.spaces.geometry.locate import CURVED_TILES, Locator, Tiles
from stops.spaces.geometry.points import Location
from stops.spaces.geometry.reference_cell import unit_cube
from stops.splines.geometry.batches import PatchBatch, patch_batches
from stops.splines.geometry.grids import bezier_nets, middles_of, nearly_straight, parameters_of
from stops.splines.geometry.patch import Patch
from stops.splines.geometry.topology import Side

SIDEWAYS = 0.1  # of its way into a gap, by which a point may pass a surface that bends there


class PatchMaps:
    """The ``CellMap`` of some patches, whose reference cell is that of the parameters."""

    def __init__(self, patches: Sequence[Patch]) -> None:
        self.patches = patches
        self.reference = unit_cube(patches[0].dim)
        self.origins = np.array([patch.origin for patch in patches]).T
        self.sizes = np.array([abs(patch.polygon).max() for patch in patches])
        self.is_affine = np.array([patch.is_affine for patch in patches])

    def offsets_at(self, cells: Array, X: Array) -> Image:
        """The images of parameters ``(d, n)``, each in its own patch and from its origin."""
        image = Image(np.empty(X.shape), np.empty((len(X), *X.shape)))
        for patch, which in groups(cells):
            own = self.patches[patch].offsets_at(X[:, which])
            image.x[:, which], image.jacobian[..., which] = own
        return image

    def tiles(self, batch: PatchBatch) -> Tiles:
        """Nearly straight pieces of the patches of a batch."""
        dim = batch.dim
        least = 1 if self.is_affine[batch.indices].all() else CURVED_TILES
        breaks = tuple(nearly_straight(basis, least) for basis in batch.bases)
        nets = bezier_nets(batch.net, batch.bases, breaks, [basis.degree for basis in batch.bases])
        nets = nets.reshape(len(nets), -1, dim + 1)
        grid = middles_of(breaks)
        middles = parameters_of(grid).T
        return Tiles(
            cells=np.repeat(batch.indices, len(middles)),
            middles=np.tile(middles, (len(batch.indices), 1)),
            centres=batch.offsets(grid).reshape(dim, -1).T,
            jacobians=batch.jacobian(grid).reshape(dim, dim, -1),
            hulls=nets[..., :-1] / nets[..., -1:],
        )


def patch_locator(patches: Sequence[Patch], tolerances: Array) -> Locator:
    """What finds points in the patches, or within a distance of each."""
    maps = PatchMaps(patches)
    return Locator(maps, map(maps.tiles, patch_batches(patches)), tolerances)


def locate_in_patches(
    locator: Locator, patches: Sequence[Patch], surface: Collection[Side], x: Array
) -> Location:
    """Where points ``(d, n)`` lie. One in the gap of an interface gets the nearest place.

    The locator's tolerances are the widths of those gaps, and do not count beyond the ``surface``.
    """
    cells, X, _, is_inside, is_within_tolerance = locator.nearest(x)
    maybe_in_gap = np.flatnonzero(is_within_tolerance & ~is_inside)
    outer = frozenset(surface if len(maybe_in_gap) else ())
    for i in maybe_in_gap:
        patch = int(cells[i])
        sides = [side for side in range(2 * len(x)) if (patch, side) in outer]
        is_inside[i] = not _is_beyond(patches[patch], sides, X[:, i], x[:, i])
    return Location(cells, X, is_inside)


def _is_beyond(patch: Patch, sides: list[int], parameters: Array, x: Array) -> bool:
    """Whether the way from a place to a point leaves the patch through one of these sides."""
    reached = [side for side in sides if parameters[side // 2] == side % 2]
    if not reached:
        return False
    image = patch.at(parameters[:, None])
    J = image.jacobian[:, :, 0]
    miss = x - image.x[:, 0]
    step, _, rank, _ = np.linalg.lstsq(J, miss, rcond=None)
    moves = step * np.linalg.norm(J, axis=0)
    outward = max(moves[side // 2] * (1 if side % 2 else -1) for side in reached)
    return bool(rank < patch.dim or outward > SIDEWAYS * np.linalg.norm(miss))
