"""One session of Gmsh, which leaves ``mesh.msh`` and ``answer.json`` in the given folder."""

import faulthandler
import json
import sys
from pathlib import Path
from typing import Any

from .meshing import generate
from .naming import Groups, add_physical_groups, check_overlaps, labels_of, regions_of, sides_of
from .shapes import Job, RefusalError, Shapes, join, load
from .sizes import set_sizes


def answer(
    folder: Path,
    path: str,
    size: float | dict[str, float] | None,
    most_cells: int,
    loading_seconds: float,
) -> dict[str, Any]:
    """The ``"notes"``, ``"names"`` and ``"deviation"``, a ``"refusal"``, or ``"unloadable"``."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        return {"unloadable": str(error)}
    job = Job(gmsh, [])
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.Binary", 1)
        # This ends the process even while OpenCASCADE hangs, where no Python code could run.
        faulthandler.dump_traceback_later(loading_seconds, exit=True, file=2)
        shapes = load(job, path)
        faulthandler.cancel_dump_traceback_later()
        products = json.loads((folder / "products.json").read_text())
        regions, names = _join_and_name(job, shapes, products)
        set_sizes(gmsh, shapes.dim, size, regions, most_cells)
        deviation = generate(job, shapes.dim, folder / "mesh.msh")
    except RefusalError as error:
        return {"refusal": str(error)}
    except Exception as error:  # Gmsh raises nothing more specific
        cause = str(error).replace(path, "the file")
        return {"refusal": f"Gmsh could not read or mesh the shapes: {cause:.200}"}
    finally:
        faulthandler.cancel_dump_traceback_later()
        gmsh.finalize()
    return {"notes": job.notes, "names": names, "deviation": deviation}


def _join_and_name(
    job: Job, shapes: Shapes, products: dict[str, str]
) -> tuple[Groups, dict[str, str]]:
    model = job.gmsh.model
    bodies = labels_of(model, shapes.dim, products)
    faces = labels_of(model, shapes.dim - 1, products)
    pieces = join(job.gmsh, shapes.dim)
    regions = regions_of(bodies, pieces)
    check_overlaps(job, shapes, pieces, regions)
    return regions, add_physical_groups(
        model, shapes.dim, regions, sides_of(faces, pieces, regions)
    )


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    request = json.loads(sys.argv[2])
    (folder / "answer.json").write_text(json.dumps(answer(folder, **request)))
