"""Saved solutions. ``docs/file_format.md`` describes the format, which must stay readable.

``container`` is the file, and ``schema`` its manifest. Each other module writes and reads one kind
of entry. ``version1`` converts the files of release 0.2.
"""

import os
from pathlib import Path

from stops.io.archive.container import read_archive, write_archive
from stops.io.archive.fields import read_results, write_results
from stops.io.archive.schema import DamagedFile, Entry, Writer
from stops.io.archive.version1 import convert_version_1
from stops.results.record import CoupledResults, FieldResults


def save(path: str | os.PathLike[str], results: FieldResults | CoupledResults) -> None:
    """Write results that have all their slabs."""
    if os.fspath(path).endswith(("/", os.sep)):
        raise IsADirectoryError(f"{path} names a folder; give the name of a file in it")
    writer = Writer()
    write_archive(Path(path), write_results(writer, results), writer.arrays)


def load(path: str | os.PathLike[str]) -> FieldResults | CoupledResults:
    """The results in a file of any version. A ``ValueError`` names the file and what is wrong."""
    try:
        version, manifest, arrays = read_archive(Path(path))
        entry = Entry(manifest, arrays)
        with entry.blame():
            return convert_version_1(manifest, arrays) if version == 1 else read_results(entry)
    except DamagedFile as error:
        raise ValueError(f"{path}: the file is damaged: {error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
