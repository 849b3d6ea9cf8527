"""The bytes and the text of a file, whichever system saved it, and even if it is compressed."""

import codecs
import gzip
import io
import zlib
from pathlib import Path

from stops.core.errors import GeometryError

MIB = 2**20
GIB = 2**30
MOST_SPLINE_BYTES = 64 * MIB  # far above any real geometry, so that a wrong file is refused at once
MOST_MESH_BYTES = GIB  # about twenty million tetrahedra as text, more than can be solved on
BYTES_AT_ONCE = MIB  # since a read reserves all the memory that it asks for
GZIP_OPENING = b"\x1f\x8b"
UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
DOS_END_OF_FILE = b"\x1a"


def require_within(limit: int, size: int, what: str = "the file") -> None:
    """Refuse a size above the limit. Both are in bytes."""
    if size > limit:
        shown = f"{limit / GIB:g} GiB" if limit >= GIB else f"{limit / MIB:g} MiB"
        raise GeometryError(f"{what} is larger than the limit of {shown}")


def bytes_of(path: Path, limit: int) -> bytes:
    """The content, decompressed and without a byte order mark, if it is within the limit."""
    require_within(limit, path.stat().st_size)
    with path.open("rb") as file:
        data = _all_of(file, limit, "the file")
    if data.startswith(GZIP_OPENING):
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as unpacked:
                data = _all_of(unpacked, limit, "the decompressed file")
        except (OSError, EOFError, zlib.error) as error:
            raise GeometryError(f"the compressed file is damaged: {error}") from None
    return without_mark(data)


def text_of(path: Path, limit: int) -> str:
    """The decoded content, with plain line ends and no white space around it."""
    return decode(with_plain_line_ends(bytes_of(path, limit))).strip()


def _all_of(file: io.BufferedIOBase, limit: int, what: str) -> bytes:
    """Read in parts, since neither a pipe nor compressed data tell their size beforehand."""
    gathered = io.BytesIO()
    while part := file.read(BYTES_AT_ONCE):
        require_within(limit, gathered.tell() + len(part), what)
        gathered.write(part)
    return gathered.getvalue()


def without_mark(data: bytes) -> bytes:
    """Text with a byte order mark as plain UTF-8, and anything else as it is."""
    if data.startswith(UTF16_MARKS):
        return data.decode("utf-16", "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def with_plain_line_ends(text: bytes) -> bytes:
    """With a line feed alone at the end of each line, whichever system saved it."""
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(DOS_END_OF_FILE)


def decode(text: bytes) -> str:
    """As UTF-8, or else as Windows saves western text."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")
