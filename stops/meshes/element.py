"""The Lagrange element on a reference cell, and the numbering of its nodes on a mesh.

The order of the nodes is that of scikit-fem. Users store coefficients, so it must never change.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import factorial

from stops.core.arrays import Array, read_only
from stops.meshes.rows import distinct_rows
from stops.spaces.geometry.reference_cell import ReferenceCell

#: For each cell and each degree from 1 on, the nodes that follow the corners. A word has a node's
#: coordinates, times the degree.
NODES = {
    "line": ["", "1"],
    "triangle": ["", "10 11 01", "10 20 21 12 01 02 11", "10 20 30 31 22 13 01 02 03 11 21 12"],
    "tetra": ["", "100 110 010 001 101 011"],
    "quad": ["", "10 21 12 01 11"],
    "hexahedron": [
        "",
        "221 212 122 210 120 201 102 021 012 100 010 001 211 112 121 101 110 011 111",
    ],
}
NOISE = 1e-14  # what rounding leaves of a function where it vanishes, which would fill matrices
COMPLEX_STEP = 2.0**-100  # its square vanishes in rounding, and dividing by it is exact


def highest_degree(reference: ReferenceCell) -> int:
    """The degrees from 1 to this one are available."""
    return len(NODES[reference.name])


def bernstein_at(reference: ReferenceCell, degree: int, nodes: Array, X: Array) -> Array:
    """The Bernstein polynomials (columns) at points (rows); each peaks at one of the nodes."""
    heights = reference.heights(X)
    powers = np.rint(degree * reference.heights(nodes))
    products = (heights[:, None] ** powers / factorial(powers)).prod(axis=-1)
    return np.asarray(products / products.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Element:
    """``b`` polynomials, each of which is 1 at its own node and 0 at the others."""

    reference: ReferenceCell
    degree: int

    @property
    def nodes(self) -> Array:
        """The nodes, of shape ``(b, d)``, with the corners first."""
        return _nodes(self)

    @property
    def on_sides(self) -> Array:
        """For each side and function, whether the node lies on the side."""
        return np.asarray(_steps(self).T == 0)

    @property
    def bernstein(self) -> Array:
        """The Bernstein polynomials (columns) at the nodes (rows)."""
        return bernstein_at(self.reference, self.degree, self.nodes, self.nodes)

    @property
    def to_bernstein(self) -> Array:
        """From values at the nodes to Bernstein coefficients, whose hull holds all values."""
        return _to_bernstein(self)

    @property
    def derivatives(self) -> Array:
        """The ``gradients`` at the nodes. A derivative is a polynomial of the element too."""
        return _derivatives(self)

    def values(self, X: Array) -> Array:
        """The values at reference points ``(n, d)``; of shape ``(n, b)``."""
        return _without_noise(_products(self, X))

    def gradients(self, X: Array) -> Array:
        """The derivatives by the reference coordinates; of shape ``(d, n, b)``."""
        return _without_noise(_products(self, X) @ self.derivatives)

    def values_and_gradients(self, X: Array) -> Array:
        """Both at the cost of one, with their rounding errors; of shape ``(n, 1 + d, b)``."""
        products = _products(self, X) @ _identity_and_derivatives(self)
        return np.reshape(products, (len(X), 1 + self.reference.dim, len(self.nodes)))


@cache
def _nodes(element: Element) -> Array:
    words = NODES[element.reference.name][element.degree - 1].split()
    others = [[int(digit) / element.degree for digit in word] for word in words]
    return read_only(np.array([*element.reference.corners, *others]))


@cache
def _steps(element: Element) -> Array:
    """For each node and side, how many layers of nodes lie between them, the side's included."""
    return read_only(np.rint(element.degree * element.reference.heights(element.nodes)).astype(int))


@cache
def _to_bernstein(element: Element) -> Array:
    return read_only(_without_noise(np.linalg.inv(element.bernstein)))


@cache
def _derivatives(element: Element) -> Array:
    shifts = 1j * COMPLEX_STEP * np.eye(element.reference.dim)
    shifted = np.array([_products(element, element.nodes + shift) for shift in shifts])
    return read_only(shifted.imag / COMPLEX_STEP)


@cache
def _identity_and_derivatives(element: Element) -> Array:
    return read_only(np.hstack([np.eye(len(element.nodes)), *element.derivatives]))


def _products(element: Element, X: Array) -> Array:
    """Silvester's form: a node's polynomial vanishes on all layers between it and the sides."""
    layers = element.degree * element.reference.heights(X).T
    binomials = np.ones((len(layers), element.degree + 1, len(X)), layers.dtype)
    for count in range(element.degree):
        binomials[:, count + 1] = binomials[:, count] * (layers - count) / (count + 1)
    steps = _steps(element)
    products = np.ones((len(steps), len(X)), layers.dtype)
    for side, of_side in enumerate(binomials):
        products *= of_side.take(steps[:, side], axis=0)
    return products.T


def _without_noise(values: Array) -> Array:
    values[abs(values) < NOISE] = 0
    return values


def entity_numbers(cells: Array, entities: Array) -> Array:
    """For each cell, the numbers of its edges or faces, which are rows of its corners' places.

    They count in the lexicographic order of their sorted corners.
    """
    corners = cells[:, entities].reshape(-1, entities.shape[1])
    corners.sort(axis=1)
    return distinct_rows(corners).numbers.reshape(len(cells), len(entities))


def node_numbers(cells: Array, element: Element) -> Array:
    """For each cell the numbers of its nodes: first all points, then edges, faces and insides.

    The nodes within one edge, face or cell have consecutive numbers, in the element's order.
    """
    # For each node, the corners that it lies amid.
    spans = element.reference.corner_weights(element.nodes) > NOISE
    corner_counts = spans.sum(axis=1)
    numbers = np.empty((len(cells), len(spans)), np.intp)
    numbers[:, corner_counts == 1] = cells
    start = cells.max() + 1
    for count in np.unique(corner_counts[corner_counts > 1]):
        nodes = np.flatnonzero(corner_counts == count)
        corners = np.nonzero(spans[nodes])[1].reshape(len(nodes), count)
        per_entity = len(nodes) // len(np.unique(corners, axis=0))
        if count == cells.shape[1]:
            entities = np.arange(len(cells))[:, None]
        else:
            entities = entity_numbers(cells, corners[::per_entity])
        own = start + per_entity * entities[:, :, None] + np.arange(per_entity)
        numbers[:, nodes] = own.reshape(len(cells), len(nodes))
        start += per_entity * (entities.max() + 1)
    return numbers
