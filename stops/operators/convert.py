"""From anything that stands for a matrix to an operator."""

from collections.abc import Hashable, Iterable

import numpy as np
import pylops
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from stops.operators.base import Operator, OperatorLike
from stops.operators.matrix import Matrix


def as_operator(op: OperatorLike) -> Operator:
    """An array, a sparse matrix, or a PyLops or SciPy operator, as an :class:`Operator`.

    PyLops' matrices, diagonals, identities, restrictions, Kronecker products and block operators
    keep their structure, and so do their sums, products, multiples and adjoints.

    >>> as_operator([[2, 0], [0, 4]]) / [2, 2]
    array([1. , 0.5])
    """
    if isinstance(op, Operator):
        return op
    if isinstance(op, pylops.LinearOperator | spla.LinearOperator):
        from stops.operators.translation import from_another_library

        return from_another_library(op)
    if sp.issparse(op) or isinstance(op, np.ndarray | list | tuple):
        return Matrix(op)
    raise TypeError(
        f"expected an array, a sparse matrix, or a PyLops or SciPy operator, got {op!r:.60}"
    )


def as_operators(blocks: Iterable[OperatorLike]) -> tuple[Operator, ...]:
    """The blocks as operators, of which equal ones are the same object."""
    given = list(blocks)
    keys = list(map(id, given))
    distinct = dict(zip(keys, given, strict=True))
    converted = {key: as_operator(op) for key, op in distinct.items()}
    if len(converted) > 1:
        first: dict[Hashable, Operator] = {}
        converted = {key: first.setdefault(op._key, op) for key, op in converted.items()}
    return tuple([converted[key] for key in keys])
