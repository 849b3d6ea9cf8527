"""From what ``evolve`` found to results that need no function of the user's any more.

The terms with laws are evaluated once more, at the Radau points of each slab. Their reactions give
the heat flows, their integrals the stored heat, and their conductivities the heat flux.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce
from itertools import groupby
from operator import or_
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, read_only
from stops.core.piecewise import PiecewisePolynomial
from stops.core.ranges import Ranges
from stops.core.sampling import point_name
from stops.heat.condition_flows import condition_flows
from stops.heat.data.coefficients import VariableCoefficient
from stops.heat.data.laws import Law, TabulatedLaw
from stops.heat.sealed import require_balance_where_sealed
from stops.heat.system import HeatSystem, ignore_float_errors
from stops.heat.terms.coefficients import State
from stops.heat.terms.conduction import Conduction
from stops.heat.terms.layers import LayerCapacity
from stops.heat.terms.user import UserStorage
from stops.parallel.communicator import Communicator
from stops.results.balance import EnthalpyTable
from stops.results.conductivity import Conductivity, ConductivitySamples, ConductivityTable
from stops.results.history import History
from stops.results.reactions import DeferredBalance, Recorded, Run
from stops.results.record import FieldResults
from stops.spaces.field import Field
from stops.spacetime.accuracy import max_norm
from stops.spacetime.data.time_factors import Scans
from stops.spacetime.evolution import Inadmissible
from stops.spacetime.evolve import Evolved
from stops.spacetime.low_rank import LowRank
from stops.spacetime.nonlinear.residual import stage_times
from stops.spacetime.plan import Plan
from stops.spacetime.problem import SpaceTimeProblem
from stops.spacetime.slab import euler_slab, radau_rule
from stops.spacetime.steady import FoundState
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.trajectory import Trajectory

BELOW_ZERO = 1e-3  # of the largest temperature: so far the discretisation may undershoot
TEMPERATURES = 129  # across a slab's range: lines between them miss a parabola's rise by 2e-5
TIMES = 9  # across a slab, for a conductivity that depends on the time


class Context:
    """What the results of a field need of the other members of a coupled problem; here, none."""

    def __init__(self, trajectory: Trajectory) -> None:
        self.trajectory = trajectory

    def states(self, n: int, weights: Array) -> Sequence[State]:
        """For each row of weights of a slab's time functions."""
        return list(map(State, self.trajectory.combine(n, weights)))

    def member_loads(self, slabs: range) -> list[Recorded]:
        """Their reactions."""
        return []


def record(
    found: Evolved, before: Field | None = None, context: Context | None = None
) -> FieldResults:
    """The results of a heat problem. ``before`` is the end of an earlier slab that they follow."""
    problem = found.problem
    assert problem is not None, "only a copy has no problem"
    trajectory = found.trajectory
    context = context or Context(trajectory)
    systems = [system for system in problem.systems if isinstance(system, HeatSystem)]
    is_solved = found.plan.method != "given"
    bounds = _bounds(found, systems[0], before) if is_solved else None
    history = History(trajectory, [system.space for system in systems], found.communicator, bounds)
    before = _field_before_own_slabs(history, problem.periodic, before)

    runs = []
    conductivities = []
    with found.communicator.collective():
        for system, group in groupby(trajectory.own, systems.__getitem__):
            numbers = list(group)
            slabs = range(numbers[0], numbers[-1] + 1)
            runs.append(_record_run(problem, trajectory, slabs, system, before, context))
            if is_solved:
                ends = ((n, trajectory.end(n), problem.time.breaks[n + 1]) for n in slabs)
                _require_above_absolute_zero(system, history, ends)
            conductivities += [_conductivities(system, trajectory, n, context) for n in slabs]
            before = Field(system.space, trajectory.end(slabs[-1]))
    balance = _balance(systems[0], runs)
    return FieldResults(
        history, balance, conductivities, found.plan, found.residuals, found.newton_steps
    )


def record_in_turn(pieces: Iterable[Evolved]) -> Iterator[FieldResults]:
    """The results on slabs that follow each other from the start."""
    before = None
    for piece in pieces:
        results = record(piece, before)
        last = len(piece.time) - 1
        before = Field(results.history.spaces[last], piece.trajectory.end(last))
        before = before.within(results.history.bounds_on(last))
        yield results


