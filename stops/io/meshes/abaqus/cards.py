"""The syntax of an Abaqus input file: keywords with their data, included files, and parts."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.io.files import MOST_MESH_BYTES, as_utf8, require_within
from stops.io.meshes.includes import Deck, Includes
from stops.io.numbers import numbers_in
from stops.meshes.convert.nodes import require_finite

COMMENT = re.compile(rb"\n[ \t]*\*\*[^\n]*")
#: A keyword's line goes on after a comma, if the next line has parameters.
KEYWORD = re.compile(
    rb"\n[ \t]*\*((?:[^\n]*,[ \t]*\n\s*+"
    rb"(?=[^\n*=]*=|(?i:gen(?:erate)?|internal)\b))*[^\n]*)"
)
FIELD = re.compile(r'(?:"[^"]*"|[^,])+')

#: These make or move nodes and elements, so that the mesh would be wrong without them.
GENERATING = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
#: The keywords that are read, with the parameters of each that a beginning could stand for.
PARAMETERS = {
    "NODE": "NSET INPUT SYSTEM",
    "ELEMENT": "TYPE ELSET INPUT FILE OFFSET",
    "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL INPUT UNSORTED",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL INPUT UNSORTED",
    "SURFACE": "NAME TYPE COMBINE CROP INPUT INTERNAL PROPERTY TRIM",
    "SOLIDSECTION": "ELSET MATERIAL COMPOSITE CONTROLS ORIENTATION",
    "SHELLSECTION": "ELSET MATERIAL COMPOSITE CONTROLS ORIENTATION",
    "MEMBRANESECTION": "ELSET MATERIAL CONTROLS ORIENTATION",
    "TIE": "NAME POSITIONTOLERANCE ADJUST TYPE CYCLICSYMMETRY MULTISTAGE TIEDNSET",
    "CONTACTPAIR": "INTERACTION TYPE TIED ADJUST SMALLSLIDING",
    "SURFACEINTERACTION": "NAME USER",
    "GAPCONDUCTANCE": "PRESSURE USER DEPENDENCIES",
    "CONTACT": "",
    "INCLUDE": "INPUT",
    "INSTANCE": "NAME PART INSTANCE LIBRARY",
    "PART": "NAME",
} | dict.fromkeys(["ASSEMBLY", "ENDASSEMBLY", "ENDINSTANCE", "ENDPART", "SYSTEM", *GENERATING], "")
SHORTEST_KEYWORD = 4  # letters; a shorter beginning also fits keywords that are not read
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
        lines = map(_fields_of, self.data.decode().split("\n"))
        return [fields for fields in lines if fields]

    def table(self, width: int) -> Array:
        """The first numbers of each line. Those that are left out are 0."""
        lines = [line.rstrip(b", \t") for line in self.data.split(b"\n") if line.strip(b", \t")]
        numbers = self.numbers() if width > 1 else np.zeros(0)  # the rest may be names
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
                raise GeometryError(f"{self.where} lacks a comma in {line.decode()!r:.60}")
            row[: len(values)] = values
        return table


def _fields_of(line: str) -> list[str]:
    """What stands between commas, without quotes."""
    fields = (field.replace('"', "").strip() for field in FIELD.findall(line))
    return [field for field in fields if field]


def cards_of(deck: Deck) -> list[Card]:
    """The cards of a file, with those of included files in their place."""
    headings: list[Card] = []
    bodies: list[list[bytes]] = []
    for piece in _pieces(deck, Includes(deck)):
        if isinstance(piece, Card):
            headings.append(piece)
            bodies.append([])
        elif bodies:
            bodies[-1].append(piece)
    pairs = zip(headings, bodies, strict=True)
    return [card._replace(data=b"\n".join(body)) for card, body in pairs]


def _pieces(deck: Deck, includes: Includes) -> Iterator[Card | bytes]:
    """Keywords and data in turn. An included file may go on with the data of the keyword."""
    pieces = KEYWORD.split(COMMENT.sub(b"", b"\n" + as_utf8(deck.data)))
    yield pieces[0]
    for line, body in zip(pieces[1::2], pieces[2::2], strict=True):
        card = _heading(line.decode())
        if card.keyword != "INCLUDE":
            yield card
        has_mesh_data = card.keyword in ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE")
        if card.keyword == "INCLUDE" or (has_mesh_data and "INPUT" in card.parameters):
            yield from _pieces(includes.read(card.required("INPUT"), deck), includes)
        yield body


def _heading(line: str) -> Card:
    first, *fields = _fields_of(line) or [""]
    keyword = normalise(first)
    if len(keyword) >= SHORTEST_KEYWORD:
        keyword = _expand(keyword, list(PARAMETERS))
    parameters = {}
    for field in fields:
        name, _, value = field.partition("=")
        parameters[_expand(normalise(name), PARAMETERS.get(keyword, "").split())] = value.strip()
    return Card(keyword, parameters, b"")


def _expand(beginning: str, words: Sequence[str]) -> str:
    """The word that it stands for, or itself if it begins none of them."""
    meant = [word for word in words if word.startswith(beginning)]
    if beginning in words or not meant:
        return beginning
    if len(meant) > 1:
        raise GeometryError(f"{beginning!r} could stand for {' or '.join(meant)}")
    return meant[0]


def normalise(word: str) -> str:
    """What counts of a keyword or a name: neither its case nor its blanks."""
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
            parts[normalise(card.required("NAME"))] = _cards_until_end(card, remaining)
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
    if normalise(part) not in parts:
        raise GeometryError(f"the instance {name!r} is of the unknown part {part!r}")
    placement = card.table(PLACEMENT_WIDTH)
    require_finite(placement)
    if len(placement) > 2 or placement[:1, 3:].any():
        raise GeometryError(f"the instance {name!r} needs a translation and then a rotation")
    return Instance(name, parts[normalise(part)] + own, placement)
