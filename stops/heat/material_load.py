"""From a change of a material to the load that it causes: minus the residual's derivative.

Each term of the equation is linear in its coefficient. So the change ``δ`` of the conductivity
loads it with ``−∫ δ ∇u · ∇v``, whatever law the conductivity itself follows.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arguments import one_of
from stops.core.arrays import Array
from stops.heat.at_points import Sampler, State
from stops.heat.coefficients import Variable
from stops.heat.conditions import Robin, exchange_coefficient
from stops.heat.convection import Velocity
from stops.heat.posed import Course, Posed
from stops.heat.supplies import values_at_points
from stops.operators.algebra import Sum
from stops.operators.base import Operator
from stops.operators.block import Block
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Diagonal, Identity, Matrix, selection
from stops.operators.pointwise import Reweighted
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.projection import gauss_samples
from stops.spaces.protocols import Quadrature, Where
from stops.spaces.regions import region_at
from stops.spacetime.low_rank import Vector, compress

ROUNDING = 1e-12  # of a solution, that may be left out to write it with fewer functions in space


class _Setting(NamedTuple):
    """The equations at their solution, and the place of the change."""

    equations: Posed
    course: Course
    where: Where

    def region(self) -> EntitySet:
        geometry = self.equations.evolution.equation.geometry
        return region_at(geometry, self.where, "this material")

    def for_data(self, part: EntitySet) -> Quadrature:
        evolution = self.equations.evolution
        return evolution.space.quadrature(part, evolution.data_points)

    @property
    def integrated(self) -> Array:
        """``∫ u (ψ + θ h ψ') dt``, with a row for each time function."""
        return np.asarray(self.course.of_force @ self.course.states)


def material_load(equations: Posed, x: Vector, material: str, where: Where) -> Operator:
    """From the coefficients of the change to the free rows, at the solution ``x``."""
    terms_of = MATERIALS[one_of(material, "the material", MATERIALS)]
    evolution = equations.evolution
    course = equations.course(x)
    terms = list(terms_of(_Setting(equations, course, where)))
    free_rows = selection(evolution.numbering.free, evolution.space.size)
    return -Kronecker(Identity(course.of_force.shape[0]), free_rows) @ Sum(terms)


def _conductivity(setting: _Setting) -> Iterator[Operator]:
    """``∫ δ ∇u · ∇v``."""
    q = setting.equations.evolution.space.quadrature(setting.region())
    yield _form(q, q.gradients, q.gradients, setting.integrated)


def _reaction(setting: _Setting) -> Iterator[Operator]:
    """``∫ δ u v``."""
    q = setting.for_data(setting.region())
    yield _form(q, q.values, q.values, setting.integrated)


def _capacity(setting: _Setting) -> Iterator[Operator]:
    """``∫ δ (∂u/∂t + velocity · ∇u) v``, where the first jump in time is from the initial value."""
    equations, course, _ = setting
    evolution = equations.evolution
    region = setting.region()
    q = setting.for_data(region)
    yield _form(q, q.values, q.values, course.of_storage @ course.states)
    for velocity, part in evolution.equation.velocity.on(region):
        if velocity is not None:
            yield _convection(setting, setting.for_data(part), velocity)
    if equations.has_initial_value:
        first_function = np.eye(course.of_force.shape[0], 1)
        for value, part in evolution.equation.initial.on(region):
            q, initial = gauss_samples(
                evolution.space, value, "initial", part, evolution.data_points
            )
            heat = q.values.H @ Diagonal(q.weights * initial) @ q.values
            yield Kronecker(-first_function, heat)


def _convection(setting: _Setting, q: Quadrature, velocity: Velocity) -> Operator:
    course = setting.course
    sampler = Sampler(velocity, q)

    def along_the_flow(u: Array, t: float) -> Operator:
        components = np.broadcast_to(sampler.vectors(State(q, u), t), (q.dim, q.size))
        return Matrix(sp.hstack([sp.diags_array(each) for each in components])) @ q.gradients

    if not sampler.of_time:
        rates = along_the_flow(course.states[0], course.times[0])
        return _form(q, q.values, rates, setting.integrated)
    at_each_time = [
        [_form(q, q.values, along_the_flow(u, t), u[None])]
        for u, t in zip(course.states, course.times, strict=True)
    ]
    return Kronecker(course.of_force, Identity(q.dof_count)) @ Block(at_each_time)


def _transfer(setting: _Setting) -> Iterator[Operator]:
    """``∫ δ (u − ambient) v``, for each Robin condition."""
    equations, course, where = setting
    equation = equations.evolution.equation
    wanted = equation.geometry.boundary(where)
    sides = [
        (condition, part & wanted)
        for condition, part in equation.conditions
        if isinstance(condition, Robin) and part & wanted
    ]
    if not sides:
        place = "" if where is None else f" on {where!r:.60}"
        raise ValueError(f"the problem has no Robin condition{place}, and so no transfer to change")
    for condition, part in sides:
        q = setting.for_data(part)
        ambient = values_at_points(condition.ambient, "the Robin ambient", q)
        if isinstance(exchange_coefficient(condition), Variable):
            surroundings = course.of_force @ np.array([ambient.at(t) for t in course.times])
        else:
            surroundings = equations.tested(ambient)
        excess = (q.values @ setting.integrated.T).T - surroundings
        yield _form(q, q.values, Identity(q.size), excess)


def _form(q: Quadrature, tests: Operator, trials: Operator, states: Array) -> Operator:
    """``δ ↦ ∫ δ (trials s) · (tests v)`` for each row ``s``. Often a few rows span them all."""
    weights = Diagonal(q.weights) @ q.values
    few = compress(states, ROUNDING, len(states) // 2) if len(states) > 1 else None
    if few is None or not few.rank:
        return Reweighted(tests, weights, trials, states)
    return Kronecker(few.time, Identity(q.dof_count)) @ Reweighted(
        tests, weights, trials, few.space
    )


MATERIALS: dict[str, Callable[[_Setting], Iterator[Operator]]] = {
    "conductivity": _conductivity,
    "capacity": _capacity,
    "reaction": _reaction,
    "transfer": _transfer,
}