@ignore_float_errors
def record_steady_state(
    system: HeatSystem, context: Context, scans: Scans, plan: Plan
) -> FieldResults:
    """The results of a steady state, which the context has as a ``steady_trajectory``."""
    t = float(scans.breaks[0])
    trajectory = context.trajectory
    (state,) = context.states(0, np.ones((1, 1)))
    u = state.coefficients
    flux = system.flux
    require_balance_where_sealed(system, t, state)
    recorded = context.member_loads(range(1))
    if system.load.sampled:
        recorded.append(
            Recorded(system.load_vector.output_rows, -system.load.sample([t], scans).outputs)
        )
    if system.forces.recorded:
        reactions = system.forces.reactions(state, t, flux)
        recorded.append(Recorded(np.arange(flux.reaction_count), reactions[None]))
    time_factors = np.array([[time_factor(t) for time_factor in system.load.time_factors]])
    heat = _recorded_heat(system, state)
    run = Run(system.constant_terms, trajectory, range(1), None, time_factors, recorded, heat[None])

    bounds = Ranges.constant(system.bounds)
    if system.is_linear:
        start = system.counting_range(system.initial_temperature, scans, is_endless=True)
        bounds = system.comparison.bounds(start, scans.breaks, scans, is_endless=True)
    history = History(trajectory, [system.space], Communicator(), bounds)
    _require_above_absolute_zero(system, history, [(0, u, t)])
    balance = _balance(system, [run])
    conductivities = _conductivities(system, trajectory, 0, context, at=t)
    return FieldResults(history, balance, [conductivities], plan, np.empty(0))


def steady_trajectory(found: FoundState) -> Trajectory:
    """A steady state is kept on one slab of degree 0 that starts at its moment."""
    t = float(found.scans.breaks[0])
    length = max(1.0, abs(t))
    time = TimeSlabs.of((euler_slab(length),), read_only(np.array([t, t + length])))
    constraints = found.system.constraints
    fixed_values = [found.u[constraints.fixed][None]]
    return Trajectory(time, [constraints], range(1), constraints.unknowns_of(found.u), fixed_values)


def _bounds(found: Evolved, system: HeatSystem, before: Field | None) -> Ranges:
    """For each slab, what the data have proven by its end."""
    problem = found.problem
    assert problem is not None
    scans = problem.scans
    if system.comparison.has_laws:
        return Ranges.constant(system.bounds, len(problem.time))
    with found.communicator.collective():
        start = system.counting_range(problem.initial, scans, problem.periodic)
        start = start if before is None else before.bounds
        bounds = system.comparison.bounds(start, problem.time.breaks, scans, problem.periodic)
    return reduce(or_, found.communicator.collect(bounds))


def _field_before_own_slabs(history: History, periodic: bool, before: Field | None) -> Field | None:
    """The state that this rank's first slab follows; None if that is the initial value."""
    own = history.trajectory.own
    if history.communicator.size == 1 and not periodic:
        return before
    mine = {own.stop: history.trajectory.end(own[-1])} if own else {}
    ends = {n: end for of_rank in history.communicator.collect(mine) for n, end in of_rank.items()}
    n = own.start or (len(history.time) if periodic else 0)
    return Field(history.spaces[n - 1], ends[n]) if n in ends else before


@ignore_float_errors
def _record_run(
    problem: SpaceTimeProblem,
    trajectory: Trajectory,
    slabs: range,
    system: HeatSystem,
    before: Field | None,
    context: Context,
) -> Run:
    """The balance of consecutive slabs on one space."""
    start = system.initial_temperature if before is None else system.temperature_of(before)
    recorded = context.member_loads(slabs)
    if system.load.sampled:
        outputs = np.vstack([problem.record(n).outputs for n in slabs])
        recorded.append(Recorded(system.load_vector.output_rows, -outputs))

    heat: Array | float = 0
    if system.forces.recorded or system.capacities.recorded:
        each = list(_record_laws(problem, slabs, context))
        reactions = np.vstack([of_slab.reactions for of_slab in each])
        recorded.append(Recorded(np.arange(reactions.shape[1]), reactions))
        heat = np.vstack([of_slab.heat for of_slab in each])

    functions = problem.time.functions(slabs)
    fixed_values = None
    if isinstance(trajectory.unknowns, LowRank) and problem.is_separable:
        fixed_values = LowRank(problem.fixed_time_factors[functions], system.fixed_values.shapes)
    time_factors = problem.load_time_factors[functions]
    terms = system.constant_terms
    return Run(terms, trajectory, slabs, start.record, time_factors, recorded, heat, fixed_values)


class _LawsOnSlab(NamedTuple):
    """What the terms without a form do on one slab."""

    reactions: Array  # as splines, with a row for each time function
    heat: Array  # of each subdomain, with a row for each Radau point


def _record_laws(
    problem: SpaceTimeProblem, slabs: range, context: Context
) -> Iterator[_LawsOnSlab]:
    """The storage before the first of the slabs is left out."""
    stored_before: Array | float = 0
    for n in slabs:
        system = problem.system_on_slab(n)
        assert isinstance(system, HeatSystem)
        flux = system.flux
        slab = problem.time.slabs[n]
        rule = problem.stage_rule(n)
        states = context.states(n, rule.values)
        times = stage_times(problem.time.one_slab(n), rule)
        stored = np.array([system.capacities.reactions(u, 0, flux) for u in states])
        forces = np.array(
            [system.forces.reactions(u, t, flux) for u, t in zip(states, times, strict=True)]
        )
        residual = rule.of_storage @ stored + slab.length * rule.of_force @ forces
        residual[0] -= stored_before
        stored_before = stored[-1]
        at_radau_points = states[-len(radau_rule(slab).points) :]
        heat = np.array([_recorded_heat(system, u) for u in at_radau_points])
        yield _LawsOnSlab(np.linalg.solve(slab.matrices().M_t, residual), heat)


