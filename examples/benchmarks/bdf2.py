"""A nonlinear case by NGSolve: BDF2 for the heat content, with Newton's method and a line search.

The Jacobian leaves out the conductivity's slope, so that sparse Cholesky serves. Its factors are
kept while the residual falls fast.
"""

import netgen.meshing
import ngsolve as ng
import numpy as np
from nonlinear_cases import CELLS, OUTPUTS, points_and_cells

MOST_STEPS = 200
SLOW = 0.3  # a residual that falls less than this asks for new factors


def mesh_of(case):
    points, cells = points_and_cells(case)
    edges = np.vstack([cells[:, pair] for pair in ([0, 1], [1, 2], [2, 0])])
    on_surface = np.isclose(points[edges], case.side).all(axis=1).any(axis=1)
    mesh = netgen.meshing.Mesh(dim=2)
    mesh.AddPoints(np.ascontiguousarray(np.c_[points, np.zeros(len(points))]))
    for dim, name, numbers in (2, "bar", cells), (1, "surface", edges[on_surface]):
        index = mesh.AddRegion(name, dim=dim)
        mesh.AddElements(dim=dim, index=index, data=numbers.astype(np.int32), base=0)
    return ng.Mesh(mesh)


def piecewise(u, knots, pieces):
    result = pieces[0]
    for knot, piece in zip(knots, pieces[1:], strict=True):
        result = ng.IfPos(u - knot, piece, result)
    return result


def law_and_integral(u, table, latent_heat=0):
    knots, values = table
    laws = [values[0]]
    integrals = [values[0] * (u - knots[0])]
    total = 0
    for start, width, value, rise in zip(
        knots, np.diff(knots), values, np.diff(values), strict=False
    ):
        base = value + latent_heat / np.ptp(knots)
        laws.append(base + rise / width * (u - start))
        integrals.append(total + (u - start) * (base + rise / width / 2 * (u - start)))
        total += width * (base + rise / 2)
    laws.append(values[-1])
    integrals.append(total + values[-1] * (u - knots[-1]))
    return piecewise(u, knots, laws), piecewise(u, knots, integrals)


class Bar:
    """Solves ``shift storage(u) + force(u) = load``."""

    def __init__(self, case):
        space = ng.H1(mesh_of(case), order=2)
        u, v = space.TnT()
        self.state = ng.GridFunction(space)
        self.state.Set(case.initial)
        self.shift = ng.Parameter(1)
        dx = ng.dx(intrules={ng.TRIG: ng.IntegrationRule(ng.TRIG, 5)})
        content = law_and_integral(u, case.capacity, case.latent_heat)[1]
        conduction = law_and_integral(u, case.conductivity)[0] * ng.grad(u) * ng.grad(v)
        self.storage = ng.BilinearForm((content * v).Compile() * dx, nonassemble=True)
        self.left = ng.BilinearForm(space, nonassemble=True)
        self.left += (self.shift * content * v + conduction).Compile() * dx
        self.left += case.transfer * (u - case.ambient) * v * ng.ds("surface")

        capacity = law_and_integral(self.state, case.capacity, case.latent_heat)[0]
        conductivity = law_and_integral(self.state, case.conductivity)[0]
        form = self.shift * capacity * u * v + conductivity * ng.grad(u) * ng.grad(v)
        self.jacobian = ng.BilinearForm(space, symmetric=True)
        self.jacobian += form.Compile() * dx + case.transfer * u * v * ng.ds("surface")
        self.inverse = None
        self.u = self.state.vec.FV().NumPy()
        self._image = self.state.vec.CreateVector()
        self._given = self.state.vec.CreateVector()

    def applied(self, form):
        form.Apply(self.state.vec, self._image)
        return self._image.FV().NumPy().copy()

    def factorise(self):
        self.jacobian.Assemble()
        if self.inverse is None:
            self.inverse = self.jacobian.mat.Inverse(inverse="sparsecholesky")
        else:
            self.inverse.Update()

    def correction(self, residual):
        self._given.FV().NumPy()[:] = residual
        self._image.data = self.inverse * self._given
        return self._image.FV().NumPy().copy()

    def solve(self, shift, load, allowed):
        self.shift.Set(shift)
        residual = self.applied(self.left) - load
        is_worn = self.inverse is None
        for _ in range(MOST_STEPS):
            if is_worn:
                self.factorise()
            step = self.correction(residual)
            before = np.linalg.norm(residual)
            self.u -= step
            if abs(step).max() < allowed:
                return
            residual = self.applied(self.left) - load
            while np.linalg.norm(residual) > before and abs(step).max() > allowed:
                step /= 2
                self.u += step
                residual = self.applied(self.left) - load
            is_worn = np.linalg.norm(residual) > SLOW * before
        raise ArithmeticError("Newton's method did not converge")


def by_ngsolve(case, steps, tolerance):
    """With so many equal steps to each output but the first, where they grow from 0."""
    ng.SetNumThreads(1)
    bar = Bar(case)
    span = case.end / OUTPUTS
    graded = np.diff(np.linspace(0, 1, 2 * steps + 1) ** 2) * span
    results = []
    stored = [bar.applied(bar.storage)] * 2
    change, last = 0, np.inf
    for lengths in graded, *np.full((OUTPUTS - 1, steps), span / steps):
        for length in lengths:
            ratio = length / last
            load = ((1 + ratio) * stored[1] - ratio**2 / (1 + ratio) * stored[0]) / length
            start = bar.u.copy()
            bar.u += ratio * change
            bar.solve((1 + 2 * ratio) / (1 + ratio) / length, load, tolerance * case.range)
            stored = [stored[1], bar.applied(bar.storage)]
            change, last = bar.u - start, length
        results.append(bar.u[: (CELLS + 1) ** 2].copy())
    return np.array(results)
