"""The heat problem."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.heat import maps
from stops.heat.conditions import Condition
from stops.heat.equation import Equation
from stops.heat.loads import Loads
from stops.heat.materials import ByPatch
from stops.heat.progress import Progress
from stops.heat.solution import Solution
from stops.heat.solve import solve
from stops.heat.spatial import Spatial
from stops.operators.arrays import Array, frozen
from stops.operators.base import Operator
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.operators.inverse import inverse
from stops.operators.limits import positive_number, require_memory, whole_number
from stops.operators.threads import using_workers
from stops.parallel.team import Team
from stops.spacetime.cycle import Smoother, cycle_for
from stops.spacetime.hierarchy import Coarser
from stops.spacetime.methods import Answer, check_options, marching_options
from stops.spacetime.system import SpaceTime
from stops.spacetime.time_slabs import TimeSlabs, per_slab
from stops.splines.field import checked_coefficients
from stops.splines.space import SplineSpace


@dataclass(frozen=True, eq=False, init=False, repr=False)
class HeatProblem:
    """``capacity ∂u/∂t − div(conductivity ∇u) + reaction u = source``, in space and time.

    Functions get ``x`` of shape ``(d, n)`` and a float ``t``, and return shape ``(n,)`` or a
    number. Source, initial value and materials may also be mappings from patch numbers.

    :param space: one space, or a list with one for each slab, all on the same domain.
    :param source: a number, ``source(x, t)`` or :class:`Separable`; 0 on patches not listed.
    :param initial: a number, ``initial(x)``, or ``u.at(t)`` of an earlier solution.
    :param boundary: one condition or a list. Sides without any are insulated.
    :param conductivity: a number, a symmetric ``(d, d)`` matrix, or a function of ``x`` for either.
    :param capacity: density times specific heat: a number or a function of ``x``.
    :param reaction: a number or a function of ``x``; 0 on patches not listed.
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
    space: SplineSpace | tuple[SplineSpace, ...]
    time: TimeSlabs
    _spatials: tuple[Spatial, ...]
    _system: SpaceTime
    _loads: Loads

    def __init__(
        self,
        space: SplineSpace | Sequence[SplineSpace],
        time: TimeSlabs,
        *,
        source: ByPatch = 0,
        initial: ByPatch = 0,
        boundary: Condition | Iterable[Condition] = (),
        conductivity: ByPatch | ArrayLike = 1,
        capacity: ByPatch = 1,
        reaction: ByPatch = 0,
        quadrature: int | None = None,
    ) -> None:
        if not isinstance(time, TimeSlabs):
            raise TypeError(f"time must be TimeSlabs, got {type(time).__name__}")
        spaces = per_slab(space, "space", len(time))
        if not all(isinstance(each, SplineSpace) for each in spaces):
            raise TypeError(f"space must be a SplineSpace or a list of them, got {space!r:.60}")
        if any(each.domain is not spaces[0].domain for each in spaces):
            raise ValueError("the spaces of all slabs must be on the same Domain object")
        points = None if quadrature is None else whole_number(quadrature, "quadrature", 1, 200)
        equation = Equation(
            spaces[0].domain, source, initial, boundary, conductivity, capacity, reaction
        )
        spatials = tuple(map(cache(lambda each: Spatial(equation, each, points)), spaces))

        mixed_mass = cache(Spatial.mixed_mass)
        mixed = {
            n: mixed_mass(b, a) for n, (a, b) in enumerate(pairwise(spatials), 1) if a is not b
        }
        couplings = [mixed[n][0] if n in mixed else spatials[n].mass for n in range(1, len(time))]
        self.__dict__.update(
            space=space if isinstance(space, SplineSpace) else tuple(spaces),
            time=time,
            _spatials=spatials,
            _system=SpaceTime(
                [s.mass for s in spatials], [s.stiffness for s in spatials], couplings, time
            ),
            _loads=Loads(time, spatials, {n: pair[1] for n, pair in mixed.items()}, points),
        )

    def __repr__(self) -> str:
        return f"HeatProblem({len(self.time)} slabs, {self._system.shape[0]:,} unknowns)"

    # The discrete system, on the free unknowns

    @property
    def free(self) -> Any:
        """The numbers of the functions without Dirichlet data; with a list of spaces, a tuple."""
        return self._each("free")

    @property
    def mass(self) -> Any:
        """``M``, with the capacity; with a list of spaces, a tuple of one for each slab."""
        return self._each("mass")

    @property
    def stiffness(self) -> Any:
        """``K``, with the reaction and Robin terms; with a list of spaces, a tuple."""
        return self._each("stiffness")

    @property
    def operator(self) -> BlockBidiagonal:
        """``L``. The unknowns are ordered by slab, then time function, then space function."""
        return self._system

    @cached_property
    def rhs(self) -> Array:
        """The flat, read-only right-hand side of ``operator @ coefficients = rhs``."""
        return frozen(self._load(range(len(self.time)), Progress()))

    def multigrid(
        self, *, smoother: Smoother | None = None, cycle: str = "V", **options: Any
    ) -> Operator:
        """One multigrid cycle, as an operator. The arguments are :func:`spacetime_multigrid`'s."""
        return cycle_for(self._system, self._coarser(), smoother=smoother, cycle=cycle, **options)

    # Maps for inverse problems

    @cached_property
    def initial_load(self) -> Operator:
        """From an initial value's coefficients, as ``space.project`` gives them, to ``rhs``."""
        return maps.initial_load(self._spatials[0], self._system.shape[0])

    @cached_property
    def source_load(self) -> Operator:
        """From a source's coefficients, ``time.size × space.size`` and flat, to ``rhs``."""
        return maps.source_load(self.time, self._spatials)

    def sensors(self, points: ArrayLike, times: ArrayLike) -> Operator:
        """From the unknowns to ``u(points, times).ravel()``, leaving out the Dirichlet values."""
        return maps.sensors(self.time, self._spatials, points, times)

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
            and GMRES also ``smoother``, ``cycle``, ``damping``, ``steps`` and ``maxiter`` (100).
        """
        check_options(method, options)
        rtol, team = positive_number(rtol, "rtol"), Team(comm)
        watch = Progress(progress if team.rank == 0 else False)
        with team.never_hanging(), using_workers(team.workers() if workers is None else workers):
            answer = solve(self, method, rtol, team, watch, **options)
            return Solution(self, range(len(self.time)), answer, team)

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
        check_options("march", options)
        L, slabs, threads = (
            self._system,
            range(len(self.time)),
            Team().workers() if workers is None else workers,
        )
        options = marching_options(L, options) | {"rtol": positive_number(rtol, "rtol")}

        def invert(A: Operator) -> Operator:
            return inverse(A, workers=threads, **options)

        pieces = enumerate(L._march(invert, self._loads.of_slabs(slabs)))
        return (
            Solution(self, slabs[n : n + 1], Answer(x.copy(), "march", np.empty(0)))
            for n, x in pieces
        )

    def solution(self, coefficients: ArrayLike) -> Solution:
        """The solution with these free coefficients, and this problem's Dirichlet values."""
        values = checked_coefficients(coefficients, self._system.shape[0])
        return Solution(self, range(len(self.time)), Answer(values, "given", np.empty(0)))

    def _each(self, name: str) -> Any:
        if isinstance(self.space, SplineSpace):
            return getattr(self._spatials[0], name)
        return tuple(getattr(spatial, name) for spatial in self._spatials)

    def _load(self, slabs: range, progress: Progress) -> Array:
        """The right-hand side of some consecutive slabs."""
        rows = self._system._rows[slabs.start : slabs.stop]
        start, stop = (rows[0].start, rows[-1].stop) if rows else (0, 0)
        if "rhs" in self.__dict__:
            return self.rhs[start:stop]
        require_memory(8 * (stop - start), f"a vector of {stop - start:,} unknowns")
        b = np.empty(stop - start)
        for own, piece in zip(
            rows, progress(self._loads.of_slabs(slabs), len(slabs), "loads"), strict=True
        ):
            b[own.start - start : own.stop - start] = piece
        return b

    def _coarser(self) -> Coarser:
        """Coarse spaces, on which the equation is discretised anew."""
        known = {spatial.mass: spatial for spatial in self._spatials}

        def coarser(M: Operator, K: Operator) -> tuple[Operator, Operator, Operator] | None:
            if (step := known[M].coarser) is None:
                return None
            coarse, prolongation = step
            known[coarse.mass] = coarse
            return coarse.mass, coarse.stiffness, prolongation

        return coarser
