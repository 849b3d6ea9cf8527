"""From a problem and a method's name to the coefficients."""

from typing import TYPE_CHECKING, Any

from stops.heat.progress import Progress
from stops.operators.arrays import Array
from stops.parallel.distributed import Distributed, OnRanks
from stops.parallel.superposition import by_superposition
from stops.parallel.team import Team
from stops.solvers.gmres import gmres
from stops.solvers.richardson import richardson
from stops.spacetime.cycle import Placement, cycle_for
from stops.spacetime.low_rank import LowRank
from stops.spacetime.methods import (
    SERIAL,
    Answer,
    by_projection,
    cheap_projection,
)
from stops.spacetime.scaling import magnification, warn_if_hidden

if TYPE_CHECKING:
    from stops.heat.problem import HeatProblem


def solve(
    problem: "HeatProblem", method: str, rtol: float, team: Team, progress: Progress, **options: Any
) -> Answer:
    """This rank's slabs of the solution; in factored form, all slabs."""
    L, loads = problem._system, problem._loads
    if team.size > 1 and method == "auto" and not L._shared:
        method = "multigrid"
    if method in ("multigrid", "gmres"):
        return _by_cycles(problem, method, rtol, team, progress, **options)
    if team.size == 1:
        f = loads.factored() if loads.separable else problem._load(range(len(L._time)), progress)
        return SERIAL[method](L, f, rtol, progress, **options)

    if method == "march" or (method == "projection" and not loads.separable):
        raise ValueError(
            f"method {method!r} is serial here; "
            "with several ranks use 'auto', 'multigrid' or 'gmres'"
        )
    answer = None
    with team.together():
        if loads.separable:  # cheaper than any division of the work, so every rank does it all
            attempt = by_projection if method == "projection" else cheap_projection
            answer = attempt(L, loads.factored(), rtol, **options)
    if all(team.collect(answer is not None)):
        assert answer is not None and isinstance(answer.values, LowRank)
        return answer
    A = Distributed(L, team)
    with team.together():
        b = problem._load(A.slabs, progress)
    return by_superposition(A, b, rtol, progress, **options)


def _by_cycles(
    problem: "HeatProblem",
    method: str,
    rtol: float,
    team: Team,
    progress: Progress,
    maxiter: int = 100,
    **options: Any,
) -> Answer:
    L, placement = problem._system, OnRanks(team) if team.size > 1 else Placement()
    own = team.shares(len(L._time))[team.rank]
    with team.together():
        b = problem._load(own, progress)
        cycle = cycle_for(L, problem._coarser(), placement, rtol=rtol, **options)
    if len(set(team.collect(tuple(label for _, label in cycle.rows)))) > 1:
        raise RuntimeError("the ranks built different hierarchies; do all have the same problem?")
    solver = richardson if method == "multigrid" else gmres
    with progress.bar(method, "cycle") as bar:

        def count(_: Array) -> None:
            bar.update()

        result = solver(
            placement.system(L), b, preconditioner=cycle, rtol=rtol, maxiter=maxiter,
            callback=None if bar.disable else count,
        )  # fmt: skip
    warn_if_hidden(magnification(L, b, own, team.collect), result.residuals[-1], rtol)
    return Answer(result.x, method, result.residuals)
