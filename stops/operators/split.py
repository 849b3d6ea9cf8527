"""Operators that are block diagonal but for a part below the diagonal."""

from stops.core.arrays import Array
from stops.operators.base import Operator


class Split(Operator):
    """``D + N``, where ``D`` is block diagonal, and a product with ``N`` alone is cheap."""

    @property
    def _diagonal_part(self) -> Operator:
        """``D``."""
        raise NotImplementedError

    def _add_lower(self, Y: Array, X: Array) -> Array:
        """``Y + N X``, for which ``Y`` is overwritten."""
        raise NotImplementedError


def diagonal_part(op: Split) -> Operator:
    """The ``D`` of ``op = D + N``."""
    return op._diagonal_part


def add_lower(op: Split, Y: Array, X: Array) -> Array:
    """``Y + N X`` for ``op = D + N``. ``Y`` is overwritten."""
    return op._add_lower(Y, X)
