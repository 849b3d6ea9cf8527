"""The XML format of G+Smo."""

import base64
import re
from collections.abc import Iterator, Mapping, Sequence
from xml.etree.ElementTree import Element, ParseError, XMLParser, fromstring

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.io.files import text_of, xml_encoding
from stops.io.numbers import integers, numbers, require_count
from stops.io.splines.patches import RawDomain, RawPatch, point_count
from stops.splines.geometry.naming import Name
from stops.splines.geometry.topology import Declared, Orientation, Side, tangents

#: The number of parameters of each type of geometry that can be read.
DIMENSIONS = {
    "BSpline": 1,
    "Nurbs": 1,
    "TensorBSpline1": 1,
    "TensorBSpline2": 2,
    "TensorBSpline3": 3,
    "TensorNurbs1": 1,
    "TensorNurbs2": 2,
    "TensorNurbs3": 3,
}
#: Parts of the names of other types, and what those are, for a message.
REFUSED = {
    "HBSpline": "hierarchical splines",
    "Trim": "trimmed surfaces",
    "PlanarDomain": "trimmed domains",
}
#: The type of number in each binary format.
BINARY = {"b64float64": "<f8", "b64float32": "<f4"}
DECLARATION = re.compile(rb"<\?xml\s[^<>]*>")

SIDE_NUMBERS = 4  # with which every record begins
OLD_FLAGS = (1, 3, 2, 0)  # the counts of flags in older records, the commonest first
FLAG_VALUES = {-1, 0, 1, 2}


def read_gismo(data: bytes) -> RawDomain:
    """The patches of the first ``MultiPatch`` with its topology, or else all patches."""
    root = _parse_xml(data)
    geometries = root.findall("Geometry")
    if not geometries:
        for child in root:
            _refuse_by_name(child.tag)
    multipatch = root.find("MultiPatch")
    if multipatch is None:
        return RawDomain(_patches(geometries), boundaries={})

    by_id: dict[str, Element] = {}
    for geometry in geometries:
        by_id.setdefault(geometry.get("id", "").strip(), geometry)
    ids = _ids(multipatch, len(by_id))
    for key in ids:
        if str(key) not in by_id:
            raise GeometryError(f"MultiPatch lists the id {key}, which no Geometry has")
    boundaries = _boundaries(multipatch, ids)
    patches = _patches([by_id[str(key)] for key in ids])
    interfaces = []
    for element in multipatch.findall("interfaces") if patches else []:
        listed = integers(_values(element, "the interfaces"), "the interfaces", least=-1)
        interfaces += _interfaces(listed, ids, len(patches[0].degrees))
    return RawDomain(patches, boundaries, interfaces)


def _parse_xml(data: bytes) -> Element:
    if "<!ENTITY" in text_of(data):
        raise GeometryError("the file defines XML entities, which are refused")
    # Some files have a comment before their declaration, which is an error for the parser.
    undeclared = DECLARATION.sub(b"", data, count=1)
    try:
        return fromstring(undeclared, XMLParser(encoding=xml_encoding(data)))
    except (ParseError, ValueError, LookupError) as error:
        raise GeometryError(f"the XML is malformed: {error}") from None


def _ids(multipatch: Element, known: int) -> list[int]:
    """The ids of the patches. A huge range is cut short once it has more than the ``known`` ids."""
    patches = _child(multipatch, "patches", "MultiPatch")
    ids = _integers(patches, "the patch ids")
    if patches.get("type") == "id_index" and len(set(ids)) == len(ids):
        return ids
    if patches.get("type") != "id_range" or len(ids) != 2:
        raise GeometryError(
            "MultiPatch needs an id_range of two ids, or an id_index of distinct ones"
        )
    first, last = ids
    return list(range(first, min(last, first + known) + 1))


def _boundaries(multipatch: Element, ids: list[int]) -> dict[Name, list[Side]]:
    """The named boundaries. Each lists pairs of an id and a side, and sides count from 1."""
    patch_numbers = {key: number for number, key in enumerate(ids)}
    boundaries: dict[Name, list[Side]] = {}
    for boundary in multipatch.findall("boundary"):
        name = boundary.get("name")
        if not name:
            continue
        listed = _integers(boundary, f"boundary {name!r}")
        keys = listed[::2]
        sides = listed[1::2]
        if len(keys) != len(sides) or any(key not in patch_numbers for key in keys):
            raise GeometryError(f"boundary {name!r} is not a list of known ids with sides")
        pairs = [(patch_numbers[key], side - 1) for key, side in zip(keys, sides, strict=True)]
        boundaries.setdefault(name, []).extend(pairs)
    return boundaries


def _patches(geometries: list[Element]) -> list[RawPatch]:
    return [_patch(geometry, f"patch {i}") for i, geometry in enumerate(geometries)]


def _patch(geometry: Element, name: str) -> RawPatch:
    kind = geometry.get("type", "")
    if kind not in DIMENSIONS:
        _refuse_by_name(kind)
        raise GeometryError(f"{name} has the unsupported type {kind!r}")
    basis = _child(geometry, "Basis", name)
    vectors = _knot_vectors(basis, kind, name)
    coefs = _child(geometry, "coefs", name)
    what = f"the control points of {name}"
    values = _values(coefs, what)
    degrees = [_attribute(vector, "degree", name) for vector in vectors]
    knots = [_knots(vector, name, most=len(values)) for vector in vectors]
    count = point_count(knots, degrees)

    coordinates = _attribute(coefs, "geoDim", name)
    if not 1 <= coordinates <= 3:
        raise GeometryError(f"{name} needs 1 to 3 coordinates, got {coordinates}")
    values = require_count(values, count * coordinates, what)
    is_by_coordinate = coefs.get("order") == "coordinates"
    points = values.reshape(-1, count).T if is_by_coordinate else values.reshape(count, -1)
    weights = None
    if "Nurbs" in kind:
        weights = _values(_child(basis, "weights", name), f"the weights of {name}", count)
    return RawPatch(knots, degrees, points, weights)


