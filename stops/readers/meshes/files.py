"""The bytes of a file, within a limit, and the numbers in its text."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError

MAX_BYTES = 2**30  # about twenty million tetrahedra as text, more than can be solved on
CHUNK = 2**22  # bytes that are read or split at once, so that little memory is needed beside them
GZIP = b"\x1f\x8b"
WIDE = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
SPACE = re.compile(rb"\s")
DIGITS_AND_SPACES = b"0123456789 \t\r\n"
FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")


def require_within_limit(size: int, what: str = "the file") -> None:
    """Refuse more bytes than ``MAX_BYTES``."""
    if size > MAX_BYTES:
        raise GeometryError(f"{what} is larger than the limit of {MAX_BYTES / 2**30:g} GiB")


def contents(path: Path) -> bytes:
    """The bytes, decompressed and without a byte order mark."""
    require_within_limit(path.stat().st_size)
    with path.open("rb") as file:
        data = _all_of(file, "the file")
    if data.startswith(GZIP):
        what = "the decompressed file"
        try:
            data = _all_of(gzip.GzipFile(fileobj=io.BytesIO(data)), what)
        except (OSError, EOFError, zlib.error) as error:
            raise GeometryError(f"the compressed file is damaged: {error}") from None
    return without_mark(data)


def _all_of(file: Any, what: str) -> bytes:
    gathered = io.BytesIO()
    while chunk := file.read(CHUNK):
        require_within_limit(gathered.tell() + len(chunk), what)
        gathered.write(chunk)
    return gathered.getvalue()


def without_mark(data: bytes) -> bytes:
    """Text with a byte order mark as plain UTF-8, and anything else as it is."""
    if data.startswith(WIDE):
        return data.decode("utf-16", "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def with_plain_line_ends(text: bytes) -> bytes:
    """Whichever system saved it."""
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")


def decoded(text: bytes) -> str:
    """As UTF-8, or else as Windows saves western text."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def numbers_in(text: bytes, where: str) -> Array:
    """All numbers of a text that has nothing else but white space."""
    parts = [np.zeros(0)]
    start = 0
    while start < len(text):
        space = SPACE.search(text, start + CHUNK)
        end = space.end() if space else len(text)
        try:
            parts.append(_parsed(text[start:end]))
        except ValueError:
            word = next(word for word in text[start:end].split() if not _is_number(word))
            raise GeometryError(f"{where} has {decoded(word[:30])!r} for a number") from None
        start = end
    return np.concatenate(parts)


def _parsed(text: bytes) -> Array:
    """Most of a mesh file is labels. Plain digits need no check, and no string for each word."""
    is_digits = not text.translate(None, DIGITS_AND_SPACES) and not text.isspace()
    if is_digits:
        labels = np.fromstring(text, np.int64, sep=" ")
        if labels.max() < np.iinfo(np.int64).max:  # which stands for any larger number too
            return labels.astype(float)
    return np.array(text.translate(FORTRAN_EXPONENTS).split(), float)


def _is_number(word: bytes) -> bool:
    try:
        float(word.translate(FORTRAN_EXPONENTS))
    except ValueError:
        return False
    return True


def whole(numbers: Array, where: str) -> Array:
    """As integers."""
    if numbers.dtype.kind == "f":
        is_whole = (numbers == np.floor(numbers)) & (abs(numbers) < 2**53)
        if not is_whole.all():
            raise GeometryError(f"{where} has {numbers[~is_whole][0]:g} for a whole number")
    return numbers.astype(np.int64)
