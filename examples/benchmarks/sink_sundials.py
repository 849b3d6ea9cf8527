"""The heat sink by scikit-fem's quadratic tetrahedra and SUNDIALS' IDA.

IDA's GMRES gets a cycle on two levels: Gauss–Seidel, and SuperLU on the linear elements. PyAMG's
smoothed aggregation and kept factors of the whole matrix take nearly twice as long, and IDA's own
sparse solver, which factorises for every new step size, over ten times.
"""

from functools import cache
from typing import Any, NamedTuple

import meshio
import numpy as np
import scipy.sparse as sp
import sink_part as part
import skfem
from pyamg.relaxation.relaxation import gauss_seidel
from scipy.sparse.linalg import cg, splu
from skfem.helpers import dot, grad
from skfem.io import from_meshio
from sksundae.ida import IDA, IDAJacTimes, IDAPrecond

FIRST_STEP = 0.02  # after a switch; IDA's own guess is so short that it wastes many steps


class System(NamedTuple):
    """``M u' + K u = load`` while the chip is on, for the rise above the ambient."""

    M: Any
    K: Any
    load: Any
    sensors: Any
    from_linear: Any


@skfem.BilinearForm
def mass(u, v, w):
    return w.factor * u * v


@skfem.BilinearForm
def diffusion(u, v, w):
    return w.factor * dot(grad(u), grad(v))


@skfem.LinearForm
def heating(v, w):
    return part.POWER_DENSITY * v


def system_of(path):
    """Each form gets the fewest points that are exact."""
    mesh = from_meshio(meshio.read(path, "gmsh"))
    element = skfem.ElementTetP2()
    dofs = skfem.assembly.Dofs(mesh, element)

    def cells(region, order):
        return skfem.Basis(mesh, element, elements=region, intorder=order, dofs=dofs)

    air = skfem.FacetBasis(mesh, element, facets="air", intorder=4, dofs=dofs)
    M = sum(mass.assemble(cells(name, 4), factor=c) for name, c in part.CAPACITY.items())
    K = sum(diffusion.assemble(cells(name, 2), factor=k) for name, k in part.CONDUCTIVITY.items())
    K += mass.assemble(air, factor=part.TRANSFER)
    sensors = skfem.Basis(mesh, element, intorder=1, dofs=dofs).probes(np.transpose(part.SENSORS))
    return System(M, K, heating.assemble(cells("chip", 2)), sensors.tocsr(), from_linear(mesh))


def from_linear(mesh):
    """The points keep their values, and each edge gets the mean of its ends."""
    identity = sp.identity(mesh.nvertices, format="csr")
    starts, ends = mesh.edges
    return sp.vstack([identity, (identity[starts] + identity[ends]) / 2], format="csr")


def two_levels(A, P):
    R = P.T.tocsr()
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    coarse = splu((R @ A @ P).tocsc(), permc_spec="MMD_AT_PLUS_A", **options)

    def cycle(right):
        x = np.zeros(len(right))
        gauss_seidel(A, x, right, sweep="forward")
        x += P @ coarse.solve(R @ (right - A @ x))
        gauss_seidel(A, x, right, sweep="backward")
        return x

    return cycle


def linear_solver(system):
    """IDA's options for ``K + shift M``. Shifts within a factor of 2 share a cycle."""
    M, K = system.M, system.K

    @cache
    def cycle_for(octave):
        return two_levels(K + 2.0**octave * M, system.from_linear)

    def precondition(t, u, rate, residual, right, result, shift, delta):
        result[:] = cycle_for(round(np.log2(shift)))(right.copy())

    def multiply(t, u, rate, residual, v, result, shift):
        result[:] = K @ v + shift * (M @ v)

    return {
        "linsolver": "gmres",
        "krylov_dim": 20,
        "precond": IDAPrecond(None, precondition),
        "jactimes": IDAJacTimes(None, multiply),
    }


def solve(path):
    """The temperatures at the sensors after each pulse and each pause."""
    system = system_of(path)
    M, K, load = system.M, system.K, system.load
    is_on = False

    def residual(t, u, rate, result):
        result[:] = M @ rate + K @ u - is_on * load

    solver = IDA(
        residual, atol=part.TOLERANCE, rtol=1e-14, first_step=FIRST_STEP, **linear_solver(system)
    )
    jump, _ = cg(M, load, rtol=1e-8, M=sp.diags(1 / M.diagonal()))  # of the rate, at a switch
    rise = np.zeros(len(load))
    rate = np.zeros(len(load))
    rises = []
    for start in np.arange(0, part.END, part.PULSE):
        is_on = not is_on
        solver.init_step(start, rise, rate + jump if is_on else rate - jump)
        state = solver.step(start + part.PULSE, tstop=start + part.PULSE)
        assert state.success, state.message
        rise, rate = state.y, state.yp
        rises.append(system.sensors @ rise)
    return part.AMBIENT + np.array(rises)
