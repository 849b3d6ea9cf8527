"""From a change of a material to the load that it causes: minus the residual's derivative.

Each term is linear in its coefficient. So a change ``δ`` loads the equations with minus that same
term for the coefficient ``δ``, whatever law the material itself follows.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arguments import one_of
from stops.core.arrays import Array
from stops.heat.conditions import Robin
from stops.heat.data.coefficients import ConstantCoefficient, Specification
from stops.heat.loads.datum import Datum
from stops.heat.sensitivities.discrete import DiscreteEquations, Stages
from stops.heat.terms.advection import Advection
from stops.heat.terms.base import PointwiseTerm
from stops.heat.terms.coefficients import State
from stops.heat.terms.conduction import Capacity, Conduction
from stops.heat.terms.exchange import Reaction
from stops.operators.algebra import Sum
from stops.operators.base import Operator
from stops.operators.block import Block
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Diagonal, Identity, Matrix
from stops.operators.pointwise import Reweighted
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Quadrature, Where
from stops.spaces.regions import region_at
from stops.spacetime.low_rank import Vector, compress

RANK_ROUNDING = 1e-12  # of a solution, that may be left out to write it with fewer shapes
UNIT = ConstantCoefficient(Specification("the change"), 1)


class _Change(NamedTuple):
    """The equations at their solution, and the place of the change."""

    equations: DiscreteEquations
    stages: Stages
    where: Where

    def region(self) -> EntitySet:
        return region_at(self.equations.system.space.domain, self.where, "this material")

    def quadrature(self, entities: EntitySet) -> Quadrature:
        system = self.equations.system
        return system.space.quadrature(entities, system.data_points)

    def of_force(self, term: PointwiseTerm) -> Operator:
        """From ``δ`` to the residual of a linear term of the force, whose coefficient is 1."""
        stages = self.stages
        if not term.depends_on_time:
            return _weighted_term(term, stages.times[0], stages.of_force @ stages.states)
        at_each_time = [
            [_weighted_term(term, t, u[None])]
            for u, t in zip(stages.states, stages.times, strict=True)
        ]
        return Kronecker(stages.of_force, Identity(term.q.dof_count)) @ Block(at_each_time)


def material_load(equations: DiscreteEquations, x: Vector, material: str, where: Where) -> Operator:
    """From the coefficients of the change to the condensed rows, at the solution ``x``."""
    summands_of = MATERIALS[one_of(material, "the material", MATERIALS)]
    P = equations.system.constraints.P
    stages = equations.stages(x)
    terms = list(summands_of(_Change(equations, stages, where)))
    return -Kronecker(Identity(stages.of_force.shape[0]), P.H) @ Sum(terms)


def _conductivity(change: _Change) -> Iterator[Operator]:
    yield change.of_force(
        Conduction(change.equations.system.space.quadrature(change.region()), UNIT)
    )


def _reaction(change: _Change) -> Iterator[Operator]:
    yield change.of_force(Reaction(change.quadrature(change.region()), UNIT))


def _capacity(change: _Change) -> Iterator[Operator]:
    """It stores and it is carried. The first jump in time is from the initial value."""
    equations, stages, _ = change
    system = equations.system
    region = change.region()
    storage = Capacity(change.quadrature(region), UNIT)
    yield _weighted_term(storage, 0, stages.of_storage @ stages.states)
    for velocity, part in system.equation.velocity.on(region):
        if velocity is not None:
            yield change.of_force(Advection(change.quadrature(part), UNIT, velocity))
    if equations.has_initial_value:
        first_function = np.eye(stages.of_force.shape[0], 1)
        for value, part in system.equation.initial.on(region):
            q, initial = system.initial_temperature.temperatures_on(value, part)
            yield Kronecker(-first_function, q.values.H @ Diagonal(q.weights * initial) @ q.values)


def _transfer(change: _Change) -> Iterator[Operator]:
    """For each Robin condition, the term and its load."""
    equations, _, where = change
    equation = equations.system.equation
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
        q = change.quadrature(part)
        yield change.of_force(Reaction(q, UNIT))
        assert not isinstance(condition.ambient, str), "only a Coupled can solve that"
        ambient = equations.integrate(Datum(condition.ambient, "the Robin ambient", q).point_values)
        yield _weighted_form(q, q.values, Identity(q.size), -ambient)


def _weighted_term(term: PointwiseTerm, t: float, states: Array) -> Operator:
    """``δ ↦`` a linear term with the further factor ``δ``, for each row of states."""
    q = term.q
    mass, advection, _, _ = term.derivative(State(states[0]), t)
    if mass is not None:
        return _weighted_form(q, q.values, q.values, states)
    if advection is None:
        return _weighted_form(q, q.gradients, q.gradients, states)
    components = np.broadcast_to(advection, (q.dim, q.size))
    along = Matrix(sp.hstack([sp.diags_array(each) for each in components]))
    return _weighted_form(q, q.values, along @ q.gradients, states)


def _weighted_form(q: Quadrature, tests: Operator, trials: Operator, states: Array) -> Operator:
    """``δ ↦ ∫ δ (trials s) · (tests v)`` for each row ``s``. Often a few rows span them all."""
    weights = Diagonal(q.weights) @ q.values
    few = compress(states, RANK_ROUNDING, len(states) // 2) if len(states) > 1 else None
    if few is None or not few.rank:
        return Reweighted(tests, weights, trials, states)
    of_shapes = Reweighted(tests, weights, trials, few.space)
    return Kronecker(few.time, Identity(q.dof_count)) @ of_shapes


MATERIALS: dict[str, Callable[[_Change], Iterator[Operator]]] = {
    "conductivity": _conductivity,
    "capacity": _capacity,
    "reaction": _reaction,
    "transfer": _transfer,
}
