"""The coupled problem, as users see it."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

from numpy.typing import ArrayLike

from stops.core.arguments import checked_tolerance
from stops.heat.accuracy.choice_of_space import solve_on_chosen_space
from stops.heat.arguments import check_tables, checked_places, chooses_slabs, require_time
from stops.heat.coupled.choice_of_space import CoupledTask, SteadyTasks, TransientTasks
from stops.heat.coupled.discretisation import CoupledDiscretisation
from stops.heat.coupled.members import InternalVariable, Node, OtherMember, Sensor, Stream, Switch
from stops.heat.coupled.names import Names
from stops.heat.coupled.solution import CoupledSolution
from stops.heat.discretisation import Discretisation
from stops.heat.problem import HeatProblem
from stops.spaces.axisymmetric import is_revolved
from stops.spacetime.steady import checked_moment
from stops.spacetime.time_slabs import TimeSlabs, as_time_slabs

NO_SPACE = 'give each HeatProblem one, such as found["T"].at(t).space of its solution'


class Coupled:
    """Heat problems on one domain, with nodes, streams and controllers, which are solved together.

    Each keyword names a member: a :class:`HeatProblem` without a time of its own, an
    :class:`InternalVariable`, a :class:`Node`, a :class:`Stream`, a :class:`Sensor` or a
    :class:`Switch`. A :class:`Varying` reads members through parameters of their names, and a
    field's gradient, of shape ``(d, n)``, through ``grad_`` and its name.

    :param time: as for :class:`HeatProblem`. :meth:`steady` needs none.

    >>> rod = SplineSpace(domains.interval(0, 1), 2, refine=0)
    >>> ends = [Dirichlet(0, "xmin"), Dirichlet(2, "xmax")]
    >>> current = HeatProblem(rod, capacity=0, boundary=ends)
    >>> heat = HeatProblem(rod, source=Varying(lambda grad_phi: grad_phi[0] ** 2))
    >>> print(Coupled(3, T=heat, phi=current).solve()["T"]([0.5], 3).round(6))
    12.0
    """

    def __init__(
        self,
        time: TimeSlabs | float | tuple[float, float] | None = None,
        **members: HeatProblem | OtherMember,
    ) -> None:
        self._time = time
        slabs = as_time_slabs(time)
        problems = _checked_problems(members, time)
        #: The heat problems on a bare geometry.
        self.bare = [name for name, problem in problems.items() if problem.is_bare]
        unbound = {n: m.first if isinstance(m, HeatProblem) else m for n, m in members.items()}
        names = Names(unbound)
        _check_references(names)
        bound = {name: _on_slabs(names, name, slabs) for name in problems}
        for each in bound.values() if time is not None else ():
            check_tables(each.equation, slabs.breaks[0], slabs.breaks[-1])
        #: On the given spaces, or else on those that the choice starts from.
        self.first = CoupledDiscretisation({**unbound, **bound}, slabs)
        self._system = self.first.systems[0]

    @property
    def time(self) -> Any:
        """The slabs, the end, or start and end, as given."""
        return self._time

    def __repr__(self) -> str:
        return f"Coupled({', '.join(self.first.members)})"

    @property
    def evolution(self) -> Any:
        """The :class:`Evolution` that :meth:`solve` gives to :func:`evolve`, with its ``.initial``.

        Its state has a block for each member, and its matrices are :class:`Block` operators.
        """
        if self.bare:
            raise ValueError(f"this needs spaces, and {self.bare[0]} has none; {NO_SPACE}")
        return self._system

    def solve(
        self,
        *,
        tolerance: float | Mapping[str, float] | None = None,
        times: ArrayLike | None = None,
        points: ArrayLike | None = None,
        until: Callable[..., Any] | None = None,
        **options: Any,
    ) -> CoupledSolution:
        """The solution, or else :class:`ConvergenceError`.

        :param tolerance: one number, or one for some of the members. The others get the default
            of :meth:`HeatProblem.solve`, as a share of their own range.
        :param until: a function whose parameters are named after members, or ``t``. It gets a
            :class:`Field` or a number for each, and the run ends where it changes its sign.

        The other arguments are those of :meth:`HeatProblem.solve`.
        """
        require_time(self.time)
        tolerances = self._checked_tolerances(tolerance)
        task = TransientTasks(self.first, self.bare, tolerances, options, self.time, times, until)
        if self.bare:
            return self._on_chosen_spaces(task, points)
        self._refuse_points(points)
        found = task.run(self.first, self.time, tolerances, times)
        if chooses_slabs(self.time, tolerances):
            task.require_fine_enough(found)
        return self.first.checked_solution(found, options.get("workers"))

    def steady(
        self,
        t: float | None = None,
        *,
        tolerance: float | Mapping[str, float] | None = None,
        points: ArrayLike | None = None,
        **options: Any,
    ) -> CoupledSolution:
        """The state at which all would come to rest, as in :meth:`HeatProblem.steady`."""
        t = checked_moment(self.first.time.breaks[0] if t is None else t)
        tolerances = self._checked_tolerances(tolerance)
        task = SteadyTasks(self.first, self.bare, tolerances, options, t)
        if self.bare:
            return self._on_chosen_spaces(task, points)
        self._refuse_points(points)
        if tolerances is not None and not task.checked:
            raise TypeError(
                "a steady state has no error in time, and given spaces are never refined; for a "
                "tolerance, give the domain or the mesh in their place"
            )
        found = self.first.steady(t, **options)
        if tolerances is not None:
            task.require_fine_enough(found)
        return found

    def _on_chosen_spaces(self, task: CoupledTask, points: ArrayLike | None) -> CoupledSolution:
        space = self.first.fields[self.bare[0]].spaces[0]
        found: CoupledSolution = solve_on_chosen_space(task, space, checked_places(points, space))
        return found

    def _refuse_points(self, points: ArrayLike | None) -> None:
        if points is not None:
            raise TypeError(
                "points says where the error in space counts, and given spaces are never refined; "
                "give the domain or the mesh in their place"
            )

    def _checked_tolerances(self, given: Any) -> dict[str, float] | None:
        if given is None:
            return None
        if not isinstance(given, Mapping):
            return dict.fromkeys(self.first.members, checked_tolerance(given))
        for name in given:
            self.first.names.require(name, "tolerance")
        return {name: checked_tolerance(each) for name, each in given.items()}


def _checked_problems(members: Mapping[str, Any], time: Any) -> dict[str, HeatProblem]:
    """Those members that are heat problems."""
    if not members:
        raise TypeError(
            "Coupled takes its members as keywords, as in Coupled(60, T=heat, air=node)"
        )
    for name, member in members.items():
        if not isinstance(member, HeatProblem | OtherMember):
            raise TypeError(
                f"{name} must be a HeatProblem, an InternalVariable, a Node, a Stream, a Sensor or "
                f"a Switch, got {member!r:.60}"
            )
    problems = {name: each for name, each in members.items() if isinstance(each, HeatProblem)}
    for name, problem in problems.items():
        if problem.time is not None and problem.time != time:
            raise ValueError(f"{name} has a time of its own; give the time to Coupled alone")
        if len(set(problem.first.spaces)) > 1:
            raise ValueError(f"{name} has several spaces; a member keeps one for the whole run")
    firsts = {name: problem.first for name, problem in problems.items()}
    for (name, one), (other_name, other) in pairwise(firsts.items()):
        both = f"{name} and {other_name}"
        if not one.equation.geometry.equals(other.equation.geometry):
            raise ValueError(f"{both} are on different domains, and must share one")
        if len(one.equation.geometry.ties) != len(other.equation.geometry.ties):
            raise ValueError(f"{both} must have the same ties; give both a Contact with the gap")
        if is_revolved(one.spaces[0]) != is_revolved(other.spaces[0]):
            raise ValueError(f"{both} must both be axisymmetric, or neither")
    starts = {each.is_periodic for each in firsts.values() if each.equation.stores_heat}
    if len(starts) > 1:
        raise ValueError('initial="periodic" must hold for all heat problems with a capacity')
    return problems


def _check_references(names: Names) -> None:
    """Those that members have in their arguments, and not in laws."""
    has_body = any(isinstance(each, Discretisation) for each in names.members.values())
    for name, member in names.members.items():
        if isinstance(member, Sensor):
            names.require(member.field, f"the Sensor {name}", (Discretisation, InternalVariable))
        elif isinstance(member, Switch):
            names.require(member.probe, f"the Switch {name}", (Sensor, Node, Stream))
        elif isinstance(member, Stream) and isinstance(member.inlet, str):
            names.require(member.inlet, f"the inlet of {name}", (Node, Stream, Sensor))
        if isinstance(member, InternalVariable | Stream) and not has_body:
            raise ValueError(f"{name} needs a body, and no member is a HeatProblem")


def _on_slabs(names: Names, name: str, slabs: TimeSlabs) -> Discretisation:
    """A heat problem with bound laws. One that reads no member keeps what it has assembled."""
    own = names.members[name]
    assert isinstance(own, Discretisation)
    return own.as_member(names.bind_equation(name, own.equation), slabs)
