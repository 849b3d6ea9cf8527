"""The bytes and the text of a file, whichever system saved it, and even if it is compressed."""

import gzip
import io
import zlib
from pathlib import Path

from bs4.dammit import EncodingDetector, UnicodeDammit

from stops.core.errors import GeometryError

MIB = 2**20
GIB = 2**30
MOST_SPLINE_BYTES = 64 * MIB  # far above any real geometry, so that a wrong file is refused at once
MOST_MESH_BYTES = GIB  # about twenty million tetrahedra as text, more than can be solved on
BYTES_AT_ONCE = MIB  # since a read reserves all the memory that it asks for
GZIP_OPENING = b"\x1f\x8b"
DOS_END_OF_FILE = "\x1a"
#: Of text without a byte order mark, in the order in which they are tried. The last fits all bytes.
ENCODINGS = ("utf-8", "windows-1252", "latin-1")


def require_within(limit: int, size: int, what: str = "the file") -> None:
    """Refuse a size above the limit. Both are in bytes."""
    if size > limit:
        shown = f"{limit / GIB:g} GiB" if limit >= GIB else f"{limit / MIB:g} MiB"
        raise GeometryError(f"{what} is larger than the limit of {shown}")


def bytes_of(path: Path, limit: int) -> bytes:
    """The content, decompressed, if it is within the limit."""
    require_within(limit, path.stat().st_size)
    with path.open("rb") as file:
        data = _all_of(file, limit, "the file")
    if data.startswith(GZIP_OPENING):
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as unpacked:
                data = _all_of(unpacked, limit, "the decompressed file")
        except (OSError, EOFError, zlib.error) as error:
            raise GeometryError(f"the compressed file is damaged: {error}") from None
    return data


def _all_of(file: io.BufferedIOBase, limit: int, what: str) -> bytes:
    """Read in parts, since neither a pipe nor compressed data tell their size beforehand."""
    gathered = io.BytesIO()
    while part := file.read(BYTES_AT_ONCE):
        require_within(limit, gathered.tell() + len(part), what)
        gathered.write(part)
    return gathered.getvalue()


def text_of(data: bytes) -> str:
    """The text, with a line feed alone at the end of each line, whichever system saved it."""
    text = UnicodeDammit(data, user_encodings=ENCODINGS).unicode_markup or ""
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip(DOS_END_OF_FILE)


def as_utf8(data: bytes) -> bytes:
    """That text as bytes again, in which millions of numbers are found faster."""
    return text_of(data).encode()


def xml_encoding(data: bytes) -> str | None:
    """That which the bytes are in, for a parser: editors do not keep the declaration true."""
    encodings = ["utf-8", EncodingDetector.find_declared_encoding(data) or "utf-8", *ENCODINGS]
    return UnicodeDammit(data, user_encodings=encodings).original_encoding
