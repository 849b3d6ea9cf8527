"""From the ledgers and the records of the slabs to the results that a solution holds."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from stops.core.arrays import EPS, Array, slices
from stops.core.piecewise import PiecewisePolynomial
from stops.io.archive.entries import read_points
from stops.io.archive.fields import read_law, read_numbers_or_matrices, require_steady_slab
from stops.io.archive.history import read_time, read_unknowns
from stops.io.archive.schema import Entry
from stops.io.archive.spaces import read_spaces
from stops.io.archive.version1.amplitudes import Amplitude
from stops.io.archive.version1.ledger import Ledger
from stops.io.archive.version1.transfer import HeatBefore, heat_of_field, read_initial_heat
from stops.parallel.communicator import Communicator
from stops.results.balance import EnthalpyTable, HeatBalance
from stops.results.conductivity import Conductivity, ConductivitySamples, ConductivityTable
from stops.results.history import History
from stops.results.reactions import DeferredBalance, Recorded, Run, StorageBefore
from stops.results.record import FieldResults
from stops.spaces.field import Field
from stops.spaces.protocols import MOST_POINTS
from stops.spacetime.evolution import Constraints
from stops.spacetime.low_rank import LowRank
from stops.spacetime.plan import Plan
from stops.spacetime.slab import Slab, radau_rule
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.trajectory import Trajectory


class _SlabRecord(NamedTuple):
    """A slab, its entry in the file, and the ledger that explains it."""

    slab: Slab
    entry: Entry
    ledger: Ledger


def read_results(manifest: Entry) -> FieldResults:
    spaces = read_spaces(manifest)
    time = read_time(manifest["time"], manifest["schemes"])
    ledgers = [Ledger(entry, spaces) for entry in manifest["ledgers"].each()]
    records = [
        _SlabRecord(slab, entry, entry["ledger"].row_of(ledgers))
        for slab, entry in zip(time.slabs, manifest["slabs"].each(len(time)), strict=True)
    ]
    history = _history(manifest, time, records)
    plan = _plan(manifest["method"].text(), history.trajectory)
    require_steady_slab(manifest, plan, history)
    constant = {ledger: list(_constant_conductivities(ledger)) for ledger in ledgers}
    return FieldResults(
        history=history,
        balance=_balance(manifest, history, records),
        conductivities=[[*constant[each.ledger], *_sampled_laws(each)] for each in records],
        plan=plan,
        residuals=manifest["residuals"].reals(None),
        newton_steps=manifest["newton_steps"].integer(),
    )


def _history(manifest: Entry, time: TimeSlabs, records: Sequence[_SlabRecord]) -> History:
    ledgers = [record.ledger for record in records]
    are_alike = all(each.geometry is ledgers[0].geometry for each in ledgers)
    manifest["slabs"].require(are_alike, "change the domain")
    of_ledgers = {each: Constraints(each.space.size, each.flux.fixed) for each in set(ledgers)}
    constraints = [of_ledgers[each] for each in ledgers]
    unknowns = read_unknowns(manifest["unknowns"], time, constraints)
    fixed_values = [
        entry["fixed"].reals(slab.size, len(ledger.flux.fixed)) for slab, entry, ledger in records
    ]
    trajectory = Trajectory(time, constraints, range(len(time)), unknowns, fixed_values)
    return History(trajectory, [each.space for each in ledgers], Communicator())


def _plan(method: str, trajectory: Trajectory) -> Plan:
    counts = [len(each.free) for each in trajectory.constraints]
    unknowns = trajectory.unknowns
    return Plan(
        method,
        slabs=0 if method == "steady" else len(trajectory.time),
        unknowns_in_space=max(counts),
        unknowns=trajectory.time.rows(counts)[-1].stop,
        basis_size=unknowns.rank if isinstance(unknowns, LowRank) else 0,
    )


# The heat balance


def _balance(manifest: Entry, history: History, records: Sequence[_SlabRecord]) -> HeatBalance:
    """A periodic or steady state follows its own end."""
    first = records[0].ledger
    before = manifest["before"]
    kind = before["kind"].one_of(["periodic", "heat", "field"])
    if kind == "heat":
        initial = read_initial_heat(before, first)
    elif kind == "field":
        space = first.other_space(before["space"])
        initial = heat_of_field(Field(space, before["coefficients"].finite(space.size)), first)
    else:
        initial = heat_of_field(_end_of(history, len(records) - 1), first)

    amplitudes = [Amplitude(entry) for entry in manifest["profiles"].each()]
    points = manifest["time_points"].optional(lambda entry: entry.integer(1, MOST_POINTS))
    runs: list[Run] = []
    for ledger, group in groupby(range(len(records)), lambda n: records[n].ledger):
        numbers = list(group)
        slabs = range(numbers[0], numbers[-1] + 1)
        start = heat_of_field(_end_of(history, slabs.start - 1), ledger) if runs else initial
        runs.append(_run(history.trajectory, records, slabs, start, amplitudes, points))
        ledger.entry.require(ledger.flux.facets == first.flux.facets, "changes the conditions")

    balance = DeferredBalance(first.flux, runs, _enthalpy_tables(records))
    if kind == "periodic":
        balance.initial_heat = _heat_at_end(runs[-1], records[-1].ledger)
    else:
        count = first.flux.subdomain_count
        of_laws = records[0].entry["opening"].optional(lambda row: row.reals(count))
        balance.initial_heat = initial.in_subdomains + (0 if of_laws is None else of_laws)
    return balance


def _end_of(history: History, n: int) -> Field:
    return Field(history.spaces[n], history.trajectory.end(n))


def _run(
    trajectory: Trajectory,
    records: Sequence[_SlabRecord],
    slabs: range,
    before: HeatBefore,
    amplitudes: Sequence[Amplitude],
    points: int | None,
) -> Run:
    """Slabs with one ledger. ``points`` are the Gauss points in time that were asked for."""
    own = records[slabs.start : slabs.stop]
    ledger = own[0].ledger
    of_amplitudes = []
    for n, (slab, entry, _) in zip(slabs, own, strict=True):
        edges = trajectory.time.one_slab(n).element_edges()
        count = slab.points_per_element(points)
        used = [row.row_of(amplitudes) for row in entry["amplitudes"].each(len(ledger.terms.loads))]
        samples = np.reshape(
            [each.samples(edges, count) for each in used], (len(used), count * (len(edges) - 1))
        )
        of_amplitudes.append(_projection(slab, points) @ samples.T)
    return Run(
        terms=ledger.terms,
        trajectory=trajectory,
        slabs=slabs,
        before=StorageBefore(before.state, []),
        time_factors=np.vstack(of_amplitudes),
        recorded=list(_recorded(own, before, points)),
        recorded_heat=np.vstack([_recorded_heat(record) for record in own]),
        fixed_values=_factored_fixed_values(trajectory) if len(own) == len(records) else None,
    )


def _projection(slab: Slab, points: int | None) -> Array:
    """From a load at the Gauss points in time to the spline that the slab's equations see."""
    return np.linalg.solve(slab.matrices().M_t, slab.length * slab.rule(points).tests)


