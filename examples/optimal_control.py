"""
Optimal control
===============

Which source brings an L-shaped plate closest to a target temperature at the final time, at a
small cost? The optimality condition is one symmetric operator, and CG solves it.
"""

import matplotlib.pyplot as plt
import numpy as np

import stops

space = stops.SplineSpace(stops.domains.l_shape(), degree=2, refine=3)
time = stops.TimeSlabs.uniform(0.2, slabs=4, degree=2, theta=0)
problem = stops.HeatProblem(space, time)
target = space.project(lambda x: np.exp(-12 * (np.hypot(*x) - 0.6) ** 2))

# %%
# With θ = 0 and no Dirichlet sides, ``source_load`` is the mass matrix ``W`` of space and time.
# We minimise ``‖G f − target‖²`` in the norm of ``M``, plus ``1e-5 ‖f‖²`` in that of ``W``.

M, W = problem.mass, problem.source_load
final = stops.Kronecker(np.eye(time.size)[-1:], stops.Identity(space.size))
G = final @ stops.inverse(problem.operator) @ W
result = stops.cg(
    G.H @ M @ G + 1e-5 * W, G.H @ M @ target, preconditioner=stops.inverse(W), rtol=1e-5
)

reached = G @ result.x
miss = space.field(reached - target).l2_error(0) / space.field(target).l2_error(0)
print(f"After {result.iterations} iterations the target is missed by {miss:.1%}.")

_, axes = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
space.field(target).plot(ax=axes[0], vmin=0, vmax=1, label="temperature").set_title("target")
space.field(reached).plot(ax=axes[1], vmin=0, vmax=1, label="temperature").set_title("reached")
control = space.field(time.evaluate(result.x, 0.19))
control.plot(ax=axes[2], cmap="viridis", label="source").set_title("control at t = 0.19")
plt.show()
