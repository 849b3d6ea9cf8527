"""A nonlinear case by SUNDIALS' IDA, with a sparse Jacobian from our quadrature."""

import numpy as np
from common import factor
from nonlinear_cases import CELLS, space_of
from sksundae.ida import IDA, IDAPrecond


class System:
    """``∫ capacity(u) u' v + conductivity(u) ∇u·∇v + transfer (u − ambient) v = 0``."""

    def __init__(self, case):
        self.case = case
        space = space_of(case)
        self.size = space.size
        self.q = space.quadrature()
        self.robin = space.quadrature("surface").matrix(mass=case.transfer).tosparse()
        self.load = self.robin @ np.full(space.size, case.ambient)

    def residual(self, t, u, rate, result):
        q = self.q
        values = q.values @ u
        stored = q.weights * self.case.capacity_at(values) * (q.values @ rate)
        conducted = q.weights * np.interp(values, *self.case.conductivity) * self._gradient(u)
        result[:] = q.values.H @ stored + q.gradients.H @ conducted.ravel()
        result += self.robin @ u - self.load

    def jacobian(self, u, shift):
        """Without the laws' slopes, so that it is symmetric and needs no pivots."""
        values = self.q.values @ u
        mass = shift * self.case.capacity_at(values)
        diffusion = np.interp(values, *self.case.conductivity)
        return self.q.matrix(mass=mass, diffusion=diffusion).tosparse() + self.robin

    def _gradient(self, u):
        return (self.q.gradients @ u).reshape(2, -1)


def directly(system):
    """IDA's own SuperLU."""
    pattern = system.jacobian(np.zeros(system.size), 1).tocsc()
    rows, columns = pattern.tocoo().row, pattern.tocoo().col

    def entries(t, u, rate, residual, shift, result):
        result[:] = system.jacobian(u, shift)[rows, columns]

    return {"linsolver": "sparse", "sparsity": pattern, "jacfn": entries, "nthreads": 1}


def preconditioned(system):
    """GMRES, with the factors that we use too."""
    factors = {}

    def set_up(t, u, rate, residual, shift):
        factors["solve"] = factor(system.jacobian(u, shift))

    def solve(t, u, rate, residual, right, result, shift, delta):
        result[:] = factors["solve"](right)

    return {"linsolver": "gmres", "precond": IDAPrecond(set_up, solve)}


def by_ida(case, linear_solver, tolerance):
    system = System(case)
    u = np.full(system.size, float(case.initial))
    mass = system.q.matrix(mass=float(case.capacity_at(u[0]))).tosparse()
    rate = factor(mass)(system.load - system.robin @ u)
    options = {"atol": tolerance * case.range, "rtol": 1e-14, "max_num_steps": 10**5}
    solver = IDA(system.residual, **options, **linear_solver(system))
    solution = solver.solve([0, *case.times], u, rate)
    assert solution.success, solution.message
    return solution.y[1:, : (CELLS + 1) ** 2]
