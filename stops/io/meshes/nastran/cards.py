"""The syntax of Nastran's bulk data: small, large and free fields, continuations and includes."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, groups
from stops.core.errors import GeometryError
from stops.io.files import as_utf8
from stops.io.meshes.includes import Deck, Includes
from stops.io.numbers import CHUNK, number, numbers_in, require_count, whole

BEGIN_BULK = re.compile(rb"\n[ \t]*BEGIN[ \t]+BULK[ \t]*(?=\n)", re.I)
ENDDATA = re.compile(rb"\n[ \t]*ENDDATA", re.I)
COMMENT = re.compile(rb"\$.*")
#: A name in quotes may go on over several lines.
INCLUDE = re.compile(rb"""\n[ \t]*INCLUDE[ \t]*('[^']{0,4096}'|"[^"\n]*"|\S*).*""", re.I)
LINE_BREAK = re.compile(r"\s*\n\s*")
CARD_START = re.compile(rb"\n(?=[A-Z])")
#: What may stand after the last field of a line in free format, to name its continuation.
MARKER = re.compile(rb"\s*([+*A-Z][^.]*)?")
SMALL = 8  # columns of a field, and of a line's name and marker
LARGE = 16
DATA_COLUMNS = 64
WIDEST_FIELD = 40  # in free format: twice the digits of a double
MOST_FIELDS = 24  # of a card that are looked at; CHEXA has 22


class Cards(NamedTuple):
    """Entries of one name, with all their continuations."""

    name: str  # in upper case, and without the star of large fields
    fields: Array  # those after the name as bytes, with a row for each card
    #: Whether the last line of each names a continuation that does not follow it.
    is_open: Array

    def is_given(self, first: int, count: int) -> Array:
        """Which of some fields are not blank."""
        is_printed = _characters(self.fields[:, first : first + count]) > ord(" ")
        return np.asarray(is_printed.view(self.fields.dtype)[..., 0] != b"")

    def reals(self, first: int, count: int) -> Array:
        """A blank field is 0, and ``1.5-3`` has an exponent."""
        is_given = self.is_given(first, count)
        words = self.fields[:, first : first + count][is_given]
        values = np.zeros(is_given.shape)
        spaced = _characters(words.astype(f"S{words.itemsize + 1}")).clip(min=ord(" "))
        try:
            values[is_given] = require_count(numbers_in(spaced.tobytes(), ""), len(words), "")
        except GeometryError:  # word by word, all spellings are known
            texts = (word.decode(errors="replace").strip() for word in words.tolist())
            values[is_given] = [number(text, self.name) for text in texts]
        return values

    def integers(self, first: int, count: int) -> Array:
        return whole(self.reals(first, count), self.name)

    def label(self, row: int) -> str:
        """One of them, for a message."""
        return f"{self.name} {self.fields[row, 0].decode(errors='replace').strip()}"


class _Lines(NamedTuple):
    """Some lines of one format."""

    places: Array  # among all lines
    names: Array
    markers: Array
    counts: Array  # of each one's fields
    fields: Array  # of all in turn


def cards_of(deck: Deck) -> Iterator[Cards]:
    """The cards of the bulk data and of the files that it includes, some megabytes at a time."""
    text = _bulk_data(deck).upper().expandtabs(SMALL)
    start = 0
    while start < len(text):
        next_card = CARD_START.search(text, start + CHUNK)
        end = next_card.end() if next_card else len(text)
        lines = [line for line in text[start:end].split(b"\n") if line.strip()]
        is_free = np.array([b"," in line for line in lines], bool)
        free = _free_lines(lines, np.flatnonzero(is_free))
        yield from _cards([free, *_fixed_lines(lines, np.flatnonzero(~is_free))])
        start = end


