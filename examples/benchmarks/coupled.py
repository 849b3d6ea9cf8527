"""What a node, a switch and a second field add to a solve."""

from unittest import mock

import numpy as np
import skfem
from common import race, ratio, report, timed

import stops
from stops.solvers.block_elimination import Bordered

ALUMINIUM = {"conductivity": 200, "capacity": 2.4e6, "initial": 20}
RADIATING = [stops.Radiation(0.9, 20, "zmax", unit="C")]


def block(refine, degree=2):
    return stops.SplineSpace(stops.domains.box(0.1, 0.1, 0.02), degree, refine=refine)


def tetrahedra():
    grid = skfem.MeshTet.init_tensor(
        *(np.linspace(0, a, n) for a, n in ((0.1, 15), (0.1, 15), (0.02, 4)))
    )
    return stops.MeshSpace(stops.Mesh(grid.p.T, grid.t.T), 2)


def per_slab(*solves):
    """The median time of each, over its slabs."""
    slabs = [len(solve().time) for solve in solves]
    return race(*solves, rounds=3) / slabs


def node(space, name, others=()):
    """The same slabs for a block in air of a given temperature, and in a box of air."""

    def heat(air, time=None):
        sides = [stops.Neumann(stops.Power(50), "zmin"), stops.Robin(20, air, "zmax"), *others]
        return stops.HeatProblem(space, time, boundary=sides, **ALUMINIUM)

    for time, how in (stops.TimeSlabs.uniform(3600, 32, 3), {}), (3600, {"tolerance": 0.05}):
        times = per_slab(
            lambda: stops.Coupled(time, T=heat("air"), air=stops.Node(500, 20)).solve(**how),  # noqa: B023
            lambda: heat(20, time).solve(**how),  # noqa: B023
        )
        slabs = "to a tolerance" if how else "on given slabs"
        ratio(f"a node, {name}, {slabs}", *(1000 * times), "<= 1.5", "ms")


def switch(space, name, others=()):
    """A thermostat, against its own pattern given as a table."""

    def heat(watts, time=None):
        sides = [stops.Neumann(stops.Power(watts), "zmin"), stops.Robin(200, 20, "zmax"), *others]
        return stops.HeatProblem(space, time, boundary=sides, **ALUMINIUM)

    def controlled():
        return stops.Coupled(
            240,
            T=heat(stops.Varying(lambda on: 200 * on)),
            probe=stops.Sensor("T", [0.05, 0.05, 0.02]),
            on=stops.Switch("probe", 58, 62),
        ).solve(tolerance=0.05)

    changes = np.append(0, controlled()["on"].times)
    pattern = stops.Table(t=changes, values=200 * (np.arange(len(changes)) % 2 == 0), hold=True)
    marched = lambda: heat(pattern, 240).solve(tolerance=0.05, method="march")  # noqa: E731
    ratio(f"a switch, {name}", *(1000 * per_slab(controlled, marched)), "<= 1.5", "ms")


def sigma(T):
    return 1e6 / (1 + 4e-3 * (T - 20))


def joule(elements):
    """Joule heat in a cube with a small electrode, and each field alone with the other's mean."""
    space = stops.SplineSpace(stops.domains.box(0.01, 0.01, 0.01), 2, element_size=0.01 / elements)
    time = stops.TimeSlabs.uniform(2, 4, 2)
    cooled = stops.Robin(2e4, 20, ["xmin", "ymin"])
    electrodes = [stops.Dirichlet(0, "xmin"), stops.Dirichlet(lambda x, t: 40 * x[1], "xmax")]
    k = stops.Varying(lambda u: 20 + 0.02 * u)

    def heat(source, time=None):
        data = {"conductivity": k, "capacity": 4e6, "initial": 20, "boundary": cooled}
        return stops.HeatProblem(space, time, source=stops.Varying(source), **data)

    def current(conductivity, time=None, capacity=0):
        law = stops.Varying(conductivity)
        return stops.HeatProblem(
            space, time, conductivity=law, capacity=capacity, boundary=electrodes
        )

    def together():
        T = heat(lambda T, grad_phi: sigma(T) * (grad_phi**2).sum(axis=0))
        return stops.Coupled(time, T=T, phi=current(sigma)).solve()

    def apart():
        heat(lambda u: sigma(u) * 800, time).solve()
        current(lambda u, t: sigma(20 + 500 * t * u), time, capacity=1).solve()

    return space.size, together, apart


def two_fields():
    for elements in 9, 18, 35:
        size, together, apart = joule(elements)
        with mock.patch.object(Bordered, "_apply", autospec=True, side_effect=Bordered._apply) as m:  # noqa: SLF001
            seconds, found = timed(together)
            sweeps = m.call_count / len(found.time)
        report(f"two fields of {size:,} unknowns each: block sweeps per slab", sweeps)
        report(
            "  the largest factorisation", max(found.plan.factorisations, default=0), f"<= {size}"
        )
        ratio("  over their separate solves", seconds, timed(apart)[0], "<= 3" * (size > 5e4))


if __name__ == "__main__":
    for space in block(2), block(4), tetrahedra():
        size = f"{space.size:,} unknowns of a {type(space).__name__}"
        node(space, f"linear, {size}")
        node(space, f"radiating, {size}", RADIATING)
        switch(space, f"linear, {size}")
        switch(space, f"radiating, {size}", RADIATING)
    two_fields()
