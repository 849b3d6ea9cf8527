"""The heat that is stored in a region: ``∫ capacity u``, or ``∫ H(u)`` where that is a law."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import Legendre

from stops.core.arrays import Array, groups
from stops.heat.flows import Flows
from stops.heat.history import History
from stops.heat.ledger import Curve, Form, Ledger, Opening
from stops.heat.meter import Meters
from stops.operators.matrix import Matrix
from stops.spaces.field import Field
from stops.spaces.functionals import OutputFunctional
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Quadrature, Space
from stops.spacetime.slab import Slab, radau_rule


def stored_heat(u: History, flows: Flows, region: EntitySet, times: Array) -> Array:
    """The heat in a region at each of the flat times, on every rank.

    At every break it is the heat that the next slab starts with, so also at the first.
    """
    timeline = u.trajectory.timeline
    timeline.locate(times)  # a time outside is refused
    is_first = times < timeline.just_after(0)
    if flows.before is None:
        times = np.where(is_first, timeline.breaks[-1], times)
        is_first[:] = False

    meters: dict[Space, Meters] = dict(zip(u.spaces, flows.meters, strict=True))
    stock_on = cache(lambda space: _Stock(meters[space].ledger, region))
    later = times[~is_first]
    heat = np.zeros(len(times))
    with u.team.collective():
        heat[~is_first] = _by_laws(u, stock_on, later)
        if flows.before is not None and is_first.any() and 0 in u.trajectory.own:
            opening = u.trajectory.record(0).opening
            heat[is_first] = stock_on(u.spaces[0]).at_start(flows.before, opening)
    heat = u.team.total(heat)
    heat[~is_first] += u.readings(lambda space: stock_on(space).linear, later, ())
    if np.isnan(heat).any():
        t = times[np.isnan(heat).argmax()]
        raise ValueError(f"there is no stored heat at t = {t:g}, where the capacity's law fails")
    return heat


def _by_laws(u: History, stock_on: Callable[[Space], "_Stock"], times: Array) -> Array:
    """The heat of laws on this rank's slabs. A table's is evaluated, a ``Varying``'s recorded."""
    trajectory = u.trajectory
    heat = np.zeros(len(times))
    for n, which, weights in trajectory.timeline.locate(times):
        if n not in trajectory.own:
            continue
        stock = stock_on(u.spaces[n])
        if stock.tables:
            heat[which] = [stock.tabulated(trajectory.combined(n, row[None])[0]) for row in weights]
        stored = trajectory.record(n).stored
        if stored is not None:
            points = trajectory.timeline.points(n, times[which])
            at_radau_points = stored[:, stock.zones].sum(axis=1)
            heat[which] += _interpolated(trajectory.timeline.slabs[n], at_radau_points, points)
    return heat


def _interpolated(slab: Slab, values: Array, points: Array) -> Array:
    """As the slab's equations do: on each element, by the polynomial through its Radau points."""
    nodes = radau_rule(slab).points.reshape(-1, slab.degree + 1)
    found = np.empty(len(points))
    for element, which in groups(np.searchsorted(slab.basis.breaks[1:-1], points)):
        own = values.reshape(nodes.shape)[element]
        ends = slab.basis.breaks[element : element + 2]
        found[which] = Legendre.fit(nodes[element], own, slab.degree, ends)(points[which])
    return found


class _Stock:
    """What stores heat in one region, on one space."""

    def __init__(self, ledger: Ledger, region: EntitySet) -> None:
        self._ledger = ledger
        self._space = ledger.space
        self._region = region
        self._is_whole = region == ledger.seams.geometry.whole
        self.zones = np.unique(ledger.seams.zones_of(region))
        self.tables: list[tuple[Curve, Quadrature]] = [
            (curve, self._space.quadrature(curve.region & region, curve.points))
            for curve in ledger.contents
            if curve.region & region
        ]

    @cached_property
    def linear(self) -> OutputFunctional:
        """Reads the heat of the places where the capacity follows no law."""
        functional = np.zeros(self._space.size)
        for form in self._ledger.capacities:
            if form.part & self._region:
                q = self._space.quadrature(form.part, form.points)
                functional += q.values.H @ (self._weights(q) * form.mass)
        return OutputFunctional(Matrix([functional]))

    def tabulated(self, state: Array) -> float:
        """The heat of the places where the capacity is a ``Table`` or ``Melting``."""
        return float(sum(q.weights @ curve.at(q.values @ state) for curve, q in self.tables))

    def at_start(self, before: Field | Opening, by_laws: Array | None) -> float:
        """All the heat of the state that the first slab follows."""
        linear = self._of_opening(before) if isinstance(before, Opening) else self._of_field(before)
        return linear if by_laws is None else linear + float(by_laws[self.zones].sum())

    def _of_opening(self, opening: Opening) -> float:
        if self._is_whole:
            return float(opening.heat.sum())
        heat = 0.0
        for density in opening.densities:
            q = self._space.quadrature(density.part, density.points, also=density.also)
            heat += np.sum(self._weights(q) * density.values)
        return float(heat)

    def _of_field(self, field: Field) -> float:
        if field.integration_space == self._space:
            return float(self.linear.evaluate(field.coefficients)[0])
        coupling, forms = self._ledger.handovers[field.integration_space]
        if self._is_whole:
            return float(np.sum(coupling @ field.coefficients))
        return sum(self._handed_over(form, field) for form in forms)

    def _handed_over(self, form: Form, field: Field) -> float:
        within = form.part & self._region
        if not within:
            return 0.0
        functional = form.tested(self._space, np.ones(self._space.size), within)
        return float(functional @ field.coefficients)

    def _weights(self, q: Quadrature) -> Array:
        """The quadrature's weights, but 0 outside the region."""
        return np.asarray(q.weights * np.isin(q.point_entities(), self._region.indices))
