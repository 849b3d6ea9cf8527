"""From data in space and time to their load vectors."""

from collections.abc import Sequence
from functools import cached_property, partial, reduce
from operator import or_

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.core.sampling import Data, sample
from stops.heat.data.local import Concentrated
from stops.heat.data.separable import Separable, summands_of
from stops.heat.terms.base import Integrand, LoadVector
from stops.heat.terms.concentrated import ConcentratedLoad
from stops.heat.terms.indicators import data_indicator
from stops.heat.terms.resolution import ResolutionCheck, check_resolution
from stops.operators.base import Operator
from stops.results.reactions import Density, Load, NodalLoad, Reactions
from stops.spaces.consistent_flux import ConsistentFlux, Subrule
from stops.spaces.functionals import load_operator
from stops.spaces.geometry.entities import NO_BOUNDARY, EntitySet
from stops.spaces.projection import trace_averaging, trace_projection
from stops.spaces.protocols import Quadrature, Space
from stops.spacetime.data.forcing import Forcing, Sampled, Samples, without_outputs
from stops.spacetime.data.scan import time_factor_of
from stops.spacetime.data.time_factors import TimeFactor

BATCH = 2**20  # samples that are integrated at once
NO_ROWS = np.arange(0)


def assemble_load(
    data: Data,
    name: str,
    q: Quadrature,
    flux: ConsistentFlux | None,
    factor: Array | None = None,
) -> LoadVector:
    """``∫ factor(x) data(x, t) v``. With a ``flux``, also what heat flows need of it.

    Spots and points get rules of their own, unless a matrix must balance the load, as it does
    where there is a ``factor``, or no ``flux``.
    """
    has_own_rule = factor is None and flux is not None
    weights = np.ones(1) if factor is None else factor
    loads = []
    for summand in summands_of(data):
        if isinstance(summand, Separable):
            time_factor = time_factor_of(summand.in_time, f"the time factor of {name}")
            if has_own_rule and isinstance(summand.in_space, Concentrated):
                assert flux is not None
                shape, reactions = ConcentratedLoad(summand.in_space, name, q, flux).at()
                parts: list[Load] = [Reactions(reactions)]
            else:
                shape, parts = _shape_of(summand.in_space, name, q, weights, flux)
            loads.append(LoadVector(Forcing(shape[None], [time_factor]), [parts], NO_ROWS))
        elif q.size:
            rows = NO_ROWS if flux is None else flux.rows_reached_from(q.entities)
            if has_own_rule and isinstance(summand, Concentrated):
                assert flux is not None
                concentrated = ConcentratedLoad(summand, name, q, flux)
                sampled: Sampled = concentrated
                indicator = concentrated.indicator()
            else:
                sampled = _SampledLoad(summand, name, q, weights, flux)
                indicator = data_indicator(summand, name, q.x)
            forcing = Forcing(np.empty((0, q.dof_count)), [], [sampled], [indicator])
            loads.append(LoadVector(forcing, [], rows))
    return sum_of_loads(loads, q.dof_count)


def sum_of_loads(loads: Sequence[LoadVector], size: int) -> LoadVector:
    """Loads on so many DOFs, as one."""
    forcing = Forcing.sum((load.forcing for load in loads), size)
    parts: dict[TimeFactor, list[Load]] = {time_factor: [] for time_factor in forcing.time_factors}
    for load in loads:
        for time_factor, own in zip(load.forcing.time_factors, load.parts, strict=True):
            parts[time_factor] += own
    rows = np.concatenate([NO_ROWS, *(load.output_rows for load in loads)])
    return LoadVector(forcing, list(parts.values()), rows)


def _shape_of(
    in_space: Data, name: str, q: Quadrature, factor: Array, flux: ConsistentFlux | None
) -> tuple[Array, list[Load]]:
    values = sample(in_space, name, q.x) if callable(in_space) else np.full(1, float(in_space))
    check_resolution(in_space, name, q, values)
    density = factor * values
    vector = Integrand(density).integrate(q)
    if flux is None or not flux.is_reached_from(q.entities):
        return vector, []
    if flux.subdomain_count == 1 and not q.on_boundary:  # the vector then tells all
        return vector, [NodalLoad(q.entities, vector)]
    return vector, [Density(q.entities, q.points, density)]


