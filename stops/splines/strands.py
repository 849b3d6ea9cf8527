"""Strands: the patch directions that interfaces tie together, and that share one knot vector."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np

from stops.operators.arrays import Array
from stops.splines.basis import Basis
from stops.splines.domain import Domain


@dataclass(frozen=True, eq=False)
class Strand:
    """``members`` maps ``(patch, direction)`` to whether it runs backward.

    A ``twisted`` strand meets itself reversed, so its knots must be the same from either end.
    """

    members: dict[tuple[int, int], bool]
    twisted: bool


def find_strands(domain: Domain) -> list[Strand]:
    links = defaultdict(list)
    for interface in domain.interfaces:
        (i, _), (j, _) = interface.first, interface.second
        for a, b, flip in interface.directions():
            links[i, a].append(((j, b), flip))
            links[j, b].append(((i, a), flip))
    strands, seen = [], set[tuple[int, int]]()
    for start in product(range(len(domain.patches)), range(domain.dim)):
        if start in seen:
            continue
        members, twisted, queue = {start: False}, False, [start]
        for member in queue:
            for neighbour, flip in links[member]:
                backward = members[member] != flip
                if neighbour not in members:
                    queue.append(neighbour)
                twisted |= members.setdefault(neighbour, backward) != backward
        strands.append(Strand(members, twisted))
        seen |= members.keys()
    return strands


def common_knots(domain: Domain, strand: Strand, degree: int, maximal: bool) -> Array:
    """The inner knots of all members, repeated so as to keep the geometry's smoothness."""
    bases: dict[Basis, None] = {}
    for (patch, direction), backward in strand.members.items():
        basis = domain.patches[patch]._bases[direction]
        for flip in (False, True) if strand.twisted else (backward,):
            bases[basis.reversed() if flip else basis] = None
    repeats: dict[float, int] = {}
    for basis in bases:
        known = np.array(list(repeats))
        knots, counts = np.unique(basis.inner_knots, return_counts=True)
        slack = min(1e-5, np.diff(basis.breaks).min() / 10)  # files round their knots
        for knot, count in zip(knots.tolist(), counts.tolist(), strict=True):
            gaps = abs(known - knot)
            same = float(known[gaps.argmin()]) if gaps.min(initial=1) <= slack else knot
            wanted = 1 if maximal else max(1, degree - basis.degree + count)
            repeats[same] = max(repeats.get(same, 0), wanted)
    return np.sort(np.repeat(list(repeats), np.array(list(repeats.values()), int)))


def refined_knots(knots: Array, halvings: int, layers: tuple[int, int]) -> Array:
    """Halve every element, and then the first and the last a number of times more."""
    breaks = np.unique(np.concatenate([[0], knots, [1]]))
    fractions = np.arange(1, 2**halvings) / 2**halvings
    new = (breaks[:-1, None] + np.diff(breaks)[:, None] * fractions).ravel()
    first, last = np.diff(breaks)[[0, -1]] / 2**halvings
    graded = np.union1d(
        first * 0.5 ** np.arange(1, layers[0] + 1), 1 - last * 0.5 ** np.arange(1, layers[1] + 1)
    )
    return np.concatenate([knots, new, graded])
