"""The knots and the numbering of a space in a saved file, which no rule of refinement changes."""

import math

from stops.core.bspline import MAX_DEGREE
from stops.core.manifest import Entry, Json, Writer
from stops.core.saved_basis import read_basis
from stops.spaces.saving import read_cuts, write_cuts
from stops.splines.layout import Layout
from stops.splines.multipatch import Multipatch
from stops.splines.numbering import flattened
from stops.splines.strands import find_strands

SAME_KNOT = 1e-12  # reversing a knot vector rounds it


def write_layout(writer: Writer, layout: Layout) -> dict[str, Json]:
    return {
        "degree": layout.degree,
        "inner_knots": [[writer.reals(each.inner_knots) for each in own] for own in layout.bases],
        "cuts": write_cuts(layout.cuts),
        "numbers": writer.integers(flattened(layout.numbers)),
    }


def read_layout(entry: Entry, geometry: Multipatch) -> Layout:
    degree = entry["degree"].integer(1, MAX_DEGREE)
    bases = tuple(
        tuple(read_basis(knots, degree) for knots in of_patch.each(geometry.dim))
        for of_patch in entry["inner_knots"].each(len(geometry.patches))
    )
    cuts = read_cuts(entry["cuts"], geometry)
    layout = Layout(geometry, degree, find_strands(geometry), bases, cuts)
    entry["inner_knots"].require(_is_conforming(layout), "differ across an interface")
    # That many numbers must be in the file before any are derived.
    entry["numbers"].integers(sum(math.prod(basis.size for basis in own) for own in bases))
    entry["numbers"].require_same(flattened(layout.numbers))
    return layout


def _is_conforming(layout: Layout) -> bool:
    """Whether all members of each strand have the knots of its first."""
    for strand in layout.strands:
        patch, direction = next(iter(strand.members))
        forward = layout.bases[patch][direction]
        for (patch, direction), is_backward in strand.members.items():
            own = layout.bases[patch][direction].inner_knots
            wanted = (forward.reversed() if is_backward else forward).inner_knots
            if own.shape != wanted.shape or (abs(own - wanted) > SAME_KNOT).any():
                return False
    return True
