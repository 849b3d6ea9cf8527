"""A solution as a file. ``docs/file_format.md`` describes the format, which must stay readable."""

import os
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from stops.core.archive import write_archive
from stops.core.arrays import Array
from stops.core.manifest import Entry, Json, Writer
from stops.heat.flows import Flows
from stops.heat.history import History
from stops.heat.ledger import Opening
from stops.heat.meter import Meters
from stops.heat.saved_ledger import LoadedLedger, write_ledger, write_record
from stops.heat.saved_terms import TermReader, write_posting
from stops.parallel.communicator import Communicator
from stops.spaces.field import Field
from stops.spaces.protocols import MOST_POINTS, Space
from stops.spaces.saving import write_space
from stops.spacetime.saving import (
    read_profile,
    read_timeline,
    read_unknowns,
    write_timeline,
    write_unknowns,
)
from stops.spacetime.trajectory import Trajectory

TABLES = ("domains", "spaces", "schemes", "profiles", "ledgers")


class Contents(NamedTuple):
    """All that a ``Solution`` is made of."""

    history: History
    flows: Flows
    method: str
    residuals: Array
    newton_steps: int


# Writing


def save(contents: Contents, path: str | PathLike[str]) -> Path:
    """Rank 0 gathers the slabs and writes the file. An error is raised on all ranks."""
    team = contents.history.team
    with team.never_hanging(), team.collective():
        whole = contents.history.gathered() if team.size > 1 else contents.history
        target = Path(path)
        if os.fspath(path).endswith(("/", os.sep)):
            raise IsADirectoryError(f"{path} names a folder; give the name of a file in it")
        if whole is not None:
            writer = Writer()
            write_archive(target, _manifest(writer, contents._replace(history=whole)), writer)
    return target


def _manifest(writer: Writer, contents: Contents) -> dict[str, Json]:
    history, flows, method, residuals, newton_steps = contents
    trajectory = history.trajectory

    def ledger(meters: Meters) -> int:
        return writer.row("ledgers", meters, lambda: write_ledger(writer, meters.ledger))

    manifest = {
        "method": method,
        "residuals": writer.reals(residuals),
        "newton_steps": int(newton_steps),
        "time": write_timeline(writer, trajectory.timeline),
        "time_points": flows.points,
        "unknowns": write_unknowns(writer, trajectory.free),
        "slabs": [
            {"ledger": ledger(meters), **write_record(writer, record)}
            for meters, record in zip(flows.meters, trajectory.records, strict=True)
        ],
        "before": _write_before(writer, flows.before, history.spaces[0]),
    }
    return manifest | {name: writer.tables[name] for name in TABLES}


def _write_before(writer: Writer, before: Field | Opening | None, space: Space) -> Json:
    if before is None:
        return {"kind": "periodic"}
    if isinstance(before, Opening):
        densities = [write_posting(writer, density, space) for density in before.densities]
        return {"kind": "heat", "heat": writer.reals(before.heat), "densities": densities}
    return {
        "kind": "field",
        "space": write_space(writer, before.integration_space),
        "coefficients": writer.reals(before.coefficients),
    }


# Reading


def read_contents(manifest: Entry, spaces: Sequence[Space]) -> Contents:
    """The parts of a saved solution. ``spaces`` is the file's table of spaces, read already."""
    timeline = read_timeline(manifest["time"], manifest["schemes"])
    points = manifest["time_points"].optional(lambda entry: entry.integer(1, MOST_POINTS))
    profiles = [read_profile(entry) for entry in manifest["profiles"].each()]
    distinct = [LoadedLedger(entry, spaces) for entry in manifest["ledgers"].each()]
    entries = manifest["slabs"].each(len(timeline))
    ledgers = [entry["ledger"].row_of(distinct) for entry in entries]
    records = [
        ledger.record(entry, slab, points, profiles)
        for ledger, entry, slab in zip(ledgers, entries, timeline.slabs, strict=True)
    ]
    numberings = [each.numbering for each in ledgers]
    free = read_unknowns(manifest["unknowns"], timeline, numberings)
    trajectory = Trajectory(timeline, numberings, range(len(timeline)), free, records)
    history = History(trajectory, [each.ledger.space for each in ledgers], Communicator())
    before = _read_before(manifest["before"], ledgers[0].terms)
    flows = Flows([each.meters for each in ledgers], before, points)
    _require_connected(entries, history, flows)
    return Contents(
        history,
        flows,
        manifest["method"].text(),
        manifest["residuals"].reals(None),
        manifest["newton_steps"].integer(),
    )


def _read_before(entry: Entry, terms: TermReader) -> Field | Opening | None:
    kind = entry["kind"].one_of(["periodic", "heat", "field"])
    if kind == "periodic":
        return None
    if kind == "heat":
        densities = [terms.density(each) for each in entry["densities"].each()]
        return Opening(entry["heat"].reals(terms.space.size), densities)
    space = terms.other_space(entry["space"])
    return Field(space, entry["coefficients"].finite(space.size))


def _require_connected(slabs: Sequence[Entry], history: History, flows: Flows) -> None:
    """Refuse a slab that cannot take over the heat of the state before it."""
    earlier = history.spaces[-1] if flows.before is None else history.spaces[0]
    if isinstance(flows.before, Field):
        earlier = flows.before.integration_space
    for slab, meters in zip(slabs, flows.meters, strict=True):
        ledger = meters.ledger
        slab.require(ledger.space.domain is earlier.domain, "changes the domain")
        is_known = earlier == ledger.space or earlier in ledger.handovers
        slab.require(is_known, "has no handover from the space before it")
        earlier = ledger.space
