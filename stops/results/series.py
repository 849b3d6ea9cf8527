"""A solution at a series of times, as an animation or as files."""

from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers, whole_number
from stops.core.arrays import Array
from stops.output.cells import Cells, Centres
from stops.output.field_plot import animate
from stops.output.vtk import Arrays, Series
from stops.results.conductivity import ConductivityAtPoints, apply_conductivity
from stops.results.history import History
from stops.results.record import FieldResults, LumpedResults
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
    fields: Mapping[str, FieldResults],
    flux_names: Mapping[str, str],
    lumped: Mapping[str, LumpedResults],
    path: str | PathLike[str],
    times: ArrayLike | None,
    subdivisions: int | None,
) -> Path:
    """Files for ParaView, of fields on the same slabs. Each rank writes those of its own."""
    u = next(iter(fields.values())).history
    moments = u.time.breaks if times is None else _series(times)
    located = u.time.locate(moments)  # a time outside is refused before anything is written
    if subdivisions is not None:
        whole_number(subdivisions, "subdivisions", 1)

    @lru_cache(1)
    def samplers_in(*spaces: Space) -> list[_Sampler]:
        """The cells are those of the richest space."""
        richest = max(spaces, key=lambda space: (bool(space.splitting), space.size))
        cells = richest.cells(subdivisions)
        centres = cells.centres()
        return list(map(cache(lambda space: _sampler(space, richest, cells, centres)), spaces))

    def stage(n: int, index: int, weights: Array) -> None:
        samplers = samplers_in(*(each.history.spaces[n] for each in fields.values()))
        share = float(u.time.points(n, moments[index]))
        values, fluxes = {}, {}
        for (name, results), sampler in zip(fields.items(), samplers, strict=True):
            (state,) = results.history.trajectory.combine(n, weights[None])
            values[name] = sampler.values(state)
            conductivities = results.conductivities[n - u.trajectory.own.start]
            if conductivities:
                k = sampler.conductivity_at(conductivities, share, sampler.centres.values(state))
                fluxes[flux_names[name]] = -apply_conductivity(k, sampler.centres.gradients(state))
        numbers = {name: float(each.at(moments[index])) for name, each in lumped.items()}
        series.stage(index, samplers[0].cells, Arrays(values, fluxes, numbers))

    series = Series(path, moments, list(fields), regions_of(u.spaces[0]))
    try:
        with u.communicator.collective():
            for n, which, weights in located:
                for index, row in zip(which.tolist(), weights, strict=True):
                    if n in u.trajectory.own:
                        stage(n, index, row)
            if u.communicator.rank == 0:
                series.stage_index()
        with u.communicator.collective():
            series.commit()
        with u.communicator.collective():
            series.remove_outdated()
    finally:
        series.discard()
    return series.path


class _Sampler(NamedTuple):
    """A space's functions at the points and the centres of some cells."""

    cells: Cells
    values: Callable[[Array], Array]
    centres: Centres
    conductivity_at: ConductivityAtPoints


def _sampler(space: Space, owner: Space, cells: Cells, centres: Centres) -> _Sampler:
    """The cells are those of the ``owner``."""
    conductivity_at = ConductivityAtPoints(space, centres.x, cells.entities)
    if space == owner:
        return _Sampler(cells, cells.values, centres, conductivity_at)
    gradients = space.probes(centres.x, gradient=True)
    own_centres = Centres(
        centres.x, space.probes(centres.x).dot, lambda u: (gradients @ u).reshape(centres.x.shape)
    )
    return _Sampler(cells, space.probes(cells.points.T).dot, own_centres, conductivity_at)


def _series(times: ArrayLike) -> Array:
    values = np.atleast_1d(real_numbers(times, "times"))
    if values.ndim != 1 or not len(values):
        raise ValueError(f"times must be a list of at least one time, got shape {values.shape}")
    return values
