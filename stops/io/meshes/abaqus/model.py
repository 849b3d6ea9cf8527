"""What has been read of an Abaqus model so far, and what its labels and names stand for.

Names are kept in tables, which are called after their keywords. The members of an ``NSET`` and of a
``NODAL SURFACE`` are nodes, those of an ``ELSET`` elements, and those of a ``SURFACE`` faces, as
rows of corners. Nodes and elements go by their numbers in the whole model.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.io.meshes.abaqus.cards import normalise
from stops.io.meshes.labels import Labels
from stops.meshes.convert.raw_mesh import Cells

LABEL = re.compile(r"[0-9]{1,18}")  # longer ones would overflow
NO_MEMBERS = np.zeros(0, np.int64)
SURFACE_TABLES = ("SURFACE", "NODAL SURFACE", "ELSET")  # in which a surface may stand


@dataclass
class NamedSet:
    """A set or a surface. Its members are the union of the arrays."""

    spelling: str
    is_internal: bool = False  # made by Abaqus/CAE for its own use
    arrays: list[Array] = field(default_factory=list)


@dataclass
class Scope:
    """The labels and names of an instance, by their table. The assembly's has no name."""

    name: str
    labels: dict[str, Labels] = field(default_factory=dict)
    named: dict[str, dict[str, NamedSet]] = field(default_factory=lambda: defaultdict(dict))

    def add(self, table: str, name: str, members: Array, is_internal: bool = False) -> None:
        """Add members to a name, which may be new."""
        entry = self.named[table].setdefault(normalise(name), NamedSet(name, is_internal))
        entry.arrays.append(members)


class Model:
    """The nodes and elements of all instances, numbered in turn, and the scope of each instance."""

    def __init__(self) -> None:
        self.points = [np.zeros((0, 3))]
        self.blocks: list[Cells] = []
        self.scopes: dict[str, Scope] = {}
        #: It has an ``ELSET`` for each material, whatever instances its elements are in.
        self.materials = Scope("")
        self.shells = [NO_MEMBERS]
        self.notes: list[str] = []

    def new_scope(self, instance: str) -> Scope:
        if normalise(instance) in self.scopes:
            raise GeometryError(f"the instance {instance!r} is defined twice")
        self.scopes[normalise(instance)] = Scope(instance)
        return self.scopes[normalise(instance)]

    def scope_of(self, instance: str) -> Scope:
        if normalise(instance) not in self.scopes:
            raise GeometryError(f"the instance {instance!r} is used but not defined")
        return self.scopes[normalise(instance)]

    def members(self, entry: str, table: str, scope: Scope) -> Array:
        """What a label or the name of a set stands for, perhaps after ``instance.``."""
        prefix, _, rest = normalise(entry).partition(".")
        if normalise(entry) in scope.named[table]:
            return np.concatenate(scope.named[table][normalise(entry)].arrays)
        if LABEL.fullmatch(entry):
            return scope.labels[table].require(np.array([int(entry)]))
        if rest and prefix in self.scopes:
            return self.members(rest, table, self.scopes[prefix])
        raise GeometryError(f"the set {entry!r} is used but not defined")

    def surface(self, entry: str, table: str, scope: Scope) -> list[Array]:
        """The faces, nodes or elements of a surface. Empty if it is not in this table."""
        prefix, _, rest = normalise(entry).partition(".")
        if normalise(entry) in scope.named[table]:
            return scope.named[table][normalise(entry)].arrays
        if rest and prefix in self.scopes:
            return self.surface(rest, table, self.scopes[prefix])
        return []

    def cells_of(self, elements: Array) -> Iterator[Cells]:
        """The elements with these numbers, kind by kind."""
        for block in self.blocks:
            rows = np.searchsorted(block.numbers, elements).clip(max=len(block.numbers) - 1)
            rows = rows[block.numbers[rows] == elements]
            if len(rows):
                yield block.at(rows)

    def nodes_of(self, elements: Array) -> Array:
        """Each node of the elements with these numbers once."""
        nodes = [cells.nodes.ravel() for cells in self.cells_of(elements) if cells.dim]
        return np.unique(np.concatenate([NO_MEMBERS, *nodes]))
