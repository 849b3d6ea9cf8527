"""A ledger in a saved file, and the records of the slabs that it explains."""

from collections.abc import Sequence

import numpy as np

from stops.core.arrays import Array, read_only
from stops.core.manifest import Entry, Json, Writer
from stops.heat.handovers import Handovers
from stops.heat.ledger import Conductor, Form, Ledger, sides_of
from stops.heat.meter import Meters
from stops.heat.saved_laws import read_curve, read_samples, write_curve, write_samples
from stops.heat.saved_terms import TermReader, tally_count, write_form, write_posting
from stops.heat.seams import Seams
from stops.heat.tallies import Accounts
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Space
from stops.spaces.saving import GaussPoints, write_part, write_space
from stops.spacetime.evolution import Numbering
from stops.spacetime.profile import Profile
from stops.spacetime.saving import write_profile
from stops.spacetime.slab import Slab
from stops.spacetime.trajectory import SlabRecord

# Writing


def write_ledger(writer: Writer, ledger: Ledger) -> Json:
    space = ledger.space

    def forms(listed: Sequence[Form]) -> Json:
        return [write_form(writer, form, space) for form in listed]

    def conductor(region: EntitySet, values: Array) -> Json:
        rule = GaussPoints(space, sides_of(space, region, ledger.fixed_boundary))
        return {"region": write_part(writer, region), "conductivity": rule.write(writer, values)}

    def recorded(part: EntitySet, points: int | None = None) -> Json:
        landmarks = GaussPoints(space, part, points).write_landmarks(writer)
        return {"part": write_part(writer, part), "landmarks": landmarks}

    return {
        "space": write_space(writer, space),
        "fixed_boundary": write_part(writer, ledger.fixed_boundary),
        "fixed": writer.integers(ledger.fixed),
        "seams": writer.integers(_seam_table(ledger.seams)),
        "capacities": forms(ledger.capacities),
        "losses": forms(ledger.losses),
        "conductors": [conductor(*each) for each in ledger.conductors],
        "fixed_shapes": writer.reals(ledger.fixed_shapes),
        "separable": [
            [write_posting(writer, posting, space) for posting in postings]
            for postings in ledger.accounts.separable
        ],
        "sampled": [write_part(writer, part) for part in ledger.accounts.sampled],
        "recorded_sides": [recorded(sides) for sides in ledger.recorded_sides],
        "contents": [write_curve(writer, curve) for curve in ledger.contents],
        "conductivities": [write_curve(writer, curve) for curve in ledger.conductivities],
        "sampled_regions": [recorded(region, points=1) for region in ledger.sampled_regions],
        "handovers": [
            {"from": write_space(writer, other), "forms": forms(handover.forms)}
            for other, handover in ledger.handovers.items()
        ],
    }


def write_record(writer: Writer, record: SlabRecord) -> dict[str, Json]:
    return {
        "fixed": writer.reals(record.fixed),
        "amplitudes": [write_profile(writer, profile) for profile in record.amplitudes],
        "watched": writer.reals(record.watched),
        "stored": writer.reals(record.stored),
        "opening": writer.reals(record.opening),
        "samples": [write_samples(writer, samples) for samples in record.samples],
    }


def _seam_table(seams: Seams) -> Array:
    """A row for each tally: its zone, and the first and the count of its seam's functions."""
    rows = [(zone, seam.functions[0], len(seam.functions)) for zone, seam in seams.entries]
    return np.array(rows, int).reshape(-1, 3)


# Reading


