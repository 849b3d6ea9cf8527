"""Writes a file of version 1 for each kind of physics on each kind of space.

``python -m tests.stored.write_physics`` ran with release 0.2.0. It also noted all that each stored
file offers. Never run it again: the files stand for those that users keep.
"""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np

from stops import (
    Contact,
    Dirichlet,
    HeatProblem,
    Local,
    Melting,
    Mesh,
    MeshSpace,
    Neumann,
    PointSource,
    Radiation,
    Robin,
    Separable,
    SplineSpace,
    SteadyState,
    Table,
    TimeSlabs,
    Varying,
    domains,
    load,
)
from tests.meshes.samples import product_mesh
from tests.stored import write_solutions
from tests.stored.write_solutions import FOLDER, path_of

ANSWERS = FOLDER / "physics_1.json"
TIME = TimeSlabs([0, 0.1, 0.3], [2, 1], elements=[1, 2], theta=[0.1, 0])
RAMP = Table(t=[0, 0.1, 0.3], values=[0, 2, 1])


def splines(degree=2, **options):
    """The unit square in three regions, which meet in a point."""
    boxes = {"a": [(0, 0.5), (0, 1)], "b": [(0.5, 1), (0, 0.4)], "c": [(0.5, 1), (0.4, 1)]}
    return SplineSpace(domains.blocks(boxes), degree, **options)


def mesh(degree=2, **options):
    """The same regions, of triangles."""
    cells = product_mesh([0, 0.5, 1], [0, 0.4, 1])
    regions = {
        "a": lambda x: x[0] < 0.5,
        "b": lambda x: (x[0] > 0.5) & (x[1] < 0.4),
        "c": lambda x: (x[0] > 0.5) & (x[1] > 0.4),
    }
    return MeshSpace(Mesh(cells.points, cells.cells, regions=regions), degree, **options)


def two_spaces(space):
    first = space()
    return [first, type(first)(first.domain, 1, refine=1)]


def linear(space):
    """Separable data of every kind, on slabs for a tolerance."""
    return HeatProblem(
        space(),
        0.3,
        conductivity={"a": 1, "b": [[2, 0.3], [0.3, 1]], "c": 3},
        capacity={"a": 2, "b": 1, "c": 4},
        reaction=0.5,
        source={"b": Separable(lambda x: 1 + x[0], RAMP)},
        initial=lambda x: x[0] * x[1],
        boundary=[
            Dirichlet(Separable(lambda x: 1 + x[1], RAMP), ["xmin", "ymin"]),
            Robin(3, RAMP, "xmax"),
            Neumann(Separable(2, np.cos), "ymax"),
        ],
    ).solve(tolerance=0.3)


def projected(space):
    """Factored unknowns beside fixed values."""
    sides = [Dirichlet(RAMP, "xmin"), Robin(3, 1, "xmax")]
    time = TimeSlabs.uniform(0.3, 6, 1)
    problem = HeatProblem(space(refine=1), time, source={"c": 5}, initial=2, boundary=sides)
    return problem.solve(method="projection", rtol=1e-12)


def periodic(space):
    cycle = Table(t=[0, 0.1, 0.3], values=[0, 9, 0])
    sides = [Dirichlet(cycle, "ymin"), Robin(2, 1, "xmax")]
    capacity = {"a": 2, "b": 1, "c": lambda x: 1 + x[1]}
    return HeatProblem(
        space(), TIME, capacity=capacity, source={"c": cycle}, initial="periodic", boundary=sides
    ).solve()


def steady(space):
    """With laws and a contact."""
    return HeatProblem(
        space(),
        conductivity={"a": Table(u=[0, 100], values=[1, 2]), "b": 2, "c": 3},
        capacity={"a": 2, "b": Table(u=[0, 100], values=[1, 3]), "c": 1},
        source=lambda x, t: t * x[1],
        boundary=[
            Dirichlet(100, ["xmin", "ymin"]),
            Radiation(0.9, 20, "xmax", unit="C"),
            Contact(5, ("a", "c")),
        ],
    ).steady(t=2)


def contact(space):
    """One contact ends inside the body, and one on a Dirichlet side."""
    sides = [Dirichlet(1, ["ymin", "xmax"]), Robin(2, RAMP, "xmin")]
    contacts = [Contact(3, ("a", "b")), Contact(lambda x: 1 + x[0], ("b", "c"))]
    return HeatProblem(space(), TIME, source={"b": 4}, boundary=sides + contacts).solve()


def axisymmetric(space):
    sides = [Dirichlet(RAMP, "ymin"), Robin(2, 3, "xmax"), Neumann(1, "ymax")]
    return HeatProblem(
        space(), TIME, axisymmetric=True, capacity=2, source={"a": 4}, initial=1, boundary=sides
    ).solve()


def velocity(space):
    return HeatProblem(
        space(),
        TIME,
        velocity=lambda x: np.array([1 + x[1], 0 * x[0]]),
        conductivity=lambda x: 1 + x[0] * x[1],
        capacity={"a": 2, "b": 1, "c": 1},
        initial=lambda x: x[1],
        boundary=[Dirichlet(2, "xmin"), Robin(1, 0, "ymax")],
    ).solve()


