"""Writing a file so that it is at all times either the earlier one or the whole new one."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of ``path``, or of what that links to, when all went well.

    Missing folders are made. After a failure nothing new is left.
    """
    target = Path(os.path.realpath(path))
    _require_replaceable(target)
    new_folders = [folder for folder in target.parents if not folder.exists()]
    temporary = temporary_beside(target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("x+b") as file:
            with suppress(OSError):  # there is no earlier file, or the file system has no modes
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except BaseException as error:
        with suppress(OSError):
            temporary.unlink(missing_ok=True)
            for folder in new_folders:
                folder.rmdir()
        if isinstance(error, OSError) and error.errno:  # users know nothing of the temporary name
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    _synchronise(target.parent)


def temporary_beside(target: Path) -> Path:
    """A hidden name that nothing has, in the same folder, so that renaming it is one step."""
    return target.with_name(f".{uuid.uuid4().hex}.tmp")


def _require_replaceable(target: Path) -> None:
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {target}: it is a folder")
    if not os.path.lexists(target):
        return
    if not target.is_file():
        raise OSError(f"cannot write {target}: it is no ordinary file")
    if not os.access(target, os.W_OK):
        raise PermissionError(f"cannot write {target}: it is read-only")


def _synchronise(folder: Path) -> None:
    """So that the new name outlasts a loss of power, on the systems that allow it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
