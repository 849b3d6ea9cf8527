"""The heat problem, as users see it."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from stops.core.arguments import checked_coefficients, per_slab, whole_number
from stops.core.arrays import Array
from stops.core.faces import Face, behind, face_on
from stops.core.progress import Progress
from stops.core.threads import available_cores, using_workers
from stops.heat import maps
from stops.heat.conditions import Condition
from stops.heat.discretisation import NO_RESIDUALS, Discretisation
from stops.heat.equation import equation_of
from stops.heat.solution import Solution
from stops.operators.base import Operator
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.parallel.team import Team
from stops.spaces.protocols import Space
from stops.spaces.regions import ByRegion
from stops.spacetime.cycle import cycle_as_asked
from stops.spacetime.method import Answer
from stops.spacetime.methods import solve_options
from stops.spacetime.options import Smoother
from stops.spacetime.time_slabs import TimeSlabs, timeline_of

MAX_POINTS = 200


class HeatProblem(Face[Discretisation]):
    """``capacity ∂u/∂t − div(conductivity ∇u) + reaction u = source``, in space and time.

    Functions get ``x`` of shape ``(d, n)`` and a float ``t``, and return shape ``(n,)`` or a
    number. Source, initial value and materials may also be mappings from patch numbers or
    region names.

    :param space: a :class:`SplineSpace` or :class:`MeshSpace`, or a list with one for each slab,
        all on the same domain.
    :param source: a number, ``source(x, t)`` or :class:`Separable`; 0 in regions not listed.
    :param initial: a number, ``initial(x)``, or ``u.at(t)`` of an earlier solution.
    :param boundary: one condition or a list. Sides without any are insulated.
    :param conductivity: a number, a symmetric ``(d, d)`` matrix, or a function of ``x`` for either.
    :param capacity: density times specific heat: a number or a function of ``x``.
    :param reaction: a number or a function of ``x``; 0 in regions not listed.
    :param quadrature: Gauss points per element and direction for the data, in space and in
        time, where more than ``degree + 1`` are needed.

    >>> space = SplineSpace(domains.interval(0, 1), 2)
    >>> exact = lambda x, t: 1 + x[0] ** 2 + 2 * t
    >>> problem = HeatProblem(space, TimeSlabs([0, 1], 2), initial=lambda x: exact(x, 0),
    ...                       boundary=Dirichlet(exact))
    >>> print(problem.solve()([0.5], 1).round(12))
    3.25
    """

    #: The space, or a tuple of them, as given.
    space: Space | tuple[Space, ...]
    #: The slabs.
    time: TimeSlabs

    def __init__(
        self,
        space: Space | Sequence[Space],
        time: TimeSlabs,
        *,
        source: ByRegion = 0,
        initial: ByRegion = 0,
        boundary: Condition | Iterable[Condition] = (),
        conductivity: ByRegion | ArrayLike = 1,
        capacity: ByRegion = 1,
        reaction: ByRegion = 0,
        quadrature: int | None = None,
    ) -> None:
        timeline = timeline_of(time)
        spaces = _checked_spaces(space, len(timeline))
        if quadrature is not None:
            quadrature = whole_number(quadrature, "quadrature", 1, MAX_POINTS)
        equation = equation_of(
            behind(spaces[0].domain),
            source=source,
            initial=initial,
            boundary=boundary,
            conductivity=conductivity,
            capacity=capacity,
            reaction=reaction,
        )
        super().__init__(Discretisation(equation, spaces, timeline, quadrature))
        vars(self).update(space=space if isinstance(space, Space) else spaces, time=time)

    def __repr__(self) -> str:
        return f"HeatProblem({len(self.time)} slabs, {self.operator.shape[0]:,} unknowns)"

    # The discrete system, on the free unknowns

    @property
    def free(self) -> Any:
        """The numbers of the functions without Dirichlet data; with a list of spaces, a tuple."""
        return self._like_space([each.numbering.free for each in behind(self).evolutions])

    @property
    def mass(self) -> Any:
        """``M``, with the capacity; with a list of spaces, a tuple of one for each slab."""
        return self._like_space([pencil.M for pencil in behind(self).cylinder.system.pencils])

    @property
    def stiffness(self) -> Any:
        """``K``, with the reaction and Robin terms; with a list of spaces, a tuple."""
        return self._like_space([pencil.K for pencil in behind(self).cylinder.system.pencils])

    @property
    def operator(self) -> BlockBidiagonal:
        """``L``. The unknowns are ordered by slab, then time function, then space function."""
        return behind(self).cylinder.system

    @property
    def rhs(self) -> Array:
        """The flat, read-only right-hand side of ``operator @ coefficients = rhs``."""
        return behind(self).rhs

    def multigrid(
        self,
        *,
        smoother: Smoother | None = None,
        cycle: str = "V",
        levels: int | None = None,
        **options: Any,
    ) -> Operator:
        """One multigrid cycle, as an operator. The arguments are :func:`spacetime_multigrid`'s."""
        cylinder = behind(self).cylinder
        keywords = {"smoother": smoother, "cycle": cycle, "levels": levels, **options}
        return cycle_as_asked(cylinder.system, cylinder.coarse_spaces, keywords)

    def coarsen(self) -> tuple["HeatProblem", Operator]:
        """The problem on the next level of its cycle, and the prolongation of its free unknowns.

        Slabs merge in pairs. The space is coarsened too if the slabs are long enough for that,
        or if there is only one.

        >>> space = SplineSpace(domains.interval(0, 1), 1, refine=3)
        >>> HeatProblem(space, TimeSlabs.uniform(1, 4, 1), boundary=Dirichlet(0)).coarsen()
        (HeatProblem(2 slabs, 12 unknowns), BlockDiagonal (56 x 12))
        """
        coarse, prolongation = behind(self).coarsened()
        problem = face_on(coarse, HeatProblem)
        space = tuple(coarse.spaces) if isinstance(self.space, tuple) else coarse.spaces[0]
        vars(problem).update(space=space, time=face_on(coarse.cylinder.timeline, TimeSlabs))
        return problem, prolongation

    # Maps for inverse problems

    @cached_property
    def initial_load(self) -> Operator:
        """From an initial value's coefficients, as ``space.project`` gives them, to ``rhs``."""
        return maps.initial_load(behind(self).evolutions[0], self.operator.shape[0])

    @cached_property
    def source_load(self) -> Operator:
        """From a source's coefficients, ``time.size × space.size`` and flat, to ``rhs``."""
        return maps.source_load(behind(self.time), behind(self).evolutions)

    def sensors(self, points: ArrayLike, times: ArrayLike) -> Operator:
        """From the unknowns to ``u(points, times).ravel()``, leaving out the Dirichlet values."""
        return maps.sensors(behind(self.time), behind(self).evolutions, points, times)

    # Solving

    def solve(
        self,
        *,
        method: str = "auto",
        rtol: float = 1e-8,
        workers: int | None = None,
        comm: Any = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Solution:
        """Solve until ``‖rhs − operator @ c‖ ≤ rtol ‖rhs‖``, or raise :class:`ConvergenceError`.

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
        team = Team(comm)
        bars = Progress(progress if team.rank == 0 else False)
        with team.never_hanging(), using_workers(team.workers() if workers is None else workers):
            return behind(self).solve(chosen, team, bars)

    def march(
        self, *, rtol: float = 1e-8, workers: int | None = None, **options: Any
    ) -> Iterator[Solution]:
        """Yield the solution on one slab after the other, in the memory that one slab needs.

        Where the shifted solves iterate, ``rtol`` bounds the relative residual of each slab. The
        options are ``decomposition`` and ``shifted``.

        >>> space = SplineSpace(domains.interval(0, 1), 1)
        >>> problem = HeatProblem(space, TimeSlabs([0, 1, 2], 1), source=3)
        >>> [round(u.integral(u.breaks[-1]), 9) for u in problem.march()]
        [3.0, 6.0]
        """
        chosen = solve_options("march", rtol, options)
        return behind(self).march(chosen, available_cores() if workers is None else workers)

    def solution(self, coefficients: ArrayLike) -> Solution:
        """The solution with these free coefficients, and this problem's Dirichlet values."""
        values = checked_coefficients(coefficients, self.operator.shape[0])
        given = Answer(values, "given", NO_RESIDUALS)
        return behind(self).solution(behind(self).slabs, given, Team())

    def _like_space(self, per_slab: Sequence[Any]) -> Any:
        """One item if the problem was given one space, else a tuple."""
        return tuple(per_slab) if isinstance(self.space, tuple) else per_slab[0]


def _checked_spaces(given: Any, slabs: int) -> tuple[Space, ...]:
    spaces = tuple(per_slab(given, "space", slabs))
    distinct = {id(space): space for space in spaces}.values()
    if not all(isinstance(space, Space) for space in distinct):
        raise TypeError(
            f"space must be a SplineSpace, a MeshSpace or a list of them, got {given!r:.60}"
        )
    if any(space.domain is not spaces[0].domain for space in distinct):
        raise ValueError("the spaces of all slabs must be on the same Domain object, or Mesh")
    return spaces
