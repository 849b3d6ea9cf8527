"""
Your own matrices, from scikit-fem
==================================

Solve in space and time with the mass and stiffness matrices of any finite element code.

With quadratic triangles and quadratic slabs, the error falls at order 3. This example needs
scikit-fem (``pip install scikit-fem``). For a ``HeatProblem`` on triangles, ``MeshSpace``
does the assembly for you.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from skfem.models.poisson import laplace, mass

import stops


def shape(x):
    return np.sin(np.pi * x[0]) * np.sin(2 * np.pi * x[1])


def strength(t):
    """The source ``strength(t) shape(x)`` has the solution ``cos(3t) shape(x)``."""
    return 5 * np.pi**2 * np.cos(3 * t) - 3 * np.sin(3 * t)


def error(refine):
    """The L2 error at t = 0.9."""
    basis = skfem.Basis(skfem.MeshTri().refined(refine), skfem.ElementTriP2(), intorder=6)
    free = basis.complement_dofs(basis.get_dofs())
    M = mass.assemble(basis)[free][:, free]
    K = laplace.assemble(basis)[free][:, free]
    f = skfem.LinearForm(lambda v, w: shape(w.x) * v).assemble(basis)[free]

    time = stops.TimeSlabs.uniform(end=1, slabs=2**refine, degree=2)
    L = stops.spacetime_operator(M, K, time)
    rhs = time.load(lambda t: strength(t) * f, initial=f)
    u = basis.zeros()
    u[free] = time.evaluate(L / rhs, 0.9)

    square = skfem.Functional(lambda w: (w.u - np.cos(3 * 0.9) * shape(w.x)) ** 2)
    return np.sqrt(square.assemble(basis, u=basis.interpolate(u)))


refinements = range(2, 6)
h = 0.5 ** np.array(refinements)
errors = np.array([error(refine) for refine in refinements])
print("orders:", np.log2(errors[:-1] / errors[1:]).round(2))

_, ax = plt.subplots(layout="constrained")
ax.loglog(h, errors, "o-", label="measured")
ax.loglog(h, h**3, "k:", label="order 3")
ax.set(xlabel="mesh size and slab length", ylabel="L2 error at t = 0.9")
ax.set_xticks(h, [f"1/{2**refine}" for refine in refinements])
ax.set_xticks([], minor=True)
ax.legend()
plt.show()
