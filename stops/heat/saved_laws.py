"""What a saved file keeps of capacities and conductivities that follow laws."""

import numpy as np

from stops.core.manifest import Entry, Json, Writer
from stops.heat.ledger import Curve
from stops.heat.saved_terms import TermReader, read_points
from stops.spaces.saving import write_part
from stops.spacetime.trajectory import Samples

NUMBERS = 2  # axes of an array that holds numbers, and no matrices, between its first and its last


def write_curve(writer: Writer, curve: Curve) -> Json:
    return {
        "part": write_part(writer, curve.region),
        "points": curve.points,
        "breaks": writer.reals(curve.breaks),
        "coefficients": writer.reals(curve.coefficients),
    }


def read_curve(entry: Entry, terms: TermReader, may_be_matrix: bool = False) -> Curve:
    region = terms.parts.read(entry["part"], ["domain"])
    breaks = entry["breaks"].finite(None)
    entry["breaks"].require(len(breaks) and (np.diff(breaks) >= 0).all(), "must rise")
    dim = terms.space.domain.dim
    matrix = _matrix_axes(entry["coefficients"], dim) if may_be_matrix else ()
    coefficients = entry["coefficients"].finite(None, *matrix, len(breaks) + 1)
    entry["coefficients"].require(coefficients.size, "is empty")
    return Curve(region, read_points(entry), breaks, coefficients)


def write_samples(writer: Writer, samples: Samples) -> Json:
    bounds = samples.bounds if len(samples.bounds) else None
    return {"bounds": writer.reals(bounds), "values": writer.reals(samples.values)}


def read_samples(entry: Entry, dim: int, elements: int) -> Samples:
    """A slab's samples of one conductivity. On elements they were taken in single precision."""
    matrix = _matrix_axes(entry["values"], dim)
    bounds = entry["bounds"].optional(lambda pair: pair.finite(2))
    values = entry["values"].reals(None, *matrix, elements if bounds is None else None)
    entry["values"].require(values.size, "is empty")
    if bounds is None:
        return Samples(np.empty(0), values.astype(np.float32))
    return Samples(bounds, values)


def _matrix_axes(array: Entry, dim: int) -> tuple[int, ...]:
    return () if len(array.shape()) == NUMBERS else (dim, dim)
