"""The patches of an enclosure, as functions on its surfaces that sum to 1.

They depend on the geometry alone, so that all spaces on it share one matrix of view factors. None
reaches beyond its *face*: a smooth, connected part of one surface.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from stops.core.arrays import Array, Sparse, components, divide, groups, rows_to_sparse
from stops.core.gauss import gauss_jacobi, lagrange_at
from stops.spaces.geometry.tolerances import INPUT_ROUNDING, NEGLIGIBLE
from stops.spaces.protocols import ElementMaps, Quadrature
from stops.spaces.surfaces.panels import SQUARE, Panels, bilinear

PATCHES = {1: 1, 2: 400, 3: 1200}  # that the sizes aim at, by the dimension
MOST_PATCHES = 3000  # beyond which they are made larger, as long as faces have more than one
MOST_FACES = 6000  # their dense matrices take some 1 GB
GROWTH = 1.3  # of their size in each such round
TURN = 0.5  # radians by which the normal may turn within a patch
LONGEST = 1.4  # sizes: a longer patch is halved
CREASE = math.cos(math.radians(35))  # between the normals of neighbouring panels
TILES = 8  # per size of a patch. Rays meet the values at their centres, so reflections blur by one
NEIGHBOURS = {1: 1, 2: 2, 3: 4}  # patches that meet in a point
FAR = 1e6  # sizes between the patches of two faces
SAMPLES = 4  # per size of a patch, with which a larger element is integrated


class Patches:
    """For the panels of some sides. ``sides`` and ``surfaces`` have a number for each element."""

    def __init__(self, panels: Panels, sides: Array, surfaces: Array) -> None:
        self._dim = dim = panels.dim
        faces = _faces(panels, surfaces)
        if faces.max() >= MOST_FACES:
            raise ValueError(
                f"a cavity may have {MOST_FACES:,} smooth faces, and this has {faces.max() + 1:,}"
            )
        self._faces_of_sides = np.zeros(sides.max() + 1, int)
        self._faces_of_sides[sides] = faces
        of_panels = faces[panels.elements]
        self._sizes = _sizes(panels, of_panels)
        self._turn = TURN

        #: The panels, divided finely enough to show the patches.
        self.tiles = _subdivide(panels, self._sizes[of_panels] / TILES)
        tile_faces = faces[self.tiles.elements]
        x = self.tiles.centres[:, :dim]
        while True:
            features = self._features(x, self.tiles.normals, tile_faces)
            centres = _cluster_centres(features, self.tiles.areas, tile_faces)
            if len(centres) <= max(MOST_PATCHES, faces.max() + 1):
                break
            self._sizes = GROWTH * self._sizes
            self._turn *= GROWTH
        self._tile_tree = KDTree(self._places(x, tile_faces))
        self._tree = KDTree(centres)
        self.count = len(centres)
        #: With a row for each tile and a column for each patch.
        self.on_tiles = self._values(features)

    def _places(self, x: Array, faces: Array) -> Array:
        return np.column_stack([x / self._sizes[faces, None], FAR * faces])

    def _features(self, x: Array, normals: Array, faces: Array) -> Array:
        return np.column_stack([normals[:, : self._dim] / self._turn, self._places(x, faces)])

    def _values(self, features: Array) -> Sparse:
        """Shepard's weights, which fade where another centre becomes the nearer one."""
        distances, nearest = self._tree.query(features, NEIGHBOURS[self._dim] + 1)
        is_own = self._tree.data[nearest.clip(max=self.count - 1), -1] == features[:, -1:]
        closeness = is_own / (distances + NEGLIGIBLE)
        weights = closeness[:, :-1] - (1 - INPUT_ROUNDING) * closeness[:, -1:]
        shares = divide(weights, weights.sum(axis=1, keepdims=True))
        return rows_to_sparse(nearest[:, :-1].clip(max=self.count - 1), shares, self.count)

    def at(self, x: Array, sides: Array) -> Sparse:
        """Their values at rows of points on these sides."""
        faces = self._faces_of_sides[sides]
        normals = self.tiles.normals[self._tile_tree.query(self._places(x, faces))[1]]
        return self._values(self._features(x, normals, faces))

    def projected_on(self, q: Quadrature) -> Sparse:
        """Values at the points that give their true integrals, however large the elements are."""
        rows = q.by_element()
        sides = q.point_entities()[rows[:, 0]]
        maps = q.element_maps()
        lengths = _lengths(maps, len(rows)) / self._sizes[self._faces_of_sides[sides], None]
        halvings = np.ceil(np.log2(np.maximum(SAMPLES * lengths / q.points, 1))).astype(int)
        kinds, of_elements = np.unique(halvings, axis=0, return_inverse=True)
        parts = []
        order = []
        for kind, own in groups(of_elements.ravel()):
            rules = list(_composite_rules(2 ** kinds[kind], maps.powers, q.points))
            x = maps.images(own, [line[None] for line, _ in rules]).reshape(q.dim, -1).T
            moments: Array = np.ones((1, 1))
            for _, along in rules:
                moments = np.kron(moments, along)
            values = self.at(x, np.repeat(sides[own], moments.shape[1]))
            parts.append(sp.kron(sp.eye_array(len(own)), moments, format="csr") @ values)
            order.append(rows[own].ravel())
        return sp.csr_array(sp.vstack(parts, format="csr")[np.argsort(np.concatenate(order))])


