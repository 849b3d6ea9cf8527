"""A solution at a series of times, as a film or as files."""

from collections.abc import Mapping
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers, whole_number
from stops.core.arrays import Array
from stops.heat.at_points import conducted
from stops.heat.conduction import conductivity_at
from stops.heat.flows import Flows
from stops.heat.history import History
from stops.output.field_plot import animate
from stops.output.vtk import Series
from stops.spaces.plotting import draw_fields, regions_of

FILM_FRAMES = 50  # unless times are given


def film(u: History, times: ArrayLike | None, ax: Any, label: str, style: Mapping[str, Any]) -> Any:
    """A Matplotlib animation."""
    breaks = u.trajectory.timeline.breaks
    moments = np.linspace(breaks[0], breaks[-1], FILM_FRAMES) if times is None else _series(times)
    return animate(draw_fields([u.field(t) for t in moments], ax, label, style), moments)


def write_series(
    u: History,
    flows: Flows,
    path: str | PathLike[str],
    times: ArrayLike | None,
    name: str,
    subdivisions: int | None,
) -> Path:
    """Files for ParaView. Each rank writes those of its own slabs."""
    moments = u.trajectory.timeline.breaks if times is None else _series(times)
    u.trajectory.timeline.locate(moments)  # a time outside is refused before anything is written
    if subdivisions is not None:
        whole_number(subdivisions, "subdivisions", 1)
    cells_in = lru_cache(1)(lambda space: space.cells(subdivisions))
    centres_of = lru_cache(1)(lambda cells: cells.centres())
    series = Series(path, moments, name, regions_of(u.spaces[0]))
    try:
        with u.team.collective():
            for n, which, states in u.trajectory.states(moments):
                cells = cells_in(u.spaces[n])
                centres = centres_of(cells)
                for index, state in zip(which.tolist(), states, strict=True):
                    t = float(moments[index])
                    values = centres.values(state)
                    k = conductivity_at(flows, u, n, t, centres.x, cells.pieces, values)
                    series.stage(index, cells, state, -conducted(k, centres.gradients(state)))
            if u.team.rank == 0:
                series.stage_index()
        with u.team.collective():
            series.commit()
        with u.team.collective():
            series.remove_outdated()
    finally:
        series.discard()
    return series.path


def _series(times: ArrayLike) -> Array:
    values = np.atleast_1d(real_numbers(times, "times"))
    if values.ndim != 1 or not len(values):
        raise ValueError(f"times must be a list of at least one time, got shape {values.shape}")
    return values
