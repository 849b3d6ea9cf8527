"""The named fields of a saved file, each with its heat balance, conductivity and plan."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, astuple

import numpy as np

from stops.core.arrays import Array
from stops.core.piecewise import PiecewisePolynomial
from stops.io.archive.entries import read_entities, read_points
from stops.io.archive.history import (
    read_factored,
    read_history,
    read_time,
    write_factored,
    write_history,
    write_time,
)
from stops.io.archive.schema import Entry, Json, Writer
from stops.io.archive.spaces import read_spaces
from stops.results.balance import ConditionFlows, EnthalpyTable, HeatBalance
from stops.results.conductivity import Conductivity, ConductivitySamples, ConductivityTable
from stops.results.history import History
from stops.results.record import (
    LUMPED_KINDS,
    CoupledResults,
    ErrorEstimate,
    FieldResults,
    LumpedResults,
)
from stops.spaces.consistent_flux import interfaces_of
from stops.spaces.protocols import MOST_POINTS, Geometry, Space
from stops.spacetime.plan import Plan
from stops.spacetime.slab import radau_rule

TABLES = ("domains", "spaces", "schemes")


def write_results(writer: Writer, results: FieldResults | CoupledResults) -> dict[str, Json]:
    """The manifest."""
    coupled = None
    if isinstance(results, CoupledResults):
        lumped = {name: _write_lumped(writer, each) for name, each in results.lumped.items()}
        coupled = {"members": list(results.members), "lumped": lumped, "plan": asdict(results.plan)}
    fields = results.fields if isinstance(results, CoupledResults) else {"u": results}
    entries = {name: _write_field(writer, each) for name, each in fields.items()}
    return {"fields": entries, "coupled": coupled} | {name: writer.tables[name] for name in TABLES}


def read_results(manifest: Entry) -> FieldResults | CoupledResults:
    spaces = read_spaces(manifest)
    schemes = manifest["schemes"]
    fields = {
        name: _read_field(entry, spaces, schemes) for name, entry in manifest["fields"].items()
    }
    coupled = manifest["coupled"].optional(lambda entry: _read_coupled(entry, fields, schemes))
    manifest["fields"].require(coupled or len(fields) == 1, "must have one field")
    return coupled or next(iter(fields.values()))


def _write_lumped(writer: Writer, results: LumpedResults) -> Json:
    kind, time, coefficients = results
    return {"kind": kind, "time": write_time(writer, time), "values": writer.reals(coefficients)}


def _read_lumped(entry: Entry, schemes: Entry) -> LumpedResults:
    time = read_time(entry["time"], schemes)
    return LumpedResults(
        entry["kind"].one_of(LUMPED_KINDS), time, entry["values"].finite(time.size)
    )


def _read_coupled(
    entry: Entry, fields: Mapping[str, FieldResults], schemes: Entry
) -> CoupledResults:
    lumped = {name: _read_lumped(each, schemes) for name, each in entry["lumped"].items()}
    names = [each.text() for each in entry["members"].each()]
    are_all = (
        names and sorted(names) == sorted([*fields, *lumped]) and len(set(names)) == len(names)
    )
    entry["members"].require(are_all, "must list each field and each lumped member once")
    members: dict[str, FieldResults | LumpedResults] = {**fields, **lumped}
    results = CoupledResults({name: members[name] for name in names}, _read_plan(entry["plan"]))
    times = [
        *(each.history.time for each in fields.values()),
        *(each.time for each in lumped.values()),
    ]
    are_shared = all(np.array_equal(each.breaks, results.time.breaks) for each in times)
    entry.require(are_shared, "has members on different slabs")
    return results


def _write_field(writer: Writer, results: FieldResults) -> Json:
    return {
        **write_history(writer, results.history),
        "balance": _write_balance(writer, results.balance),
        "conductivity": _write_conductivities(writer, results.conductivities),
        "plan": asdict(results.plan),
        "residuals": writer.reals(results.residuals),
        "newton_steps": int(results.newton_steps),
        "error": writer.reals(None if results.error is None else astuple(results.error)),
    }


def _read_field(entry: Entry, spaces: Sequence[Space], schemes: Entry) -> FieldResults:
    history = read_history(entry, spaces, schemes)
    plan = _read_plan(entry["plan"])
    require_steady_slab(entry, plan, history)
    return FieldResults(
        history=history,
        balance=_read_balance(entry["balance"], history),
        conductivities=_read_conductivities(entry["conductivity"], history),
        plan=plan,
        residuals=entry["residuals"].reals(None),
        newton_steps=entry["newton_steps"].integer(),
        error=entry["error"].optional(lambda each: ErrorEstimate(*each.reals(2).tolist())),
    )


def require_steady_slab(entry: Entry, plan: Plan, history: History) -> None:
    if plan.method == "steady":
        entry["time"].require(history.time.size == 1, "of a steady state is one slab of degree 0")


def _read_plan(entry: Entry) -> Plan:
    return Plan(
        method=entry["method"].text(),
        reason=entry["reason"].text(),
        task=entry["task"].text(),
        slabs=entry["slabs"].integer(),
        unknowns_in_space=entry["unknowns_in_space"].integer(),
        unknowns=entry["unknowns"].integer(),
        basis_size=entry["basis_size"].integer(),
        factorisations=tuple(size.integer() for size in entry["factorisations"].each()),
        fallbacks=tuple(sentence.text() for sentence in entry["fallbacks"].each()),
    )


# The heat balance


def _write_balance(writer: Writer, balance: HeatBalance) -> Json:
    def table(each: EnthalpyTable) -> Json:
        region = writer.integers(each.region.indices)
        return {"region": region, "points": int(each.points), **_write_law(writer, each.enthalpy)}

    conditions = balance.conditions
    return {
        "facets": writer.integers(balance.facets.indices),
        "shared_facets": writer.integers(conditions.shared_facets),
        "conditions": [
            {"columns": writer.integers(columns), "signs": writer.reals(signs)}
            for columns, signs in zip(conditions.columns, conditions.signs, strict=True)
        ],
        "flows": write_factored(writer, balance.flows),
        "heat": writer.reals(balance.heat),
        "initial_heat": writer.reals(balance.initial_heat),
        "enthalpy_tables": [table(each) for each in balance.enthalpy_tables],
    }


def _read_balance(entry: Entry, history: History) -> HeatBalance:
    geometry = history.spaces[0].domain
    facets = read_entities(entry["facets"], geometry.boundary())
    shared = entry["shared_facets"].integers(None)
    flow_count = len(facets) + len(shared) + len(interfaces_of(geometry))
    conditions = entry["conditions"].each()
    columns = [each["columns"].integers(None, below=flow_count) for each in conditions]
    signs = [each["signs"].finite(len(own)) for each, own in zip(conditions, columns, strict=True)]
    subdomains = int(geometry.subdomain_ids.max()) + 1
    radau_points = sum(len(radau_rule(slab).points) for slab in history.time.slabs)
    return HeatBalance(
        facets=facets,
        conditions=ConditionFlows(shared, columns, signs),
        flows=read_factored(entry["flows"], history.time.size, flow_count),
        heat=entry["heat"].reals(radau_points, subdomains),
        initial_heat=entry["initial_heat"].reals(subdomains),
        enthalpy_tables=[
            EnthalpyTable(
                read_entities(each["region"], geometry.whole),
                each["points"].integer(0, MOST_POINTS),
                read_law(each),
            )
            for each in entry["enthalpy_tables"].each()
        ],
    )


def _write_law(writer: Writer, law: PiecewisePolynomial) -> dict[str, Json]:
    return {"breaks": writer.reals(law.breaks), "coefficients": writer.reals(law.coefficients)}


def read_law(entry: Entry, matrix_size: int | None = None) -> PiecewisePolynomial:
    """A function of the temperature. Its values are numbers, or may be matrices of this size."""
    breaks = entry["breaks"].finite(None)
    entry["breaks"].require(len(breaks) and (np.diff(breaks) >= 0).all(), "must rise")
    coefficients = read_numbers_or_matrices(entry["coefficients"], matrix_size, len(breaks) + 1)
    return PiecewisePolynomial(breaks, coefficients)


def read_numbers_or_matrices(entry: Entry, matrix_size: int | None, last: int | None) -> Array:
    """An array with a number or a matrix between its first axis and its last."""
    has_numbers = matrix_size is None or len(entry.shape()) == 2
    matrix = () if has_numbers else (matrix_size, matrix_size)
    values = entry.reals(None, *matrix, last)
    entry.require(values.size, "is empty")
    return values


# The conductivity


def _write_conductivities(writer: Writer, of_slabs: Sequence[Sequence[Conductivity]]) -> Json:
    """What several slabs share is listed once."""
    distinct = {_identity(each): each for of_slab in of_slabs for each in of_slab}
    rows = {key: row for row, key in enumerate(distinct)}
    return {
        "regions": [_write_conductivity(writer, each) for each in distinct.values()],
        "of_slabs": writer.integers([[rows[_identity(each)] for each in own] for own in of_slabs]),
    }


def _identity(conductivity: Conductivity) -> Hashable:
    if isinstance(conductivity, ConductivityTable):
        return conductivity.region, *map(id, conductivity.laws)
    return conductivity.region, id(conductivity.values)


def _write_conductivity(writer: Writer, conductivity: Conductivity) -> Json:
    region = writer.integers(conductivity.region.indices)
    if isinstance(conductivity, ConductivityTable):
        laws = [_write_law(writer, law) for law in conductivity.laws]
        return {"kind": "table", "region": region, "laws": laws}
    samples = {"points": int(conductivity.points), "values": writer.array(conductivity.values)}
    return {"kind": "samples", "region": region, **samples}


def _read_conductivities(entry: Entry, history: History) -> list[list[Conductivity]]:
    geometry = history.spaces[0].domain
    distinct = [_read_conductivity(each, geometry) for each in entry["regions"].each()]
    rows = entry["of_slabs"].integers(len(history.time), None, below=len(distinct))
    return [[distinct[row] for row in own] for own in rows.tolist()]


def _read_conductivity(entry: Entry, geometry: Geometry) -> Conductivity:
    region = read_entities(entry["region"], geometry.whole)
    if entry["kind"].one_of(["table", "samples"]) == "table":
        laws = [read_law(each, geometry.dim) for each in entry["laws"].each()]
        entry["laws"].require(laws, "is empty")
        return ConductivityTable(region, laws)
    values = read_numbers_or_matrices(entry["values"], geometry.dim, None)
    return ConductivitySamples(region, read_points(entry), values)
