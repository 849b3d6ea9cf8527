"""The adaptive loop. Each round solves on a space and on its halving, and keeps the latter."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from operator import attrgetter
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from stops.core.arrays import Array
from stops.core.progress import Progress
from stops.core.ranges import ValueRange
from stops.core.resources import require_memory
from stops.core.sampling import point_name
from stops.spaces.adaptivity.elements import element_lengths
from stops.spaces.adaptivity.estimate import (
    POLLUTION_SHARE,
    Comparison,
    Estimate,
    PointValues,
    Snapshot,
    measured_pollution_share,
)
from stops.spaces.adaptivity.marking import Linearisation, bulk_halvings, indicators
from stops.spaces.adaptivity.singularities import Neighbourhoods
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Halving, Space

Result = TypeVar("Result", covariant=True)

BYTES_PER_DOF = 4000  # at the peak of a solve on quadratic elements in 3D
FORECAST_FROM = 50_000  # DOFs; on fewer, the error need not yet fall at its final rate
FORECAST_GROWTH = 2  # of the space, over which the rate is measured
MOST_ROUNDS = 60  # elements are then shorter than the rounding of their coordinates
MOST_HALVINGS_AT_PEAKS = 12  # before the first solve; data with a pole would ask for ever more
TRUSTED_SHARE = 0.1  # of the range: two solutions that differ by more tell little of the true one
NOISE = 1e-6  # of the largest value, below which the solvers' errors would show
LEAST_SLOPE = 4  # ranges across the domain: a wrong capacity shifts even a level temperature
OSCILLATION_SHARE = 0.3  # of the allowed error, for coefficients that the elements do not resolve


class Shortfall(NamedTuple):
    """An error in space, beside what is allowed."""

    error: float
    allowed: float
    place: str

    @property
    def ratio(self) -> float:
        if not self.allowed:
            return math.inf if self.error else 0
        return self.error / self.allowed


class FieldSolutions(Protocol):
    """One field, on a space and on its halving."""

    def snapshots(self) -> Iterator[Snapshot]:
        """At each moment when the tolerance holds."""

    def allowed(self, value_range: ValueRange) -> float:
        """The error that is allowed, if the values that count have this range."""

    def linearised(self, snapshot: Snapshot) -> Linearisation:
        """For the adjoint problem of an error at this moment."""


class Solutions(Protocol[Result]):
    """One problem, solved on some spaces and on their halvings."""

    @property
    def fields(self) -> Sequence[FieldSolutions]: ...

    def other_errors(self, points: Array | None, pollution_share: float) -> Iterable[Shortfall]:
        """Those of unknowns without a space of their own, which only finer fields can lower."""

    def result(self, errors: Sequence[float]) -> Result:
        """That on the halved spaces, with the estimated error of each field."""


class FieldProblem(Protocol):
    """What the loop needs to know of one field's data."""

    @property
    def fixed_boundaries(self) -> Sequence[EntitySet]:
        """The sides of each Dirichlet condition."""

    def space_like(self, space: Space) -> Space:
        """Its own space with the same elements."""

    def oscillation(self, space: Space) -> Array | None:
        """``elements.oscillation`` of its coefficients; None if they are constant in regions."""

    def unresolved_peaks(self, space: Space) -> Array:
        """Rows of points at which its data are too narrow for the elements."""


class Problem(Protocol[Result]):
    """Fields that are solved for together, on the same elements."""

    @property
    def fields(self) -> Sequence[FieldProblem]: ...

    def solve(self, coarse: Sequence[Space], fine: Sequence[Space]) -> Solutions[Result]:
        """On both sets of spaces, with errors in time that are alike."""


class Round(NamedTuple, Generic[Result]):
    """How far one round has come."""

    size: int
    worst: Shortfall
    #: For each field and moment. Without points, there are none.
    point_values: list[dict[float, PointValues]]
    result: Callable[[], Result]


class OutOfReach(Exception):
    """The tolerance cannot be met. It has the best solution so far."""

    def __init__(self, cause: str, best: Round[object]) -> None:
        error, allowed, place = best.worst
        super().__init__(
            f"the error in space is still {error:.2g} {place}, with {best.size:,} "
            f"unknowns, and {allowed:.2g} is allowed: {cause}. Raise the tolerance, or ask "
            "for it only where it matters, with points= or times="
        )
        self.result = best.result()


def adapt(
    problem: Problem[Result], space: Space, points: Array | None, progress: Progress
) -> Result:
    """The result on the first halving whose errors are allowed, or else ``OutOfReach``."""
    reached: list[tuple[int, float]] = []
    best: Round[Result] | None = None
    point_values: list[dict[float, PointValues]] = [{} for _ in problem.fields]
    for field in problem.fields:
        space = _resolve_peaks(field, space)
    with progress.bar("refining", " rounds") as bar:
        while True:
            try:
                latest, refine = _round(problem, space, points, point_values)
                point_values = latest.point_values
                ratio = latest.worst.ratio
                if ratio <= 1:
                    return latest.result()
                best = latest if best is None or ratio < best.worst.ratio else best
                reached.append((latest.size, ratio))
                state = f"{latest.size:,} unknowns, error {latest.worst.error:.2g}"
                bar.set_postfix_str(state, False)
                bar.update()
                if len(reached) == MOST_ROUNDS:
                    raise OutOfReach("it no longer falls", best)
                _require_room_for(_size_to_reach(reached, space))
                space = refine()
            except MemoryError as error:
                if best is None:
                    raise
                raise OutOfReach(str(error), best) from None
            del latest, refine


