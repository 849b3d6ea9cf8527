"""What reaches the patches of an enclosure, after any number of reflections."""

import math

import numpy as np

from stops.core.arrays import EPS, Array
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal, Identity, Matrix
from stops.solvers.inverse import invert
from stops.solvers.options import InverseOptions
from stops.spaces.radiation.enclosure import Enclosure

LEAST_AREA = 1e-9  # of all: that of a patch which lies hidden under another part
LEAST_EMISSIVITY = 1e-12  # without any, radiation in a closed cavity would never end
MOST_CHANGE = 0.1  # of the emissivities, for which the factors of earlier ones still serve


class Radiosity:
    """For patches with these areas, as a quadrature finds them.

    What the traced factors of a patch lack to 1, it sees of itself. So they are reciprocal and
    sum to 1: an isothermal cavity passes no heat, and a closed one keeps all of it.
    """

    def __init__(self, enclosure: Enclosure, areas: Array, is_closed: bool) -> None:
        self.areas = np.maximum(areas, LEAST_AREA * areas.mean())
        exchange = enclosure.exchange_areas
        rest = self.areas - exchange.sum(axis=1) - (0 if is_closed else enclosure.lost_areas)
        self._F = (exchange + np.diag(rest)) / self.areas[:, None]
        self._factored: tuple[Array, Operator] | None = None

    def irradiation(self, emissivities: Array) -> Operator:
        """``inverse(I − F (1 − ε)) F``: from what each patch emits per area to what reaches it."""
        emissivities = np.maximum(emissivities, LEAST_EMISSIVITY)
        factored = self._factored
        if factored is None or abs(emissivities / factored[0] - 1).max() > MOST_CHANGE:
            reflections = Matrix(np.eye(len(self._F)) - self._F * (1 - emissivities))
            factored = emissivities, invert(reflections, InverseOptions()) @ Matrix(self._F)
            self._factored = factored
        earlier, of_earlier = factored
        change = abs(emissivities / earlier - 1).max()
        series = of_earlier
        for _ in range(math.floor(math.log(EPS) / math.log(change)) if change else 0):
            series = of_earlier @ (
                Identity(len(earlier)) + Diagonal(earlier - emissivities) @ series
            )
        return series
