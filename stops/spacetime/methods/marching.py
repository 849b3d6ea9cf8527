"""Time marching: block forward substitution, one slab after the other."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from stops.core.arrays import Array
from stops.core.progress import SILENT, Progress
from stops.operators.base import Eigenbasis, Operator
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Identity
from stops.operators.traits import is_exact, is_real
from stops.operators.wrapper import with_workers
from stops.solvers.inverse import invert
from stops.solvers.krylov.iterative_inverse import checked_inverse
from stops.solvers.krylov.richardson import iterative_refinement
from stops.solvers.options import InverseOptions
from stops.solvers.shifted import (
    Division,
    Shifted,
    as_shifted_solver,
    diagonal_pair,
)
from stops.solvers.slab_inverse import DEFAULT_DECOMPOSITION, slab_inverse
from stops.solvers.substitution import lazy_inverses, substitute
from stops.spacetime.accuracy import (
    SystemErrorEstimator,
    estimate_residual,
    refine_to_error_bound,
    refine_to_rtol,
)
from stops.spacetime.low_rank import Vector, flat
from stops.spacetime.methods.cost_model import FEWEST_IN_ALL, marching_solver
from stops.spacetime.methods.method import Method, MethodResult, lines_of
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.periodic import SpaceTimeOperator
from stops.spacetime.slab import loss_by_diagonalising
from stops.spacetime.system import Pencil, SlabOperator, SpaceTime

SKETCH_SHARE = 0.01  # of rtol: a sketch errs so much with a chance of under 1e-7
FEWEST_SKETCHED = 16  # time functions; with fewer, the sketch costs about as much as the residual
ROUNDING_SHARE = 1e-4  # of rtol, that diagonalising may lose; by default 12 digits remain


class Marching(Method):
    """The substitution of ``inverse(L)``.

    Products keep all factors. A single ``solve`` holds a slab's only while it needs them.
    """

    def __init__(self, L: SpaceTime, options: SolveOptions) -> None:
        self.L = L
        uses_of_a_slab = len(L.diagonal_blocks) / len(set(L.diagonal_blocks))
        shifted = options.inverse.shifted or marching_solver(L, uses_of_a_slab)
        self.options = replace(options.inverse, shifted=shifted)
        super().__init__(L, "march")

    @cached_property
    def substitution(self) -> Operator:
        return invert(self.L, self.options)

    def solve_columns(self, B: Array, adjoint: bool) -> Array:
        return (self.substitution.H if adjoint else self.substitution) @ B

    def composition(self) -> Iterator[str]:
        yield from lines_of(self.substitution)

    @cached_property
    def _is_direct(self) -> bool:
        solver = as_shifted_solver(self.options.shifted)
        return all(solver.is_direct(*pencil) for pencil in set(self.L.pencils))

    @cached_property
    def _shared_eigenbasis(self) -> Eigenbasis | None:
        return shared_eigenbasis(self.L, self.options.shifted)

    @cached_property
    def _estimator(self) -> SystemErrorEstimator:
        return SystemErrorEstimator(self.L, range(len(self.L.time)), self.options.shifted)

    def solve(self, f: Vector, progress: Progress = SILENT, adjoint: bool = False) -> MethodResult:
        """March, and refine for as long as the residual, or after iteration the error, is large."""
        rtol = self.options.rtol_or_default
        b = flat(f)
        A = self.L.H if adjoint else self.L
        march = self._march_backward if adjoint else partial(self._march, progress=progress)
        x0 = None
        if self._is_worth_a_sketch and not adjoint:
            x0 = march(b)
            residual = estimate_residual(self.L, x0, b)
            if residual <= SKETCH_SHARE * rtol:
                return MethodResult(x0, self.method, np.array([1, residual]))
        result = refine_to_rtol("marching", A, b, march, rtol, x0)
        if not self._is_direct:
            resume = partial(iterative_refinement, "marching", A, b, march)
            result = refine_to_error_bound(A, b, result, rtol, self._estimator, resume)
        residuals = result.residuals if x0 is None else np.append(1, result.residuals)
        return MethodResult(result.x, self.method, residuals)

    @property
    def _is_worth_a_sketch(self) -> bool:
        """Whether the true residual would add much to the cost of a march that is exact."""
        L = self.L
        if self._shared_eigenbasis is not None:
            return True
        is_large = L.shape[0] >= FEWEST_IN_ALL and L.time.size >= FEWEST_SKETCHED
        return is_large and L.shared is not None and is_real(L) and self._is_direct

    def _march(self, b: Array, progress: Progress) -> Array:
        slabs = self.L.rows
        pieces = self.pieces(b[rows] for rows in slabs)
        pieces = progress.over_slabs(pieces, len(slabs), "marching")
        x = np.empty_like(b)
        for rows, piece in zip(slabs, pieces, strict=True):
            x[rows] = piece
        return x

    def _march_backward(self, b: Array) -> Array:
        return self.substitution.H @ b

    def pieces(self, loads: Iterable[Array], workers: int | None = None) -> Iterator[Array]:
        """The solution on each slab, as soon as its load is known."""
        if self._shared_eigenbasis is not None:
            return self._pieces_by_modes(self._shared_eigenbasis, loads)

        def inverse(A: Operator) -> Operator:
            return with_workers(lambda: invert(A, self._options_for(A)), workers)

        inverses = lazy_inverses(inverse, self.L.diagonal_blocks)
        return substitute(inverses, self.L.lower_blocks, loads)

    def _pieces_by_modes(self, eigenbasis: Eigenbasis, loads: Iterable[Array]) -> Iterator[Array]:
        """``L⁻¹ = (I ⊗ V) L̂⁻¹ (I ⊗ Vᵀ)``, where ``L̂`` has diagonal matrices in space."""
        L_hat = self.L.on(Pencil(*diagonal_pair(eigenbasis)))
        slabs = self.L.time.slabs
        for slab in dict.fromkeys(slabs):
            slab.require_stable()
        V = {slab: Kronecker(Identity(slab.size), eigenbasis.vectors) for slab in set(slabs)}
        inverses = lazy_inverses(self._inverse_by_division, L_hat.diagonal_blocks)
        loads_of_modes = (V[slab].H @ load for slab, load in zip(slabs, loads, strict=True))
        modes = substitute(inverses, L_hat.lower_blocks, loads_of_modes)
        return (V[slab] @ own for slab, own in zip(slabs, modes, strict=True))

    def _inverse_by_division(self, A: Operator) -> Operator:
        """The inverse of a slab of ``L̂``. ``invert`` would form a dense one for every mode."""
        rtol = self.options.rtol_or_default
        decomposition = self._options_for(A).decomposition or DEFAULT_DECOMPOSITION
        A_inv = slab_inverse(A, decomposition=decomposition, shifted=Division(), rtol=rtol)
        return A_inv if is_exact(A_inv) else checked_inverse(A, A_inv, rtol, self.options.maxiter)

    def _options_for(self, A: Operator) -> InverseOptions:
        """Diagonalising (section 3.3) saves the products with ``M`` between exact solves."""
        options = self.options
        if options.decomposition or not self._is_direct:
            return options
        assert isinstance(A, SlabOperator)
        is_harmless = loss_by_diagonalising(A.slab) <= ROUNDING_SHARE * options.rtol_or_default
        return replace(options, decomposition="diagonal") if is_harmless else options


def shared_eigenbasis(L: SpaceTimeOperator, shifted: Shifted | None) -> Eigenbasis | None:
    """The eigenbasis of all slabs, if it is known and no other solver is asked for."""
    return as_shifted_solver(shifted).eigenbasis(*L.shared) if L.shared else None