def _recorded_heat(system: HeatSystem, u: State) -> Array:
    """What laws without a table store in each subdomain; NaN if they fail at a steady state."""
    flux = system.flux
    heat = np.zeros(flux.subdomain_count)
    try:
        for term in system.capacities.recorded:
            if isinstance(term, UserStorage | LayerCapacity):
                heat += term.heat(u).heat(flux)
            elif not isinstance(term.capacity.law, TabulatedLaw):
                heat += flux.subdomain_integrals(term.q, term.density(u))
    except Inadmissible:
        heat[:] = np.nan
    return heat


def _balance(system: HeatSystem, runs: Sequence[Run]) -> DeferredBalance:
    conditions = condition_flows(system.equation)
    return DeferredBalance(system.flux, runs, _enthalpy_tables(system), conditions)


def _enthalpy_tables(system: HeatSystem) -> list[EnthalpyTable]:
    return [
        EnthalpyTable(region, system.time_points or 0, capacity.enthalpy_table)
        for capacity, region in system.capacity.everywhere()
        if isinstance(capacity, VariableCoefficient) and isinstance(capacity.law, TabulatedLaw)
    ]


def _require_above_absolute_zero(
    system: HeatSystem, history: History, states: Iterable[tuple[int, Array, float]]
) -> None:
    """For a radiating problem's states, each with its slab and its time.

    They are read on the radiating sides and at the elements' centres, which undershoot little.
    """
    if not system.radiation_terms:
        return
    zero = system.radiation_terms[0].zero
    rules = [term.q for term in system.radiation_terms]
    rules.append(system.centres_and_dofs(system.space.domain.whole)[0])
    for n, u, t in states:
        if history.bounds_on(n).low + zero >= 0:
            continue
        for q in rules:
            values = q.values @ u
            if values.min() + zero < -BELOW_ZERO * max(max_norm(u), 1):
                raise ValueError(
                    f"the temperature falls to {values.min():.4g}, below absolute zero, at "
                    f"x = {point_name(q.x[:, values.argmin()])}, t = {t:g}; check the unit of the "
                    "Radiation, and that no more heat is drawn than can enter"
                )


# Conductivities


@ignore_float_errors
def _conductivities(
    system: HeatSystem,
    trajectory: Trajectory,
    n: int,
    context: Context,
    at: float | None = None,
) -> Sequence[Conductivity]:
    """Those of the regions on one slab. A steady state takes its laws ``at`` one time."""
    laws = [term for term in system.forces.recorded if type(term) is Conduction]
    if not laws:
        return system.constant_conductivities
    interval = trajectory.time.one_slab(n)
    U = trajectory.coefficients(n)
    return [
        *system.constant_conductivities,
        *(_of_law(system, each, interval, U, partial(context.states, n), at) for each in laws),
    ]


def _of_law(
    system: HeatSystem,
    term: Conduction,
    interval: TimeSlabs,
    U: Array,
    states: Callable[[Array], Sequence[State]],
    at: float | None,
) -> Conductivity:
    """A law of the place or of members is taken at the centres, and others over their range."""
    law = term.coefficient.law
    assert law is not None
    region = term.q.entities
    if isinstance(law, TabulatedLaw):
        return ConductivityTable(region, [law.polynomials])

    centres, dofs = system.centres_and_dofs(region)
    (slab,) = interval.slabs
    is_sampled = "x" in law.variables or bool(law.members)
    count = max(slab.size, 2) if is_sampled else 1
    if "t" in law.variables:
        count = TIMES
    shares = np.linspace(0, 1, count)
    times = interval.inside(0, np.array(interval.times(0, shares))) if at is None else [at] * count
    if is_sampled:
        found = [
            _law_values(
                law.reading(u.readings(law.members, centres)), centres.x, t, u.values(centres)
            )
            for t, u in zip(times, states(slab.basis.at(shares).toarray()), strict=True)
        ]
        values = np.array(np.broadcast_arrays(*found), np.float32)  # since these are many
        return ConductivitySamples(region, 1, np.where(np.isfinite(values), values, values[-1]))

    def tables(met: Array) -> list[PiecewisePolynomial]:
        u = np.unique(
            np.linspace(met.min(), met.max(), TEMPERATURES if "u" in law.variables else 1)
        )
        x = np.repeat(term.q.x[:, :1], len(u), axis=1)
        return [PiecewisePolynomial.joining(u, _law_values(law, x, t, u)) for t in times]

    over_coefficients = tables(U[:, dofs])
    if all(np.isfinite(table.coefficients).all() for table in over_coefficients):
        return ConductivityTable(region, over_coefficients)
    # The coefficients reach beyond the law's range, so take just what the solver has met.
    return ConductivityTable(region, tables(term.q.values @ (radau_rule(slab).values @ U).T))


def _law_values(law: Law, x: Array, t: float, u: Array) -> Array:
    """The solver has not asked for these, so no failure here may spoil its answer."""
    try:
        return law.values(x, t, u)
    except Exception:
        return np.full(len(u), np.nan)
