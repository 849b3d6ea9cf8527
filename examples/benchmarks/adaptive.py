"""From a geometry to the temperature of its hot spot, against NGSolve.

We are told the accuracy. NGSolve is told the answer: it stops as soon as it is near enough, and on
uniform meshes only its last solve counts.
"""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import module_part as module
import netgen.occ as occ
import ngsolve as ng
from common import ratio, report, timed

import stops

MOST_UNKNOWNS = 1_500_000  # at which NGSolve is stopped


class Case(NamedTuple):
    """Boxes in metres. Each side is cooled where ``ambient`` gives it a temperature."""

    boxes: dict
    conductivity: dict
    source: dict
    transfer: float
    ambient: object
    point: list
    answer: float
    accuracy: float


def module_case():
    boxes, z = {}, 0
    for name, (width, thickness, _) in module.LAYERS.items():
        boxes[name] = [[(-width / 2e3, width / 2e3)] * 2 + [(z, z + thickness / 1e3)]]
        z += thickness / 1e3
    width, thickness, _ = module.LAYERS["die"]
    source = {"die": module.WATTS / (1e-9 * width**2 * thickness)}

    def ambient(x):
        return module.COOLANT if x[2] < 1e-9 else None

    return Case(
        boxes, module.CONDUCTIVITY, source, module.TRANSFER, ambient, module.JUNCTION, 114.88, 0.5
    )


def iso_case():
    beside = [[(0, 0.45), (0, 0.2), (0, 1)], [(0.55, 1), (0, 0.2), (0, 1)]]
    between = [[(0.45, 0.55), (0, 0.2), z] for z in [(0, 0.475), (0.525, 1)]]
    boxes = {"insulation": beside + between, "iron": [[(0.45, 0.55), (0, 0.6), (0.475, 0.525)]]}

    def ambient(x):
        return 0 if x[1] < 1e-9 else 1 if x[1] > 0.199 else None

    conductivity = {"insulation": 0.1, "iron": 50}
    return Case(boxes, conductivity, {}, 10, ambient, [0.5, 0, 0.5], 0.805, 0.005)


def by_stops(case, geometry, boundary):
    """The seconds of the whole, and of one solve on the last space."""

    def problem(space):
        materials = {"conductivity": case.conductivity, "source": case.source}
        return stops.HeatProblem(space, boundary=boundary, **materials)

    whole, u = timed(lambda: problem(geometry()).steady(tolerance=case.accuracy, points=case.point))
    report(f"stops, {u.space.size:,} unknowns: error", abs(u(case.point) - case.answer))
    last, _ = timed(lambda: problem(u.space).steady())
    ratio("from the geometry on / one solve on the last space", whole, last, "<= 4")
    return whole


def netgen_mesh(case):
    solids = []
    for name, boxes in case.boxes.items():
        first, *others = (occ.Box(*zip(*box, strict=True)) for box in boxes)
        solids.append(sum(others, first).mat(name))
    shape = occ.Glue(solids)
    for face in shape.faces:
        face.name = f"at {case.ambient(face.center)}"
    mesh = ng.Mesh(occ.OCCGeometry(shape).GenerateMesh())
    inner = [each for each in mesh.ngmesh.FaceDescriptors() if each.domin and each.domout]
    for each in inner:
        mesh.ngmesh.SetBCName(each.bc - 1, "at None")
    return mesh


def ngsolve_solution(case, mesh):
    space = ng.H1(mesh, order=2)
    u, v = space.TnT()
    a = ng.BilinearForm(space, symmetric=True)
    a += mesh.MaterialCF(case.conductivity) * ng.grad(u) * ng.grad(v) * ng.dx
    f = ng.LinearForm(space)
    f += mesh.MaterialCF(case.source, default=0) * v * ng.dx
    for name in set(mesh.GetBoundaries()) - {"at None"}:
        a += case.transfer * u * v * ng.ds(name)
        f += case.transfer * float(name[3:]) * v * ng.ds(name)
    preconditioner = ng.Preconditioner(a, "bddc")
    a.Assemble()
    found = ng.GridFunction(space)
    inverse = ng.CGSolver(a.mat, preconditioner.mat, tol=1e-8, maxiter=5000)
    found.vec.data = inverse * f.Assemble().vec
    return found


def mark_by_recovery(case, mesh, u):
    """Zienkiewicz and Zhu's indicator, as NGSolve's tutorial has it."""
    k = mesh.MaterialCF(case.conductivity)
    recovered = ng.GridFunction(ng.HDiv(mesh, order=1))
    recovered.Set(k * ng.grad(u))
    misfit = k * ng.grad(u) - recovered
    errors = ng.Integrate(misfit * misfit / k, mesh, element_wise=True).NumPy()
    mesh.SetRefinementFlags((errors > 0.25 * errors.max()).tolist())


def by_ngsolve(case, adapts):
    ng.SetNumThreads(1)
    seconds, mesh = timed(lambda: netgen_mesh(case))
    while True:
        solving, u = timed(lambda: ngsolve_solution(case, mesh))
        error = abs(u(mesh(*case.point)) - case.answer)
        if error <= case.accuracy or (2 if adapts else 8) * u.space.ndof > MOST_UNKNOWNS:
            how = "adaptive" if adapts else "uniform"
            report(f"NGSolve, {how}, {u.space.ndof:,} unknowns: error", error)
            return seconds + solving
        start = time.perf_counter()
        if adapts:
            mark_by_recovery(case, mesh, u)
        mesh.Refine()
        seconds += time.perf_counter() - start + adapts * solving


def compare(name, case, geometry, boundary):
    print(f"  {name}, to {case.accuracy:g} K")
    ours = by_stops(case, geometry, boundary)
    ratio("NGSolve on uniform meshes / stops", by_ngsolve(case, False), ours, ">= 10")
    ratio("NGSolve's adaptive loop / stops", by_ngsolve(case, True), ours)


with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "module.step")
    module.write_step(path)
    cooled = stops.Robin(module.TRANSFER, module.COOLANT, "zmin")
    compare("A power module", module_case(), lambda: stops.read_mesh(path).scaled(1e-3), cooled)

bridge = iso_case()
sides = [stops.Robin(10, 0, "ymin"), stops.Robin(10, 1, lambda x: x[1] > 0.199)]
compare("ISO 10211, case 4", bridge, lambda: stops.domains.blocks(bridge.boxes), sides)
