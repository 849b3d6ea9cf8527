"""The extremes of a temperature, at given times or over all time."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers
from stops.core.arrays import BATCH, Array
from stops.core.bernstein import extraction
from stops.results.history import History
from stops.spaces.extremes import Extreme, MaximumSearch, elements_on, extreme_of
from stops.spaces.protocols import Space, Where
from stops.spacetime.trajectory import Images


def extreme(u: History, t: ArrayLike | None, where: Where, sign: int) -> Extreme:
    """The maximum for the sign ``HIGHEST``, or the minimum for ``LOWEST``, on every rank."""
    if isinstance(t, str):
        raise TypeError(f"t must be a time, got {t!r:.60}; for a place write where={t!r:.60}")
    return _over_all_time(u, where, sign) if t is None else _at_times(u, t, where, sign)


def _at_times(u: History, t: ArrayLike, where: Where, sign: int) -> Extreme:
    elements = cache(partial(elements_on, where=where))
    times = real_numbers(t, "t")
    dim = u.spaces[0].domain.dim
    found = np.zeros((1 + dim, times.size))  # the values, and below them the points
    with u.communicator.collective():
        if not times.size:  # a bad place is refused all the same
            elements(u.spaces[0])
        for n, which, states in u.trajectory.states(times):
            for index, state in zip(which, states, strict=True):
                one = extreme_of(elements(u.spaces[n]), state, sign, u.bounds_on(n))
                found[:, index] = [one.value, *one.x]
    found = u.communicator.total(found).reshape(1 + dim, *times.shape)
    if times.ndim:
        return Extreme(found[0], found[1:], times.copy())
    return Extreme(float(found[0]), found[1:], float(times))


def _over_all_time(u: History, where: Where, sign: int) -> Extreme:
    mine = []
    with u.communicator.collective():
        for space in dict.fromkeys(u.spaces[n] for n in u.trajectory.own):
            mine.append(_Sweep(u, space, where, sign).extreme())
    every: list[Extreme] = [each for of_rank in u.communicator.collect(mine) for each in of_rank]
    return max(every, key=lambda each: sign * each.value)


class _Span(NamedTuple):
    """One element in time."""

    slab: int
    element: int


class _Sweep:
    """A search of this rank's slabs on one space, which holds one element in time at once."""

    def __init__(self, u: History, space: Space, where: Where, sign: int) -> None:
        self._slabs = u.time
        self._elements = elements_on(space, where)
        hull = self._elements.control_values
        self._images = Images(u.trajectory, hull, most_factors=BATCH // hull.shape[0])
        self._sign = sign
        self._bounds_on = u.bounds_on
        self._spans = [
            _Span(n, element)
            for n in u.trajectory.own
            if u.spaces[n] == space
            for element in range(len(self._slabs.slabs[n].basis.breaks) - 1)
        ]

    def extreme(self) -> Extreme:
        """The most promising spans come first, and then most others need no search."""
        hulls = np.array([self._clip(span, self._rows(span).max()) for span in self._spans])
        search = MaximumSearch(self._elements)
        for index in np.argsort(-hulls, kind="stable"):
            if hulls[index] <= search.known:
                break
            span = self._spans[index]
            maximum = search.higher(self._rows(span))
            if maximum is None:
                continue
            height = self._clip(span, maximum.value)
            if height != maximum.value:
                search = MaximumSearch(self._elements, height)
            value = self._sign * height + 0.0  # the sum turns -0.0 into 0.0
            best = Extreme(value, maximum.x, self._time(span, maximum.time))
        return best

    def _clip(self, span: _Span, height: float) -> float:
        """A value times the sign, within the bounds of its slab."""
        return self._sign * self._bounds_on(span.slab).clip(self._sign * height)

    def _weights(self, span: _Span) -> Array:
        """From the slab's coefficients in time to the span's Bernstein coefficients."""
        slab = self._slabs.slabs[span.slab]
        indices, matrices = extraction(slab.basis)
        weights = np.zeros((slab.degree + 1, slab.size))
        weights[:, indices[span.element]] = self._sign * matrices[span.element]
        return weights

    def _rows(self, span: _Span) -> Array:
        return np.ascontiguousarray(
            self._images.combine(range(span.slab, span.slab + 1), self._weights(span))
        )

    def _time(self, span: _Span, moment: float) -> float:
        """A break belongs to the earlier slab, so a slab's start is told by a time just after."""
        n, element = span
        slab = self._slabs.slabs[n]
        share = moment if slab.degree else 1  # a constant is told by its element's end
        point = np.interp(share, [0, 1], slab.basis.breaks[element : element + 2])
        t = float(np.interp(point, [0, 1], self._slabs.breaks[n : n + 2]))
        return max(t, self._slabs.just_after(n)) if n else t
