"""The part of a slab's error that the space makes where the capacity has a peak.

At a melting front each Gauss point freezes in turn, and the temperature nearby swings by a part of
its difference across one element. No tolerance in time should follow that swing. It counts only
as far as the capacity is peaked, so a mild law is judged as a constant is.
"""

import numpy as np

from stops.core.arrays import Array
from stops.core.ranges import ValueRange
from stops.heat.data.coefficients import VariableCoefficient
from stops.heat.terms.conduction import Capacity
from stops.spacetime.tolerance import DEFAULT_SHARE

SWING = 0.5  # of the difference across an element; freezing water swings by up to 0.4 of it
SECANTS = 1024  # across a slab's range of temperatures, which resolve a peak of the capacity


class CapacityPeak:
    """For a capacity that follows a law, on its region."""

    def __init__(self, term: Capacity) -> None:
        assert isinstance(term.capacity.source, VariableCoefficient)
        self._capacity = term.capacity.source
        q = self._q = term.capacity.on_elements
        self._elements = q.by_element()
        self._x = np.repeat(q.x[:, [q.size // 2]], SECANTS + 1, axis=1)

    def slack(self, U: Array, tolerance: float) -> float:
        """The factor for the tolerance on a slab with these coefficients.

        Below the default tolerance it grows no further, so that a tighter one still gains.
        """
        values = self._q.values @ U[-1]
        temperatures = ValueRange.of(U) & self._capacity.bounds
        if not temperatures.width > 0:
            return 1
        swing = SWING * np.ptp(values[self._elements], axis=1).max()
        for_swing = 1 + swing / max(tolerance, DEFAULT_SHARE * temperatures.width)
        return float(min(for_swing, self._peakedness(temperatures)))

    def _peakedness(self, temperatures: ValueRange) -> float:
        """The capacity's mean square over its squared mean: 1.6 for steel, and 90 for water."""
        grid = np.linspace(*temperatures, SECANTS + 1)
        heats = np.diff(self._capacity.enthalpy(self._x, grid))
        return float(np.fmax(np.mean(heats**2) / np.mean(heats) ** 2, 1))
