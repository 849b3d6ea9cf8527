"""Meshes a CAD file with Gmsh, and saves it as ``mesh.msh``. ``child.py`` runs this as a script."""

import faulthandler
import json
import re
import sys
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Entity: TypeAlias = tuple[int, int]  # a dimension and a number
Groups: TypeAlias = dict[str | int, set[Entity]]

CELLS_ALONG_DIAGONAL = 20  # without a size: a few thousand cells in a compact part
CELLS_AROUND_CIRCLE = (12, 24, 48)  # 12 give a circle's area to 2e-4, but thin walls need more
#: Gmsh's for faces. Frontal-Delaunay makes the better cells, but may leave long edges on a face
#: that closes on itself, or fail on a cone. Delaunay does neither, but fails more on thin walls.
ALGORITHMS = (6, 5)
VOLUME_ERROR = 0.01  # of any body; beyond this the next way to mesh is tried
DEEPEST_DENT = 0.05  # of a body's thickness; dents are local, so they change its heat flow far less
SLIGHT = 0.1  # of that limit; a deeper dent is worth the other algorithm, though not more cells
LONGEST_EDGE = 2.5  # of the size; sound meshes of faces reach about 1.8
TRIANGLE = 2  # Gmsh's number for the type
SMALLEST_CELL = 0.05  # of the size: how far curvature may refine
CELLS_PER_CUBE = {1: 1, 2: 2.3, 3: 4.5}  # how many Gmsh makes in a cube whose edge is the size
LEAST_JACOBIAN = 0.02  # a curved cell's least over its largest; below this it is nearly folded
STRAIGHTENING_ROUNDS = 20  # straightening a cell may spoil its neighbours, but seldom for long
#: The edge that each node after the corners lies on.
EDGES = [(0, 1), (1, 2), (0, 2), (0, 3), (2, 3), (1, 3)]
SEAM = 1e-5  # of the diagonal: the gap between two faces' approximations of their edge
JOINED = 1e-5  # of the diagonal: bodies that are nearer were meant to touch
OF_THINNEST = 0.01  # joining may change a thin layer or a short edge by this much at most
SAME = 1e-6  # relative to a shape, or in millimetres: ten times OpenCASCADE's own tolerance
#: What programs call a shape that the user did not name.
DEFAULT_LABEL = re.compile(r"(Open CASCADE .*|Shapes|SOLID|COMPOUND|SHELL|FACE|NONE|=>.*|\d*)")


class RefusalError(Exception):
    """With the cause, for the user."""


class Job(NamedTuple):
    gmsh: Any
    notes: list[str]


class Flaw(NamedTuple):
    severity: float  # 1 at its limit
    note: str


