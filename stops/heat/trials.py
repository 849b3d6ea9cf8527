"""A user's model at some parameters: its readings, and their derivatives.

With ``R(x, p) = 0`` for the free unknowns, ``dx/dp = −J⁻¹ ∂R/∂p``. The last factor is a difference
of two residuals, which needs no solve and is exact to rounding. It sees whatever the parameter
enters: materials, laws, data, or the shape of the domain.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from stops.core.arrays import Array
from stops.core.faces import behind
from stops.core.progress import SILENT
from stops.heat import maps
from stops.heat.discretisation import Discretisation
from stops.heat.posed import AtRest, OnSlabs, Solved, solved_by
from stops.heat.problem import HeatProblem
from stops.heat.solution import Solution
from stops.heat.steady_state import SteadyState
from stops.operators.base import Operator
from stops.parallel.team import Team
from stops.solvers.fitting import OUT_OF_RANGE
from stops.solvers.options import RTOL, InverseOptions
from stops.solvers.rules import invert
from stops.spaces.gauges import Gauge
from stops.spaces.protocols import Space
from stops.spacetime.adaptive import searched_loads
from stops.spacetime.low_rank import Vector
from stops.spacetime.methods import Task, method_for, solve_options
from stops.spacetime.observed import inverse_as_seen
from stops.spacetime.periodic import System
from stops.spacetime.time_slabs import TimeSlabs, divided_at
from stops.spacetime.timeline import Timeline

NUDGE = 1e-6  # of a parameter, for the difference of residuals
DERIVATIVE_RTOL = 1e-5  # well below the share at which the effects of parameters count as equal
SEEN_RTOL = 1e-3  # of a projection that serves all columns; its error is far below its residual
KEPT_SPACES = 4
SAME_SLABS = 0.02  # of each parameter: so near to where slabs were chosen, they are kept


@dataclass(frozen=True, eq=False)
class Experiment:
    """A model, and what is read off it. Without ``times`` that is its steady state."""

    model: Callable[[Array], HeatProblem]
    names: list[str]
    points: Array
    times: Array | None
    #: The places of the readings that count, among all of them.
    present: Array
    tolerance: float | None
    team: Team

    def attempt(self, parameters: Array, best: "HeatTrial | None") -> "HeatTrial":
        """Every rank solves, and all go on with the readings of the first."""
        with self.team.together():
            problem = self.model(parameters)
            kept = best.on_same_slabs(problem, parameters) if best else None
            u = self._solved(problem) if kept is None else _solved_on(kept)
            solved = solved_by(behind(problem), u)
            readings = self.read(*solved)
        readings = self.team.collect(readings)[0]
        chosen_at = best.chosen_at if best and kept else parameters
        return HeatTrial(self, parameters, problem, u, solved, readings, chosen_at)

    @property
    def _times(self) -> Array:
        assert self.times is not None, "a steady state has none"
        return self.times

    @cached_property
    def _gauge(self) -> Callable[[Space], Gauge]:
        """Most models keep their space, in which the points then need to be found only once."""
        return lru_cache(KEPT_SPACES)(lambda space: Gauge(space.probes(self.points)))

    def _solved(self, problem: HeatProblem) -> Solution | SteadyState:
        if self.times is None:
            return problem.steady()
        return problem.solve(tolerance=self.tolerance, progress=False)

    def chooses_slabs(self, problem: HeatProblem) -> bool:
        return self.tolerance is not None or not isinstance(problem.time, TimeSlabs)

    def anchors_of(self, problem: HeatProblem) -> Array:
        """The times at which slabs must end: the given breaks, and if chosen the data's corners."""
        cylinder = behind(problem).cylinder
        if not self.chooses_slabs(problem):
            return cylinder.timeline.breaks
        return divided_at(cylinder.timeline, searched_loads(cylinder).corners()).breaks

    def read(self, equations: OnSlabs | AtRest, x: Vector) -> Array:
        """The readings for some free unknowns, with the Dirichlet values of these equations."""
        if isinstance(equations, AtRest):
            readings = self._gauge(equations.evolution.space).read(equations.whole(x))
        else:
            shape = self.points.shape[1:]
            readings = equations.history(x).readings(self._gauge, self._times, shape)
        return np.ravel(readings)[self.present]

    def response(self, equations: OnSlabs | AtRest, x: Vector) -> Operator:
        """``sensors @ J⁻¹``, from a load to all readings."""
        J = equations.jacobian(x)
        if isinstance(equations, AtRest):
            in_space = maps.sensors_in_space(equations.evolution, self.points)
            try:
                return in_space @ invert(J, InverseOptions())
            except np.linalg.LinAlgError as error:
                raise ValueError(
                    "this steady state has no derivative, as when a body is insulated and merely "
                    "keeps its heat; give it a Dirichlet or Robin condition, or fit in time"
                ) from error
        sensors = maps.sensors(equations.timeline, equations.evolutions, self.points, self._times)
        if not isinstance(J, System):
            return sensors @ invert(J, InverseOptions(rtol=DERIVATIVE_RTOL, approximate=True))
        in_space = maps.sensors_in_space(equations.evolutions[0], self.points)
        projected = inverse_as_seen(J, in_space, solve_options("projection", SEEN_RTOL, {}))
        if projected is not None:
            return sensors @ projected
        return sensors @ method_for(Task(J, solve_options("march", DERIVATIVE_RTOL, {})))


