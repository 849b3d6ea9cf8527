"""From points in space to patches and parameters."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from stops.operators.arrays import EPS, Array, divide
from stops.splines.basis import Basis
from stops.splines.grids import subdivided
from stops.splines.metric import adjugate
from stops.splines.patch import Patch

#: For some points: the number of a patch, and the parameters ``(d, n)`` in it.
Place = tuple[Array, Array]


class Locator:
    """Small cells of the patches, whose boxes tell where to start Newton's method."""

    def __init__(self, patches: Sequence[Patch]) -> None:
        self.patches = patches
        cells = [_cells(patch) for patch in patches]
        self.owner = np.repeat(np.arange(len(patches)), [len(cell[0]) for cell in cells])
        self.seed, self.centre, self.radii = map(np.concatenate, zip(*cells, strict=True))

    def __call__(self, x: Array, avoid: Place | None = None) -> tuple[Array, Array, Array]:
        """For points ``(d, n)``: a patch, the parameters ``(d, n)``, and the distance left.

        ``avoid`` has a place for each point, around which it is not looked for.
        """
        count = x.shape[1]
        patch, parameters = np.zeros(count, int), np.zeros(x.shape)
        distance, done = np.full(count, np.inf), np.zeros(count, bool)
        for points, cells in self._candidates(x, avoid):
            points, cells = points[~done[points]], cells[~done[points]]
            for index, group in groups(self.owner[cells]):
                which, start = points[group], self.seed[cells[group]].T
                found, left, exact = _newton(self.patches[index], x[:, which], start)
                better = left < distance[which]
                which = which[better]
                patch[which], parameters[:, which] = index, found[:, better]
                distance[which], done[which] = left[better], exact[better]
        return patch, parameters, distance

    def _candidates(self, x: Array, avoid: Place | None) -> Iterator[tuple[Array, Array]]:
        """Points and a cell that may hold each, in rounds from the likeliest cell on."""
        if not x.size:
            return
        near = KDTree(x.T).query_ball_point(self.centre, np.linalg.norm(self.radii, axis=1))
        cells = np.repeat(np.arange(len(near)), [len(points) for points in near])
        points = np.fromiter(chain.from_iterable(near), int, len(cells))
        offset = (abs(x.T[points] - self.centre[cells]) / self.radii[cells]).max(axis=1)
        if avoid:
            close = abs(self.seed[cells] - avoid[1].T[points]).max(axis=1) < 0.3
            offset[close & (self.owner[cells] == avoid[0][points])] = np.inf
        order = np.flatnonzero(offset <= 1)
        order = order[np.lexsort((offset[order], points[order]))]
        points, cells = points[order], cells[order]
        for _, group in groups(np.arange(len(points)) - np.searchsorted(points, points)):
            yield points[group], cells[group]


def groups(labels: Array) -> Iterator[tuple[int, Array]]:
    """Each label in rising order, with the places where it stands."""
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return zip(values.tolist(), np.split(order, starts[1:]), strict=False)


def _cells(patch: Patch) -> tuple[Array, Array, Array]:
    """The middle parameters of each cell, and the centre and half sides of a box around it."""
    d, bent = patch.dim, patch._constant_jacobian is None
    lines = [subdivided(basis, 1 + (basis.degree > 2), 4 if bent else 2) for basis in patch._bases]
    halves = tuple(subdivided(Basis.of(line.points[1:-1], 1), 2) for line in lines)
    windows = sliding_window_view(patch._points(halves), (3,) * d, axis=tuple(range(1, d + 1)))
    samples = windows[(slice(None), *[slice(None, None, 2)] * d)].reshape(d, -1, 3**d)
    low, high = samples.min(axis=2).T, samples.max(axis=2).T
    margin = (0.1 if bent else 0.01) * (high - low).max(axis=1, keepdims=True)
    seeds = np.meshgrid(*(line.points[1::2] for line in halves), indexing="ij")
    return np.reshape(seeds, (d, -1)).T, (low + high) / 2, (high - low) / 2 + margin


def _newton(patch: Patch, x: Array, start: Array) -> tuple[Array, Array, Array]:
    """Damped Newton steps inside [0, 1]^d: parameters, distances, and which are at rounding."""
    rounding = 16 * EPS * abs(patch.control_points).max()
    best, distance = start.copy(), np.full(x.shape[1], np.inf)
    step, trial, active = np.zeros_like(best), start, np.arange(x.shape[1])
    for _ in range(100):
        image, J = patch._at(trial)
        miss = x[:, active] - image
        left = np.linalg.norm(miss, axis=0)
        gained = left < distance[active] * (1 - 1e-3)
        moved, failed = active[gained], active[~gained]
        best[:, moved], distance[moved] = trial[:, gained], left[gained]
        inverse, determinant = adjugate(J[..., gained])
        determinant[abs(determinant) <= 1e-100 * abs(J).max() ** patch.dim] = 0
        newton = divide((inverse * miss[:, gained]).sum(axis=1), determinant)
        # At a singular point there is no Newton step, so leave it toward the start.
        newton += (determinant == 0) * (start[:, moved] - best[:, moved])
        step[:, moved] = newton / np.maximum(1, 2 * abs(newton).max(axis=0))
        step[:, failed] /= 4
        trial = np.clip(best[:, active] + step[:, active], 0, 1)
        shift = abs(trial - best[:, active]).max(axis=0)
        useful = shift * np.linalg.norm(J, axis=(0, 1)) > 1e-2 * distance[active]
        going = useful & (distance[active] > rounding)
        trial, active = trial[:, going], active[going]
        if not len(active):
            break
    return best, distance, distance <= 64 * rounding
