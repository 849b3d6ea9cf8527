"""The forms and the loads of a ledger in a saved file."""

from collections.abc import Sequence

import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.core.manifest import Entry, Json, Writer
from stops.heat.ledger import Form
from stops.heat.seams import Seams
from stops.heat.tallies import Density, Posting, Tallied
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import MOST_POINTS, Space
from stops.spaces.saving import GaussPoints, Parts, write_part, write_space

#: The coefficients of a form, each with the ranks that its values may have.
RANKS = {"mass": (0,), "diffusion": (0, 2), "advection": (1,)}


def write_form(writer: Writer, form: Form, space: Space) -> Json:
    rule = GaussPoints(space, form.part, form.points, form.trial)
    return {
        "part": write_part(writer, form.part),
        "points": form.points,
        "mass": rule.write(writer, form.mass),
        "diffusion": rule.write(writer, form.diffusion),
        "advection": rule.write(writer, form.advection),
        "jump": None if form.jump is None else _write_sparse(writer, form.jump),
    }


def _write_sparse(writer: Writer, matrix: Sparse) -> Json:
    entries = matrix.tocoo()
    return {
        "rows": writer.integers(entries.row),
        "columns": writer.integers(entries.col),
        "values": writer.reals(entries.data),
    }


def write_posting(writer: Writer, posting: Posting, space: Space) -> Json:
    part = write_part(writer, posting.part)
    if isinstance(posting, Tallied):
        return {"kind": "tallies", "part": part, "tallies": writer.reals(posting.values)}
    rule = GaussPoints(space, posting.part, posting.points, posting.also)
    return {
        "kind": "density",
        "part": part,
        "points": posting.points,
        "also": None if posting.also is None else write_space(writer, posting.also),
        "density": rule.write(writer, posting.values),
    }


def tally_count(part: EntitySet, seams: Seams) -> int:
    """The number of tallies of a load on this part."""
    return len(seams.entries) + (len(part) if part.on_boundary else 0)


class TermReader:
    """Reads the forms and loads on one space. ``spaces`` is the file's table of spaces."""

    def __init__(self, seams: Seams, spaces: Sequence[Space]) -> None:
        self.space = seams.space
        self.parts = Parts(seams.geometry)
        self._seams = seams
        self._spaces = spaces

    def other_space(self, entry: Entry) -> Space:
        """A space of the file, which must be on an equal domain."""
        other = entry.row_of(self._spaces)
        entry.require(other.domain.equals(self._seams.geometry), "is on another domain")
        return other

    def form(self, entry: Entry, trial: Space | None = None) -> Form:
        rule = self._rule(entry, trial)

        def coefficient(name: str) -> Array | None:
            return entry[name].optional(lambda values: rule.read(values, RANKS[name]))

        mass, diffusion, advection = map(coefficient, ["mass", "diffusion", "advection"])
        is_empty = mass is None and diffusion is None and advection is None
        entry.require(not is_empty, "has no coefficient")
        jump = entry["jump"].optional(self._sparse)
        return Form(rule.part, read_points(entry), mass, diffusion, advection, trial, jump)

    def posting(self, entry: Entry) -> Posting:
        if entry["kind"].one_of(["density", "tallies"]) == "density":
            return self.density(entry)
        part = self.parts.read(entry["part"])
        return Tallied(part, entry["tallies"].reals(tally_count(part, self._seams)))

    def density(self, entry: Entry) -> Density:
        rule = self._rule(entry, entry["also"].optional(self.other_space))
        return Density(rule.part, read_points(entry), rule.read(entry["density"]), rule.also)

    def _rule(self, entry: Entry, also: Space | None) -> GaussPoints:
        return GaussPoints(self.space, self.parts.read(entry["part"]), read_points(entry), also)

    def _sparse(self, entry: Entry) -> Sparse:
        size = self.space.size
        values = entry["values"].reals(None)
        rows = entry["rows"].integers(len(values), below=size)
        columns = entry["columns"].integers(len(values), below=size)
        return sp.csr_array((values, (rows, columns)), (size, size))


def read_points(entry: Entry) -> int:
    return entry["points"].integer(1, MOST_POINTS)
