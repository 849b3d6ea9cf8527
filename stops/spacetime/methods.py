"""The methods of solving ``L u = f``, by name. Every choice between them is made here."""

from collections.abc import Callable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from stops.core.arguments import one_of, positive_number
from stops.core.arrays import Array
from stops.core.progress import SILENT, Progress
from stops.solvers.decompositions import DECOMPOSITIONS
from stops.solvers.krylov.gmres import gmres
from stops.solvers.krylov.richardson import richardson
from stops.solvers.options import inverse_options
from stops.solvers.result import Result
from stops.spacetime.cycling import Cycling
from stops.spacetime.hierarchy import CoarseSpaces, no_coarse_spaces
from stops.spacetime.low_rank import LowRank, Vector, flat
from stops.spacetime.marching import Marching
from stops.spacetime.method import Answer, Method
from stops.spacetime.options import CYCLE_OPTION_NAMES, MAX_CYCLES, SolveOptions, cycle_options
from stops.spacetime.periodic import Periodic, System, without_corner
from stops.spacetime.placement import IN_THIS_PROCESS, Placement
from stops.spacetime.projecting import Projection
from stops.spacetime.shooting import Shooting
from stops.spacetime.system import SpaceTime


class Task(NamedTuple):
    """All that a method is set up from."""

    L: System
    options: SolveOptions
    placement: Placement = IN_THIS_PROCESS
    coarse_spaces: CoarseSpaces = no_coarse_spaces

    @property
    def open(self) -> SpaceTime:
        """``L``, without its corner if it is periodic."""
        return without_corner(self.L)


def method_for(task: Task) -> Method:
    """The method that the task's options name."""
    return METHODS[task.options.method].make(task)


def solve_options(method: str, rtol: float, keywords: Mapping[str, Any]) -> SolveOptions:
    """A user's arguments, checked against what the method takes."""
    allowed = METHODS[one_of(method, "method", METHODS)].options
    unknown = keywords.keys() - allowed
    if unknown:
        meant = sorted(unknown & MISNAMED_TOLERANCE)
        if meant:
            raise TypeError(
                f"method {method!r} has no option {meant[0]!r}; did you mean tolerance=, "
                "the error that is allowed in the units of u?"
            )
        known = ", ".join(sorted(allowed))
        raise TypeError(f"method {method!r} has no option {min(unknown)!r}; it takes {known}")
    if "decomposition" in keywords:
        one_of(keywords["decomposition"], "decomposition", DECOMPOSITIONS)
    on_slabs = {name: keywords[name] for name in SLAB_OPTIONS & keywords.keys()}
    for_slabs = inverse_options({**on_slabs, "rtol": positive_number(rtol, "rtol")})
    maxiter = keywords.get("maxiter", MAX_CYCLES)
    return SolveOptions(method, for_slabs, cycle_options(keywords), maxiter)


class Cheapest(Method):
    """Projection where that costs less, else marching."""

    def __init__(self, task: Task) -> None:
        self.placement = task.placement
        self.marching = _closed(task, task.placement.marching(task.open, task.options))
        self.projection = Projection(task.L, task.options)
        self.may_project = task.options.inverse.decomposition is None  # which asks for marching
        super().__init__(self.marching.system, "projection or marching")

    def solve(self, f: Vector, progress: Progress = SILENT, adjoint: bool = False) -> Answer:
        return self._projected(f, adjoint) or self.marching.solve(f, progress, adjoint)

    def solve_columns(self, B: Array, adjoint: bool) -> Array:
        """From the first column that projection does not pay for, all are marched together."""
        X = np.empty(B.shape, B.dtype, order="F")
        for i, b in enumerate(B.T):
            answer = self._projected(b, adjoint)
            if answer is None:
                X[:, i:] = self.marching.solve_columns(B[:, i:], adjoint)
                break
            X[:, i] = flat(answer.values)
        return X

    def _projected(self, f: Vector, adjoint: bool) -> Answer | None:
        answer = None
        if self.may_project and _is_whole(f, self.placement):
            with self.placement.together():
                answer = self.projection.solve_if_cheap(f, adjoint)
        succeeded = self.placement.collect(answer is not None)
        return answer if all(succeeded) else None


class RepeatedProjection(Method):
    """Projection is cheaper than any division of its work, so every rank does all of it."""

    def __init__(self, task: Task) -> None:
        self.placement = task.placement
        self.projection = Projection(task.L, task.options)
        self.projection.require_possible()
        is_divided = task.placement.is_divided
        super().__init__(task.placement.system(task.open) if is_divided else task.L, "projection")

    def solve(self, f: Vector, progress: Progress = SILENT, adjoint: bool = False) -> Answer:
        if not _is_whole(f, self.placement):
            raise _serial_here("projection")
        with self.placement.together():
            return self.projection.solve(f, adjoint)


def _auto(task: Task) -> Method:
    if task.placement.is_divided and not task.L.shared:
        return _multigrid(task)
    return Cheapest(task)


def _march(task: Task) -> Method:
    if task.placement.is_divided:
        raise _serial_here("march")
    return _closed(task, Marching(task.open, task.options))


def _multigrid(task: Task) -> Method:
    return _cycling("multigrid", richardson, task)


def _gmres(task: Task) -> Method:
    return _cycling("gmres", gmres, task)


def _cycling(name: str, solver: Callable[..., Result], task: Task) -> Method:
    cycling = Cycling(name, solver, task.open, task.options, task.placement, task.coarse_spaces)
    return _closed(task, cycling)


def _closed(task: Task, for_open_system: Method) -> Method:
    """The method for the task's system, which may be periodic."""
    if isinstance(task.L, Periodic):
        return Shooting(task.L, for_open_system, task.options)
    return for_open_system


class Entry(NamedTuple):
    """How a method is made, and the names of the options that it takes."""

    make: Callable[[Task], Method]
    options: Set[str]


#: What users write for ``tolerance``.
MISNAMED_TOLERANCE = {"tol", "atol", "abstol", "abs_tol", "tolerence", "accuracy"}
SLAB_OPTIONS = {"decomposition", "shifted"}
CYCLE_OPTIONS = SLAB_OPTIONS | CYCLE_OPTION_NAMES | {"maxiter"}

METHODS = {
    "auto": Entry(_auto, SLAB_OPTIONS),
    "march": Entry(_march, SLAB_OPTIONS),
    "multigrid": Entry(_multigrid, CYCLE_OPTIONS),
    "gmres": Entry(_gmres, CYCLE_OPTIONS),
    "projection": Entry(RepeatedProjection, {"shifted"}),
}


def _is_whole(f: Vector, placement: Placement) -> bool:
    """Whether this process has the right-hand side of all slabs."""
    return isinstance(f, LowRank) or not placement.is_divided


def _serial_here(method: str) -> ValueError:
    return ValueError(
        f"method {method!r} is serial here; with several ranks use 'auto', 'multigrid' or 'gmres'"
    )