class _SampledLoad:
    """The load of a user's function of ``x`` and ``t``, with its reactions as the outputs."""

    def __init__(
        self, function: Data, name: str, q: Quadrature, factor: Array, flux: ConsistentFlux | None
    ) -> None:
        self._function = function
        self._name = name
        self._q = q
        self._factor = factor
        self._flux = flux
        self._rows = NO_ROWS if flux is None else flux.rows_reached_from(q.entities)
        self._check = ResolutionCheck(function, name, q)

    @cached_property
    def _parts(self) -> list[tuple[Subrule, Operator, Sparse]]:
        """For each colour: its points, their load, and from that load to the outputs."""
        q = self._q
        if self._flux is None or not len(self._rows):
            no_outputs = sp.csr_array((0, q.dof_count))
            return [(Subrule(0, q, slice(None)), load_operator(q, self._factor), no_outputs)]
        return [
            (
                rule,
                load_operator(rule.quadrature, rule.take(self._factor)),
                self._flux.tests[rule.colour][self._rows],
            )
            for rule in self._flux.split(q)
        ]

    @cached_property
    def _facet_sums(self) -> Sparse:
        assert self._flux is not None
        q = self._q
        return self._flux.facet_sums(q.point_entities(), q.weights * self._factor)[self._rows]

    def __call__(self, times: Sequence[float]) -> Samples:
        q = self._q
        step = max(1, BATCH // q.size)
        vectors = np.zeros((len(times), q.dof_count))
        outputs = np.zeros((len(times), len(self._rows)))
        for start in range(0, len(times), step):
            batch = slice(start, start + step)
            values = self._values(times[batch])
            for rule, load, to_outputs in self._parts:
                loads = load @ values[:, rule.places].T
                vectors[batch] += loads.T
                outputs[batch] += (to_outputs @ loads).T
            if q.on_boundary and len(self._rows):
                outputs[batch] += (self._facet_sums @ values.T).T
        return Samples(vectors, outputs)

    def _values(self, times: Sequence[float]) -> Array:
        values = np.empty((len(times), self._q.size))
        for row, t in zip(values, times, strict=True):
            row[:] = sample(self._function, self._name, self._q.x, t)
        middle = len(times) // 2
        self._check.now_and_then(values[middle], times[middle])
        return values


def point_values_of(data: Data, name: str, q: Quadrature) -> Forcing:
    """The data themselves at the points, to be read in time just as their loads are."""
    forcings = []
    for summand in summands_of(data):
        if isinstance(summand, Separable):
            shape = np.broadcast_to(sample(summand.in_space, name, q.x), q.size)
            time_factor = time_factor_of(summand.in_time, f"the time factor of {name}")
            forcings.append(Forcing(shape[None], [time_factor]))
        else:
            sampled = partial(_sample_points, summand, name, q.x)
            indicator = data_indicator(summand, name, q.x)
            forcings.append(Forcing(np.empty((0, q.size)), [], [sampled], [indicator]))
    return Forcing.sum(forcings, q.size)


def _sample_points(function: Data, name: str, x: Array, times: Sequence[float]) -> Samples:
    return without_outputs(np.array([sample(function, name, x, t) for t in times]))


def dirichlet_values(
    conditions: Sequence[tuple[Data, EntitySet]], space: Space, points: int
) -> Forcing:
    """The coefficients of the DOFs on all Dirichlet sides, in rising order.

    Each value is projected on its own sides, and coefficients that several share are averaged. One
    projection for all would overshoot wherever two conditions disagree.
    """
    boundaries = [sides for _, sides in conditions]
    forcings = []
    for (value, sides), share in zip(conditions, trace_averaging(space, boundaries), strict=True):
        q = space.quadrature(sides, points)
        load = assemble_load(value, "the Dirichlet value", q, flux=None).forcing
        if not load.is_zero:
            forcings.append(load.map(share @ trace_projection(space, sides, points)))
    return Forcing.sum(forcings, len(space.functions_on(reduce(or_, boundaries, NO_BOUNDARY))))
