"""The syntax of an Abaqus input file: keywords with their data, included files, and parts."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.io.files import (
    MOST_MESH_BYTES,
    bytes_of,
    decode,
    require_within,
    with_plain_line_ends,
)
from stops.io.numbers import numbers_in
from stops.meshes.convert.nodes import require_finite

MOST_INCLUDES = 1000  # far more than models have, and few enough to be read at once
DEEPEST_INCLUDE = 16  # Abaqus itself allows five levels
COMMENT = re.compile(rb"\n[ \t]*\*\*[^\n]*")
#: A keyword's line goes on after a comma, if the next line has parameters.
KEYWORD = re.compile(
    rb"\n[ \t]*\*((?:[^\n]*,[ \t]*\n\s*+(?=[^\n*=]*=|(?i:generate|internal)\b))*[^\n]*)"
)
FIELD = re.compile(r'(?:"[^"]*"|[^,])+')

#: These make or move nodes and elements, so that the mesh would be wrong without them.
GENERATING = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
PLACEMENT_WIDTH = 7  # the numbers of a rotation: two points and an angle


class Card(NamedTuple):
    """A line such as ``*NODE, NSET=all``, and the lines of data that follow it."""

    keyword: str  # in upper case and without spaces, as are the parameters' names
    parameters: dict[str, str]
    data: bytes

    @property
    def where(self) -> str:
        """The card, for a message."""
        return f"*{self.keyword}"

    def required(self, parameter: str) -> str:
        if not self.parameters.get(parameter):
            raise GeometryError(f"{self.where} lacks {parameter}=")
        return self.parameters[parameter]

    def numbers(self) -> Array:
        """All numbers, whatever lines they are on."""
        return numbers_in(self.data.replace(b",", b" "), self.where)

    def lines(self) -> list[list[str]]:
        """The fields of each line."""
        lines = map(_fields_of, decode(self.data).split("\n"))
        return [fields for fields in lines if fields]

    def table(self, width: int) -> Array:
        """The first numbers of each line. Those that are left out are 0."""
        lines = [line.rstrip(b", \t") for line in self.data.split(b"\n") if line.strip(b", \t")]
        numbers = self.numbers()
        table = np.zeros((len(lines), width))
        lengths = {line.count(b",") + 1 for line in lines}
        if len(lengths) == 1 and len(numbers) == len(lines) * max(lengths):
            rows = numbers.reshape(len(lines), -1)[:, :width]
            table[:, : rows.shape[1]] = rows
            return table
        for row, line in zip(table, lines, strict=True):
            fields = [field.strip() or b"0" for field in line.split(b",")[:width]]
            values = numbers_in(b" ".join(fields), self.where)
            if len(values) != len(fields):
                raise GeometryError(f"{self.where} lacks a comma in {decode(line[:60])!r}")
            row[: len(values)] = values
        return table


def _fields_of(line: str) -> list[str]:
    """What stands between commas, without quotes."""
    fields = (field.replace('"', "").strip() for field in FIELD.findall(line))
    return [field for field in fields if field]


def cards_of(data: bytes, path: Path) -> list[Card]:
    """The cards of a file, with those of included files in their place."""
    headings: list[Card] = []
    bodies: list[list[bytes]] = []
    for piece in _Includes(path.parent, len(data)).pieces(data, path, depth=0):
        if isinstance(piece, Card):
            headings.append(piece)
            bodies.append([])
        elif bodies:
            bodies[-1].append(piece)
    pairs = zip(headings, bodies, strict=True)
    return [card._replace(data=b"\n".join(body)) for card, body in pairs]


class _Includes:
    """Follows ``INPUT=``, and counts the files and bytes that this brings in."""

    def __init__(self, folder: Path, size: int) -> None:
        self.folder = folder
        self.size = size
        self.count = 0

    def pieces(self, data: bytes, path: Path, depth: int) -> Iterator[Card | bytes]:
        """Keywords and data in turn. An included file may go on with the data of the keyword."""
        pieces = KEYWORD.split(COMMENT.sub(b"", b"\n" + with_plain_line_ends(data)))
        yield pieces[0]
        for line, body in zip(pieces[1::2], pieces[2::2], strict=True):
            card = _heading(decode(line))
            if card.keyword != "INCLUDE":
                yield card
            has_mesh_data = card.keyword in ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE")
            if card.keyword == "INCLUDE" or (has_mesh_data and "INPUT" in card.parameters):
                yield from self._include(card.required("INPUT"), path, depth + 1)
            yield body

    def _include(self, name: str, parent: Path, depth: int) -> Iterator[Card | bytes]:
        self.count += 1
        if depth > DEEPEST_INCLUDE or self.count > MOST_INCLUDES:
            raise GeometryError(
                f"{name!r} includes itself, or passes the limits of {DEEPEST_INCLUDE} levels and "
                f"{MOST_INCLUDES} included files"
            )
        relative = name.replace("\\", "/")
        try:
            path = next(filter(Path.is_file, [self.folder / relative, parent.parent / relative]))
            data = bytes_of(path, MOST_MESH_BYTES)
        except (StopIteration, OSError):
            raise GeometryError(f"the included file {name!r} is missing or unreadable") from None
        self.size += len(data)
        require_within(MOST_MESH_BYTES, self.size, "the file with those that it includes")
        yield from self.pieces(data, path, depth)


def _heading(line: str) -> Card:
    keyword, *fields = _fields_of(line) or [""]
    parameters = {}
    for field in fields:
        name, _, value = field.partition("=")
        parameters[_normalise(name)] = value.strip()
    return Card(_normalise(keyword), parameters, b"")


def _normalise(word: str) -> str:
    return "".join(word.split()).upper()


# Parts, and where their instances stand


class Instance(NamedTuple):
    """Cards with labels of their own. Those outside all parts are an instance with no name."""

    name: str
    cards: list[Card]
    #: No rows, or a translation, and then perhaps two points on an axis and an angle in degrees.
    placement: Array

    def place(self, points: Array) -> Array:
        """The points of the part, moved and turned to where the instance stands."""
        require_finite(points)
        if len(self.placement) > 0:
            points = points + self.placement[0, :3]
        if len(self.placement) > 1 and self.placement[1, 6]:
            start, end, (degrees,) = np.split(self.placement[1], [3, 6])
            length = np.linalg.norm(end - start)
            if length == 0:
                raise GeometryError(f"the instance {self.name!r} turns about an axis of no length")
            rotation = Rotation.from_rotvec((end - start) / length * np.radians(degrees))
            points = start + (points - start) @ rotation.as_matrix().T
        return points


def instances_of(cards: Sequence[Card]) -> list[Instance]:
    """The instances of parts, and last the cards outside them."""
    for card in cards:
        _require_plain_mesh(card)
    parts: dict[str, list[Card]] = {}
    instances = []
    outside = []
    remaining = iter(cards)
    for card in remaining:
        if card.keyword == "PART":
            parts[card.required("NAME").upper()] = _cards_until_end(card, remaining)
        elif card.keyword == "INSTANCE":
            instances.append(_instance(card, parts, _cards_until_end(card, remaining)))
        else:
            outside.append(card)
    keywords = [card.keyword for card in outside]
    if keywords.count("ASSEMBLY") > keywords.count("ENDASSEMBLY"):
        raise GeometryError("*ASSEMBLY has no end: the file is cut short or damaged")
    if len(parts) > 1 and not instances:
        raise GeometryError("there are several parts, but no *INSTANCE that places them")
    if not instances:
        outside = [card for part in parts.values() for card in part] + outside
    size = sum(len(card.data) for instance in instances for card in instance.cards)
    require_within(MOST_MESH_BYTES, size, "the file with a copy of a part for each instance")
    return [*instances, Instance("", outside, np.zeros((0, PLACEMENT_WIDTH)))]


def _require_plain_mesh(card: Card) -> None:
    is_local = card.keyword == "SYSTEM" and bool(card.data.strip())
    is_polar = card.keyword == "NODE" and card.parameters.get("SYSTEM", "R").upper() != "R"
    if card.keyword in GENERATING or is_local or is_polar:
        what = "*NODE with SYSTEM=" if is_polar else card.where
        raise GeometryError(
            f"{what} is not supported; write the file with all elements, and with all nodes in "
            "global coordinates"
        )


def _cards_until_end(opening: Card, remaining: Iterator[Card]) -> list[Card]:
    """The cards up to the one that ends a part or an instance, taken from ``remaining``."""
    enclosed: list[Card] = []
    for card in remaining:
        if card.keyword == f"END{opening.keyword}":
            return enclosed
        if card.keyword in ("PART", "INSTANCE"):
            break
        enclosed.append(card)
    raise GeometryError(f"{opening.where} has no end: the file is cut short or damaged")


def _instance(card: Card, parts: dict[str, list[Card]], own: list[Card]) -> Instance:
    name = card.required("NAME")
    part = card.required("PART")
    if part.upper() not in parts:
        raise GeometryError(f"the instance {name!r} is of the unknown part {part!r}")
    placement = card.table(PLACEMENT_WIDTH)
    require_finite(placement)
    if len(placement) > 2 or placement[:1, 3:].any():
        raise GeometryError(f"the instance {name!r} needs a translation and then a rotation")
    return Instance(name, parts[part.upper()] + own, placement)
