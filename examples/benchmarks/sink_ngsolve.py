"""The heat sink by NGSolve: quadratic elements, sparse Cholesky, and an L-stable SDIRK scheme."""

import contextlib
import io

import ngsolve as ng
import numpy as np
import sink_part as part
from netgen.read_gmsh import ReadGmsh

STEPS_PER_PULSE = 5
GAMMA = 1 - 0.5**0.5  # of Alexander's two stages, which share one matrix


def solve(path, threads=1):
    """The temperatures at the sensors after each pulse and each pause."""
    ng.SetNumThreads(threads)
    with ng.TaskManager() if threads > 1 else contextlib.nullcontext():
        return readings(path)


def readings(path):
    with contextlib.redirect_stdout(io.StringIO()):  # a note about physical groups
        mesh = ng.Mesh(ReadGmsh(str(path)))
    space = ng.H1(mesh, order=2)
    u, v = space.TnT()
    step = GAMMA * part.PULSE / STEPS_PER_PULSE
    stored = mesh.MaterialCF(part.CAPACITY) * u * v * ng.dx
    conducted = step * mesh.MaterialCF(part.CONDUCTIVITY) * ng.grad(u) * ng.grad(v) * ng.dx
    lost = step * part.TRANSFER * u * v * ng.ds("air")
    M = matrix(space, stored)
    inverse = matrix(space, stored + conducted + lost).Inverse(inverse="sparsecholesky")
    load = ng.LinearForm(step * part.POWER_DENSITY * v * ng.dx("chip")).Assemble().vec

    rise = ng.GridFunction(space)  # above the ambient, which then needs no load
    stage, start, right = (rise.vec.CreateVector() for _ in range(3))
    sensors = [mesh(*point) for point in part.SENSORS]
    rises = []
    for pulse in range(round(part.END / part.PULSE)):
        is_on = float(pulse % 2 == 0)
        for _ in range(STEPS_PER_PULSE):
            right.data = M * rise.vec + is_on * load
            stage.data = inverse * right
            start.data = (1 - GAMMA) / GAMMA * (stage - rise.vec) + rise.vec
            right.data = M * start + is_on * load
            rise.vec.data = inverse * right
        rises.append([rise(sensor) for sensor in sensors])
    return part.AMBIENT + np.array(rises)


def matrix(space, integrals):
    form = ng.BilinearForm(space, symmetric=True, symmetric_storage=True)
    form += integrals
    return form.Assemble().mat
