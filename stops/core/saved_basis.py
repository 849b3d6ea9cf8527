"""B-splines in one variable in a saved file."""

import numpy as np

from stops.core.bspline import Basis
from stops.core.manifest import Entry


def read_basis(inner_knots: Entry, degree: int) -> Basis:
    """The basis of continuous splines with these knots between 0 and 1."""
    knots = inner_knots.reals(None)
    are_within = ((knots > 0) & (knots < 1)).all()
    inner_knots.require(are_within and (np.diff(knots) >= 0).all(), "must rise between 0 and 1")
    repeats = np.unique(knots, return_counts=True)[1].max(initial=0)
    inner_knots.require(repeats <= degree, f"repeat a knot too often for degree {degree}")
    return Basis.of(knots, degree)
