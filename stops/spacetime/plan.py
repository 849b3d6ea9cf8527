"""The choice of the way in which a problem is solved, and the record of how it went."""

from collections import Counter
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from stops.core.resources import require_memory
from stops.spacetime.methods.cost_model import (
    FEWEST_IN_SPACE,
    FEWEST_PER_DIRECTION,
    PERIODS,
    obstacle_to_projection,
    vector_budget,
)
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.methods.projection import require_projectable
from stops.spacetime.nonlinear.all_at_once import BY_CYCLES
from stops.spacetime.problem import SpaceTimeProblem
from stops.spacetime.stepping.reduced import directions_of_data
from stops.spacetime.tolerance import ErrorControl

#: Before slabs are chosen, the cost model reckons with so many, and so many lengths among them.
EXPECTED_SLABS = 32
EXPECTED_LENGTHS = 12
MANY_SLABS = 64  # given ones, through which stepping is slow however small the space is
BY_EVENTS = "events are located on one slab after the other"

COPIES = 2  # of the unknowns, which every method holds at some time
FACTORED_BYTES = 1500  # for each time function: measured for projection on a basis of 30 vectors


@dataclass(frozen=True)
class Plan:
    """How a solution was found. Printing it gives a few lines."""

    #: ``"march"``, ``"projection"``, ``"multigrid"``, ``"gmres"``, ``"superposition"``,
    #: ``"steady"`` or ``"given"``.
    method: str
    #: Why that method was taken.
    reason: str = ""
    #: The kind of problem, and how its slabs came about.
    task: str = ""
    slabs: int = 0
    #: The most unknowns in space on any slab.
    unknowns_in_space: int = 0
    unknowns: int = 0
    #: The number of vectors in the reduced basis; 0 without projection.
    basis_size: int = 0
    #: The number of unknowns of each matrix that was factorised.
    factorisations: tuple[int, ...] = ()
    #: A sentence for each time that a way was given up for another.
    fallbacks: tuple[str, ...] = ()

    def __repr__(self) -> str:
        sizes = f"{self.unknowns_in_space:,} unknowns in space"
        if self.slabs:
            slabs = "1 slab" if self.slabs == 1 else f"{self.slabs:,} slabs"
            sizes += f", {slabs}, {self.unknowns:,} unknowns in all"
        if self.basis_size:
            sizes += f", a basis of {self.basis_size} vectors"
        counts = Counter(self.factorisations)
        factorised = [f"{counts[size]} of size {size:,}" for size in sorted(counts, reverse=True)]
        lines = {
            "problem": self.task,
            "method": f"{self.method}, since {self.reason}" if self.reason else self.method,
            "sizes": sizes,
            "factorisations": ", ".join(factorised) or "none",
            "fallbacks": f"\n{'':16}".join(self.fallbacks) or "none",
        }
        return "\n".join(f"{name + ':':16}{text}" for name, text in lines.items() if text)


class Route(Enum):
    """The ways through a problem."""

    LINEAR = "a method for L u = f"
    STEPS = "the stepper, slab by slab"
    REDUCED_STEPS = "the stepper, in a reduced basis"
    ALL_AT_ONCE = "Newton's method on all slabs"


class Choice(NamedTuple):
    """A route, and the reason for it."""

    route: Route
    reason: str


def choose_for_given_slabs(problem: SpaceTimeProblem, options: SolveOptions) -> Choice:
    """Among the methods for ``L``, ``"auto"`` decides later, by the rank of the right-hand side."""
    _require_possible(problem, options)
    asked = "" if options.method == "auto" else "it was asked for"
    if problem.events:
        return Choice(Route.STEPS, asked or BY_EVENTS)
    if problem.is_linear:
        return Choice(Route.LINEAR, asked)
    if problem.periodic or options.method in BY_CYCLES:
        return Choice(Route.ALL_AT_ONCE, asked or "a periodic state is found on all slabs at once")
    return Choice(Route.STEPS, asked or "the problem is nonlinear")


