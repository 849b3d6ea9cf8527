"""Coarser and coarser versions of ``L``, down to a single slab (section 3.1 of the paper)."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np

from stops.core.arguments import whole_number
from stops.core.resources import parallel_map
from stops.operators.base import Operator
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.convert import as_operator
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Identity
from stops.operators.traits import are_equal
from stops.solvers.inverse import invert
from stops.solvers.options import InverseOptions
from stops.solvers.shifted import Shifted
from stops.spacetime.system import Pencil, SpaceTime
from stops.spacetime.time_slabs import TimeSlabs

DECAY = 0.9  # slab length × eigenvalue, from which on block Jacobi alone damps a mode
POWER_STEPS = 12  # enough to tell an eigenvalue from ½ wherever the difference matters
UNLUCKY_START = 100  # a random vector holds at least 1 / (this × √n) of any mode
TRANSFER_RTOL = 1e-12  # of an L2 projection between two spaces, where that iterates


class CoarseSpace(NamedTuple):
    """The matrices on a coarser space, and the prolongation from it into the next finer."""

    pencil: Pencil
    prolongation: Operator


#: For a pencil, ever coarser spaces below it.
CoarseSpaces: TypeAlias = Callable[[Pencil], Iterator[CoarseSpace]]


def no_coarse_spaces(pencil: Pencil) -> Iterator[CoarseSpace]:
    """No spaces, so that only time is coarsened."""
    return iter(())


class Coarsening(NamedTuple):
    """From a level to the next coarser one."""

    fine: SpaceTime
    coarse: SpaceTime
    prolongations: list[Operator]  # from each coarse slab into its one or two fine slabs
    of_space: bool

    @property
    def label(self) -> str:
        what = "space and time" if self.of_space else "time"
        return f"{len(self.fine.time)} slabs, coarsens {what}"


def hierarchy(
    L: SpaceTime, coarse_spaces: CoarseSpaces, shifted: Shifted, levels: int | None = None
) -> list[Coarsening]:
    """The steps down to a single slab, or to the last of so many levels."""
    most = None if levels is None else whole_number(levels, "levels", 1) - 1
    return list(islice(_coarsenings(L, coarse_spaces, shifted), most))


def _coarsenings(
    L: SpaceTime, coarse_spaces: CoarseSpaces, shifted: Shifted
) -> Iterator[Coarsening]:
    """Always coarsen time. Coarsen space too where what that loses decays within a slab."""
    while len(L.time) > 1 and not L.shared:
        step = _between_different_spaces(L)
        yield step
        L = step.coarse
    spaces = coarse_spaces(L.pencils[0])
    space = None
    while len(L.time) > 1:
        space = space or next(spaces, None)
        if space and _lost_modes_decay(L, space, shifted):
            step = _coarsening_to(L, space, of_space=True)
            space = None
        else:
            same = CoarseSpace(L.pencils[0], Identity(L.pencils[0].size))
            step = _coarsening_to(L, same, of_space=False)
        yield step
        L = step.coarse


def slabs_of(L: SpaceTime) -> TimeSlabs:
    """The slabs, which merging needs. The matrices of another scheme do not tell how to merge."""
    if not isinstance(L.time, TimeSlabs):
        raise TypeError(
            "multigrid needs the time matrices of TimeSlabs, and this system has others; "
            "use 'auto', 'march' or 'projection'"
        )
    return L.time


def _coarsening_to(L: SpaceTime, space: CoarseSpace, of_space: bool) -> Coarsening:
    coarse = SpaceTime.with_one_pencil(slabs_of(L).merge_pairs(), space.pencil)
    in_time = BlockDiagonal(np.vstack(merger.transfers) for merger in slabs_of(L).mergers())
    prolongations: list[Operator] = [Kronecker(P_t, space.prolongation) for P_t in in_time.blocks]
    return Coarsening(L, coarse, prolongations, of_space)


def _lost_modes_decay(L: SpaceTime, space: CoarseSpace, shifted: Shifted) -> bool:
    """Whether the smallest eigenvalue λ that the coarse space misses exceeds σ = DECAY / length.

    The largest eigenvalue of ``((K + σM)⁻¹ − P (K_c + σM_c)⁻¹ Pᵀ) σM`` is ``σ / (λ + σ)``, and a
    few steps of the power method tell whether that is below ½.
    """
    if not space.pencil.size:
        return False
    M = L.pencils[0].M
    P = space.prolongation
    sigma = DECAY / min(slab.length for slab in L.time.slabs)

    def solver(pencil: Pencil) -> Operator:
        return as_operator(shifted(pencil.M, pencil.K, sigma))

    fine, coarse = parallel_map(solver, [L.pencils[0], space.pencil])
    missed = sigma * (fine - P @ coarse @ P.H)
    v = np.random.default_rng(0).standard_normal(M.shape[0])
    image = M @ v
    growth = np.sqrt(abs(np.vdot(v, image)))
    power_bound = UNLUCKY_START * np.sqrt(len(v))  # on the largest eigenvalue ** steps
    for steps in range(1, POWER_STEPS + 1):
        v = missed @ image / growth
        image = M @ v
        growth = np.sqrt(abs(np.vdot(v, image)))
        power_bound *= growth
        if growth >= 0.5 or power_bound < 0.5**steps:
            break
    return bool(growth < 0.5)


def _between_different_spaces(L: SpaceTime) -> Coarsening:
    """A merged slab takes the smaller of its two spaces, and L2 projection into the other."""
    count = len(L.time)
    mass_inverse = cache(lambda M: invert(M, InverseOptions(rtol=TRANSFER_RTOL)))

    def transfer(kept: int, n: int) -> Operator:
        """From the space of one slab into that of the same slab or its neighbour."""
        if are_equal(L.pencils[n].M, L.pencils[kept].M):
            return Identity(L.pencils[n].size)
        mixed_mass = L.couplings[kept] if n > kept else L.couplings[n].H
        return mass_inverse(L.pencils[n].M) @ mixed_mass

    pencils: list[Pencil] = []
    into_fine: list[Operator] = []
    prolongations = []
    for first, merger in zip(range(0, count, 2), slabs_of(L).mergers(), strict=True):
        pair = range(first, min(first + 2, count))
        kept = min(pair, key=lambda n: L.pencils[n].size)
        pencils.append(L.pencils[kept])
        into_fine += [transfer(kept, n) for n in pair]
        unknowns = merger.slab.size * L.pencils[kept].size
        copies = Kronecker(np.ones((len(pair), 1)), Identity(unknowns))
        each_fine = BlockDiagonal(map(Kronecker, merger.transfers, into_fine[first:]))
        prolongations.append(each_fine @ copies)

    def coupling(j: int) -> Operator:
        if are_equal(pencils[j].M, pencils[j - 1].M):
            return pencils[j].M
        return into_fine[2 * j].H @ L.couplings[2 * j - 1] @ into_fine[2 * j - 1]

    couplings = [coupling(j) for j in range(1, len(pencils))]
    coarse = SpaceTime(slabs_of(L).merge_pairs(), pencils, couplings)
    return Coarsening(L, coarse, prolongations, of_space=False)
