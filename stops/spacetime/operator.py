"""The space-time system, as users ask for it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stops.core.arguments import per_slab
from stops.operators.base import Operator, OperatorLike, require_shape
from stops.operators.convert import as_operators
from stops.solvers.shifted import matrix_pair
from stops.spacetime.periodic import Periodic
from stops.spacetime.system import Pencil, SpaceTime
from stops.spacetime.time_slabs import TimeSlabs


def spacetime_operator(
    mass: OperatorLike | Sequence[OperatorLike],
    stiffness: OperatorLike | Sequence[OperatorLike],
    time: TimeSlabs,
    *,
    coupling: Sequence[OperatorLike] | None = None,
    periodic: bool = False,
) -> Operator:
    """The operator ``L`` of ``M u' + K u = f`` on all slabs, for any discretisation in space.

    It is a :class:`BlockBidiagonal` with ``A = K_t ⊗ M + M_t ⊗ K`` on its diagonal, and
    ``−N_t ⊗ M`` below, as in section 2.3 of the paper. Unknowns are ordered by slab, then time
    function, then space function.

    :param mass: ``M`` of shape ``(n, n)``, or a list with one for each slab.
    :param stiffness: likewise ``K``, which need not be symmetric.
    :param coupling: where the space changes, the mixed mass matrices, one for each inner break:
        the rows belong to the later slab, and the columns to the earlier.
    :param periodic: whether the first slab starts from the end of the last. That adds a block in
        the upper right corner, and one more ``coupling`` at the end of the list.

    >>> time = TimeSlabs.uniform(1, 4, degree=4)
    >>> L = spacetime_operator(np.eye(1), np.eye(1), time)  # u' + u = 0
    >>> time.evaluate(L / time.load(0, initial=[1]), 1).round(6)
    array([0.367879])
    """
    if not isinstance(time, TimeSlabs):
        raise TypeError(f"time must be TimeSlabs, got {type(time).__name__}")
    masses = _one_per_slab(mass, "mass", len(time))
    stiffnesses = _one_per_slab(stiffness, "stiffness", len(time))
    pencils = [Pencil(M, K) for M, K in zip(masses, stiffnesses, strict=True)]
    for M, K in dict.fromkeys(pencils):
        matrix_pair(M, K)
    later_masses = (*masses[1:], masses[0]) if periodic else masses[1:]
    if coupling is None and len(set(masses)) > 1:
        raise ValueError("the mass matrices differ, so coupling must give the mixed mass matrices")
    couplings = later_masses
    if coupling is not None:
        couplings = _one_per_slab(coupling, "coupling", len(later_masses))
    for n, later in enumerate(later_masses):
        require_shape(couplings[n], (later.shape[0], masses[n].shape[0]), f"coupling {n}")
    L = SpaceTime(time, pencils, couplings[: len(time) - 1])
    return Periodic(L, couplings[-1]) if periodic else L


def _one_per_slab(given: Any, name: str, count: int) -> tuple[Operator, ...]:
    is_list = isinstance(given, list | tuple) and not (given and _is_row(given[0]))
    return as_operators(per_slab(given, name, count) if is_list else [given] * count)


def _is_row(item: Any) -> bool:
    return isinstance(item, list | tuple | np.ndarray) and np.ndim(item) == 1
