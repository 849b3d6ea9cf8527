"""From a file to a domain. The format is recognised by its content."""

import os
import re
import warnings
from pathlib import Path

from stops.core.errors import GeometryError
from stops.io.files import MOST_SPLINE_BYTES, bytes_of, text_of
from stops.io.meshes.formats import HEAD, is_mesh_file
from stops.io.splines.g2 import read_g2
from stops.io.splines.geopdes import read_geopdes
from stops.io.splines.gismo import read_gismo
from stops.io.splines.patches import RawDomain, domain_of
from stops.splines.geometry.domain import Domain

COMMENT = re.compile("#.*")
G2_OPENING = re.compile(r"\s*[1-9]\d\d\s")  # the class of an object, which has three digits
GEOPDES_OPENING = re.compile(r"\s*\d[ \t]+\d")  # the dimension, and more numbers on its line


def read_geometry(path: str | os.PathLike[str], tolerance: float | None = None) -> Domain:
    """The domain in a G+Smo XML, GeoPDEs text or ``.g2`` file of at most 64 MiB.

    The file may be compressed with gzip. Sides that coincide are glued, and so are the interfaces
    that the file declares, across a small gap or as periodic pairs. Boundaries keep the file's
    names, and those of GeoPDEs also their numbers.

    :param tolerance: the distance up to which two sides coincide, as for a :class:`Domain`.
    :raises GeometryError: with the file's name and the cause, for all that cannot be solved on.

    >>> path = folder / "rod.g2"
    >>> _ = path.write_text("100 1 0 0   1 0   2 2   0 0 1 1   0 5")
    >>> read_geometry(path).measure
    5.0
    """
    path = Path(path)
    try:
        domain = domain_of(_raw_domain(bytes_of(path, MOST_SPLINE_BYTES)), tolerance)
    except GeometryError as error:
        cause = "it is a mesh or CAD file; use read_mesh" if _is_for_read_mesh(path) else error
        raise GeometryError(f"{path}: {cause}") from None
    for warning in domain.multipatch.fold_warnings:
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    return domain


def _is_for_read_mesh(path: Path) -> bool:
    if not path.is_file():  # a pipe cannot be read again
        return False
    with path.open("rb") as file:
        return is_mesh_file(path, file.read(HEAD))


def _raw_domain(content: bytes) -> RawDomain:
    text = text_of(content).strip()
    if text.startswith("<"):
        return read_gismo(content)
    data = COMMENT.sub("", text)
    if G2_OPENING.match(data):
        return read_g2(data)
    if GEOPDES_OPENING.match(data):
        return read_geopdes(text)
    raise GeometryError("no geometry: the file is not G+Smo XML, GeoPDEs text or .g2")
