"""From the labels of a CAD file to physical groups, which become regions and boundaries."""

import re
from collections import Counter, defaultdict
from typing import Any, TypeAlias

from .shapes import Entity, Job, Pieces, RefusalError, Shapes

Labels: TypeAlias = dict[Entity, str]  # empty for a shape that the user did not name
Groups: TypeAlias = dict[str | int, set[Entity]]

#: What programs call a shape that the user did not name.
DEFAULT_LABEL = re.compile(r"(Open CASCADE .*|Shapes|SOLID|COMPOUND|SHELL|FACE|NONE|=>.*|)")


def labels_of(model: Any, dim: int, products: dict[str, str]) -> Labels:
    """The labels of all shapes of one dimension. They must be read before joining."""
    return {entity: _label_of(model, entity, products) for entity in model.getEntities(dim)}


def _label_of(model: Any, entity: Entity, products: dict[str, str]) -> str:
    """The last name that a user gave to a part, or else to a step from the assembly to the shape.

    ``products`` has the name for each stand-in. Gmsh adds layers and materials after a ``&``.
    """
    steps = [step.partition(" & ")[0].strip() for step in model.getEntityName(*entity).split("/")]
    others = [step for step in steps if step not in products and not step.isdigit()]
    parts = [products[step] for step in steps if step in products]
    given = [name for name in others + parts if not DEFAULT_LABEL.fullmatch(name)]
    return given[-1] if given else ""


def regions_of(bodies: Labels, pieces: Pieces) -> Groups:
    """Bodies go by their labels. One that has no label to itself also goes by its number."""
    uses = Counter(bodies.values())
    regions: Groups = defaultdict(set)
    for number, (body, label) in enumerate(bodies.items(), 1):
        if label:
            regions[label].update(pieces[body])
        if not label or uses[label] > 1:
            regions[f"body{number}"].update(pieces[body])
    return regions


def sides_of(faces: Labels, pieces: Pieces, regions: Groups) -> Groups:
    """Faces go by their numbers, and by the labels that no region has."""
    sides: Groups = defaultdict(set)
    for face, label in faces.items():
        _, number = face
        sides[number].update(pieces[face])
        if label and label not in regions:
            sides[label].update(pieces[face])
    return sides


def check_overlaps(job: Job, shapes: Shapes, pieces: Pieces, regions: Groups) -> None:
    """Warn of bodies that share a piece. If they were sewn, one may be a cavity in the other."""
    bodies = [(dim, number) for dim, number in pieces if dim == shapes.dim]
    owners = Counter(piece for body in bodies for piece in pieces[body])
    shared = {piece for piece, count in owners.items() if count > 1}
    if not shared:
        return
    if shapes.is_sewn:
        raise RefusalError("the file has only faces, and a shell may be a cavity; export solids")
    names = [name for name, parts in regions.items() if parts & shared]
    job.notes.append(
        f"the bodies {names} overlap, and so do their regions; if that is not meant, cut one "
        "from the other in the CAD program"
    )


def add_physical_groups(model: Any, dim: int, regions: Groups, sides: Groups) -> dict[str, str]:
    """Also one for the surface of each region. Of faces, only what is exposed counts.

    A name with nothing exposed keeps its inner faces, so that ``Mesh`` can tell where it lies.
    A mesh file cannot hold every name, so it gets keys, whose names are returned.
    """
    exposed = set(model.getBoundary(model.getEntities(dim), combined=True, oriented=False))
    surfaces: Groups = {
        f"{name}.surface": set(model.getBoundary(sorted(parts), combined=False, oriented=False))
        for name, parts in regions.items()
    }
    keys = {name: f"name{i}" for i, name in enumerate(regions | sides | surfaces)}
    model.removePhysicalGroups()
    for name, parts in regions.items():
        model.addPhysicalGroup(dim, [tag for _, tag in parts], name=keys[name])
    numbers_first = sorted((sides | surfaces).items(), key=lambda item: isinstance(item[0], str))
    for name, parts in numbers_first:
        kept = (parts & exposed) or parts
        if tags := [tag for _, tag in kept]:
            key = {"name": keys[name]} if isinstance(name, str) else {"tag": name}
            model.addPhysicalGroup(dim - 1, tags, **key)
    return {key: name for name, key in keys.items() if isinstance(name, str)}
