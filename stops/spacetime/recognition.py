"""Recognising ``L`` by its structure, however it was put together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from stops.core.arrays import Array, read_only
from stops.core.bspline import MAX_DEGREE, Basis
from stops.operators.algebra import multiples_of, scalar_times, split_scalar
from stops.operators.base import Operator
from stops.operators.block import Grid
from stops.operators.blockwise import grid_of
from stops.operators.convert import as_operators
from stops.operators.kronecker import factors_of, kronecker_of
from stops.operators.kronecker_terms import KroneckerTerm, regroup_terms
from stops.operators.products import multiplied_out
from stops.operators.traits import are_equal, is_square
from stops.solvers.inverse import invert
from stops.solvers.kronecker_sum import SMALL, KroneckerSum, kronecker_sum
from stops.solvers.options import InverseOptions
from stops.solvers.user_rules import CYCLIC_RULES
from stops.spacetime.periodic import Periodic, SpaceTimeOperator
from stops.spacetime.slab import Slab, TimeMatrices
from stops.spacetime.system import Pencil, SpaceTime
from stops.spacetime.time_slabs import Steps, TimeSlabs

SAME_MATRIX = 1e-13  # the relative distance at which a time matrix is that of a slab


@dataclass(frozen=True, eq=False)
class GivenStep:
    """A step of which only the matrices are known, so its times are estimates."""

    given: TimeMatrices
    N_t: Array

    @property
    def size(self) -> int:
        return len(self.given.K_t)

    @property
    def h(self) -> float:
        return float(la.norm(self.given.M_t) / (la.norm(self.given.K_t) or 1)) or 1

    @property
    def length(self) -> float:
        return self.size * self.h

    @property
    def reference(self) -> "tuple[GivenStep, float]":
        return self, 1

    def matrices(self) -> TimeMatrices:
        return self.given

    def coupling(self, earlier_size: int) -> Array:
        return self.N_t

    def eigenvalues(self) -> Array:
        values = la.eigvals(*self.given)
        return np.asarray(np.where(np.isfinite(values), values, 1 / self.h))

    def require_stable(self) -> None:
        """Nothing is refused, since the scheme is the user's own."""


class ScaledSystem(NamedTuple):
    """An operator as ``scalar * L``, or as ``scalar * Lᴴ``."""

    L: SpaceTimeOperator
    adjoint: bool
    scalar: complex

    def from_inverse(self, L_inv: Operator) -> Operator:
        """The operator's inverse, from an exact or approximate one of ``L``."""
        return scalar_times(1 / self.scalar, L_inv.H if self.adjoint else L_inv)


def recognise(op: Operator) -> ScaledSystem | None:
    """What the operator has to do with a space-time system, if anything."""
    scalar, plain = split_scalar(multiplied_out(op) or op)
    if not scalar or not is_square(op):
        return None
    L = _system(plain)
    if L is not None:
        return ScaledSystem(L, False, scalar)
    L = _system(plain.H)
    return None if L is None else ScaledSystem(L, True, scalar)


def require_spacetime(op: Operator) -> ScaledSystem:
    """The system that is recognised, or else an error that says what is needed."""
    found = recognise(op)
    if found is None:
        raise TypeError(
            "expected a space-time system, as spacetime_operator gives it, or its adjoint: blocks "
            f"K_t ⊗ M + M_t ⊗ K on the diagonal, and −N_t ⊗ M below it; got {op!r:.60}"
        )
    return found


def _system(op: Operator) -> SpaceTimeOperator | None:
    if isinstance(op, SpaceTime | Periodic):
        return op
    grid = grid_of(op) or Grid([op.shape[0]], [op.shape[1]], {(0, 0): op})
    return _periodic_system(grid) if grid.is_cyclic else _open_system(grid)


def _periodic_system(grid: Grid) -> Periodic | None:
    """Its corner must carry the end value into the first slab, as its lower blocks do."""
    blocks = dict(grid.blocks)
    corner = blocks.pop((0, len(grid.heights) - 1))
    L = _open_system(grid._replace(blocks=blocks))
    if L is None:
        return None
    first, last = L.time.slabs[0], L.time.slabs[-1]
    M = L.pencils[0].M
    coupling = _coupling(corner, first.size, last.size, M)
    if coupling is None or (L.shared and not are_equal(coupling.right, M)):
        return None
    from_end_to_start = np.zeros((first.size, last.size))
    from_end_to_start[0, -1] = 1
    N_t = coupling.left, first.coupling(last.size)
    fits = all(np.array_equal(each, from_end_to_start) for each in N_t)
    return Periodic(L, coupling.right) if fits else None


def _periodic_inverse(op: Operator, options: InverseOptions) -> Operator | None:
    """The inverse of cyclic blocks, if they are those of a periodic system."""
    found = recognise(op)
    return None if found is None else found.from_inverse(invert(found.L, options))


CYCLIC_RULES.append(_periodic_inverse)


def _open_system(grid: Grid) -> SpaceTime | None:
    is_bidiagonal = grid.has_diagonal and not grid.bands - {0, 1}
    has_every_block = len(grid.blocks) >= 2 * len(grid.heights) - 1
    if not (is_bidiagonal and has_every_block):
        return None
    below = [grid.blocks[n, n - 1] for n in range(1, len(grid.heights))]
    masses = {_factor_in_space(block) for block in set(below)}
    factors_of_slab = cache(lambda block: _slab_factors(block, masses))
    slabs = [factors_of_slab(block) for block in grid.diagonal()]
    if not all(slabs):
        return None
    return _from_factors([each for each in slabs if each], below)


