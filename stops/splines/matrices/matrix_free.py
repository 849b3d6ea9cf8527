"""A block of a form's matrix that is applied by sum factorisation, without its entries."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import repeat

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, apply_real_map, times
from stops.core.bspline import Basis
from stops.core.resources import parallel_map
from stops.operators.base import Eigenbasis, Multiple, Operator, SolveCost
from stops.splines.dofmap import SplineDofMap, gather
from stops.splines.geometry.grids import contract, gram, integration_table, size_of, table, tables
from stops.splines.matrices.assembly import assemble
from stops.splines.matrices.averaged_form import AveragedForm, HasAveragedForm, average_form
from stops.splines.matrices.eigenbasis import eigenbasis_of_box
from stops.splines.matrices.fast_diagonalisation import preconditioner_for
from stops.splines.matrices.integrands import Integrand

GRID_ENTRIES = 2**20  # values on a patch's grid that are worked on at once, to stay near the cache
ALL = slice(None)

# What it takes to solve with a matrix-free form, in entries of a sparse product.
ASSEMBLY = 110  # for each entry of the matrix
PER_POINT = 10  # of a product with varying weights, for each Gauss point
PER_DOF = 500  # of fast diagonalisation, with its iteration on the interfaces
PER_PATCH = 200_000  # Python's share of a step
USUAL_STEPS = 12  # of the iteration, with fast diagonalisation, where the weights vary
STEPS_OF_BOXES = 2  # there averaging changes nothing, and one costlier step is enough


class MatrixFree(HasAveragedForm, Operator):
    """Some rows and columns of the matrix of a sum of integrands.

    Once its entries have been asked for, it keeps them, since they give faster products.
    """

    _prefers_iteration = True

    def __init__(
        self, dofmap: SplineDofMap, integrands: Sequence[Integrand], rows: Array, columns: Array
    ) -> None:
        self.dofmap = dofmap
        self.integrands = integrands
        self.rows = rows
        self.columns = columns
        self.is_on_diagonal = np.array_equal(rows, columns)
        self._eigenbases: dict[AveragedForm, Eigenbasis | None] = {}  # by the mass
        super().__init__((len(rows), len(columns)))

    @cached_property
    def averaged_form(self) -> AveragedForm | None:
        """The averaged form on the same DOFs."""
        return (
            average_form(self.dofmap, self.integrands, self.rows) if self.is_on_diagonal else None
        )

    @cached_property
    def _pick(self) -> Sparse:
        """From the columns' DOFs to those of each patch."""
        return gather(self.dofmap.dofs, self.dofmap.size)[:, self.columns]

    @cached_property
    def _scatter(self) -> Sparse:
        """From the DOFs of each patch to the rows'."""
        return gather(self.dofmap.dofs, self.dofmap.size)[:, self.rows].T.tocsr()

    def _apply(self, X: Array) -> Array:
        if self._is_assembled:
            return times(self._assembled, X)
        return apply_real_map(self._apply_real, X)

    def _apply_real(self, X: Array) -> Array:
        local = np.ascontiguousarray((self._pick @ X).T)

        def image(integrand: Integrand) -> Array:
            bases = self.dofmap.bases[integrand.entity.patch]
            return _in_batches(integrand, bases, self._share_of(integrand, local))

        total = np.zeros_like(local)
        for integrand, V in zip(self.integrands, parallel_map(image, self.integrands), strict=True):
            self._share_of(integrand, total)[...] += V
        return np.asarray(self._scatter @ total.T)

    def _share_of(self, integrand: Integrand, local: Array) -> Array:
        """A view of the coefficients that an integrand sees, in rows that hold all patches'."""
        patch = integrand.entity.patch
        U = local[:, self.dofmap.spans[patch]].reshape(-1, *self.dofmap.dofs[patch].shape)
        return U[:, *_layers(integrand)]

    def _adjoint(self) -> Operator:
        return self if self._symmetric else self._transposed

    def _links(self) -> Sparse:
        """Each DOF is linked to the first of each of its patches."""
        picks = [self._pick[span].indices for span in self.dofmap.spans]
        firsts = np.concatenate([own[:1].repeat(len(own)) for own in picks])
        return sp.csr_array((np.ones(len(firsts)), (firsts, np.concatenate(picks))), self.shape)

    @cached_property
    def _transposed(self) -> Operator:
        integrands = [integrand.transposed() for integrand in self.integrands]
        return MatrixFree(self.dofmap, integrands, self.columns, self.rows)

    def _restricted(self, rows: Array, columns: Array) -> Operator:
        return MatrixFree(self.dofmap, self.integrands, self.rows[rows], self.columns[columns])

    def _sparse(self) -> Sparse:
        return self._assembled

    @cached_property
    def _assembled(self) -> Sparse:
        return assemble(self.integrands, self.dofmap, self.dofmap)[self.rows][:, self.columns]

    @property
    def _is_assembled(self) -> bool:
        return "_assembled" in vars(self)  # where ``cached_property`` keeps it

    def _diagonal(self) -> Array:
        if not self.is_on_diagonal or any(map(_has_repeats, self.dofmap.dofs)):
            return np.asarray(self._sparse().diagonal())
        total = np.zeros(self.dofmap.size)
        for integrand in self.integrands:
            patch = integrand.entity.patch
            total[self.dofmap.dofs[patch]] += _diagonal_of(integrand, self.dofmap.bases[patch])
        return np.asarray(total[self.rows])

    def _preconditioner(self, multiples: Sequence[Multiple]) -> Operator | None:
        return preconditioner_for(multiples)

    @cached_property
    def _solve_cost(self) -> SolveCost:
        dofmap = self.dofmap
        entries = sum(math.prod(map(_overlaps, bases)) for bases in dofmap.bases)
        points = sum(size_of(each.grid) for each in self.integrands if not each.is_constant)
        step = PER_POINT * points + PER_DOF * dofmap.size + PER_PATCH * len(dofmap.bases)
        steps = USUAL_STEPS if points else STEPS_OF_BOXES
        return SolveCost(entries, ASSEMBLY * entries, step, steps, dofmap)

    def _eigenbasis(self, M: Operator) -> Eigenbasis | None:
        mass = M.averaged_form if isinstance(M, HasAveragedForm) else None
        if mass is None or self.averaged_form is None:
            return None
        if mass not in self._eigenbases:
            self._eigenbases[mass] = eigenbasis_of_box(mass, self.averaged_form)
        return self._eigenbases[mass]

    def _label(self) -> str:
        return "Spline matrix, matrix-free"

    @property
    def _stored(self) -> bool:
        return True

    @cached_property
    def _symmetric(self) -> bool:
        return self.is_on_diagonal and all(integrand.symmetric for integrand in self.integrands)


