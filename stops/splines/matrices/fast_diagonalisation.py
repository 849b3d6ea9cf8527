"""Multipatch fast diagonalisation: the inverse of ``K + s M`` with patchwise averaged weights.

In a basis of one-dimensional eigenfunctions that operator is diagonal inside the patches, and
what couples them is a small, well-conditioned system on the *skeleton*, the patches' sides.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, divide
from stops.operators.algebra import Congruent, Sum
from stops.operators.base import Multiple, Operator
from stops.operators.matrix import Diagonal, Matrix, selection
from stops.operators.traits import is_dense
from stops.operators.wrapper import AccurateInverse
from stops.solvers.direct.lu import LU
from stops.splines.dofmap import SplineDofMap
from stops.splines.geometry.topology import Entity, Side
from stops.splines.matrices.averaged_form import AveragedForm, HasAveragedForm
from stops.splines.matrices.condensation import StaticCondensation
from stops.splines.matrices.modes import Modes, Transform, b_spline_modes, modes_of

LONGEST = 2000  # functions in one direction, whose eigenproblem is dense
EXACT_RTOL = 1e-11  # on the interfaces, if averaging changes nothing: one outer step is then enough
INEXACT_RTOL = 1e-5  # otherwise, since the result can be no better than the averaged form
MILD = 6  # the spread of the scales, up to which their roughness does more harm than they do good


class ScaledForm(NamedTuple):
    """``scalar * form``."""

    scalar: complex
    form: AveragedForm


class _ContactTerm(NamedTuple):
    """An averaged form on sides, which acts on the jump there. Both sides have the same modes."""

    term: ScaledForm
    jump: Sparse


class _Product(NamedTuple):
    """``weight`` times the Kronecker product of a matrix per direction, on a patch's DOFs."""

    patch: int
    weight: complex
    factors: list[Sparse]
    dofs: Array


def preconditioner_for(multiples: Sequence[Multiple]) -> Operator | None:
    """An approximate inverse of a sum of multiples, from their averaged forms on the same DOFs.

    A plain sparse matrix among them counts with its diagonal alone.
    """
    terms = []
    contacts = []
    are_all_averaged = True
    for scalar, op in multiples:
        inner = op.A if isinstance(op, Congruent) else op
        form = inner.averaged_form if isinstance(inner, HasAveragedForm) else None
        if form is None and not (isinstance(op, Matrix) and not is_dense(op)):
            return None
        if form is None:
            are_all_averaged = False
        elif not isinstance(op, Congruent):
            terms.append(ScaledForm(scalar, form))
        elif form.averages:
            contacts.append(_ContactTerm(ScaledForm(scalar, form), op.J))
    first = terms[0].form
    if not all(first.matches(term.form) for term in terms):
        return None
    if not first.constrains_only_whole_sides or _is_plainly_singular(terms):
        return None
    if max(basis.size for bases in first.dofmap.bases for basis in bases) > LONGEST:
        # A space this long is thin, and then LU is cheap.
        return LU(Sum([scalar * op for scalar, op in multiples]))
    inverse = fast_diagonalisation(terms, contacts)
    averaged = [*terms, *(contact.term for contact in contacts)]
    if are_all_averaged and all(term.form.exact for term in averaged):
        return inverse if _drops_couplings(first.dofmap) else AccurateInverse(inverse)
    forms = [scalar * op for scalar, op in multiples if not isinstance(op, Congruent)]
    scales = _scales(terms, Sum(forms).diagonal())
    if scales.max(initial=0) <= MILD * scales.min(initial=np.inf):
        return inverse
    return Diagonal(scales) @ inverse @ Diagonal(scales)


def _drops_couplings(dofmap: SplineDofMap) -> bool:
    """Whether fast diagonalisation only approximates the inverse of an averaged form."""
    is_twisted = any(glued.twisted for glued in dofmap.glued_directions)
    return is_twisted or bool(dofmap.domain.multipatch.collapsed)


def _scales(terms: Sequence[ScaledForm], diagonal: Array) -> Array:
    """Factors that give the averaged forms this diagonal, to follow varying weights."""
    dofmap = terms[0].form.dofmap
    of_averaged = _diagonal(list(_products(terms, _b_splines(dofmap))), dofmap.size)
    ratios = abs(divide(of_averaged[terms[0].form.free], diagonal))
    return np.sqrt(np.where(ratios > 0, ratios, 1))


def _b_splines(dofmap: SplineDofMap) -> list[list[Modes]]:
    return [[b_spline_modes(basis) for basis in bases] for bases in dofmap.bases]


def _is_plainly_singular(terms: Sequence[ScaledForm]) -> bool:
    """Whether some patch has no term, or nothing resists a constant function."""
    form = terms[0].form
    averages = [each for term in terms for each in term.form.averages if term.scalar * each.weight]
    covered = {each.entity.patch for each in averages if each.entity.side is None}
    has_mass = any(each.direction is None for each in averages)
    has_fixed = len(form.free) < form.dofmap.size
    return len(covered) < len(form.dofmap.bases) or not (has_mass or has_fixed)