def _factor_in_space(block: Operator) -> Operator:
    """The last Kronecker factor of a block, without any scalars."""
    last = factors_of(split_scalar(block).op)[-1]
    return split_scalar(last).op


def _slab_factors(block: Operator, masses: set[Operator]) -> KroneckerSum | None:
    """The two terms of a diagonal block, in whichever order makes the first that of the mass."""
    factors = kronecker_sum(block)
    if factors is None:
        multiples = multiples_of(block)
        if len(multiples) != 2 or not masses:
            return None
        (a, A), (b, B) = multiples  # such as M + τ K, with one time function
        factors = KroneckerSum(np.array([[a]]), A, np.array([[b]]), B)

    def evidence(order: KroneckerSum) -> tuple[bool, bool]:
        """Whether its ``M`` also couples the slabs, and whether its time matrices are ours."""
        couples = any(are_equal(split_scalar(order.M).op, mass) for mass in masses)
        return couples, _slab_with(TimeMatrices(order.K_t, order.M_t)) is not None

    return max(factors, factors.swapped(), key=evidence)


def _from_factors(slabs: Sequence[KroneckerSum], below: Sequence[Operator]) -> SpaceTime | None:
    masses = as_operators(slab.M for slab in slabs)
    stiffnesses = as_operators(slab.K for slab in slabs)
    pencils = [Pencil(M, K) for M, K in zip(masses, stiffnesses, strict=True)]
    coupling_of = cache(_coupling)
    couplings = []
    for n, block in enumerate(below):
        coupling = coupling_of(block, len(slabs[n + 1].K_t), len(slabs[n].K_t), masses[n + 1])
        if coupling is None:
            return None
        couplings.append(coupling)
    steps = _steps(slabs, [coupling.left for coupling in couplings])
    return SpaceTime(steps, pencils, [coupling.right for coupling in couplings])


def _coupling(block: Operator, rows: int, columns: int, mass: Operator) -> KroneckerTerm | None:
    """``N_t`` and the mixed mass matrix of a lower block."""
    terms = []
    for scalar, term in multiples_of(block):
        split = next(_splits(term, (rows, columns)), None)
        if split is None:
            return None
        terms.append(KroneckerTerm(-scalar * split.left, split.right))
    first, *others = regroup_terms(terms, fewest=1)
    if others:
        return None
    given, own = split_scalar(first.right), split_scalar(mass)
    if own.scalar and are_equal(given.op, own.op):
        return KroneckerTerm(first.left * (given.scalar / own.scalar), mass)
    return first


def _splits(term: Operator, shape: tuple[int, int]) -> Iterator[KroneckerTerm]:
    """The ways to write a term with a left factor of this shape."""
    factors = factors_of(term)
    for count in range(1, len(factors)):
        left = kronecker_of(factors[:count])
        if left.shape == shape and max(shape) <= SMALL:
            yield KroneckerTerm(left.todense(), kronecker_of(factors[count:]))
    if shape == (1, 1):
        yield KroneckerTerm(np.ones(shape), term)


def _steps(factors: Sequence[KroneckerSum], couplings: Sequence[Array]) -> Steps:
    """``TimeSlabs`` if the matrices are those of our slabs, as multigrid needs. Else as given."""
    steps = _given_steps(factors, couplings)
    slab_like = {step: _slab_with(step.given) for step in set(steps)}
    slabs = [slab for step in steps if (slab := slab_like[step]) is not None]
    if len(slabs) < len(steps):
        return Steps(steps)
    for (earlier, later), N_t in zip(pairwise(slabs), couplings, strict=True):
        if not _are_close(N_t, later.coupling(earlier.size)):
            return Steps(steps)
    breaks = np.cumsum([0, *(slab.length for slab in slabs)])
    return TimeSlabs.of(tuple(slabs), read_only(breaks))


def _given_steps(
    factors: Sequence[KroneckerSum], couplings: Sequence[Array]
) -> tuple[GivenStep, ...]:
    """Steps that came from the same blocks are one object, and so share their factorisations."""
    into_first = couplings[0] if couplings else np.empty((0, 0))  # which is never used
    distinct: dict[tuple[int, int], GivenStep] = {}
    steps = []
    for each, N_t in zip(factors, [into_first, *couplings], strict=True):
        step = GivenStep(TimeMatrices(each.K_t, each.M_t), N_t)
        steps.append(distinct.setdefault((id(each), id(N_t)), step))
    return tuple(steps)


def _slab_with(given: TimeMatrices) -> Slab | None:
    """The slab with equal elements that has these matrices, if there is one."""
    size = len(given.K_t)
    length = given.M_t.sum()  # since the functions sum to 1
    if np.iscomplexobj(given) or not length > 0:
        return None
    for degree in range(min(size - 1, 1), min(size - 1, MAX_DEGREE) + 1):
        elements = size - degree
        basis = Basis.of(np.arange(1, elements) / elements, degree)
        plain = Slab(length, basis, 0).matrices().K_t
        upwind = Slab(length, basis, 1).matrices().K_t - plain
        theta = np.vdot(upwind, given.K_t - plain) / (np.vdot(upwind, upwind) or 1)
        slab = Slab(float(length), basis, max(0.0, round(float(theta), 14)))
        if all(map(_are_close, given, slab.matrices())):
            return slab
    return None


def _are_close(A: Array, B: Array) -> bool:
    return bool(abs(A - B).max() <= SAME_MATRIX * abs(B).max())
