"""The heat equation with its data, before any discretisation."""

from collections.abc import Iterable, Mapping
from typing import Any

from stops.heat.conditions import Condition, Dirichlet, Neumann, Robin, place
from stops.heat.forcing import Forcing, Given
from stops.heat.materials import ByPatch, Material, by_patch
from stops.heat.separable import require_data
from stops.splines.data import Data
from stops.splines.domain import Domain


class Equation:
    """``capacity ∂u/∂t − div(conductivity ∇u) + reaction u = source``, with its conditions."""

    def __init__(
        self,
        domain: Domain,
        source: ByPatch,
        initial: ByPatch,
        boundary: Condition | Iterable[Condition],
        conductivity: Any,
        capacity: ByPatch,
        reaction: ByPatch,
    ) -> None:
        self.domain, count = domain, len(domain.patches)
        each = by_patch(conductivity, "conductivity", count)
        self.conductivity = Material("conductivity", each, may_be_matrix=True)
        self.capacity = Material("capacity", by_patch(capacity, "capacity", count))
        self.reaction = Material("reaction", by_patch(reaction, "reaction", count, 0), "any")
        self.initial = _on_patches(initial, "initial", count, None)
        self.conditions = placed = place(boundary, domain)
        self.transfers = [
            (Material("the Robin transfer", [c.transfer] * count, "non-negative"), sides)
            for c, sides in placed
            if isinstance(c, Robin)
        ]
        self.fixed_sides = [
            side for c, sides in placed if isinstance(c, Dirichlet) for side in sides
        ]
        self.source = Forcing(_on_patches(source, "source", count, 0))
        self.dirichlet = Forcing(
            Given("the Dirichlet value", c.value, sides)
            for c, sides in placed
            if isinstance(c, Dirichlet)
        )
        self.flux = Forcing(
            Given("the Neumann flux", c.flux, sides)
            if isinstance(c, Neumann)
            else Given("the Robin ambient", c.ambient, sides, c.transfer)
            for c, sides in placed
            if not isinstance(c, Dirichlet)
        )


def _on_patches(data: ByPatch, name: str, count: int, default: float | None) -> list[Given]:
    """The data as few pieces: patches that have the same object are sampled together."""
    pieces: dict[int, tuple[Data, list[tuple[int, None]]]] = {}
    for patch, own in enumerate(by_patch(data, name, count, default)):
        pieces.setdefault(id(own), (own, []))[1].append((patch, None))
    for own, regions in pieces.values():
        require_data(own, f"{name} of patch {regions[0][0]}" if isinstance(data, Mapping) else name)
    return [Given(name, own, regions) for own, regions in pieces.values()]
