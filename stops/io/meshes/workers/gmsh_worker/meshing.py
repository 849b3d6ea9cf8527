"""Meshing the shapes: curved cells, and the quality of the result."""

from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .shapes import Entity, Job, RefusalError, thickness_of

#: For each node that straightening has moved, how far.
Moves: TypeAlias = dict[int, float]

LEAST_JACOBIAN = 0.02  # a curved cell's least over its largest; below this it is nearly folded
STRAIGHTENING_ROUNDS = 20  # straightening a cell may spoil its neighbours, but seldom for long
#: The edge that each node after the corners lies on.
EDGES = [(0, 1), (1, 2), (0, 2), (0, 3), (2, 3), (1, 3)]

VOLUME_ERROR = 0.01  # of any body; beyond this the next way to mesh is tried
DEEPEST_DENT = 0.05  # of a body's thickness; dents are local, so they change its heat flow far less
LONGEST_EDGE = 2.5  # of the size; sound meshes of faces reach about 1.8
TRIANGLE = 2  # Gmsh's number for the type

CELLS_AROUND_CIRCLE = (12, 24, 48)  # 12 give a circle's area to 2e-4, but thin walls need more
FRONTAL_DELAUNAY = 6
DELAUNAY = 5
#: For meshing faces. The first makes the better cells, but may leave long edges on a face that
#: closes on itself, or fail on a cone. The second does neither, but fails more on thin walls.
ALGORITHMS = (FRONTAL_DELAUNAY, DELAUNAY)
#: For meshing solids. The default of Gmsh 5 leaves many more cells that fold when they are curved.
DELAUNAY_3D = 1
SLIGHT_DENT = 0.1  # of its limit; a deeper one is worth the other algorithm, though not more cells


# Cells of second order, which follow curved shapes as far as they can without folding


def _curve(model: Any, dim: int) -> Moves:
    """Raise the mesh to second order if any shape is curved, and straighten cells that fold.

    If straightening does not come to an end, the whole mesh goes back to first order.
    """
    shapes = model.getEntities(1) + model.getEntities(2)
    if dim == 1 or all(model.getType(*shape) in ("Line", "Plane") for shape in shapes):
        return {}
    model.mesh.setOrder(2)
    _, (cells,), (nodes,) = model.mesh.getElements(dim)
    nodes = nodes.reshape(len(cells), -1)
    moves: Moves = {}
    for _ in range(STRAIGHTENING_ROUNDS):
        least = model.mesh.getElementQualities(cells, "minDetJac")
        largest = model.mesh.getElementQualities(cells, "maxDetJac")
        is_folding = (least * largest <= 0) | (abs(least) < LEAST_JACOBIAN * abs(largest))
        if not is_folding.any():
            return moves
        for cell in nodes[is_folding].tolist():
            _straighten(model, dim, cell, moves)
    model.mesh.setOrder(1)
    return {}


def _straighten(model: Any, dim: int, cell: list[int], moves: Moves) -> None:
    """Move the node on each edge to the middle between its corners, and add that to ``moves``."""
    for middle, edge in zip(cell[dim + 1 :], EDGES, strict=False):
        curved = model.mesh.getNode(middle)[0]
        straight = np.mean([model.mesh.getNode(cell[end])[0] for end in edge], axis=0)
        model.mesh.setNode(middle, straight, [])
        moves.setdefault(middle, float(np.linalg.norm(straight - curved)))


# How far a mesh falls short of its shapes


class Flaw(NamedTuple):
    """The worst case of one kind of flaw, and the words that tell the user of it."""

    severity: float  # 1 at its limit
    note: str


class Flaws(NamedTuple):
    """All that a mesh is judged by."""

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
FAILURE = Flaws(stretch=Flaw(np.inf, ""), volume=Flaw(np.inf, ""), dent=Flaw(np.inf, ""))


def _longest_edge(model: Any, size: float) -> Flaw:
    """Of the triangles on all faces, against the size that was asked for."""
    triangles = model.mesh.getElementsByType(TRIANGLE)[0]
    if not len(triangles):
        return Flaw(0, "")
    stretch = float(model.mesh.getElementQualities(triangles, "maxEdge").max()) / size
    return Flaw(stretch / LONGEST_EDGE, f"an edge on a face is {stretch:.1f} times the size")


def _worst_volume(model: Any, bodies: list[Entity]) -> Flaw:
    """The largest relative error in the volume of a body."""
    error = max(_volume_error(model, body) for body in bodies)
    return Flaw(error / VOLUME_ERROR, f"a body's mesh misses its volume by {error:.1%}")


def _volume_error(model: Any, body: Entity) -> float:
    kinds = model.mesh.getElementTypes(*body)
    points, weights = model.mesh.getIntegrationPoints(kinds[0], "Gauss3")
    determinants = model.mesh.getJacobians(kinds[0], points, body[1])[1]
    volume = abs(determinants.reshape(-1, len(weights)) @ weights).sum()
    return float(abs(volume / abs(model.occ.getMass(*body)) - 1))


def _deepest_dent(model: Any, bodies: list[Entity], moves: Moves) -> Flaw:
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


# Trying ways to mesh until one is good enough


def generate(job: Job, dim: int, target: Path) -> float:
    """Mesh in ever finer ways until no flaw passes its limit, and save the best mesh.

    Returns the largest share of a body's volume that it misses.
    """
    gmsh = job.gmsh
    # After an exception Gmsh would not mesh again. Thin walls fail where their two sides cross.
    gmsh.option.setNumber("General.AbortOnError", 1)
    gmsh.option.setNumber("Mesh.Algorithm3D", DELAUNAY_3D)
    best = FAILURE
    for count in CELLS_AROUND_CIRCLE:
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", count)
        for algorithm in ALGORITHMS:
            gmsh.option.setNumber("Mesh.Algorithm", algorithm)
            flaws = attempt(gmsh, dim)
            if flaws.rank < best.rank:
                best = flaws
                gmsh.write(str(target))
            if best.are_tolerable and best.dent.severity <= SLIGHT_DENT:
                break
        if best.are_tolerable:
            break
    if best is FAILURE:
        cause = gmsh.logger.getLastError()
        failure = f"Gmsh could not mesh the shapes; try a smaller size. {cause}".strip()
        raise RefusalError(". ".join([*job.notes, failure]))
    job.notes.extend(f"{flaw.note}; try a smaller size" for flaw in best if flaw.severity > 1)
    return best.volume.severity * VOLUME_ERROR


def attempt(gmsh: Any, dim: int) -> Flaws:
    """Mesh anew, and measure each kind of flaw."""
    model = gmsh.model
    bodies = model.getEntities(dim)
    model.mesh.clear()
    model.mesh.generate(dim)
    if not all(len(model.mesh.getElementTypes(*body)) for body in bodies):
        return FAILURE
    stretch = _longest_edge(model, gmsh.option.getNumber("Mesh.MeshSizeMax"))
    moves = _curve(model, dim)
    return Flaws(stretch, _worst_volume(model, bodies), _deepest_dent(model, bodies, moves))
