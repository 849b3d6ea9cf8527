"""The discretisation of the time axis: slabs, one after the other."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from stops.core.arguments import per_slab, real_numbers, single_rounding, whole_number
from stops.core.arrays import EPS, Array, Sparse, floating, groups, read_only, slices
from stops.core.bspline import MAX_DEGREE, Basis, LocalBasis
from stops.core.resources import require_memory
from stops.operators.base import Operator
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.matrix import Matrix
from stops.spacetime.slab import Merger, Slab, Step, merge

#: A vector in space: constant, or a function of the time.
VectorInTime: TypeAlias = Callable[[float], ArrayLike] | ArrayLike

MAX_ELEMENTS = 512  # a slab's matrices are dense
CHOSEN_DEGREE = 3  # in time: two complex solves a slab, and few slabs at the usual tolerances
SLAB_BYTES = 1000  # about what a slab takes before it has any unknowns
SLIVER = 1e-9  # of a slab's length: an included time this near to a break makes no new slab
SAME_LENGTH = 1e-5  # the most by which rounding may change a slab's length, relative to it
SNAP = 1e-12  # of a slab's length: a time this near to a break counts as the break
SHORTEST_CUT = 1000 * EPS  # of the largest time: a slab so short would be mostly rounding
MARGIN = 1e-13  # of a slab's length: how far inside it data are sampled for one of its ends


class TimesInSlab(NamedTuple):
    """Some of the times that a user asks for, all in one slab."""

    slab: int
    which: Array  # their indices among all the times, flattened
    weights: Array  # the slab's functions (columns) at these times (rows)


class SlabKind(NamedTuple):
    """The slabs that differ only in length, and so can be treated together."""

    reference: Any  # the slab of length 1
    numbers: Array
    lengths: Array
    functions: Array  # with a row for each slab


@dataclass(frozen=True, eq=False)
class Steps:
    """Steps of any scheme in their order: all that ``L`` needs of the time axis."""

    slabs: tuple[Step, ...]

    def __len__(self) -> int:
        return len(self.slabs)

    @property
    def size(self) -> int:
        """The number of time functions of all slabs together."""
        return int(self.starts[-1])

    @cached_property
    def duration(self) -> float:
        return sum(slab.length for slab in self.slabs)

    def part(self, slabs: range) -> "Steps":
        """Some consecutive slabs."""
        return Steps(self.slabs[slabs.start : slabs.stop])

    def rows(self, sizes_in_space: Iterable[int]) -> list[slice]:
        """Where each slab lies in a flat vector."""
        pairs = zip(self.slabs, sizes_in_space, strict=True)
        return slices(slab.size * size for slab, size in pairs)

    @cached_property
    def starts(self) -> Array:
        """The number of each slab's first time function, and then the number of all."""
        return np.cumsum([0, *(slab.size for slab in self.slabs)])

    def functions(self, slabs: range) -> slice:
        """The time functions of some consecutive slabs."""
        return slice(self.starts[slabs.start], self.starts[slabs.stop])

    @cached_property
    def kinds(self) -> list[SlabKind]:
        """All slabs, by kind."""
        identities = np.fromiter(map(id, self.slabs), np.intp, len(self))
        _, firsts, which = np.unique(identities, return_index=True, return_inverse=True)
        references, lengths = zip(*(self.slabs[n].reference for n in firsts), strict=True)
        labels = {reference: i for i, reference in enumerate(dict.fromkeys(references))}
        label_of_slab = np.array([labels[reference] for reference in references])[which]
        length_of_slab = np.array(lengths, float)[which]
        kinds = []
        for reference, (_, numbers) in zip(labels, groups(label_of_slab), strict=True):
            functions = self.starts[numbers, None] + np.arange(reference.size)
            kinds.append(SlabKind(reference, numbers, length_of_slab[numbers], functions))
        return kinds

    def block_diagonal(self, block_of: Callable[[Any], Array], power: int = 0) -> Sparse:
        """A square block for each slab: that of its reference, times this power of its length."""
        values, rows, columns = [], [], []
        for reference, _, lengths, functions in self.kinds:
            blocks = lengths[:, None, None] ** power * block_of(reference)
            values.append(blocks.ravel())
            rows.append(np.broadcast_to(functions[:, :, None], blocks.shape).ravel())
            columns.append(np.broadcast_to(functions[:, None], blocks.shape).ravel())
        places = np.concatenate(rows), np.concatenate(columns)
        return sp.csr_array((np.concatenate(values), places), (self.size, self.size))

    @cached_property
    def upwind_mass(self) -> Sparse:
        """``M_t`` of all slabs, which takes a spline in time to its integrals with the tests."""
        return self.block_diagonal(lambda slab: slab.matrices().M_t, power=1)

    @cached_property
    def derivative(self) -> Sparse:
        """``K_t`` of all slabs, with ``−N_t`` below the diagonal."""
        return self.block_diagonal(lambda slab: slab.matrices().K_t) - self._couplings()

    def _couplings(self) -> Sparse:
        lower = [later.coupling(earlier.size) for earlier, later in pairwise(self.slabs)]
        above, beside = (self.slabs[0].size, 0), (0, self.slabs[-1].size)
        return sp.csr_array(sp.block_diag([sp.csr_array(above), *lower, sp.csr_array(beside)]))


