"""The functions of a coarse space, written in the basis of a finer one."""

from collections.abc import Sequence
from functools import cache, partial, reduce

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Sparse
from stops.core.bspline import Basis
from stops.splines.layout import Layout
from stops.splines.numbering import flattened, gather


def prolongation(coarse: Layout, fine: Layout) -> Sparse:
    """Knot insertion in each patch. Patches agree on a shared function, so the first one tells."""
    blocks = list(map(cache(_insertion), coarse.bases, fine.bases))
    by_patch = sp.csr_array(sp.block_diag(blocks, format="csr"))
    _, first_rows = np.unique(flattened(fine.numbers), return_index=True)
    return by_patch[first_rows] @ gather(coarse.numbers, coarse.size)


def _insertion(coarse: Sequence[Basis], fine: Sequence[Basis]) -> Sparse:
    """The Kronecker product of the insertions in each direction."""
    return reduce(partial(sp.kron, format="csr"), map(Basis.insertion, coarse, fine))
