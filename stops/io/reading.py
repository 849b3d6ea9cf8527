"""From a file to a domain. The format is recognised by its content."""

import codecs
import os
import re
from pathlib import Path

from stops.io.g2 import read_g2
from stops.io.geopdes import read_geopdes
from stops.io.gismo import read_gismo
from stops.io.records import Contents, domain_of
from stops.splines.domain import Domain
from stops.splines.errors import GeometryError

MAX_BYTES = 64 * 2**20


def read_geometry(path: str | os.PathLike[str]) -> Domain:
    """The domain in a G+Smo XML, GeoPDEs text or ``.g2`` file of at most 64 MiB.

    Interfaces are found from the geometry. Boundaries keep the file's names, and those of
    GeoPDEs also their numbers.

    :raises GeometryError: with the file's name and the cause, for all that cannot be solved on.

    >>> path = folder / "rod.g2"
    >>> _ = path.write_text("100 1 0 0   1 0   2 2   0 0 1 1   0 5")
    >>> read_geometry(path).measure
    5.0
    """
    path = Path(path)
    try:
        return domain_of(_contents(_text(path)))
    except GeometryError as error:
        raise GeometryError(f"{path}: {error}") from None


def _text(path: Path) -> str:
    size = path.stat().st_size or MAX_BYTES * (not path.is_file())  # a pipe tells no size
    with path.open("rb") as file:
        if size > MAX_BYTES or len(data := file.read(size + 1)) > MAX_BYTES:
            raise GeometryError(f"the file is larger than the limit of {MAX_BYTES >> 20} MiB")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a").strip()


def _contents(text: str) -> Contents:
    if text.startswith("<"):
        return read_gismo(text)
    data = re.sub("#.*", "", text)
    if re.match(r"\s*[1-9]\d\d\s", data):
        return read_g2(data)
    if re.match(r"\s*\d[ \t]+\d", data):
        return read_geopdes(text)
    raise GeometryError("no geometry: the file is not G+Smo XML, GeoPDEs text or .g2")
