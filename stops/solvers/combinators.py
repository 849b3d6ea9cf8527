"""Approximate inverses, and how to combine them. Nothing here knows of time or splines."""

from collections.abc import Iterable

import numpy as np

from stops.operators.arrays import Array
from stops.operators.base import Operator, OperatorLike, require_shape, require_square
from stops.operators.convert import as_operator, as_operators
from stops.operators.limits import positive_number, whole_number
from stops.operators.scaled import unscaled
from stops.solvers.jacobi import Splitting


class Successive(Operator):
    """The approximate inverse of ``A`` that does ``x += C @ (b − A @ x)`` for each ``C``, from 0.

    Its error propagator is the product of those of the corrections, ``I − C A``.

    >>> Successive([[2]], [[[0.25]], [[0.25]]]) @ [1]
    array([0.375])
    """

    def __init__(self, A: OperatorLike, corrections: Iterable[OperatorLike]) -> None:
        self._op, self._corrections = as_operator(A), as_operators(corrections)
        require_square(self._op, "Successive")
        if not self._corrections:
            raise ValueError("Successive needs at least one correction")
        for i, C in enumerate(self._corrections):
            require_shape(C, self._op.shape, f"correction {i}")
        super().__init__(self._op.shape, (self._op, *self._corrections))

    def _apply(self, b: Array) -> Array:
        return self._run(b, with_residual=False)[0]

    def _run(self, r: Array, with_residual: bool) -> tuple[Array, Array]:
        """``x`` and, if asked for, its residual."""
        A, x = self._op, np.zeros(r.shape, np.result_type(self.dtype, r), order="F")
        for count, C in enumerate(self._corrections, 1):
            damping, plain = unscaled(C)
            if count == len(self._corrections) and not with_residual:
                step = C @ r
            elif isinstance(C, Successive) and C._op is A:
                step, r = C._run(r, with_residual=True)
            elif isinstance(plain, Splitting) and plain.whole is A:
                r = plain.residual(r, damping, step := C @ r)
            else:
                r = r - A @ (step := C @ r)
            x += step
        return x, r

    def _adjoint(self) -> Operator:
        adjoints = {C: C.H for C in dict.fromkeys(self._corrections)}
        return Successive(self._op.H, [adjoints[C] for C in reversed(self._corrections)])


def smoother(
    A: OperatorLike, approximate_inverse: OperatorLike, *, damping: float = 0.5, steps: int = 2
) -> Operator:
    """``steps`` corrections by ``damping * approximate_inverse``.

    >>> A = Matrix([[2, -1], [-1, 2]])
    >>> smoother(A, block_jacobi(A), damping=0.5, steps=2) @ [1, 1]
    array([0.4375, 0.4375])
    """
    correction = positive_number(damping, "damping") * as_operator(approximate_inverse)
    return Successive(A, [correction] * whole_number(steps, "steps", 1))


def coarse_correction(
    prolongation: OperatorLike,
    coarse_inverse: OperatorLike,
    *,
    restriction: OperatorLike | None = None,
) -> Operator:
    """``prolongation @ coarse_inverse @ restriction``; the restriction defaults to the adjoint.

    >>> coarse_correction([[1], [1]], [[0.5]]) @ [1, 3]
    array([2., 2.])
    """
    P = as_operator(prolongation)
    R = P.H if restriction is None else as_operator(restriction)
    return P @ as_operator(coarse_inverse) @ R
