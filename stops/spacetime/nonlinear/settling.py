"""The steady state of a nonlinear evolution, by ever longer steps of implicit Euler.

Unlike Newton's method alone, that needs no good guess, and an insulated body keeps its storage.
"""

import numpy as np

from stops.core.arrays import Array
from stops.solvers.newton import Limits
from stops.solvers.options import InverseOptions
from stops.spacetime.accuracy import extent_of
from stops.spacetime.data_errors import largest
from stops.spacetime.laws import Start
from stops.spacetime.nonlinear.scales import allowed_by_rtol, diagonals_of
from stops.spacetime.nonlinear.slab_equations import SlabEquations
from stops.spacetime.nonlinear.slab_solver import NoSolution, SlabSolver
from stops.spacetime.steady import NoSteadyState, require_balanced

RTOL = 1e-10  # of each step
AT_REST = 1e-8  # of the range: the change in a step that no longer counts
NEARLY = 1e-3  # the step before may have changed as much more
FIRST_LENGTH = 1e4  # like the next two, in the fastest time of the system
LEAST_LENGTH = 1e10  # before the end, so that a slow change has shown
MOST_LENGTH = 1e24
GROWTH = 100
GROWTH_IF_CONSERVATIVE = 10  # far too long a step would make its matrix singular
CUT = 8
MOST_TRIES = 80
LIMITS = Limits(maxiter=25, shortest_step=1e-4, ends_on_a_step=True)  # of Newton's in one step


def settled(equations: SlabEquations, start: Start) -> Array:
    """The free unknowns at rest, under the data of a slab of degree 0."""
    solver = SlabSolver(InverseOptions(), lambda extent: allowed_by_rtol(RTOL, extent), False)
    storage = start.storage
    x = start.guess[equations.numbering.free]
    if not len(x):
        return np.asarray(x)
    mass, stiffness = diagonals_of(equations.averaged(x), equations.laws, equations.numbering)
    fastest = mass.sum() / stiffness.sum() if stiffness.any() else 1
    length = FIRST_LENGTH
    extent = extent_of(start.guess) | extent_of(equations.fixed)
    is_conservative = equations.laws.is_conservative
    if is_conservative:
        rate = equations.load / equations.slab.length
        require_balanced(rate.sum(axis=1), abs(rate).sum(axis=1))
    last_change = np.inf
    trouble = "the state keeps changing"
    for _ in range(MOST_TRIES):
        step = equations.shortened(length * fastest / equations.slab.length)
        try:
            found = solver.solve(step, storage, x, LIMITS)
        except NoSolution as error:
            trouble = str(error)
            length /= CUT
            continue
        change = largest(found.free[0] - x)
        x, storage = found.free[0], found.end_storage
        extent |= extent_of(x)
        is_at_rest = max(change, NEARLY * last_change) <= allowed_by_rtol(AT_REST, extent)
        if is_at_rest and (is_conservative or length >= LEAST_LENGTH):
            return np.asarray(x)
        last_change = change
        length *= GROWTH_IF_CONSERVATIVE if is_conservative else GROWTH
        if length > MOST_LENGTH:
            break
    raise NoSteadyState(
        f"no steady state was found: {trouble}; there may be none, as in a thermal runaway, "
        "or it may need an initial value that is nearer to it"
    )
