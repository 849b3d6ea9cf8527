"""Running another library's reader in a child process.

There it can print, exit, crash or hang without harm, and it shares no state with the user's own
use of that library. The child runs one of the programs in ``workers/``, which gets a folder and a
request, and leaves its answer in that folder.
"""

import json
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from stops.core.errors import GeometryError

WORKERS = Path(__file__).with_name("workers")
LONGEST_OUTPUT = 2**16  # bytes of what the child printed that are looked at
SHOWN_OUTPUT = 200  # characters of it, from the end, in the message after a crash
# The limits of a reader grow with the file. Each is several times what meshio needs at worst.
# Some readers wait for ever for a line that was cut off, and only the limit on time ends them.
LEAST_SECONDS = 30
SECONDS_PER_BYTE = 2e-6
LEAST_MEMORY = 2**30
MEMORY_PER_BYTE = 50


class Reply(NamedTuple):
    """What the worker wrote to ``answer.json``, and what it printed."""

    values: dict[str, Any]
    printed: str


def run_worker(worker: str, folder: Path, request: dict[str, Any], seconds: float) -> Reply:
    """Run a worker. Its ``"refusal"``, its crash or its silence raises ``GeometryError``."""
    # -P keeps the modules in the user's working directory off the path.
    command = [sys.executable, "-P", "-m", f"{worker}_worker", str(folder), json.dumps(request)]
    settings = {
        "PYTHONPATH": os.pathsep.join(map(str, [WORKERS, *sys.path])),
        "PYTHONUTF8": "1",  # text that we write is read alike in every locale
        "OPENBLAS_NUM_THREADS": "1",  # each thread would take address space from a memory limit
    }
    with (folder / "printed.txt").open("w+b") as output:
        try:
            process = subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=os.environ | settings,
                timeout=seconds,
            )
        except subprocess.TimeoutExpired:
            raise GeometryError(
                f"the reader did not finish within the limit of {seconds:.0f} s; "
                "the file may be damaged"
            ) from None
        output.seek(0)
        printed = output.read(LONGEST_OUTPUT).decode(errors="replace")
    if not (folder / "answer.json").exists():
        raise GeometryError(
            f"the reader stopped with the status {process.returncode}; the file may be damaged. "
            f"{printed.strip()[-SHOWN_OUTPUT:]}".strip()
        )
    values = json.loads((folder / "answer.json").read_text())
    if "refusal" in values:
        raise GeometryError(values["refusal"])
    return Reply(values, printed)


class FileReply(NamedTuple):
    """What a library has made of a file, and what it printed."""

    result: Any
    printed: str


class Unreadable(GeometryError):
    """A library has failed on a file. The text is its own error."""


def read_in_child(library: str, path: Path, size: int, **options: Any) -> FileReply:
    """By ``"meshio"`` or ``"netcdf"``, within the limits for files of this size together."""
    memory = LEAST_MEMORY + MEMORY_PER_BYTE * size
    request = {"library": library, "path": str(path.absolute()), "memory": memory, **options}
    with TemporaryDirectory() as name:
        folder = Path(name)
        reply = run_worker("file", folder, request, LEAST_SECONDS + SECONDS_PER_BYTE * size)
        if module := reply.values.get("missing"):
            raise ImportError(f"this format needs {module}; install it with pip install {module}")
        if "failure" in reply.values:
            raise Unreadable(reply.values["failure"])
        return FileReply(pickle.loads((folder / "result.pickle").read_bytes()), reply.printed)


@contextmanager
def as_file(data: bytes, name: str) -> Iterator[Path]:
    """A temporary file with these bytes."""
    with TemporaryDirectory() as folder:
        path = Path(folder, name)
        path.write_bytes(data)
        yield path
