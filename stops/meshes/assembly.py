"""The matrix of a bilinear form.

Each term is pulled back to the reference cell. There it is a sum of factors, which belong to a
cell, times products of reference functions, which all cells share. So one matrix product gives the
element matrices of many cells.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, slices, with_short_indices
from stops.core.memory import require_memory
from stops.meshes.batches import Batch
from stops.meshes.lagrange import Lagrange
from stops.spaces.coefficients import FormCoefficients

CHUNK_ENTRIES = 2**20  # in the arrays of one chunk of cells: far above NumPy's overhead, yet 8 MB


def assemble(
    batches: Sequence[Batch], form: FormCoefficients, test: Lagrange, trial: Lagrange
) -> Sparse:
    """The matrix with rows for ``test`` and columns for ``trial``, both on the batches' level."""
    shape = (test.size, trial.size)
    chunks = [sp.coo_array(shape)]
    for batch, points in zip(batches, slices(batch.size for batch in batches), strict=True):
        local_form = FormCoefficients(*(_on_batch(each, batch, points) for each in form))
        for cells, matrices in _element_matrices(batch, local_form, test, trial):
            rows = np.broadcast_to(test.numbers[cells][:, :, None], matrices.shape)
            columns = np.broadcast_to(trial.numbers[cells][:, None, :], matrices.shape)
            chunk = sp.csr_array((matrices.ravel(), (rows.ravel(), columns.ravel())), shape)
            chunks.append(with_short_indices(chunk).tocoo())
    entries = np.concatenate([chunk.data for chunk in chunks])
    rows = np.concatenate([chunk.row for chunk in chunks])
    columns = np.concatenate([chunk.col for chunk in chunks])
    matrix = sp.csr_array((entries, (rows, columns)), shape)
    matrix.eliminate_zeros()
    return matrix


def _on_batch(coefficient: Array | None, batch: Batch, points: slice) -> Array | None:
    """With last axes ``(q, m)``, or ``(1, m)`` for a constant."""
    if coefficient is None:
        return None
    leading = coefficient.shape[:-1]
    if coefficient.shape[-1] == 1:
        return np.broadcast_to(coefficient[..., None], (*leading, 1, len(batch.cells)))
    return coefficient[..., points].reshape(*leading, *batch.shape)


def _element_matrices(
    batch: Batch, form: FormCoefficients, test: Lagrange, trial: Lagrange
) -> Iterator[tuple[Array, Array]]:
    """Chunks of cells, each with its matrices ``(m, test functions, trial functions)``."""
    X, weights = batch.rule
    v = test.element.values(X)[None]
    u = trial.element.values(X)[None]
    grad_v = test.element.gradients(X)
    grad_u = trial.element.gradients(X)
    entries_per_cell = max(v.shape[-1] * u.shape[-1], X.size * X.shape[1])
    step = max(1, CHUNK_ENTRIES // entries_per_cell)
    for start in range(0, len(batch.cells), step):
        chunk = slice(start, start + step)
        density = batch.density[..., chunk]
        inverse = batch.metric.inverse[..., chunk]
        terms = []
        if form.mass is not None:
            factors = form.mass[None, None, :, chunk]
            terms.append(_integrals(density * factors, weights, v, u))
        if form.diffusion is not None:
            factors = _pulled_back(form.diffusion[..., chunk], inverse)
            terms.append(_integrals(density * factors, weights, grad_v, grad_u))
        if form.advection is not None:
            factors = np.einsum("ciqm,iqm->cqm", inverse, form.advection[..., chunk])[None]
            terms.append(_integrals(density * factors, weights, v, grad_u))
        yield batch.cells[chunk], sum(terms[1:], terms[0])


def _pulled_back(diffusion: Array, inverse: Array) -> Array:
    """``J⁻¹ diffusion J⁻ᵀ``, for a number or a matrix at each point."""
    if diffusion.ndim == 2:
        return np.asarray(diffusion * np.einsum("aiqm,ciqm->acqm", inverse, inverse))
    left = np.einsum("aiqm,ijqm->ajqm", inverse, diffusion)
    return np.asarray(np.einsum("ajqm,cjqm->acqm", left, inverse))


def _integrals(factors: Array, weights: Array, test: Array, trial: Array) -> Array:
    """``Σ weights[q] factors[a, c, q, m] test[a, q, i] trial[c, q, j]``, indexed ``[m, i, j]``."""
    weighted = weights[:, None] * test
    if factors.shape[2] == 1:  # constant in each cell, so the sum over the points comes first
        products = np.einsum("aqi,cqj->acij", weighted, trial)[:, :, None]
    else:
        size = test.nbytes * len(trial) * trial.shape[-1]
        require_memory(size, f"a matrix from {len(weights):,} points in each cell")
        products = np.einsum("aqi,cqj->acqij", weighted, trial)
    return np.tensordot(factors, products, ([0, 1, 2], [0, 1, 2]))
