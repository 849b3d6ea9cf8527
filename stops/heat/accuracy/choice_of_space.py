"""The heat problem as the adaptive loop sees it, and the check of a space of no stated size."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array, divide
from stops.core.errors import user_stacklevel
from stops.core.progress import Progress
from stops.core.ranges import EMPTY_RANGE, ValueRange
from stops.core.sampling import point_name
from stops.heat.accuracy.narrow_data import point_sources, unresolved_peaks
from stops.heat.arguments import chooses_slabs
from stops.heat.conditions import Dirichlet
from stops.heat.data.coefficients import Coefficient, ConstantCoefficient
from stops.heat.data.laws import values_or_nan
from stops.heat.discretisation import Discretisation
from stops.heat.sensitivities.discrete import SteadyEquations
from stops.heat.solution import Solution, SteadyState
from stops.heat.system import HeatSystem, ignore_float_errors
from stops.meshes.mesh import Mesh
from stops.meshes.space import MeshSpace
from stops.operators.algebra import Scaled
from stops.results.record import ErrorEstimate
from stops.solvers.result import ConvergenceError, Result
from stops.solvers.shifted import Automatic
from stops.spaces.adaptivity.elements import element_lengths, oscillation
from stops.spaces.adaptivity.estimate import Snapshot
from stops.spaces.adaptivity.loop import NOISE, OutOfReach, Shortfall, adapt
from stops.spaces.adaptivity.marking import Linearisation
from stops.spaces.adaptivity.singularities import Neighbourhoods
from stops.spaces.coefficients import mean_eigenvalues
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.layered import split_space
from stops.spaces.protocols import Space
from stops.spaces.regions import Piecewise
from stops.spacetime.blocks import fastest_time
from stops.spacetime.data.scan import RESOLUTION
from stops.spacetime.evolve import Evolved, counting_times
from stops.spacetime.problem import JUMP_TIME, SpaceTimeProblem
from stops.spacetime.steady import SMALL_SHIFT
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.tolerance import DEFAULT_SHARE
from stops.splines.geometry.domain import Domain
from stops.splines.space import SplineSpace

DEGREE = 2  # the highest on tetrahedra; on splines it keeps rows cheap where they are graded
FIRST_ELEMENT = 1 / 3  # of the diameter, before each element is halved
TIME_SHARE = 0.3  # of a tolerance that bounds the errors of space and time together
DEFAULT_SPACE_SHARE = 1e-2  # of the range, where no tolerance is given
MOMENTS = 20  # in a run, at which the error in space counts
ADJOINT_SOLVES = Automatic(rtol=1e-4, solves=4)  # they only weight the indicators
SAME_POINT = 1e-12  # the relative difference of two coordinates that rounding explains


def first_space(geometry: Domain | Mesh) -> Space:
    """Every patch has two elements at least, since halving one adds nothing that is symmetric."""
    if isinstance(geometry, Mesh):
        return MeshSpace(geometry, DEGREE)
    size = FIRST_ELEMENT * geometry.multipatch.diameter
    if not len(geometry.ties):
        return SplineSpace(geometry, DEGREE, refine=1, element_size=size)
    space = SplineSpace(geometry, DEGREE, element_size=size / 2)  # a board has many knots already
    return cast(Space, space.refined(space.spans_patch)[0])


@dataclass(frozen=True)
class Task(ABC):
    """A problem with the arguments of one call, to be solved on any space."""

    first: Discretisation
    tolerance: float | None
    options: dict[str, Any]

    @property
    def fixed_boundaries(self) -> Sequence[EntitySet]:
        conditions = self.first.equation.conditions
        return [sides for condition, sides in conditions if isinstance(condition, Dirichlet)]

    @property
    def fields(self) -> "Sequence[Task]":
        return [self]

    def space_like(self, space: Space) -> Space:
        return split_space(space, self.first.spaces[0].splitting)

    @abstractmethod
    def solve(self, coarse: Sequence[Space], fine: Sequence[Space]) -> "Pair":
        """On both spaces."""

    def oscillation(self, space: Space) -> Array | None:
        of_x = [
            (coefficient, region)
            for material in self.materials
            for coefficient, region in material.everywhere()
            if _depends_on_x(coefficient)
        ]
        if not of_x:
            return None
        q = space.quadrature(points=1)
        temperature = self.first.systems[0].initial_temperature.value_range.high
        shares = np.zeros((q.dim, q.size))
        for coefficient, region in of_x:
            elements = np.flatnonzero(np.isin(q.point_entities(), region.indices))
            values = partial(_sizes_of, coefficient, temperature, self.moments[0])
            own = oscillation(q.element_maps(), elements, values, 2 * DEGREE)
            shares[:, elements] = np.maximum(shares[:, elements], own)
        return shares

    @property
    def materials(self) -> Sequence[Piecewise[Coefficient]]:
        """Those that count, and are known only at the Gauss points."""
        return [self.first.equation.conductivity, self.first.equation.capacity]

    def require_finite_at(self, points: Array) -> None:
        """Refuse a point that lies at a point source."""
        for t in self.moments if len(points) > 1 else ():
            for source in point_sources(self.first.equation, t):
                if np.isclose(points.T, source, SAME_POINT, 0).all(axis=1).any():
                    raise ValueError(
                        f"points has {point_name(source)}, where a PointSource makes the "
                        "temperature infinite; give the heater its size, as a region or a Local"
                    )

    def unresolved_peaks(self, space: Space) -> Array:
        return unresolved_peaks(self.first.equation, space, self.moments)

    @property
    @abstractmethod
    def moments(self) -> Sequence[float]:
        """Some times at which the error counts."""


def _depends_on_x(coefficient: Coefficient) -> bool:
    if isinstance(coefficient, ConstantCoefficient):
        return callable(coefficient.data)
    return "x" in coefficient.law.variables


@ignore_float_errors
def _sizes_of(coefficient: Coefficient, temperature: float, t: float, x: Array) -> Array:
    """Its numbers, or the traces of its matrices. A law counts as 0 where it fails."""
    if isinstance(coefficient, ConstantCoefficient):
        return mean_eigenvalues(coefficient.data, coefficient.specification.name, x)
    values = values_or_nan(coefficient.law, x, t, np.full(x.shape[1], temperature))
    return np.nan_to_num(values if values.ndim < 2 else np.trace(values), posinf=0, neginf=0)


class Pair(ABC):
    """The solutions of a task on a coarse space and on a finer one."""

    def __init__(self, task: Task, tolerance: float | None, first_range: ValueRange) -> None:
        self.task = task
        self._tolerance = tolerance
        #: Of the values that have counted.
        self.value_range = first_range

    @property
    def fields(self) -> "Sequence[Pair]":
        return [self]

    def other_errors(self, points: Array | None, pollution_share: float) -> Sequence[Shortfall]:
        return ()

    def allowed(self, value_range: ValueRange) -> float:
        self.value_range |= value_range
        return allowed_in_space(self._tolerance, self.value_range)

    @abstractmethod
    def snapshots(self) -> Iterator[Snapshot]: ...

    @abstractmethod
    def linearised(self, snapshot: Snapshot) -> Linearisation: ...

    @abstractmethod
    def result(self, errors: Sequence[float]) -> Any:
        """The solution on the finer space."""

    @property
    def error_in_time(self) -> float:
        """The bound that held."""
        return 0.0

    def estimate_with(self, error: float) -> ErrorEstimate:
        """That of the result. It tells if the mesh itself is too far from its part."""
        geometry = self.task.first.equation.geometry
        deviation = geometry.naming.deviation if isinstance(geometry, Mesh) else 0
        if deviation * self.value_range.width > self.allowed(EMPTY_RANGE):
            warnings.warn(
                f"the mesh misses {deviation:.2g} of a curved part's volume, which may cost "
                f"about {deviation * self.value_range.width:.2g}, and refining it keeps its shape; "
                "give read_mesh a smaller size",
                RuntimeWarning,
                stacklevel=user_stacklevel(),
            )
        return ErrorEstimate(error, self.error_in_time)


def allowed_in_space(tolerance: float | None, value_range: ValueRange) -> float:
    """The tolerance, or else the default for a solution with this range."""
    if tolerance is not None:
        return tolerance
    return max(DEFAULT_SPACE_SHARE * value_range.width, NOISE * value_range.magnitude)


def _linearisation(
    system: HeatSystem, snapshot: Snapshot, duration: float, earlier: Array
) -> Linearisation:
    """A small shift keeps the matrix of an insulated body regular."""
    matrices = system.mean_matrices(snapshot.fine[None], [snapshot.t], np.ones(1))
    M, K = matrices
    fastest = fastest_time(M.diagonal(), K.diagonal(), system.blocks)
    least = SMALL_SHIFT / fastest / system.space.size
    shift = float(max(1 / duration, least))
    A_inv = ADJOINT_SOLVES(*system.constraints.condense_matrices(matrices), shift)
    storage = Scaled(shift, M)
    return Linearisation(K + storage, storage, system.constraints.free, A_inv, earlier)


# Steady states


@dataclass(frozen=True)
class SteadyTask(Task):
    t: float

    @property
    def moments(self) -> Sequence[float]:
        return [self.t]

    @property
    def materials(self) -> Sequence[Piecewise[Coefficient]]:
        return [self.first.equation.conductivity]

    def solve(self, coarse: Sequence[Space], fine: Sequence[Space]) -> Pair:
        return self.pair_with(self.first.on(*coarse).steady(self.t, **self.options), *fine)

    def pair_with(self, coarse: SteadyState, space: Space) -> Pair:
        finer = self.first.on(space)
        return SteadyPair(self, coarse, finer.steady(self.t, **self.options), finer)


class SteadyPair(Pair):
    def __init__(
        self, task: SteadyTask, coarse: SteadyState, fine: SteadyState, finer: Discretisation
    ) -> None:
        super().__init__(task, task.tolerance, EMPTY_RANGE)
        self._problem = finer
        self._fine = fine
        states = coarse.coefficients, self._fine.coefficients
        self._snapshot = Snapshot(task.t, *states, point_sources(task.first.equation, task.t), 1)

    def snapshots(self) -> Iterator[Snapshot]:
        yield self._snapshot

    def linearised(self, snapshot: Snapshot) -> Linearisation:
        system = SteadyEquations(self._problem, snapshot.t).system
        return _linearisation(system, snapshot, math.inf, np.empty(0))

    def result(self, errors: Sequence[float]) -> SteadyState:
        return self._fine.with_error(self.estimate_with(*errors))


# Runs


@dataclass(frozen=True)
class TransientTask(Task):
    time: Any
    times: Any
    until: Any = None

    @cached_property
    def _scanned(self) -> SpaceTimeProblem:
        return self.first.problem_on()

    @cached_property
    def jumps(self) -> Array:
        """The start, and the times in the run at which data jump."""
        start = self.first.time.breaks[0]
        jumps = self._scanned.jumps()
        return np.append(start, jumps[jumps > start])

    def counting_times(self, time: TimeSlabs) -> Array:
        """On the slabs of a run: the user's, or else the ends of equal parts, jumps and peaks."""
        start, end = time.breaks[[0, -1]]
        if self.times is not None:
            return np.unique(counting_times(self.times, self.first.time).clip(max=end))
        peaks = self._scanned.peaks()
        since_jump = peaks - self.jumps[np.searchsorted(self.jumps, peaks).clip(1) - 1]
        peaks = peaks[since_jump > RESOLUTION * time.duration]
        times = np.unique(np.concatenate([np.linspace(start, end, MOMENTS + 1), self.jumps, peaks]))
        return np.asarray(times[(start < times) & (times <= end)])

    @property
    def moments(self) -> Sequence[float]:
        times = self.counting_times(self.first.time)
        times = times[:: -(1 + len(times) // (2 * MOMENTS))]
        return list(times - JUMP_TIME * self.first.time.duration)

    def solve(self, coarse: Sequence[Space], fine: Sequence[Space]) -> Pair:
        """The coarse space takes the slabs of the fine one, so that errors in time cancel."""
        in_time = None if self.tolerance is None else TIME_SHARE * self.tolerance
        in_space = None if self.tolerance is None else (1 - TIME_SHARE) * self.tolerance
        times = self.times if chooses_slabs(self.time, in_time) else None
        finer = self.first.on(*fine)
        on_fine = finer.evolve(self.time, in_time, times, self.options, finer.ending(self.until))
        on_coarse = self.first.on(*coarse).evolve(on_fine.time, None, None, self.options)
        return TransientPair(self, on_coarse, on_fine, in_space)


def times_within(times: ArrayLike | None, time: TimeSlabs) -> Array | None:
    """Those that a run has reached."""
    return None if times is None else np.minimum(times, time.breaks[-1])


class TransientPair(Pair):
    def __init__(
        self, task: TransientTask, coarse: Evolved, fine: Evolved, tolerance: float | None
    ) -> None:
        assert fine.problem is not None
        first_range = EMPTY_RANGE if fine.problem.periodic else fine.problem.initial.value_range
        super().__init__(task, tolerance, first_range)
        self._coarse = coarse
        self._fine = fine
        self._system = cast(HeatSystem, fine.problem.systems[0])
        self._workers = task.options.get("workers")
        self._chose_slabs = not isinstance(task.time, TimeSlabs)
        #: At which the error counts.
        self.times = task.counting_times(fine.time)
        self._jumps = task.jumps

    def snapshots(self) -> Iterator[Snapshot]:
        equation = self.task.first.equation
        crossing_times = self._crossing_times()
        instant = JUMP_TIME * self._fine.time.duration
        for t in self.times.tolist():
            since = t - self._jumps[max(np.searchsorted(self._jumps, t - instant) - 1, 0)]
            understatement = np.sqrt(np.maximum(crossing_times / since, 1))
            states = self._coarse(t), self._fine(t)
            yield Snapshot(t, *states, point_sources(equation, t), understatement)

    def _crossing_times(self) -> Array:
        """For the DOFs where heat enters at a given rate, how long it takes to pass their elements.

        Until then a surface is warmer than any two spaces show, by the root of the ratio of times.
        """
        system = self._system
        equation = system.equation
        times = np.zeros(system.space.size)
        if sides := equation.sides_with_conditions - equation.fixed_boundary:
            t = self.times[0]
            M, K = system.mean_matrices(self._fine(t)[None], [t], np.ones(1))
            dofs = system.space.functions_on(sides)
            times[dofs] = divide(M.diagonal(), abs(K.diagonal()))[dofs]
        return times

    def linearised(self, snapshot: Snapshot) -> Linearisation:
        start = self._fine.time.breaks[0]
        earlier = self._fine(start + (snapshot.t - start) * (np.arange(MOMENTS) + 0.5) / MOMENTS)
        return _linearisation(self._system, snapshot, snapshot.t - start, earlier.T)

    @property
    def error_in_time(self) -> float:
        if self.task.tolerance is not None:
            return TIME_SHARE * self.task.tolerance
        return DEFAULT_SHARE * self.value_range.width if self._chose_slabs else math.nan

    def result(self, errors: Sequence[float]) -> Solution:
        u = self.task.first.checked_solution(self._fine, self._workers)
        return Solution(replace(u.results, error=self.estimate_with(*errors)))


# Choosing a space, and checking one


def solve_on_chosen_space(task: Any, space: Space, points: Array | None) -> Any:
    """The solution or steady state, or a ``ConvergenceError`` that carries the best one."""
    for field in task.fields if points is not None else ():
        field.require_finite_at(points)
    comm = task.options.get("comm")
    progress = Progress(task.options.get("progress") if comm is None or not comm.rank else False)
    try:
        return adapt(task, space, points, progress)
    except OutOfReach as error:
        nothing = Result(np.empty(0), 0, np.empty(0))
        raise ConvergenceError(str(error), nothing, error.result) from None


def require_fine_enough_state(task: SteadyTask, u: SteadyState) -> None:
    """Refuse a steady state on a space that its user has not sized, if that is too coarse."""
    require_fine_enough(task, partial(task.pair_with, u))


def require_fine_enough_run(task: TransientTask, found: Evolved) -> None:
    """Likewise for a run."""

    def pair_with(space: Space) -> Pair:
        times = times_within(task.times, found.time)
        finer = task.first.on(space).evolve(found.time, task.tolerance, times, task.options)
        return TransientPair(task, found, finer, task.tolerance)

    require_fine_enough(task, pair_with)


def require_fine_enough(task: Task, pair_with: Callable[[Space], Pair]) -> None:
    """An element that spans its patch is halved twice: once adds nothing that is symmetric."""
    given = task.first.spaces[0]
    space, prolongation = given.refined(given.spans_patch)
    halving = space.halving()
    P = halving.prolongation @ prolongation
    near = Neighbourhoods(halving, element_lengths(space), task.fixed_boundaries)
    pair = pair_with(halving.space)
    errors = np.zeros(len(halving.nodes))
    value_range = EMPTY_RANGE
    for snapshot in pair.snapshots():
        counts = ~near.left_out(snapshot.singular_points)
        value_range |= ValueRange.of((halving.values @ snapshot.fine)[counts])
        difference = snapshot.understatement * (snapshot.fine - P @ snapshot.coarse)
        errors = np.maximum(errors, counts * abs(halving.values @ difference))
    allowed = pair.allowed(value_range)
    if errors.max() > allowed:
        raise ValueError(
            f"the space is too coarse: its error is about {errors.max():.2g} near x = "
            f"{point_name(halving.nodes[errors.argmax()])}, and {allowed:.2g} is allowed. Give the "
            "domain in its place, and a space is chosen; or write refine=0 to use it as it is"
        )
