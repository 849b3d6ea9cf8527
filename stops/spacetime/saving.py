"""Slabs, amplitudes and unknowns in a saved file."""

from collections.abc import Sequence

import numpy as np

from stops.core.arrays import EPS
from stops.core.bspline import MAX_DEGREE
from stops.core.manifest import Entry, Json, Writer
from stops.core.saved_basis import read_basis
from stops.spacetime.evolution import Numbering
from stops.spacetime.low_rank import LowRank, Vector
from stops.spacetime.profile import Profile
from stops.spacetime.slab import Slab
from stops.spacetime.time_slabs import MAX_ELEMENTS, TimeSlabs

SAME_LENGTH = 1e-4  # equal slabs share a length, which may be this far from that between breaks


def write_timeline(writer: Writer, timeline: TimeSlabs) -> Json:
    def scheme(slab: Slab) -> int:
        return writer.row("schemes", slab, lambda: _write_slab(writer, slab))

    return {
        "breaks": writer.reals(timeline.breaks),
        "schemes": writer.integers([scheme(slab) for slab in timeline.slabs]),
    }


def read_timeline(entry: Entry, schemes: Entry) -> TimeSlabs:
    distinct = [_read_slab(each) for each in schemes.each()]
    numbers = entry["schemes"].integers(None, below=len(distinct))
    slabs = tuple(distinct[number] for number in numbers)
    breaks = entry["breaks"].finite(len(slabs) + 1)
    steps = np.diff(breaks)
    entry["breaks"].require(slabs and (steps > 0).all(), "must be at least two rising times")
    misses = abs(steps - [slab.length for slab in slabs])
    fit = misses <= SAME_LENGTH * steps + 8 * EPS * abs(breaks).max()
    entry["breaks"].require(fit.all(), "do not fit the lengths of the slabs")
    return TimeSlabs.of(slabs, breaks)


def _write_slab(writer: Writer, slab: Slab) -> Json:
    return {
        "length": float(slab.length),
        "degree": slab.degree,
        "inner_knots": writer.reals(slab.basis.inner_knots),
        "theta": float(slab.theta),
    }


def _read_slab(entry: Entry) -> Slab:
    basis = read_basis(entry["inner_knots"], entry["degree"].integer(0, MAX_DEGREE))
    entry.require(len(basis.inner_knots) < MAX_ELEMENTS, f"has over {MAX_ELEMENTS} elements")
    return Slab(entry["length"].number(least=0), basis, entry["theta"].number(least=0))


def write_profile(writer: Writer, profile: Profile) -> int:
    """Its place in the table of profiles."""

    def entry() -> Json:
        return {
            "breaks": writer.reals(profile.breaks),
            "coefficients": writer.reals(profile.coefficients),
            "corners": writer.reals(profile.corners),
        }

    return writer.row("profiles", profile, entry)


def read_profile(entry: Entry) -> Profile:
    coefficients = entry["coefficients"].reals(None, None)
    entry["coefficients"].require(coefficients.size, "is empty")
    breaks = entry["breaks"].finite(len(coefficients) + 1)
    entry["breaks"].require((np.diff(breaks) >= 0).all(), "must rise")
    return Profile(breaks, coefficients, entry["corners"].reals(None))


def write_unknowns(writer: Writer, free: Vector) -> Json:
    if isinstance(free, LowRank):
        factors = {"time": writer.reals(free.time), "space": writer.reals(free.space)}
        return {"kind": "factored", **factors}
    return {"kind": "flat", "values": writer.reals(free)}


def read_unknowns(entry: Entry, timeline: TimeSlabs, numberings: Sequence[Numbering]) -> Vector:
    counts = [len(numbering.free) for numbering in numberings]
    if entry["kind"].one_of(["flat", "factored"]) == "flat":
        return entry["values"].reals(timeline.rows(counts)[-1].stop)
    entry.require(len(set(counts)) == 1, "cannot be factored, since the slabs differ in space")
    time = entry["time"].reals(timeline.size, None)
    return LowRank(time, entry["space"].reals(time.shape[1], counts[0]))
