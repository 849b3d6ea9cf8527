"""The error that a user allows, the norm that measures it, and how it is shared out."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stops.core.arguments import checked_tolerance, real_numbers
from stops.core.arrays import Array, read_only
from stops.core.ranges import EMPTY_RANGE, ValueRange
from stops.spacetime.accuracy import max_norm
from stops.spacetime.evolution import Constraints, System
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


def as_tolerance(given: Any, system: System) -> Tolerance | None:
    """A user's argument. In a complex system it holds for real and imaginary parts alike."""
    if given is None:
        return None
    if isinstance(given, Tolerance):
        tolerance = given
    else:
        tolerance = Tolerance(given if np.ndim(given) else checked_tolerance(given))
    copies = 2 if system.is_complex else 1
    size = system.constraints.size // copies
    parts = tolerance.absolute, tolerance.relative
    for part in parts:
        if np.ndim(part) and len(part) != size:
            raise ValueError(f"the tolerance has {len(part)} entries, and the state has {size}")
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
        return max_norm(error / allowed)
    size = max_norm(error)
    if not allowed:
        return math.inf if size else 0
    return size / allowed


class ErrorControl:
    """The tolerance of one run. If the user gave none, it follows the range seen so far."""

    def __init__(
        self, tolerance: Tolerance | None, first_range: ValueRange, times: Array | None = None
    ) -> None:
        self.tolerance = tolerance
        #: The rising times at which alone it holds, of which the last is the end; None for all.
        self.times = times
        self.range_seen = first_range
        #: The factor by which less is allowed while errors grow.
        self.tightening = 1.0
        #: The factor by which more is allowed while the space makes the state swing.
        self.slack = 1.0

    @property
    def is_uniform(self) -> bool:
        return self.tolerance is None or self.tolerance.is_uniform

    def __str__(self) -> str:
        relative = 0 if self.tolerance is None else np.max(self.tolerance.relative)
        return f"{self.least():.3g}" + (f" + {relative:.3g} |u|" if relative else "")

    def least(self, value_range: ValueRange = EMPTY_RANGE) -> float:
        """The error that is allowed in any entry, if these values are seen too."""
        if self.tolerance is not None:
            return float(np.min(self.tolerance.absolute))
        seen = self.range_seen | value_range
        return max(DEFAULT_SHARE * seen.width, FINEST_DEFAULT * seen.magnitude)

    def time_to_next(self, ends: Array) -> Array:
        """From the ends of slabs to the next of the ``times``, which is 0 at one of them."""
        assert self.times is not None, "the tolerance holds at all times"
        rounding = SHORTEST_CUT * abs(self.times).max()
        waits = self.times[np.searchsorted(self.times[:-1], ends - rounding)] - ends
        return np.where(waits > rounding, waits, 0)

    def units(self, u: Array) -> Array | float:
        """The error that is allowed in each entry of a state, as a multiple of the least."""
        if self.tolerance is None or self.is_uniform:
            return 1
        allowed: Array = self.tolerance.absolute + self.tolerance.relative * abs(u)
        return allowed / self.least()

    def norm(
        self, constraints: Constraints, x: Array, g: Array, value_range: ValueRange
    ) -> ErrorNorm:
        """The norm at the state with the unknowns ``x`` and the fixed values ``g``."""
        if self.tolerance is None or self.is_uniform:
            allowed = self.tightening * self.least(value_range)
            return ErrorNorm(allowed, allowed)
        sizes = abs(constraints.expand(x, g))
        in_each = self.tightening * self.tolerance.absolute + self.tolerance.relative * sizes
        return ErrorNorm(constraints.unknowns_of(in_each), in_each[constraints.fixed])
