"""A source, a flux, an ambient or a Dirichlet value on its quadrature, and its load vector."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import or_
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, read_only
from stops.core.ranges import Ranges, ValueRange
from stops.core.sampling import Data
from stops.heat.data.local import Concentrated
from stops.heat.data.separable import Modulated, Separable, summands_of
from stops.heat.loads.concentrated import ConcentratedLoad
from stops.heat.loads.functions import SampledFunction
from stops.operators.base import Operator
from stops.results.reactions import Density, Load, NodalLoad, Reactions
from stops.spaces.consistent_flux import ConsistentFlux, Subrule
from stops.spaces.functionals import load_operator
from stops.spaces.geometry.entities import NO_BOUNDARY
from stops.spaces.integration.probe import ProbeGrids
from stops.spaces.integration.samples import AdaptiveSamples
from stops.spaces.projection import trace_averaging, trace_projection
from stops.spaces.protocols import Quadrature, Space
from stops.spacetime.data.forcing import Forcing, Samples, without_outputs
from stops.spacetime.data.scan import time_factor_of
from stops.spacetime.data.time_factors import Scans, TimeFactor

BATCH = 2**20  # samples that are integrated at once
NO_ROWS = np.arange(0)
ONE = read_only(np.ones(1))


class LoadVector(NamedTuple):
    """A load on all DOFs, with what heat flows need to know of it."""

    forcing: Forcing
    #: For each time factor of the forcing, the parts of its shape.
    parts: Sequence[Sequence[Load]]
    #: Which reactions the outputs of its sampled vectors are.
    output_rows: Array


class Datum:
    """Data without laws, on the points of a quadrature. Nothing is evaluated until it is needed.

    The spots and points of a source or a flux get rules of their own, for which it needs the
    ``flux``. A matrix must balance the load of any other datum, so that keeps to the Gauss points.
    """

    def __init__(
        self, data: Data, name: str, q: Quadrature, flux: ConsistentFlux | None = None
    ) -> None:
        self.q = q
        grids = ProbeGrids(q)
        summands = summands_of(data) if q.size else ()
        self._summands = [_summand_on(summand, name, grids, flux) for summand in summands]

    def load(
        self, flux: ConsistentFlux | None, factor: Array = ONE, scans: Scans | None = None
    ) -> LoadVector:
        """``∫ factor(x) data(x, t) v``. With a ``flux``, also what heat flows need of it.

        With the ``scans`` of a run, a function that is a short sum of products enters as that.
        """
        summands = [part for each in self._summands for part in _as_products(each, scans)]
        return sum_of_loads([each.load(flux, factor) for each in summands], self.q.dof_count)

    @cached_property
    def point_values(self) -> Forcing:
        """The data themselves at the points, to be read in time just as their loads are."""
        return Forcing.sum([each.point_values() for each in self._summands], self.q.size)

    def ranges(self, edges: Array, scans: Scans) -> Ranges:
        """Bounds for its values between rising times. Of a source, some only tell its sign."""
        zero = Ranges.constant(ValueRange(0, 0), len(edges) - 1)
        return sum((each.ranges(edges, scans) for each in self._summands), zero)


class _Summand(Protocol):
    def load(self, flux: ConsistentFlux | None, factor: Array) -> LoadVector: ...

    def point_values(self) -> Forcing: ...

    def ranges(self, edges: Array, scans: Scans) -> Ranges: ...


def _summand_on(
    summand: Any, name: str, grids: ProbeGrids, flux: ConsistentFlux | None
) -> _Summand:
    if isinstance(summand, Separable | Modulated):
        time_factor = time_factor_of(summand.in_time, f"the time factor of {name}")
        if isinstance(summand, Modulated):
            return _ModulatedSummand(_summand_on(summand.summand, name, grids, flux), time_factor)
        if flux is not None and isinstance(summand.in_space, Concentrated):
            return _FixedSpot(ConcentratedLoad(summand.in_space, name, grids.q, flux), time_factor)
        return _SeparableSummand(summand.in_space, time_factor, name, grids)
    if flux is not None and isinstance(summand, Concentrated):
        return _SampledSpot(ConcentratedLoad(summand, name, grids.q, flux))
    return _FunctionSummand(SampledFunction(summand, name, grids), grids.q, is_source=bool(flux))


def _as_products(summand: _Summand, scans: Scans | None) -> list[_Summand]:
    if isinstance(summand, _ModulatedSummand):
        return [replace(summand, summand=part) for part in _as_products(summand.summand, scans)]
    if scans is None or not isinstance(summand, _FunctionSummand):
        return [summand]
    function = summand.function
    products = function.products(scans)
    if products is None:
        return [summand]
    return [_summand_on(each, function.name, function.grids, None) for each in products]


@dataclass(eq=False)
class _SeparableSummand:
    in_space: Data
    time_factor: TimeFactor
    name: str
    grids: ProbeGrids

    @cached_property
    def _samples(self) -> AdaptiveSamples:
        return AdaptiveSamples(self.in_space, self.name, self.grids)

    def _values(self) -> Array:
        return self._samples.values if callable(self.in_space) else np.full(1, float(self.in_space))

    def load(self, flux: ConsistentFlux | None, factor: Array) -> LoadVector:
        q = self.grids.q
        density = factor * self._values()
        vector = q.values.H @ np.asarray(q.weights * density)
        parts: list[Load] = [Density(q.entities, q.points, density)]
        if flux is None or not flux.is_reached_from(q.entities):
            parts = []
        elif flux.subdomain_count == 1 and not q.on_boundary:  # the vector then tells all
            parts = [NodalLoad(q.entities, vector)]
        return LoadVector(Forcing(vector[None], [self.time_factor]), [parts], NO_ROWS)

    def point_values(self) -> Forcing:
        return Forcing(np.broadcast_to(self._values(), (1, self.grids.q.size)), [self.time_factor])

    @cached_property
    def _range_in_space(self) -> ValueRange:
        if callable(self.in_space):
            return self._samples.extremes().value_range
        return ValueRange.of(self._values())

    def ranges(self, edges: Array, scans: Scans) -> Ranges:
        return Ranges.constant(self._range_in_space) * self.time_factor.ranges(edges, scans)


@dataclass(eq=False)
class _FunctionSummand:
    function: SampledFunction
    q: Quadrature
    is_source: bool

    def load(self, flux: ConsistentFlux | None, factor: Array) -> LoadVector:
        sampled = _SampledLoad(self.function, self.q, factor, flux)
        forcing = Forcing(np.empty((0, self.q.dof_count)), [], [sampled], [self.function])
        return LoadVector(forcing, [], sampled.rows)

    def point_values(self) -> Forcing:
        def sampled(times: Sequence[float], scans: Scans | None) -> Samples:
            return without_outputs(np.array([self.function.values(t, scans) for t in times]))

        return Forcing(np.empty((0, self.q.size)), [], [sampled], [self.function])

    def ranges(self, edges: Array, scans: Scans) -> Ranges:
        function = self.function
        return Ranges.constant((function.signs if self.is_source else function.value_range)(scans))


@dataclass(eq=False)
class _ModulatedSummand:
    summand: _Summand
    time_factor: TimeFactor

    def load(self, flux: ConsistentFlux | None, factor: Array) -> LoadVector:
        load = self.summand.load(flux, factor)
        return load._replace(forcing=load.forcing.times(self.time_factor))

    def point_values(self) -> Forcing:
        return self.summand.point_values().times(self.time_factor)

    def ranges(self, edges: Array, scans: Scans) -> Ranges:
        return self.summand.ranges(edges, scans) * self.time_factor.ranges(edges, scans)


@dataclass(eq=False)
class _SampledSpot:
    """A spot or a point that moves, or whose function is not separable."""

    spot: ConcentratedLoad

    def load(self, flux: ConsistentFlux | None, factor: Array) -> LoadVector:
        forcing = Forcing(np.empty((0, self.spot.size)), [], [self.spot], [self.spot])
        return LoadVector(forcing, [], self.spot.rows)

    def point_values(self) -> Forcing:
        raise AssertionError("only a source has rules of its own")

    def ranges(self, edges: Array, scans: Scans) -> Ranges:
        return Ranges.constant(self.spot.signs(scans))


@dataclass(eq=False)
class _FixedSpot(_SampledSpot):
    """A spot or a point as the factor in space of a product."""

    time_factor: TimeFactor

    def load(self, flux: ConsistentFlux | None, factor: Array) -> LoadVector:
        vector, reactions, _ = self.spot.fixed
        return LoadVector(
            Forcing(vector[None], [self.time_factor]), [[Reactions(reactions)]], NO_ROWS
        )

    def ranges(self, edges: Array, scans: Scans) -> Ranges:
        in_space = Ranges.constant(self.spot.fixed.value_range.signs())
        return in_space * self.time_factor.ranges(edges, scans)


def sum_of_loads(loads: Iterable[LoadVector], size: int) -> LoadVector:
    """Loads on so many DOFs, as one. They are taken in turn, since each region may have its own."""
    parts: dict[TimeFactor, list[Load]] = defaultdict(list)
    rows = [NO_ROWS]

    def forcings() -> Iterator[Forcing]:
        for load in loads:
            for time_factor, own in zip(load.forcing.time_factors, load.parts, strict=True):
                parts[time_factor] += own
            rows.append(load.output_rows)
            yield load.forcing

    forcing = Forcing.sum(forcings(), size)
    return LoadVector(forcing, list(parts.values()), np.concatenate(rows))


class _SampledLoad:
    """The load of a user's function of ``x`` and ``t``, with its reactions as the outputs."""

    def __init__(
        self, function: SampledFunction, q: Quadrature, factor: Array, flux: ConsistentFlux | None
    ) -> None:
        self._function = function
        self._q = q
        self._factor = factor
        self._flux = flux
        self.rows = NO_ROWS if flux is None else flux.rows_reached_from(q.entities)

    @cached_property
    def _parts(self) -> list[tuple[Subrule, Operator, Sparse]]:
        """For each colour: its points, their load, and from that load to the outputs."""
        q = self._q
        if self._flux is None or not len(self.rows):
            no_outputs = sp.csr_array((0, q.dof_count))
            return [(Subrule(0, q, slice(None)), load_operator(q, self._factor), no_outputs)]
        return [
            (
                rule,
                load_operator(rule.quadrature, rule.take(self._factor)),
                self._flux.tests[rule.colour][self.rows],
            )
            for rule in self._flux.split(q)
        ]

    @cached_property
    def _facet_sums(self) -> Sparse:
        assert self._flux is not None
        q = self._q
        weights = q.weights * self._factor
        return self._flux.facet_sums(q.point_entities(), weights, q.entities)[self.rows]

    def __call__(self, times: Sequence[float], scans: Scans | None) -> Samples:
        q = self._q
        step = max(1, BATCH // q.size)
        vectors = np.zeros((len(times), q.dof_count))
        outputs = np.zeros((len(times), len(self.rows)))
        for start in range(0, len(times), step):
            batch = slice(start, start + step)
            values = np.array([self._function.values(t, scans) for t in times[batch]])
            for rule, load, to_outputs in self._parts:
                loads = load @ values[:, rule.places].T
                vectors[batch] += loads.T
                outputs[batch] += (to_outputs @ loads).T
            if q.on_boundary and len(self.rows):
                outputs[batch] += (self._facet_sums @ values.T).T
        return Samples(vectors, outputs)


def dirichlet_values(values: Sequence[Datum], space: Space, scans: Scans | None = None) -> Forcing:
    """The coefficients of the DOFs on all Dirichlet sides, in rising order.

    Each value is projected on its own sides, and coefficients that several share are averaged. One
    projection for all would overshoot wherever two conditions disagree.
    """
    boundaries = [value.q.entities for value in values]
    forcings = []
    for value, share in zip(values, trace_averaging(space, boundaries), strict=True):
        load = value.load(flux=None, scans=scans).forcing
        if not load.is_zero:
            projection = trace_projection(space, value.q.entities, value.q.points)
            forcings.append(load.map(share @ projection))
    return Forcing.sum(forcings, len(space.functions_on(reduce(or_, boundaries, NO_BOUNDARY))))