def fast_diagonalisation(terms: Sequence[ScaledForm], contacts: Sequence[_ContactTerm]) -> Operator:
    """``T P⁻¹ Tᵀ``, where ``P`` is the sum of the averaged forms in the basis of modes ``T``."""
    dofmap = terms[0].form.dofmap
    free = terms[0].form.free
    is_collapsed = _is_on(dofmap, dofmap.domain.multipatch.collapsed)[free]
    is_on_skeleton = _is_on(dofmap, dofmap.domain.multipatch.all_sides)[free]
    inside = free[~is_on_skeleton]
    skeleton = free[is_on_skeleton & ~is_collapsed]
    rtol = EXACT_RTOL if all(term.form.exact for term in terms) else INEXACT_RTOL

    modes = modes_of(dofmap)
    products = list(_products(terms, modes))
    D = _diagonal(products, dofmap.size)[inside]
    C = _block(products, dofmap.size, inside, skeleton)
    R = _block(products, dofmap.size, skeleton, skeleton)
    everything = np.arange(dofmap.size)
    for term, jump in contacts:  # only DOFs on the skeleton can jump
        J = jump[:, np.searchsorted(free, skeleton)]
        R = R + J.T @ _block(_products([term], modes), dofmap.size, everything, everything) @ J
    changes_of_basis = [[line.T for line in lines] for lines in modes]
    T = Transform(dofmap, changes_of_basis, free, np.concatenate([inside, skeleton]))
    inverse = T @ StaticCondensation(D, C, R, rtol, dofmap) @ T.H
    if not is_collapsed.any():
        return inverse
    # The functions of collapsed sides are no tensor products, so they get a block of their own.
    pick = selection(np.flatnonzero(is_collapsed), len(free))
    return inverse + pick.H @ LU(Matrix(_collapsed_block(terms, free[is_collapsed]))) @ pick


def _is_on(dofmap: SplineDofMap, sides: Iterable[Side]) -> Array:
    """For each DOF, whether it is on one of these sides."""
    is_on = np.zeros(dofmap.size, bool)
    is_on[dofmap.dofs_of_all(Entity(patch, side) for patch, side in sides)] = True
    return is_on


def _products(terms: Sequence[ScaledForm], modes: Sequence[Sequence[Modes]]) -> Iterator[_Product]:
    """Each average of each averaged form, in the basis of these modes."""
    for scalar, form in terms:
        for (patch, side), direction, weight in form.averages:
            factors = [
                line.K if axis == direction else line.M for axis, line in enumerate(modes[patch])
            ]
            dofs = form.dofmap.dofs[patch]
            if side is not None:
                axis, end = divmod(side, 2)
                at_end = np.zeros(dofs.shape[axis])
                at_end[-1 if end else 0] = 1
                factors[axis] = sp.diags_array(at_end)
            yield _Product(patch, scalar * weight, factors, dofs)


def _collapsed_block(terms: Sequence[ScaledForm], collapsed: Array) -> Sparse:
    """The sum of the averaged forms on the DOFs of collapsed sides, in the basis of B-splines."""
    dofmap = terms[0].form.dofmap
    on_sides = (
        _on_side(product, side)
        for product in _products(terms, _b_splines(dofmap))
        for side in range(2 * dofmap.dim)
        if (product.patch, side) in dofmap.domain.multipatch.collapsed
    )
    return _block(on_sides, dofmap.size, collapsed, collapsed)


def _on_side(product: _Product, side: int) -> _Product:
    """The block of a product on the DOFs of a side."""
    axis, end = divmod(side, 2)
    index = [-1 if end else 0]
    factors = product.factors.copy()
    factors[axis] = sp.csr_array(factors[axis])[index][:, index]
    return _Product(product.patch, product.weight, factors, product.dofs.take(index, axis))


def _diagonal(products: Sequence[_Product], size: int) -> Array:
    """The diagonal of a sum of Kronecker products, but for what gluing a patch to itself adds."""
    total = np.zeros(size, np.result_type(float, *{type(each.weight) for each in products}))
    for product in products:
        values = reduce(np.multiply.outer, (factor.diagonal() for factor in product.factors))
        np.add.at(total, product.dofs.ravel(), product.weight * values.ravel())
    return total


def _block(products: Iterable[_Product], size: int, rows: Array, columns: Array) -> Sparse:
    """The sum of Kronecker products, in the rows and columns of some DOFs."""
    place_of_row = _places(rows, size)
    place_of_column = _places(columns, size)
    entries = []
    places = []
    for product in products:
        factors = [sp.coo_array(factor) for factor in product.factors]
        i = place_of_row[product.dofs][np.ix_(*(factor.row for factor in factors))]
        j = place_of_column[product.dofs][np.ix_(*(factor.col for factor in factors))]
        is_kept = (i >= 0) & (j >= 0)
        values = reduce(np.multiply.outer, (factor.data for factor in factors))
        entries.append(product.weight * values[is_kept])
        places.append([i[is_kept], j[is_kept]])
    return sp.csr_array((np.concatenate(entries), np.hstack(places)), (len(rows), len(columns)))


def _places(dofs: Array, size: int) -> Array:
    """For each of all DOFs its place among these, or −1."""
    places = np.full(size, -1, np.intc)
    places[dofs] = np.arange(len(dofs))
    return places