def _recorded(
    records: Sequence[_SlabRecord], before: HeatBefore, points: int | None
) -> Iterator[Recorded]:
    """The reactions of sampled loads, of nonlinear terms, and of heat that is no state's."""
    first, _, ledger = records[0]
    groups = ledger.of_watched
    columns = slices(group.shape[1] for group in groups)
    reactions = np.zeros((sum(record.slab.size for record in records), ledger.flux.reaction_count))
    for (slab, entry, _), rows in zip(records, slices(r.slab.size for r in records), strict=True):
        shape = len(slab.rule(points).points), columns[-1].stop
        watched = entry["watched"].optional(lambda values: values.reals(*shape))  # noqa: B023
        if watched is not None:
            loads = _projection(slab, points) @ watched
            for group, own in zip(groups, columns, strict=True):
                reactions[rows] -= (group @ loads[:, own].T).T
    at_start = np.linalg.inv(first.matrices().M_t)[:, :1]
    reactions[: first.size] -= at_start * before.reactions
    reached = np.flatnonzero(reactions.any(axis=0))
    if len(reached):
        yield Recorded(reached, reactions[:, reached])


def _recorded_heat(record: _SlabRecord) -> Array:
    """What capacities that are a ``Varying`` store, by Radau point and subdomain."""
    shape = len(radau_rule(record.slab).points), record.ledger.flux.subdomain_count
    stored = record.entry["stored"].optional(lambda rows: rows.reals(*shape))
    return np.zeros(shape) if stored is None else stored


