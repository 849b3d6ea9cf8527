"""Where data are narrower than the elements.

A space that is far too coarse for a spot spreads its heat thinly, and so does its halving. Both
then agree on a peak that is much too low, so such spots are resolved before anything is solved.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from stops.core.arrays import Array
from stops.core.sampling import Data
from stops.heat.data.local import Point, Spot
from stops.heat.data.power import as_density
from stops.heat.data.separable import Modulated, Separable, summands_of, without_laws
from stops.heat.equation import Equation
from stops.spaces.field import Field
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.integration.probe import ProbeGrids
from stops.spaces.integration.samples import AdaptiveSamples
from stops.spaces.protocols import Quadrature, Space
from stops.spacetime.accuracy import max_norm

SEEN_SHARE = 0.5  # of a peak, which the polynomials of its element must reach
ELEMENTS_IN_SPOT = 2  # whose Gauss points must lie within the reach of a Local


def point_sources(equation: Equation, t: float) -> Array:
    """Their positions, as rows."""
    dim = equation.geometry.dim
    shapes = _shapes_in_space(equation)
    found = [each.position(dim, name, t) for name, each, _, _ in shapes if isinstance(each, Point)]
    return np.reshape(found, (-1, dim))


def unresolved_peaks(equation: Equation, space: Space, times: Sequence[float]) -> Array:
    """Rows of points at which a source, a flux or the initial value needs smaller elements."""
    found = []
    for name, shape, entities, takes_time in _shapes_in_space(equation):
        if isinstance(shape, Point):
            continue
        grids = ProbeGrids(space.quadrature(entities))
        for time in [(t,) for t in times] if takes_time else [()]:
            if isinstance(shape, Spot):
                found += _missed_spot(shape, name, grids.q, *time)
            else:
                found += _missed_peak(AdaptiveSamples(shape, name, grids, *time))
    return np.reshape(found, (-1, space.domain.dim))


def _shapes_in_space(equation: Equation) -> Iterator[tuple[str, Data, EntitySet, bool]]:
    """Each function of ``x`` in the data, with its name, its place, and whether it takes ``t``."""
    for value, region in equation.initial.everywhere():
        if callable(value) and not isinstance(value, Field):
            yield "initial", value, region, False
    for name, data, entities in equation.sources_and_fluxes():
        for summand in summands_of(without_laws(as_density(data, name, lambda shape: 1))):
            while isinstance(summand, Modulated):
                summand = summand.summand
            shape = summand.in_space if isinstance(summand, Separable) else summand
            if callable(shape):
                yield name, shape, entities, shape is summand


def _missed_peak(samples: AdaptiveSamples) -> list[Array]:
    if samples.is_resolved:
        return []
    value_range, x = samples.extremes()
    sizes = np.abs(value_range)
    return [] if max_norm(samples.values) >= SEEN_SHARE * sizes.max() else [x[:, sizes.argmax()]]


def _missed_spot(spot: Spot, name: str, q: Quadrature, *time: float) -> list[Array]:
    centre = spot.position(q.dim, name, *time)
    within = np.count_nonzero(np.linalg.norm(q.x.T - centre, axis=1) <= spot.reach)
    dim = q.dim - q.on_boundary
    if not dim or within >= min(ELEMENTS_IN_SPOT * q.points**dim, q.size):
        return []
    x = q.near(centre, spot.reach).x.T
    return [x[np.linalg.norm(x - centre, axis=1).argmin()]] if len(x) else []
