"""The heat problem, as users see it."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from stops.core.arguments import (
    checked_coefficients,
    true_or_false,
)
from stops.core.arrays import Array
from stops.core.faces import Face, behind, face_on
from stops.core.progress import Progress
from stops.core.resources import available_cores, using_workers
from stops.heat import maps
from stops.heat.axisymmetry import about_the_axis
from stops.heat.coarsening import coarsened
from stops.heat.conditions import Condition
from stops.heat.contact import Contact
from stops.heat.cutting import cut_at_joints
from stops.heat.discretisation import NO_RESIDUALS, Discretisation
from stops.heat.equation import equation_of
from stops.heat.estimate import (
    ErrorEstimate,
    estimate_of_solution,
    estimate_of_steady_state,
)
from stops.heat.fingerprint import marks_of
from stops.heat.material_load import material_load
from stops.heat.nonlinear_discretisation import discretised
from stops.heat.posed import solved_by
from stops.heat.problem_arguments import (
    asks_for_periodic_state,
    checked_moment,
    checked_quadrature,
    checked_spaces,
    chooses_slabs,
)
from stops.heat.solution import Solution
from stops.heat.steady_state import SteadyState
from stops.heat.table_checks import check_tables
from stops.heat.tolerance import allowance_for, march_within, solve_within
from stops.operators.base import Operator
from stops.parallel.checksums import require_agreement
from stops.parallel.communicator import Communicator
from stops.spaces.axisymmetric import section_of
from stops.spaces.protocols import Space, Where
from stops.spaces.regions import ByRegion
from stops.spacetime.methods.method import MethodResult
from stops.spacetime.methods.multigrid import cycle_from_keywords
from stops.spacetime.methods.options import Smoother, solve_options
from stops.spacetime.time_slabs import TimeSlabs, as_time_slabs


class HeatProblem(Face[Discretisation]):
    """``capacity ∂u/∂t − div(conductivity ∇u) + reaction u = source``, in space and time.

    Functions get ``x`` of shape ``(d, n)`` and a float ``t``, and return shape ``(n,)`` or a
    number. Source, initial value and materials may also be mappings from patch numbers or
    region names. Materials, sources and fluxes that depend on the temperature are written as
    :class:`Table`, :class:`Varying` or :class:`Melting`.

    :param space: a :class:`SplineSpace` or :class:`MeshSpace`, or a list with one for each slab,
        all on the same domain.
    :param time: :class:`TimeSlabs`; or an end, or ``(start, end)``, for which slabs are chosen
        to a tolerance. :meth:`steady` needs none.
    :param source: a number, ``source(x, t)``, :class:`Separable` or :class:`Table`; 0 in regions
        not listed.
    :param initial: a number, ``initial(x)``, ``u.at(t)`` of an earlier solution, a steady
        state, or ``"periodic"`` for the state that repeats after the problem's time.
    :param boundary: one condition or :class:`Contact`, or a list. Sides without any are insulated.
    :param conductivity: a number, a symmetric ``(d, d)`` matrix, or a function of ``x`` for either.
    :param capacity: density times specific heat: a number or a function of ``x``.
    :param reaction: a number or a function of ``x``; 0 in regions not listed.
    :param quadrature: Gauss points per element and direction for the data, in space and in
        time, where more than ``degree + 1`` are needed.
    :param velocity: a vector or a function of ``x``, which adds ``capacity velocity·∇u``.
    :param axisymmetric: whether the 1D or 2D domain is the section of a body of revolution, with
        the radius ``x[0]``. Integrals and heat flows are then the whole body's, in 1D per length.

    >>> space = SplineSpace(domains.interval(0, 1), 2)
    >>> exact = lambda x, t: 1 + x[0] ** 2 + 2 * t
    >>> problem = HeatProblem(space, TimeSlabs([0, 1], 2), initial=lambda x: exact(x, 0),
    ...                       boundary=Dirichlet(exact))
    >>> print(problem.solve()([0.5], 1).round(12))
    3.25
    """

    #: The space, or a tuple of them. With a :class:`Contact`, it has the doubled functions too.
    space: Space | tuple[Space, ...]
    #: The slabs, the end, or start and end, as given.
    time: Any

    def __init__(
        self,
        space: Space | Sequence[Space],
        time: TimeSlabs | float | tuple[float, float] | None = None,
        *,
        source: ByRegion = 0,
        initial: ByRegion | str = 0,
        boundary: Condition | Contact | Iterable[Condition | Contact] = (),
        conductivity: ByRegion | ArrayLike = 1,
        capacity: ByRegion = 1,
        reaction: ByRegion = 0,
        quadrature: int | None = None,
        velocity: ByRegion | ArrayLike | None = None,
        axisymmetric: bool = False,
    ) -> None:
        timeline = as_time_slabs(time)
        periodic = asks_for_periodic_state(initial)
        spaces = checked_spaces(space, len(timeline))
        quadrature = checked_quadrature(quadrature)
        equation = equation_of(
            spaces[0].domain,
            source=source,
            initial=0 if isinstance(initial, str) else initial,
            boundary=boundary,
            conductivity=conductivity,
            capacity=capacity,
            reaction=reaction,
            velocity=velocity,
        )
        if time is not None:
            check_tables(equation, timeline.breaks[0], timeline.breaks[-1], periodic)
        equation, spaces = cut_at_joints(equation, spaces)
        vars(self).update(space=spaces[0] if isinstance(space, Space) else spaces, time=time)
        if true_or_false(axisymmetric, "axisymmetric"):
            equation, spaces = about_the_axis(equation, spaces)
        super().__init__(discretised(equation, spaces, timeline, quadrature, periodic))

    def __repr__(self) -> str:
        if not isinstance(self.time, TimeSlabs):
            return f"HeatProblem({len(self.free):,} unknowns in space)"
        return f"HeatProblem({len(self.time)} slabs, {self._unknowns:,} unknowns)"

    # The discrete system, on the free unknowns

    @property
    def free(self) -> Any:
        """The numbers of the functions without Dirichlet data; with a list of spaces, a tuple."""
        return self._like_space([each.numbering.free for each in behind(self).evolutions])

    @property
    def mass(self) -> Any:
        """``M``, with the capacity; with a list of spaces, a tuple of one for each slab."""
        return self._like_space([pencil.M for pencil in self._linear().cylinder.system.pencils])

    @property
    def stiffness(self) -> Any:
        """``K``, with the reaction and Robin terms; with a list of spaces, a tuple."""
        return self._like_space([pencil.K for pencil in self._linear().cylinder.system.pencils])

    @property
    def operator(self) -> Operator:
        """``L``. The unknowns are ordered by slab, then time function, then space function."""
        return self._linear().cylinder.system

    @property
    def rhs(self) -> Array:
        """The flat, read-only right-hand side of ``operator @ coefficients = rhs``."""
        return self._linear().rhs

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
        equations, x = solved_by(behind(self), u)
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
        cylinder = self._linear().cylinder
        keywords = {"smoother": smoother, "cycle": cycle, "levels": levels, **options}
        return cycle_from_keywords(cylinder.system, cylinder.coarse_spaces, keywords)

    def coarsen(self) -> tuple["HeatProblem", Operator]:
        """The problem on the next level of its cycle, and the prolongation of its free unknowns.

        Slabs merge in pairs. The space is coarsened too if the slabs are long enough for that,
        or if there is only one.

        >>> space = SplineSpace(domains.interval(0, 1), 1, refine=3)
        >>> HeatProblem(space, TimeSlabs.uniform(1, 4, 1), boundary=Dirichlet(0)).coarsen()
        (HeatProblem(2 slabs, 12 unknowns), BlockDiagonal (56 x 12))
        """
        coarse, prolongation = coarsened(self._linear())
        problem = face_on(coarse, HeatProblem)
        space = self._like_space([section_of(each) for each in coarse.spaces])
        vars(problem).update(space=space, time=coarse.cylinder.timeline)
        return problem, prolongation

    # Maps for inverse problems

    @cached_property
    def initial_load(self) -> Operator:
        """From an initial value's coefficients, as ``space.project`` gives them, to ``rhs``."""
        return maps.initial_load(self._linear().evolutions[0], self._unknowns)

    @cached_property
    def source_load(self) -> Operator:
        """From a source's coefficients, ``time.size × space.size`` and flat, to ``rhs``."""
        return maps.source_load(self._timeline(), behind(self).evolutions)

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
        equations, x = solved_by(behind(self), u)
        return material_load(equations, x, material, where)

    def sensors(self, points: ArrayLike, times: ArrayLike | None = None) -> Operator:
        """From the unknowns to ``u(points, times).ravel()``, leaving out the Dirichlet values.

        Without ``times``, the unknowns are the free coefficients of a steady state.
        """
        evolutions = behind(self).evolutions
        if times is None:
            return maps.sensors_in_space(evolutions[0], points)
        return maps.sensors(self._timeline(), evolutions, points, times)

    # Solving

    def solve(
        self,
        *,
        tolerance: float | None = None,
        method: str = "auto",
        rtol: float = 1e-8,
        workers: int | None = None,
        comm: Any = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Solution:
        """The solution, or else :class:`ConvergenceError`.

        :param tolerance: the bound on the error of the time discretisation, at every point and
            time, in the units of ``u``. The given breaks stay, and slabs are divided. Without it,
            ``TimeSlabs`` are used as they are, and an end alone means 1e-3 of the solution's range.
        :param rtol: the bound on ``‖rhs − operator @ c‖ / ‖rhs‖``, unless rounding alone is larger.
            Iterations go on until the error is also below about ``100 * rtol`` of the range.
        :param method: ``"march"``, ``"multigrid"``, ``"gmres"`` (with one cycle as the
            preconditioner), ``"projection"``, or ``"auto"`` for the cheapest.
        :param workers: the number of threads; by default as many as BLAS would use.
        :param comm: an mpi4py communicator, over whose ranks the slabs are spread.
        :param progress: whether to show a bar on long work; by default in terminals and notebooks.
        :param options: ``decomposition`` and ``shifted`` of :func:`slab_inverse`; for multigrid
            and GMRES also ``smoother``, ``cycle``, ``levels``, ``damping``, ``steps`` and
            ``maxiter`` (100).
        """
        chosen = solve_options(method, rtol, options)
        problem = behind(self)
        team = Communicator(comm)
        bars = Progress(progress if team.rank == 0 else False)
        with team.solving(workers):
            require_agreement(team, f"{method} {rtol} {tolerance}", lambda: marks_of(problem))
            if chooses_slabs(self.time, tolerance):
                with team.collective():
                    allowance = allowance_for(problem, tolerance)
                return solve_within(problem, allowance, chosen, team, bars)
            return problem.solve(problem.loads(), chosen, team, bars)

    def march(
        self,
        *,
        tolerance: float | None = None,
        rtol: float = 1e-8,
        workers: int | None = None,
        **options: Any,
    ) -> Iterator[Solution]:
        """Yield the solution on one slab after the other, in the memory that one slab needs.

        ``tolerance`` is that of :meth:`solve`. Where the shifted solves iterate, ``rtol`` bounds
        the relative residual of each slab. The options are ``decomposition`` and ``shifted``.

        >>> space = SplineSpace(domains.interval(0, 1), 1)
        >>> problem = HeatProblem(space, TimeSlabs([0, 1, 2], 1), source=3)
        >>> [round(u.integral(u.breaks[-1]), 9) for u in problem.march()]
        [3.0, 6.0]
        """
        chosen = solve_options("march", rtol, options)
        problem = behind(self)
        if problem.cylinder.periodic:
            raise ValueError("a periodic state is found for all slabs at once; use solve()")
        workers = available_cores() if workers is None else workers
        if chooses_slabs(self.time, tolerance):
            return march_within(problem, allowance_for(problem, tolerance), chosen, workers)
        return problem.march(chosen, workers)

    def steady(self, t: float | None = None) -> SteadyState:
        """The state at which the body would come to rest. It can be another problem's ``initial``.

        Data are taken as they are at ``t``, by default the start. An insulated body keeps its
        initial heat, and with a net source it has no steady state, which is a ``ValueError``.

        >>> space = SplineSpace(domains.interval(0, 1), 2)
        >>> u = HeatProblem(space, source=8, boundary=Dirichlet(0)).steady()
        >>> print(u([0.5]).round(12), round(u.heat_flow("xmin"), 12))
        1.0 -4.0
        """
        problem = behind(self)
        moment = float(problem.cylinder.timeline.breaks[0]) if t is None else checked_moment(t)
        with using_workers(available_cores()):
            return SteadyState(problem.steady(moment))

    def error_estimate(
        self, u: Solution | SteadyState, t: ArrayLike | None = None
    ) -> ErrorEstimate:
        """The largest errors at any point that come of the space and of the slabs.

        The result has ``.space`` and ``.time``, in the units of ``u`` and the shape of ``t``. They
        are estimates, usually within a factor of 3, and no bounds. They take two more solves up to
        the last ``t`` on finer slabs, one of them with every element halved.

        :param u: what this problem's :meth:`solve` or :meth:`steady` gave.
        :param t: a time or an array of them. A steady state needs none, and its ``.time`` is 0.

        >>> space = SplineSpace(domains.interval(0, 1), 2, refine=4)
        >>> problem = HeatProblem(space, TimeSlabs([0, 0.1], 1), initial=1, boundary=Dirichlet(0))
        >>> problem.error_estimate(problem.solve(), 0.1)
        ErrorEstimate(space=8e-05, time=0.057)
        """
        with using_workers(available_cores()):
            if isinstance(u, SteadyState):
                return estimate_of_steady_state(behind(self), u, t)
            if not isinstance(u, Solution):
                raise TypeError(f"u must be what solve() or steady() gave, got {u!r:.60}")
            if self.time is None:
                raise ValueError("u is of another problem: this one has no time")
            if t is None:
                raise TypeError("error_estimate needs a time t, unless u is a steady state")
            return estimate_of_solution(behind(self), u, t, Progress())

    def solution(self, coefficients: ArrayLike) -> Solution:
        """The solution with these free coefficients, and this problem's Dirichlet values."""
        values = checked_coefficients(coefficients, self._unknowns)
        given = MethodResult(values, "given", NO_RESIDUALS)
        return behind(self).solution(behind(self).loads(), given, Communicator())

    def _on_given_slabs(self) -> Discretisation:
        if not isinstance(self.time, TimeSlabs):
            raise ValueError(
                "this needs fixed slabs, and the problem has none; give it TimeSlabs, such as "
                "u.time of its solution"
            )
        return behind(self)

    def _linear(self) -> Discretisation:
        if not behind(self).equation.is_linear:
            raise ValueError(
                "this needs a linear problem with constant laws; "
                "linearised(u) is the Jacobian at a solution"
            )
        return self._on_given_slabs()

    @property
    def _unknowns(self) -> int:
        return self._on_given_slabs().cylinder.system.shape[0]

    def _timeline(self) -> TimeSlabs:
        return self._on_given_slabs().cylinder.timeline

    def _like_space(self, of_slabs: Sequence[Any]) -> Any:
        """One item if the problem was given one space, else a tuple."""
        return tuple(of_slabs) if isinstance(self.space, tuple) else of_slabs[0]