class LoadedLedger:
    """A ledger, with what the slabs that use it share."""

    def __init__(self, entry: Entry, spaces: Sequence[Space]) -> None:
        seams = Seams(entry["space"].row_of(spaces))
        #: Reads further terms on its space.
        self.terms = TermReader(seams, spaces)
        self.ledger = ledger = _read_ledger(entry, seams, self.terms)
        self.meters = Meters(ledger)
        free = np.delete(np.arange(ledger.space.size), ledger.fixed)
        self.numbering = Numbering(read_only(free), ledger.fixed)

        tallies = sum(tally_count(part, seams) for part in ledger.accounts.sampled)
        inflows = sum(
            GaussPoints(ledger.space, sides).read_landmarks(each["landmarks"])
            for sides, each in zip(
                ledger.recorded_sides, entry["recorded_sides"].each(), strict=True
            )
        )
        self._watched_count = len(ledger.fixed) + tallies + inflows
        self._element_counts = [
            GaussPoints(ledger.space, region, 1).read_landmarks(each["landmarks"])
            for region, each in zip(
                ledger.sampled_regions, entry["sampled_regions"].each(), strict=True
            )
        ]

    def record(
        self, entry: Entry, slab: Slab, points: int | None, profiles: Sequence[Profile]
    ) -> SlabRecord:
        """The record of one slab. ``points`` are the Gauss points in time that were asked for."""
        accounts = self.ledger.accounts
        times = (len(slab.basis.breaks) - 1) * slab.points_per_element(points)
        watched = entry["watched"].optional(lambda rows: rows.reals(times, self._watched_count))
        if accounts.sampled and self._watched_count:
            entry["watched"].require(watched is not None, "is missing")
        amplitudes = entry["amplitudes"].each(len(accounts.separable))
        geometry = self.ledger.seams.geometry
        zones = int(geometry.subdomain_ids.max()) + 1
        radau_points = (len(slab.basis.breaks) - 1) * (slab.degree + 1)
        samples = entry["samples"].each(len(self._element_counts))
        return SlabRecord(
            fixed=entry["fixed"].reals(slab.size, len(self.ledger.fixed)),
            amplitudes=[each.row_of(profiles) for each in amplitudes],
            watched=watched,
            stored=entry["stored"].optional(lambda rows: rows.reals(radau_points, zones)),
            opening=entry["opening"].optional(lambda row: row.reals(zones)),
            samples=[
                read_samples(each, geometry.dim, elements)
                for each, elements in zip(samples, self._element_counts, strict=True)
            ],
        )


def _read_ledger(entry: Entry, seams: Seams, terms: TermReader) -> Ledger:
    space = seams.space
    parts = terms.parts
    entry["seams"].require_same(_seam_table(seams))
    fixed_boundary = parts.read(entry["fixed_boundary"], ["sides"])
    fixed = space.functions_on(fixed_boundary)
    entry["fixed"].require_same(fixed)

    def conductor(each: Entry) -> Conductor:
        region = parts.read(each["region"], ["domain"])
        rule = GaussPoints(space, sides_of(space, region, fixed_boundary))
        return Conductor(region, rule.read(each["conductivity"], ranks=(0, 2)))

    capacities = _read_capacities(entry["capacities"], terms)
    separable = [list(map(terms.posting, each.each())) for each in entry["separable"].each()]
    recorded = entry["recorded_sides"].each()
    return Ledger(
        seams=seams,
        fixed_boundary=fixed_boundary,
        fixed=fixed,
        capacities=capacities,
        losses=[terms.form(each) for each in entry["losses"].each()],
        conductors=[conductor(each) for each in entry["conductors"].each()],
        fixed_shapes=entry["fixed_shapes"].reals(len(separable), len(fixed)),
        accounts=Accounts(separable, [parts.read(each) for each in entry["sampled"].each()]),
        handovers=Handovers(space, capacities, _read_handovers(entry["handovers"], terms)),
        recorded_sides=[parts.read(each["part"], ["sides"]) for each in recorded],
        contents=[read_curve(each, terms) for each in entry["contents"].each()],
        conductivities=[
            read_curve(each, terms, may_be_matrix=True) for each in entry["conductivities"].each()
        ],
        sampled_regions=[
            parts.read(each["part"], ["domain"]) for each in entry["sampled_regions"].each()
        ],
    )


def _read_capacities(entry: Entry, terms: TermReader, trial: Space | None = None) -> list[Form]:
    forms = [terms.form(each, trial) for each in entry.each()]
    are_masses = all(form.mass is not None and not form.part.on_boundary for form in forms)
    entry.require(are_masses, "must each have a mass on a region")
    return forms


def _read_handovers(entry: Entry, terms: TermReader) -> dict[Space, list[Form]]:
    handovers = {}
    for each in entry.each():
        other = terms.other_space(each["from"])
        forms = _read_capacities(each["forms"], terms, other)
        pieces = np.concatenate([np.zeros(0, int), *(form.part.indices for form in forms)])
        covers = np.array_equal(np.sort(pieces), other.domain.whole.indices)
        each["forms"].require(covers, "must cover the domain once")
        each["forms"].require(len({form.points for form in forms}) == 1, "must share their points")
        handovers[other] = forms
    return handovers
