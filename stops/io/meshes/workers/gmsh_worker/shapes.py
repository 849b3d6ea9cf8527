"""The shapes of a CAD file in Gmsh: loaded, measured, and joined where they touch."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

Entity: TypeAlias = tuple[int, int]  # a dimension and a number

NEGLIGIBLE = 1e-6  # relative to a shape, or in millimetres: ten times OpenCASCADE's own tolerance

SEAM = 1e-5  # of the diagonal: the gap between two faces' approximations of their edge
#: Where a face is probed for flatness, as shares of the ranges of its two parameters.
PROBES = np.array([[0.1, 0.2], [0.3, 0.9], [0.8, 0.1], [0.9, 0.7], [0.5, 0.5]])

#: For each body and face of the file, the shapes that it has become.
Pieces: TypeAlias = dict[Entity, list[Entity]]

JOINED = 1e-5  # of the diagonal: bodies that are nearer were meant to touch
OF_THINNEST = 0.01  # joining may change a thin layer or a short edge by this much at most


class Job(NamedTuple):
    """The module ``gmsh``, and the warnings for the user that have come up so far."""

    gmsh: Any
    notes: list[str]


class RefusalError(Exception):
    """The file cannot be meshed. The message tells the user why."""


# Sizes


def diagonal_of(model: Any) -> float:
    """The length of the diagonal of the box around all shapes."""
    box = np.reshape(model.getBoundingBox(-1, -1), (2, 3))
    return float(np.linalg.norm(box[1] - box[0]))


def thickness_of(model: Any, body: Entity) -> float:
    """Twice the volume over the surface, which is the thickness of a layer."""
    faces = model.getBoundary([body], oriented=False)
    surface = sum(abs(model.occ.getMass(*face)) for face in faces)
    return float(2 * abs(model.occ.getMass(*body)) / surface)


# Loading, with solids where the file has only their faces


class Shapes(NamedTuple):
    """What was loaded."""

    dim: int
    is_sewn: bool  # whether the solids were made here, from loose faces


def load(job: Job, path: str) -> Shapes:
    """Import the shapes. Beside solids, faces that belong to none are removed."""
    model = job.gmsh.model
    model.occ.importShapes(path, highestDimOnly=False)
    model.occ.synchronize()
    has_only_faces = bool(model.getEntities(2)) and not model.getEntities(3)
    is_sewn = has_only_faces and not _is_flat(model)
    if is_sewn:
        _sew(model)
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


def _is_flat(model: Any) -> bool:
    """Whether points all over the faces lie in one plane."""
    samples = []
    for face in model.getEntities(2):
        low, high = np.array(model.getParametrizationBounds(*face))
        samples.append(model.getValue(*face, (low + PROBES * (high - low)).ravel()))
    points = np.reshape(samples, (-1, 3))
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spread[-1] <= NEGLIGIBLE * spread[0])


def _sew(model: Any) -> None:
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
    return bool(edges.count(edge) > 1 or model.occ.getMass(*edge) < NEGLIGIBLE)


# Joining: bodies that touch share their faces, so that heat can pass between them


def join(gmsh: Any, dim: int) -> Pieces:
    """Join the bodies that touch, and give the pieces of each body and face."""
    model = gmsh.model
    bodies = model.getEntities(dim)
    faces = model.getEntities(dim - 1)
    if len(bodies) == 1:
        return {entity: [entity] for entity in bodies + faces}
    gmsh.option.setNumber("Geometry.ToleranceBoolean", _tolerance(model, dim))
    before = _boxes_and_centres(model, faces)
    _, fragments = model.occ.fragment(bodies, faces)
    pieces = dict(zip(bodies + faces, fragments, strict=True))
    model.occ.synchronize()
    # Gmsh tells no pieces of an unchanged face of a changed body, though it gets a new number.
    new_faces = model.getEntities(dim - 1)
    after = _boxes_and_centres(model, new_faces)
    for face, row in zip(faces, before, strict=True):
        if not pieces[face]:
            most_alike = abs(after - row).max(axis=1).argmin()
            pieces[face] = [new_faces[most_alike]]
    return pieces


def _tolerance(model: Any, dim: int) -> float:
    """The widest gap or overlap between bodies that counts as touching."""
    lengths = [model.occ.getMass(*edge) for edge in model.getEntities(1)]
    features = [length for length in lengths if length > NEGLIGIBLE]
    if dim > 1:
        features += [thickness_of(model, body) for body in model.getEntities(dim)]
    return float(min(JOINED * diagonal_of(model), OF_THINNEST * min(features, default=0)))


def _boxes_and_centres(model: Any, faces: list[Entity]) -> Any:
    """A row for each face, by which it can be known again: its box and its centre of mass."""
    boxes = [model.getBoundingBox(*face) for face in faces]
    return np.hstack([boxes, [model.occ.getCenterOfMass(*face) for face in faces]])
