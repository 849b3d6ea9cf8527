"""A sum of Kronecker products, regrouped into as few as possible."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, combinations
from operator import mul
from typing import NamedTuple

import numpy as np

from stops.core.arrays import EPS, Array
from stops.operators.algebra import Sum, multiples_of, scalar_times
from stops.operators.base import Multiple, Operator
from stops.operators.kronecker import Kronecker, factors_of, kronecker_of
from stops.operators.matrix import Identity
from stops.operators.traits import are_equal, is_square

PROPORTIONAL = 16 * EPS  # what rounding leaves of a multiple, relative to its largest entry


class KroneckerTerm(NamedTuple):
    """``left ⊗ right``, with a small dense left factor."""

    left: Array
    right: Operator


def left_sizes(op: Operator) -> list[int]:
    """The sizes of square left factors that all terms of a sum can be split at, rising."""
    products = [each.op for each in multiples_of(op) if not isinstance(each.op, Identity)]
    sizes = [set(_splits(product)) for product in products]
    return sorted(set.intersection(*sizes)) if sizes else []


def _splits(op: Operator) -> Iterator[int]:
    """The size of the left side, for each place at which a product of squares can be split."""
    factors = factors_of(op)
    if is_square(*factors):
        yield from accumulate((factor.shape[0] for factor in factors[:-1]), mul)


def terms_with_left_size(op: Operator, size: int) -> list[KroneckerTerm]:
    """The terms of a sum, split at one of its ``left_sizes``."""
    return [_split(multiple, size) for multiple in multiples_of(op)]


def _split(multiple: Multiple, size: int) -> KroneckerTerm:
    scalar, op = multiple
    if isinstance(op, Identity):
        return KroneckerTerm(scalar * np.eye(size), Identity(op.shape[0] // size))
    left, right = _sides(op, size)
    return KroneckerTerm(scalar * kronecker_of(left).todense(), kronecker_of(right))


def _sides(op: Operator, size: int) -> tuple[list[Operator], list[Operator]]:
    """The first factors of a product, which together have this size, and the others."""
    factors = factors_of(op)
    count = list(_splits(op)).index(size) + 1
    return factors[:count], factors[count:]


def with_sides_swapped(op: Operator, size: int) -> Operator:
    """The sum of ``B ⊗ A`` for the terms ``A ⊗ B`` whose left factors have this size."""
    swapped = []
    for scalar, term in multiples_of(op):
        if not isinstance(term, Identity):
            left, right = _sides(term, size)
            term = Kronecker(*right, *left)
        swapped.append(scalar_times(scalar, term))
    return Sum(swapped)


def regroup_terms(terms: Sequence[KroneckerTerm], fewest: int) -> list[KroneckerTerm]:
    """The same sum, with terms that share a factor merged until only so many are left."""
    by_left = _merge_pairs(terms, _with_one_left, fewest)
    by_both = _merge_pairs(by_left, _with_one_right, fewest)
    if len(by_both) <= fewest:
        return by_both
    # Right factors that are sums may hide what the terms share.
    expanded = [
        KroneckerTerm(scalar * left, atom)
        for left, right in terms
        for scalar, atom in multiples_of(right)
    ]
    anew = _merge_pairs(_merge_pairs(expanded, _with_one_right, fewest), _with_one_left, fewest)
    return min(by_both, anew, key=len)


def _merge_pairs(
    terms: Sequence[KroneckerTerm],
    join: Callable[[KroneckerTerm, KroneckerTerm], KroneckerTerm | None],
    fewest: int,
) -> list[KroneckerTerm]:
    """Later terms are merged first, since additions to a slab's matrix follow its ``K``."""
    left_over = dict(enumerate(terms))
    for i, j in reversed(list(combinations(range(len(terms)), 2))):
        if len(left_over) > fewest and i in left_over and j in left_over:
            joined = join(left_over[i], left_over[j])
            if joined is not None:
                left_over[i] = joined
                del left_over[j]
    return list(left_over.values())


def _with_one_right(first: KroneckerTerm, second: KroneckerTerm) -> KroneckerTerm | None:
    """The sum as one term, if the right factors are equal."""
    if not are_equal(first.right, second.right):
        return None
    return KroneckerTerm(first.left + second.left, first.right)


def _with_one_left(first: KroneckerTerm, second: KroneckerTerm) -> KroneckerTerm | None:
    """The sum as one term, if one left factor is a multiple of the other."""
    if not first.left.any():
        return second
    largest = np.unravel_index(abs(first.left).argmax(), first.left.shape)
    ratio = second.left[largest] / first.left[largest]
    if abs(second.left - ratio * first.left).max() > PROPORTIONAL * abs(second.left).max():
        return None
    return KroneckerTerm(first.left, first.right + scalar_times(ratio.item(), second.right))
