"""From anything that stands for a matrix to an operator."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pylops
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from stops.operators.base import Operator, OperatorLike
from stops.operators.diagonal import Diagonal
from stops.operators.foreign import Foreign
from stops.operators.identity import Identity
from stops.operators.matrix import Matrix


def as_operator(op: OperatorLike) -> Operator:
    """``op`` as one of our operators, with as much of its structure as is known."""
    if isinstance(op, Operator):
        return op
    if isinstance(op, pylops.LinearOperator | spla.LinearOperator):
        return _translated(op) or Foreign(op)
    if sp.issparse(op) or isinstance(op, np.ndarray | list | tuple):
        return Matrix(op)
    raise TypeError(
        f"expected an array, a sparse matrix, or a PyLops or SciPy operator, got {op!r:.60}"
    )


def as_operators(blocks: Iterable[OperatorLike]) -> tuple[Operator, ...]:
    """The blocks as operators, of which equal ones are the same object."""
    given = list(blocks)
    converted = {key: as_operator(op) for key, op in {id(op): op for op in given}.items()}
    if len(converted) > 1:
        first: dict[Hashable, Operator] = {}
        converted = {key: first.setdefault(op._key, op) for key, op in converted.items()}
    return tuple(converted[id(op)] for op in given)


def _translated(op: Any) -> Operator | None:
    """Our form of PyLops' basic operators. A subclass may act otherwise, so it gets none."""
    from stops.operators.block_diagonal import BlockDiagonal
    from stops.operators.kronecker import Kronecker

    kind = type(op)
    if kind is pylops.MatrixMult:
        repeats = op.shape[0] // op.A.shape[0]
        return Matrix(op.A) if repeats == 1 else Kronecker(op.A, Identity(repeats))
    if kind is pylops.Diagonal:
        return Diagonal(np.broadcast_to(op.diag, op.dims).ravel())
    if kind is pylops.Identity and op.dims == op.dimsd:
        return Identity(op.shape[0])
    if kind is pylops.Kronecker:
        return Kronecker(op.Op1, op.Op2)
    if kind is pylops.BlockDiag:
        return BlockDiagonal(op.ops)
    return None
