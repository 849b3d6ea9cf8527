"""Writes the files of version 1 and their answers: ``python -m tests.stored.write_solutions``.

Once a release has that version, never run this again. The files stand for those that users keep.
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
)
from tests.meshes import shapes

FOLDER = Path(__file__).parent
ANSWERS = FOLDER / "solutions_1.json"
HALVES = {"a": lambda x: x[0] < 0.5, "$b<&/ü": lambda x: x[0] > 0.5}


def splines():
    """A contact, laws, a junction of three patches, grading, and data that vary everywhere."""
    boxes = {"a": [(0, 0.5), (0, 1)], "$b<&/ü": [(0.5, 1), (0, 0.4)], "c": [(0.5, 1), (0.4, 1)]}
    space = SplineSpace(domains.blocks(boxes), 2, toward="xmax", layers=1)
    return HeatProblem(
        space,
        TimeSlabs([0, 0.1, 0.3], [2, 1], elements=[1, 2]),
        conductivity={"a": Varying(lambda u: 1 + u / 5), "$b<&/ü": 2, "c": lambda x: 1 + x[1]},
        capacity={"a": Table(u=[0, 5], values=[1, 2]), "$b<&/ü": Varying(lambda u: 1 + u), "c": 2},
        source=lambda x, t: 3 * x[0] + t * x[1],
        initial=lambda x: 1 + x[0] * x[1],
        boundary=[
            Dirichlet(lambda x, t: 1 + t * x[1], ["xmin", "ymin"]),
            Radiation(0.9, 20, "xmax", unit="C"),
            Contact(lambda x: 3 + x[1], ("a", "$b<&/ü")),
        ],
    ).solve()


def laws():
    """Conductivities that are a table of matrices, and a law of the place."""
    halves = domains.blocks({"a": [(0, 0.5), (0, 1)], "$b<&/ü": [(0.5, 1), (0, 1)]})
    matrices = Table(u=[0, 2], values=[[[2, 0.3], [0.3, 1]], [[3, 0], [0, 4]]])
    return HeatProblem(
        SplineSpace(halves, 1, refine=1),
        TimeSlabs([0, 0.3], 1),
        conductivity={"a": matrices, "$b<&/ü": Varying(lambda x, u: 1 + x[0] + 2 * x[1] + u)},
        source=lambda x, t: 9 * x[0] * x[1],
        boundary=Dirichlet(0, "xmin"),
    ).solve()


def mesh():
    """Curved triangles, revolved, on a space for each slab, with a flow and a contact."""
    cells = shapes.mapped_mesh("triangle6", 2, shapes.distorted, regions=HALVES)
    return HeatProblem(
        [MeshSpace(cells, 1, refine=1), MeshSpace(cells, 3)],
        TimeSlabs([0, 0.1, 0.3], 1),
        axisymmetric=True,
        capacity={"a": lambda x: 2 + np.sin(5 * x[1]), "$b<&/ü": 1},
        conductivity=[[2, 0.3], [0.3, 1]],
        velocity=[0, 0.5],
        source=PointSource(2, [0.7, 0.3]),
        initial=1,
        boundary=[
            Dirichlet(1, "ymin"),
            Robin(lambda x: 1 + x[1], Table(t=[0, 0.2, 0.3], values=[0, 3, 1]), "xmax"),
            Contact(4, tuple(HALVES)),
        ],
    ).solve()


def tetrahedra():
    """Refined, which chooses among diagonals."""
    cells = shapes.mapped_mesh("tetra", [2, 1, 1], shapes.distorted, regions=HALVES)
    sides = [Dirichlet(0, ["xmin", "zmin"]), Neumann(lambda x, t: x[1] + 2 * x[2], "xmax")]
    return HeatProblem(MeshSpace(cells, 1, refine=1), boundary=sides).steady()


def hexahedra():
    """A periodic state."""
    cells = shapes.mapped_mesh("hexahedron", [2, 1, 1], shapes.distorted, regions=HALVES)
    heating = Separable(lambda x: 1 + x[1] + 3 * x[2], Table(t=[0, 0.1, 0.3], values=[0, 9, 0]))
    return HeatProblem(
        MeshSpace(cells, 2),
        TimeSlabs([0, 0.1, 0.3], 1),
        source=heating,
        initial="periodic",
        boundary=Dirichlet(0, ["xmin", "ymax"]),
    ).solve()


def factored():
    """``u = t (1 + x²)``, on a domain that is periodic in ``y``."""
    ramp = Table(t=[0, 1], values=[0, 1])
    strip = domains.rectangle().periodic("ymin", "ymax")
    return HeatProblem(
        SplineSpace(strip, 2, refine=(2, 1)),
        TimeSlabs.uniform(0.3, 6, 2),
        source=Separable(lambda x: 1 + x[0] ** 2, 1) + Separable(-2, ramp),
        boundary=Neumann(Separable(2, ramp), "xmax"),
    ).solve(method="projection", rtol=1e-12)


def steady():
    """A wall of the resistances 1/2, 1/4 and 1/4 between 100 and 20, so that 80 flow through."""
    wall = domains.blocks({"a": [(0, 0.5)], "$b<&/ü": [(0.5, 1)]})
    return HeatProblem(
        SplineSpace(wall, 2, element_size=0.3),
        conductivity={"a": 1, "$b<&/ü": 2},
        boundary=[Dirichlet(100, "xmin"), Robin(4, 20, "xmax")],
    ).steady(t=7)


MAKERS = splines, laws, mesh, tetrahedra, hexahedra, factored, steady
CASES = {make.__name__: make for make in MAKERS}


def path_of(name):
    return FOLDER / f"{name}_1.stops"


def mean_flux_of(u, *t):
    """Over the cells of the last file for ParaView."""
    with TemporaryDirectory() as folder:
        u.write_vtk(Path(folder, "u.pvd"), *t, subdivisions=1)
        last = meshio.read(max(Path(folder).glob("*.vtu")))
    return last.cell_data["heat_flux"][0].mean(axis=0, dtype=float)


def answers_of(u):
    """What users ask of a solution on the unit box."""
    t = () if isinstance(u, SteadyState) else ([0.03, 0.17],)
    domain = (u.at(0) if t else u).space.domain
    x = np.array([[0.13, 0.71, 0.93], [0.29, 0.83, 0.17], [0.61, 0.37, 0.79]])[: domain.dim]
    answers = {"values": u(x, *t), "gradients": u.gradient(x, *t), "integral": u.integral(*t)}
    answers["energy"] = u.energy(*([[0, 0.17]] if t else []))
    answers["flux"] = mean_flux_of(u, *t)
    for name in domain.boundaries:
        answers[f"flow through {name}"] = u.heat_flow(*t, name)
    if domain.regions:
        answers["flow between"] = u.heat_flow(*t, between=tuple(HALVES))
    return {question: np.asarray(answer).tolist() for question, answer in answers.items()}


if __name__ == "__main__":
    solutions = {name: make() for name, make in CASES.items()}
    for name, u in solutions.items():
        u.save(path_of(name))
    lines = [f"{json.dumps(name)}: {json.dumps(answers_of(u))}" for name, u in solutions.items()]
    ANSWERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
