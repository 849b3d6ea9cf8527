"""Time steppers for ``M u' + K u = f(t)`` from 0, each with its factorisations reused.

``loads(times)`` gives ``f`` with a row for each time. Each stepper returns the solution at
t = 0.05, 0.10, ..., 1, so ``steps`` is a multiple of 20.
"""

from functools import cache, lru_cache

import numpy as np
import scipy.linalg as la
from by_hand import symmetric_solver
from numpy.polynomial import legendre

OUTPUTS = 20
REAL = 1e-9  # of a shift: a smaller imaginary part is rounding


def crank_nicolson(M, K, loads, steps):
    """In its midpoint form, which needs one product and one load a step."""
    solve = symmetric_solver(K + 2 * steps * M)

    def step(u, t):
        return 2 * solve(2 * steps * (M @ u) + loads([t + 0.5 / steps])[0]) - u

    return _run(step, M, steps)


def radau(M, K, loads, steps, stages, solver=symmetric_solver):
    """Radau IIA, diagonalised: one complex solve for each conjugate pair, and one product."""
    nodes, butcher = _radau_tableau(stages)
    shifts, X = np.linalg.eig(steps * np.linalg.inv(butcher))
    parts = []
    for shift, into, back in zip(shifts, np.linalg.inv(X), X[-1], strict=True):
        if abs(shift.imag) < REAL * abs(shift):
            parts.append((1, solver(K + shift.real * M), (back * into).real))
        elif shift.imag > 0:
            parts.append((2, solver(K + shift * M), back * into))

    def step(u, t):
        forces = loads(t + nodes / steps) - K @ u
        return u + sum(count * solve(_mixed(mix, forces)).real for count, solve, mix in parts)

    return _run(step, M, steps)


def _radau_tableau(stages):
    """The nodes in (0, 1], and the integrals of their Lagrange polynomials up to each node."""
    roots = legendre.legroots([0] * (stages - 1) + [-1, 1]).real
    lagrange = np.linalg.inv(legendre.legvander(roots, stages - 1))
    integrals = legendre.legval(roots, legendre.legint(lagrange, lbnd=-1))
    return (roots + 1) / 2, integrals.T / 2


def _mixed(weights, rows):
    """``weights @ rows``, without a complex copy of the rows."""
    if np.isrealobj(weights):
        return weights @ rows
    return (rows.T @ np.column_stack([weights.real, weights.imag])).view(complex)[:, 0]


def reduced(M, K, shape, amplitude, size, pole, steps, stages):
    """For ``f = amplitude(t) shape``: Radau IIA on a rational Krylov basis with one pole.

    Nothing is checked, so the size must be known beforehand.
    """
    solve = symmetric_solver(K + pole * M)
    V, MV = np.empty((2, size, len(shape)))
    for i in range(size):
        v = solve(MV[i - 1] if i else shape)
        for _ in range(2):
            v -= MV[:i] @ v @ V[:i]
        stored = M @ v
        V[i], MV[i] = np.array([v, stored]) / np.sqrt(v @ stored)
    rates, modes = la.eigh(V @ (K @ V.T))
    in_modes = V @ shape @ modes

    def loads(times):
        return np.outer(amplitude(times), in_modes)

    def division(A):
        return lambda b: b / A.diagonal()

    return radau(np.eye(size), np.diag(rates), loads, steps, stages, division) @ modes.T @ V


def _run(step, M, steps):
    u, kept = np.zeros(M.shape[0]), []
    for n in range(steps):
        u = step(u, n / steps)
        if (n + 1) % (steps // OUTPUTS) == 0:
            kept.append(u)
    return np.array(kept)


def pysdc(M, K, loads, steps, nodes, sweeps):
    """Radau nodes with the LU preconditioner, in the form that never inverts ``M``."""
    from pySDC.core.problem import Problem
    from pySDC.implementations.controller_classes.controller_nonMPI import controller_nonMPI
    from pySDC.implementations.datatype_classes.mesh import imex_mesh, mesh
    from pySDC.implementations.sweeper_classes.imex_1st_order_mass import imex_1st_order_mass

    solver = cache(lambda c: symmetric_solver(M + c * K))
    load = lru_cache(16)(lambda t: loads([t])[0])

    class Heat(Problem):
        dtype_u, dtype_f, fix_bc_for_residual = mesh, imex_mesh, False

        def __init__(self):
            super().__init__((M.shape[0], None, np.dtype(float)))

        def wrap(self, values):
            u = self.u_init
            u[:] = values
            return u

        def eval_f(self, u, t):
            f = self.f_init
            f.impl[:], f.expl[:] = -(K @ np.asarray(u)), load(t)
            return f

        def solve_system(self, rhs, c, guess, t):
            return self.wrap(solver(c)(np.asarray(rhs)))

        def apply_mass_matrix(self, u):
            return self.wrap(M @ np.asarray(u))

    class Sweeper(imex_1st_order_mass):
        def compute_residual(self, stage=None):
            self.level.status.residual = 1  # the number of sweeps is fixed, so none is needed

    description = {
        "problem_class": Heat,
        "sweeper_class": Sweeper,
        "sweeper_params": {"quad_type": "RADAU-RIGHT", "num_nodes": nodes, "QI": "LU"},
        "level_params": {"dt": 1 / steps, "restol": -1},
        "step_params": {"maxiter": sweeps},
    }
    controller, u, kept = controller_nonMPI(1, {"logger_level": 40}, description), Heat().u_init, []
    for n in range(OUTPUTS):
        u, _ = controller.run(u, n / OUTPUTS, (n + 1) / OUTPUTS - 0.5 / steps)
        kept.append(np.array(u))
    return np.array(kept)