def moving_source(space):
    def centre(t):
        return np.array([0.3 + t, 0.5])

    def spot(x, t):
        return 20 * np.exp(-((x.T - centre(t)) ** 2).sum(axis=1) / 0.15**2)

    source = Local(spot, centre, 0.45) + PointSource(2, lambda t: [0.8, 0.2 + t])
    return HeatProblem(space(), TIME, source=source, boundary=Dirichlet(0, "ymin")).solve()


def sampled(space):
    """Functions of ``x`` and ``t`` everywhere, on two spaces."""
    return HeatProblem(
        two_spaces(space),
        TIME,
        source=lambda x, t: np.sin(x[0] + 3 * t * x[1]),
        initial=lambda x: 1 + x[0],
        boundary=[
            Dirichlet(lambda x, t: 1 + x[0] + np.sin(t * x[1]), ["xmin", "ymin"]),
            Robin(2, lambda x, t: np.cos(t + x[1]), "xmax"),
            Neumann(lambda x, t: t * x[0] ** 2, "ymax"),
        ],
        quadrature=4,
    ).solve()


def nonlinear(space):
    """Laws of every kind, with latent heat that a flow carries, on two spaces."""
    return HeatProblem(
        two_spaces(space),
        TIME,
        conductivity={"a": Table(u=[0, 3], values=[1, 2]), "b": Varying(lambda u: 1 + u), "c": 2},
        capacity={"a": Melting(1, 2, 1, 1.2, 1.8), "b": Varying(lambda u: 1 + u / 2), "c": 2},
        velocity=[0, 0.3],
        source=Varying(lambda u, t: 2 + t - u / 4),
        initial=lambda x: 1 + x[0] * x[1],
        boundary=[
            Dirichlet(lambda x, t: 1 + 3 * t, "ymin"),
            Robin(Varying(lambda u: 1 + u), RAMP, "xmax"),
            Radiation(0.5, 3, "ymax", unit="C"),
        ],
    ).solve()


def restarted(space):
    """A later piece of a march, which follows a field of another space."""
    problem = HeatProblem(
        two_spaces(space),
        TIME,
        capacity={"a": Table(u=[0, 3], values=[1, 2]), "b": 2, "c": lambda x: 1 + x[0]},
        source=3,
        boundary=Dirichlet(RAMP, "ymin"),
    )
    return list(problem.march())[-1]


PHYSICS = (
    *(linear, projected, periodic, steady, contact, axisymmetric),
    *(velocity, moving_source, sampled, nonlinear, restarted),
)
CASES = {
    f"{physics.__name__}_{space.__name__}": lambda physics=physics, space=space: physics(space)
    for physics in PHYSICS
    for space in (splines, mesh)
}
STORED = [*write_solutions.CASES, *CASES]


def flux_moments(u, *t):
    """Means over the cells of the file for ParaView: of the flux, and of it times each ``x_i``."""
    with TemporaryDirectory() as folder:
        u.write_vtk(Path(folder, "u.pvd"), *t, subdivisions=2)
        grid = meshio.read(max(Path(folder).glob("*.vtu")))
    centres = grid.points[grid.cells[0].data].mean(axis=1)
    weights = np.column_stack([np.ones(len(centres)), centres])
    return weights.T @ grid.cell_data["heat_flux"][0] / len(centres)


def interfaces_of(regions):
    """The first region with each other one, and with all of them."""
    first, *others = regions or [None]
    return [(first, other) for other in others] + ([(first, others)] if len(others) > 1 else [])


def answers_of(u):
    """All that a solution on the unit box offers, at its ends, at breaks and between."""
    if isinstance(u, SteadyState):
        t = ()
        domain = u.space.domain
        answers = {"t": u.t, "flux": flux_moments(u)}
    else:
        start, end = u.breaks[[0, -1]]
        t = (start + (end - start) * np.array([0, 0.1, 1 / 3, 0.55, 1]),)
        domain = u.at(start).space.domain
        answers = {"breaks": u.breaks, "residuals": u.residuals, "iterations": u.iterations}
        answers["flux"] = flux_moments(u, t[0][3])
        answers["rate"] = u.rate([0.3] * domain.dim, *t)
        answers["L2 norm"] = u.l2_error(0)
    x = np.array([[0.13, 0.71], [0.29, 0.83], [0.61, 0.37]])[: domain.dim]
    answers["coefficients"] = u.coefficients @ np.cos(np.arange(len(u.coefficients)))
    answers["values"] = u(x, *t)
    answers["gradient"] = u.gradient(x[:, 0], *t)
    answers["extremes"] = [u.min(*t).value, u.max(*t).value]
    answers["integral"] = u.integral(*t)
    answers["energy"] = u.energy(*t)
    answers["flow"] = u.heat_flow(*t)
    for name in domain.regions:
        answers[f"energy in {name}"] = u.energy(*t, name)
    for name in domain.boundaries:
        answers[f"flow through {name}"] = u.heat_flow(*t, name)
    for pair in interfaces_of(list(domain.regions)):
        answers[f"flow between {pair}"] = u.heat_flow(*t, between=pair)
    return {question: np.asarray(answer).tolist() for question, answer in answers.items()}


if __name__ == "__main__":
    for name, solve in CASES.items():
        solve().save(path_of(name))
    lines = [
        f"{json.dumps(name)}: {json.dumps(answers_of(load(path_of(name))))}" for name in STORED
    ]
    ANSWERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
