"""The matrix of a bilinear form.

Each term is pulled back to the reference cell. There it is a sum of factors, which belong to a
cell, times products of reference functions, which all cells share. So one matrix product gives the
element matrices of many cells.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, slices
from stops.core.resources import require_memory
from stops.meshes.batches import Batch
from stops.meshes.dofmap import MeshDofMap
from stops.meshes.sparsity import NonzeroRows, pattern_of
from stops.spaces.coefficients import FormCoefficients

CHUNK_ENTRIES = 2**18  # in the arrays of one chunk of cells: far above NumPy's overhead, yet 2 MB


class FormBasis(NamedTuple):
    """The test or the trial functions of a form, on the level of its batches."""

    dofmap: MeshDofMap
    #: Whether only their values on sides count, where most of a cell's functions vanish.
    are_traces: bool

    def dofs(self, batch: Batch) -> Array:
        """For each cell of a batch, the DOFs that count."""
        return self.dofmap.dofs.take(batch.cells, axis=0)[:, self._in_element(batch)]

    def values(self, batch: Batch) -> Array:
        """The values at the batch's reference points; of shape ``(1, q, b)``."""
        return self.dofmap.element.values(batch.rule.points)[None, :, self._in_element(batch)]

    def gradients(self, batch: Batch) -> Array:
        """The gradients at the batch's reference points; of shape ``(d, q, b)``."""
        return self.dofmap.element.gradients(batch.rule.points)[:, :, self._in_element(batch)]

    def _in_element(self, batch: Batch) -> Array | slice:
        return self.dofmap.element.on_sides[batch.side] if self.are_traces else slice(None)


class Assembler:
    """Assembles matrices on some batches, with rows for ``test`` and columns for ``trial``."""

    def __init__(self, batches: Sequence[Batch], test: FormBasis, trial: FormBasis) -> None:
        self._batches = batches
        self._test = test
        self._trial = trial
        rows = np.concatenate([test.dofs(batch) for batch in batches])
        columns = np.concatenate([trial.dofs(batch) for batch in batches])
        self._pattern = pattern_of(rows, columns, (test.dofmap.size, trial.dofmap.size))

    def matrix(self, form: FormCoefficients) -> NonzeroRows:
        """The sum of the element matrices of a form."""
        entries = np.zeros(len(self._pattern.columns))
        start = 0
        for matrices in self._element_matrices(form):
            cells = slice(start, start + len(matrices))
            np.add.at(entries, self._pattern.places(cells).ravel(), matrices.ravel())
            start = cells.stop
        return self._pattern.matrix(entries)

    def _element_matrices(self, form: FormCoefficients) -> Iterator[Array]:
        spans = slices(batch.size for batch in self._batches)
        for batch, points in zip(self._batches, spans, strict=True):
            if batch.size:
                local_form = FormCoefficients(*(_on_batch(each, batch, points) for each in form))
                yield from _matrices_on(batch, local_form, self._test, self._trial)


def _on_batch(coefficient: Array | None, batch: Batch, points: slice) -> Array | None:
    """A batch's share of a coefficient, with last axes ``(q, m)``, or ``(1, m)`` for a constant."""
    if coefficient is None:
        return None
    leading = coefficient.shape[:-1]
    if coefficient.shape[-1] == 1:
        return np.broadcast_to(coefficient[..., None], (*leading, 1, len(batch.cells)))
    return coefficient[..., points].reshape(*leading, *batch.shape)


def _matrices_on(
    batch: Batch, form: FormCoefficients, test: FormBasis, trial: FormBasis
) -> Iterator[Array]:
    """Chunk by chunk, the matrices ``(m, test functions, trial functions)`` of the cells."""
    X, weights = batch.rule
    v = test.values(batch)
    u = trial.values(batch)
    grad_v = test.gradients(batch)
    grad_u = trial.gradients(batch)
    of_mass = _Integrals(weights, v, u)
    of_diffusion = _Integrals(weights, grad_v, grad_u)
    of_advection = _Integrals(weights, v, grad_u)
    entries_per_cell = max(v.shape[-1] * u.shape[-1], X.size * X.shape[1])
    step = max(1, CHUNK_ENTRIES // entries_per_cell)
    for start in range(0, len(batch.cells), step):
        chunk = slice(start, start + step)
        density = batch.density[..., chunk]
        inverse = batch.metric.inverse[..., chunk]
        terms = []
        if form.mass is not None:
            factors = form.mass[None, None, :, chunk]
            terms.append(of_mass(density * factors))
        if form.diffusion is not None:
            factors = _pull_back(form.diffusion[..., chunk], inverse)
            terms.append(of_diffusion(density * factors))
        if form.advection is not None:
            factors = np.einsum("ciqm,iqm->cqm", inverse, form.advection[..., chunk])[None]
            terms.append(of_advection(density * factors))
        yield sum(terms[1:], terms[0])


def _pull_back(diffusion: Array, inverse: Array) -> Array:
    """``J⁻¹ diffusion J⁻ᵀ``, for a number or a matrix at each point."""
    if diffusion.ndim == 2:
        return np.asarray(diffusion * np.einsum("aiqm,ciqm->acqm", inverse, inverse))
    left = np.einsum("aiqm,ijqm->ajqm", inverse, diffusion)
    return np.asarray(np.einsum("ajqm,cjqm->acqm", left, inverse))


@dataclass(frozen=True, eq=False)
class _Integrals:
    """``Σ weights[q] factors[a, c, q, m] test[a, q, i] trial[c, q, j]``, indexed ``[m, i, j]``."""

    weights: Array
    test: Array
    trial: Array

    def __call__(self, factors: Array) -> Array:
        is_constant_in_cells = factors.shape[2] == 1
        products = self._summed_products if is_constant_in_cells else self._products
        return np.tensordot(factors, products, ([0, 1, 2], [0, 1, 2]))

    @cached_property
    def _summed_products(self) -> Array:
        return np.asarray(np.einsum("aqi,cqj->acij", self._weighted_test, self.trial)[:, :, None])

    @cached_property
    def _products(self) -> Array:
        size = self.test.nbytes * len(self.trial) * self.trial.shape[-1]
        require_memory(size, f"a matrix from {len(self.weights):,} points in each cell")
        return np.asarray(np.einsum("aqi,cqj->acqij", self._weighted_test, self.trial, order="C"))

    @property
    def _weighted_test(self) -> Array:
        return np.asarray(self.weights[:, None] * self.test)
