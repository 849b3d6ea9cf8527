"""The XML format of G+Smo."""

import base64
import re
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from stops.io.records import Contents, Record, counted, integers, numbers, point_count
from stops.operators.arrays import Array
from stops.splines.domain import Name
from stops.splines.errors import GeometryError
from stops.splines.topology import Side

DIMENSIONS = {"BSpline": 1, "Nurbs": 1} | {
    f"Tensor{kind}{d}": d for kind in ("BSpline", "Nurbs") for d in (1, 2, 3)
}
REFUSED = {
    "HBSpline": "hierarchical splines",
    "Trim": "trimmed surfaces",
    "PlanarDomain": "trimmed domains",
}


def read_gismo(text: str) -> Contents:
    root = _parsed(text)
    geometries, multipatch = root.findall("Geometry"), root.find("MultiPatch")
    if not geometries:
        for child in root:
            _refuse_by_name(child.tag)
    if multipatch is None:
        return Contents([_record(g, f"patch {i}") for i, g in enumerate(geometries)], {})
    by_id = {g.get("id", "").strip(): g for g in reversed(geometries)}  # the first of an id holds
    position = {key: i for i, key in enumerate(_ids(multipatch, len(by_id)))}
    if missing := [key for key in position if str(key) not in by_id]:
        raise GeometryError(f"MultiPatch lists the id {missing[0]}, which no Geometry has")
    boundaries: dict[Name, list[Side]] = {}
    for boundary in multipatch.findall("boundary"):
        if name := boundary.get("name"):
            pairs = integers(_values(boundary, f"boundary {name!r}"), f"boundary {name!r}")
            if len(pairs) % 2 or not position.keys() >= set(pairs[::2]):
                raise GeometryError(f"boundary {name!r} is not a list of known ids with sides")
            sides = zip(pairs[::2], pairs[1::2], strict=True)
            boundaries.setdefault(name, []).extend((position[i], side - 1) for i, side in sides)
    return Contents(
        [_record(by_id[str(key)], f"patch {i}") for key, i in position.items()], boundaries
    )


def _parsed(text: str) -> Element:
    if "<!ENTITY" in text:
        raise GeometryError("the file defines XML entities, which are refused")
    try:  # the text is decoded already, and some files have a comment before their declaration
        return fromstring(re.sub(r"<\?xml\s[^<>]*>", "", text, count=1))
    except (ParseError, ValueError) as error:
        raise GeometryError(f"the XML is malformed: {error}") from None


def _ids(multipatch: Element, most: int) -> list[int]:
    patches = _child(multipatch, "patches", "MultiPatch")
    ids = integers(_values(patches, "the patch ids"), "the patch ids")
    if patches.get("type") == "id_index" and len(set(ids)) == len(ids):
        return ids
    if patches.get("type") != "id_range" or len(ids) != 2:
        raise GeometryError(
            "MultiPatch needs an id_range of two ids, or an id_index of distinct ones"
        )
    return list(range(ids[0], ids[1] + 1)[: most + 1])


def _record(geometry: Element, name: str) -> Record:
    if (kind := geometry.get("type", "")) not in DIMENSIONS:
        _refuse_by_name(kind)
        raise GeometryError(f"{name} has the unsupported type {kind!r}")
    basis = _child(geometry, "Basis", name)
    lines = [each for each in basis.iter("Basis") if each.find("KnotVector") is not None]
    if len(lines) != DIMENSIONS[kind]:
        raise GeometryError(
            f"{name}: a {kind} needs {DIMENSIONS[kind]} knot vectors, found {len(lines)}"
        )
    if sorted(line.get("index", "") for line in lines) == list("012"[: len(lines)]):
        lines.sort(key=lambda line: line.get("index", ""))
    vectors = [_child(line, "KnotVector", name) for line in lines]
    knots = [_values(vector, f"the knots of {name}") for vector in vectors]
    degrees = [_attribute(vector, "degree", name) for vector in vectors]
    count, coefs = point_count(knots, degrees), _child(geometry, "coefs", name)
    if not 1 <= (coordinates := _attribute(coefs, "geoDim", name)) <= 3:
        raise GeometryError(f"{name} needs 1 to 3 coordinates, got {coordinates}")
    points = _values(coefs, f"the control points of {name}", count * coordinates)
    weights = None
    if "Nurbs" in kind:
        weights = _values(_child(basis, "weights", name), f"the weights of {name}", count)
    return Record(knots, degrees, points.reshape(count, -1), weights)


def _refuse_by_name(kind: str) -> None:
    for mark, what in REFUSED.items():
        if mark in kind:
            raise GeometryError(f"{what} ({kind}) are not supported")


def _child(parent: Element, tag: str, name: str) -> Element:
    if (child := parent.find(tag)) is None:
        raise GeometryError(f"{name} lacks its <{tag}>")
    return child


def _attribute(element: Element, key: str, name: str) -> int:
    what = f"the {key} of {name}"
    return integers(counted(numbers(element.get(key, ""), what), 1, what), what)[0]


def _values(element: Element, what: str, count: int | None = None) -> Array:
    text, form = element.text or "", element.get("format", "ascii").lower()
    if form == "ascii":
        values = numbers(text, what)
    elif form == "b64float64":
        try:
            values = np.frombuffer(base64.b64decode("".join(text.split()), validate=True), "<f8")
        except ValueError:
            raise GeometryError(f"{what} are not base64 of doubles") from None
    else:
        raise GeometryError(f"{what} have the unsupported format {element.get('format')!r}")
    return values if count is None else counted(values, count, what)
