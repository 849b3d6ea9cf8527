"""Time steppers for ``M u' + K u = load(t)`` from 0, each with its factorisations reused.

Each returns the solution at t = 0.05, 0.10, ..., 1, so ``steps`` is a multiple of 20.
"""

import logging
from functools import cache, lru_cache

import numpy as np
from common import factor

OUTPUTS = 20


def crank_nicolson(M, K, load, steps):
    """In its midpoint form, which needs one product and one load a step."""
    solve = factor(K + 2 * steps * M)
    return _run(lambda u, t: 2 * solve(2 * steps * (M @ u) + load(t + 0.5 / steps)) - u, M, steps)


def radau(M, K, load, steps):
    return _run(_radau_step(M, K, load, 1 / steps), M, steps)


def _radau_step(M, K, load, h):
    """Three-stage Radau IIA, diagonalised into one real and one complex solve."""
    nodes = np.array([4 - 6**0.5, 4 + 6**0.5, 10]) / 10
    powers = np.vander(nodes, 4, increasing=True)
    butcher = powers[:, 1:] / [1, 2, 3] @ np.linalg.inv(powers[:, :3])
    shifts, X = np.linalg.eig(np.linalg.inv(h * butcher))
    order = np.argsort(shifts.imag)[1:]
    (real, pair), last, Y = shifts[order], X[-1, order], np.linalg.inv(X)[order]
    solve_real, solve_pair = factor(K + real.real * M), factor(K + pair * M)
    mix = np.array([Y[0].real, Y[1].real, Y[1].imag])

    def step(u, t):
        a, b, c = mix @ (np.array([load(t + node * h) for node in nodes]) - K @ u)
        return u + last[0].real * solve_real(a) + 2 * (last[1] * solve_pair(b + 1j * c)).real

    return step


def _run(step, M, steps):
    u, kept = np.zeros(M.shape[0]), []
    for n in range(steps):
        u = step(u, n / steps)
        if (n + 1) % (steps // OUTPUTS) == 0:
            kept.append(u)
    return np.array(kept)


def pysdc(M, K, load, steps, nodes, sweeps):
    """Radau nodes with the LU preconditioner, in the form that never inverts ``M``."""
    from pySDC.core.problem import Problem
    from pySDC.implementations.controller_classes.controller_nonMPI import controller_nonMPI
    from pySDC.implementations.datatype_classes.mesh import imex_mesh, mesh
    from pySDC.implementations.sweeper_classes.imex_1st_order_mass import imex_1st_order_mass

    solver, load = cache(lambda c: factor(M + c * K)), lru_cache(16)(load)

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


def pymgrit(M, K, load, steps, cycles):
    """Two levels of Radau IIA steps, with F-relaxation and the outputs as coarse points."""
    from pymgrit import Application, Mgrit
    from pymgrit.heat.heat_1d import VectorHeat1D

    load = cache(load)
    vars(np).setdefault("in1d", np.isin)  # PyMGRIT 1.0 needs this name, which NumPy has dropped

    def wrap(values):
        vector = VectorHeat1D(len(values))
        vector.set_values(values)
        return vector

    class Heat(Application):
        def __init__(self, count):
            super().__init__(t_interval=np.linspace(0, 1, steps + 1)[:: steps // count])
            self.vector_template, self.vector_t_start = (wrap(np.zeros(M.shape[0])) for _ in "ab")
            self.advance = _radau_step(M, K, load, 1 / count)

        def step(self, u_start, t_start, t_stop):
            return wrap(self.advance(u_start.get_values(), t_start))

    solver = Mgrit(
        [Heat(steps), Heat(OUTPUTS)], max_iter=cycles, tol=0, cf_iter=0, logging_lvl=logging.ERROR
    )
    solver.solve()
    return np.array([u.get_values() for u in solver.u[0][:: steps // OUTPUTS][1:]])