def _has_repeats(dofs: Array) -> bool:
    """Whether a patch is glued to itself, so that products of two of its B-splines count too."""
    return len(np.unique(dofs)) < dofs.size


def _diagonal_of(integrand: Integrand, bases: Sequence[Basis]) -> Array:
    """One integrand with ``u = v``, for each B-spline of its patch."""
    grid = integrand.grid
    total = np.zeros([basis.size for basis in bases])
    for (i, j), weight in integrand.weights.items():
        factors = [
            integration_table(basis, grid[a], a == i) * table(basis, grid[a], a == j).T
            for a, basis in enumerate(bases)
        ]
        if weight.size == 1:
            factors = [factor.sum(axis=1).reshape(-1, 1) for factor in factors]
            total += contract(factors, weight.reshape((1,) * len(bases)))
        else:
            total += contract(factors, weight)
    return total


def _in_batches(integrand: Integrand, bases: Sequence[Basis], U: Array) -> Array:
    """One integrand's product with coefficients of shape ``(k, n_1, ..., n_d)``."""
    count = min(len(U), 1 + len(U) * size_of(integrand.grid) // GRID_ENTRIES)
    terms = _factored_terms if integrand.is_constant else _sampled_terms
    batches = np.array_split(U, count)
    return np.concatenate([_sum_in_place(terms(integrand, bases, batch)) for batch in batches])


def _factored_terms(integrand: Integrand, bases: Sequence[Basis], U: Array) -> Iterator[Array]:
    """With a constant weight, a term is a Kronecker product of one-dimensional matrices."""
    grid = integrand.grid
    layers = _layers(integrand)
    for (i, j), weight in integrand.weights.items():
        grams = [gram(basis, grid[a], a == i, a == j) for a, basis in enumerate(bases)]
        *others, last = map(_part_of, grams, layers, layers)
        yield contract([*others, weight.item() * last], U)


def _sampled_terms(integrand: Integrand, bases: Sequence[Basis], U: Array) -> Iterator[Array]:
    """Evaluate each derivative of ``u`` once, weigh them, and test with each one of ``v``."""
    grid = integrand.grid
    weights = integrand.weights
    layers = _layers(integrand)

    def slope(j: int | None) -> Array:
        return contract(list(map(_part_of, tables(bases, grid, j), repeat(ALL), layers)), U)

    slopes = {j: slope(j) for j in dict.fromkeys(pair.trial for pair in weights)}
    for i in dict.fromkeys(pair.test for pair in weights):
        flux = _sum_in_place(
            weights[pair] * slopes[pair.trial] for pair in weights if pair.test == i
        )
        tests = [integration_table(basis, grid[a], a == i) for a, basis in enumerate(bases)]
        yield contract(list(map(_part_of, tests, layers, repeat(ALL))), flux)


def _layers(integrand: Integrand) -> list[slice]:
    """The functions that an integrand sees, by direction. Two have a value or slope on a side."""
    layers = [ALL] * len(integrand.grid)
    if integrand.entity.side is not None:
        axis, end = divmod(integrand.entity.side, 2)
        layers[axis] = slice(-2, None) if end else slice(2)
    return layers


def _part_of(matrix: Array | Sparse, rows: slice, columns: slice) -> Array | Sparse:
    return matrix if rows == columns == ALL else matrix[rows, columns]


def _sum_in_place(fresh_arrays: Iterator[Array]) -> Array:
    """The sum, formed in the first of the arrays."""
    total = next(fresh_arrays)
    for array in fresh_arrays:
        total += array
    return total


def _overlaps(basis: Basis) -> int:
    """The most pairs of functions that can share an element."""
    return basis.size * (2 * basis.degree + 1) - basis.degree * (basis.degree + 1)
