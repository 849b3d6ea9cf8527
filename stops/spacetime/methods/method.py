"""What every method of solving ``L u = f`` is: an inverse of ``L``."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, apply_real_map
from stops.core.progress import SILENT, Progress
from stops.operators.base import Operator
from stops.operators.traits import is_real
from stops.solvers.krylov.iteration import columns_of
from stops.solvers.options import InverseOptions
from stops.solvers.user_rules import SelfInverting
from stops.spacetime.low_rank import Vector, flat
from stops.spacetime.methods.hierarchy import CoarseSpaces, no_coarse_spaces
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.methods.partition import SERIAL, Partition
from stops.spacetime.periodic import SpaceTimeOperator, without_corner
from stops.spacetime.system import SpaceTime


class MethodResult(NamedTuple):
    """A solution that meets its tolerance, with the true relative residuals on the way."""

    values: Vector
    method: str
    residuals: Array
    #: The most that one slab took, where they are marched.
    newton_steps: int = 0
    #: A sentence for each attempt that was given up on the way.
    fallbacks: tuple[str, ...] = ()
    #: A clause that says why "auto" took this method; empty if the method was named.
    reason: str = ""
    #: The number of vectors in space, if the solution was projected.
    basis_size: int = 0


class LinearProblem(NamedTuple):
    """All that a method is set up from."""

    L: SpaceTimeOperator
    options: SolveOptions
    partition: Partition = SERIAL
    coarse_spaces: CoarseSpaces = no_coarse_spaces

    @property
    def open(self) -> SpaceTime:
        """``L``, without its corner if it is periodic."""
        return without_corner(self.L)


class Method(SelfInverting):
    """``L⁻¹`` to a tolerance. Its set-up is made when first needed, and kept for later products.

    A subclass gives ``solve`` and ``composition``, and may give a faster ``solve_columns``.
    """

    def __init__(self, system: Operator, name: str) -> None:
        #: ``L``, or this rank's rows of it.
        self.system = system
        self.method = name
        super().__init__(system.shape, [system])

    def solve(self, f: Vector, progress: Progress = SILENT, adjoint: bool = False) -> MethodResult:
        """The solution with ``L`` or ``Lᴴ``. It is factored if the method keeps ``f`` so.

        On several ranks, a flat vector has this rank's slabs, and a factored one has all.
        """
        raise NotImplementedError

    def solve_columns(self, B: Array, adjoint: bool) -> Array:
        """The solution for each column."""
        return np.vstack([flat(self.solve(b, adjoint=adjoint).values) for b in B.T]).T

    def invert(self, options: InverseOptions) -> Operator:
        return self.system

    def _apply(self, X: Array) -> Array:
        return self._solve_real_or_complex(X, adjoint=False)

    def _apply_adjoint(self, X: Array) -> Array:
        return self._solve_real_or_complex(X, adjoint=True)

    def _solve_real_or_complex(self, X: Array, adjoint: bool) -> Array:
        B = columns_of(self.system, X, "the right-hand side")
        if is_real(self.system):
            return apply_real_map(lambda real: self.solve_columns(real, adjoint), B)
        return self.solve_columns(B.astype(complex, copy=False), adjoint)

    def _label(self) -> str:
        return f"Inverse by {self.method}"

    def _tree(self) -> Iterator[str]:
        yield repr(self)
        yield from (f"  {line}" for line in self.composition())

    def composition(self) -> Iterator[str]:
        """The lines that show what a product runs. They take its set-up."""
        raise NotImplementedError

    @property
    def _exact(self) -> bool:
        return False


def lines_of(op: Operator, role: str = "") -> list[str]:
    """An operator as it prints, after a word on what it is for."""
    first, *others = str(op).splitlines()
    return [f"{role}: {first}" if role else first, *others]
