"""The knots and the numbering of a space in a saved file, which no rule of refinement changes."""

import math

from stops.core.bspline import MAX_DEGREE
from stops.core.manifest import Entry, Json, Writer
from stops.core.saved_basis import read_basis
from stops.spaces.saving import read_cuts, write_cuts
from stops.splines.dofmap import SplineDofMap, concatenate_dofs
from stops.splines.geometry.domain import Domain
from stops.splines.tied_directions import find_tied_directions

SAME_KNOT = 1e-12  # reversing a knot vector rounds it


def write_layout(writer: Writer, dofmap: SplineDofMap) -> dict[str, Json]:
    return {
        "degree": dofmap.degree,
        "inner_knots": [[writer.reals(each.inner_knots) for each in own] for own in dofmap.bases],
        "cuts": write_cuts(dofmap.splitting),
        "numbers": writer.integers(concatenate_dofs(dofmap.dofs)),
    }


def read_layout(entry: Entry, domain: Domain) -> SplineDofMap:
    degree = entry["degree"].integer(1, MAX_DEGREE)
    bases = tuple(
        tuple(read_basis(knots, degree) for knots in of_patch.each(domain.dim))
        for of_patch in entry["inner_knots"].each(len(domain.patches))
    )
    splitting = read_cuts(entry["cuts"], domain)
    dofmap = SplineDofMap(domain, degree, find_tied_directions(domain), bases, splitting)
    entry["inner_knots"].require(_is_conforming(dofmap), "differ across an interface")
    # That many numbers must be in the file before any are derived.
    entry["numbers"].integers(sum(math.prod(basis.size for basis in own) for own in bases))
    entry["numbers"].require_same(concatenate_dofs(dofmap.dofs))
    return dofmap


def _is_conforming(dofmap: SplineDofMap) -> bool:
    """Whether all members of each tie have the knots of its first."""
    for tied in dofmap.tied_directions:
        patch, direction = next(iter(tied.members))
        forward = dofmap.bases[patch][direction]
        for (patch, direction), is_backward in tied.members.items():
            own = dofmap.bases[patch][direction].inner_knots
            wanted = (forward.reversed() if is_backward else forward).inner_knots
            if own.shape != wanted.shape or (abs(own - wanted) > SAME_KNOT).any():
                return False
    return True
