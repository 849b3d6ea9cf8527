"""A heat flow as a weighted sum of residuals.

Tested with a function ``φ``, the terms ``M u' + K u − f`` of the domain, or of one zone, leave
``∫ φ × (the heat that enters)`` over its Dirichlet sides and its borders. Where ``φ`` lives on
several of those, each gets the flow that the gradient tells, and they share the remainder.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.heat.gates import Crossing, Gate
from stops.heat.ledger import Ledger
from stops.heat.seams import Seam
from stops.spaces.geometry.entities import NO_BOUNDARY, EntitySet
from stops.spaces.protocols import Space

NO_WEIGHT = 1e-12  # weights are fractions of small numbers; one below this is rounding


class Weighting(NamedTuple):
    """The flow is the sum of what these stand for."""

    everywhere: Array  # a sum of fixed functions, which tests all terms
    by_zone: Mapping[int, Array]  # sums of seams, each of which tests the terms of one zone
    by_law: EntitySet  # sides whose Neumann, Robin and contact terms count as they are
    by_gradient: Array  # a functional, as Ledger.conducted gives it


class _Fixed(NamedTuple):
    """The first and the last field of a ``Weighting``, for a flow through fixed sides."""

    everywhere: Array
    by_gradient: Array


def weighting_for(gate: Gate, ledger: Ledger) -> Weighting:
    """The weights of the residuals that add up to the flow through a gate."""
    if isinstance(gate, Crossing):
        return _across(gate, ledger)
    fixed = _through_fixed(ledger, {gate & ledger.fixed_boundary: np.ones(ledger.space.size)})
    return Weighting(fixed.everywhere, {}, gate - ledger.fixed_boundary, fixed.by_gradient)


def _through_fixed(ledger: Ledger, tests: Mapping[EntitySet, Array]) -> _Fixed:
    """The flow through some fixed sides, each part of which is tested with its own function."""
    everywhere = np.zeros(ledger.space.size)
    by_gradient = ledger.no_flow()
    for sides, test in tests.items():
        if not sides:
            continue
        rest = ledger.fixed_boundary - sides
        shares = _shares(ledger.space, sides, rest)
        everywhere += shares * test
        if ((shares > 0) & (shares < 1)).any():
            by_gradient += ledger.conducted(sides, (1 - shares) * test)
            by_gradient -= ledger.conducted(rest, shares * test)
    return _Fixed(everywhere, by_gradient)


def _shares(space: Space, sides: EntitySet, rest: EntitySet) -> Array:
    """How much of each function lies on the sides, by ``∫ φ²``, since ``∫ φ`` can be 0 or less."""
    shares = np.zeros(space.size)
    own = space.functions_on(sides)
    shares[own] = 1
    common = np.intersect1d(own, space.functions_on(rest)) if rest else own[:0]
    if len(common):
        here = space.quadrature(sides).matrix(mass=1).diagonal()[common]
        there = space.quadrature(rest).matrix(mass=1).diagonal()[common]
        shares[common] = here / (here + there)
    return shares


def _across(crossing: Crossing, ledger: Ledger) -> Weighting:
    """What enters a zone and does not come through its fixed sides comes across its borders."""
    seams = ledger.seams
    by_zone: dict[int, Array] = defaultdict(lambda: np.zeros(ledger.space.size))
    by_border: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros(ledger.space.size))
    for seam in seams.each:
        signs = np.array([crossing.sign(*pair) for pair in seam.borders], float)
        if not signs.any():
            continue
        incidence = _incidence(seam)
        of_zones = np.linalg.lstsq(incidence.T, signs, rcond=None)[0]
        circulating = signs - incidence.T @ of_zones
        for zone, weight in zip(seam.zones, of_zones, strict=True):
            if abs(weight) > NO_WEIGHT:
                by_zone[zone][seam.functions] = weight
        for pair, weight in zip(seam.borders, circulating, strict=True):
            if abs(weight) > NO_WEIGHT:
                by_border[pair][seam.functions] = weight

    subtracted = {
        seams.within(ledger.fixed_boundary, zone): -test for zone, test in by_zone.items()
    }
    everywhere, by_gradient = _through_fixed(ledger, subtracted)
    borders = seams.geometry.subdomain_interfaces
    for (first, second), test in by_border.items():
        by_gradient += ledger.conducted(borders[second, first], test / 2)
        by_gradient -= ledger.conducted(borders[first, second], test / 2)
    by_law = NO_BOUNDARY
    for first, second in ledger.space.splitting.pairs:
        if crossing.sign(first, second) > 0:
            by_law |= borders[second, first]
    return Weighting(everywhere, dict(by_zone), by_law, by_gradient)


def _incidence(seam: Seam) -> Array:
    """From the flows across a seam's borders to the heat that enters each of its zones.

    A flow that circulates around a junction is in its kernel, so only gradients can tell that.
    """
    zones = np.array(seam.zones)[:, None]
    out_of, into = np.transpose(seam.borders)
    return np.asarray((zones == into).astype(float) - (zones == out_of))
