"""A field's time slabs, its space on each, and its coefficients in a saved file."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from stops.core.arrays import EPS, Array
from stops.core.bspline import MAX_DEGREE
from stops.core.ranges import Ranges
from stops.core.resources import require_memory
from stops.io.archive.entries import read_basis
from stops.io.archive.schema import Entry, Json, Writer
from stops.io.archive.spaces import write_space
from stops.parallel.communicator import Communicator
from stops.results.history import History
from stops.spaces.protocols import Space
from stops.spacetime.evolution import Constraints
from stops.spacetime.low_rank import LowRank
from stops.spacetime.slab import Slab
from stops.spacetime.time_slabs import MAX_ELEMENTS, TimeSlabs
from stops.spacetime.trajectory import Trajectory

SAME_LENGTH = 1e-4  # equal slabs share a length, which may be this far from that between breaks


def write_history(writer: Writer, history: History) -> dict[str, Json]:
    runs = groupby(range(len(history.time)), history.spaces.__getitem__)
    return {
        "time": write_time(writer, history.time),
        "runs": [
            _write_run(writer, history.trajectory, space, list(slabs)) for space, slabs in runs
        ],
        "unknowns": write_factored(writer, history.trajectory.unknowns),
        "bounds": writer.reals([history.bounds_on(n) for n in range(len(history.time))]),
    }


def read_history(entry: Entry, table: Sequence[Space], schemes: Entry) -> History:
    """``table`` has the file's spaces."""
    time = read_time(entry["time"], schemes)
    runs = entry["runs"].each()
    counts = [run["slabs"].integer(1) for run in runs]
    entry["runs"].require(sum(counts) == len(time), f"must have {len(time):,} slabs in all")
    spaces: list[Space] = []
    constraints: list[Constraints] = []
    fixed_values: list[Array] = []
    for run, count in zip(runs, counts, strict=True):
        space = run["space"].row_of(table)
        fixed = run["fixed_dofs"].integers(None, below=space.size)
        run["fixed_dofs"].require((np.diff(fixed) > 0).all(), "must rise")
        fixed_values += _read_fixed_values(run, time.slabs[len(spaces) :][:count], len(fixed))
        constraints += [Constraints(space.size, fixed)] * count
        spaces += [space] * count
    entry.require(all(each.domain is spaces[0].domain for each in spaces), "changes its domain")
    unknowns = read_unknowns(entry["unknowns"], time, constraints)
    trajectory = Trajectory(time, constraints, range(len(time)), unknowns, fixed_values)
    low, high = entry["bounds"].reals(len(time), 2).T
    entry["bounds"].require((low <= high).all(), "must be pairs of a lower and a higher number")
    return History(trajectory, spaces, Communicator(), Ranges(low, high))


# Time


def write_time(writer: Writer, time: TimeSlabs) -> Json:
    def scheme(slab: Slab) -> int:
        return writer.row("schemes", slab, lambda: _write_slab(writer, slab))

    return {
        "breaks": writer.reals(time.breaks),
        "schemes": writer.integers([scheme(slab) for slab in time.slabs]),
    }


def read_time(entry: Entry, schemes: Entry) -> TimeSlabs:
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


# Coefficients


def _write_run(writer: Writer, trajectory: Trajectory, space: Space, slabs: list[int]) -> Json:
    """Consecutive slabs on one space. Dirichlet values often repeat, so each row is stored once."""
    rows = [row for n in slabs for row in trajectory.fixed_on(n)]
    keys = [row.tobytes() for row in rows]
    distinct = dict(zip(keys, rows, strict=True))
    places = {key: place for place, key in enumerate(distinct)}
    return {
        "slabs": len(slabs),
        "space": write_space(writer, space),
        "fixed_dofs": writer.integers(trajectory.constraints[slabs[0]].fixed),
        "fixed_values": writer.reals(list(distinct.values())),
        "fixed_rows": writer.integers([places[key] for key in keys]),
    }


def _read_fixed_values(run: Entry, slabs: Sequence[Slab], dof_count: int) -> list[Array]:
    sizes = [slab.size for slab in slabs]
    distinct = run["fixed_values"].reals(None, dof_count)
    places = run["fixed_rows"].integers(sum(sizes), below=len(distinct))
    require_memory(distinct.itemsize * len(places) * dof_count, "the Dirichlet values of the file")
    return np.split(distinct[places], np.cumsum(sizes[:-1], dtype=int))


def write_factored(writer: Writer, values: Array | LowRank) -> Json:
    """An array as it is, or as the product of a factor in time and one in space."""
    if isinstance(values, LowRank):
        factors = {"time": writer.reals(values.time), "space": writer.reals(values.space)}
        return {"kind": "factored", **factors}
    return {"kind": "flat", "values": writer.reals(values)}


def read_factored(entry: Entry, rows: int, columns: int) -> Array | LowRank:
    if entry["kind"].one_of(["flat", "factored"]) == "flat":
        return entry["values"].reals(rows, columns)
    time = entry["time"].reals(rows, None)
    return LowRank(time, entry["space"].reals(time.shape[1], columns))


def read_unknowns(
    entry: Entry, time: TimeSlabs, constraints: Sequence[Constraints]
) -> Array | LowRank:
    counts = [len(each.free) for each in constraints]
    if entry["kind"].text() == "flat":
        return entry["values"].reals(time.rows(counts)[-1].stop)
    entry.require(len(set(counts)) == 1, "cannot be factored, since the slabs differ in space")
    return read_factored(entry, time.size, counts[0])
