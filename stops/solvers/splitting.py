"""Smoothers that know their own residuals."""

from stops.core.arrays import Array
from stops.operators.base import Operator


class Splitting(Operator):
    """The exact ``D⁻¹`` of ``A = D + N``. Since ``A D⁻¹ = I + N D⁻¹``, its residuals are cheap."""

    A: Operator

    def residual_after(self, residual: Array, damping: complex, step: Array) -> Array:
        """``residual − A step``, where ``step = damping D⁻¹ residual``."""
        raise NotImplementedError
