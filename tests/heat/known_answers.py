"""Seeded problems on a bare geometry whose exact solutions are known."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from stops import Contact, Dirichlet, HeatProblem, Mesh, Neumann, Robin, Varying, domains
from tests.kinds import Meshes


class Case(NamedTuple):
    problem: HeatProblem
    exact: Callable  # of x, and in a run of t
    tolerance: float
    signs: tuple  # of the coordinates, in a unit cube that lies in the domain
    singular_at: tuple = ()


def cube(kind, dim):
    return [kind.interval, kind.rectangle, kind.box][dim - 1]()


def peak(rng, dim):
    """A Gaussian, and minus its Laplacian."""
    centre, width = rng.uniform(0.2, 0.8, (dim, 1)), 10 ** rng.uniform(-2.4 + 0.6 * dim, -0.4)

    def squares(x):
        return ((x - centre) ** 2).sum(axis=0) / width**2

    def u(x, t=0):
        return np.exp(-squares(x))

    return u, lambda x, t: (2 * dim - 4 * squares(x)) / width**2 * u(x)


def hot_spot(kind, rng, dim=2):
    u, source = peak(rng, dim)
    problem = HeatProblem(cube(kind, dim), source=source, boundary=Dirichlet(u))
    return Case(problem, u, 10 ** rng.uniform(-4.8 + 0.9 * dim, -1.5), (1,) * dim)


def hot_spot_in_a_solid(kind, rng):
    return hot_spot(kind, rng, dim=3)


def rising_conductivity(kind, rng):
    """With ``k = 1 + 2u``, Kirchhoff's ``u + u²`` is the peak."""
    potential, source = peak(rng, 2)

    def u(x, t=0):
        return np.sqrt(potential(x) + 1 / 4) - 1 / 2

    law = Varying(lambda u: np.maximum(1 + 2 * u, 0.1))
    problem = HeatProblem(kind.rectangle(), source=source, conductivity=law, boundary=Dirichlet(u))
    return Case(problem, u, 10 ** rng.uniform(-3, -1.7), (1, 1))


def reentrant_corner(kind, rng):
    slope = rng.normal()

    def u(x, t=0):
        angle = (np.arctan2(x[1], x[0]) - np.pi / 4) % (2 * np.pi) - np.pi / 4
        return np.hypot(*x) ** (2 / 3) * np.sin(2 / 3 * angle) + slope * x[0] * x[1]

    problem = HeatProblem(kind.l_shape(), boundary=Dirichlet(u))
    return Case(problem, u, 10 ** rng.uniform(-3.7, -2), (-1, 1), (0, 0))


def jump_at_a_corner(kind, rng):
    def u(x, t=0):
        return np.arctan2(x[1], x[0]) * 2 / np.pi

    boundary = [Dirichlet(0, "ymin"), Dirichlet(1, "xmin"), Dirichlet(u, ["xmax", "ymax"])]
    problem = HeatProblem(kind.rectangle(), boundary=boundary)
    return Case(problem, u, 10 ** rng.uniform(-3, -1.7), (1, 1), (0, 0))


def robin_series(biot, terms=200):
    """For a slab that starts at 1, and is insulated at 0 and cooled at 1."""
    starts = np.pi * np.arange(terms)
    roots = np.array(
        [brentq(lambda z: z * np.sin(z) - biot * np.cos(z), a, a + np.pi / 2) for a in starts]
    )
    weights = 4 * np.sin(roots) / (2 * roots + np.sin(2 * roots))
    return lambda x, t: np.cos(np.outer(x, roots)) @ (weights * np.exp(-(roots**2) * t))


def quench(kind, rng):
    dim, biot, end = rng.integers(1, 3), 10 ** rng.uniform(0, 2), 10 ** rng.uniform(-1.7, 0)
    cooled = Robin(biot, 0, ["xmax", "ymax"][:dim])
    slab = robin_series(biot)
    problem = HeatProblem(cube(kind, dim), end, initial=1, boundary=cooled)
    tolerance = 10 ** rng.uniform(-3.3, -1.8)
    return Case(
        problem, lambda x, t: np.prod([slab(each, t) for each in x], axis=0), tolerance, (1,) * dim
    )


