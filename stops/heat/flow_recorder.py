"""The few numbers of the terms with laws from which any heat flow can later be told."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, Sparse, slices
from stops.heat.at_points import State, conducted
from stops.heat.coefficients import Variable
from stops.heat.evolution import HeatEvolution
from stops.heat.laws import values_or_nan
from stops.heat.ledger import Ledger, sides_of
from stops.heat.sites import Integrand
from stops.heat.tallies import Tally
from stops.spaces.protocols import Quadrature
from stops.spacetime.trajectory import SlabRecord


class _Sides(NamedTuple):
    """The fixed sides and the borders of a region whose conductivity follows a law."""

    q: Quadrature
    conductivity: Variable

    def inflows(self, u: Array, t: float) -> Array:
        """``n · conductivity ∇u``. It only divides a flow, so 0 serves where the law fails."""
        state = State(self.q, u)
        conductivity = values_or_nan(self.conductivity.law, self.q.x, t, state.u)
        inflows = (self.q.normals * conducted(conductivity, state.gradient)).sum(axis=0)
        return np.where(np.isfinite(inflows), inflows, 0)


class FlowRecorder:
    """Turns integrands into a row of a record's ``watched``.

    A row has the fixed entries, the tallies of all regions together, those of each boundary with
    a law, and last the ``inflows`` at the points of all ``_Sides``.
    """

    def __init__(self, evolution: HeatEvolution, quadratures: Sequence[Quadrature]) -> None:
        self._evolution = evolution
        self._fixed = evolution.numbering.fixed
        self._seams = evolution.seams
        self._boundaries = [q for q in quadratures if q.on_boundary]
        self._sides = _sides_with_laws(evolution)
        self._of_densities: dict[Quadrature, Sparse] = {}
        self._of_fluxes: dict[Quadrature, Sparse] = {}

        tally_sizes = [Tally(q, self._seams).size for q in self._boundaries]
        inflow_count = sum(sides.q.size for sides in self._sides)
        spans = slices([len(self._fixed), len(self._seams.entries), *tally_sizes, inflow_count])
        self._fixed_span, self._region_span, *boundary_spans, self._inflow_span = spans
        self._boundary_spans = dict(zip(self._boundaries, boundary_spans, strict=True))
        self.size: int = spans[-1].stop
        #: Whether any flow depends on what happens within the regions.
        self.sees_regions: bool = self._region_span.stop > 0

    def ledger(self) -> Ledger:
        """The evolution's ledger, extended to explain the records that ``joined`` gives."""
        ledger = self._evolution.ledger()
        parts = [self._seams.geometry.whole, *(q.entities for q in self._boundaries)]
        accounts = ledger.accounts._replace(sampled=[*ledger.accounts.sampled, *parts])
        recorded_sides = [sides.q.entities for sides in self._sides]
        return replace(ledger, accounts=accounts, recorded_sides=recorded_sides)

    def of_heat(self, integrands: Sequence[Integrand]) -> Array:
        """The row of some integrands."""
        row = np.zeros(self.size)
        for integrand in integrands:
            span = self._boundary_spans.get(integrand.q, self._region_span)
            if len(self._fixed):
                row[self._fixed_span] += integrand.load()[self._fixed]
            if span.stop > span.start:
                row[span] += self._tallies(integrand)
        return row

    def of_outflows(self, integrands: Sequence[Integrand], u: Array, t: float) -> Array:
        """The row of some integrands, with the inflows of this state."""
        row = self.of_heat(integrands)
        if self._sides:
            row[self._inflow_span] = np.concatenate([each.inflows(u, t) for each in self._sides])
        return row

    def joined(self, record: SlabRecord, rows: Array) -> SlabRecord:
        """The record with these rows, one for each Gauss time, added to what it has watched."""
        if record.watched is None:
            return record._replace(watched=rows)
        watched = np.hstack([record.watched, rows[:, self._fixed_span.stop :]])
        watched[:, self._fixed_span] += rows[:, self._fixed_span]
        return record._replace(watched=watched)

    def _tallies(self, integrand: Integrand) -> Array:
        q, density, flux = integrand
        tally = Tally(q, self._seams)
        tallies = np.zeros(tally.size)
        if density is not None:
            if q not in self._of_densities:
                self._of_densities[q] = tally.matrix()
            tallies += self._of_densities[q] @ density
        if flux is not None:
            if q not in self._of_fluxes:
                self._of_fluxes[q] = tally.matrix_of_fluxes()
            tallies += self._of_fluxes[q] @ flux.ravel()
        return tallies


def _sides_with_laws(evolution: HeatEvolution) -> list[_Sides]:
    """In 1D no function lives on two sides, so there no flow needs gradients."""
    equation = evolution.equation
    found = []
    for conductivity, region in equation.conductivity.everywhere():
        if isinstance(conductivity, Variable) and equation.geometry.dim > 1:
            sides = sides_of(evolution.space, region, equation.fixed_boundary)
            if sides:
                found.append(_Sides(evolution.space.quadrature(sides), conductivity))
    return found
