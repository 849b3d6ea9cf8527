"""What a solution keeps of its capacities and conductivities that follow laws.

Tables are kept as they are. A ``Varying`` is a user's function, so slabs record numbers of it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from stops.core.arrays import Array
from stops.heat.coefficients import Variable
from stops.heat.evolution import HeatEvolution
from stops.heat.laws import TabulatedLaw
from stops.heat.ledger import Curve, Ledger
from stops.heat.sites import Integrand, Store
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Space
from stops.spacetime.laws import Inadmissible
from stops.spacetime.slab import radau_rule
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.trajectory import Samples

TEMPERATURES = 129  # across a slab's range: lines between them miss a parabola's rise by 2e-5
TIMES = 9  # across a slab, for a law of the time
NO_NODES = np.empty(0)


class LawRecorder:
    """For one space, it enters tables in the ledger and takes the numbers of each ``Varying``."""

    def __init__(self, evolution: HeatEvolution, stores: Sequence[Store]) -> None:
        self._stores = stores
        self._zones = evolution.equation.geometry.subdomain_ids
        self._zone_count = int(self._zones.max()) + 1
        self._points = evolution.space.degree + 1
        self._conductivities = [
            (conductivity, region)
            for conductivity, region in evolution.equation.conductivity.everywhere()
            if isinstance(conductivity, Variable)
        ]
        self._samplers = [
            _Sampler(evolution.space, conductivity, region)
            for conductivity, region in self._conductivities
            if not isinstance(conductivity.law, TabulatedLaw)
        ]
        self._is_varying = [not isinstance(each.capacity.law, TabulatedLaw) for each in stores]
        #: Whether any capacity is a ``Varying``.
        self.records_heat = any(self._is_varying)

    def entered(self, ledger: Ledger) -> Ledger:
        """The ledger with the tables, and with the regions that slabs have samples for."""
        contents = [
            Curve.of(store.q.entities, store.q.points, law.polynomials.antiderivative(0, 0))
            for store in self._stores
            if isinstance(law := store.capacity.law, TabulatedLaw)
        ]
        conductivities = [
            Curve.of(region, self._points, conductivity.law.polynomials)
            for conductivity, region in self._conductivities
            if isinstance(conductivity.law, TabulatedLaw)
        ]
        sampled = [sampler.region for sampler in self._samplers]
        return replace(
            ledger, contents=contents, conductivities=conductivities, sampled_regions=sampled
        )

    def by_zone(self, heat: Callable[[], Iterable[Integrand]]) -> Array:
        """The integrals of some densities; NaN if they fail, which a steady state may allow."""
        try:
            integrands = heat()
        except Inadmissible:
            return np.full(self._zone_count, np.nan)
        totals = np.zeros(self._zone_count)
        for q, density, _ in integrands:
            if self._zone_count == 1:
                totals += np.sum(q.weights * density)
            else:
                totals += np.bincount(
                    self._zones[q.point_entities()], q.weights * density, len(totals)
                )
        return totals

    def stored(self, heat: Callable[[], Iterable[Integrand]]) -> Array:
        """From the heat of each store, what those with a ``Varying`` hold in each zone."""
        return self.by_zone(lambda: compress(heat(), self._is_varying))

    def samples(self, single: TimeSlabs, U: Array) -> list[Samples]:
        """Samples of each conductivity that is a ``Varying``, on a slab with these coefficients."""
        return [sampler.on_slab(single, U) for sampler in self._samplers]


class _Sampler:
    """One conductivity in its region, at equally spaced times from a slab's start to its end.

    A law of the place is taken at the elements' centres, and any other on a range of temperatures.
    """

    def __init__(self, space: Space, conductivity: Variable, region: EntitySet) -> None:
        self.region = region
        self._space = space
        self._conductivity = conductivity
        self._centres = space.quadrature(region, 1)
        self._functions = space.functions_on(region)

    def on_slab(self, single: TimeSlabs, U: Array) -> Samples:
        if "x" in self._conductivity.law.variables:
            return self._at_centres(single, U)
        samples = self._over_range(single, U[:, self._functions])
        if np.isfinite(samples.values).all():
            return samples
        # The coefficients reach beyond the law's range, so take just what the solver has met.
        states = radau_rule(single.slabs[0]).values @ U
        return self._over_range(single, self._space.quadrature(self.region).values @ states.T)

    def _at_centres(self, single: TimeSlabs, U: Array) -> Samples:
        """In single precision, as these are many. Where the law fails, the slab's end serves."""
        q = self._centres
        (slab,) = single.slabs
        count = TIMES if self._conductivity.of_time else max(slab.size, 2)
        shares = np.linspace(0, 1, count)
        times = single.inside(0, np.array(single.times(0, shares)))
        states = (q.values @ U.T) @ slab.basis.at(shares).toarray().T
        found = [self._values(q.x, t, u) for t, u in zip(times, states.T, strict=True)]
        values = np.array(np.broadcast_arrays(*found), np.float32)
        return Samples(NO_NODES, np.where(np.isfinite(values), values, values[-1]))

    def _over_range(self, single: TimeSlabs, met: Array) -> Samples:
        conductivity = self._conductivity
        bounds = np.array([met.min(), met.max()])
        u = np.linspace(bounds[0], bounds[1], TEMPERATURES if conductivity.of_temperature else 1)
        x = np.repeat(self._centres.x[:, :1], len(u), axis=1)
        start, end = single.breaks
        times = np.linspace(start, end, TIMES if conductivity.of_time else 1)
        values = [self._values(x, t, u) for t in single.inside(0, times)]
        return Samples(bounds, np.array(np.broadcast_arrays(*values)))

    def _values(self, x: Array, t: float, u: Array) -> Array:
        """The solver has not asked for these, so no failure here may spoil its answer."""
        try:
            return self._conductivity.law.values(x, t, u)
        except Exception:
            return np.full(len(u), np.nan)
