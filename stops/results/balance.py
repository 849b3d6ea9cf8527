"""The heat that crosses boundaries and interfaces, and the heat that is stored.

On a slab, a flow is the spline ``λ`` with ``∫ λ (ψ + θ h ψ') = residual(ψ)`` for all time functions
``ψ``. That spreads the jump at the slab's start over the slab, and ``ψ = 1`` is the heat balance.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from stops.core.arguments import whole_number
from stops.core.arrays import Array, batches
from stops.core.gauss import lagrange_at
from stops.core.piecewise import PiecewisePolynomial
from stops.parallel.communicator import Communicator
from stops.results.history import History
from stops.spaces.consistent_flux import interfaces_of
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Geometry, Quadrature, Space, Where
from stops.spacetime.low_rank import LowRank
from stops.spacetime.slab import radau_rule
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.trajectory import Images


class EnthalpyTable(NamedTuple):
    """``H(u)`` in a region whose capacity is a ``Table`` or ``Melting``."""

    region: EntitySet
    points: int  # the least Gauss points per element and direction; a space takes its degree + 1
    enthalpy: PiecewisePolynomial


class ConditionFlows(NamedTuple):
    """How the flows divide among the conditions."""

    #: The facet of each column that follows those of the balance's own ``facets``.
    shared_facets: Array
    #: For each condition its columns, and the signs with which they count.
    columns: Sequence[Array]
    signs: Sequence[Array]


NO_CONDITIONS = ConditionFlows(np.arange(0), (), ())


@dataclass(eq=False, repr=False)
class HeatBalance:
    """Flows and stored heat on this rank's slabs."""

    #: The sides that have a condition. No heat crosses the others.
    facets: EntitySet
    #: Its rows are the time functions. Its columns are the heat per time that enters through each
    #: facet and shared facet, and then what crosses each of ``interfaces_of`` from its lower side.
    flows: Array | LowRank
    #: Its rows are the Radau points, and its columns the subdomains. The tables' heat is left out.
    heat: Array
    #: All the heat of each subdomain before the first slab, on the rank that has that slab.
    initial_heat: Array
    enthalpy_tables: Sequence[EnthalpyTable]
    conditions: ConditionFlows = NO_CONDITIONS

    def __reduce__(self) -> tuple[Any, ...]:
        """A ``DeferredBalance`` too is pickled as its numbers."""
        numbers = self.facets, self.flows, self.heat, self.initial_heat, self.enthalpy_tables
        return HeatBalance, (*numbers, self.conditions)

    def gather(self, communicator: Communicator) -> "HeatBalance | None":
        """On rank 0 the balance on all slabs; elsewhere None."""
        with communicator.collective():
            flows, heat, initial_heat = self.flows, self.heat, self.initial_heat
        all_flows = communicator.gather(flows)
        all_heat = communicator.gather(heat)
        if communicator.rank:
            return None
        whole = stack_rows(all_flows)
        return HeatBalance(
            self.facets,
            whole,
            np.vstack(all_heat),
            initial_heat,
            self.enthalpy_tables,
            self.conditions,
        )


def stack_rows(parts: Sequence[Array | LowRank]) -> Array | LowRank:
    """Matrices below each other. They stay factored if all are, and if that takes less room."""
    factored = [part for part in parts if isinstance(part, LowRank)]
    if len(factored) == len(parts) and _are_thin(factored):
        time = la.block_diag(*(part.time for part in factored))
        return LowRank(time, np.vstack([part.space for part in factored]))
    return np.vstack([full_matrix(part) for part in parts])


def _are_thin(parts: Sequence[LowRank]) -> bool:
    rows = sum(len(part.time) for part in parts)
    columns = parts[0].space.shape[1]
    return bool(sum(part.rank for part in parts) * (rows + columns) <= rows * columns)


def full_matrix(matrix: Array | LowRank) -> Array:
    """A matrix with all its entries."""
    return np.asarray(matrix.time @ matrix.space) if isinstance(matrix, LowRank) else matrix


# Heat flows


class Interface(NamedTuple):
    """From some subdomains into others."""

    out_of: frozenset[int]
    into: frozenset[int]

    def sign(self, first: int, second: int) -> int:
        """How a flow from the first subdomain into the second counts."""
        forward = first in self.out_of and second in self.into
        backward = second in self.out_of and first in self.into
        return forward - backward


def interface_between(geometry: Geometry, between: Any) -> Interface:
    """From the first of a user's two regions into the second."""
    if not isinstance(between, tuple | list) or len(between) != 2:
        raise TypeError(f"between must be two regions, or two lists of them, got {between!r:.60}")
    first, second = (region_of(geometry, keys) for keys in between)
    names = f"the regions {between[0]!r:.60} and {between[1]!r:.60}"
    if first & second:
        raise ValueError(f"between: {names} overlap in {geometry.name_of(first & second)}")
    interface = Interface(_subdomains(geometry, first), _subdomains(geometry, second))
    if not any(interface.sign(*pair) for pair in interfaces_of(geometry)):
        raise ValueError(f"between: {names} do not touch along a side")
    return interface


def region_of(geometry: Geometry, keys: Any) -> EntitySet:
    """One of the two parts of ``between``."""
    is_list = isinstance(keys, Iterable) and not isinstance(keys, str)
    region = geometry.whole.with_indices([])
    for key in keys if is_list else [keys]:
        try:
            region |= geometry.region(key)
        except ValueError as error:
            raise ValueError(f"between: {error}") from None
    return region


def _subdomains(geometry: Geometry, region: EntitySet) -> frozenset[int]:
    return frozenset(np.unique(geometry.subdomain_ids[region.indices]).tolist())


