"""From an entry of a saved file to a ``SplineSpace``."""

from typing import Any

from stops.core.manifest import Entry
from stops.spaces.saving import Kind
from stops.splines.dofmap import SplineDofMap
from stops.splines.geometry.domain import Domain
from stops.splines.refinement import Refinement, estimate_dof_count
from stops.splines.saved_domain import read_domain
from stops.splines.saved_layout import read_layout
from stops.splines.space import MAX_HALVINGS, SplineSpace

LEEWAY = 16  # times the stored functions, which another rule of refinement might make


def read_space(entry: Entry, domain: Domain) -> SplineSpace:
    """The stored knots hold. The arguments serve for the coarser and finer spaces."""
    dofmap = read_layout(entry, domain)
    origin = entry["made_by"]
    arguments = _read_arguments(origin, domain)
    halved = origin["halved"].integer(0, MAX_HALVINGS)
    _require_modest(origin, arguments, halved, dofmap)
    space = SplineSpace(domain, dofmap.degree, **arguments)
    if dofmap.splitting:
        space = space.with_splitting(dofmap.splitting)
    for _ in range(halved):
        space = space.refined()
    return space if space.dofmap.bases == dofmap.bases else space.with_dofmap(dofmap)


def _read_arguments(origin: Entry, domain: Domain) -> dict[str, Any]:
    refine = tuple(each.integer(0, MAX_HALVINGS) for each in origin["refine"].each(domain.dim))
    sides = domain.multipatch.all_sides
    toward = [each.row_of(sides) for each in origin["toward"].each()]
    element_size = origin["element_size"].optional(Entry.number)
    origin["element_size"].require(element_size is None or element_size > 0, "must be positive")
    return {
        "refine": refine if origin["by_direction"].flag() else refine[0],
        "continuity": origin["continuity"].text(),
        "toward": toward or None,
        "corners": origin["corners"].finite(None, domain.dim),
        "layers": origin["layers"].integer(),
        "element_size": element_size,
    }


def _require_modest(
    origin: Entry, arguments: dict[str, Any], halved: int, dofmap: SplineDofMap
) -> None:
    """Refuse arguments that ask for far more functions than the file has."""
    refinement = Refinement(
        degree=dofmap.degree,
        halvings=tuple(each.integer() + halved for each in origin["refine"].each()),
        maximal=True,
        graded=frozenset(),
        layers=0,
        element_size=arguments["element_size"],
    )
    stored = sum(numbers.size for numbers in dofmap.dofs)
    is_modest = estimate_dof_count(dofmap.domain, refinement) <= LEEWAY * stored
    origin.require(is_modest, f"calls for far more than the {stored:,} functions that are stored")


SPLINES = Kind(read_domain, read_space)
