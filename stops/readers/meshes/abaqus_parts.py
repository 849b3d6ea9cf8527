"""The parts of an Abaqus model, and where their instances stand."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.meshes.convert.nodes import require_finite
from stops.readers.files import MOST_MESH_BYTES, require_within
from stops.readers.meshes.abaqus_cards import Card

#: These make or move nodes and elements, so that the mesh would be wrong without them.
GENERATING = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
PLACEMENT_WIDTH = 7  # the numbers of a rotation: two points and an angle


class Instance(NamedTuple):
    """Cards with labels of their own. Those outside all parts are an instance with no name."""

    name: str
    cards: list[Card]
    #: No rows, or a translation, and then perhaps two points on an axis and an angle in degrees.
    placement: Array

    def placed(self, points: Array) -> Array:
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
            parts[card.required("NAME").upper()] = _enclosed(card, remaining)
        elif card.keyword == "INSTANCE":
            instances.append(_instance(card, parts, _enclosed(card, remaining)))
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


def _enclosed(opening: Card, remaining: Iterator[Card]) -> list[Card]:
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