def _fixed_lines(lines: list[bytes], places: Array) -> Iterator[_Lines]:
    """Those of small fields, and those of large ones, which have a star in their name."""
    layout = np.dtype([("name", "S8"), ("data", f"S{DATA_COLUMNS}"), ("marker", "S8")])
    records = np.array([lines[i] for i in places.tolist()], f"S{layout.itemsize}").view(layout)
    is_large = (_characters(records["name"]) == ord("*")).any(axis=-1)
    for width, which in (SMALL, ~is_large), (LARGE, is_large):
        own = records[which]
        fields = np.ascontiguousarray(own["data"]).view(f"S{width}")
        counts = np.full(len(own), DATA_COLUMNS // width)
        yield _Lines(places[which], own["name"], own["marker"], counts, fields)


def _free_lines(lines: list[bytes], places: Array) -> _Lines:
    """Each may hold the fields of several lines."""
    names = []
    markers = []
    counts = []
    all_fields = []
    for i in places.tolist():
        name, *fields = lines[i].split(b",")
        per_line = DATA_COLUMNS // (LARGE if b"*" in name else SMALL)
        has_marker = len(fields) > per_line and MARKER.fullmatch(fields[-1])
        markers.append(fields.pop().strip() if has_marker else b"")
        fields += [b""] * (-len(fields) % per_line)
        names.append(name.strip())
        counts.append(len(fields))
        all_fields += fields
    if max(map(len, all_fields), default=0) > WIDEST_FIELD:
        all_fields = [
            b"too long" if len(f.strip()) > WIDEST_FIELD else f.strip() for f in all_fields
        ]
    names_and_markers = np.array(names, "S8"), np.array(markers, "S8")
    return _Lines(places, *names_and_markers, np.array(counts, int), np.array(all_fields, "S"))


def _cards(formats: list[_Lines]) -> Iterator[Cards]:
    """The lines in their order, each joined to the card that it continues."""
    places, names, markers, counts, fields = map(np.concatenate, zip(*formats, strict=True))
    order = np.argsort(places)
    fields = fields[_runs((counts.cumsum() - counts)[order], counts[order])]
    distinct, name_of_line = np.unique(names[order], return_inverse=True)
    spellings = [name.decode(errors="replace").strip() for name in distinct.tolist()]
    begins_a_card = np.array([name[:1] not in "+*" for name in spellings], bool)

    first_lines = np.flatnonzero(begins_a_card[name_of_line])
    line_edges = np.append(first_lines, len(order))
    edges = np.append(0, counts[order].cumsum())[line_edges]
    last_markers = _characters(markers[order][line_edges[1:] - 1])
    is_open = np.isin(last_markers[:, 0], list(b"+*")) & (last_markers[:, 1] > ord(" "))
    with_blank = np.append(fields, b"")
    for number_of_name, which in groups(name_of_line[first_lines]):
        own = edges[which, None] + np.arange(MOST_FIELDS)
        own[own >= edges[which + 1, None]] = len(fields)
        yield Cards(spellings[number_of_name].rstrip("* "), with_blank[own], is_open[which])


def _runs(starts: Array, counts: Array) -> Array:
    """So many consecutive numbers from each start, in turn."""
    return np.asarray(
        np.repeat(starts - (counts.cumsum() - counts), counts) + np.arange(counts.sum())
    )


def _characters(words: Array) -> Array:
    """Their bytes, in a new last axis."""
    return np.ascontiguousarray(words).view(np.uint8).reshape(*words.shape, words.itemsize)


def _bulk_data(deck: Deck) -> bytes:
    """What stands between ``BEGIN BULK`` and ``ENDDATA``. A file of cards alone needs neither."""
    text = _without_comments(deck)
    begin = BEGIN_BULK.search(text)
    text = _with_includes(text[begin.start() :] if begin else text, deck, Includes(deck))
    begin = BEGIN_BULK.search(text)
    end = ENDDATA.search(text)
    if begin and not end:
        raise GeometryError("BEGIN BULK has no ENDDATA: the file may be cut short")
    return text[begin.end() if begin else 0 : end.start() if end else None]


def _without_comments(deck: Deck) -> bytes:
    return COMMENT.sub(b"", b"\n" + as_utf8(deck.data) + b"\n")


def _with_includes(text: bytes, deck: Deck, includes: Includes) -> bytes:
    def content(statement: re.Match[bytes]) -> bytes:
        name = LINE_BREAK.sub("", statement[1].decode(errors="replace").strip("'\""))
        included = includes.read(name.strip(), deck)
        return _with_includes(_without_comments(included), included, includes)

    return INCLUDE.sub(content, text)
