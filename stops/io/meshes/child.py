"""Running another library's reader in a child process.

There it can print, exit, crash or hang without harm, and it shares no state with the user's own
use of that library. The child runs one of the programs in ``workers/``, which gets a folder and a
request, and leaves its answer in that folder.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from stops.core.errors import GeometryError

WORKERS = Path(__file__).with_name("workers")
LONGEST_OUTPUT = 2**16  # bytes of what the child printed that are looked at
SHOWN_OUTPUT = 200  # characters of it, from the end, in the message after a crash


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
                f"{worker} did not finish within the limit of {seconds:.0f} s; "
                "the file may be damaged"
            ) from None
        output.seek(0)
        printed = output.read(LONGEST_OUTPUT).decode(errors="replace")
    if not (folder / "answer.json").exists():
        raise GeometryError(
            f"{worker} stopped with the status {process.returncode}; the file may be damaged. "
            f"{printed.strip()[-SHOWN_OUTPUT:]}".strip()
        )
    values = json.loads((folder / "answer.json").read_text())
    if "refusal" in values:
        raise GeometryError(values["refusal"])
    return Reply(values, printed)
