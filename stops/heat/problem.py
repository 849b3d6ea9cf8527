"""The heat problem, as users see it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import checked_coefficients, checked_tolerance, true_or_false
from stops.core.arrays import Array, read_only
from stops.core.progress import Progress
from stops.core.resources import available_cores, using_workers
from stops.heat.accuracy.choice_of_space import (
    SteadyTask,
    TransientTask,
    first_space,
    require_fine_enough_run,
    require_fine_enough_state,
    solve_on_chosen_space,
)
from stops.heat.accuracy.estimate import estimate_of_solution, estimate_of_steady_state
from stops.heat.arguments import (
    check_tables,
    checked_places,
    checked_quadrature,
    checked_spaces,
    chooses_slabs,
    require_time,
    warn_of_detached_bodies,
)
from stops.heat.discretisation import Discretisation
from stops.heat.equation import BoundaryEntry, equation_of, revolve_equation
from stops.heat.interfaces.contact import split_at_contacts
from stops.heat.interfaces.placed_layers import require_no_bridge
from stops.heat.interfaces.ties import tied_across_gaps
from stops.heat.recording import record, record_in_turn
from stops.heat.reduced import ReducedModel, reduced_model
from stops.heat.sensitivities import maps
from stops.heat.sensitivities.discrete import equations_of
from stops.heat.sensitivities.material_load import material_load
from stops.heat.solution import Solution, SteadyState
from stops.heat.system import HeatSystem
from stops.heat.terms.user import Term
from stops.meshes.mesh import Mesh
from stops.operators.base import Operator
from stops.parallel.communicator import Communicator
from stops.results.record import ErrorEstimate
from stops.solvers.log import SolverLog
from stops.spaces.axisymmetric import revolve, section_of
from stops.spaces.field import Field
from stops.spaces.layered import body_of
from stops.spaces.protocols import Space, Where
from stops.spaces.regions import ByRegion
from stops.spacetime.driver import DiscreteSolution
from stops.spacetime.evolve import as_evolved, march
from stops.spacetime.low_rank import flat
from stops.spacetime.methods.method import MethodResult
from stops.spacetime.methods.multigrid import cycle_from_keywords
from stops.spacetime.methods.options import Smoother, solve_options
from stops.spacetime.steady import checked_moment
from stops.spacetime.time_slabs import TimeSlabs, as_time_slabs
from stops.splines.geometry.domain import Domain

NO_SPACE = "and the problem has none; give it one: a solution's u.at(t).space, or a state's u.space"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class HeatProblem:
    """``capacity ∂u/∂t − div(conductivity ∇u) + reaction u = source``, in space and time.

    Functions get ``x`` of shape ``(d, n)`` and a float ``t``, and return shape ``(n,)`` or a
    number. Source, initial value and materials may also be mappings from patch numbers or
    region names. Materials, sources and fluxes that depend on the temperature are written as
    :class:`Table`, :class:`Varying` or :class:`Melting`.

    :param space: a :class:`Domain` or a :class:`Mesh`, on which a space is chosen for the
        tolerance. Or a :class:`SplineSpace` or :class:`MeshSpace`, or a list with one for each
        slab, all on the same domain; those are never refined.
    :param time: :class:`TimeSlabs`; or an end, or ``(start, end)``, for which slabs are chosen
        to a tolerance. :meth:`steady` needs none.
    :param source: a number, ``source(x, t)``, :class:`Separable`, :class:`Table` or
        :class:`Power`; 0 in regions not listed.
    :param initial: a number, ``initial(x)``, ``u.at(t)`` of an earlier solution, a steady
        state, or ``"periodic"`` for the state that repeats after the problem's time.
    :param boundary: a condition, a :class:`Contact`, a :class:`Layer`, or a list. Sides without a
        condition are insulated.
    :param conductivity: a number, a symmetric ``(d, d)`` matrix, or a function of ``x`` for either;
        or a list of ``d`` conductivities along the axes.
    :param capacity: density times specific heat: a number or a function of ``x``.
    :param reaction: a number or a function of ``x``; 0 in regions not listed.
    :param quadrature: Gauss points per element and direction for the data, in space and in
        time, if more than ``degree + 1``. Where they are too few, elements are subdivided.
    :param velocity: a vector or a function of ``x``, which adds ``capacity velocity·∇u``.
    :param axisymmetric: whether the 1D or 2D domain is the section of a body of revolution, with
        the radius ``x[0]``. Integrals and heat flows are then the whole body's, in 1D per length.
    :param terms: your own :class:`Term` objects, on all functions of :attr:`space`.

    >>> space = SplineSpace(domains.interval(0, 1), 2)
    >>> exact = lambda x, t: 1 + x[0] ** 2 + 2 * t
    >>> problem = HeatProblem(space, TimeSlabs([0, 1], 2), initial=lambda x: exact(x, 0),
    ...                       boundary=Dirichlet(exact))
    >>> print(problem.solve()([0.5], 1).round(12))
    3.25
    """

    #: The slabs, the end, or start and end, as given.
    time: Any
    _given_space: Space | tuple[Space, ...] | None
    # On the given spaces, or else on the one that the choice starts from.
    first: Discretisation

    def __init__(
        self,
        space: Domain | Mesh | Space | Sequence[Space],
        time: TimeSlabs | float | tuple[float, float] | None = None,
        *,
        source: ByRegion = 0,
        initial: ByRegion | str = 0,
        boundary: BoundaryEntry | Iterable[BoundaryEntry] = (),
        conductivity: ByRegion | ArrayLike = 1,
        capacity: ByRegion = 1,
        reaction: ByRegion = 0,
        quadrature: int | None = None,
        velocity: ByRegion | ArrayLike | None = None,
        axisymmetric: bool = False,
        terms: Term | Iterable[Term] = (),
    ) -> None:
        if isinstance(initial, Solution):
            raise TypeError("initial must be the field at one time, u.at(t), and not all of u")
        slabs = as_time_slabs(time)
        is_bare = isinstance(space, Domain | Mesh)
        if isinstance(space, Domain | Mesh):
            space = first_space(space)
        listed = list(boundary) if isinstance(boundary, Iterable) else [boundary]
        spaces = tied_across_gaps(checked_spaces(space, len(slabs)), listed)
        quadrature = checked_quadrature(quadrature)
        equation = equation_of(
            spaces[0].domain,
            source=source,
            initial=initial,
            boundary=listed,
            conductivity=conductivity,
            capacity=capacity,
            reaction=reaction,
            velocity=velocity,
            terms=terms,
        )
        if equation.terms and is_bare:
            raise ValueError(f"terms= act on the functions of a space, {NO_SPACE}")
        if equation.terms and len(set(spaces)) > 1:
            raise ValueError("terms= act on the functions of one space, and here the space changes")
        if time is not None:
            check_tables(equation, slabs.breaks[0], slabs.breaks[-1])
        warn_of_detached_bodies(equation)
        for layer in equation.layers:
            require_no_bridge(layer, equation.conductivity, equation.initial, body_of(spaces[0]))
        if true_or_false(axisymmetric, "axisymmetric"):
            equation = revolve_equation(equation, spaces[0])
        contact_pairs, spaces = split_at_contacts(
            equation.contact_pairs,
            equation.conductivity,
            equation.initial,
            equation.outer_faces,
            spaces,
        )
        equation = replace(equation, contact_pairs=contact_pairs)
        shown_space = spaces[0] if isinstance(space, Space) else spaces
        if axisymmetric:
            spaces = tuple(map(cache(revolve), spaces))
        first = Discretisation(equation, spaces, slabs, quadrature)
        self._set_fields(None if is_bare else shown_space, time, first)

    def _set_fields(self, space: Any, time: Any, first: Discretisation) -> None:
        object.__setattr__(self, "_given_space", space)
        object.__setattr__(self, "time", time)
        object.__setattr__(self, "first", first)

    @property
    def space(self) -> Any:
        """The space, or a tuple of them. It has the added functions of contacts and layers too."""
        self._require_space()
        return self._given_space

    @property
    def discretisation(self) -> Discretisation:
        """The equation on the given spaces.

        :meta private:
        """
        self._require_space()
        return self.first

    @property
    def is_bare(self) -> bool:
        """Whether its space is to be chosen.

        :meta private:
        """
        return self._given_space is None

    def _require_space(self) -> None:
        if self._given_space is None:
            raise ValueError(f"this needs a space, {NO_SPACE}")

    def __repr__(self) -> str:
        if self._given_space is None:
            return f"HeatProblem(on a {type(self.first.equation.geometry).__name__})"
        if self.first.equation.lacks_members:
            return f"HeatProblem(for a Coupled, on {self._given_space!r})"
        if not isinstance(self.time, TimeSlabs):
            return f"HeatProblem({len(self.free):,} unknowns in space)"
        return f"HeatProblem({len(self.time)} slabs, {self._unknowns:,} unknowns)"

    @property
    def evolution(self) -> Any:
        """The :class:`Evolution` that :meth:`solve` gives to :func:`evolve`, on all functions.

        It knows its Dirichlet values and the breakpoints of its data. Its ``.initial`` is the first
        state, or ``"periodic"``. With a list of spaces, it is a tuple of one for each slab.

        >>> problem = HeatProblem(SplineSpace(domains.interval(0, 1), 1), 2, source=3, initial=1)
        >>> system = problem.evolution
        >>> evolve(system, system.initial, 2)(2).round(9)
        array([7., 7.])
        """
        self.first.equation.require_storage()
        return self._like_space(self.discretisation.systems)

    # The discrete system, on the free unknowns

    @property
    def free(self) -> Any:
        """The numbers of the functions without Dirichlet data; with a list of spaces, a tuple."""
        return self._like_space([each.constraints.free for each in self.discretisation.systems])

    @property
    def mass(self) -> Any:
        """``M``, with the capacity; with a list of spaces, a tuple of one for each slab."""
        return self._like_space([each.pencil.M for each in self._linear_systems()])

    @property
    def stiffness(self) -> Any:
        """``K``, with the reaction and Robin terms; with a list of spaces, a tuple."""
        return self._like_space([each.pencil.K for each in self._linear_systems()])

    @property
    def operator(self) -> Operator:
        """``L``. The unknowns are ordered by slab, then time function, then space function."""
        return self._linear().problem.operator

    @cached_property
    def rhs(self) -> Array:
        """The flat, read-only right-hand side of ``operator @ coefficients = rhs``."""
        problem = self._linear().problem
        return read_only(flat(problem.rhs(range(len(problem.time)), Progress())))

    def linearised(self, u: Solution | SteadyState) -> Operator:
        """The Jacobian of the discrete equations at a solution, on that solution's slabs.

        It is a :class:`BlockBidiagonal` on the free unknowns, with an exact adjoint, and for a
        linear problem it is :attr:`operator`. A periodic problem's has a corner block too. At a
        steady state it is the derivative of the steady equations, on the free functions.

        >>> space = SplineSpace(domains.interval(0, 1), 1, refine=1)
        >>> problem = HeatProblem(space, TimeSlabs([0, 1, 2], 1), source=Varying(lambda u: 1 - u))
        >>> problem.linearised(problem.solve()).shape
        (12, 12)
        """
        equations, x = equations_of(self.discretisation, u)
        return equations.jacobian(x)

    def multigrid(
        self,
        *,
        smoother: Smoother | None = None,
        cycle: str = "V",
        levels: int | None = None,
        **options: Any,
    ) -> Operator:
        """One multigrid cycle, as an operator. The arguments are :func:`spacetime_multigrid`'s."""
        problem = self._linear().problem
        keywords = {"smoother": smoother, "cycle": cycle, "levels": levels, **options}
        return cycle_from_keywords(problem.operator, problem.coarse_spaces, keywords)

    def coarsen(self) -> tuple["HeatProblem", Operator]:
        """The problem on the next level of its cycle, and the prolongation of its free unknowns.

        Slabs merge in pairs. The space is coarsened too if the slabs are long enough for that,
        or if there is only one.

        >>> space = SplineSpace(domains.interval(0, 1), 1, refine=3)
        >>> HeatProblem(space, TimeSlabs.uniform(1, 4, 1), boundary=Dirichlet(0)).coarsen()
        (HeatProblem(2 slabs, 12 unknowns), BlockDiagonal (56 x 12))
        """
        coarse, prolongation = self._linear().coarsen()
        problem = object.__new__(HeatProblem)
        space = self._like_space([section_of(each) for each in coarse.spaces])
        problem._set_fields(space, coarse.time, coarse)
        return problem, prolongation

    # Maps for inverse problems

    @cached_property
    def initial_load(self) -> Operator:
        """From an initial value's coefficients, as ``space.project`` gives them, to ``rhs``.

        In a nonlinear problem it maps a change of the initial value to the load that it causes.
        """
        return maps.initial_load(self._on_given_slabs().systems[0], self._unknowns)

    @cached_property
    def source_load(self) -> Operator:
        """From a source's coefficients, ``time.size × space.size`` and flat, to ``rhs``."""
        return maps.source_load(self._on_given_slabs().time, self.discretisation.systems)

    def material_load(
        self, u: Solution | SteadyState, material: str, where: Where = None
    ) -> Operator:
        """From a change of a material, as ``space.project`` gives it, to the load that it causes.

        ``inverse(problem.linearised(u)) @ load`` is then the derivative of the free unknowns. The
        change is added to the material, whatever that is: a number, a matrix or a law.

        :param u: this problem's solution or steady state, whose slabs the load is on.
        :param material: ``"conductivity"``, ``"capacity"``, ``"reaction"``, or ``"transfer"``
            for that of the :class:`Robin` conditions.
        :param where: the region, or for the transfer the boundary, outside which nothing changes.

        >>> rod = SplineSpace(domains.interval(0, 1), 2)
        >>> problem = HeatProblem(rod, source=8, conductivity=2, boundary=Dirichlet(0))
        >>> u = problem.steady()  # 1 / conductivity in the middle
        >>> load = problem.material_load(u, "conductivity")
        >>> problem.sensors([0.5]) @ inverse(problem.linearised(u)) @ load @ rod.project(1)
        array([-0.25])
        """
        equations, x = equations_of(self.discretisation, u)
        return material_load(equations, x, material, where)

    def sensors(self, points: ArrayLike, times: ArrayLike | None = None) -> Operator:
        """From the unknowns to ``u(points, times).ravel()``, leaving out the Dirichlet values.

        Without ``times``, the unknowns are the free coefficients of a steady state.
        """
        systems = self.discretisation.systems
        if times is None:
            return maps.sensors_in_space(systems[0], points)
        return maps.sensors(self._on_given_slabs().time, systems, points, times)

    def reduced(
        self, inputs: Mapping[str, Where], outputs: Mapping[str, Any], *, rtol: float = 1e-3
    ) -> ReducedModel:
        """A compact model of a linear problem, from powers to the rises that they cause.

        The problem's own sources, ambients, fixed values and initial value play no part in it.

        :param inputs: for each name, the region or boundary over which one watt is spread evenly.
        :param outputs: for each name, a point, or the region or boundary whose mean is meant.
        :param rtol: the bound on an output's error under any course of a power, as a share of the
            steady rise that the largest power would cause.

        >>> rod = SplineSpace(domains.interval(0, 1), 2, refine=4)
        >>> problem = HeatProblem(rod, conductivity=4, boundary=Dirichlet(0, "xmax"))
        >>> model = problem.reduced({"P": "xmin"}, {"T": [0]})
        >>> model.step(100).round(6)
        array([[0.25]])
        """
        system, *others = dict.fromkeys(self._linear_systems())
        if others:
            raise ValueError("a reduced model needs one space, and here the space changes")
        return reduced_model(system, inputs, outputs, rtol)

    # Solving

    def solve(
        self,
        *,
        tolerance: float | None = None,
        times: ArrayLike | None = None,
        points: ArrayLike | None = None,
        until: Callable[[Field], Any] | None = None,
        method: str = "auto",
        rtol: float | None = None,
        workers: int | None = None,
        comm: Any = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Solution:
        """The solution, or else :class:`ConvergenceError`.

        :param tolerance: the bound on the error, in the units of ``u``: of space and time together
            on a bare geometry, and of time alone on a given space. The given breaks stay, and slabs
            are divided. Without it, ``TimeSlabs`` are used as they are, an end alone means 1e-3 of
            the solution's range in time, and a bare geometry 1e-2 of it in space.
        :param times: those at which alone the tolerance is to hold, besides the end. Errors that
            die away before the next of them then cost nothing.
        :param points: on a bare geometry, those at which alone the error in space counts.
        :param until: a function of the present :class:`Field`. The run ends where that changes its
            sign, if it does; ``u.breaks[-1]`` is then that time.
        :param rtol: the bound on ``‖rhs − operator @ c‖ / ‖rhs‖``, unless rounding alone is larger.
            Iterations go on until the error is also below about ``100 * rtol`` of the range. By
            default it is 1e-8, or with a tolerance just what that needs.
        :param method: ``"march"``, ``"multigrid"``, ``"gmres"`` (with one cycle as the
            preconditioner), ``"projection"``, or ``"auto"`` for the cheapest.
        :param workers: the number of threads; by default as many as BLAS would use.
        :param comm: an mpi4py communicator, over whose ranks the slabs are spread.
        :param progress: whether to show a bar on long work; by default in terminals and notebooks.
        :param options: ``decomposition`` and ``shifted`` of :func:`slab_inverse`; for multigrid
            and GMRES also ``smoother``, ``cycle``, ``levels``, ``damping``, ``steps`` and
            ``maxiter`` (100).
        """
        require_time(self.time)
        options.update(method=method, rtol=rtol, workers=workers, progress=progress, comm=comm)
        self.first.equation.require_storage()
        space = self.first.spaces[0]
        if self._given_space is None:
            task = TransientTask(
                self.first, _one_number(tolerance), options, self.time, times, until
            )
            u: Solution = solve_on_chosen_space(task, space, checked_places(points, space))
            return u
        self._refuse_points(points)
        found = self.first.evolve(self.time, tolerance, times, options, self.first.ending(until))
        if self.first.is_unsized and chooses_slabs(self.time, tolerance):
            task = TransientTask(self.first, _one_number(tolerance), options, self.time, times)
            require_fine_enough_run(task, found)
        return self.first.checked_solution(found, workers)

    def _refuse_points(self, points: ArrayLike | None) -> None:
        if points is not None:
            raise TypeError(
                "points says where the error in space counts, and a given space is never refined; "
                "give the domain or the mesh in its place, or call error_estimate(u, points=...)"
            )

    def march(
        self,
        *,
        tolerance: float | None = None,
        until: Callable[[Field], Any] | None = None,
        rtol: float | None = None,
        workers: int | None = None,
        **options: Any,
    ) -> Iterator[Solution]:
        """Yield the solution on one slab after the other, in the memory that one slab needs.

        ``tolerance`` and ``until`` are those of :meth:`solve`. Where the shifted solves iterate,
        ``rtol`` bounds the relative residual of each slab. The options are ``decomposition`` and
        ``shifted``.

        >>> space = SplineSpace(domains.interval(0, 1), 1)
        >>> problem = HeatProblem(space, TimeSlabs([0, 1, 2], 1), source=3)
        >>> [round(u.integral(u.breaks[-1]), 9) for u in problem.march()]
        [3.0, 6.0]
        """
        require_time(self.time)
        problem = self.discretisation
        problem.equation.require_storage()
        if self.first.is_unsized and chooses_slabs(self.time, tolerance):
            self.solve(tolerance=tolerance, until=until, workers=workers, progress=False)
        pieces = march(
            problem.systems,
            problem.initial,
            self.time,
            tolerance=tolerance,
            until=problem.ending(until),
            options=solve_options("march", rtol, options),
            workers=available_cores() if workers is None else workers,
        )
        return map(Solution, record_in_turn(pieces))

    def steady(
        self,
        t: float | None = None,
        *,
        tolerance: float | None = None,
        points: ArrayLike | None = None,
        **options: Any,
    ) -> SteadyState:
        """The state at which the body would come to rest. It can be another problem's ``initial``.

        Data are taken as they are at ``t``, by default the start. An insulated body keeps its
        initial heat, and with a net source it has no steady state, which is a ``ValueError``.
        ``tolerance`` and ``points`` are for a bare geometry, as in :meth:`solve`. The options are
        those of :func:`steady_state`.

        >>> space = SplineSpace(domains.interval(0, 1), 2)
        >>> u = HeatProblem(space, source=8, boundary=Dirichlet(0)).steady()
        >>> print(u([0.5]).round(12), round(u.heat_flow("xmin"), 12))
        1.0 -4.0
        """
        t = checked_moment(self.first.time.breaks[0] if t is None else t)
        task = SteadyTask(self.first, _one_number(tolerance), options, t)
        if self._given_space is None:
            space = self.first.spaces[0]
            u: SteadyState = solve_on_chosen_space(task, space, checked_places(points, space))
            return u
        self._refuse_points(points)
        if tolerance is not None and not self.first.is_unsized:
            raise TypeError(
                "a steady state has no error in time, and a given space is never refined; for a "
                "tolerance, give the domain or the mesh in its place"
            )
        u = self.first.steady(t, **options)
        if tolerance is not None:
            require_fine_enough_state(task, u)
        return u

    def error_estimate(
        self, u: Solution | SteadyState, t: ArrayLike | None = None, points: ArrayLike | None = None
    ) -> ErrorEstimate:
        """The largest errors at any point that come of the space and of the slabs.

        The result has ``.space`` and ``.time``, in the units of ``u`` and the shape of ``t``. They
        are estimates, usually within a factor of 3, and no bounds. They take two more solves up to
        the last ``t`` on finer slabs, one of them with every element halved.

        :param u: what this problem's :meth:`solve` or :meth:`steady` gave.
        :param t: a time or an array of them. A steady state needs none, and its ``.time`` is 0.
        :param points: those at which alone the errors count.

        >>> space = SplineSpace(domains.interval(0, 1), 2, refine=4)
        >>> problem = HeatProblem(space, TimeSlabs([0, 0.1], 1), initial=1, boundary=Dirichlet(0))
        >>> problem.error_estimate(problem.solve(), 0.1)
        ErrorEstimate(space=8e-05, time=0.057)
        """
        if not isinstance(u, Solution | SteadyState):
            raise TypeError(f"u must be what solve() or steady() gave, got {u!r:.60}")
        problem = self.first
        if problem.equation.terms:
            raise ValueError("the estimate needs a finer space, on which terms= are not defined")
        space = (u if isinstance(u, SteadyState) else u.at(u.breaks[-1])).integration_space
        if self._given_space is None:
            if space.domain is not problem.equation.geometry:
                raise ValueError(
                    "u is on another domain object than the problem; if it was loaded, state the "
                    "problem on u.at(t).space.domain, or read u.error"
                )
            problem = problem.on(space)
        x = checked_places(points, space)
        with using_workers(available_cores()):
            if isinstance(u, SteadyState):
                return estimate_of_steady_state(problem, u, t, x)
            if self.time is None:
                raise ValueError("u is of another problem: this one has no time")
            if t is None:
                raise TypeError("error_estimate needs a time t, unless u is a steady state")
            return estimate_of_solution(problem, u, t, x, Progress())

    def solution(self, coefficients: ArrayLike) -> Solution:
        """The solution with these free coefficients, and this problem's Dirichlet values.

        As in :meth:`solve`, laws are held within the range that the data prove.
        """
        discretisation = self._on_given_slabs().for_stored(np.size(coefficients))
        values = checked_coefficients(coefficients, discretisation.problem.size)
        given = DiscreteSolution(
            discretisation.problem_on(), MethodResult(values, "given", np.empty(0))
        )
        return Solution(record(as_evolved(given, None, SolverLog(), Communicator())))

    def _on_given_slabs(self) -> Discretisation:
        if not isinstance(self.time, TimeSlabs):
            raise ValueError(
                "this needs fixed slabs, and the problem has none; give it TimeSlabs, such as "
                "u.time of its solution"
            )
        return self.discretisation

    def _linear_systems(self) -> Sequence[HeatSystem]:
        if not self.discretisation.is_linear:
            raise ValueError(
                "this needs a linear problem with constant laws, and here a term depends on the "
                "temperature or the time; linearised(u) is the Jacobian at a solution"
            )
        return self.discretisation.systems

    def _linear(self) -> Discretisation:
        self._linear_systems()
        return self._on_given_slabs()

    @property
    def _unknowns(self) -> int:
        return self._on_given_slabs().problem.size

    def _like_space(self, of_slabs: Sequence[Any]) -> Any:
        """One item if the problem was given one space, else a tuple."""
        return tuple(of_slabs) if isinstance(self.space, tuple) else of_slabs[0]


def _one_number(tolerance: Any) -> float | None:
    return None if tolerance is None else checked_tolerance(tolerance)
