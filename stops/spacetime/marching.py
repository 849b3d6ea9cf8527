"""Solving one slab after the other."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from stops.core.arrays import Array
from stops.core.progress import SILENT, Progress
from stops.operators.base import Operator
from stops.operators.threaded import threaded
from stops.operators.traits import known_eigenbasis
from stops.solvers.richardson import refined
from stops.solvers.rules import invert
from stops.solvers.shifted import Direct, automatic, has_exact_solves
from stops.solvers.substitution import one_by_one, substitute
from stops.spacetime.accuracy import (
    Inspector,
    Verdict,
    extent_of,
    refined_to_rounding,
    sketched_residual,
    tightened,
)
from stops.spacetime.costs import spatial_solver
from stops.spacetime.low_rank import Vector, flat
from stops.spacetime.method import Answer, Method
from stops.spacetime.options import SolveOptions
from stops.spacetime.system import SpaceTime

SKETCH_SHARE = 0.01  # of rtol: a sketch errs so much with a chance of under 1e-7


class Marching(Method):
    """The substitution of ``inverse(L)``.

    Products keep all factors. A single ``solve`` holds a slab's only while it needs them.
    """

    def __init__(self, L: SpaceTime, options: SolveOptions) -> None:
        self.L = L
        uses_of_a_slab = len(L.diagonal_blocks) / len(set(L.diagonal_blocks))
        shifted = options.inverse.shifted or spatial_solver(L, uses_of_a_slab)
        self.options = replace(options.inverse, shifted=shifted)
        super().__init__(L, "march")

    @cached_property
    def substitution(self) -> Operator:
        return invert(self.L, self.options)

    def solve_columns(self, B: Array, adjoint: bool) -> Array:
        return (self.substitution.H if adjoint else self.substitution) @ B

    @property
    def _is_direct(self) -> bool:
        if self.options.shifted is automatic:
            return all(has_exact_solves(*pencil) for pencil in set(self.L.pencils))
        return self.options.shifted == Direct()

    @property
    def _is_in_eigenbasis(self) -> bool:
        """Then a product with ``L`` costs more than the march that it would check."""
        pencil = self.L.shared
        is_default = self.options.shifted is automatic
        return is_default and pencil is not None and known_eigenbasis(*pencil) is not None

    @cached_property
    def _inspector(self) -> Inspector:
        return Inspector(self.L, range(len(self.L.timeline)), self.options.shifted or automatic)

    def _judge(self, x: Array, residual: Array) -> Verdict:
        return Verdict(self._inspector.error(residual), extent_of(x))

    def pieces(self, loads: Iterable[Array], workers: int | None = None) -> Iterator[Array]:
        """The solution on each slab, as soon as its load is known."""

        def slab_inverse(A: Operator) -> Operator:
            return threaded(lambda: invert(A, self.options), workers)

        inverses = one_by_one(slab_inverse, self.L.diagonal_blocks)
        return substitute(inverses, self.L.lower_blocks, loads)

    def solve(self, f: Vector, progress: Progress = SILENT, adjoint: bool = False) -> Answer:
        slabs = self.L.rows

        def march(b: Array) -> Array:
            x = np.empty_like(b)
            pieces = self.pieces(b[rows] for rows in slabs)
            watched = progress.over_slabs(pieces, len(slabs), "marching")
            for rows, piece in zip(slabs, watched, strict=True):
                x[rows] = piece
            return x

        def march_backward(b: Array) -> Array:
            return self.substitution.H @ b

        A, one_pass = (self.L.H, march_backward) if adjoint else (self.L, march)
        b = flat(f)
        first = None
        if self._is_in_eigenbasis and not adjoint:
            first = march(b)
            estimate = sketched_residual(self.L, first, b)
            if estimate <= SKETCH_SHARE * self.options.rtol:
                return Answer(first, self.method, np.array([1, estimate]))
        result = refined_to_rounding("marching", A, b, one_pass, self.options.rtol, first)
        if not self._is_direct:
            go_on = partial(refined, "marching", A, b, one_pass)
            result = tightened(A, b, result, self.options.rtol, self._judge, go_on)
        return Answer(result.x, self.method, result.residuals)
