"""The syntax of Nastran's bulk data: small, large and free fields, continuations and includes."""

import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from stops.core.errors import GeometryError
from stops.io.files import text_of
from stops.io.meshes.includes import Deck, Includes
from stops.io.numbers import EXACT_INTEGERS, number

BEGIN_BULK = re.compile(r"^[ \t]*BEGIN[ \t]+BULK[ \t]*(\$.*)?$", re.I | re.M)
ENDDATA = re.compile(r"^[ \t]*ENDDATA", re.I | re.M)
#: A name in quotes may go on over several lines.
INCLUDE = re.compile(r"""^[ \t]*INCLUDE[ \t]*('[^']{0,4096}'|"[^"\n]*"|\S*).*""", re.I | re.M)
LINE_BREAK = re.compile(r"\s*\n\s*")
#: What may stand after the last field of a line in free format, to name its continuation.
MARKER = re.compile(r"\s*([+*A-Za-z][^.]*)?")
NAME_WIDTH = 8
DATA_END = 72  # the column at which a marker begins
SMALL_FIELDS = [slice(start, start + 8) for start in range(NAME_WIDTH, DATA_END, 8)]
LARGE_FIELDS = [slice(start, start + 16) for start in range(NAME_WIDTH, DATA_END, 16)]


class Card(NamedTuple):
    """An entry with all its continuations."""

    name: str  # in upper case, and without the star of large fields
    fields: list[str]  # after the name
    #: Whether its last line names a continuation that does not follow it.
    is_open: bool

    def integers(self, first: int, count: int) -> list[int]:
        """Fields that are labels. A blank one is 0."""
        words = self.fields[first : first + count]
        try:
            values = [int(word) if word.strip() else 0 for word in words]
        except ValueError:
            raise self._refusal(words, "whole numbers") from None
        if values and not -EXACT_INTEGERS < min(values) <= max(values) < EXACT_INTEGERS:
            raise self._refusal(words, "labels")
        return values + [0] * (count - len(values))

    def reals(self, first: int, count: int) -> list[float]:
        """Likewise, where ``1.5-3`` has an exponent."""
        words = [word.strip() for word in self.fields[first : first + count]]
        values = [number(word, self.name) if word else 0.0 for word in words]
        return values + [0.0] * (count - len(values))

    def _refusal(self, words: list[str], expected: str) -> GeometryError:
        return GeometryError(f"{self.name} needs {expected}, and has {' '.join(words)!r:.100}")


class _Line(NamedTuple):
    name: str
    fields: list[str]
    marker: str


def cards_of(deck: Deck) -> Iterator[Card]:
    """The cards of the bulk data, with those of included files in their place."""
    name = ""
    fields: list[str] = []
    marker = ""
    for text in io.StringIO(_bulk_data(deck)):
        text = text.partition("$")[0].rstrip()
        if not text:
            continue
        line = _free_line(text) if "," in text else _fixed_line(text.expandtabs(NAME_WIDTH))
        if not line.name or line.name[0] in "+*":
            fields += line.fields
        else:
            yield Card(name, fields, len(marker) > 1)
            name = line.name.rstrip("* ").upper()
            fields = line.fields
        marker = line.marker
    yield Card(name, fields, len(marker) > 1)


def _fixed_line(text: str) -> _Line:
    name = text[:NAME_WIDTH].strip()
    columns = LARGE_FIELDS if "*" in name else SMALL_FIELDS
    marker = text[DATA_END : DATA_END + NAME_WIDTH].strip()
    return _Line(name, [text[each] for each in columns], marker if marker[:1] in "+*" else "")


def _free_line(text: str) -> _Line:
    """It may hold the fields of several lines."""
    name, *fields = text.split(",")
    width = len(LARGE_FIELDS if "*" in name else SMALL_FIELDS)
    has_marker = len(fields) > width and MARKER.fullmatch(fields[-1])
    marker = fields.pop().strip() if has_marker else ""
    return _Line(name.strip(), fields + [""] * (-len(fields) % width), marker)


def _bulk_data(deck: Deck) -> str:
    """What stands between ``BEGIN BULK`` and ``ENDDATA``. A file of cards alone needs neither."""
    text = text_of(deck.data)
    begin = BEGIN_BULK.search(text)
    text = _with_includes(text[begin.start() :] if begin else text, deck, Includes(deck))
    begin = BEGIN_BULK.search(text)
    end = ENDDATA.search(text)
    if begin and not end:
        raise GeometryError("BEGIN BULK has no ENDDATA: the file may be cut short")
    return text[begin.end() if begin else 0 : end.start() if end else None]


def _with_includes(text: str, deck: Deck, includes: Includes) -> str:
    def content(statement: re.Match[str]) -> str:
        included = includes.read(LINE_BREAK.sub("", statement[1].strip("'\"")).strip(), deck)
        return _with_includes(text_of(included.data), included, includes)

    return INCLUDE.sub(content, text)