class Flaws(NamedTuple):
    stretch: Flaw
    volume: Flaw
    dent: Flaw

    @property
    def are_tolerable(self) -> bool:
        return all(flaw.severity <= 1 for flaw in self)

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: by the worst flaw beyond its limit, and then by the dent."""
        return max(1, *(flaw.severity for flaw in self)), self.dent.severity


#: Where Gmsh makes no mesh, which is worse than any mesh.
FAILURE = Flaws(*3 * [Flaw(np.inf, "")])


class Shapes(NamedTuple):
    dim: int
    is_sewn: bool


def load(job: Job, path: str) -> Shapes:
    """Import the shapes."""
    model = job.gmsh.model
    model.occ.importShapes(path, highestDimOnly=False)
    model.occ.synchronize()
    is_sewn = bool(model.getEntities(2)) and not model.getEntities(3) and not is_flat(model)
    if is_sewn:
        sew(model)
    dim = max((dim for dim, _ in model.getEntities()), default=0)
    if dim == 0:
        raise RefusalError("the file holds no solids, faces or curves")
    loose = [face for face in model.getEntities(2) if not len(model.getAdjacencies(*face)[0])]
    if dim == 3 and loose:
        if not is_sewn:  # sewing leaves the originals of the faces that it mends
            job.notes.append(f"{len(loose)} faces belong to no solid, and were left out")
        model.occ.remove(loose, recursive=True)
        model.occ.synchronize()
    return Shapes(dim, is_sewn)


def diagonal_of(model: Any) -> float:
    box = np.reshape(model.getBoundingBox(-1, -1), (2, 3))
    return float(np.linalg.norm(box[1] - box[0]))


def is_flat(model: Any) -> bool:
    """Whether points all over the faces lie in one plane."""
    shares = np.array([[0.1, 0.2], [0.3, 0.9], [0.8, 0.1], [0.9, 0.7], [0.5, 0.5]])
    samples = []
    for face in model.getEntities(2):
        low, high = np.array(model.getParametrizationBounds(*face))
        samples.append(model.getValue(*face, (low + shares * (high - low)).ravel()))
    points = np.reshape(samples, (-1, 3))
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spread[-1] <= SAME * spread[0])


def sew(model: Any) -> None:
    """Make a solid of each closed shell of loose faces, which is what most IGES files have."""
    only_sewing = dict.fromkeys(["fixDegenerated", "fixSmallEdges", "fixSmallFaces"], False)
    model.occ.healShapes(tolerance=SEAM * diagonal_of(model), makeSolids=False, **only_sewing)
    model.occ.synchronize()
    shells = {face: {face} for _, face in model.getEntities(2)}
    for edge in model.getEntities(1):
        faces = model.getAdjacencies(*edge)[0].tolist()
        is_open = len(faces) == 1 and not _is_seam(model, edge, faces[0])
        if is_open or len(faces) > 2:
            raise RefusalError("the file has only faces, and they enclose no solid; export solids")
        shell = set().union(*(shells[face] for face in faces))
        shells.update(dict.fromkeys(shell, shell))
    for faces in sorted({tuple(sorted(shell)) for shell in shells.values()}):
        model.occ.addVolume([model.occ.addSurfaceLoop(faces)])
    model.occ.synchronize()


def _is_seam(model: Any, edge: Entity, face: int) -> bool:
    """Whether a face closes on itself along this edge, or shrinks to a point there."""
    edges = model.getBoundary([(2, face)], combined=False, oriented=False)
    return bool(edges.count(edge) > 1 or model.occ.getMass(*edge) < SAME)


def label_of(model: Any, entity: Entity) -> str:
    """The last name that a user gave, on the path from the assembly to the shape."""
    names = [name.strip() for name in model.getEntityName(*entity).split("/")]
    given = [name for name in names if not DEFAULT_LABEL.fullmatch(name)]
    return given[-1].replace('"', "'") if given else ""


def thickness_of(model: Any, body: Entity) -> float:
    """Twice the volume over the surface, which is the thickness of a layer."""
    faces = model.getBoundary([body], oriented=False)
    surface = sum(abs(model.occ.getMass(*face)) for face in faces)
    return float(2 * abs(model.occ.getMass(*body)) / surface)


def joining_tolerance(model: Any, dim: int) -> float:
    """The widest gap or overlap between bodies that counts as touching."""
    lengths = [model.occ.getMass(*edge) for edge in model.getEntities(1)]
    features = [length for length in lengths if length > SAME]
    if dim > 1:
        features += [thickness_of(model, body) for body in model.getEntities(dim)]
    return float(min(JOINED * diagonal_of(model), OF_THINNEST * min(features, default=0)))


def fragments(gmsh: Any, dim: int) -> dict[Entity, list[Entity]]:
    """Join the bodies that touch, and give the pieces of each body and face."""
    model = gmsh.model
    bodies = model.getEntities(dim)
    faces = model.getEntities(dim - 1)
    if len(bodies) == 1:
        return {entity: [entity] for entity in bodies + faces}
    gmsh.option.setNumber("Geometry.ToleranceBoolean", joining_tolerance(model, dim))
    before = _fingerprints(model, faces)
    pieces = dict(zip(bodies + faces, model.occ.fragment(bodies, faces)[1], strict=True))
    model.occ.synchronize()
    # Gmsh tells no pieces of an unchanged face of a changed body, though it gets a new number.
    new_faces = model.getEntities(dim - 1)
    after = _fingerprints(model, new_faces)
    for face, fingerprint in zip(faces, before, strict=True):
        if not pieces[face]:
            pieces[face] = [new_faces[abs(after - fingerprint).max(axis=1).argmin()]]
    return pieces


def _fingerprints(model: Any, faces: list[Entity]) -> Any:
    boxes = [model.getBoundingBox(*face) for face in faces]
    return np.hstack([boxes, [model.occ.getCenterOfMass(*face) for face in faces]])


def joined(job: Job, dim: int, is_sewn: bool) -> tuple[Groups, Groups]:
    """The regions, and the faces by their labels and numbers."""
    model = job.gmsh.model
    bodies = {body: label_of(model, body) for body in model.getEntities(dim)}
    faces = {face: label_of(model, face) for face in model.getEntities(dim - 1)}
    pieces = fragments(job.gmsh, dim)
    uses = Counter(bodies.values())
    regions: Groups = defaultdict(set)
    for number, (body, label) in enumerate(bodies.items(), 1):
        if label:
            regions[label].update(pieces[body])
        if not label or uses[label] > 1:
            regions[f"body{number}"].update(pieces[body])
    sides: Groups = defaultdict(set)
    for face, label in faces.items():
        sides[face[1]].update(pieces[face])
        if label and label not in regions:
            sides[label].update(pieces[face])
    owners = Counter(piece for body in bodies for piece in pieces[body])
    shared = {piece for piece, count in owners.items() if count > 1}
    if shared and is_sewn:
        raise RefusalError("the file has only faces, and a shell may be a cavity; export solids")
    if shared:
        names = [name for name, parts in regions.items() if parts & shared]
        job.notes.append(
            f"the bodies {names} overlap, and so do their regions; if that is not meant, cut one "
            "from the other in the CAD program"
        )
    return regions, sides


def name_groups(model: Any, dim: int, regions: Groups, sides: Groups) -> None:
    """Make physical groups. Of faces, only what is exposed counts.

    A name with nothing exposed keeps its inner faces, so that ``Mesh`` can tell where it lies.
    """
    exposed = set(model.getBoundary(model.getEntities(dim), combined=True, oriented=False))
    surfaces: Groups = {
        f"{name}.surface": set(model.getBoundary(sorted(parts), combined=False, oriented=False))
        for name, parts in regions.items()
    }
    model.removePhysicalGroups()
    for name, parts in regions.items():
        model.addPhysicalGroup(dim, [tag for _, tag in parts], name=name)
    numbers_first = sorted((sides | surfaces).items(), key=lambda item: isinstance(item[0], str))
    for name, parts in numbers_first:
        if tags := [tag for _, tag in parts & exposed or parts]:
            key = {"name": name} if isinstance(name, str) else {"tag": name}
            model.addPhysicalGroup(dim - 1, tags, **key)


def set_size(gmsh: Any, dim: int, size: float | None, most_cells: int) -> None:
    diagonal = diagonal_of(gmsh.model)
    size = min(size or diagonal / CELLS_ALONG_DIAGONAL, diagonal)
    for each in range(1, dim + 1):
        measure = sum(abs(gmsh.model.occ.getMass(*body)) for body in gmsh.model.getEntities(each))
        if CELLS_PER_CUBE[each] * measure > most_cells * size**each:
            raise RefusalError(
                f"size={size:g} would pass the limit of {most_cells:,} cells. The shapes are "
                f"{diagonal:.4g} across, and STEP and IGES files are read in millimetres"
            )
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeMin", SMALLEST_CELL * size)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    # Small features refine their faces, but not the whole depth of the solid.
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", -2)


def generate(job: Job, dim: int, target: Path) -> None:
    """Mesh in ever finer ways until no flaw passes its limit, and save the best mesh."""
    gmsh = job.gmsh
    # After an exception Gmsh would not mesh again. Thin walls fail where their two sides cross.
    gmsh.option.setNumber("General.AbortOnError", 1)
    best = FAILURE
    for count in CELLS_AROUND_CIRCLE:
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", count)
        for algorithm in ALGORITHMS:
            gmsh.option.setNumber("Mesh.Algorithm", algorithm)
            flaws = attempt(gmsh, dim)
            if flaws.rank < best.rank:
                best = flaws
                gmsh.write(str(target))
            if best.are_tolerable and best.dent.severity <= SLIGHT:
                return
        if best.are_tolerable:
            return
    if best is FAILURE:
        cause = gmsh.logger.getLastError()
        failure = f"Gmsh could not mesh the shapes; try a smaller size. {cause}".strip()
        raise RefusalError(". ".join([*job.notes, failure]))
    job.notes.extend(f"{flaw.note}; try a smaller size" for flaw in best if flaw.severity > 1)


def attempt(gmsh: Any, dim: int) -> Flaws:
    """Mesh anew, and measure each kind of flaw."""
    model = gmsh.model
    bodies = model.getEntities(dim)
    model.mesh.clear()
    model.mesh.generate(dim)
    if not all(len(model.mesh.getElementTypes(*body)) for body in bodies):
        return FAILURE
    stretch = longest_edge(model) / gmsh.option.getNumber("Mesh.MeshSizeMax")
    moves = curve(model, dim)
    error = max(volume_error(model, body) for body in bodies)
    return Flaws(
        Flaw(stretch / LONGEST_EDGE, f"an edge on a face is {stretch:.1f} times the size"),
        Flaw(error / VOLUME_ERROR, f"a body's mesh misses its volume by {error:.1%}"),
        deepest_dent(model, bodies, moves),
    )


def longest_edge(model: Any) -> float:
    """Of the triangles on all faces."""
    triangles = model.mesh.getElementsByType(TRIANGLE)[0]
    if not len(triangles):
        return 0
    return float(model.mesh.getElementQualities(triangles, "maxEdge").max())


def deepest_dent(model: Any, bodies: list[Entity], moves: dict[int, float]) -> Flaw:
    """Where straightening moved a node farthest for its body's thickness."""
    if not moves:
        return Flaw(0, "")
    dents = []
    for body in bodies:
        nodes = model.mesh.getNodes(*body, includeBoundary=True)[0]
        if moved := moves.keys() & nodes.tolist():
            node = max(moved, key=moves.__getitem__)
            dents.append((moves[node] / thickness_of(model, body), node))
    depth, node = max(dents)
    place = ", ".join(f"{x:.4g}" for x in model.mesh.getNode(node)[0])
    note = f"straightened cells dent a body by {depth:.0%} of its thickness, at ({place})"
    return Flaw(depth / DEEPEST_DENT, note)