def _factored_fixed_values(trajectory: Trajectory) -> LowRank | None:
    """So that the flows of a factored solution need no full state."""
    if not isinstance(trajectory.unknowns, LowRank):
        return None
    values = np.vstack(trajectory.fixed_values)
    left, singular, right = np.linalg.svd(values, full_matrices=False)
    is_kept = singular > EPS * max(values.shape) * singular.max(initial=0)
    return LowRank((left * singular)[:, is_kept], right[is_kept])


def _tables_of(ledger: Ledger) -> list[EnthalpyTable]:
    return [
        EnthalpyTable(ledger.region(each["part"]), read_points(each), read_law(each))
        for each in ledger.entry["contents"].each()
    ]


def _enthalpy_tables(records: Sequence[_SlabRecord]) -> list[EnthalpyTable]:
    """All ledgers have the same laws, and the space of the lowest degree the fewest points."""
    return _tables_of(min((each.ledger for each in records), key=lambda each: each.space.degree))


def _heat_at_end(run: Run, ledger: Ledger) -> Array:
    state = run.trajectory.end(run.slabs[-1])
    heat = ledger.terms.heat @ state + np.atleast_2d(run.recorded_heat)[-1]
    for region, points, enthalpy in _tables_of(ledger):
        q = ledger.space.quadrature(region, points)
        heat += ledger.flux.subdomain_integrals(q, enthalpy(q.values @ state))
    return np.asarray(heat)


# The conductivity


def _constant_conductivities(ledger: Ledger) -> Iterator[Conductivity]:
    """Those that do not change from slab to slab."""
    for form in ledger.terms.forces:
        values = form.weights.diffusion
        if values is None:
            continue
        if values.shape[-1] == 1:
            yield ConductivityTable(form.entities, [_lines(np.zeros(2), values)])
        else:
            yield ConductivitySamples(form.entities, form.points, values[None])
    for each in ledger.entry["conductivities"].each():
        yield ConductivityTable(ledger.region(each["part"]), [read_law(each, ledger.geometry.dim)])


def _sampled_laws(record: _SlabRecord) -> Iterator[Conductivity]:
    """A ``Varying`` was sampled between two temperatures, or else at the elements' centres."""
    ledger = record.ledger
    regions = ledger.sampled_regions
    for (region, elements), entry in zip(
        regions, record.entry["samples"].each(len(regions)), strict=True
    ):
        bounds = entry["bounds"].optional(lambda pair: pair.finite(2))
        last = elements if bounds is None else None
        values = read_numbers_or_matrices(entry["values"], ledger.geometry.dim, last)
        if bounds is None:
            yield ConductivitySamples(region, 1, values.astype(np.float32))
        else:
            yield ConductivityTable(region, [_lines(bounds, at_time) for at_time in values])


def _lines(bounds: Array, values: Array) -> PiecewisePolynomial:
    """Lines between values at equally spaced temperatures, which may all be the same."""
    low, high = bounds
    temperatures, places = np.unique(np.linspace(low, high, values.shape[-1]), return_index=True)
    return PiecewisePolynomial.joining(temperatures, values[..., places])