def choose_for_tolerance(
    problem: SpaceTimeProblem, control: ErrorControl, options: SolveOptions
) -> Choice:
    """The route on which slabs are chosen. Other methods then solve on those slabs again."""
    _require_possible(problem, options)
    system = problem.systems[0]
    if options.method == "march":
        return Choice(Route.STEPS, "it was asked for")
    if problem.events:
        return Choice(Route.STEPS, BY_EVENTS)
    if options.inverse.decomposition is not None:
        return Choice(Route.STEPS, "a decomposition was given")
    if not problem.is_linear:
        return Choice(Route.STEPS, "the problem is nonlinear")
    if not problem.has_one_system:
        return Choice(Route.STEPS, "the space changes")
    if not problem.is_separable:
        return Choice(Route.STEPS, "the data, or a term that depends on time, are not separable")
    if not control.is_uniform:
        return Choice(Route.STEPS, "the tolerance is relative, or differs from entry to entry")
    obstacle = obstacle_to_projection(system.pencil, _has_many_slabs(problem))
    if obstacle is not None:
        return Choice(Route.STEPS, obstacle)
    if FEWEST_PER_DIRECTION * len(directions_of_data(problem)) > budget_for_tolerance(problem):
        return Choice(Route.STEPS, "the data have too many shapes for a small basis")
    return Choice(Route.REDUCED_STEPS, "the data are separable, with few shapes")


def may_project(problem: SpaceTimeProblem) -> bool:
    """Whether the matrices would allow a reduced basis, if the data were separable."""
    return problem.is_linear and not obstacle_to_projection(problem.systems[0].pencil)


def ranks_can_step(problem: SpaceTimeProblem, control: ErrorControl, options: SolveOptions) -> bool:
    """Whether ranks can each step through a part of the run, and add the rest by projection."""
    system = problem.systems[0]
    if options.method != "auto":
        return False
    if choose_for_tolerance(problem, control, options).route is not Route.STEPS:
        return False
    if not (problem.is_linear and problem.has_one_system) or problem.periodic or problem.events:
        return False
    if not control.is_uniform or control.times is not None or obstacle_to_projection(system.pencil):
        return False
    return not problem.linear_growth_bound()


def require_room(problem: SpaceTimeProblem, ranks: int = 1) -> None:
    """Refuse slabs whose solution cannot be held, before any work is done on them."""
    size = 8 * COPIES * problem.size // ranks
    if problem.is_linear and problem.is_separable:
        size = min(size, FACTORED_BYTES * problem.time.size)
    require_memory(size, f"a solution of {problem.size:,} unknowns on {len(problem.time):,} slabs")


def budget_for_tolerance(problem: SpaceTimeProblem) -> int:
    """The size of basis at which projection costs as much as marching on the slabs to come."""
    size = problem.systems[0].pencil.size
    if _has_many_slabs(problem) and size < 2 * FEWEST_IN_SPACE:
        return FEWEST_PER_DIRECTION * size  # even a whole basis is far cheaper than stepping
    functions_per_slab = problem.time.slabs[0].degree + 1
    time_functions = functions_per_slab * (EXPECTED_SLABS + len(problem.time))
    shifts = functions_per_slab * EXPECTED_LENGTHS
    passes = PERIODS if problem.periodic else 1
    return vector_budget(problem.systems[0].pencil, time_functions, shifts, passes)


def _has_many_slabs(problem: SpaceTimeProblem) -> bool:
    """Whether it has so many that stepping through them takes long even in a small space."""
    return len(problem.time) > MANY_SLABS


def _require_possible(problem: SpaceTimeProblem, options: SolveOptions) -> None:
    if problem.events and options.method not in ("auto", "march"):
        raise ValueError(f"{problem.events[0].name} is located by marching; use method='auto'")
    if options.method != "projection":
        return
    if not problem.is_linear:
        raise ValueError("projection is for linear problems with constant laws; use method='auto'")
    require_projectable(problem.operator)