@dataclass(frozen=True, eq=False)
class HeatTrial:
    """The solution at some parameters."""

    experiment: Experiment
    parameters: Array
    problem: HeatProblem
    u: Solution | SteadyState
    solved: Solved
    readings: Array
    #: The parameters for which its slabs were chosen.
    chosen_at: Array

    def on_same_slabs(self, problem: HeatProblem, parameters: Array) -> OnSlabs | None:
        """Slabs that were chosen are kept for small steps, so that the misfit is smooth there."""
        own = self.solved.equations
        is_near = np.allclose(parameters, self.chosen_at, rtol=SAME_SLABS, atol=0)
        if isinstance(own, AtRest) or not self.experiment.chooses_slabs(problem) or not is_near:
            return None
        if not np.array_equal(self.experiment.anchors_of(problem), self._anchors):
            return None
        return OnSlabs(behind(problem), own.timeline)

    @cached_property
    def _anchors(self) -> Array:
        return self.experiment.anchors_of(self.problem)

    def derivatives(self, sizes: Array) -> Array:
        """From one linearised solve, whose columns the ranks share."""
        experiment = self.experiment
        team = experiment.team
        with team.together():
            mine = team.shares(len(sizes))[team.rank]
            columns = self._columns(mine, sizes) if mine else np.empty((len(self.readings), 0))
        return np.hstack(team.collect(columns))

    def _columns(self, which: range, sizes: Array) -> Array:
        experiment = self.experiment
        equations, x = self.solved
        residual = equations.residual(x)
        readings = experiment.read(equations, x)
        loads = np.empty((len(residual), len(which)), order="F")
        at_fixed_unknowns = np.empty((len(readings), len(which)))
        for column, i in enumerate(which):
            try:
                step = NUDGE * sizes[i]
                nudged_residual, nudged_readings = self._nudged(i, step)
            except OUT_OF_RANGE:  # as for an emissivity of 1
                step = -step
                nudged_residual, nudged_readings = self._nudged(i, step)
            loads[:, column] = (residual - nudged_residual) / step
            at_fixed_unknowns[:, column] = (nudged_readings - readings) / step
        by_unknowns = experiment.response(equations, x) @ loads
        return np.asarray(by_unknowns[experiment.present] + at_fixed_unknowns)

    def _nudged(self, i: int, step: float) -> tuple[Array, Array]:
        """The residual and the readings of the same unknowns, with one parameter changed."""
        experiment = self.experiment
        own, x = self.solved
        name = experiment.names[i]
        parameters = self.parameters.copy()
        parameters[i] += step
        problem = experiment.model(parameters)
        if not _has_same_unknowns(behind(problem), own.problem):
            raise TypeError(
                f"a small change of {name} changes the unknowns; a parameter may "
                "move the elements of the space, but not add or renumber any"
            )
        other: OnSlabs | AtRest
        if isinstance(own, AtRest):
            other = AtRest(behind(problem), own.t)
        else:
            other = OnSlabs(behind(problem), self._slabs_for(problem, own.timeline, name))
        return other.residual(x), experiment.read(other, x)

    def _slabs_for(self, problem: HeatProblem, own: Timeline, name: str) -> Timeline:
        """The own ones, which follow if a parameter moves a break or a jump of the data."""
        anchors = self.experiment.anchors_of(problem)
        if len(anchors) != len(self._anchors):  # a jump leaves a break, which stays
            anchors = np.append(anchors[0], [*self._anchors[1:-1], anchors[-1]])
        moved = own.stretched(self._anchors, anchors)
        times = self.experiment.times
        if not np.array_equal(_slabs_at(moved, times), _slabs_at(own, times)):
            raise ValueError(f"a small change of {name} moves a break across a reading")
        return moved


def _solved_on(equations: OnSlabs) -> Solution:
    options = solve_options("auto", RTOL, {})
    return equations.problem.solve(equations.loads, options, Team(), SILENT)


def _slabs_at(timeline: Timeline, times: Any) -> Array:
    slabs = np.empty(np.size(times), int)
    for moments in timeline.locate(times):
        slabs[moments.which] = moments.slab
    return slabs


def _has_same_unknowns(first: Discretisation, second: Discretisation) -> bool:
    pairs = dict.fromkeys(zip(first.evolutions, second.evolutions, strict=False))
    return all(
        one.space.size == other.space.size
        and np.array_equal(one.numbering.fixed, other.numbering.fixed)
        for one, other in pairs
    )
