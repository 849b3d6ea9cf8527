"""What a solution keeps of the terms with laws, since it may call no user's function later."""

from functools import cache, cached_property, partial

import numpy as np

from stops.core.arrays import Array
from stops.heat.at_points import State
from stops.heat.flow_recorder import FlowRecorder
from stops.heat.law_recorder import LawRecorder
from stops.heat.meter import Meters
from stops.heat.nonlinear import HeatLaws, quietly
from stops.spaces.field import Field
from stops.spacetime.slab import radau_rule
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.trajectory import SlabRecord


class Recording:
    """For one space, it adds to the record of each slab what only the laws can tell.

    The ``FlowRecorder`` serves heat flows, and the ``LawRecorder`` stored heat and heat fluxes.
    """

    def __init__(self, laws: HeatLaws) -> None:
        self._laws = laws
        self._has_warned = False

    @cached_property
    def meters(self) -> Meters:
        """What a solution keeps of the equation, for records that went through ``recorded``."""
        return Meters(self._of_laws.entered(self._of_flows.ledger()))

    @cached_property
    def _of_flows(self) -> FlowRecorder:
        return FlowRecorder(self._laws.evolution, [site.q for site in self._laws.sites])

    @cached_property
    def _of_laws(self) -> LawRecorder:
        return LawRecorder(self._laws.evolution, self._laws.stores)

    @quietly
    def opening(self, before: Field | None) -> Array | None:
        """What the laws store in each zone, for the end of a slab or else the initial value."""
        if not self._laws.stores:
            return None
        return self._of_laws.by_zone(lambda: self._laws.heat_before(before))

    @quietly
    def recorded(
        self,
        record: SlabRecord,
        single: TimeSlabs,
        U: Array,
        before: Field | None,
        points: int | None,
    ) -> SlabRecord:
        """The record, with the laws' part of the slab's residual as minus a sampled load.

        It also gets the numbers of each capacity or conductivity that is a ``Varying``.
        ``U`` has all coefficients, with a row for each time function. ``before`` is the end of the
        slab before, or None for the initial value.
        """
        self._warn_if_below_zero(U[-1], single.breaks[-1])
        laws = self._laws
        of_flows = self._of_flows
        of_laws = self._of_laws
        (slab,) = single.slabs
        rule = radau_rule(slab)
        times = single.inside(0, np.array(single.times(0, rule.points)))
        stored = np.zeros((len(times), of_flows.size))
        leaving = np.zeros((len(times), of_flows.size))
        in_zones = []
        for row, (u, t) in enumerate(zip(rule.values @ U, times, strict=True)):
            heat = cache(partial(laws.heat, u))
            if of_flows.size:
                leaving[row] = of_flows.of_outflows(laws.outflows(u, t), u, t)
            if of_flows.sees_regions:
                stored[row] = of_flows.of_heat(heat())
            if of_laws.records_heat:
                in_zones.append(of_laws.stored(heat))
        record = record._replace(
            stored=np.array(in_zones) if in_zones else None, samples=of_laws.samples(single, U)
        )
        if not of_flows.size:
            return record
        residual = rule.of_storage @ stored + slab.length * rule.of_force @ leaving
        if of_flows.sees_regions and laws.stores:
            residual[0] -= of_flows.of_heat(laws.heat_before(before))
        loads = slab.rule(points).values.T @ np.linalg.solve(slab.matrices().M_t, -residual)
        return of_flows.joined(record, loads)

    def _warn_if_below_zero(self, u: Array, t: float) -> None:
        if not self._has_warned:
            emissions = self._laws.emissions
            self._has_warned = any(e.warn_if_below_zero(State(e.q, u), t) for e in emissions)