def periodic_wave(kind, rng):
    period = 10 ** rng.uniform(-2.5, 0)
    k = np.sqrt(2j * np.pi / period)

    def u(x, t):
        return (np.exp(k**2 * t) * np.cosh(k * (1 - x[0])) / np.cosh(k)).real

    swing = Dirichlet(lambda x, t: np.cos(2 * np.pi * t / period), "xmin")
    problem = HeatProblem(kind.interval(), period, initial="periodic", boundary=swing)
    return Case(problem, u, 10 ** rng.uniform(-3.5, -2), (1,))


def lagged_pipe(kind, rng):
    """A watt per length flows out through two shells, with a contact between them."""
    radii = [10 ** rng.uniform(-2.5, -1), 0.5, 1]
    inner, outer, conductance = 10 ** rng.uniform(-0.5, 0.5, 3)
    geometry = domains.blocks({"inner": [radii[:2]], "outer": [radii[1:]]})
    if kind is Meshes:
        geometry = Mesh(radii, [[0, 1], [1, 2]], regions={"inner": [0], "outer": [1]})

    def u(x):
        r = x[0]
        within = np.log(0.5 / r) / inner + np.log(2) / outer + 2 / conductance
        return np.where(r < 0.5, within, -np.log(r) / outer) / (2 * np.pi)

    boundary = [Neumann(1 / (2 * np.pi * radii[0]), "xmin"), Dirichlet(0, "xmax")]
    problem = HeatProblem(
        geometry,
        conductivity={"inner": inner, "outer": outer},
        boundary=[*boundary, Contact(conductance, ("inner", "outer"))],
        axisymmetric=True,
    )
    return Case(problem, u, 10 ** rng.uniform(-4, -2), (1,))


def hidden_layer(kind, rng):
    start, width, k = rng.uniform(0.1, 0.8), rng.uniform(0.01, 0.1), 10 ** rng.uniform(-2, -0.5)

    def resistance(x):
        return x + (x - start).clip(0, width) * (1 / k - 1)

    problem = HeatProblem(
        kind.interval(),
        conductivity=lambda x: np.where((start < x[0]) & (x[0] < start + width), k, 1),
        boundary=[Dirichlet(0, "xmin"), Dirichlet(1, "xmax")],
    )
    return Case(
        problem,
        lambda x: resistance(x[0]) / resistance(np.ones(1)),
        10 ** rng.uniform(-3, -2),
        (1,),
    )


FAMILIES = [
    hot_spot,
    hot_spot_in_a_solid,
    rising_conductivity,
    reentrant_corner,
    jump_at_a_corner,
    quench,
    periodic_wave,
    lagged_pipe,
    hidden_layer,
]


def error_over_tolerance(family, kind, seed):
    """Every third problem asks for its tolerance only at some points and times."""
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    problem, exact, tolerance, signs, singular_at = family(kind, rng)
    signs = np.array(signs)[:, None]
    where = {}
    if seed % 3 == 2:
        where["points"] = signs * rng.uniform(0.1, 1, (len(signs), 3))
    if problem.time is None:
        u = problem.steady(tolerance=tolerance, **where)
        fields = {u: exact}
    else:
        times = problem.time * np.linspace(0.05, 1, 20)
        if where:
            times = where["times"] = times[[rng.integers(20), -1]]
        u = problem.solve(tolerance=tolerance, **where)
        fields = {u.at(t): lambda x, t=t: exact(x, t) for t in times}
    space = next(iter(fields)).space
    q = space.quadrature(points=2 if space.domain.dim == 3 else 4)
    x = where.get("points", q.x)
    values = space.probes(x) if "points" in where else q.values
    counts = np.ones(x.shape[1], bool)
    if singular_at and "points" not in where:
        counts = np.hypot(*(x.T - singular_at).T) > np.ptp(x, axis=1).max() / 200
    errors = [abs(values @ field.coefficients - true(x))[counts] for field, true in fields.items()]
    return np.max(errors) / tolerance