def volume_error(model: Any, body: Entity) -> float:
    kinds = model.mesh.getElementTypes(*body)
    points, weights = model.mesh.getIntegrationPoints(kinds[0], "Gauss3")
    determinants = model.mesh.getJacobians(kinds[0], points, body[1])[1]
    volume = abs(determinants.reshape(-1, len(weights)) @ weights).sum()
    return float(abs(volume / abs(model.occ.getMass(*body)) - 1))


def curve(model: Any, dim: int) -> dict[int, float]:
    """Second order, if any shape is curved. Gives how far each straightened node has moved."""
    shapes = model.getEntities(1) + model.getEntities(2)
    if dim == 1 or all(model.getType(*shape) in ("Line", "Plane") for shape in shapes):
        return {}
    model.mesh.setOrder(2)
    _, (cells,), (nodes,) = model.mesh.getElements(dim)
    nodes = nodes.reshape(len(cells), -1)
    moves: dict[int, float] = {}
    for _ in range(STRAIGHTENING_ROUNDS):
        least = model.mesh.getElementQualities(cells, "minDetJac")
        largest = model.mesh.getElementQualities(cells, "maxDetJac")
        is_folding = (least * largest <= 0) | (abs(least) < LEAST_JACOBIAN * abs(largest))
        if not is_folding.any():
            return moves
        for row in nodes[is_folding].tolist():
            for middle, edge in zip(row[dim + 1 :], EDGES, strict=False):
                curved = model.mesh.getNode(middle)[0]
                straight = np.mean([model.mesh.getNode(row[end])[0] for end in edge], axis=0)
                model.mesh.setNode(middle, straight, [])
                moves.setdefault(middle, float(np.linalg.norm(straight - curved)))
    model.mesh.setOrder(1)
    return {}


def answer(
    folder: Path, path: str, size: float | None, most_cells: int, loading: float
) -> dict[str, Any]:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        return {"unloadable": str(error)}
    job = Job(gmsh, [])
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.Binary", 1)
        faulthandler.dump_traceback_later(loading, exit=True, file=2)
        dim, is_sewn = load(job, path)
        faulthandler.cancel_dump_traceback_later()
        set_size(gmsh, dim, size, most_cells)
        name_groups(gmsh.model, dim, *joined(job, dim, is_sewn))
        generate(job, dim, folder / "mesh.msh")
    except RefusalError as error:
        return {"refusal": str(error)}
    except Exception as error:  # Gmsh raises nothing more specific
        cause = str(error).replace(path, "the file")
        return {"refusal": f"Gmsh could not read or mesh the shapes: {cause:.200}"}
    finally:
        faulthandler.cancel_dump_traceback_later()
        gmsh.finalize()
    return {"notes": job.notes}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "answer.json").write_text(json.dumps(answer(folder, **json.loads(sys.argv[2]))))
