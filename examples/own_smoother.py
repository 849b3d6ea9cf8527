"""
Your own smoother in the space-time cycle
=========================================

``smoother`` is a function from a level's operator to an approximate inverse. This one is
red-black Gauss–Seidel in time: it solves the even slabs, and then the odd ones.
"""

import matplotlib.pyplot as plt
import numpy as np

import stops


def red_black(L):
    def colour(parity):
        blocks = enumerate(L.diagonal_blocks)
        return stops.BlockDiagonal(
            inverses[A] if n % 2 == parity else 0 * stops.Identity(A.shape[0]) for n, A in blocks
        )

    inverses = {A: stops.inverse(A) for A in set(L.diagonal_blocks)}
    return stops.Successive(L, [colour(0), colour(1)])


space = stops.SplineSpace(stops.domains.annulus(), degree=2, refine=3)
time = stops.TimeSlabs.uniform(0.2, slabs=32, degree=2)
problem = stops.HeatProblem(space, time, initial=lambda x: x[0] > 0, boundary=stops.Robin(1, 0))

counts, (_, ax) = {}, plt.subplots(layout="constrained")
for name, smoother in {"damped block Jacobi": None, "red-black": red_black}.items():
    cycle = problem.multigrid(smoother=smoother)
    result = stops.gmres(problem.operator, problem.rhs, preconditioner=cycle)
    counts[name] = result.iterations
    ax.semilogy(result.residuals, "o-", label=name)
print(cycle)
ax.set(
    xlabel="GMRES iteration", ylabel="relative residual", xticks=np.arange(max(counts.values()) + 1)
)
ax.legend()
plt.show()
