"""Runs the reader that was asked for, and leaves its result in ``result.pickle``."""

import json
import pickle
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any


def limit_memory(size: int) -> None:
    """Allow this many bytes more than are in use, where the system can: on Linux."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (in_use + size, in_use + size))


def answer(folder: Path, library: str, path: str, memory: int, **options: Any) -> dict[str, Any]:
    """Nothing if all went well; else a ``"refusal"``, a ``"failure"``, or what is ``"missing"``."""
    reader = import_module(f".{library}_files", __package__)
    limit_memory(memory)
    try:
        result = reader.read(path, **options)
    except ModuleNotFoundError as error:
        return {"missing": error.name}
    except MemoryError:
        return {
            "refusal": f"reading it would pass the limit of {memory / 2**30:.1f} GiB of memory for "
            "a file of this size; a count in it may be damaged"
        }
    except Exception as error:
        return {"failure": f"{type(error).__name__}: {error!s:.200}"}
    (folder / "result.pickle").write_bytes(pickle.dumps(result))
    return {}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    request = json.loads(sys.argv[2])
    (folder / "answer.json").write_text(json.dumps(answer(folder, **request)))
