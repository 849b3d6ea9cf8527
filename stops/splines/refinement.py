"""From the knots of a geometry to those of a space on it, and the prolongation between spaces."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.core.bspline import Basis
from stops.core.resources import require_memory
from stops.core.sampling import point_name
from stops.spaces.quadrature import BYTES_PER_POINT
from stops.splines.dofmap import SplineDofMap, concatenate_dofs, gather
from stops.splines.geometry.domain import Domain
from stops.splines.geometry.grids import line_of, subdivide_elements
from stops.splines.geometry.topology import Side
from stops.splines.glued_directions import GluedDirections, PatchDirection, find_glued_directions

SAME_KNOT = 1e-5  # the distance up to which knots of two patches are one, since files round them
SAME_KNOT_PER_ELEMENT = 0.1  # but well below the shortest element, whose ends must stay apart
SIZE_SLACK = 1e-9  # by which an element may exceed its size, so that rounding adds none
STRETCHES = 8  # into which an element is cut to measure it
MOST_PARTS = 1e100  # far beyond any memory, but finite


@dataclass(frozen=True)
class Refinement:
    """The checked arguments of a ``SplineSpace``."""

    degree: int
    halvings: tuple[int, ...]  # for each direction of the patches
    maximal: bool  # whether every inner knot is simple
    graded: frozenset[Side]  # the sides next to which elements are halved again
    layers: int  # how often that is done
    element_size: float | None


class _CoarseKnots(NamedTuple):
    """The knots of glued directions before they are refined, which may not fit in memory."""

    glued: GluedDirections
    knots: Array
    parts: Array  # into which each of their elements is cut, as floats, which cannot overflow
    halvings: int


def refined_dofmap(domain: Domain, refinement: Refinement) -> SplineDofMap:
    """The DOF map in which glued directions have one basis."""
    glued_directions = find_glued_directions(domain)
    coarse_knots = [_coarse_knots(domain, glued, refinement) for glued in glued_directions]
    _require_room(domain, coarse_knots, refinement.degree)
    basis_of = {}
    for coarse in coarse_knots:
        forward = Basis.of(_refined_knots(coarse, refinement), refinement.degree)
        backward = forward.reversed()
        for member, is_backward in coarse.glued.members.items():
            basis_of[member] = backward if is_backward else forward
    bases = tuple(
        tuple(basis_of[PatchDirection(patch, direction)] for direction in range(domain.dim))
        for patch in range(len(domain.patches))
    )
    return SplineDofMap(domain, refinement.degree, glued_directions, bases)


def sides_at(domain: Domain, corners: Iterable[Sequence[float]]) -> list[Side]:
    """The sides of patches that meet in these corners."""
    sides = []
    for corner in corners:
        found = [
            (index, 2 * direction + end)
            for index, patch in enumerate(domain.patches)
            for ends in np.ndindex((2,) * domain.dim)
            if math.dist(patch.corner(ends), corner) <= domain.multipatch.slack[index]
            for direction, end in enumerate(ends)
        ]
        if not found:
            raise ValueError(f"the point {point_name(np.array(corner))} is no corner of a patch")
        sides += found
    return sides


def _coarse_knots(domain: Domain, glued: GluedDirections, refinement: Refinement) -> _CoarseKnots:
    """Glued directions have the knots of all, and are halved as often as any of them."""
    bases = []
    for member in glued.members:
        basis = domain.patches[member.patch].bases[member.direction]
        bases += [basis.reversed() if backward else basis for backward in glued.senses(member)]
    halvings = max(refinement.halvings[member.direction] for member in glued.members)
    knots = _common_knots(dict.fromkeys(bases), refinement)
    breaks = np.unique(np.concatenate([[0], knots, [1]]))
    parts = np.ones(len(breaks) - 1)
    if refinement.element_size is not None:
        lengths = _element_lengths(domain, glued, breaks)
        parts = np.ceil(lengths / refinement.element_size * (1 - SIZE_SLACK)).clip(1, MOST_PARTS)
    return _CoarseKnots(glued, knots, parts, halvings)


def _element_lengths(domain: Domain, glued: GluedDirections, breaks: Array) -> Array:
    """For each element between these breaks, its length in space where that is greatest.

    That is taken from its fastest stretch, so equal parts of it are at most their share long.
    """
    steps = np.linspace(breaks[:-1], breaks[1:], STRETCHES, endpoint=False).T
    along = np.append(steps, 1)
    lengths = np.zeros(len(breaks) - 1)
    for member in glued.members:
        patch = domain.patches[member.patch]
        for is_backward in glued.senses(member):
            lines = [subdivide_elements(basis, 2, 2) for basis in patch.bases]
            lines[member.direction] = line_of(1 - along[::-1] if is_backward else along)
            points = np.moveaxis(patch.points(tuple(lines)), 1 + member.direction, 1)
            legs = np.linalg.norm(np.diff(points, axis=1), axis=0).reshape(len(lengths), -1)
            longest = STRETCHES * legs.max(axis=1)
            lengths = np.maximum(lengths, longest[::-1] if is_backward else longest)
    return lengths


def _common_knots(bases: Iterable[Basis], refinement: Refinement) -> Array:
    """The inner knots of all these, repeated so as to keep the geometry's smoothness."""
    repeats: dict[float, int] = {}
    for basis in bases:
        known = np.array(list(repeats))
        slack = min(SAME_KNOT, SAME_KNOT_PER_ELEMENT * np.diff(basis.breaks).min())
        knots, counts = np.unique(basis.inner_knots, return_counts=True)
        for knot, count in zip(knots.tolist(), counts.tolist(), strict=True):
            gaps = abs(known - knot)
            same = float(known[gaps.argmin()]) if gaps.min(initial=1) <= slack else knot
            smoothness = basis.degree - count
            wanted = 1 if refinement.maximal else max(1, refinement.degree - smoothness)
            repeats[same] = max(repeats.get(same, 0), wanted)
    return np.sort(np.repeat(list(repeats), np.array(list(repeats.values()), int)))


