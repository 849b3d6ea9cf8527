"""The shapes of a CAD file in Gmsh: loaded, joined and named. Part of ``gmsh_worker.py``."""

import re
from collections import Counter, defaultdict
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Entity: TypeAlias = tuple[int, int]  # a dimension and a number
Groups: TypeAlias = dict[str | int, set[Entity]]

SAME = 1e-6  # relative to a shape, or in millimetres: ten times OpenCASCADE's own tolerance
#: What programs call a shape that the user did not name.
DEFAULT_LABEL = re.compile(r"(Open CASCADE .*|Shapes|SOLID|COMPOUND|SHELL|FACE|NONE|=>.*|\d*)")


class RefusalError(Exception):
    """With the cause, for the user."""


class Job(NamedTuple):
    gmsh: Any
    notes: list[str]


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
        job.notes.append(f"{len(loose)} faces belong to no solid, and were left out")
        model.occ.remove(loose, recursive=True)
        model.occ.synchronize()
    return Shapes(dim, is_sewn)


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
    model.occ.healShapes(fixDegenerated=False, sewFaces=True, makeSolids=False)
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


def fragments(model: Any, dim: int) -> dict[Entity, list[Entity]]:
    """Join the bodies that touch, and give the pieces of each body and face."""
    bodies = model.getEntities(dim)
    faces = model.getEntities(dim - 1)
    if len(bodies) == 1:
        return {entity: [entity] for entity in bodies + faces}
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
    pieces = fragments(model, dim)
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
        job.notes.append(f"the bodies {names} overlap, and so do their regions")
    return regions, sides


def name_groups(model: Any, dim: int, regions: Groups, sides: Groups) -> None:
    """Make physical groups. Of faces, only what is exposed counts."""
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
        if tags := [tag for _, tag in parts & exposed]:
            key = {"name": name} if isinstance(name, str) else {"tag": name}
            model.addPhysicalGroup(dim - 1, tags, **key)
