"""The file itself: an uncompressed ``.npz`` archive, with a manifest in JSON beside its arrays."""

import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from stops.core.arrays import Array, read_only
from stops.core.atomic import replacing
from stops.core.resources import require_memory
from stops.io.archive.schema import DamagedFile, Entry, Json

FORMAT = "stops solution"
VERSION = 2
MANIFEST = "manifest.json"
ZIP_OPENING = b"PK\x03\x04"
NUMBER_TYPES = ("<f8", "<f4", "<i8", "<i4")


class Archive(NamedTuple):
    """All that a file holds."""

    version: int
    manifest: Json
    arrays: Mapping[str, Array]


def write_archive(path: Path, content: Mapping[str, Json], arrays: Mapping[str, Array]) -> None:
    """Replace the file at ``path`` in one step."""
    manifest = {"format": FORMAT, "version": VERSION, **content}
    text = json.dumps(manifest, allow_nan=False, separators=(",", ":"))
    with replacing(path) as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]
        with zipfile.ZipFile(file, "a") as archive:
            archive.writestr(zipfile.ZipInfo(MANIFEST), text)


def read_archive(path: Path) -> Archive:
    """The contents of a file of any version so far. A ``ValueError`` says what else it is."""
    with path.open("rb") as file:
        archive = _open_zip(file)
        manifest = _read_manifest(archive)
        version = Entry(manifest, {})["version"].integer(1)
        if version > VERSION:
            raise ValueError(
                f"the file has version {version} of the format, which is newer than this "
                f"release's {VERSION}; pip install --upgrade spacetime-ops"
            )
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        arrays = {name.removesuffix(".npy"): _read_array(archive, name) for name in names}
    return Archive(version, manifest, arrays)


def _open_zip(file: IO[bytes]) -> zipfile.ZipFile:
    """An archive of ours, whose members together are no larger than the file."""
    size = os.fstat(file.fileno()).st_size
    if not size:
        raise ValueError("the file is empty")
    if not ZIP_OPENING.startswith(file.read(len(ZIP_OPENING))):
        raise ValueError("the file is no saved solution: it is no zip archive")
    with _as_damage("it is truncated, or its list of members is not valid"):
        archive = zipfile.ZipFile(file)
    if MANIFEST not in archive.namelist():
        raise ValueError(f"the file is no saved solution: the archive has no {MANIFEST}")
    if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
        raise DamagedFile("it is compressed, which the format does not allow; pack it with zip -0")
    declared = sum(member.file_size for member in archive.infolist())
    if declared > size:
        raise DamagedFile(f"its members declare {declared:,} bytes that are not there")
    require_memory(declared, "the arrays of the file")
    return archive


def _read_manifest(archive: zipfile.ZipFile) -> Json:
    with _as_damage(f"{MANIFEST} cannot be read"):
        manifest = json.loads(archive.read(MANIFEST))
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise ValueError(f"the file is no saved solution: its {MANIFEST} is of another format")
    return manifest


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    with _as_damage(f"{name} cannot be read"), archive.open(name) as member:
        array = np.load(member, allow_pickle=False)
        if member.read():  # only at the end is the checksum compared
            raise ValueError("it has more numbers than it declares")
        if array.dtype.str not in NUMBER_TYPES:
            raise ValueError(f"it holds numbers of type {array.dtype}")
    return read_only(array.astype(np.intp, copy=False) if array.dtype.kind == "i" else array)


@contextmanager
def _as_damage(cause: str) -> Iterator[None]:
    """For bytes that make no sense, ``zipfile``, ``json`` and NumPy raise errors of many kinds."""
    try:
        yield
    except Exception as error:
        raise DamagedFile(f"{cause}: {error!s:.200}") from None
