"""From a file to a domain. The format is recognised by its content."""

import codecs
import os
import re
from pathlib import Path

from stops.core.errors import GeometryError
from stops.readers.g2 import read_g2
from stops.readers.geopdes import read_geopdes
from stops.readers.gismo import read_gismo
from stops.readers.records import Contents, domain_of
from stops.splines.domain import Domain

MAX_BYTES = 64 * 2**20  # far above any real geometry, so that a wrong file is refused at once
DOS_END_OF_FILE = "\x1a"
COMMENT = re.compile("#.*")
G2_OPENING = re.compile(r"\s*[1-9]\d\d\s")  # the class of an object, which has three digits
GEOPDES_OPENING = re.compile(r"\s*\d[ \t]+\d")  # the dimension, and more numbers on its line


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
        return domain_of(_contents(_text(_bytes(path))))
    except GeometryError as error:
        raise GeometryError(f"{path}: {error}") from None


def _bytes(path: Path) -> bytes:
    """Never more than the limit and one byte, even from a pipe, which tells no size."""
    size = path.stat().st_size
    if size == 0 and not path.is_file():
        size = MAX_BYTES
    with path.open("rb") as file:
        if size <= MAX_BYTES:
            data = file.read(size + 1)
            if len(data) <= MAX_BYTES:
                return data
    raise GeometryError(f"the file is larger than the limit of {MAX_BYTES // 2**20} MiB")


def _text(data: bytes) -> str:
    """Decoded, whichever system or editor saved it, and with plain line ends."""
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip(DOS_END_OF_FILE).strip()


def _contents(text: str) -> Contents:
    if text.startswith("<"):
        return read_gismo(text)
    data = COMMENT.sub("", text)
    if G2_OPENING.match(data):
        return read_g2(data)
    if GEOPDES_OPENING.match(data):
        return read_geopdes(text)
    raise GeometryError("no geometry: the file is not G+Smo XML, GeoPDEs text or .g2")
