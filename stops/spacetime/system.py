"""The space-time system ``L``."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from stops.operators.arrays import Array
from stops.operators.base import Operator, OperatorLike, require_shape
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.operators.convert import as_operators
from stops.operators.inverse import rule
from stops.operators.kronecker import Kronecker
from stops.operators.sum import Sum
from stops.solvers.shifted import matrix_pair
from stops.solvers.substitution import one_by_one, substitute
from stops.spacetime.slab import Slab
from stops.spacetime.time_slabs import TimeSlabs, per_slab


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
    if not isinstance(time, TimeSlabs):
        raise TypeError(f"time must be TimeSlabs, got {type(time).__name__}")
    masses = _operators(mass, "mass", len(time))
    if coupling is None and len(set(masses)) > 1:
        raise ValueError("the mass matrices differ, so coupling must give the mixed mass matrices")
    couplings = masses[1:] if coupling is None else _operators(coupling, "coupling", len(time) - 1)
    return SpaceTime(masses, _operators(stiffness, "stiffness", len(time)), couplings, time)


class SpaceTime(BlockBidiagonal):
    """``L``, which remembers what it was made of."""

    def __init__(
        self,
        masses: Sequence[Operator],
        stiffnesses: Sequence[Operator],
        couplings: Sequence[Operator],
        time: TimeSlabs,
    ) -> None:
        self._masses, self._stiffnesses = tuple(masses), tuple(stiffnesses)
        self._couplings, self._time = tuple(couplings), time
        for n, (earlier, later) in enumerate(pairwise(masses)):
            require_shape(couplings[n], (later.shape[0], earlier.shape[0]), f"coupling {n}")
        sizes = [slab.size for slab in time._slabs]
        diagonal = list(map(cache(SlabOperator), time._slabs, masses, stiffnesses))
        super().__init__(diagonal, map(cache(_minus_B), sizes[1:], sizes[:-1], couplings))
        self._rows = self._diagonal._rows

    @property
    def _shared(self) -> tuple[Operator, Operator] | None:
        """``M`` and ``K``, if all slabs have the same."""
        masses = {M._key for M in {*self._masses, *self._couplings}} if self._couplings else {0}
        same = len(masses) == len(set(self._stiffnesses)) == 1
        return (self._masses[0], self._stiffnesses[0]) if same else None

    def _part(self, slabs: range) -> "SpaceTime":
        """The system of some consecutive slabs."""
        own, inner = slice(slabs.start, slabs.stop), slice(slabs.start, slabs.stop - 1)
        time = self._time._part(slabs)
        return SpaceTime(self._masses[own], self._stiffnesses[own], self._couplings[inner], time)

    def _march(self, invert: Any, loads: Iterable[Array]) -> Iterator[Array]:
        """The substitution of ``inverse(L)``, holding a slab's factors only while it needs them."""
        return substitute(one_by_one(invert, self.diagonal_blocks), self.lower_blocks, loads)


def require_spacetime(L: Operator) -> SpaceTime:
    if not isinstance(L, SpaceTime):
        raise TypeError(f"expected the result of spacetime_operator, got {L!r:.60}")
    return L


class SlabOperator(Sum):
    """``A = K_t ⊗ M + M_t ⊗ K``."""

    def __init__(self, slab: Slab, M: Operator, K: Operator) -> None:
        self.slab = slab
        (M, K), (K_t, M_t) = matrix_pair(M, K), slab.matrices()
        super().__init__([Kronecker(K_t, M), Kronecker(M_t, K)])

    def _label(self) -> str:
        return "Sum"


@rule.register
def _inverse(A: SlabOperator, **options: Any) -> Operator:
    A.slab.require_stable()
    return rule.dispatch(Sum)(A, **options)  # type: ignore[no-any-return]


def _minus_B(later: int, earlier: int, mixed_mass: Operator) -> Operator:
    """``−N_t ⊗ M``. Only the last earlier and the first later function live at the break."""
    N_t = np.zeros((later, earlier))
    N_t[0, -1] = 1
    return Kronecker(-N_t, mixed_mass)


def _operators(given: Any, name: str, count: int) -> tuple[Operator, ...]:
    listed = isinstance(given, list | tuple) and not (given and _is_row(given[0]))
    return as_operators(per_slab(given, name, count) if listed else [given] * count)


def _is_row(item: Any) -> bool:
    return isinstance(item, list | tuple | np.ndarray) and np.ndim(item) == 1
