"""A user's model at some parameters: its readings, and their derivatives.

With ``R(x, p) = 0`` for the free unknowns, ``dx/dp = −J⁻¹ ∂R/∂p``. The last factor is a difference
of two residuals, which needs no solve and is exact to rounding. It sees whatever the parameter
enters: materials, laws, data, or the shape of the domain.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from stops.core.arrays import Array
from stops.core.faces import behind
from stops.core.progress import SILENT
from stops.heat import maps
from stops.heat.discretisation import Discretisation
from stops.heat.experiment import Experiment
from stops.heat.posed import AtRest, OnSlabs, Posed, at_rest_in, on_slabs_of
from stops.heat.problem import HeatProblem
from stops.heat.problem_arguments import chooses_slabs
from stops.heat.solution import Solution
from stops.heat.steady_state import SteadyState
from stops.operators.base import Operator
from stops.parallel.communicator import Communicator
from stops.solvers.fitting.least_squares import OUT_OF_RANGE
from stops.solvers.inverse import invert
from stops.solvers.options import RTOL, InverseOptions
from stops.spacetime.adaptive import searched_loads
from stops.spacetime.low_rank import Vector
from stops.spacetime.methods.method import LinearProblem
from stops.spacetime.methods.options import solve_options
from stops.spacetime.methods.projection import goal_oriented_inverse
from stops.spacetime.methods.selection import method_for
from stops.spacetime.periodic import SpaceTimeOperator
from stops.spacetime.time_slabs import TimeSlabs

NUDGE = 1e-6  # of a parameter, for the difference of residuals
DERIVATIVE_RTOL = 1e-5  # well below the share at which the effects of parameters count as equal
SEEN_RTOL = 1e-3  # of a projection that serves all columns; its error is far below its residual
SAME_SLABS = 0.02  # of each parameter: so near to where slabs were chosen, they are kept


Equations = TypeVar("Equations", bound=Posed)


class HeatTrial(ABC, Generic[Equations]):
    """The solution ``u`` at some parameters, whose free unknowns ``x`` meet the ``equations``."""

    def __init__(
        self,
        experiment: Experiment,
        parameters: Array,
        problem: HeatProblem,
        u: Solution | SteadyState,
        equations: Equations,
        x: Vector,
    ) -> None:
        self.experiment = experiment
        self.parameters = parameters
        self.problem = problem
        self.u = u
        self.equations = equations
        self.x = x
        self.readings = self._read(equations)

    @abstractmethod
    def _at_sensors(self, equations: Equations) -> Array:
        """All readings of ``x``, with the Dirichlet values and the space of these equations."""

    @abstractmethod
    def _response(self) -> Operator:
        """``sensors @ J⁻¹``, from a load to all readings."""

    @abstractmethod
    def _equations_of(self, nudged: HeatProblem, name: str) -> Equations:
        """The equations for the same unknowns, after a small change of the named parameter."""

    def derivatives(self, sizes: Array) -> Array:
        """A column for each parameter, from one linearised solve. The ranks share the columns."""
        team = self.experiment.team
        with team.collective():
            mine = team.shares(len(sizes))[team.rank]
            columns = self._columns(mine, sizes) if mine else np.empty((len(self.readings), 0))
        return np.hstack(team.collect(columns))

    def _read(self, equations: Equations) -> Array:
        return np.ravel(self._at_sensors(equations))[self.experiment.present]

    def _columns(self, which: range, sizes: Array) -> Array:
        residual = self.equations.residual(self.x)
        readings = self._read(self.equations)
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
        by_unknowns = self._response() @ loads
        return np.asarray(by_unknowns[self.experiment.present] + at_fixed_unknowns)

    def _nudged(self, i: int, step: float) -> tuple[Array, Array]:
        """The residual and the readings of the same unknowns, with one parameter changed."""
        name = self.experiment.names[i]
        parameters = self.parameters.copy()
        parameters[i] += step
        problem = self.experiment.model(parameters)
        if not _has_same_unknowns(behind(problem), behind(self.problem)):
            raise TypeError(
                f"a small change of {name} changes the unknowns; a parameter may "
                "move the elements of the space, but not add or renumber any"
            )
        equations = self._equations_of(problem, name)
        return equations.residual(self.x), self._read(equations)


class _SteadyTrial(HeatTrial[AtRest]):
    """For readings of the steady state."""

    def __init__(self, experiment: Experiment, parameters: Array) -> None:
        problem = experiment.model(parameters)
        u = problem.steady()
        super().__init__(experiment, parameters, problem, u, *at_rest_in(behind(problem), u))

    def _at_sensors(self, equations: AtRest) -> Array:
        return self.experiment.gauge(equations.evolution.space).evaluate(equations.whole(self.x))

    def _response(self) -> Operator:
        J = self.equations.jacobian(self.x)
        in_space = maps.sensors_in_space(self.equations.evolution, self.experiment.points)
        try:
            return in_space @ invert(J, InverseOptions())
        except np.linalg.LinAlgError as error:
            raise ValueError(
                "this steady state has no derivative, as when a body is insulated and merely "
                "keeps its heat; give it a Dirichlet or Robin condition, or fit in time"
            ) from error

    def _equations_of(self, nudged: HeatProblem, name: str) -> AtRest:
        return AtRest(behind(nudged), self.equations.t)


class _TimedTrial(HeatTrial[OnSlabs]):
    """For readings at some times. It keeps the slabs of the ``best`` trial so far, if it may."""

    #: The parameters for which its slabs were chosen.
    chosen_at: Array

    def __init__(
        self, experiment: Experiment, parameters: Array, times: Array, best: "_TimedTrial | None"
    ) -> None:
        problem = experiment.model(parameters)
        if best is not None and best.has_slabs_for(problem, parameters):
            u = _solved_on(OnSlabs(behind(problem), best.equations.timeline))
            self.chosen_at = best.chosen_at
        else:
            u = problem.solve(tolerance=experiment.tolerance, progress=False)
            self.chosen_at = parameters
        self._times = times
        super().__init__(experiment, parameters, problem, u, *on_slabs_of(behind(problem), u))

    def has_slabs_for(self, problem: HeatProblem, parameters: Array) -> bool:
        """Slabs that were chosen are kept for small steps, so that the misfit is smooth there."""
        is_near = np.allclose(parameters, self.chosen_at, rtol=SAME_SLABS, atol=0)
        if not is_near or not chooses_slabs(problem.time, self.experiment.tolerance):
            return False
        return np.array_equal(self._anchors_of(problem), self._anchors)

    @cached_property
    def _anchors(self) -> Array:
        return self._anchors_of(self.problem)

    def _anchors_of(self, problem: HeatProblem) -> Array:
        """The times at which slabs must end: the given breaks, and if chosen the data's corners."""
        cylinder = behind(problem).cylinder
        if not chooses_slabs(problem.time, self.experiment.tolerance):
            return cylinder.timeline.breaks
        return cylinder.timeline.cut_at(searched_loads(cylinder).corners()).breaks

    def _at_sensors(self, equations: OnSlabs) -> Array:
        shape = self.experiment.points.shape[1:]
        return equations.history(self.x).readings(self.experiment.gauge, self._times, shape)

    def _response(self) -> Operator:
        equations = self.equations
        points = self.experiment.points
        J = equations.jacobian(self.x)
        sensors = maps.sensors(equations.timeline, equations.evolutions, points, self._times)
        if not isinstance(J, SpaceTimeOperator):  # the problem is nonlinear
            return sensors @ invert(J, InverseOptions(rtol=DERIVATIVE_RTOL, approximate=True))
        in_space = maps.sensors_in_space(equations.evolutions[0], points)
        projected = goal_oriented_inverse(J, in_space, solve_options("projection", SEEN_RTOL, {}))
        if projected is not None:
            return sensors @ projected
        return sensors @ method_for(LinearProblem(J, solve_options("march", DERIVATIVE_RTOL, {})))

    def _equations_of(self, nudged: HeatProblem, name: str) -> OnSlabs:
        """This trial's slabs serve, and follow a break or a jump that the parameter moves."""
        own = self.equations.timeline
        anchors = self._anchors_of(nudged)
        if len(anchors) != len(self._anchors):  # a jump leaves a break, which stays
            anchors = np.append(anchors[0], [*self._anchors[1:-1], anchors[-1]])
        moved = own.stretched(self._anchors, anchors)
        if not np.array_equal(_slabs_at(moved, self._times), _slabs_at(own, self._times)):
            raise ValueError(f"a small change of {name} moves a break across a reading")
        return OnSlabs(behind(nudged), moved)


def attempt(experiment: Experiment, parameters: Array, best: Any) -> HeatTrial[Any]:
    """The trial at these parameters. ``best`` is the best of this experiment so far, or None.

    Every rank solves, and all go on with the readings of the first.
    """
    trial: HeatTrial[Any]
    with experiment.team.collective():
        if experiment.times is None:
            trial = _SteadyTrial(experiment, parameters)
        else:
            trial = _TimedTrial(experiment, parameters, experiment.times, best)
    trial.readings = experiment.team.collect(trial.readings)[0]
    return trial


def _solved_on(equations: OnSlabs) -> Solution:
    options = solve_options("auto", RTOL, {})
    return equations.problem.solve(equations.loads, options, Communicator(), SILENT)


def _slabs_at(timeline: TimeSlabs, times: Array) -> Array:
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