def _faces(panels: Panels, surfaces: Array) -> Array:
    """For each element; those of one side must have one number in ``surfaces``."""
    corners = panels.corners.reshape(-1, 3)
    rounding = INPUT_ROUNDING * abs(corners[:, : panels.dim]).max()
    first, second = KDTree(corners).query_pairs(rounding, output_type="ndarray").T // len(SQUARE)
    is_smooth = (panels.normals[first] * panels.normals[second]).sum(axis=1) > CREASE
    first, second = panels.elements[first], panels.elements[second]
    are_linked = is_smooth & (surfaces[first] == surfaces[second])
    return components(len(surfaces), first[are_linked], second[are_linked])


def _sizes(panels: Panels, faces: Array) -> Array:
    """For each face, that of its patches. It grows with the root of the face's own."""
    if panels.dim == 1:
        return np.ones(faces.max() + 1)
    corners = panels.corners[..., : panels.dim]
    extents = [np.ptp(corners[own].reshape(-1, panels.dim), axis=0) for _, own in groups(faces)]
    roots = np.sqrt(np.linalg.norm(extents, axis=1))
    exponent = panels.dim - 1
    count = (np.bincount(faces, panels.areas) / roots**exponent).sum()
    return np.asarray(roots * (count / PATCHES[panels.dim]) ** (1 / exponent))


def _subdivide(panels: Panels, sizes: Array) -> Panels:
    """Each panel as a grid of those that are no longer than its size."""
    _, *tangents = bilinear(panels.corners, np.full(2, 0.5))
    lengths = np.linalg.norm(np.array(tangents)[..., : panels.dim], axis=-1).T
    counts = np.ceil(lengths / sizes[:, None]).astype(int).clip(1)
    totals = counts.prod(axis=1)
    own = np.repeat(np.arange(len(totals)), totals)
    numbers = np.arange(len(own)) - (totals.cumsum() - totals)[own]
    starts = np.column_stack(np.divmod(numbers, counts[own, 1]))
    corners = bilinear(panels.corners[own, None], (starts[:, None] + SQUARE) / counts[own, None])[0]
    return Panels(corners, panels.normals[own], panels.elements[own], panels.origins[own], 1)


def _cluster_centres(features: Array, weights: Array, labels: Array) -> Array:
    """Clusters are halved along their widest feature, until none is much wider than 1."""
    rows = np.arange(len(labels))
    while True:
        _, first, labels = np.unique(labels, return_index=True, return_inverse=True)
        shares = weights / np.bincount(labels, weights)[labels]
        means = sp.csr_array((shares, (labels, rows)))
        centres = features[first] + means @ (features - features[first][labels])
        offsets = features - centres[labels]
        widths = np.sqrt(12 * means @ offsets**2)  # of an even spread with that variance
        is_wide = widths.max(axis=1) > LONGEST
        if not is_wide.any():
            return np.asarray(centres)
        labels = 2 * labels + (is_wide[labels] & (offsets[rows, widths.argmax(axis=1)[labels]] > 0))


def _lengths(maps: ElementMaps, count: int) -> Array:
    """For each element, about its length in each direction of its cube."""
    dim = len(maps.powers)
    x = maps.images(np.arange(count), [np.linspace(0, 1, 3)[None]] * dim)
    lengths = np.empty((count, dim))
    for j in range(dim):
        along = np.linalg.norm(np.diff(x, axis=2 + j), axis=0).sum(axis=1 + j)
        lengths[:, j] = along.reshape(count, -1).max(axis=1)
    return lengths


def _composite_rules(
    parts: Array, powers: tuple[int, ...], points: int
) -> Iterator[tuple[Array, Array]]:
    """For each direction its points, and the means weighted by the Gauss points' polynomials."""
    rule = gauss_jacobi(points)
    for count, power in zip(parts, powers, strict=True):
        line = np.ravel(np.arange(count)[:, None] + rule.points) / count
        weights = np.tile(rule.weights, count) * (1 - line) ** power
        moments = lagrange_at(line, gauss_jacobi(points, power).points).T * weights
        yield line, moments / moments.sum(axis=1, keepdims=True)
