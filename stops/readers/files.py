"""From a file to its text, whichever system saved it, and whether or not it is compressed."""

import codecs
import gzip
import io
import zlib
from pathlib import Path

from stops.core.errors import GeometryError

MAX_BYTES = 64 * 2**20  # far above any real geometry, so that a wrong file is refused at once
BYTES_AT_ONCE = 2**20  # to decompress, since a read reserves all the memory that it asks for
GZIP_OPENING = b"\x1f\x8b"
DOS_END_OF_FILE = "\x1a"


def text_of(path: Path) -> str:
    """The decoded content, with plain line ends."""
    data = _bytes(path)
    return _decoded(_decompressed(data) if data.startswith(GZIP_OPENING) else data)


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


def _decompressed(data: bytes) -> bytes:
    """Never much more than the limit, however well the data are compressed."""
    content = bytearray()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while len(content) <= MAX_BYTES and (part := file.read(BYTES_AT_ONCE)):
                content += part
    except (OSError, EOFError, zlib.error) as error:
        raise GeometryError(f"the compressed data are damaged: {error}") from None
    if len(content) > MAX_BYTES:
        raise GeometryError(
            f"decompressed, the file is larger than the limit of {MAX_BYTES // 2**20} MiB"
        )
    return bytes(content)


def _decoded(data: bytes) -> str:
    """Decoded, whichever system or editor saved it, and with plain line ends."""
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip(DOS_END_OF_FILE).strip()
