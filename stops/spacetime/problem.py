"""A system on given slabs, with its data: the space-time problem of the paper's section 2.2."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.progress import SILENT, Progress
from stops.core.resources import require_vector
from stops.operators.base import Operator
from stops.operators.matrix import submatrix
from stops.spacetime.data.composite import TimeRule, composite_rule
from stops.spacetime.data.forcing import Forcing, ForcingOnSlab, zeros
from stops.spacetime.data.time_factors import Scannable, Scans
from stops.spacetime.evolution import Event, InitialCondition, System
from stops.spacetime.low_rank import LowRank, Vector, at_start
from stops.spacetime.methods.hierarchy import CoarseSpace
from stops.spacetime.periodic import Periodic, SpaceTimeOperator
from stops.spacetime.slab import Radau, Slab, radau_rule
from stops.spacetime.system import Pencil, SpaceTime, TimeOperators, rows_of_slabs
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.trajectory import Trajectory

# Data jump where they change by this share of their size within this share of the run.
JUMP_SHARE = 1e-3
JUMP_TIME = 1e-9


class SlabRecord(NamedTuple):
    """What a solution keeps of the data on one slab, with a row for each time function."""

    fixed: Array  # the fixed values
    outputs: Array  # those of the sampled loads, as their L2 projection in time


class SlabData(NamedTuple):
    """A system's data on the only slab of an interval."""

    interval: TimeSlabs
    system: System  # whose inputs are polynomials on this slab
    load: Array  # ∫ f (v + θ h v'), condensed, with a row for each time function
    record: SlabRecord
    load_samples: ForcingOnSlab
    fixed_samples: ForcingOnSlab
    input_samples: Sequence[ForcingOnSlab]
    scans: Scans

    @property
    def slab(self) -> Slab:
        return self.interval.slabs[0]


def read_slab(system: System, interval: TimeSlabs, scans: Scans) -> SlabData:
    """Evaluate all data of a system on one slab."""
    (slab,) = interval.slabs
    points = system.time_points
    rule = slab.rule(points)
    tests = slab.length * rule.tests

    load_samples = system.load.on_slab(interval, scans, points)
    load = tests @ load_samples.time_factors @ system.load_shapes
    if system.load.sampled:
        load += system.constraints.condense(tests @ load_samples.sampled.vectors)

    fixed_samples = system.fixed_values.on_slab(interval, scans, points)
    fixed = system.fixed_values.projection(slab, fixed_samples, points)
    record = SlabRecord(fixed, rule.load_projection @ load_samples.sampled.outputs)

    input_samples = [each.on_slab(interval, scans, points) for each in system.inputs]
    on_slab = _with_inputs_on(system, interval, scans, input_samples)
    return SlabData(
        interval, on_slab, load, record, load_samples, fixed_samples, input_samples, scans
    )


def stage_rule(system: System, interval: TimeSlabs, scans: Scans) -> Radau:
    """Radau's rule, unless the force changes too fast for it. That then gets points of its own."""
    (slab,) = interval.slabs
    radau = radau_rule(slab)
    composite = _rule_for_laws(system, interval, scans)
    if composite is None:
        return radau
    points, weights = composite
    values = slab.basis.at(points).toarray()
    slopes = slab.basis.at(points, derivative=True).toarray()
    tests = (values + slab.theta * slab.h / slab.length * slopes).T * weights
    return Radau(
        points=np.append(points, radau.points),
        weights=np.append(weights, 0 * radau.weights),
        values=np.vstack([values, radau.values]),
        of_storage=np.hstack([0 * tests, radau.of_storage]),
        of_force=np.hstack([tests, 0 * radau.of_force]),
    )


def _with_inputs_on(
    system: System, interval: TimeSlabs, scans: Scans, samples: Sequence[ForcingOnSlab]
) -> System:
    """With their projections; or themselves, where ``stage_rule`` follows laws that they meet."""
    if not system.inputs or _rule_for_laws(system, interval, scans) is None:
        return system.with_inputs(input_polynomials(system, interval, samples))
    return system.with_inputs([cache(partial(each.at, scans=scans)) for each in system.inputs])


