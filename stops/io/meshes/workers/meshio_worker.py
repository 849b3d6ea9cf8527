"""Reads a file with meshio, within a limit on memory. It leaves the mesh in ``mesh.pickle``."""

import json
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any


def limit_memory(size: int) -> None:
    """Allow this many bytes more than are in use, where the system can: on Linux."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (in_use + size, in_use + size))


def answer(folder: Path, path: str, memory: int) -> dict[str, Any]:
    """Nothing if all went well; else a ``"refusal"``, or the module that is ``"missing"``."""
    import meshio

    limit_memory(memory)
    try:
        mesh = meshio.read(path)
    except ModuleNotFoundError as error:
        return {"missing": error.name}
    except MemoryError:
        return {
            "refusal": f"reading it would pass the limit of {memory / 2**30:.1f} GiB of memory for "
            "a file of this size; a count in it may be damaged"
        }
    except SystemExit:
        return {"refusal": "the file is damaged, or not in the format that its extension names"}
    except Exception as error:
        cause = f"{type(error).__name__}: {error!s:.200}"
        return {"refusal": f"the file is damaged, or of a form that meshio cannot read ({cause})"}
    mesh.point_data = {}
    (folder / "mesh.pickle").write_bytes(pickle.dumps(mesh))
    return {}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    request = json.loads(sys.argv[2])
    (folder / "answer.json").write_text(json.dumps(answer(folder, **request)))
