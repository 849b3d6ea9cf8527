"""What the libraries that factorise a matrix have in common.

Each gives a ``Solve``. It raises ``LinAlgError`` at a zero pivot, and ``MemoryError`` if the
factors do not fit.
"""

import re
from collections.abc import Callable
from typing import TypeAlias

from stops.core.arrays import Array, Sparse

#: ``solve(B, transpose)`` is ``A⁻¹ B``, or with ``transpose`` ``A⁻ᵀ B``.
Solve: TypeAlias = Callable[[Array, bool], Array]

#: How SuperLU and PARDISO word a ``RuntimeError`` that is about size.
OUT_OF_MEMORY = re.compile("alloc|memory|expand|overflow", re.IGNORECASE)


def is_out_of_memory(error: Exception) -> bool:
    """Whether a library's error means that the factors do not fit."""
    return isinstance(error, MemoryError) or bool(OUT_OF_MEMORY.search(str(error)))


def too_large(A: Array | Sparse, cause: str) -> MemoryError:
    """The error that names the size, the cause and the way out."""
    return MemoryError(
        f"cannot factorise a matrix of {A.shape[0]:,} rows and {A.size:,} entries: {cause}. "
        "Iterate instead, with inverse(A, preconditioner=..., solver=...), "
        "or in a space-time solve with shifted=stops.shifted.Iterative()"
    )
