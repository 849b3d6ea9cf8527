"""What reaches the patches of an enclosure, after any number of reflections.

It is Galerkin's method in the patches' functions. With a lumped mass matrix each reflection would
spread the radiation over a patch, which in a narrow gap between bright faces adds up.
"""

import math

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import EPS, Array, Sparse, divide
from stops.operators.base import Operator
from stops.operators.matrix import Identity, Matrix
from stops.solvers.inverse import invert
from stops.solvers.options import InverseOptions
from stops.spaces.radiation.enclosure import Enclosure

LEAST_AREA = 1e-9  # of the mean: that of a patch which lies hidden under another part
LEAST_EMISSIVITY = 1e-12  # without any, radiation in a closed cavity would never end
MOST_CHANGE = 0.1  # of the emissivities, for which the factors of earlier ones still serve


class Radiosity:
    """For patches with these areas, as a quadrature finds them.

    What the traced factors of a patch lack to 1, it sees of itself. So they are reciprocal and
    sum to 1: an isothermal cavity passes no heat, and a closed one keeps all of it.
    """

    def __init__(self, enclosure: Enclosure, areas: Array, is_closed: bool) -> None:
        self.areas = np.maximum(areas, LEAST_AREA * areas.mean())
        mass = sp.coo_array(enclosure.mass)
        exposed = divide(self.areas, mass.sum(axis=1))
        entries = mass.data * np.minimum(exposed[mass.row], exposed[mass.col])
        self._overlaps = sp.csr_array((entries, (mass.row, mass.col)), mass.shape)
        self._mass = self._mass_with(np.ones(len(areas)))
        exchange = enclosure.exchange_areas
        rest = self.areas - exchange.sum(axis=1) - (0 if is_closed else enclosure.lost_areas)
        self._F = (invert(Matrix(self._mass), InverseOptions()) @ (exchange + np.diag(rest))).T
        self._factored: tuple[Array, Operator] | None = None

    def _mass_with(self, factors: Array) -> Sparse:
        """The mass matrix with a factor on each patch. Its rows sum to their integrals."""
        weighted = self._overlaps.multiply(factors)
        symmetric = (weighted + weighted.T) / 2
        return sp.csr_array(
            symmetric + sp.diags_array(self.areas * factors - symmetric.sum(axis=1))
        )

    def absorption_slopes(self, irradiation: Array) -> Sparse:
        """The derivative of the heat that each patch absorbs, by the patches' emissivities."""
        overlaps = self._overlaps
        differences = (overlaps.multiply(irradiation) - overlaps.multiply(irradiation[:, None])) / 2
        diagonal = self.areas * irradiation + differences.sum(axis=1)
        return sp.csr_array(differences + sp.diags_array(diagonal))

    def irradiation(self, emissivities: Array) -> Operator:
        """``inverse(M − F M(1 − ε)) F``: from the heat that patches emit to what reaches them."""
        emissivities = np.maximum(emissivities, LEAST_EMISSIVITY)
        factored = self._factored
        if factored is None or abs(emissivities / factored[0] - 1).max() > MOST_CHANGE:
            reflections = Matrix(self._mass - self._F @ self._mass_with(1 - emissivities))
            factored = emissivities, invert(reflections, InverseOptions()) @ Matrix(self._F)
            self._factored = factored
        earlier, of_earlier = factored
        change = abs(emissivities / earlier - 1).max()
        if not change:
            return of_earlier
        more_reflected = Matrix(self._mass_with(earlier - emissivities))
        series = of_earlier
        for _ in range(math.floor(math.log(EPS) / math.log(change))):
            series = of_earlier @ (Identity(len(earlier)) + more_reflected @ series)
        return series
