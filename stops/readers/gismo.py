"""The XML format of G+Smo."""

import base64
import re
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.readers.gismo_interfaces import declared_in
from stops.readers.numbers import counted, integers, numbers
from stops.readers.records import Contents, Record, point_count
from stops.splines.naming import Name
from stops.splines.topology import Side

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
DECLARATION = re.compile(r"<\?xml\s[^<>]*>")


def read_gismo(text: str) -> Contents:
    """The patches of the first ``MultiPatch`` with its topology, or else all patches."""
    root = _parsed(text)
    geometries = root.findall("Geometry")
    if not geometries:
        for child in root:
            _refuse_by_name(child.tag)
    multipatch = root.find("MultiPatch")
    if multipatch is None:
        return Contents(_records(geometries), boundaries={})

    by_id: dict[str, Element] = {}
    for geometry in geometries:
        by_id.setdefault(geometry.get("id", "").strip(), geometry)
    ids = _ids(multipatch, len(by_id))
    for key in ids:
        if str(key) not in by_id:
            raise GeometryError(f"MultiPatch lists the id {key}, which no Geometry has")
    boundaries = _boundaries(multipatch, ids)
    records = _records([by_id[str(key)] for key in ids])
    interfaces = []
    for element in multipatch.findall("interfaces") if records else []:
        listed = integers(_values(element, "the interfaces"), "the interfaces", least=-1)
        interfaces += declared_in(listed, ids, len(records[0].degrees))
    return Contents(records, boundaries, interfaces)


def _parsed(text: str) -> Element:
    if "<!ENTITY" in text:
        raise GeometryError("the file defines XML entities, which are refused")
    # The text is decoded already, and some files have a comment before their declaration.
    undeclared = DECLARATION.sub("", text, count=1)
    try:
        return fromstring(undeclared)
    except (ParseError, ValueError) as error:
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


def _records(geometries: list[Element]) -> list[Record]:
    return [_record(geometry, f"patch {i}") for i, geometry in enumerate(geometries)]


def _record(geometry: Element, name: str) -> Record:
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
    values = counted(values, count * coordinates, what)
    is_by_coordinate = coefs.get("order") == "coordinates"
    points = values.reshape(-1, count).T if is_by_coordinate else values.reshape(count, -1)
    weights = None
    if "Nurbs" in kind:
        weights = _values(_child(basis, "weights", name), f"the weights of {name}", count)
    return Record(knots, degrees, points, weights)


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
    (value,) = integers(counted(values, 1, what), what)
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
        values = _decoded(text, BINARY[form], what)
    else:
        raise GeometryError(f"{what} have the unsupported format {element.get('format')!r}")
    return values if count is None else counted(values, count, what)


def _decoded(text: str, number_type: str, what: str) -> Array:
    try:
        data = base64.b64decode("".join(text.split()), validate=True)
        with np.errstate(invalid="ignore"):  # NaN is refused later, with its cause
            return np.frombuffer(data, number_type).astype(float)
    except ValueError:
        raise GeometryError(f"{what} are not base64 of floating-point numbers") from None
