"""What ties, a populated board and the view factors of a fine mesh cost."""

import resource

import numpy as np
import skfem
from common import ratio, report, timed

import stops


def part(name, *lines):
    grid = skfem.MeshTet.init_tensor(*lines)
    return stops.Mesh(grid.p.T, grid.t.T, regions={name: range(grid.nelements)})


def sink_parts(along_fins):
    """A base with ten fins. They match it if they have 50 cells along their length too."""
    base = part("base", np.linspace(0, 38, 39), np.linspace(0, 50, 51), np.linspace(0, 4, 3))
    fin = part(
        "fins", np.linspace(0, 2, 3), np.linspace(0, 50, along_fins + 1), np.linspace(4, 34, 20)
    )
    return [base, *(fin.translated([4 * i, 0, 0]) for i in range(10))]


def sink(parts):
    mesh = stops.Mesh.joined(*parts).scaled(1e-3)
    sides = [stops.Neumann(stops.Power(60), "zmin"), stops.Robin(25, 20)]
    problem = stops.HeatProblem(
        stops.MeshSpace(mesh, 2, refine=0), conductivity=200, boundary=sides
    )
    return problem.steady()


def ties():
    tied, u = timed(lambda parts=sink_parts(49): sink(parts))  # noqa: B008
    matching, v = timed(lambda parts=sink_parts(50): sink(parts))  # noqa: B008
    ratio(
        f"a tied heat sink of {u.space.size:,} unknowns, over {v.space.size:,}",
        tied,
        matching,
        "<= 1.5",
    )
    report("  the difference of their hottest points, in K", abs(u.max().value - v.max().value))


def hollow_cube(cells):
    """Six walls, each with cells² facets inside."""
    across = np.linspace(0, 1, cells + 1)
    walls = []
    for axis in range(3):
        for ends in [-0.1, 0], [1, 1.1]:
            lines = [np.array(ends) if j == axis else across for j in range(3)]
            walls.append(stops.Mesh(skfem.MeshHex.init_tensor(*lines)))
    return stops.Mesh.joined(*walls)


def view_factors():
    def on(axis, end):
        return lambda x: abs(x[axis] - end) + abs(x - 0.5).max(axis=0) < 0.5 + 1e-9

    faces = [on(axis, end) for axis in range(3) for end in (0, 1)]
    seconds = []
    for cells in 58, 183:
        mesh = hollow_cube(cells)
        taken, F = timed(lambda: stops.view_factors(mesh, faces))  # noqa: B023
        seconds.append(taken)
        report(f"view factors of {6 * cells**2:,} facets, in s", taken, "<= 60")
        report("  the error between opposite faces", abs(F[0, 1] - 0.1998249), "<= 1e-3")
        if len(seconds) == 1:
            report("  the peak of memory, in GB", resource.getrusage(0).ru_maxrss / 1e6, "<= 2")
    ratio("ten times the facets", *seconds[::-1], "<= 12")


def board():
    """Ten rows of ten components, of random sizes and places, over a copper plane."""
    random = np.random.default_rng(0)
    area = [(0, 100), (0, 100)]
    layers = {"lower": [*area, (0, 0.8)], "upper": [*area, (0.8, 1.6)]}
    parts = {}
    for place in np.ndindex(10, 10):
        low = 10 * np.array(place) + random.uniform(0.5, 3.5, 2)
        high = low + random.uniform(3, 6, 2)
        parts[str(place)] = [*zip(low, high, strict=True), (1.6, random.uniform(2.6, 3.6))]

    def solve(size):
        domain = stops.domains.blocks(layers | parts).scaled(1e-3)
        return stops.HeatProblem(
            stops.SplineSpace(domain, 2, element_size=size),
            conductivity=dict.fromkeys(layers, 0.3) | dict.fromkeys(parts, 20),
            source={name: stops.Power(0.05) for name in parts},
            boundary=[stops.Robin(10, 25), stops.Layer(70e-6, 390, between=("lower", "upper"))],
        ).steady()

    taken, u = timed(lambda: solve(2e-3))
    report(f"a board with 100 components and {u.space.size:,} unknowns, in s", taken, "<= 60")
    peak, finer = u.max().value, solve(0.7e-3).max().value
    report(f"  of its rise of {finer - 25:.1f} K, what elements of 0.7 mm add", finer - peak)


if __name__ == "__main__":
    view_factors()
    ties()
    board()
