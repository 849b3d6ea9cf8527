"""The conductivity that a solution was found with, at any point.

Constants and tables are exact. Of a function, only numbers were kept:

- For one of ``x``, those at the Gauss points. A plane through them serves on each element, which
  is of second order, and exact if the function is linear there.
- For a ``Varying`` without ``x``, 129 temperatures at 9 times of each slab, joined by lines.
- For a ``Varying`` with ``x``, each element's centre at some times of each slab, joined by lines.
  That value serves for the whole element, which is of first order.
"""

from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from stops.core.arrays import Array, divide
from stops.heat.flows import Flows
from stops.heat.history import History
from stops.heat.ledger import Form, Ledger
from stops.spaces.axisymmetric import section_of
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Space
from stops.spaces.recovery import LeastSquaresRecovery
from stops.spacetime.trajectory import Samples


class _Found(NamedTuple):
    """The conductivity at some of the points."""

    is_own: Array
    values: Array


class _Points:
    """Points in a space, with what does not change in time. A series asks for the same ones."""

    def __init__(self, space: Space, x: Array, pieces: Array) -> None:
        self.x = x.copy()
        self.pieces = pieces.copy()
        self._space = section_of(space)
        self._elements: dict[EntitySet, Array] = {}
        self._materials: dict[EntitySet, Array] = {}

    def within(self, region: EntitySet) -> Array:
        return np.isin(self.pieces, region.indices)

    def elements(self, region: EntitySet) -> Array:
        """The element of each of the points that lie within a region."""
        if region not in self._elements:
            is_own = self.within(region)
            clouds = LeastSquaresRecovery(self._space.quadrature(region))
            self._elements[region] = clouds.elements_at(self.x[:, is_own], self.pieces[is_own])
        return self._elements[region]

    def material(self, form: Form, known: Array) -> Array:
        """The conductivity in a form's region, from its one value or those at Gauss points."""
        if known.shape[-1] == 1:
            return known
        region = form.part
        if region not in self._materials:
            clouds = LeastSquaresRecovery(self._space.quadrature(region, form.points))
            is_own = self.within(region)
            x = self.x[:, is_own]
            elements = clouds.elements_at(x, self.pieces[is_own])
            self._materials[region] = clouds.recover(known, x, elements)
        return self._materials[region]


_latest: WeakKeyDictionary[Ledger, _Points] = WeakKeyDictionary()


def conductivity_at(
    flows: Flows, u: History, n: int, t: float, x: Array, pieces: Array, values: Array
) -> Array:
    """Numbers ``(m,)`` or matrices ``(d, d, m)``, at a time of this rank's slab ``n``.

    The points ``x``, of shape ``(d, m)``, lie in these pieces of the domain, and have these values.
    """
    ledger = flows.meters[n].ledger
    points = _latest.get(ledger)
    if points is None or not (
        np.array_equal(points.x, x) and np.array_equal(points.pieces, pieces)
    ):
        points = _latest[ledger] = _Points(ledger.space, x, pieces)
    moment = u.trajectory.timeline.points(n, np.array(t))
    samples = u.trajectory.record(n).samples
    found = [*_without_samples(ledger, points, values)]
    for region, own in zip(ledger.sampled_regions, samples, strict=True):
        found.append(_from_samples(own, moment, points, region, values))
    return _joined(found, *x.shape)


def _without_samples(ledger: Ledger, points: _Points, u: Array) -> Iterator[_Found]:
    for form in ledger.losses:
        if form.diffusion is not None:
            yield _Found(points.within(form.part), points.material(form, form.diffusion))
    for curve in ledger.conductivities:
        is_own = points.within(curve.region)
        yield _Found(is_own, curve.at(u[is_own]))


def _from_samples(
    samples: Samples, moment: Array, points: _Points, region: EntitySet, u: Array
) -> _Found:
    is_own = points.within(region)
    now = _between(np.moveaxis(samples.values, 0, -1), moment)
    if not len(samples.bounds):
        return _Found(is_own, now[..., points.elements(region)])
    low, high = samples.bounds
    return _Found(is_own, _between(now, divide(u[is_own] - low, high - low)))


def _between(values: Array, shares: Array) -> Array:
    """Lines between values whose last axis is spaced equally from 0 to 1; constants beyond."""
    last = values.shape[-1] - 1
    places = last * np.clip(shares, 0, 1)
    below = np.floor(places).astype(int)
    rises = values[..., np.minimum(below + 1, last)] - values[..., below]
    return np.asarray(values[..., below] + (places - below) * rises)


def _joined(found: list[_Found], dim: int, count: int) -> Array:
    """The conductivity at all points. If any region has matrices, all get matrices."""
    has_matrices = any(each.values.ndim > 1 for each in found)
    unit = np.eye(dim)[:, :, None] if has_matrices else np.ones(1)
    joined = np.zeros((*unit.shape[:-1], count))
    for is_own, values in found:
        joined[..., is_own] = values if values.ndim > 1 else unit * values
    return joined
