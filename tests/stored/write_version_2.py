"""Writes the files of version 2 and their answers: ``python -m tests.stored.write_version_2``.

Once a release has that version, never run this again. The files stand for those that users keep.
"""

import json

import numpy as np

from stops import (
    Cavity,
    Contact,
    Coupled,
    CoupledSolution,
    Dirichlet,
    HeatProblem,
    InternalVariable,
    Layer,
    Mesh,
    MeshSpace,
    Node,
    Radiation,
    Robin,
    Sensor,
    SplineSpace,
    SteadyState,
    Stream,
    Switch,
    Table,
    TimeSlabs,
    Varying,
    domains,
)
from tests.meshes import shapes
from tests.stored import write_solutions
from tests.stored.write_solutions import FOLDER, HALVES

ANSWERS = FOLDER / "solutions_2.json"
TIME = TimeSlabs([0, 0.1, 0.3], 2)
FIRST, SECOND = HALVES
BOXES = {FIRST: [(0, 0.5), (0, 1)], SECOND: [[(0.5, 1), (0, 0.4)], [(0.5, 1), (0.4, 1)]]}
COOLED = [Dirichlet(1, "xmin"), Robin(2, 0, "xmax"), Radiation(0.5, 0, "xmax", unit="C")]


def tied_mesh():
    """Parts whose cells do not match, with a contact and conditions that share a side."""
    parts = []
    for number, name in enumerate(HALVES):
        grid = shapes.mapped_mesh("triangle", 2 + number, lambda x: x).scaled([0.5, 1])
        part = Mesh(grid.points, grid.cells, regions={name: range(len(grid.cells))})
        parts.append(part.translated([number / 2, 0]))
    space = MeshSpace(Mesh.joined(*parts), 2)
    return HeatProblem(space, TIME, boundary=[*COOLED, Contact(3, (FIRST, SECOND))]).solve()


def layers():
    """On tied boxes: a layer in the ties, and one that ends at Dirichlet data."""
    space = SplineSpace(domains.blocks(BOXES, tied=True), 2, refine=1)
    sheets = [
        Layer(0.01, 0.5, Table(u=[0, 1], values=[20, 30]), where="ymax"),
        Layer(0.01, 30, 5, between=(FIRST, SECOND)),
    ]
    return HeatProblem(space, TIME, initial=0.5, boundary=[*COOLED, *sheets]).solve()


def chosen_splines():
    """With an estimate of the error, and an open cavity."""
    boundary = [Dirichlet(900, "xmin"), Cavity(0.7, ["xmax", "ymax"], unit="K", ambient=300)]
    return HeatProblem(domains.blocks(BOXES), conductivity=30, boundary=boundary).steady(
        tolerance=0.2
    )


def chosen_mesh():
    """Refined in places, and revolved."""
    mesh = shapes.mapped_mesh("triangle", 2, lambda x: x, regions=HALVES)
    boundary = [Dirichlet(1, "ymin"), Robin(9, 0, "xmax")]
    return HeatProblem(mesh, boundary=boundary, axisymmetric=True).steady(tolerance=0.01)


def coupled():
    """A member of each kind."""
    space = SplineSpace(domains.blocks(BOXES), 1, refine=1)
    source = Varying(lambda on, cure: 9 * on + cure)
    sides = [Robin(2, "air", "xmax"), Robin(3, "water", "ymin")]
    return Coupled(
        TIME,
        T=HeatProblem(space, source=source, boundary=sides),
        cure=InternalVariable(lambda T, cure: (1 + T) * (1 - cure)),
        air=Node(2, 0),
        water=Stream(4, 0, [1, 0]),
        probe=Sensor("T", [0.5, 0.5]),
        on=Switch("probe", 0.5, 1),
    ).solve()


MAKERS = tied_mesh, layers, chosen_splines, chosen_mesh, coupled
CASES = write_solutions.CASES | {make.__name__: make for make in MAKERS}


def path_of(name):
    return FOLDER / f"{name}_2.stops"


def answers_of(u):
    """Those of version 1, and what version 2 adds."""
    if isinstance(u, CoupledSolution):
        numbers = {name: u[name]([0.03, 0.17]).tolist() for name in ("air", "probe", "on")}
        numbers["cure"] = u["cure"].integral([0.17]).tolist()
        numbers["outlet"] = u["water"].outlet([0.17]).tolist()
        return answers_of(u["T"]) | numbers | {"switched": u["on"].times.tolist()}
    t = () if isinstance(u, SteadyState) else ([0.03, 0.17],)
    answers = {"condition": u.heat_flow(*t, condition=0), "outside": u.mean(*t, "xmax")}
    if u.error is not None:
        answers["error"] = [u.error.space, u.error.time]
    return write_solutions.answers_of(u) | {q: np.asarray(a).tolist() for q, a in answers.items()}


if __name__ == "__main__":
    lines = []
    for name, make in CASES.items():
        u = make()
        u.save(path_of(name))
        lines.append(f"{json.dumps(name)}: {json.dumps(answers_of(u))}")
    ANSWERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
