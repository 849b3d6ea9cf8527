"""The nonlinear problems that we and our rivals solve, on one mesh of quadratic triangles.

Each is a quarter of a square bar that is cooled at its surface.
"""

from typing import NamedTuple

import numpy as np

import stops

CELLS = 71  # on each side, which makes 20,449 unknowns
OUTPUTS = 5  # equally spaced times at which errors are measured


class Case(NamedTuple):
    """The laws are tables ``(u, values)``. A latent heat comes on top of the capacity."""

    side: float
    end: float
    initial: float
    ambient: float
    transfer: float
    conductivity: tuple
    capacity: tuple
    latent_heat: float = 0

    @property
    def times(self):
        return np.linspace(0, self.end, OUTPUTS + 1)[1:]

    @property
    def range(self):
        return self.initial - self.ambient

    def capacity_at(self, u):
        knots, values = self.capacity
        is_melting = (knots[0] <= u) & (u < knots[-1])
        return np.interp(u, knots, values) + is_melting * self.latent_heat / np.ptp(knots)


QUENCH = (0.025, 120, 900, 20, 500, ([20, 800], [53, 27]))
PEAK = ([20, 400, 600, 700, 735, 770, 900], [3.5e6, 4.8e6, 6e6, 8e6, 39e6, 8e6, 5.1e6])
MUSHY = [-0.25, 0.25]
CASES = {
    "smooth steel": Case(*QUENCH, ([20, 900], [3.5e6, 5.5e6])),
    "steel with its peak": Case(*QUENCH, PEAK),
    "freezing": Case(0.05, 600, 10, -20, 500, (MUSHY, [2.2, 0.6]), (MUSHY, [1.9e6, 4.2e6]), 3.3e8),
}


def points_and_cells(case):
    ticks = np.linspace(0, case.side, CELLS + 1)
    points = np.array(np.meshgrid(ticks, ticks)).reshape(2, -1).T
    numbers = np.arange(len(points)).reshape(CELLS + 1, CELLS + 1)
    a, b, c, d = numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, 1:], numbers[1:, :-1]
    return points, np.vstack([np.stack(each, -1).reshape(-1, 3) for each in ([a, b, c], [a, c, d])])


def space_of(case):
    mesh = stops.Mesh(*points_and_cells(case)).named(surface=["xmax", "ymax"])
    return stops.MeshSpace(mesh, 2)


def by_tolerance(case, degree, tolerance):
    time = stops.TimeSlabs([0, *case.times], degree)
    return solved(case, time, tolerance=tolerance * case.range, times=case.times)


def by_slabs(case, degree, slabs, short_ones, rtol):
    """With so many equal slabs to each output. The very first is cut into ``short_ones``."""
    breaks = np.linspace(0, case.end, slabs * OUTPUTS + 1)
    start = np.linspace(0, breaks[1], short_ones + 1)
    return solved(case, stops.TimeSlabs([*start, *breaks[2:]], degree), rtol=rtol)


def solved(case, time, **options):
    """The values at the mesh's points, with a row for each time."""
    knots, values = case.capacity
    capacity = stops.Table(u=knots, values=values)
    if case.latent_heat:
        capacity = stops.Melting(*values, case.latent_heat, *knots)
    u = stops.HeatProblem(
        space_of(case),
        time,
        conductivity=stops.Table(u=case.conductivity[0], values=case.conductivity[1]),
        capacity=capacity,
        initial=case.initial,
        boundary=stops.Robin(case.transfer, case.ambient, "surface"),
    ).solve(workers=1, progress=False, **options)
    return np.array([u.at(t).coefficients[: (CELLS + 1) ** 2] for t in case.times])