def estimate_dof_count(domain: Domain, refinement: Refinement) -> int:
    """About how many DOFs the patches would have, before any knots are made."""
    coarse_knots = [
        _coarse_knots(domain, glued, refinement) for glued in find_glued_directions(domain)
    ]
    return _dof_count(domain, coarse_knots, refinement.degree)


def _dof_count(domain: Domain, coarse_knots: Sequence[_CoarseKnots], degree: int) -> int:
    """The DOFs of all patches, counted in Python's integers, which cannot overflow."""
    counts = [1] * len(domain.patches)
    for coarse in coarse_knots:
        elements = int(coarse.parts.sum()) * 2**coarse.halvings
        for member in coarse.glued.members:
            counts[member.patch] *= elements + degree
    return sum(counts)


def _require_room(domain: Domain, coarse_knots: Sequence[_CoarseKnots], degree: int) -> None:
    """Refuse a space whose usual quadrature, without which it is of no use, would not fit."""
    count = _dof_count(domain, coarse_knots, degree)
    points = count * (degree + 1) ** domain.dim
    require_memory(BYTES_PER_POINT * points, f"a space of about {Decimal(count):.3g} functions")


def _refined_knots(coarse: _CoarseKnots, refinement: Refinement) -> Array:
    """Halve every element, and then the first or the last a number of times more."""
    breaks = np.unique(np.concatenate([[0], coarse.knots, [1]]))
    counts = coarse.parts.astype(int)
    spans = zip(breaks[:-1], breaks[1:], counts, strict=True)
    between = np.concatenate([np.linspace(a, b, count + 1)[1:-1] for a, b, count in spans])
    breaks = np.union1d(breaks, between)
    lengths = np.diff(breaks)
    parts = 2**coarse.halvings
    fractions = np.arange(1, parts) / parts
    uniform = (breaks[:-1, None] + lengths[:, None] * fractions).ravel()

    ends = _graded_ends(coarse.glued, refinement.graded)
    halves = 0.5 ** np.arange(1, refinement.layers + 1)
    near_start = lengths[0] / parts * halves if 0 in ends else []
    near_end = 1 - lengths[-1] / parts * halves if 1 in ends else []
    return np.concatenate([coarse.knots, between, uniform, np.union1d(near_start, near_end)])


def _graded_ends(glued: GluedDirections, graded: frozenset[Side]) -> set[int]:
    """The ends of glued directions, 0 or 1, at which one of them has a graded side."""
    return {
        1 - end if backward else end
        for member in glued.members
        for end in (0, 1)
        if (member.patch, 2 * member.direction + end) in graded
        for backward in glued.senses(member)
    }


def prolongation(coarse: SplineDofMap, fine: SplineDofMap) -> Sparse:
    """Knot insertion in each patch. Patches agree on a shared function, so the first one tells."""
    _, first_rows = np.unique(concatenate_dofs(fine.dofs), return_index=True)
    return by_patch(Basis.insertion, coarse, fine)[first_rows] @ gather(coarse.dofs, coarse.size)


def by_patch(
    factor: Callable[[Basis, Basis], Sparse], coarse: SplineDofMap, fine: SplineDofMap
) -> Sparse:
    """The Kronecker product of the factors of each patch, on the diagonal."""

    @cache
    def block(coarse_bases: Sequence[Basis], bases: Sequence[Basis]) -> Sparse:
        return reduce(partial(sp.kron, format="csr"), map(factor, coarse_bases, bases))

    return sp.csr_array(sp.block_diag(list(map(block, coarse.bases, fine.bases)), format="csr"))
