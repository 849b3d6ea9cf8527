"""The container of a saved file: a zip archive of a manifest and two ``.npy`` arrays.

Nothing in it is compressed. So no member can be larger than the file, whatever it declares.
"""

import json
import os
import struct
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from stops.core.arrays import Array, read_only
from stops.core.atomic import replacing
from stops.core.manifest import POOLS, Damaged, Entry, Json, Writer
from stops.core.resources import require_memory

FORMAT = "stops solution"
VERSION = 1
MANIFEST = "manifest.json"
TYPES = {"reals": ["<f8"], "integers": ["<i4", "<i8"]}
ZIP_OPENING = b"PK\x03\x04"
NUMBERS_AT_ONCE = 2**20  # so that reading and writing need no second copy of a pool
FILE_MODE = 0o644  # of the members, for those who unpack them

#: What ``zipfile``, ``json`` and NumPy's reader of headers raise for bytes that make no sense.
NONSENSE = (
    zipfile.BadZipFile,
    struct.error,
    ValueError,
    EOFError,
    OverflowError,
    RuntimeError,
)


def write_archive(path: Path, content: dict[str, Json], writer: Writer) -> None:
    """Save a manifest with the writer's arrays. The same content always gives the same bytes."""
    manifest = {"format": FORMAT, "version": VERSION, **content}
    text = json.dumps(manifest, allow_nan=False, separators=(",", ":"))
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_member(MANIFEST), text)
        for pool, arrays in writer.pools.items():
            with archive.open(_member(f"{pool}.npy"), "w", force_zip64=True) as member:
                _write_pool(member, arrays, _type_for(pool, arrays))


def _member(name: str) -> zipfile.ZipInfo:
    member = zipfile.ZipInfo(name)
    member.external_attr = FILE_MODE << 16  # the upper half holds Unix's mode
    return member


def _type_for(pool: str, arrays: Sequence[Array]) -> str:
    if pool == "reals":
        return "<f8"
    is_short = all(array.max(initial=0) < 2**31 for array in arrays)
    return "<i4" if is_short else "<i8"


def _write_pool(member: IO[bytes], arrays: Sequence[Array], kind: str) -> None:
    header = {"descr": kind, "fortran_order": False, "shape": (sum(map(len, arrays)),)}
    npy.write_array_header_1_0(member, header)
    for array in arrays:
        for start in range(0, len(array), NUMBERS_AT_ONCE):
            member.write(array[start : start + NUMBERS_AT_ONCE].astype(kind).tobytes())


def read_archive(path: Path) -> Entry:
    """The manifest with its pools. A ``ValueError`` says what else the file is."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        opening = file.read(len(ZIP_OPENING))
        if not opening:
            raise ValueError("the file is empty")
        if not ZIP_OPENING.startswith(opening):
            raise ValueError("the file is no saved solution: it is no zip archive")
        with _as_damage("it is truncated, or its list of members is not valid"):
            archive = zipfile.ZipFile(file)
        manifest = _manifest_of(archive, size)
        return Entry(manifest, {pool: _pool_of(archive, pool, size) for pool in POOLS})


def _manifest_of(archive: zipfile.ZipFile, size: int) -> Json:
    if MANIFEST not in archive.namelist():
        raise ValueError(f"the file is no saved solution: the archive has no {MANIFEST}")
    with _opened(archive, MANIFEST, size) as member:
        manifest = json.loads(member.read())
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise ValueError(f"the file is no saved solution: its {MANIFEST} is of another format")
    version = Entry(manifest, {})["version"].integer(1)
    if version > VERSION:
        raise ValueError(
            f"the file has version {version} of the format, which is newer than this release's "
            f"{VERSION}; pip install --upgrade spacetime-ops"
        )
    return manifest


def _pool_of(archive: zipfile.ZipFile, pool: str, size: int) -> Array:
    name = f"{pool}.npy"
    with _opened(archive, name, size) as member:
        count, kind = _header_of(member, TYPES[pool])
        present = archive.getinfo(name).file_size - member.tell()
        if count * kind.itemsize != present:
            raise ValueError(f"it declares {count:,} numbers, but has {present:,} bytes")
        require_memory(8 * count, f"the {count:,} {pool} of the file")
        numbers = np.empty(count, float if pool == "reals" else np.intp)
        for start in range(0, count, NUMBERS_AT_ONCE):
            part = numbers[start : start + NUMBERS_AT_ONCE]
            data = member.read(len(part) * kind.itemsize)
            part[:] = np.frombuffer(data, kind, len(part))
    return read_only(numbers)


def _header_of(member: IO[bytes], types: list[str]) -> tuple[int, np.dtype[Any]]:
    """The length and the type of a flat array."""
    if npy.read_magic(member) != (1, 0):
        raise ValueError("it is no .npy file of version 1.0")
    try:
        shape, _, kind = npy.read_array_header_1_0(member)
    except Exception as error:  # a header is Python's syntax, whose parsers raise many kinds
        raise ValueError(f"its header is not valid ({error!s:.100})") from None
    if len(shape) != 1 or kind.str not in types:
        raise ValueError(f"it must be flat and of type {' or '.join(types)}, not {kind} {shape}")
    return shape[0], kind


@contextmanager
def _opened(archive: zipfile.ZipFile, name: str, size: int) -> Iterator[IO[bytes]]:
    """A member that lies within a file of this size. Reading it to its end checks its CRC."""
    if name not in archive.namelist():
        raise Damaged(f"the archive has no {name}")
    info = archive.getinfo(name)
    if info.compress_type != zipfile.ZIP_STORED:
        raise Damaged(f"{name} is compressed, which the format does not allow; pack it with zip -0")
    lies_within = 0 <= info.header_offset <= size - info.file_size
    if not lies_within or info.compress_size != info.file_size:
        raise Damaged(f"{name} declares {info.file_size:,} bytes that are not there")
    with _as_damage(f"{name} cannot be read"), archive.open(info) as member:
        yield member


@contextmanager
def _as_damage(cause: str) -> Iterator[None]:
    try:
        yield
    except NONSENSE as error:
        raise Damaged(f"{cause}: {error!s:.200}") from None
