"""The space-time system ``L`` of the paper's section 2.3."""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from stops.core.arrays import EPS, Array, divide, with_short_indices
from stops.operators.algebra import Sum
from stops.operators.base import Operator
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Matrix
from stops.operators.traits import are_equal, is_stored, links_of
from stops.solvers.inverse import invert_slab
from stops.solvers.kronecker_sum import KroneckerSum
from stops.solvers.options import InverseOptions
from stops.solvers.user_rules import SelfInverting
from stops.spacetime.low_rank import LowRank
from stops.spacetime.slab import Step
from stops.spacetime.time_slabs import Steps

NO_LOSS = 16 * EPS  # of the sum of a part's diagonal: a smaller sum of its entries is rounding


class Pencil(NamedTuple):
    """The matrices in space of ``M u' + K u = f``."""

    M: Operator
    K: Operator

    @property
    def size(self) -> int:
        return self.M.shape[0]


def typical_rate(pencil: Pencil) -> float:
    """The rate at which a rough vector decays, which is about the fastest of all."""
    probe = np.random.default_rng(0).choice([-1.0, 1.0], pencil.size)
    return float(divide(abs(pencil.K @ probe).max(initial=0), abs(pencil.M @ probe).max(initial=0)))


def floating_parts(pencil: Pencil) -> Array:
    """For each connected part on which constants are in the kernel of ``K``, a row of 0 and 1."""
    M, K = pencil
    if not pencil.size or not is_stored(M, K):
        return np.empty((0, pencil.size))
    labels = connected_components(with_short_indices(links_of(M) + links_of(K)), directed=False)[1]
    row_sums = np.bincount(labels, abs(K @ np.ones(pencil.size)))
    scales = np.bincount(labels, abs(K.diagonal()))
    floating = np.flatnonzero(row_sums <= NO_LOSS * scales)
    return np.asarray(labels == floating[:, None], float)


class SpaceTime(BlockBidiagonal):
    """``L``, which remembers what it was made of.

    Each slab has a pencil, and each inner break a mixed mass matrix as its coupling.
    """

    def __init__(
        self, time: Steps, pencils: Sequence[Pencil], couplings: Sequence[Operator]
    ) -> None:
        self.time = time
        self.pencils = tuple(pencils)
        self.couplings = tuple(couplings)
        #: Where each slab lies in the right-hand side.
        self.rows = time.rows(pencil.size for pencil in pencils)
        sizes = [slab.size for slab in time.slabs]
        diagonal = map(cache(SlabOperator), time.slabs, pencils)
        lower = map(cache(minus_B), time.slabs[1:], sizes[:-1], couplings)
        super().__init__(diagonal, lower)

    @classmethod
    def with_one_pencil(cls, time: Steps, pencil: Pencil) -> "SpaceTime":
        return cls(time, [pencil] * len(time), [pencil.M] * (len(time) - 1))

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
        return SpaceTime(self.time.part(slabs), pencils, couplings)

    def unknowns(self, slabs: range) -> slice:
        """Where some consecutive slabs, or none, lie in the right-hand side."""
        return rows_of_slabs(self.rows, slabs)

    @cached_property
    def in_time(self) -> "TimeOperators":
        """With a shared pencil, ``L = T_K ⊗ M + T_M ⊗ K``."""
        return TimeOperators.of(self.time, periodic=False)

    def on(self, pencil: Pencil) -> "SpaceTime":
        """The same slabs with another pencil."""
        return SpaceTime.with_one_pencil(self.time, pencil)

    def on_slab(self, n: int, present: Array, earlier: Array | None) -> Array:
        """Block row ``n`` of a product. All arrays have a row for each time function."""
        product = self.diagonal_blocks[n] @ present.ravel()
        if earlier is not None:
            product += self.lower_blocks[n - 1] @ earlier.ravel()
        return product.reshape(len(present), -1)


class TimeOperators(NamedTuple):
    """The time derivative with its jumps, and the mass matrix, on the whole time axis."""

    time: Steps
    periodic: bool
    T_K: Operator
    T_M: Operator

    @classmethod
    def of(cls, time: Steps, periodic: bool) -> "TimeOperators":
        derivative = time.derivative
        if periodic:
            derivative = derivative - sp.csr_array(([1], ([0], [time.size - 1])), derivative.shape)
        return cls(time, periodic, Matrix(derivative), Matrix(time.upwind_mass))

    @property
    def memory(self) -> float:
        """The longest time over which the solution can depend on its data."""
        return np.inf if self.periodic else self.time.duration

    def adjoint(self) -> "TimeOperators":
        return self._replace(T_K=self.T_K.H, T_M=self.T_M.H)

    def times(self, pencil: Pencil, U: LowRank) -> LowRank:
        """``(T_K ⊗ M + T_M ⊗ K) U``, factor by factor."""
        of_mass = LowRank(self.T_K @ U.time, (pencil.M @ U.space.T).T)
        of_stiffness = LowRank(self.T_M @ U.time, (pencil.K @ U.space.T).T)
        return of_mass + of_stiffness


class SlabOperator(Sum, SelfInverting):
    """``A = K_t ⊗ M + M_t ⊗ K``, a diagonal block of ``L`` in section 2.3."""

    def __init__(self, slab: Step, pencil: Pencil) -> None:
        self.slab = slab
        K_t, M_t = slab.matrices()
        self._factors = KroneckerSum(K_t, pencil.M, M_t, pencil.K)
        super().__init__([Kronecker(K_t, pencil.M), Kronecker(M_t, pencil.K)])

    def invert(self, options: InverseOptions) -> Operator:
        self.slab.require_stable()
        return invert_slab(self, self._factors, options)

    def _label(self) -> str:
        return "Sum"


def rows_of_slabs(rows: Sequence[slice], slabs: range) -> slice:
    """From the rows of each slab, those of some consecutive ones, or of none."""
    start = rows[slabs.start - 1].stop if slabs.start else 0
    return slice(start, rows[slabs[-1]].stop if slabs else start)


def minus_B(later: Step, earlier_size: int, mixed_mass: Operator) -> Operator:
    """``−B = −N_t ⊗ M`` of section 2.3, from a slab with so many time functions into the next."""
    return Kronecker(-later.coupling(earlier_size), mixed_mass)