@dataclass(frozen=True, eq=False, init=False, repr=False)
class TimeSlabs(Steps):
    """Slabs between increasing breaks, each with smooth splines of its own.

    ``degree`` (0 to 10), ``elements`` and ``theta`` are each a number, or one per slab. The test
    functions are ``v + theta h ∂v/∂t``, where ``h`` is the length of the slab's longest element
    (section 2.2 of the paper). Degree 0, with one element, is the implicit Euler method.

    >>> time = TimeSlabs([0, 0.1, 1], degree=[3, 2], elements=4)
    >>> len(time), time.size
    (2, 13)
    """

    slabs: tuple[Slab, ...]
    #: The ends of the slabs, of shape ``(len(time) + 1,)``.
    breaks: Array

    def __init__(
        self,
        breaks: ArrayLike,
        degree: int | Sequence[int],
        *,
        elements: int | Sequence[int] = 1,
        theta: float | Sequence[float] = 0.01,
    ) -> None:
        times = _checked_breaks(breaks)
        count = len(times) - 1
        slabs = map(
            cache(_slab),
            _shared_lengths(times),
            per_slab(degree, "degree", count),
            per_slab(elements, "elements", count),
            per_slab(theta, "theta", count),
        )
        vars(self).update(slabs=tuple(slabs), breaks=times)

    @classmethod
    def of(cls, slabs: tuple[Slab, ...], breaks: Array) -> "TimeSlabs":
        """Slabs that are made already, with their breaks. Nothing is checked."""
        time = object.__new__(cls)
        vars(time).update(slabs=slabs, breaks=breaks)
        return time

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
        breaks = _add_breaks(np.linspace(start, end, slabs + 1), real_numbers(include, "include"))
        return cls(breaks, degree, elements=elements, theta=theta)

    def __repr__(self) -> str:
        span = f"[{self.breaks[0]:g}, {self.breaks[-1]:g}]"
        return f"TimeSlabs({len(self)} slabs on {span}, {self.size} functions)"

    def matrices(self, n: int) -> tuple[Array, Array]:
        """The dense matrices ``K_t`` and ``M_t`` of slab ``n``, which counts from 0.

        >>> TimeSlabs([0, 1], 1, theta=0).matrices(0)[0]
        array([[ 0.5,  0.5],
               [-0.5,  0.5]])
        """
        K_t, M_t = self.slabs[n].matrices()
        return K_t, M_t

    def coupling(self, n: int) -> Array:
        """The dense matrix ``N_t`` that carries the end of slab ``n − 1`` into slab ``n``.

        For slab 0 it comes from the last slab, as in a periodic problem.

        >>> TimeSlabs([0, 1, 2], [2, 1]).coupling(1)
        array([[0., 0., 1.],
               [0., 0., 0.]])
        """
        slabs = self.slabs
        return slabs[n].coupling(slabs[(n - 1) % len(slabs)].size)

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
        prolongation = BlockDiagonal(np.vstack(merger.transfers) for merger in self.mergers())
        return self.merge_pairs(), prolongation

    def mass(self) -> Operator:
        """The matrix of ``∫ ψ_i ψ_j dt`` for all time functions.

        ``Kronecker(time.mass(), M)`` gives the L2 inner product in space and time.

        >>> TimeSlabs([0, 6], 1).mass().todense()
        array([[2., 1.],
               [1., 2.]])
        """
        return Matrix(self.block_diagonal(lambda slab: replace(slab, theta=0).matrices().M_t, 1))

    def probes(self, t: ArrayLike) -> Operator:
        """The sparse matrix from coefficients in time to the values at the times ``t``.

        At a break the earlier slab's value holds. ``Kronecker(time.probes(t), space.probes(x))``
        reads a solution at those times and points.

        >>> TimeSlabs([0, 1, 2], 1).probes([1, 1.25]).todense()
        array([[0.  , 1.  , 0.  , 0.  ],
               [0.  , 0.  , 0.75, 0.25]])
        """
        return Matrix(self.weights_at(t)[1])

    # Vector-valued functions of time, for any discretisation in space

    def load(self, function: VectorInTime, *, initial: ArrayLike | None = None) -> Array:
        """The right-hand side of :func:`spacetime_operator`, as a flat vector.

        :param function: the load vector in space: constant, a function of ``t``, or 0.
        :param initial: the load vector ``M @ u0`` of the initial value.

        >>> TimeSlabs([0, 1], 1, theta=0).load(lambda t: [2], initial=[5])
        array([6., 1.])
        """
        pieces = [
            slab.length * slab.rule().tests @ self._sample(function, n)
            for n, slab in enumerate(self.slabs)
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
            first_function = np.eye(len(pieces[0]), 1)
            pieces[0] = pieces[0] + first_function * start
        return np.concatenate([piece.ravel() for piece in pieces])

    def project(self, function: VectorInTime) -> Array:
        """The flat coefficients of the L2 projection in time of a vector-valued function.

        >>> TimeSlabs([0, 2], 1).project(lambda t: [1 + t, 5])
        array([1., 5., 3., 5.])
        """
        pieces = [
            slab.rule().projection @ self._sample(function, n) for n, slab in enumerate(self.slabs)
        ]
        return np.concatenate([piece.ravel() for piece in pieces])

    def evaluate(
        self, coefficients: ArrayLike, t: ArrayLike, *, sizes: Sequence[int] | None = None
    ) -> Array:
        """The vector in space at times ``t``, of shape ``shape(t) + (n,)``.

        At a break the earlier slab's value holds. ``sizes`` are the lengths of the vectors in
        space, if they differ from slab to slab.

        >>> TimeSlabs([0, 2], 1).evaluate([1, 5, 3, 5], 0.5)
        array([1.5, 5. ])
        """
        flat = np.asarray(coefficients)
        in_space = per_slab(flat.size // self.size if sizes is None else sizes, "sizes", len(self))
        rows = self.rows(in_space)
        if flat.shape != (rows[-1].stop,):
            raise ValueError(
                f"shape mismatch: {self.size} time functions cannot have "
                f"coefficients of shape {flat.shape}"
            )
        located = self.locate(t)
        widths = {in_space[times.slab] for times in located}
        if len(widths) > 1:
            raise ValueError("these times lie in slabs of different sizes; ask for one at a time")
        width = max(widths, default=0)
        values = np.empty((np.size(t), width), floating(flat.dtype))
        for n, which, weights in located:
            values[which] = weights @ flat[rows[n]].reshape(self.slabs[n].size, width)
        return values.reshape(*np.shape(t), width)

    def _sample(self, function: VectorInTime, n: int) -> Array:
        times = self.times(n, self.slabs[n].rule().points)
        samples = [np.array(function(t) if callable(function) else function) for t in times]
        return _vectors(samples, "the function")

    # What follows is for the library, and not in the manual

    def part(self, slabs: range) -> "TimeSlabs":
        """Some consecutive slabs."""
        breaks = self.breaks[slabs.start : slabs.stop + 1]
        return TimeSlabs.of(self.slabs[slabs.start : slabs.stop], breaks)

    def one_slab(self, n: int) -> "TimeSlabs":
        """Slab ``n`` alone."""
        return self.part(range(n, n + 1))

    def cut_at(self, times: Array) -> "TimeSlabs":
        """The slabs with one element each, and a break at each time that makes no sliver."""
        breaks = self.breaks
        shortest = SHORTEST_CUT * abs(breaks).max()
        times = np.unique(times[(times > breaks[0]) & (times < breaks[-1])])
        following = np.searchsorted(breaks, times)
        gaps = np.minimum(breaks[following] - times, times - breaks[following - 1])
        gaps = np.minimum(gaps, np.diff(times, prepend=-np.inf))
        edges = np.union1d(breaks, times[gaps > shortest])
        parents = self._slabs_between(edges)
        degrees = [self.slabs[n].degree for n in parents]
        thetas = [self.slabs[n].theta for n in parents]
        return TimeSlabs(edges, degrees, theta=thetas)

    def halve(self, halvings: Array) -> "TimeSlabs":
        """Slabs of one element, each halved so often toward its start. Twice gives ¼, ¼ and ½."""
        parents = np.repeat(np.arange(len(self)), halvings + 1)
        places = np.arange(len(parents)) - np.searchsorted(parents, parents)
        levels = halvings[parents] - np.maximum(places - 1, 0)
        offsets = np.where(places > 0, np.ldexp(np.diff(self.breaks)[parents], -levels), 0)
        breaks = np.append(self.breaks[parents] + offsets, self.breaks[-1])
        part_of = cache(lambda slab, level: replace(slab, length=math.ldexp(slab.length, -level)))
        pairs = zip(map(self.slabs.__getitem__, parents.tolist()), levels.tolist(), strict=True)
        slabs = tuple(part_of(slab, level) if level else slab for slab, level in pairs)
        return TimeSlabs.of(slabs, read_only(breaks))

    def stretched(self, old: Array, new: Array) -> "TimeSlabs":
        """The slabs with the rising times ``old`` moved to ``new``, and others in proportion."""
        breaks = self.breaks + np.interp(self.breaks, old, new - old)
        factors = np.diff(breaks) / np.diff(self.breaks)
        slabs = [
            slab if factor == 1 else replace(slab, length=factor * slab.length)
            for slab, factor in zip(self.slabs, factors.tolist(), strict=True)
        ]
        return TimeSlabs.of(tuple(slabs), read_only(breaks))

    def element_edges(self) -> Array:
        """The ends of all elements of all slabs, rising."""
        if self._has_one_element_each:
            return self.breaks
        starts = self.breaks[:-1].tolist()
        lengths = np.diff(self.breaks).tolist()
        edges = [
            start + length * slab.basis.breaks[:-1]
            for start, length, slab in zip(starts, lengths, self.slabs, strict=True)
        ]
        return np.concatenate([*edges, self.breaks[-1:]])

    @cached_property
    def _has_one_element_each(self) -> bool:
        return not any(slab.basis.inner for slab in self.slabs)

    def parents_of(self, finer: "TimeSlabs") -> Array:
        """For each slab of ``finer``, which divides these, the slab that it lies in."""
        return self._slabs_between(finer.breaks)

    def _slabs_between(self, edges: Array) -> Array:
        middles = (edges[:-1] + edges[1:]) / 2
        return np.asarray(np.searchsorted(self.breaks[1:-1], middles))

    def times(self, n: int, points: Array) -> list[float]:
        """The times in slab ``n`` that belong to points in [0, 1]."""
        start, end = self.breaks[n : n + 2]
        times: list[float] = (start + (end - start) * points).tolist()
        return times

    def inside(self, n: int, t: Array) -> list[float]:
        """These times of slab ``n``, moved off its breaks, where data may jump."""
        start, end = self.breaks[n : n + 2]
        margin = MARGIN * (end - start) + 4 * EPS * max(abs(start), abs(end))
        return list(map(float, t.clip(start + margin, end - margin)))

    def points(self, n: int, times: Array) -> Array:
        """The points in [0, 1] that belong to times in slab ``n``."""
        start, end = self.breaks[n : n + 2]
        return np.asarray(np.clip((times - start) / (end - start), 0, 1))

    def just_after(self, n: int) -> float:
        """About the first time that no longer counts as break ``n``."""
        return float(self.breaks[n] + 2 * self._reach_of_breaks[n])

    def locate(self, t: ArrayLike) -> list[TimesInSlab]:
        """The times by slab, with the values of its time functions."""
        numbers, times = self._slabs_at(t)
        weights = np.zeros((len(times), max(kind.reference.size for kind in self.kinds)))
        for which, local in self._local_weights(numbers, times, derivative=False):
            weights[which[:, None], local.indices] = local.values
        return [
            TimesInSlab(n, which, weights[which, : self.slabs[n].size])
            for n, which in groups(numbers)
        ]

    def weights_at(self, t: ArrayLike, derivative: bool = False) -> tuple[Array, Sparse]:
        """For each time its slab, and a row of the values or slopes of all time functions."""
        numbers, times = self._slabs_at(t)
        weights = sp.csr_array((len(times), self.size))
        for which, local in self._local_weights(numbers, times, derivative):
            columns = self.starts[numbers[which], None] + local.indices
            rows = np.repeat(which, columns.shape[1])
            weights += sp.csr_array((local.values.ravel(), (rows, columns.ravel())), weights.shape)
        return numbers, weights

    def _local_weights(
        self, numbers: Array, times: Array, derivative: bool
    ) -> Iterator[tuple[Array, LocalBasis]]:
        """For each kind of slab, the places of its times and its functions at those."""
        starts = self.breaks[numbers]
        lengths = self.breaks[numbers + 1] - starts
        points = np.clip((times - starts) / lengths, 0, 1)
        for label, which in groups(self._kind_of_slab[numbers]):
            indices, values = self.kinds[label].reference.basis.local(points[which], derivative)
            if derivative:
                values = values / lengths[which, None]
            yield which, LocalBasis(indices, values)

    @cached_property
    def _kind_of_slab(self) -> Array:
        labels = np.empty(len(self), int)
        for label, kind in enumerate(self.kinds):
            labels[kind.numbers] = label
        return labels

    def _couplings(self) -> Sparse:
        firsts = self.starts[1:-1]
        return sp.csr_array((np.ones(len(firsts)), (firsts, firsts - 1)), (self.size, self.size))

    def _slabs_at(self, t: ArrayLike) -> tuple[Array, Array]:
        """For each time its slab, and the time within it. One at a break is in the earlier slab.

        So is one within rounding of a break. A time that single precision has put just outside the
        range counts as the end that it is at.
        """
        times = real_numbers(t, "t").ravel()
        breaks = self.breaks
        reach = self._reach_of_breaks
        ends = breaks[[0, -1]]
        before, after = reach[[0, -1]] + single_rounding(ends, breaks[-1] - breaks[0])
        within = (times >= breaks[0] - before) & (times <= breaks[-1] + after)
        if not within.all():
            raise ValueError(
                f"the time {times[np.argmin(within)]:.12g} is outside "
                f"[{breaks[0]:.12g}, {breaks[-1]:.12g}]"
            )
        times = times.clip(breaks[0], breaks[-1])
        return np.searchsorted((breaks + reach)[1:], times), times

    @cached_property
    def _reach_of_breaks(self) -> Array:
        """For each break, the distance within which a time counts as that break."""
        lengths = np.diff(self.breaks)
        shorter_neighbour = np.minimum(np.append(lengths, np.inf), np.append(np.inf, lengths))
        rounding = 32 * EPS * abs(self.breaks).max()
        return np.asarray(np.minimum(SNAP * shorter_neighbour + rounding, shorter_neighbour / 4))

    def mergers(self) -> list[Merger]:
        """The slabs in pairs. An odd slab out stays as it is."""
        return [merge(*self.slabs[n : n + 2]) for n in range(0, len(self), 2)]

    def merge_pairs(self) -> "TimeSlabs":
        """The merged slabs."""
        breaks = np.append(self.breaks[:-1:2], self.breaks[-1])
        return TimeSlabs.of(tuple(merger.slab for merger in self.mergers()), read_only(breaks))


def as_time_slabs(time: Any) -> TimeSlabs:
    """The slabs of a user's ``time``. An end or a pair gives one, from which others are cut."""
    if isinstance(time, TimeSlabs):
        return time
    if isinstance(time, list | np.ndarray) and np.ndim(time):
        raise TypeError(
            f"time must be TimeSlabs, an end or (start, end), got {time!r:.60}; write a start and "
            "an end as a tuple, such as (0, 600), and breaks as TimeSlabs(breaks, degree)"
        )
    ends = time if isinstance(time, tuple) else (0, 1 if time is None else time)
    if len(ends) != 2 or not all(isinstance(each, Real) for each in ends):
        raise TypeError(f"time must be TimeSlabs, an end or (start, end), got {time!r:.60}")
    start, end = map(float, ends)
    if not -math.inf < start < end < math.inf:
        raise ValueError(
            f"time: the end must be finite and after the start, got the end {end:.12g} "
            f"and the start {start:.12g}"
        )
    return TimeSlabs(ends, CHOSEN_DEGREE, theta=0)


def _checked_breaks(breaks: ArrayLike) -> Array:
    times = real_numbers(breaks, "breaks")
    if times.ndim != 1 or len(times) < 2:
        raise ValueError(f"breaks must be a list of at least two times, got shape {times.shape}")
    count = len(times) - 1
    require_memory(count * SLAB_BYTES, f"{count:,} slabs")
    if not np.isfinite(times).all():
        raise ValueError("breaks must be finite")
    rising = np.diff(times) > 0
    if not rising.all():
        n = int(np.argmin(rising))
        raise ValueError(f"breaks must increase, but {times[n]:g} is followed by {times[n + 1]:g}")
    return read_only(times.copy())


def _add_breaks(uniform: Array, times: Array) -> Array:
    """The equally spaced breaks, and each of the times that is not next to another break."""
    start, end = uniform[0], uniform[-1]
    length = (end - start) / (len(uniform) - 1)
    near = SLIVER * length + 8 * EPS * abs(uniform).max()
    times = np.unique(times)
    within = (times >= start - near) & (times <= end + near)
    if not within.all():
        outside = times[np.argmin(within)]
        raise ValueError(f"include: the time {outside:g} is outside [{start:g}, {end:g}]")
    times = times[np.diff(times, prepend=-np.inf) > near]
    nearest = uniform[np.rint((times - start) / length).astype(int)]
    return np.union1d(uniform, times[abs(times - nearest) > near])


def _slab(length: float, degree: int, elements: int, theta: float) -> Slab:
    degree = whole_number(degree, "degree", 0, MAX_DEGREE)
    elements = whole_number(elements, "elements", 1, MAX_ELEMENTS)
    if degree == 0 and elements > 1:
        raise ValueError(f"a slab of degree 0 has one element, got {elements}; use more slabs")
    if not 0 <= theta < math.inf:
        raise ValueError(f"theta must be finite and not negative, got {theta}")
    return Slab(length, Basis.of(np.arange(1, elements) / elements, degree), float(theta))


def _shared_lengths(breaks: Array) -> list[float]:
    """The slabs' lengths, made equal where they differ only by the rounding of the breaks."""
    lengths = np.diff(breaks).tolist()
    rounding = 8 * EPS * abs(breaks).max()
    shortest_alike = {}
    shortest = -math.inf
    for length in sorted(set(lengths)):
        if length - shortest > min(rounding, SAME_LENGTH * length):
            shortest = length
        shortest_alike[length] = shortest
    _, group = np.unique([shortest_alike[length] for length in lengths], return_inverse=True)
    means = np.bincount(group, lengths) / np.bincount(group)
    return list(map(float, means[group]))


def _vectors(values: Sequence[ArrayLike], name: str) -> Array:
    """Finite vectors of one length, as rows."""
    if len({np.shape(value) for value in values}) > 1 or np.ndim(values[0]) > 1:
        raise ValueError(f"{name} must give vectors of one shape, got {np.shape(values[0])}")
    rows = np.asarray(values).reshape(len(values), -1)
    rows = rows.astype(floating(rows.dtype))
    if not np.isfinite(rows).all():
        raise ValueError(f"{name} gives a NaN or an infinity")
    return rows
