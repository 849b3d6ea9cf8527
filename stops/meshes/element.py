"""The Lagrange polynomials on a reference cell, as scikit-fem defines and orders them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import factorial

from stops.core.arrays import Array
from stops.core.extras import optional
from stops.meshes.simplex import Simplex

#: For each shape the elements of scikit-fem, from degree 1 on.
SKFEM_ELEMENTS = {
    "line": ["ElementLineP1", "ElementLineP2"],
    "triangle": ["ElementTriP1", "ElementTriP2", "ElementTriP3", "ElementTriP4"],
    "tetra": ["ElementTetP1", "ElementTetP2"],
}
NOISE = 1e-14  # what rounding leaves of a function where it vanishes, which would fill matrices


def highest_degree(shape: Simplex) -> int:
    """The degrees from 1 to this one are available."""
    return len(SKFEM_ELEMENTS[shape.name])


@dataclass(frozen=True)
class Element:
    """``b`` polynomials, each of which is 1 at its own node and 0 at the others."""

    shape: Simplex
    degree: int

    @property
    def skfem(self) -> Any:
        """The element of scikit-fem."""
        name = SKFEM_ELEMENTS[self.shape.name][self.degree - 1]
        return vars(optional("skfem", "mesh"))[name]()

    @property
    def nodes(self) -> Array:
        """Of shape ``(b, d)``, with the corners first."""
        return np.array(self.skfem.doflocs, float)

    @property
    def on_sides(self) -> Array:
        """For each side and function, whether the node lies on the side."""
        return np.asarray(abs(self.shape.heights(self.nodes).T) < NOISE)

    @property
    def bernstein(self) -> Array:
        """The Bernstein polynomials (columns) at the nodes (rows); each peaks at its own node."""
        barycentric = np.column_stack([1 - self.nodes.sum(axis=1), self.nodes])
        powers = np.rint(self.degree * barycentric)
        multinomials = factorial(self.degree) / factorial(powers).prod(axis=1)
        products = ((powers[:, None] / self.degree) ** powers).prod(axis=-1)
        return np.asarray(multinomials * products)

    def values(self, X: Array) -> Array:
        """At reference points ``(n, d)``; of shape ``(n, b)``."""
        values = np.stack([value for value, _ in self._evaluated(X)], axis=-1)
        values[abs(values) < NOISE] = 0
        return values

    def gradients(self, X: Array) -> Array:
        """By the reference coordinates; of shape ``(d, n, b)``."""
        return np.stack([gradient for _, gradient in self._evaluated(X)], axis=-1)

    def _evaluated(self, X: Array) -> list[tuple[Array, Array]]:
        element = self.skfem
        return [element.lbasis(X.T, i) for i in range(len(element.doflocs))]
