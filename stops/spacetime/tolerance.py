"""The error that a user allows, the norm that measures it, and how it is shared out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stops.core.arguments import checked_tolerance, real_numbers
from stops.core.arrays import Array, divide, read_only
from stops.core.ranges import EMPTY_RANGE, Ranges, ValueRange
from stops.spacetime.accuracy import max_norm
from stops.spacetime.blocks import Blocks, rounding_scales
from stops.spacetime.evolution import System
from stops.spacetime.time_slabs import SHORTEST_CUT

DEFAULT_SHARE = 1e-3  # of the solution's range, where no tolerance is given
FINEST_DEFAULT = 1e-9  # of the largest value: a default tolerance is no smaller

#: A stiff mode leaves this multiple of its jump, over its rate times the length, at a slab's end.
END_ERROR = 4

# The shares of the tolerance
SLAB_SHARE = 0.7  # for a slab's own error in time; the rest is for what earlier slabs left
NEWTON_SHARE = 0.01  # for Newton's method, whose errors add up over the slabs
PROJECTION_SHARE = 0.1  # for the reduced basis, over the whole run
RIPPLE_SHARE = 0.2  # for the ripple of a fast table that enters by its mean
EVENT_SHARE = 0.02  # for the change of the state between an event and the end of its slab
LAW_SHARE = 0.1  # for what a law does between the points at which a slab evaluates it


@dataclass(frozen=True, eq=False)
class Tolerance:
    """The error in time that is allowed in each entry of ``u``: ``absolute + relative |u|``.

    Each part is a number, or has one for each entry. A bare number in place of a tolerance is
    absolute.

    >>> system = LinearEvolution(np.eye(1), np.eye(1))
    >>> found = evolve(system, [1e6], 5, tolerance=Tolerance(1e-9, relative=1e-6))
    >>> found(5).round()
    array([6738.])
    """

    absolute: Any
    relative: Any = 0

    def __post_init__(self) -> None:
        for name in ("absolute", "relative"):
            values = real_numbers(getattr(self, name), f"the {name} tolerance")
            if values.ndim > 1 or not (np.isfinite(values) & (values >= 0)).all():
                raise ValueError(
                    f"the {name} tolerance must be a number or a vector, finite and not negative; "
                    f"got {getattr(self, name)!r:.60}"
                )
            kept = read_only(values.copy()) if values.ndim else float(values)
            object.__setattr__(self, name, kept)
        if not np.all(self.absolute > 0):
            raise ValueError("the absolute tolerance must be positive, since u may pass through 0")

    @property
    def is_uniform(self) -> bool:
        """Whether it is one number for all entries and all times.

        :meta private:
        """
        return not np.ndim(self.absolute) and not np.any(self.relative)


def as_tolerances(given: Any, system: System) -> list[Tolerance | None]:
    """For each block, its part of a user's argument; None where it gets the default."""
    blocks = system.blocks
    if isinstance(given, Mapping):
        blocks.require_names(given, "tolerance")
        sizes = zip(blocks.names, blocks.sizes, strict=True)
        return [_as_tolerance(given.get(name), size, 1, name) for name, size in sizes]
    copies = 2 if system.is_complex else 1  # it holds for real and imaginary parts alike
    whole = _as_tolerance(given, blocks.size // copies, copies, "the state")
    if whole is None:
        return [None] * len(blocks)
    parts = whole.absolute, whole.relative
    return [Tolerance(*(p[rows] if np.ndim(p) else p for p in parts)) for rows in blocks.rows]


def _as_tolerance(given: Any, size: int, copies: int, owner: str) -> Tolerance | None:
    if given is None:
        return None
    if isinstance(given, Tolerance):
        tolerance = given
    else:
        tolerance = Tolerance(given if np.ndim(given) else checked_tolerance(given))
    parts = tolerance.absolute, tolerance.relative
    for part in parts:
        if np.ndim(part) and len(part) != size:
            raise ValueError(f"the tolerance has {len(part)} entries, and {owner} has {size}")
    return Tolerance(*(np.tile(part, copies) if np.ndim(part) else part for part in parts))


class ErrorNorm(NamedTuple):
    """The maximum norm, in multiples of the error that is allowed in each entry."""

    of_unknowns: Array | float
    of_fixed_values: Array | float

    def __call__(self, error: Array) -> float:
        return _largest_ratio(error, self.of_unknowns)

    def fixed(self, error: Array) -> float:
        """The norm of an error in the fixed values."""
        return _largest_ratio(error, self.of_fixed_values)


def _largest_ratio(error: Array, allowed: Array | float) -> float:
    if isinstance(allowed, np.ndarray):
        return largest_ratio(abs(error), allowed)
    size = max_norm(error)
    if not allowed:
        return math.inf if size else 0
    return size / allowed


def largest_ratio(sizes: Array, allowed: Array) -> float:
    """Where nothing is allowed, any size but 0 is infinitely too large."""
    if allowed.all():
        return float((sizes / allowed).max(initial=0))
    return math.inf if (sizes * (allowed == 0)).any() else max_norm(divide(sizes, allowed))


class ErrorControl:
    """The tolerances of one run. A block for which the user gave none follows its range so far."""

    def __init__(
        self,
        blocks: Blocks,
        tolerances: Sequence[Tolerance | None],
        first_ranges: Ranges,
        times: Array | None = None,
    ) -> None:
        self.blocks = blocks
        self.tolerances = tolerances
        self.is_given = np.array([each is not None for each in tolerances])
        self._least_given = np.array([np.min(each.absolute) if each else 0 for each in tolerances])
        self._is_uniform_in_blocks = all(each is None or each.is_uniform for each in tolerances)
        #: The rising times at which alone it holds, of which the last is the end; None for all.
        self.times = times
        self.ranges_seen = first_ranges
        #: Those of the blocks on each other, by which they pass on rounding errors.
        self.influences = np.eye(len(blocks))
        #: For each block, its size on the first slab that was tried on which it was not 0.
        self._departures = np.zeros(len(blocks))
        #: The factor by which less is allowed while errors grow.
        self.tightening = 1.0
        #: For each block, the factor by which more is allowed while the space makes it swing.
        self.slack = np.ones(len(blocks))

    @property
    def is_uniform(self) -> bool:
        """Whether one number holds for all entries."""
        are_alike = self.is_given.all() and not np.ptp(self._least_given)
        return self._is_uniform_in_blocks and bool(len(self.blocks) == 1 or are_alike)

    def __str__(self) -> str:
        texts = []
        for name, tolerance, least in zip(
            self.blocks.names, self.tolerances, self.allowed(), strict=True
        ):
            relative = 0 if tolerance is None else np.max(tolerance.relative)
            text = f"{least:.3g}" + (f" + {relative:.3g} |u|" if relative else "")
            texts.append(f"{text} in {name}" if name else text)
        return ", ".join(texts)

    def allowed(self, ranges: Ranges | None = None) -> Array:
        """For each block the error that is allowed in any entry, if these values are seen too."""
        if self.is_given.all():
            return self._least_given
        seen = self.ranges_seen if ranges is None else self.ranges_seen | ranges
        scales = np.maximum(rounding_scales(seen, self.influences), self._departures)
        finest = FINEST_DEFAULT * scales
        default = np.maximum(DEFAULT_SHARE * seen.width, finest)
        return np.asarray(np.where(self.is_given, self._least_given, default))

    def note_departures(self, ranges: Ranges) -> None:
        """Of a slab, even if it fails. A block that leaves 0 with a kink has no other scale."""
        if len(self.blocks) > 1:
            is_first = (self._departures == 0) & np.isfinite(ranges.magnitude)
            self._departures = np.where(is_first, ranges.magnitude, self._departures)

    def least(self, value_range: ValueRange = EMPTY_RANGE) -> float:
        """The least of ``allowed``, if these values are seen in every block."""
        return float(self.allowed(Ranges.constant(value_range)).min())

    def time_to_next(self, ends: Array) -> Array:
        """From the ends of slabs to the next of the ``times``, which is 0 at one of them."""
        assert self.times is not None, "the tolerance holds at all times"
        rounding = SHORTEST_CUT * abs(self.times).max()
        waits = self.times[np.searchsorted(self.times[:-1], ends - rounding)] - ends
        return np.where(waits > rounding, waits, 0)

    def units(self, u: Array) -> Array | float:
        """The error that is allowed in each entry of a state, over the least in its block."""
        if self._is_uniform_in_blocks:
            return 1
        least = np.where(self.is_given, self._least_given, 1)
        return np.asarray(self._in_each(u, least, 1) / self.blocks.spread(least))

    def norm(self, system: System, x: Array, g: Array, ranges: Ranges) -> ErrorNorm:
        """The norm at the state with the unknowns ``x`` and the fixed values ``g``."""
        if self._is_uniform_in_blocks:
            allowed = self.tightening * self.allowed(ranges)
            return ErrorNorm(
                system.free_blocks.spread(allowed), system.fixed_blocks.spread(allowed)
            )
        constraints = system.constraints
        in_each = self._in_each(constraints.expand(x, g), self.allowed(ranges), self.tightening)
        return ErrorNorm(constraints.unknowns_of(in_each), in_each[constraints.fixed])

    def _in_each(self, u: Array, defaults: Array, tightening: float) -> Array:
        parts = []
        for rows, given, default in zip(self.blocks.rows, self.tolerances, defaults, strict=True):
            absolute, relative = (default, 0) if given is None else (given.absolute, given.relative)
            parts.append(tightening * absolute + relative * abs(u[rows]))
        return np.concatenate(parts)
