"""Intel's PARDISO for symmetric matrices, from the extra ``pardiso``."""

import threading
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.core.extras import optional
from stops.solvers.direct.factors import is_out_of_memory, too_large


@cache
def library() -> Any:
    """The module of PARDISO, or None if it is not installed."""
    return optional("pymklpardiso", "pardiso") if find_spec("pymklpardiso") else None


class Pardiso:
    """The factors of a real or complex symmetric matrix, which serve one solve at a time."""

    def __init__(self, A: Sparse) -> None:
        mkl = library()
        kind = mkl.MTYPE_COMPLEX_SYM if np.iscomplexobj(A) else mkl.MTYPE_REAL_SYM_INDEF
        try:
            self.factors = mkl.PardisoSolver(sp.triu(A, format="csr"), kind)
        except (MemoryError, RuntimeError) as error:
            if is_out_of_memory(error):
                raise too_large(A, "PARDISO ran out of memory for the fill-in") from error
            raise np.linalg.LinAlgError(str(error)) from error
        self.lock = threading.Lock()

    def __call__(self, B: Array, transpose: bool) -> Array:
        with self.lock:
            return np.asarray(self.factors.solve(B))
