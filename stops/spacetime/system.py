"""The space-time system ``L`` of the paper's section 2.3."""

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stops.core.arguments import per_slab
from stops.core.arrays import Array
from stops.operators.base import Operator, OperatorLike, require_shape
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.operators.convert import as_operators
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Matrix
from stops.operators.sum import Sum
from stops.operators.traits import are_equal
from stops.solvers.options import InverseOptions
from stops.solvers.own_rules import SelfInverting
from stops.solvers.rules import invert
from stops.solvers.shifted import matrix_pair
from stops.spacetime.low_rank import LowRank
from stops.spacetime.steps import Step, Steps
from stops.spacetime.time_slabs import TimeSlabs, timeline_of


def spacetime_operator(
    mass: OperatorLike | Sequence[OperatorLike],
    stiffness: OperatorLike | Sequence[OperatorLike],
    time: TimeSlabs,
    *,
    coupling: Sequence[OperatorLike] | None = None,
) -> BlockBidiagonal:
    """The operator ``L`` of ``M u' + K u = f`` on all slabs, for any discretisation in space.

    Its diagonal blocks are ``A = K_t ⊗ M + M_t ⊗ K``, and the blocks below are ``−N_t ⊗ M``.
    Unknowns are ordered by slab, then time function, then space function.

    :param mass: ``M`` of shape ``(n, n)``, or a list with one for each slab.
    :param stiffness: likewise ``K``, which need not be symmetric.
    :param coupling: where the space changes, the mixed mass matrices, one for each inner break:
        the rows belong to the later slab, and the columns to the earlier.

    >>> time = TimeSlabs.uniform(1, 4, degree=4)
    >>> L = spacetime_operator(np.eye(1), np.eye(1), time)  # u' + u = 0
    >>> time.evaluate(L / time.load(0, initial=[1]), 1).round(6)
    array([0.367879])
    """
    timeline = timeline_of(time)
    masses = _one_per_slab(mass, "mass", len(time))
    stiffnesses = _one_per_slab(stiffness, "stiffness", len(time))
    pencils = [Pencil(M, K) for M, K in zip(masses, stiffnesses, strict=True)]
    for M, K in dict.fromkeys(pencils):
        matrix_pair(M, K)
    if coupling is None:
        if len(set(masses)) > 1:
            raise ValueError(
                "the mass matrices differ, so coupling must give the mixed mass matrices"
            )
        return SpaceTime(timeline, pencils, masses[1:])
    couplings = _one_per_slab(coupling, "coupling", len(time) - 1)
    for n, (earlier, later) in enumerate(pairwise(masses)):
        require_shape(couplings[n], (later.shape[0], earlier.shape[0]), f"coupling {n}")
    return SpaceTime(timeline, pencils, couplings)


class Pencil(NamedTuple):
    """The matrices in space of ``M u' + K u = f``."""

    M: Operator
    K: Operator

    @property
    def size(self) -> int:
        return self.M.shape[0]


class SpaceTime(BlockBidiagonal):
    """``L``, which remembers what it was made of.

    Each slab has a pencil, and each inner break a mixed mass matrix as its coupling.
    """

    def __init__(
        self, timeline: Steps, pencils: Sequence[Pencil], couplings: Sequence[Operator]
    ) -> None:
        self.timeline = timeline
        self.pencils = tuple(pencils)
        self.couplings = tuple(couplings)
        #: Where each slab lies in the right-hand side.
        self.rows = timeline.rows(pencil.size for pencil in pencils)
        sizes = [slab.size for slab in timeline.slabs]
        diagonal = map(cache(SlabOperator), timeline.slabs, pencils)
        lower = map(cache(minus_B), timeline.slabs[1:], sizes[:-1], couplings)
        super().__init__(diagonal, lower)

    @classmethod
    def with_one_pencil(cls, timeline: Steps, pencil: Pencil) -> "SpaceTime":
        return cls(timeline, [pencil] * len(timeline), [pencil.M] * (len(timeline) - 1))

    @cached_property
    def shared(self) -> Pencil | None:
        """The pencil, if all slabs have the same, and are coupled by its ``M``."""
        first = self.pencils[0]
        masses = {pencil.M for pencil in self.pencils} | set(self.couplings)
        stiffnesses = {pencil.K for pencil in self.pencils}
        if len(stiffnesses) == 1 and all(are_equal(M, first.M) for M in masses):
            return first
        return None

    def part(self, slabs: range) -> "SpaceTime":
        """The system of some consecutive slabs."""
        pencils = self.pencils[slabs.start : slabs.stop]
        couplings = self.couplings[slabs.start : slabs.stop - 1]
        return SpaceTime(self.timeline.part(slabs), pencils, couplings)

    def unknowns(self, slabs: range) -> slice:
        """Where some consecutive slabs, or none, lie in the right-hand side."""
        start = self.rows[slabs.start - 1].stop if slabs.start else 0
        return slice(start, self.rows[slabs[-1]].stop if slabs else start)

    @cached_property
    def in_time(self) -> "TimeOperators":
        """With a shared pencil, ``L = T_K ⊗ M + T_M ⊗ K``."""
        one, zero = Matrix([[1]]), Matrix([[0]])
        T_K = SpaceTime.with_one_pencil(self.timeline, Pencil(one, zero))
        T_M = SpaceTime.with_one_pencil(self.timeline, Pencil(zero, one))
        return TimeOperators(T_K, T_M)

    def times_factored(self, U: LowRank) -> LowRank:
        """``L U`` for a shared pencil."""
        M, K = self.pencils[0]
        return self.in_time.times(U.time, Images((M @ U.space.T).T, (K @ U.space.T).T))


class TimeOperators(NamedTuple):
    """The time derivative with its jumps, and the mass matrix, on the whole time axis."""

    T_K: Operator
    T_M: Operator

    def adjoint(self) -> "TimeOperators":
        return TimeOperators(self.T_K.H, self.T_M.H)

    def times(self, in_time: Array, images: "Images") -> LowRank:
        """The product of ``L`` with a factored vector, from the images of its factor in space."""
        return LowRank(self.T_K @ in_time, images.by_M) + LowRank(self.T_M @ in_time, images.by_K)


class Images(NamedTuple):
    """The products of a pencil with some vectors, as rows."""

    by_M: Array
    by_K: Array


class SlabOperator(Sum, SelfInverting):
    """``A = K_t ⊗ M + M_t ⊗ K``."""

    def __init__(self, slab: Step, pencil: Pencil) -> None:
        self.slab = slab
        K_t, M_t = slab.matrices()
        super().__init__([Kronecker(K_t, pencil.M), Kronecker(M_t, pencil.K)])

    def inverted(self, options: InverseOptions) -> Operator:
        self.slab.require_stable()
        return invert(Sum(self.terms), options)

    def _label(self) -> str:
        return "Sum"


def minus_B(later: Step, earlier_size: int, mixed_mass: Operator) -> Operator:
    """``−B = −N_t ⊗ M``, from a slab with so many time functions into the next."""
    return Kronecker(-later.coupling(earlier_size), mixed_mass)


def _one_per_slab(given: Any, name: str, count: int) -> tuple[Operator, ...]:
    is_list = isinstance(given, list | tuple) and not (given and _is_row(given[0]))
    return as_operators(per_slab(given, name, count) if is_list else [given] * count)


def _is_row(item: Any) -> bool:
    return isinstance(item, list | tuple | np.ndarray) and np.ndim(item) == 1
