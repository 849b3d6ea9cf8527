"""A user's function at the Gauss points, with the values that give its true integrals."""

from functools import cached_property

import numpy as np

from stops.core.arrays import Array
from stops.core.ranges import ValueRange
from stops.core.sampling import SAME_VALUE, Data, is_uniform, point_name, sample, sample_or_nan
from stops.spaces.integration.probe import ZOOMS, Extremes, Probe, ProbeGrids
from stops.spaces.integration.refinement import NoIntegral, adapt
from stops.spaces.integration.subcells import CompositeRule, Subcells


class AdaptiveSamples:
    """A function of ``x``, or one of ``x`` and ``t`` at one time, on the elements of a quadrature.

    The work is done when it is first asked for.
    """

    def __init__(
        self,
        data: Data,
        name: str,
        grids: ProbeGrids,
        *time: float,
        like: Subcells | None = None,
    ) -> None:
        self._data = data
        self._name = name
        self._grids = grids
        self._time = time
        self._like = like
        #: The function's own values at the Gauss points.
        self.plain = self._sample(grids.q.x)

    def _sample(self, x: Array) -> Array:
        return sample(self._data, self._name, x, *self._time)

    @cached_property
    def _probe(self) -> Probe | None:
        """None for what ignores ``x``."""
        if is_uniform(self.plain):
            return None
        # A probe that referred to self would form a cycle, and keep its arrays alive.
        data = self._data
        name = self._name
        time = self._time
        return Probe(self._grids, lambda x: sample_or_nan(data, name, x, *time), self.plain)

    @cached_property
    def is_resolved(self) -> bool:
        """Whether the Gauss points do. That goes for random numbers too, which have no integral."""
        if self._probe is None or not len(self._probe.unresolved()):
            return True
        return not np.allclose(self._sample(self._grids.q.x), self.plain, SAME_VALUE, 0)

    @cached_property
    def rule(self) -> CompositeRule | None:
        """None if the Gauss points resolve the function."""
        if self._probe is None or self.is_resolved:
            return None
        try:
            return adapt(self._probe, self._like)
        except NoIntegral as error:
            when = f", t = {self._time[0]:g}" if self._time else ""
            raise ValueError(
                f"{self._name} cannot be integrated near x = {point_name(error.args[0].ravel())}"
                f"{when}: it has a pole, or changes too often within an element; for heat that "
                "enters at a point, use PointSource"
            ) from None

    @property
    def values(self) -> Array:
        """Those at the Gauss points that give the true integrals."""
        rule = self.rule
        return self.plain if rule is None else rule.project(self.plain, self._sample(rule.x))

    def extremes(self, zooms: int = ZOOMS) -> Extremes:
        """With fewer ``zooms`` the range may be too small."""
        if self._probe is None:
            return Extremes(ValueRange.of(self.plain[:1]), self._grids.q.x[:, :1])
        return self._probe.extremes(zooms)
