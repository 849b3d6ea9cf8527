"""The stability of a periodic state with laws.

A disturbance of the heat equation grows at least as fast under periodic coefficients as under their
mean in time. So a state whose mean Jacobian has a growing mode is unstable.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from stops.core.arrays import Array
from stops.operators.algebra import Scaled, merge_terms
from stops.operators.base import Operator
from stops.spacetime.evolution import System
from stops.spacetime.evolve import Evolved
from stops.spacetime.nonlinear.residual import stage_times
from stops.spacetime.stability import require_stable
from stops.spacetime.system import Pencil


class _Stage(NamedTuple):
    """The state at a point of the quadrature in time, and that point's share of the period."""

    system: System
    u: Array
    t: float
    share: float


def require_stable_periodic_state(found: Evolved) -> None:
    """Refuse one that would never be reached. A linear one was checked before it was solved."""
    problem = found.problem
    if problem is None or not problem.periodic or problem.is_linear or not problem.has_one_system:
        return
    ranks = found.communicator
    with ranks.collective():
        bounds = [stage.system.growth_bound(stage.u, stage.t) for stage in _stages(found)]
    bound = max(ranks.collect(max(bounds, default=0)))
    if not bound:
        return
    masses: list[Operator] = []
    stiffnesses: list[Operator] = []
    with ranks.collective():
        for system, u, t, share in _stages(found):
            M, K = system.assemble_linearised(u, t)
            masses = [merge_terms([*masses, Scaled(share, M)])]
            stiffnesses = [merge_terms([*stiffnesses, Scaled(share, K)])]
    means = (merge_terms(list(chain(*ranks.collect(own)))) for own in (masses, stiffnesses))
    pencil = problem.systems[0].constraints.condense_matrices(Pencil(*means))
    require_stable(pencil, bound, None, "periodic state")


def _stages(found: Evolved) -> Iterator[_Stage]:
    """Those on this rank's slabs."""
    problem = found.problem
    assert problem is not None
    for n in found.trajectory.own:
        system = problem.system_on_slab(n)
        rule = problem.stage_rule(n)
        states = rule.values @ found.trajectory.coefficients(n)
        times = stage_times(problem.time.one_slab(n), rule)
        shares = rule.weights * problem.time.slabs[n].length / problem.time.duration
        for u, t, share in zip(states, times, shares.tolist(), strict=True):
            yield _Stage(system, u, t, share)