def _rule_for_laws(system: System, interval: TimeSlabs, scans: Scans) -> TimeRule | None:
    """None if the slab resolves the laws. Otherwise it resolves the inputs too."""
    count = interval.slabs[0].degree + 1
    rule = composite_rule(interval, system.force_indicators, scans, count)
    if rule is None or not system.inputs:
        return rule
    of_inputs = [each for forcing in system.inputs for each in forcing.scannables]
    return composite_rule(interval, [*system.force_indicators, *of_inputs], scans, count)


def input_polynomials(
    system: System, interval: TimeSlabs, samples: Sequence[ForcingOnSlab]
) -> list[Callable[[float], Array]]:
    """The projections of a system's inputs on one slab, as functions of time."""
    (slab,) = interval.slabs

    def polynomial_of(forcing: Forcing, values: ForcingOnSlab) -> Callable[[float], Array]:
        coefficients = forcing.load_projection(slab, values, system.time_points)

        @cache  # Newton's method returns to the same few times
        def at(t: float) -> Array:
            functions = slab.basis.at(interval.points(0, np.array([t])))
            return np.ravel(functions @ coefficients)

        return at

    return list(map(polynomial_of, system.inputs, samples))


class SpaceTimeProblem:
    """One system for each slab, and an initial condition. It reads the data once.

    If it is ``periodic``, the first slab follows the last, and ``initial`` is only a guess.
    """

    def __init__(
        self,
        time: TimeSlabs,
        systems: Sequence[System],
        initial: InitialCondition,
        periodic: bool = False,
        scans: Scans | None = None,
        until: Event | None = None,
    ) -> None:
        self.time = time
        self.systems = systems
        self.initial = initial
        self.periodic = periodic
        self.scans = scans or Scans(time.breaks)
        #: What may end the run early.
        self.until = until
        self.distinct_systems = list(dict.fromkeys(systems))
        #: Of the slabs whose data have been read.
        self.records: dict[int, SlabRecord] = {}

    def on(self, finer: TimeSlabs) -> "SpaceTimeProblem":
        """The same problem on slabs of which each lies within one of these."""
        systems = [self.systems[n] for n in self.time.parents_of(finer).tolist()]
        return SpaceTimeProblem(finer, systems, self.initial, self.periodic, self.scans, self.until)

    def separated(self) -> "SpaceTimeProblem":
        """The same problem, with separable data if it has one system that allows that."""
        if not self.has_one_system or self.events:
            return self
        systems = [self.systems[0].separated(self.scans)] * len(self.time)
        return SpaceTimeProblem(self.time, systems, self.initial, self.periodic, self.scans)

    @property
    def is_linear(self) -> bool:
        return self.systems[0].is_linear

    @property
    def events(self) -> list[Event]:
        return [*self.systems[0].events, *filter(None, [self.until])]

    def linear_growth_bound(self) -> float:
        """A rate that no disturbance outgrows, if it has one system and that is linear."""
        system = self.systems[0]
        return system.growth_bound(np.zeros(system.constraints.size), float(self.time.breaks[0]))

    @property
    def has_one_system(self) -> bool:
        return len(self.distinct_systems) == 1

    @cached_property
    def is_separable(self) -> bool:
        """Whether the right-hand side is a sum of a few products in time and space."""
        return self.has_one_system and self.systems[0].has_separable_data

    @cached_property
    def rows(self) -> list[slice]:
        """Where each slab lies among the unknowns."""
        return self.time.rows(len(system.constraints.free) for system in self.systems)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        if self.has_one_system:
            return self.time.size * len(self.systems[0].constraints.free)
        return int(self.rows[-1].stop)

    def unknowns(self, slabs: range) -> slice:
        """Where some consecutive slabs, or none, lie among the unknowns."""
        return rows_of_slabs(self.rows, slabs)

    # Data

    @property
    def scannables(self) -> list[Scannable]:
        """What tells when the data or laws of any system change."""
        return [each for system in self.distinct_systems for each in system.scannables]

    def breakpoints(self) -> Array:
        """The times at which data or laws jump or bend, rising."""
        found = [self.scans.of(each).breakpoints for each in self.scannables]
        return np.unique(np.concatenate([self.scans.declared, *found]))

    def jumps(self) -> Array:
        """Those of the breakpoints at which data or laws jump."""
        found = [np.empty(0)]
        instant = JUMP_TIME * self.time.duration
        for pieces in map(self.scans.of, self.scannables):
            times = pieces.breakpoints
            changes = abs(pieces(times + instant) - pieces(times - instant))
            found.append(times[changes > JUMP_SHARE * abs(pieces.coefficients[:, 0]).max()])
        return np.unique(np.concatenate(found))

    def peaks(self) -> Array:
        """The last time at which each of the data is largest, and that at which it is least."""
        found = []
        for pieces in map(self.scans.of, self.scannables):
            times = np.union1d(pieces.breaks[1:], (pieces.breaks[:-1] + pieces.breaks[1:]) / 2)
            values = pieces(times)
            margin = JUMP_SHARE * np.ptp(values)
            found.append(times[values >= values.max() - margin][-1])
            found.append(times[values <= values.min() + margin][-1])
        return np.unique(np.array(found, float))

    def read(self, n: int) -> SlabData:
        """The data on a slab, whose record is kept."""
        data = read_slab(self.systems[n], self.time.one_slab(n), self.scans)
        self.records[n] = data.record
        return data

    def system_on_slab(self, n: int) -> System:
        """The system of a slab, with its inputs as that slab sees them."""
        system = self.systems[n]
        interval = self.time.one_slab(n)
        samples = [each.on_slab(interval, self.scans, system.time_points) for each in system.inputs]
        return _with_inputs_on(system, interval, self.scans, samples)

    def stage_rule(self, n: int) -> Radau:
        """The rule by which a slab integrates what is nonlinear."""
        return stage_rule(self.systems[n], self.time.one_slab(n), self.scans)

    def load_projection(self, forcing: Forcing) -> Array:
        """The spline in time that loads as some data do, with a row for each time function."""
        points = self.systems[0].time_points
        rows = []
        for n, slab in enumerate(self.time.slabs):
            samples = forcing.on_slab(self.time.one_slab(n), self.scans, points)
            rows.append(forcing.load_projection(slab, samples, points))
        return np.vstack(rows)

    @cached_property
    def load_time_factors(self) -> Array:
        """Likewise for each time factor of the load, which all systems share."""
        system = self.systems[0]
        return system.load.time_factor_coefficients(
            self.time, self.scans, system.time_points, is_load=True
        )

    @cached_property
    def fixed_time_factors(self) -> Array:
        """The L2 projection of each time factor of the fixed values."""
        system = self.systems[0]
        values = system.fixed_values
        return values.time_factor_coefficients(
            self.time, self.scans, system.time_points, is_load=False
        )

    def record(self, n: int) -> SlabRecord:
        """The record of a slab. Separable data need not have been read."""
        if n in self.records:
            return self.records[n]
        system = self.systems[n]
        if not system.has_separable_data:
            return self.read(n).record
        return SlabRecord(self._fixed_values(n), np.empty((self.time.slabs[n].size, 0)))

    def _recorded_fixed_values(self, n: int) -> Array:
        return self._fixed_values(n) if self.is_separable else self.record(n).fixed

    def _fixed_values(self, n: int) -> Array:
        """The fixed values on a slab, without its load, which may be another rank's work."""
        system = self.systems[n]
        values = system.fixed_values
        slab = self.time.slabs[n]
        if values.is_zero:
            return zeros(slab.size, values.size)
        if values.is_separable:
            functions = self.time.functions(range(n, n + 1))
            return np.asarray(self.fixed_time_factors[functions] @ values.shapes)
        samples = values.on_slab(self.time.one_slab(n), self.scans, system.time_points)
        return values.projection(slab, samples, system.time_points)

    def trajectory(self, unknowns: Vector, own: range | None = None) -> Trajectory:
        """The solution with these unknowns on this rank's slabs; by default on all."""
        own = range(len(self.time)) if own is None else own
        constraints = [system.constraints for system in self.systems]
        return Trajectory(
            self.time, constraints, own, unknowns, list(map(self._recorded_fixed_values, own))
        )

    # L u = f, for linear systems

    @cached_property
    def operator(self) -> SpaceTimeOperator:
        """``L``, on the unknowns."""
        return self._assemble(of_fixed_values=False)

    @cached_property
    def lift(self) -> SpaceTimeOperator:
        """The columns that ``L`` would have for the fixed values."""
        return self._assemble(of_fixed_values=True)

    @cached_property
    def in_time(self) -> TimeOperators:
        """The factors in time of ``L``, if there is one system. They are far cheaper to build."""
        return TimeOperators.of(self.time, self.periodic)

    def _assemble(self, of_fixed_values: bool) -> SpaceTimeOperator:
        def pencil_of(system: System) -> Pencil:
            return system.lift if of_fixed_values else system.pencil

        @cache
        def coupling(earlier: System, later: System) -> Operator:
            if earlier is later:
                return pencil_of(later).M
            columns = earlier.constraints.fixed if of_fixed_values else earlier.constraints.free
            return submatrix(later.mixed_mass(earlier), later.constraints.free, columns)

        couplings = [coupling(*pair) for pair in pairwise(self.systems)]
        L = SpaceTime(self.time, [pencil_of(system) for system in self.systems], couplings)
        return Periodic(L, coupling(self.systems[-1], self.systems[0])) if self.periodic else L

    def coarse_spaces(self, pencil: Pencil) -> Iterator[CoarseSpace]:
        """Ever coarser discretisations below one of the slabs' pencils."""
        system = next(each for each in self.distinct_systems if each.pencil == pencil)
        while system.coarser is not None:
            system, prolongation = system.coarser
            yield CoarseSpace(system.pencil, prolongation)

    @cached_property
    def initial_load(self) -> Array:
        """The storage at the start, condensed."""
        return self.systems[0].constraints.condense(self.initial.storage)

    def rhs(self, slabs: range, progress: Progress = SILENT) -> Vector:
        """``f``: factored and whole if the data allow that; else flat, on these slabs."""
        return self.factored_rhs if self.is_separable else self._flat_rhs(slabs, progress)

    @cached_property
    def factored_rhs(self) -> LowRank:
        """``∫ f (v + θ h v')``, plus the storage at ``v(0)``, less the fixed values' part."""
        system = self.systems[0]
        rhs = LowRank(self.time.upwind_mass @ self.load_time_factors, system.load_shapes)
        if not self.periodic:
            rhs += at_start(self.initial_load, self.time.size)
        if system.fixed_values.is_zero:
            return rhs
        fixed = LowRank(self.fixed_time_factors, system.fixed_values.shapes)
        return rhs - self.in_time.times(system.lift, fixed)

    def _flat_rhs(self, slabs: range, progress: Progress) -> Array:
        unknowns = self.unknowns(slabs)
        require_vector(unknowns.stop - unknowns.start)
        rhs = np.empty(unknowns.stop - unknowns.start)
        loads = self.slab_loads(slabs, self.read)
        start = 0
        for load in progress.over_slabs(loads, len(slabs), "loads"):
            rhs[start : start + len(load)] = load
            start += len(load)
        return rhs

    def slab_loads(self, slabs: range, read: Callable[[int], SlabData]) -> Iterator[Array]:
        """The flat right-hand side of each of these slabs, read when it is asked for."""
        has_lift = not self.systems[0].fixed_values.is_zero
        earlier = None
        if has_lift and slabs and (slabs.start or self.periodic):
            earlier = self._fixed_values((slabs.start - 1) % len(self.time))
        for n in slabs:
            data = read(n)
            load = data.load
            if n == 0 and not self.periodic:
                load[0] += self.initial_load
            if has_lift:
                load -= self.lift.on_slab(n, data.record.fixed, earlier)
                earlier = data.record.fixed
            yield load.ravel()


def problem_for_run(
    time: TimeSlabs,
    systems: Sequence[System],
    initial: InitialCondition,
    periodic: bool,
    scans: Scans,
    until: Event | None = None,
) -> SpaceTimeProblem:
    """The problem whose systems are prepared for this run."""
    prepared = {each: each.for_run(initial, scans, periodic) for each in dict.fromkeys(systems)}
    if len({each.is_linear for each in prepared.values()}) > 1:
        raise ValueError(
            "rounding would show in a thin film of some of the spaces; give them all the same "
            "elements across that film"
        )
    systems = [prepared[each] for each in systems]
    return SpaceTimeProblem(
        time, systems, systems[0].own_initial_condition(initial), periodic, scans, until
    )