def heat_flow(u: History, balance: HeatBalance, weights: Array, times: Array) -> Array:
    """The sum of the flows with these weights at flat times, on every rank."""
    own = u.trajectory.own
    with u.communicator.collective():
        in_time = u.time.weights_at(times)[1][:, u.time.functions(own)]
        flows = in_time @ _column_sum(balance.flows, weights)
    return u.communicator.total(flows)


def _column_sum(flows: Array | LowRank, weights: Array) -> Array:
    """``flows @ weights``, from just the columns that count."""
    columns = np.flatnonzero(weights)
    if isinstance(flows, LowRank):
        in_space = np.ascontiguousarray(flows.space[:, columns]) @ weights[columns]
        return np.asarray(np.ascontiguousarray(flows.time) @ in_space)
    return np.asarray(np.ascontiguousarray(flows[:, columns]) @ weights[columns])


def flow_weights(
    geometry: Geometry, balance: HeatBalance, where: Where, between: Any, condition: Any
) -> Array:
    """How each column of the flows counts, for a user's arguments."""
    facets = np.append(balance.facets.indices, balance.conditions.shared_facets)
    interfaces = interfaces_of(geometry)
    if between is not None:
        if where is not None or condition is not None:
            other = "condition" if where is None else "where"
            raise TypeError(f"a heat flow takes either {other} or between, not both")
        interface = interface_between(geometry, between)
        return np.append(np.zeros(len(facets)), [interface.sign(*pair) for pair in interfaces])
    is_asked = np.append(
        np.isin(facets, geometry.boundary(where).indices), np.zeros(len(interfaces))
    )
    if condition is None:
        return is_asked
    weights = _weights_of_condition(balance.conditions, condition, len(is_asked))
    return weights if where is None else weights * is_asked


def _weights_of_condition(conditions: ConditionFlows, condition: Any, count: int) -> Array:
    if not conditions.columns:
        raise ValueError("this solution knows no conditions, as none that 0.2.0 has saved does")
    number = whole_number(condition, "condition", 0, len(conditions.columns) - 1)
    if not len(conditions.columns[number]):
        raise ValueError(
            "the flow through a Contact or a Layer is known where it lies between two regions"
        )
    weights = np.zeros(count)
    weights[conditions.columns[number]] = conditions.signs[number]
    return weights


# Stored heat


def stored_heat(u: History, balance: HeatBalance, region: EntitySet, times: Array) -> Array:
    """The heat in a region at flat times, on every rank.

    At every break it is the heat that the next slab starts with, so also at the first.
    """
    trajectory = u.trajectory
    subdomains = sorted(_subdomains(u.spaces[0].domain, region))
    tables_on = cache(lambda space: _tables_in(space, balance.enthalpy_tables, region))
    heat = np.zeros(len(times))
    with u.communicator.collective():
        numbers, weights = u.time.weights_at(times)
        (own,) = np.nonzero((trajectory.own.start <= numbers) & (numbers < trajectory.own.stop))
        if len(own):
            at_radau_points = balance.heat[:, subdomains].sum(axis=1)
            time = u.time.part(trajectory.own)
            heat[own] = _radau_interpolant(
                time, at_radau_points, numbers[own] - trajectory.own.start, times[own]
            )
        for space, slabs, which in u.runs_with(numbers):
            own_weights = weights[which][:, u.time.functions(slabs)]
            for q, enthalpy in tables_on(space):
                images = Images(trajectory, q.values, most_factors=0)
                for part in batches(len(which), q.size):
                    heat[which[part]] += (
                        enthalpy(images.combine(slabs, own_weights[part])) @ q.weights
                    )
        is_first = times < u.time.just_after(0)
        if 0 in trajectory.own and is_first.any():
            heat[is_first] = balance.initial_heat[subdomains].sum()
    heat = u.communicator.total(heat)
    if np.isnan(heat).any():
        t = times[np.isnan(heat).argmax()]
        raise ValueError(f"there is no stored heat at t = {t:g}, where the capacity's law fails")
    return heat


def _tables_in(
    space: Space, tables: Sequence[EnthalpyTable], region: EntitySet
) -> list[tuple[Quadrature, PiecewisePolynomial]]:
    return [
        (
            space.quadrature(table.region & region, max(table.points, space.degree + 1)),
            table.enthalpy,
        )
        for table in tables
        if table.region & region
    ]


def _radau_interpolant(time: TimeSlabs, values: Array, numbers: Array, times: Array) -> Array:
    """As the slabs' equations do: on each element, by the polynomial through its Radau points.

    ``values`` are those at all Radau points, and ``numbers`` the slabs of the times.
    """
    counts = np.empty(len(time), int)
    for kind in time.kinds:
        counts[kind.numbers] = len(radau_rule(kind.reference).points)
    first_points = counts.cumsum() - counts
    found = np.empty(len(times))
    for slab, of_kind, *_ in time.kinds:
        (which,) = np.nonzero(np.isin(numbers, of_kind))
        starts = time.breaks[numbers[which]]
        points = np.clip((times[which] - starts) / (time.breaks[numbers[which] + 1] - starts), 0, 1)
        breaks = slab.basis.breaks
        elements = np.searchsorted(breaks[1:-1], points)
        nodes = radau_rule(slab).points[: slab.degree + 1] / breaks[1]
        lagrange = lagrange_at((points - breaks[elements]) / np.diff(breaks)[elements], nodes)
        rows = first_points[numbers[which]] + len(nodes) * elements
        found[which] = (lagrange * values[rows[:, None] + np.arange(len(nodes))]).sum(axis=1)
    return found
