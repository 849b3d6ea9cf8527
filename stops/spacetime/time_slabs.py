"""The discretisation of the time axis."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.operators.arrays import EPS, Array, floating, frozen
from stops.operators.base import Operator
from stops.operators.block_diagonal import BlockDiagonal, slices
from stops.operators.limits import require_memory, whole_number
from stops.spacetime.slab import Slab, merge
from stops.splines.basis import MAX_DEGREE, Basis
from stops.splines.data import real_numbers
from stops.splines.locate import groups

MAX_ELEMENTS = 512  # a slab's matrices are dense
SLAB_BYTES = 1000  # about what a slab takes before it has any unknowns


@dataclass(frozen=True, eq=False, init=False, repr=False)
class TimeSlabs:
    """Slabs between increasing breaks, each with smooth splines of its own.

    ``degree`` (1 to 10), ``elements`` and ``theta`` are each a number, or one per slab. The test
    functions are ``v + theta h ∂v/∂t``, where ``h`` is the length of an element.

    >>> time = TimeSlabs([0, 0.1, 1], degree=[3, 2], elements=4)
    >>> len(time), time.size
    (2, 13)
    """

    #: The ends of the slabs, of shape ``(len(time) + 1,)``.
    breaks: Array
    _slabs: tuple[Slab, ...]

    def __init__(
        self,
        breaks: ArrayLike,
        degree: int | Sequence[int],
        *,
        elements: int | Sequence[int] = 1,
        theta: float | Sequence[float] = 0.01,
    ) -> None:
        times = real_numbers(breaks, "breaks")
        if times.ndim != 1 or len(times) < 2:
            raise ValueError(
                f"breaks must be a list of at least two times, got shape {times.shape}"
            )
        count = len(times) - 1
        require_memory(count * SLAB_BYTES, f"{count:,} slabs")
        if not np.isfinite(times).all():
            raise ValueError("breaks must be finite")
        if not (rising := np.diff(times) > 0).all():
            n = int(np.argmin(rising))
            raise ValueError(
                f"breaks must increase, but {times[n]:g} is followed by {times[n + 1]:g}"
            )
        options = {"degree": degree, "elements": elements, "theta": theta}
        columns = (per_slab(value, name, count) for name, value in options.items())
        slabs = map(cache(_slab), _shared_lengths(times), *columns)
        self.__dict__.update(breaks=frozen(times.copy()), _slabs=tuple(slabs))

    @classmethod
    def uniform(
        cls,
        end: float,
        slabs: int,
        degree: int | Sequence[int],
        *,
        start: float = 0,
        elements: int | Sequence[int] = 1,
        theta: float | Sequence[float] = 0.01,
        include: ArrayLike = (),
    ) -> "TimeSlabs":
        """Equal slabs from ``start`` to ``end``, with more breaks at the times ``include``.

        >>> TimeSlabs.uniform(1, 2, degree=3, include=[0.2]).breaks
        array([0. , 0.2, 0.5, 1. ])
        """
        slabs = whole_number(slabs, "slabs", 1)
        require_memory(slabs * SLAB_BYTES, f"{slabs:,} slabs")
        if not -math.inf < start < end < math.inf:
            raise ValueError(f"breaks must increase, but start is {start} and end is {end}")
        breaks = np.linspace(start, end, slabs + 1)
        extra = np.unique(real_numbers(include, "include"))
        near = 1e-9 * (end - start) / slabs + 8 * EPS * abs(breaks).max()
        if len(outside := extra[~((extra >= start - near) & (extra <= end + near))]):
            raise ValueError(f"include: the time {outside[0]:g} is outside [{start:g}, {end:g}]")
        extra = extra[np.diff(extra, prepend=-np.inf) > near]
        nearest = breaks[np.rint((extra - start) / (end - start) * slabs).astype(int)]
        breaks = np.union1d(breaks, extra[abs(extra - nearest) > near])
        return cls(breaks, degree, elements=elements, theta=theta)

    def __len__(self) -> int:
        return len(self._slabs)

    @property
    def size(self) -> int:
        """The number of time functions of all slabs together."""
        return sum(slab.size for slab in self._slabs)

    def __repr__(self) -> str:
        span = f"[{self.breaks[0]:g}, {self.breaks[-1]:g}]"
        return f"TimeSlabs({len(self)} slabs on {span}, {self.size} functions)"

    def matrices(self, n: int) -> tuple[Array, Array]:
        """The dense matrices ``K_t`` and ``M_t`` of slab ``n``, which counts from 0.

        >>> TimeSlabs([0, 1], 1, theta=0).matrices(0)[0]
        array([[ 0.5,  0.5],
               [-0.5,  0.5]])
        """
        return self._slabs[n].matrices()

    def coarsen(self) -> tuple["TimeSlabs", Operator]:
        """Slabs merged in pairs, and the prolongation of their coefficients.

        A merged slab keeps every second element break, and the lower of the two degrees. An odd
        slab out stays as it is.

        >>> coarse, prolongation = TimeSlabs.uniform(1, 4, degree=2).coarsen()
        >>> coarse.breaks, prolongation.shape
        (array([0. , 0.5, 1. ]), (12, 6))
        """
        if len(self) == 1:
            raise ValueError("a single slab cannot be coarsened")
        merged = [merge(*self._slabs[n : n + 2]) for n in range(0, len(self), 2)]
        breaks = np.append(self.breaks[:-1:2], self.breaks[-1])
        coarse = _from_slabs(breaks, [slab for slab, _ in merged])
        return coarse, BlockDiagonal(np.vstack(transfers) for _, transfers in merged)

    # Vector-valued functions of time, for any discretisation in space

    def load(
        self,
        function: Callable[[float], ArrayLike] | ArrayLike,
        *,
        initial: ArrayLike | None = None,
    ) -> Array:
        """The right-hand side of :func:`spacetime_operator`, as a flat vector.

        :param function: the load vector in space: constant, a function of ``t``, or 0.
        :param initial: the load vector ``M @ u0`` of the initial value.

        >>> TimeSlabs([0, 1], 1, theta=0).load(lambda t: [2], initial=[5])
        array([6., 1.])
        """
        pieces = [
            slab.length * slab.rule().tests @ self._sampled(function, n)
            for n, slab in enumerate(self._slabs)
        ]
        if initial is not None:
            start = _vectors([initial], "initial")
            if not callable(function) and np.ndim(function) == 0:
                pieces = [np.repeat(piece, start.size, axis=1) for piece in pieces]
            if start.size != pieces[0].shape[1]:
                raise ValueError(
                    f"shape mismatch: initial has {start.size} entries, "
                    f"and the load has {pieces[0].shape[1]}"
                )
            pieces[0] = pieces[0] + np.eye(len(pieces[0]), 1) * start
        return np.concatenate([piece.ravel() for piece in pieces])

    def project(self, function: Callable[[float], ArrayLike] | ArrayLike) -> Array:
        """The flat coefficients of the L2 projection in time of a vector-valued function.

        >>> TimeSlabs([0, 2], 1).project(lambda t: [1 + t, 5])
        array([1., 5., 3., 5.])
        """
        rules = enumerate(slab.rule() for slab in self._slabs)
        return np.concatenate(
            [(r.projection @ self._sampled(function, n)).ravel() for n, r in rules]
        )

    def evaluate(
        self, coefficients: ArrayLike, t: ArrayLike, *, sizes: Sequence[int] | None = None
    ) -> Array:
        """The vector in space at times ``t``, of shape ``shape(t) + (n,)``.

        At a break the earlier slab's value holds. ``sizes`` are the lengths of the vectors in
        space, if they differ from slab to slab.

        >>> TimeSlabs([0, 2], 1).evaluate([1, 5, 3, 5], 0.5)
        array([1.5, 5. ])
        """
        c = np.asarray(coefficients)
        rows = self._rows(
            per_slab(c.size // self.size if sizes is None else sizes, "sizes", len(self))
        )
        if c.shape != (rows[-1].stop,):
            raise ValueError(
                f"shape mismatch: {self.size} time functions cannot have "
                f"coefficients of shape {c.shape}"
            )
        values: list[Any] = [None] * np.size(t)
        for n, which, weights in self._locate(t):
            for i, value in zip(
                which, weights @ c[rows[n]].reshape(len(weights.T), -1), strict=True
            ):
                values[i] = value
        if len(set(map(len, values))) > 1:
            raise ValueError("these times lie in slabs of different sizes; ask for one at a time")
        return np.reshape(values, (*np.shape(t), -1 if values else 0))

    def _sampled(self, function: Callable[[float], ArrayLike] | ArrayLike, n: int) -> Array:
        times = self._times(n, self._slabs[n].rule().points)
        return _vectors(
            [np.array(function(t) if callable(function) else function) for t in times],
            "the function",
        )

    def _times(self, n: int, points: Array) -> list[float]:
        """The times in slab ``n`` that belong to points in [0, 1]."""
        start, end = self.breaks[n : n + 2]
        return list(map(float, start + (end - start) * points))

    def _inside(self, n: int, t: Array) -> list[float]:
        """These times of slab ``n``, moved off its breaks, where data may jump."""
        start, end = self.breaks[n : n + 2]
        margin = 1e-13 * (end - start) + 4 * EPS * max(abs(start), abs(end))
        return list(map(float, t.clip(start + margin, end - margin)))

    def _rows(self, sizes: Iterable[int]) -> list[slice]:
        """Where each slab lies in a flat vector, given the sizes in space."""
        return slices(slab.size * size for slab, size in zip(self._slabs, sizes, strict=True))

    def _part(self, slabs: range) -> "TimeSlabs":
        breaks = self.breaks[slabs.start : slabs.stop + 1]
        return _from_slabs(breaks, self._slabs[slabs.start : slabs.stop])

    def _locate(self, t: ArrayLike) -> list[tuple[int, Array, Array]]:
        """For each slab in use: its number, which of the flat times it has, and ``ψ`` at those."""
        times, breaks = real_numbers(t, "t").ravel(), self.breaks
        lengths = np.diff(breaks)
        shorter = np.minimum(np.append(lengths, np.inf), np.append(np.inf, lengths))
        near = np.minimum(1e-12 * shorter + 32 * EPS * abs(breaks).max(), shorter / 4)
        if len(
            outside := times[~((times >= breaks[0] - near[0]) & (times <= breaks[-1] + near[-1]))]
        ):
            raise ValueError(
                f"the time {outside[0]:.12g} is outside [{breaks[0]:.12g}, {breaks[-1]:.12g}]"
            )
        found = []
        for n, which in groups(np.searchsorted((breaks + near)[1:], times)):
            points = np.clip((times[which] - breaks[n]) / lengths[n], 0, 1)
            found.append((n, which, self._slabs[n].basis.at(points).toarray()))
        return found


def per_slab(value: Any, name: str, count: int) -> list[Any]:
    """One value for each slab, from one for all or a list."""
    if not isinstance(value, list | tuple | range | np.ndarray) or getattr(value, "ndim", 1) == 0:
        return [value] * count
    if len(value) != count:
        raise ValueError(f"{name} needs one entry for each of the {count} slabs, got {len(value)}")
    return list(value)


def _from_slabs(breaks: Array, slabs: Sequence[Slab]) -> TimeSlabs:
    time = object.__new__(TimeSlabs)
    time.__dict__.update(breaks=frozen(breaks), _slabs=tuple(slabs))
    return time


def _slab(length: float, degree: int, elements: int, theta: float) -> Slab:
    degree = whole_number(degree, "degree", 1, MAX_DEGREE)
    elements = whole_number(elements, "elements", 1, MAX_ELEMENTS)
    if not 0 <= theta < math.inf:
        raise ValueError(f"theta must be finite and not negative, got {theta}")
    return Slab(length, Basis.of(np.arange(1, elements) / elements, degree), float(theta))


def _shared_lengths(breaks: Array) -> list[float]:
    """The slabs' lengths, made equal where they differ only by the rounding of the breaks."""
    lengths, rounding = np.diff(breaks).tolist(), 8 * EPS * abs(breaks).max()
    shared, current = {}, -math.inf
    for length in sorted(set(lengths)):
        if length - current > min(rounding, 1e-5 * length):
            current = length
        shared[length] = current
    _, group = np.unique([shared[length] for length in lengths], return_inverse=True)
    return list(map(float, (np.bincount(group, lengths) / np.bincount(group))[group]))


def _vectors(values: list[ArrayLike], name: str) -> Array:
    if len({np.shape(value) for value in values}) > 1 or np.ndim(values[0]) > 1:
        raise ValueError(f"{name} must give vectors of one shape, got {np.shape(values[0])}")
    array = np.asarray(values).reshape(len(values), -1)
    if not np.isfinite(array := array.astype(floating(array.dtype))).all():
        raise ValueError(f"{name} gives a NaN or an infinity")
    return array
