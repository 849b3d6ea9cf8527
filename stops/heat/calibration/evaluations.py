"""A user's model at some parameters: its readings, and their derivatives.

With ``R(x, p) = 0`` for the free unknowns, ``dx/dp = −J⁻¹ ∂R/∂p``. The last factor is a difference
of two residuals, which needs no solve and is exact to rounding. It sees whatever the parameter
enters: materials, laws, data, or the shape of the domain.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Generic, TypeVar

import numpy as np

from stops.core.arrays import Array
from stops.core.progress import SILENT
from stops.heat.arguments import chooses_slabs, require_time
from stops.heat.calibration.problems import DiscreteProblem, Sensors
from stops.heat.discretisation import Discretised
from stops.heat.sensitivities import maps
from stops.heat.sensitivities.discrete import (
    DiscreteEquations,
    SteadyEquations,
    TransientEquations,
)
from stops.heat.system import HeatSystem
from stops.operators.base import Operator
from stops.parallel.communicator import Communicator
from stops.solvers.fitting.least_squares import OUT_OF_RANGE
from stops.solvers.inverse import invert
from stops.solvers.options import InverseOptions
from stops.spaces.protocols import Space
from stops.spacetime.evolution import System
from stops.spacetime.low_rank import Vector
from stops.spacetime.methods.method import LinearProblem
from stops.spacetime.methods.options import solve_options
from stops.spacetime.methods.projection import goal_oriented_inverse
from stops.spacetime.methods.selection import method_for
from stops.spacetime.periodic import SpaceTimeOperator

DIFFERENCE_STEP = 1e-6  # of a parameter, for the difference of residuals
DERIVATIVE_RTOL = 1e-5  # well below the share at which the effects of parameters count as equal
PROJECTION_RTOL = 1e-3  # of one projection for all columns; its error is far below its residual
SAME_SLABS = 0.02  # of each parameter: so near to where slabs were chosen, they are kept
KEPT_SPACES = 4  # whose sensors are remembered

Equations = TypeVar("Equations", bound=DiscreteEquations)


@dataclass(frozen=True, eq=False)
class SensorModel:
    """A model, and what is read off it. Without ``times`` that is its steady state."""

    model: Callable[[Array], DiscreteProblem]
    names: list[str]
    sensors: Sensors
    times: Array | None
    #: The places of the readings that count, among all of them.
    present: Array
    tolerance: Any
    communicator: Communicator

    def probes_of(self, system: System) -> Operator:
        """Most heat problems keep their space, so that the points are found only once."""
        if isinstance(system, HeatSystem):
            return self._probes_in(system.space)
        return system.probes(self.sensors.places)

    @cached_property
    def _probes_in(self) -> Callable[[Space], Operator]:
        places = self.sensors.places  # a cache that referred to self would form a cycle
        return lru_cache(KEPT_SPACES)(lambda space: space.probes(places))


class HeatEvaluation(ABC, Generic[Equations]):
    """The free unknowns ``x`` at some parameters, which meet the ``equations``."""

    def __init__(
        self,
        sensor_model: SensorModel,
        parameters: Array,
        problem: DiscreteProblem,
        equations: Equations,
        x: Vector,
    ) -> None:
        self.sensor_model = sensor_model
        self.parameters = parameters
        self.problem = problem
        self.equations = equations
        self.x = x
        self.readings = self._read(equations)

    @abstractmethod
    def solution(self) -> Any:
        """As users get it."""

    @abstractmethod
    def _at_sensors(self, equations: Equations) -> Array:
        """All readings of ``x``, with the Dirichlet values and the space of these equations."""

    @abstractmethod
    def _response(self) -> Operator:
        """``sensors @ J⁻¹``, from a load to all readings."""

    @abstractmethod
    def _equations_of(self, changed: DiscreteProblem, name: str) -> Equations:
        """The equations for the same unknowns, after a small change of the named parameter."""

    def derivatives(self, sizes: Array) -> Array:
        """A column for each parameter, from one linearised solve. The ranks share the columns."""
        communicator = self.sensor_model.communicator
        with communicator.collective():
            mine = communicator.shares(len(sizes))[communicator.rank]
            columns = self._columns(mine, sizes) if mine else np.empty((len(self.readings), 0))
        return np.hstack(communicator.collect(columns))

    def _read(self, equations: Equations) -> Array:
        return np.ravel(self._at_sensors(equations))[self.sensor_model.present]

    def _columns(self, which: range, sizes: Array) -> Array:
        residual = self.equations.residual(self.x)
        readings = self._read(self.equations)
        loads = np.empty((len(residual), len(which)), order="F")
        at_fixed_unknowns = np.empty((len(readings), len(which)))
        for column, i in enumerate(which):
            try:
                step = DIFFERENCE_STEP * sizes[i]
                changed_residual, changed_readings = self._with_change(i, step)
            except OUT_OF_RANGE:  # as for an emissivity of 1
                step = -step
                changed_residual, changed_readings = self._with_change(i, step)
            loads[:, column] = (residual - changed_residual) / step
            at_fixed_unknowns[:, column] = (changed_readings - readings) / step
        by_unknowns = self._response() @ loads
        return np.asarray(by_unknowns[self.sensor_model.present] + at_fixed_unknowns)

    def _with_change(self, i: int, step: float) -> tuple[Array, Array]:
        """The residual and the readings of the same unknowns, with one parameter changed."""
        name = self.sensor_model.names[i]
        parameters = self.parameters.copy()
        parameters[i] += step
        problem = self.sensor_model.model(parameters)
        if not _has_same_unknowns(problem.discretisation, self.problem.discretisation):
            raise TypeError(
                f"a small change of {name} changes the unknowns; a parameter may "
                "move the elements of the space, but not add or renumber any"
            )
        equations = self._equations_of(problem, name)
        return equations.residual(self.x), self._read(equations)


class _SteadyEvaluation(HeatEvaluation[SteadyEquations]):
    """For readings of the steady state."""

    def __init__(self, sensor_model: SensorModel, parameters: Array) -> None:
        problem = sensor_model.model(parameters)
        t = float(problem.discretisation.time.breaks[0])
        self._found, self._plan = problem.discretisation.find_steady_state(t)
        equations = SteadyEquations(problem.discretisation, t)
        x = equations.system.constraints.unknowns_of(self._found.u)
        super().__init__(sensor_model, parameters, problem, equations, x)

    def solution(self) -> Any:
        return self.problem.discretisation.steady_state_of(self._found, self._plan)

    def _at_sensors(self, equations: SteadyEquations) -> Array:
        return self.sensor_model.probes_of(equations.system) @ equations.state(self.x)

    def _response(self) -> Operator:
        J = self.equations.jacobian(self.x)
        in_space = maps.sensors_in_space(self.equations.system, self.sensor_model.sensors.places)
        try:
            return in_space @ invert(J, InverseOptions())
        except np.linalg.LinAlgError as error:
            raise ValueError(
                "this steady state has no derivative, as when a body is insulated and merely "
                "keeps its heat; give it a Dirichlet or Robin condition, or fit in time"
            ) from error

    def _equations_of(self, changed: DiscreteProblem, name: str) -> SteadyEquations:
        return SteadyEquations(changed.discretisation, self.equations.t)


class _TransientEvaluation(HeatEvaluation[TransientEquations]):
    """For readings at some times. It keeps the slabs of the ``best`` so far, if it may."""

    #: The parameters for which its slabs were chosen.
    chosen_at: Array

    def __init__(
        self,
        sensor_model: SensorModel,
        parameters: Array,
        times: Array,
        best: "_TransientEvaluation | None",
    ) -> None:
        problem = sensor_model.model(parameters)
        discretisation = problem.discretisation
        if best is not None and best.has_slabs_for(problem, parameters):
            self._found = discretisation.run_on(best.equations.time, None, SILENT)
            self.chosen_at = best.chosen_at
        else:
            require_time(problem.time)
            tolerance = sensor_model.tolerance
            self._found = discretisation.evolve(problem.time, tolerance, None, {"progress": False})
            self.chosen_at = parameters
        self._times = times
        equations = TransientEquations(discretisation, self._found.time)
        super().__init__(
            sensor_model, parameters, problem, equations, self._found.trajectory.unknowns
        )

    def solution(self) -> Any:
        return self.problem.discretisation.checked_solution(self._found, None)

    def has_slabs_for(self, problem: DiscreteProblem, parameters: Array) -> bool:
        """Slabs that were chosen are kept for small steps, so that the misfit is smooth there."""
        is_near = np.allclose(parameters, self.chosen_at, rtol=SAME_SLABS, atol=0)
        if not is_near or not chooses_slabs(problem.time, self.sensor_model.tolerance):
            return False
        return np.array_equal(self._fixed_breaks_of(problem), self._fixed_breaks)

    @cached_property
    def _fixed_breaks(self) -> Array:
        return self._fixed_breaks_of(self.problem)

    def _fixed_breaks_of(self, problem: DiscreteProblem) -> Array:
        """The given breaks, and where slabs are chosen the data's breakpoints too."""
        given = problem.discretisation.time
        if not chooses_slabs(problem.time, self.sensor_model.tolerance):
            return given.breaks
        return given.cut_at(problem.discretisation.problem_on().breakpoints()).breaks

    def _at_sensors(self, equations: TransientEquations) -> Array:
        return equations.readings(self.x, self.sensor_model.probes_of, self._times)

    def _response(self) -> Operator:
        equations = self.equations
        points = self.sensor_model.sensors.places
        J = equations.jacobian(self.x)
        sensors = maps.sensors(equations.time, equations.systems, points, self._times)
        if not isinstance(J, SpaceTimeOperator):  # the problem is nonlinear
            return sensors @ invert(J, InverseOptions(rtol=DERIVATIVE_RTOL, approximate=True))
        in_space = maps.sensors_in_space(equations.systems[0], points)
        projected = goal_oriented_inverse(
            J, in_space, solve_options("projection", PROJECTION_RTOL, {})
        )
        if projected is not None:
            return sensors @ projected
        return sensors @ method_for(LinearProblem(J, solve_options("march", DERIVATIVE_RTOL, {})))

    def _equations_of(self, changed: DiscreteProblem, name: str) -> TransientEquations:
        """This evaluation's slabs serve, and follow a break or a jump that the parameter moves."""
        own = self.equations.time
        breaks = self._fixed_breaks_of(changed)
        if len(breaks) != len(self._fixed_breaks):  # a jump leaves a break, which stays
            breaks = np.append(breaks[0], [*self._fixed_breaks[1:-1], breaks[-1]])
        moved = own.stretched(self._fixed_breaks, breaks)
        own_slabs, _ = own.weights_at(self._times)
        moved_slabs, _ = moved.weights_at(self._times)
        if not np.array_equal(own_slabs, moved_slabs):
            raise ValueError(f"a small change of {name} moves a break across a reading")
        return TransientEquations(changed.discretisation, moved)


def evaluate_model(sensor_model: SensorModel, parameters: Array, best: Any) -> HeatEvaluation[Any]:
    """The evaluation at these parameters. ``best`` is the best so far, or None.

    Every rank solves, and all go on with the readings of the first.
    """
    evaluation: HeatEvaluation[Any]
    with sensor_model.communicator.collective():
        if sensor_model.times is None:
            evaluation = _SteadyEvaluation(sensor_model, parameters)
        else:
            evaluation = _TransientEvaluation(sensor_model, parameters, sensor_model.times, best)
    evaluation.readings = sensor_model.communicator.collect(evaluation.readings)[0]
    return evaluation


def _has_same_unknowns(
    first: Discretised[Any, Any, Any], second: Discretised[Any, Any, Any]
) -> bool:
    pairs = dict.fromkeys(zip(first.systems, second.systems, strict=False))
    return all(
        one.blocks.sizes == other.blocks.sizes
        and np.array_equal(one.constraints.fixed, other.constraints.fixed)
        for one, other in pairs
    )
