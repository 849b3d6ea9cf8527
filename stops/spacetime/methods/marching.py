"""Solving one slab after the other."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import scipy.linalg as la

from stops.core.arrays import Array, divide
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
    as_shifted_solver,
    automatic,
    diagonal_pair,
)
from stops.solvers.slab_inverse import DEFAULT_DECOMPOSITION, ROUNDING, slab_inverse
from stops.solvers.substitution import lazy_inverses, substitute
from stops.spacetime.accuracy import Inspector, refined_to_rounding, tightened
from stops.spacetime.low_rank import Vector, flat
from stops.spacetime.methods.cost_model import FEWEST_IN_ALL, spatial_solver
from stops.spacetime.methods.method import Method, MethodResult
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.slab import Step
from stops.spacetime.system import Pencil, SlabOperator, SpaceTime

RESIDUAL_SKETCHES = 4  # random sums over the time functions, from which a residual's norm is taken
SKETCH_SHARE = 0.01  # of rtol: a sketch errs so much with a chance of under 1e-7
FEWEST_SKETCHED = 16  # time functions; with fewer, the sketch costs about as much as the residual
ROUNDING_SHARE = 1e-4  # of rtol, that diagonalising may lose; by default 12 digits remain
LARGEST_DIAGONALISED = 16  # time functions of a slab; more are rarely so well conditioned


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

    @cached_property
    def _is_direct(self) -> bool:
        solver = as_shifted_solver(self.options.shifted)
        return all(solver.is_direct(*pencil) for pencil in set(self.L.pencils))

    @property
    def _shared_eigenbasis(self) -> Eigenbasis | None:
        """The eigenbasis of all slabs, if it is known and no other solver is asked for."""
        pencil = self.L.shared
        return as_shifted_solver(self.options.shifted).eigenbasis(*pencil) if pencil else None

    @property
    def _is_worth_a_sketch(self) -> bool:
        """Whether the true residual would add much to the cost of a march that is exact."""
        L = self.L
        if self._shared_eigenbasis is not None:
            return True
        is_large = L.shape[0] >= FEWEST_IN_ALL and L.time.size >= FEWEST_SKETCHED
        return is_large and L.shared is not None and is_real(L) and self._is_direct

    @cached_property
    def _inspector(self) -> Inspector:
        return Inspector(self.L, range(len(self.L.time)), self.options.shifted or automatic)

    def pieces(self, loads: Iterable[Array], workers: int | None = None) -> Iterator[Array]:
        """The solution on each slab, as soon as its load is known."""
        if self._shared_eigenbasis is not None:
            return self._pieces_by_modes(self._shared_eigenbasis, loads)

        def inverse(A: Operator) -> Operator:
            return with_workers(lambda: invert(A, self._options_for(A)), workers)

        inverses = lazy_inverses(inverse, self.L.diagonal_blocks)
        return substitute(inverses, self.L.lower_blocks, loads)

    def _pieces_by_modes(self, known: Eigenbasis, loads: Iterable[Array]) -> Iterator[Array]:
        """``L⁻¹ = (I ⊗ V) L̂⁻¹ (I ⊗ Vᵀ)``, where ``L̂`` has diagonal matrices in space."""
        L_hat = self.L.on(Pencil(*diagonal_pair(known)))
        slabs = self.L.time.slabs
        for slab in dict.fromkeys(slabs):
            slab.require_stable()
        V = {slab: Kronecker(Identity(slab.size), known.vectors) for slab in set(slabs)}
        inverses = lazy_inverses(self._by_division, L_hat.diagonal_blocks)
        loads_of_modes = (V[slab].H @ load for slab, load in zip(slabs, loads, strict=True))
        modes = substitute(inverses, L_hat.lower_blocks, loads_of_modes)
        return (V[slab] @ own for slab, own in zip(slabs, modes, strict=True))

    def _by_division(self, A: Operator) -> Operator:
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
        if A.slab.size > LARGEST_DIAGONALISED:
            return options
        is_harmless = ROUNDING * _condition(A.slab) <= ROUNDING_SHARE * options.rtol_or_default
        return replace(options, decomposition="diagonal") if is_harmless else options

    def solve(self, f: Vector, progress: Progress = SILENT, adjoint: bool = False) -> MethodResult:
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
        if self._is_worth_a_sketch and not adjoint:
            first = march(b)
            estimate = _sketched_residual(self.L, first, b)
            if estimate <= SKETCH_SHARE * self.options.rtol_or_default:
                return MethodResult(first, self.method, np.array([1, estimate]))
        result = refined_to_rounding(
            "marching", A, b, one_pass, self.options.rtol_or_default, first
        )
        if not self._is_direct:
            go_on = partial(iterative_refinement, "marching", A, b, one_pass)
            result = tightened(
                A, b, result, self.options.rtol_or_default, self._inspector.verdict, go_on
            )
        residuals = result.residuals if first is None else np.append(1, result.residuals)
        return MethodResult(result.x, self.method, residuals)


def _sketched_residual(L: SpaceTime, x: Array, b: Array) -> float:
    """About ``‖b − L x‖ / ‖b‖`` for a shared pencil, from a few random sums over time."""
    X, B = x.reshape(L.time.size, -1), b.reshape(L.time.size, -1)
    S = np.random.default_rng(0).standard_normal((L.time.size, RESIDUAL_SKETCHES))
    T_K, T_M = L.in_time
    M, K = L.pencils[0]
    stored, lost = np.split(np.hstack([T_K.H @ S, T_M.H @ S]).T @ X, 2)
    residual = (S.T @ B).T - M @ stored.T - K @ lost.T
    size = la.norm(b, check_finite=False) * np.sqrt(RESIDUAL_SKETCHES)
    return float(divide(la.norm(residual.ravel(), check_finite=False), size))


def _condition(slab: Step) -> float:
    """``cond(X)`` for the eigenvectors ``X`` of ``M_t⁻¹ K_t``, as in the paper's section 4.1."""
    _, X = la.eig(*slab.matrices())
    return float(np.linalg.cond(X))