def _resolve_peaks(field: FieldProblem, space: Space) -> Space:
    for _ in range(MOST_HALVINGS_AT_PEAKS):
        peaks = field.unresolved_peaks(space)
        if not len(peaks):
            break
        halving = space.halving()
        probes = halving.space.probes_inside(peaks.T).operator.tosparse()
        is_marked = halving.incidence @ abs(probes).sum(axis=0) > 0
        rows = space.element_rows
        counts = np.zeros(rows.max() + 1, int)
        counts[rows[:, is_marked]] = 1
        space = space.halved(counts)
    return space


def _round(
    problem: Problem[Result],
    space: Space,
    points: Array | None,
    values_before: Sequence[dict[float, PointValues]],
) -> tuple[Round[Result], Callable[[], Space]]:
    """It solves and estimates. The function that it returns marks and refines."""
    spaces = [field.space_like(space) for field in problem.fields]
    halvings = list(map(cache(lambda each: each.halving()), spaces))
    size = sum(each.space.size for each in halvings)
    _require_room_for(size)
    solutions = problem.solve(spaces, [each.space for each in halvings])
    of_fields = zip(problem.fields, solutions.fields, spaces, halvings, values_before, strict=True)
    errors = [_FieldError(points, *each) for each in of_fields]
    pollution_share = max(each.pollution_share for each in errors)
    others = list(solutions.other_errors(points, pollution_share))

    def refine() -> Space:
        """The fields' errors must fall by as much as the others', which come of them."""
        excess = max((each.ratio for each in others), default=0)
        counts = np.max([each.halvings(excess) for each in errors], axis=0)
        return space.halved(counts if counts.any() else None)

    worst = max([*(each.shortfall for each in errors), *others], key=attrgetter("ratio"))
    result = partial(solutions.result, [each.shortfall.error for each in errors])
    return Round(size, worst, [each.point_values for each in errors], result), refine


class _FieldError:
    """That of one field in one round."""

    def __init__(
        self,
        points: Array | None,
        field: FieldProblem,
        solutions: FieldSolutions,
        space: Space,
        halving: Halving,
        values_before: dict[float, PointValues],
    ) -> None:
        lengths = element_lengths(space)
        near = Neighbourhoods(halving, lengths, field.fixed_boundaries)
        self._space = space
        self._solutions = solutions
        self._comparison = Comparison(halving, near, points)
        self.point_values = {}
        self.pollution_share = POLLUTION_SHARE
        if points is not None:
            self.point_values = self._comparison.point_values(solutions.snapshots())
            self.pollution_share = measured_pollution_share(values_before, self.point_values)
        estimate = self._comparison.estimate(solutions.snapshots(), self.pollution_share)
        self._estimate = estimate
        self._unresolved = unresolved = _errors_of_coefficients(field, space, lengths, estimate)

        seen = estimate.value_range
        trusted = max(TRUSTED_SHARE * seen.width, NOISE * seen.magnitude)
        worst = estimate.moments[0]
        x = self._comparison.places[abs(worst.errors).argmax()]
        if unresolved.max() > worst.largest:
            x = space.quadrature(points=1).x[:, unresolved.max(axis=0).argmax()]
        self.shortfall = Shortfall(
            error=estimate.largest + float(unresolved.max()),
            allowed=min(solutions.allowed(seen), trusted),
            place=f"near x = {point_name(x)}",
        )

    def halvings(self, excess: float) -> Array:
        """For each row of elements. The error is also to fall by an ``excess`` above 1."""
        error, allowed, _ = self.shortfall
        allowed = min(allowed, error / excess) if 1 < excess < math.inf else allowed
        estimate, unresolved = self._estimate, self._unresolved
        rows = self._space.element_rows
        counts = np.zeros(rows.max() + 1, int)
        left = max(allowed - unresolved.max(), (1 - OSCILLATION_SHARE) * allowed)
        if estimate.largest > left:
            linearised = self._solutions.linearised(estimate.moments[0].snapshot)
            of_elements = indicators(self._comparison, estimate, left, linearised)
            counts = bulk_halvings(
                np.bincount(rows.ravel(), of_elements.ravel()), estimate.largest, left
            )
        for halvings in 1, 2:  # each halves such an error
            is_large = unresolved > OSCILLATION_SHARE * allowed * 2 ** (halvings - 1)
            np.maximum.at(counts, np.broadcast_to(rows, is_large.shape)[is_large], halvings)
        return counts


def _errors_of_coefficients(
    field: FieldProblem, space: Space, lengths: Array, estimate: Estimate
) -> Array:
    """For each direction and element, the share of the change across it that may be wrong."""
    shares = field.oscillation(space)
    if shares is None:
        return np.zeros_like(lengths)
    states = np.column_stack([each.snapshot.coarse for each in estimate.moments])
    q = space.quadrature(points=1)
    extent = np.ptp(q.x, axis=1).max() + lengths.max()
    gradients = q.gradients @ states
    slopes = np.linalg.norm(gradients.reshape(*lengths.shape, -1), axis=0).max(axis=-1)
    least = LEAST_SLOPE * estimate.value_range.width / extent
    return np.asarray(shares * lengths * np.maximum(slopes, least))


def _require_room_for(size: float) -> None:
    require_memory(int(BYTES_PER_DOF * size), f"a space of about {size:.2g} unknowns")


def _size_to_reach(reached: Sequence[tuple[int, float]], space: Space) -> float:
    """From sizes with their errors over the allowed one: a hopeful forecast.

    It takes the rate so far, or that of superconvergence if that is higher.
    """
    size, error = reached[-1]
    earlier = [each for each in reached if FORECAST_GROWTH * each[0] <= size]
    if size < FORECAST_FROM or not earlier:
        return size
    size_before, error_before = earlier[-1]
    seen = math.log(error_before / error) / math.log(size / size_before)
    rate = max(seen, 2 * space.degree / space.domain.dim)
    return float(size * error ** (1 / rate))
