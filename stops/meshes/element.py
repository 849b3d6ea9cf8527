"""The Lagrange polynomials on a reference cell, in the order of scikit-fem."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import factorial

from stops.core.arrays import Array, read_only
from stops.core.extras import optional
from stops.meshes.shape import Shape

#: For each shape the elements of scikit-fem, from degree 1 on.
SKFEM_ELEMENTS = {
    "line": ["ElementLineP1", "ElementLineP2"],
    "triangle": ["ElementTriP1", "ElementTriP2", "ElementTriP3", "ElementTriP4"],
    "tetra": ["ElementTetP1", "ElementTetP2"],
    "quad": ["ElementQuad1", "ElementQuad2"],
    "hexahedron": ["ElementHex1", "ElementHex2"],
}
NOISE = 1e-14  # what rounding leaves of a function where it vanishes, which would fill matrices
COMPLEX_STEP = 2.0**-100  # its square vanishes in rounding, and dividing by it is exact


def highest_degree(shape: Shape) -> int:
    """The degrees from 1 to this one are available."""
    return len(SKFEM_ELEMENTS[shape.name])


def bernstein_at(shape: Shape, degree: int, nodes: Array, X: Array) -> Array:
    """The Bernstein polynomials (columns) at points (rows); each peaks at one of the nodes."""
    heights = shape.heights(X)
    powers = np.rint(degree * shape.heights(nodes))
    products = (heights[:, None] ** powers / factorial(powers)).prod(axis=-1)
    return np.asarray(products / products.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Element:
    """``b`` polynomials, each of which is 1 at its own node and 0 at the others."""

    shape: Shape
    degree: int

    @property
    def skfem(self) -> Any:
        """The element of scikit-fem."""
        name = SKFEM_ELEMENTS[self.shape.name][self.degree - 1]
        return vars(optional("skfem", "mesh"))[name]()

    @property
    def skfem_numbers(self) -> Array:
        """Each node's number in scikit-fem, which has its own order for a hexahedron's corners."""
        theirs = self.skfem.doflocs
        corners = (self.shape.corners[:, None] == theirs).all(axis=-1).argmax(axis=1)
        return np.append(corners, np.arange(len(corners), len(theirs)))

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
        return bernstein_at(self.shape, self.degree, self.nodes, self.nodes)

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


@cache
def _nodes(element: Element) -> Array:
    return read_only(np.array(element.skfem.doflocs, float)[element.skfem_numbers])


@cache
def _steps(element: Element) -> Array:
    """For each node and side, how many layers of nodes lie between them, the side's included."""
    return read_only(np.rint(element.degree * element.shape.heights(element.nodes)).astype(int))


@cache
def _to_bernstein(element: Element) -> Array:
    return read_only(_without_noise(np.linalg.inv(element.bernstein)))


@cache
def _derivatives(element: Element) -> Array:
    shifts = 1j * COMPLEX_STEP * np.eye(element.shape.dim)
    shifted = np.array([_products(element, element.nodes + shift) for shift in shifts])
    return read_only(shifted.imag / COMPLEX_STEP)


def _products(element: Element, X: Array) -> Array:
    """Silvester's form: a node's polynomial vanishes on all layers between it and the sides."""
    layers = element.degree * element.shape.heights(X).T
    binomials = [np.ones_like(layers)]
    for count in range(element.degree):
        binomials.append(binomials[-1] * (layers - count) / (count + 1))
    steps = _steps(element)
    products = np.ones((len(steps), len(X)), layers.dtype)
    for node, side in zip(*np.nonzero(steps), strict=True):
        products[node] *= binomials[steps[node, side]][side]
    return products.T


def _without_noise(values: Array) -> Array:
    values[abs(values) < NOISE] = 0
    return values
