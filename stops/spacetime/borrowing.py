"""A smoother need not be exact, so on graded slabs it borrows the factors of a similar slab."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from stops.core.arrays import Array
from stops.operators.algebra import scalar_times
from stops.operators.base import Operator
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.matrix import Identity
from stops.solvers.multigrid.jacobi import jacobi
from stops.solvers.options import InverseOptions
from stops.spacetime.hierarchy import slabs_of
from stops.spacetime.placement import Placement
from stops.spacetime.slab import Slab
from stops.spacetime.system import Pencil, SpaceTime
from stops.spacetime.timeline import Timeline

FEW = 4  # different slabs of one kind, up to which each has factors of its own
SIMILAR = 1.5  # at most between two slabs' lengths; it costs a cycle or two, and 1.8 up to four


def borrowing_jacobi(
    A: Operator, L: SpaceTime, options: InverseOptions, placement: Placement
) -> Operator:
    """About the ``D⁻¹`` of section 3.1 for ``A``, which is this process's rows of ``L``.

    Who lends to whom is decided on all slabs, so that any number of ranks has the same cycle.
    """
    timeline = slabs_of(L)
    lenders = _lenders(timeline.slabs, L.pencils)
    if lenders == timeline.slabs:
        return jacobi(A, options)

    def compromise(n: int) -> Operator:
        """Modes that decay fast ask for the ratio of the lengths as a factor, slow ones for 1."""
        ratio = lenders[n].length / timeline.slabs[n].length
        return scalar_times(math.sqrt(ratio), Identity(L.diagonal_blocks[n].shape[0]))

    similar = SpaceTime(Timeline(lenders, timeline.breaks), L.pencils, L.couplings)
    scaling = BlockDiagonal(map(compromise, placement.own(len(timeline))))
    return scaling @ jacobi(placement.system(similar), options)


def _lenders(slabs: Sequence[Slab], pencils: Sequence[Pencil]) -> tuple[Slab, ...]:
    """For each slab, the one whose factors it uses."""

    def kind_of(slab: Slab, pencil: Pencil) -> Hashable:
        return pencil, slab.degree, slab.size, len(slab.basis.breaks)

    kinds = list(map(kind_of, slabs, pencils))
    members = defaultdict(list)
    for kind, slab in zip(kinds, slabs, strict=True):
        members[kind].append(slab)
    lenders = {kind: _lenders_among(alike) for kind, alike in members.items()}
    return tuple(lenders[kind][slab] for kind, slab in zip(kinds, slabs, strict=True))


def _lenders_among(alike: Iterable[Slab]) -> dict[Slab, Slab]:
    """The shortest slab that is left picks the longest similar one, which lends to all near it."""
    slabs = sorted(dict.fromkeys(alike), key=lambda slab: slab.length)
    if len(slabs) <= FEW:
        return {slab: slab for slab in slabs}
    lengths = np.array([_lengths_in(slab) for slab in slabs])
    lenders: dict[Slab, Slab] = {}
    left: Array = np.arange(len(slabs))
    while len(left):
        lender = left[_are_similar(lengths[left], lengths[left[0]])][-1]
        borrows = _are_similar(lengths[left], lengths[lender])
        lenders |= {slabs[n]: slabs[lender] for n in left[borrows]}
        left = left[~borrows]
    return lenders


def _lengths_in(slab: Slab) -> Array:
    """All that its matrices depend on, within a kind: its elements, and the upwind shift."""
    elements = slab.length * np.diff(slab.basis.breaks)
    return np.append(elements, slab.theta * slab.h)


def _are_similar(rows: Array, lengths: Array) -> Array:
    is_near = (rows <= SIMILAR * lengths) & (lengths <= SIMILAR * rows)
    return np.asarray(is_near.all(axis=1))
