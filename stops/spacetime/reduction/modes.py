"""``u' + λ u = f`` for many rates ``λ``, on all slabs at once."""

from functools import partial

import numpy as np
from scipy.linalg.lapack import dtbtrs

from stops.core.arrays import Array, apply_real_map
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal, Identity
from stops.solvers.decompositions import complex_schur
from stops.solvers.inverse import invert
from stops.solvers.options import InverseOptions
from stops.spacetime.periodic import Periodic
from stops.spacetime.slab import Slab
from stops.spacetime.system import Pencil, SpaceTime, TimeOperators
from stops.spacetime.time_slabs import TimeSlabs

BATCH = 2**12  # pairs of a slab and a mode that are solved together, which stay in the cache


def modal_inverse(in_time: TimeOperators, rates: Array) -> Operator:
    """``(T_K ⊗ I + T_M ⊗ diag(rates))⁻¹``."""
    if isinstance(in_time.time, TimeSlabs):
        return ModalInverse(in_time.time, rates, in_time.periodic)
    I = Identity(len(rates))
    L = SpaceTime.with_one_pencil(in_time.time, Pencil(I, Diagonal(rates)))
    return invert(Periodic(L, I) if in_time.periodic else L, InverseOptions())


class ModalInverse(Operator):
    """Every slab is solved from zero. A scalar recurrence then finds what they pass on."""

    def __init__(self, time: TimeSlabs, rates: Array, periodic: bool) -> None:
        for kind in time.kinds:
            kind.reference.require_stable()
        self.time = time
        self.rates = rates
        self.periodic = periodic
        size = time.size * len(rates)
        super().__init__((size, size))

    def _apply(self, X: Array) -> Array:
        return apply_real_map(partial(self._solve_columns, adjoint=False), X)

    def _apply_adjoint(self, X: Array) -> Array:
        return apply_real_map(partial(self._solve_columns, adjoint=True), X)

    def _solve_columns(self, X: Array, adjoint: bool) -> Array:
        loads = (column.reshape(self.time.size, -1) for column in X.T)
        Y = np.empty(X.shape, order="F")
        for F, column in zip(loads, Y.T, strict=True):
            self._solve(F, column.reshape(F.shape), adjoint)
        return Y

    def _solve(self, F: Array, U: Array, adjoint: bool) -> None:
        """Fill ``U``. The adjoint runs backward, and enters each slab by its last function."""
        time = self.time
        entry, exit = (-1, 0) if adjoint else (0, -1)
        passed_on = np.empty((len(self.rates), len(time)))
        factors = np.empty_like(passed_on)
        batches = []
        for reference, numbers, lengths, functions in time.kinds:
            distinct, which = np.unique(lengths, return_inverse=True)
            solver = _SlabSolver(reference, np.outer(distinct, self.rates), adjoint)
            impulses = np.zeros((reference.size, len(distinct), len(self.rates)))
            impulses[entry] = 1
            response = solver(impulses, slice(None))
            step = max(BATCH // len(self.rates), 1)
            for start in range(0, len(numbers), step):
                batch = slice(start, start + step)
                from_zero = solver(F.take(functions[batch].T, axis=0), which[batch])
                U[functions[batch].T] = from_zero
                passed_on[:, numbers[batch]] = from_zero[exit].T
                factors[:, numbers[batch]] = response[exit, which[batch]].T
                batches.append((numbers[batch], functions[batch], response, which[batch]))
        order = slice(None, None, -1 if adjoint else 1)
        starts = _start_values(factors[:, order], passed_on[:, order], self.periodic)[:, order]
        for numbers, functions, response, which in batches:
            U[functions.T] += response.take(which, axis=1) * starts[:, numbers].T


class _SlabSolver:
    """``(K_t + z M_t)⁻¹`` of a reference slab for a table of ``z``, by its Schur decomposition."""

    def __init__(self, reference: Slab, z: Array, transpose: bool) -> None:
        K_t, M_t = (each.T if transpose else each for each in reference.matrices())
        self._X, self._Z = complex_schur(np.linalg.solve(M_t, K_t))
        self._Y = np.linalg.inv(M_t @ self._X)
        self._reciprocals = 1 / (self._Z.diagonal()[:, None, None] + z)

    def __call__(self, F: Array, rows: Array | slice) -> Array:
        """``F`` has axes for the time function, for these rows of ``z``, and for the mode."""
        W = self._Y @ F.reshape(len(F), -1)
        for i, reciprocals in enumerate(self._reciprocals):
            if i:
                W[i] -= self._Z[i, :i] @ W[:i]
            W[i] *= reciprocals[rows].ravel()
        return np.asarray((self._X @ W).real.reshape(F.shape))


def _start_values(factors: Array, additions: Array, periodic: bool) -> Array:
    """``s[n + 1] = factors[n] s[n] + additions[n]`` in each row, from 0 or around a cycle."""
    band = np.zeros((*factors.shape, 2))
    np.negative(factors[:, 1:], out=band[:, :-1, 1])
    ends, _ = dtbtrs(band.reshape(-1, 2).T, additions.reshape(-1, 1), uplo="L", diag="U")
    ends = ends.reshape(factors.shape)
    first = np.zeros((len(factors), 1))
    if periodic:
        carried = np.cumprod(factors, axis=1)
        first = ends[:, -1:] / (1 - carried[:, -1:])
        ends = ends + carried * first
    return np.hstack([first, ends[:, :-1]])
