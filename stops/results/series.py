"""A solution at a series of times, as an animation or as files."""

from collections.abc import Mapping
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers, whole_number
from stops.core.arrays import Array
from stops.output.cells import Cells
from stops.output.field_plot import animate
from stops.output.vtk import Series
from stops.results.conductivity import ConductivityAtPoints, apply_conductivity
from stops.results.history import History
from stops.results.record import FieldResults
from stops.spaces.plotting import draw_fields, regions_of
from stops.spaces.protocols import Space

FILM_FRAMES = 50  # unless times are given


def animate_series(
    u: History, times: ArrayLike | None, ax: Any, label: str, style: Mapping[str, Any]
) -> Any:
    """A Matplotlib animation."""
    breaks = u.time.breaks
    moments = np.linspace(breaks[0], breaks[-1], FILM_FRAMES) if times is None else _series(times)
    return animate(draw_fields([u.field(t) for t in moments], ax, label, style), moments)


def write_series(
    results: FieldResults,
    path: str | PathLike[str],
    times: ArrayLike | None,
    name: str,
    subdivisions: int | None,
) -> Path:
    """Files for ParaView. Each rank writes those of its own slabs."""
    u = results.history
    moments = u.time.breaks if times is None else _series(times)
    u.time.locate(moments)  # a time outside is refused before anything is written
    if subdivisions is not None:
        whole_number(subdivisions, "subdivisions", 1)

    @lru_cache(1)
    def cells_in(space: Space) -> tuple[Cells, Any, ConductivityAtPoints]:
        cells = space.cells(subdivisions)
        centres = cells.centres()
        return cells, centres, ConductivityAtPoints(space, centres.x, cells.entities)

    series = Series(path, moments, name, regions_of(u.spaces[0]))
    try:
        with u.communicator.collective():
            for n, which, states in u.trajectory.states(moments):
                cells, centres, conductivity_at = cells_in(u.spaces[n])
                conductivities = results.conductivities[n - u.trajectory.own.start]
                for index, state in zip(which.tolist(), states, strict=True):
                    share = float(u.time.points(n, moments[index]))
                    k = conductivity_at(conductivities, share, centres.values(state))
                    series.stage(
                        index, cells, state, -apply_conductivity(k, centres.gradients(state))
                    )
            if u.communicator.rank == 0:
                series.stage_index()
        with u.communicator.collective():
            series.commit()
        with u.communicator.collective():
            series.remove_outdated()
    finally:
        series.discard()
    return series.path


def _series(times: ArrayLike) -> Array:
    values = np.atleast_1d(real_numbers(times, "times"))
    if values.ndim != 1 or not len(values):
        raise ValueError(f"times must be a list of at least one time, got shape {values.shape}")
    return values