def _knot_vectors(basis: Element, kind: str, name: str) -> list[Element]:
    """One for each direction, in the order of the document: G+Smo ignores their ``index``."""
    dim = DIMENSIONS[kind]
    bases = [each for each in basis.iter("Basis") if each.find("KnotVector") is not None]
    if len(bases) != dim:
        raise GeometryError(f"{name}: a {kind} needs {dim} knot vectors, found {len(bases)}")
    return [_child(each, "KnotVector", name) for each in bases]


def _knots(vector: Element, name: str, most: int) -> Array:
    """The listed knots, or uniform ones for ``csize`` functions, if those are at most ``most``."""
    if vector.get("mode") != "uniform":
        return _values(vector, f"the knots of {name}")
    degree = _attribute(vector, "degree", name)
    size = _attribute(vector, "csize", name)
    if not degree < size <= most:
        raise GeometryError(
            f"the csize of {name} must exceed its degree, and its control points must be listed; "
            f"got {size:,}"
        )
    return np.pad(np.linspace(0, 1, size - degree + 1), degree, mode="edge")


def _refuse_by_name(kind: str) -> None:
    for mark, what in REFUSED.items():
        if mark in kind:
            raise GeometryError(f"{what} ({kind}) are not supported")


def _child(parent: Element, tag: str, name: str) -> Element:
    child = parent.find(tag)
    if child is None:
        raise GeometryError(f"{name} lacks its <{tag}>")
    return child


def _attribute(element: Element, key: str, name: str) -> int:
    """An attribute that is one whole number."""
    what = f"the {key} of {name}"
    values = numbers(element.get(key, ""), what)
    (value,) = integers(require_count(values, 1, what), what)
    return value


def _integers(element: Element, what: str) -> list[int]:
    return integers(_values(element, what), what)


def _values(element: Element, what: str, count: int | None = None) -> Array:
    """The numbers that an element holds, as text or in base64."""
    text = element.text or ""
    form = element.get("format", "ascii").lower()
    if form == "ascii":
        values = numbers(text, what)
    elif form in BINARY:
        values = _decode_base64(text, BINARY[form], what)
    else:
        raise GeometryError(f"{what} have the unsupported format {element.get('format')!r}")
    return values if count is None else require_count(values, count, what)


def _decode_base64(text: str, number_type: str, what: str) -> Array:
    try:
        data = base64.b64decode("".join(text.split()), validate=True)
        with np.errstate(invalid="ignore"):  # NaN is refused later, with its cause
            return np.frombuffer(data, number_type).astype(float)
    except ValueError:
        raise GeometryError(f"{what} are not base64 of floating-point numbers") from None


# Interfaces


def _interfaces(listed: Sequence[int], ids: Sequence[int], dim: int) -> list[Declared]:
    """The interfaces by the first reading that fits all records, whose length varies between files.

    Each begins with ``id side id side``. In the current form, two lists follow, with an entry for
    each direction of the first patch: the matching direction of the second, and a 1 if the two have
    the same sense. Older records end in a few flags instead.

    Some files call their patches by position, and not by id.
    """
    by_id = {key: patch for patch, key in enumerate(ids)}
    by_position = {patch: patch for patch in range(len(ids))}
    for patches in (by_id, by_position):
        interfaces = next(_readings(listed, patches, dim), None)
        if interfaces is not None:
            return interfaces
    raise GeometryError("the declared interfaces are not records of known ids with sides")


def _readings(
    listed: Sequence[int], patches: Mapping[int, int], dim: int
) -> Iterator[list[Declared]]:
    """The readings that fit, the likeliest first. The last is current, with faulty orientations."""
    current = _interface_records(listed, 2 * dim, patches, dim)
    if current is not None and all(each.orientation for each in current):
        yield current
    for flags in OLD_FLAGS:
        length = SIDE_NUMBERS + flags
        old = _interface_records(listed, flags, patches, dim)
        if old and all(set(listed[i::length]) <= FLAG_VALUES for i in range(SIDE_NUMBERS, length)):
            yield old
    if current is not None:
        yield current


def _interface_records(
    listed: Sequence[int], flags: int, patches: Mapping[int, int], dim: int
) -> list[Declared] | None:
    """The interfaces, if the numbers are records of two known sides and this many flags."""
    length = SIDE_NUMBERS + flags
    if len(listed) % length:
        return None
    interfaces = []
    for start in range(0, len(listed), length):
        our_id, our_side, their_id, their_side, *rest = listed[start : start + length]
        are_sides = 1 <= our_side <= 2 * dim and 1 <= their_side <= 2 * dim
        if not (are_sides and our_id in patches and their_id in patches):
            return None
        first = (patches[our_id], our_side - 1)
        second = (patches[their_id], their_side - 1)
        interfaces.append(Declared(first, second, _orientation(first, second, rest, dim)))
    return interfaces


def _orientation(first: Side, second: Side, flags: list[int], dim: int) -> Orientation | None:
    """The orientation that the end of a record gives, if it is of the current form."""
    directions = flags[:dim]
    senses = flags[dim:]
    if len(senses) != dim or sorted(directions) != list(range(dim)) or not set(senses) <= {0, 1}:
        return None
    ours = tangents(first[1], dim)
    theirs = tangents(second[1], dim)
    if any(directions[tangent] not in theirs for tangent in ours):
        return None
    axes = tuple(theirs.index(directions[tangent]) for tangent in ours)
    return Orientation(axes, tuple(not senses[tangent] for tangent in ours))
