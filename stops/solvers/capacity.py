"""How large a matrix can be factorised, and what is said of one that cannot."""

from stops.core.arrays import Array, Sparse

LARGEST_INT = 2**31 - 1  # SciPy's SuperLU counts entries, and the bytes of work arrays, in 32 bits
FILL_GUESS = 30  # SuperLU starts with room for this many times the entries of the matrix
MOST_ENTRIES = LARGEST_INT // FILL_GUESS
USUAL_PANEL = 20  # the columns that SuperLU works on at once, unless it is told otherwise
INDEX_BYTES = 4
INDICES_PER_ROW = 7  # of work space, besides two for each column of the panel; newer SciPy has 5


def panel_size(A: Sparse) -> int:
    """The widest panel whose work arrays SuperLU can count; ``MemoryError`` if ``A`` is too big."""
    if A.nnz > MOST_ENTRIES:
        raise too_large(A, f"SuperLU takes at most {MOST_ENTRIES:,} entries")
    for panel in range(USUAL_PANEL, 0, -1):
        if A.shape[0] <= _most_rows(panel, A.dtype.itemsize):
            return panel
    raise too_large(A, f"SuperLU takes at most {_most_rows(1, A.dtype.itemsize):,} rows")


def _most_rows(panel: int, number_bytes: int) -> int:
    bytes_of_indices = (2 * panel + INDICES_PER_ROW) * INDEX_BYTES
    bytes_of_numbers = (panel + 1) * number_bytes
    return LARGEST_INT // max(bytes_of_indices, bytes_of_numbers)


def too_large(A: Array | Sparse, cause: str) -> MemoryError:
    """The error that names the size, the cause and the way out."""
    return MemoryError(
        f"cannot factorise a matrix of {A.shape[0]:,} rows and {A.size:,} entries: {cause}. "
        "Iterate instead, with inverse(A, preconditioner=..., solver=...), "
        "or in a space-time solve with shifted=stops.shifted.Iterative()"
    )
