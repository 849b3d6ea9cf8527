"""Coarser and coarser versions of ``L``, down to a single slab."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from stops.operators.base import Operator
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.convert import as_operator
from stops.operators.identity import Identity
from stops.operators.inverse import inverse
from stops.operators.kronecker import Kronecker
from stops.operators.threads import spread
from stops.solvers.shifted import Shifted, automatic
from stops.spacetime.slab import merge
from stops.spacetime.system import SpaceTime

#: For ``M`` and ``K``: the next coarser ones with their prolongation, if there are any.
Coarser: TypeAlias = Callable[[Operator, Operator], tuple[Operator, Operator, Operator] | None]

DECAY = 0.9  # slab length × eigenvalue, from which on block Jacobi alone damps a mode


class Step(NamedTuple):
    """From a level to the next coarser one."""

    fine: SpaceTime
    coarse: SpaceTime
    prolongations: list[Operator]  # from each coarse slab into its one or two fine slabs
    label: str


def hierarchy(L: SpaceTime, coarser: Coarser, shifted: Shifted | None) -> list[Step]:
    """Always coarsen time. Coarsen space too where what that loses decays within a slab."""
    steps, coarser = [], cache(coarser)
    while len(L._time) > 1:
        space = coarser(*L._shared) if L._shared else None
        if space and not _decays(L, *space, shifted or automatic):
            space = None
        coarse, prolongations = _in_space_and_time(L, *space) if space else _in_time(L)
        what = "space and time" if space else "time"
        steps.append(Step(L, coarse, prolongations, f"{len(L._time)} slabs, coarsens {what}"))
        L = coarse
    return steps


def _decays(L: SpaceTime, M_c: Operator, K_c: Operator, P: Operator, shifted: Shifted) -> bool:
    """Whether the smallest eigenvalue λ that the coarse space misses exceeds σ = DECAY / length.

    The largest eigenvalue of ``((K + σM)⁻¹ − P (K_c + σM_c)⁻¹ Pᵀ) σM`` is ``σ / (λ + σ)``, and a
    few steps of the power method tell whether that is below ½.
    """
    M, K = L._masses[0], L._stiffnesses[0]
    sigma = DECAY / min(slab.length for slab in L._time._slabs)
    if not M_c.shape[0]:
        return False
    fine, coarse = spread(lambda pair: as_operator(shifted(*pair, sigma)), [(M, K), (M_c, K_c)])
    missed = fine - P @ coarse @ P.H
    v = np.random.default_rng(0).standard_normal(M.shape[0])
    # The start holds at least about 1 / bound of any mode, so bound caps growth ** steps.
    image, growth, bound = M @ v, 0.0, 100 * np.sqrt(len(v))
    for steps in range(1, 13):
        v = sigma * (missed @ image) / np.sqrt(abs(np.vdot(v, image)))
        image = M @ v
        growth = np.sqrt(abs(np.vdot(v, image)))
        bound *= growth
        if growth >= 0.5 or bound < 0.5**steps:
            break
    return bool(growth < 0.5)


def _in_space_and_time(
    L: SpaceTime, M: Operator, K: Operator, P_x: Operator
) -> tuple[SpaceTime, list[Operator]]:
    time, P_t = L._time.coarsen()
    coarse = SpaceTime([M] * len(time), [K] * len(time), [M] * (len(time) - 1), time)
    return coarse, [Kronecker(block, P_x) for block in P_t._parts]


def _in_time(L: SpaceTime) -> tuple[SpaceTime, list[Operator]]:
    """A merged slab takes the smaller of its two spaces, and L2 projection into the other."""
    if L._shared:
        return _in_space_and_time(L, *L._shared, Identity(L._masses[0].shape[0]))
    time, mass_inverse = L._time.coarsen()[0], cache(lambda M: inverse(M, rtol=1e-12))
    chosen, into, prolongations = [], list[Operator](), []
    for first in range(0, len(L._time), 2):
        pair = range(first, min(first + 2, len(L._time)))
        kept = min(pair, key=lambda n: L._masses[n].shape[0])
        for n in pair:
            if L._masses[n] is L._masses[kept]:
                into.append(Identity(L._masses[n].shape[0]))
            else:
                mixed = L._couplings[first] if n > kept else L._couplings[first].H
                into.append(mass_inverse(L._masses[n]) @ mixed)
        slab, transfers = merge(*L._time._slabs[first : first + 2])
        copies = Kronecker(np.ones((len(pair), 1)), Identity(slab.size * into[-1].shape[1]))
        prolongations.append(BlockDiagonal(map(Kronecker, transfers, into[first:])) @ copies)
        chosen.append(kept)
    masses, stiffnesses = [L._masses[n] for n in chosen], [L._stiffnesses[n] for n in chosen]
    couplings = [
        masses[j]
        if masses[j] is masses[j - 1]
        else into[2 * j].H @ L._couplings[2 * j - 1] @ into[2 * j - 1]
        for j in range(1, len(time))
    ]
    return SpaceTime(masses, stiffnesses, couplings, time), prolongations
