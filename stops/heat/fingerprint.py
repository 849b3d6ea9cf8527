"""A few numbers of a problem, by which ranks see whether they were given the same one."""

from collections.abc import Iterator

import numpy as np

from stops.core.arrays import Array
from stops.heat.discretisation import Discretisation
from stops.parallel.checksums import Checksum, summary
from stops.spacetime.forcing import Forcing
from stops.spacetime.methods.partition import checksums_of

SAMPLED_TIMES = 5  # at which the factors in time of separable data are compared


def marks_of(problem: Discretisation) -> Iterator[Checksum]:
    """Functions of ``x`` and ``t`` are not among them, since a rank reads only its own slabs."""
    cylinder = problem.cylinder
    breaks = cylinder.timeline.breaks
    times = np.linspace(breaks[0], breaks[-1], 2 * SAMPLED_TIMES + 1)[1::2]
    yield Checksum("slabs", summary(breaks))
    yield from checksums_of(cylinder.system)
    if not cylinder.periodic:
        yield Checksum("initial values", summary(cylinder.equations[0].initial_load))
    for equations in dict.fromkeys(cylinder.equations):
        yield Checksum("sources or fluxes", _separable(equations.forcing, times))
        yield Checksum("Dirichlet values", _separable(equations.fixed_values, times))
    yield from (Checksum("laws", summary(each)) for each in problem.responses_of_laws())


def _separable(forcing: Forcing, times: Array) -> Array:
    """A row for each shape and each amplitude, and one that counts the sampled vectors."""
    in_time = [[amplitude.at(t) for t in times.tolist()] for amplitude in forcing.amplitudes]
    parts = [*map(summary, forcing.shapes), *map(summary, in_time)]
    return np.reshape([*parts, summary([len(forcing.sampled)])], (len(parts) + 1, -1))
