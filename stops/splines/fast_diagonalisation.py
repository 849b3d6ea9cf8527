"""Multipatch fast diagonalisation: the inverse of ``K + s M`` with patchwise averaged weights.

In a basis of one-dimensional eigenfunctions that operator is diagonal inside the patches, and
what couples them is a small, well-conditioned system on the interfaces.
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
from stops.operators.wrapper import AccurateInverse
from stops.solvers.direct.lu import LU
from stops.splines.condensed import Condensed
from stops.splines.dofmap import SplineDofMap
from stops.splines.geometry.topology import Entity, Side
from stops.splines.model import Model, Modelled
from stops.splines.modes import Modes, modes_of, unchanged
from stops.splines.transform import Transform

LONGEST = 2000  # functions in one direction, whose eigenproblem is dense
EXACT_RTOL = 1e-11  # on the interfaces, if the model is the form: one outer step is then enough
ROUGH_RTOL = 1e-5  # otherwise, since the result can be no better than the model
MILD = 6  # the spread of the scales, up to which their roughness does more harm than they do good


class ScaledModel(NamedTuple):
    """``scalar * model``."""

    scalar: complex
    model: Model


class _Contact(NamedTuple):
    """A model on sides, which acts on the jump there. Both sides have the same modes."""

    term: ScaledModel
    jump: Sparse


class _Product(NamedTuple):
    """``weight`` times the Kronecker product of a matrix per direction, on a patch's functions."""

    patch: int
    weight: complex
    factors: list[Sparse]
    dofs: Array


def preconditioner_for(multiples: Sequence[Multiple]) -> Operator | None:
    """An approximate inverse of a sum of multiples, if they have models on the same functions."""
    terms = []
    contacts = []
    for scalar, op in multiples:
        inner = op.A if isinstance(op, Congruent) else op
        model = inner.model if isinstance(inner, Modelled) else None
        if model is None:
            return None
        if not isinstance(op, Congruent):
            terms.append(ScaledModel(scalar, model))
        elif model.averages:
            contacts.append(_Contact(ScaledModel(scalar, model), op.J))
    first = terms[0].model
    if not all(first.matches(term.model) for term in terms):
        return None
    if not first.lacks_only_sides or _is_plainly_singular(terms):
        return None
    if max(basis.size for bases in first.dofmap.bases for basis in bases) > LONGEST:
        # A space this long is thin, and then LU is cheap.
        return LU(Sum([scalar * op for scalar, op in multiples]))
    inverse = fast_diagonalisation(terms, contacts)
    if all(term.model.exact for term in [*terms, *(contact.term for contact in contacts)]):
        is_twisted = any(tie.twisted for tie in first.dofmap.ties)
        drops_couplings = is_twisted or bool(first.dofmap.domain.multipatch.collapsed)
        return inverse if drops_couplings else AccurateInverse(inverse)
    forms = [scalar * op for scalar, op in multiples if not isinstance(op, Congruent)]
    scales = _scales(terms, Sum(forms).diagonal())
    if scales.max(initial=0) <= MILD * scales.min(initial=np.inf):
        return inverse
    return Diagonal(scales) @ inverse @ Diagonal(scales)


def _scales(terms: Sequence[ScaledModel], diagonal: Array) -> Array:
    """Factors that give the model the form's diagonal, to follow weights that vary in a patch."""
    dofmap = terms[0].model.dofmap
    of_model = _diagonal(list(_products(terms, _b_splines(dofmap))), dofmap.size)
    ratios = abs(divide(of_model[terms[0].model.free], diagonal))
    return np.sqrt(np.where(ratios > 0, ratios, 1))


def _b_splines(dofmap: SplineDofMap) -> list[list[Modes]]:
    return [[unchanged(basis) for basis in bases] for bases in dofmap.bases]


def _is_plainly_singular(terms: Sequence[ScaledModel]) -> bool:
    """Whether some patch has no term, or nothing resists a constant function."""
    model = terms[0].model
    averages = [each for term in terms for each in term.model.averages if term.scalar * each.weight]
    covered = {each.entity.patch for each in averages if each.entity.side is None}
    has_mass = any(each.direction is None for each in averages)
    has_fixed = len(model.free) < model.dofmap.size
    return len(covered) < len(model.dofmap.bases) or not (has_mass or has_fixed)


def fast_diagonalisation(terms: Sequence[ScaledModel], contacts: Sequence[_Contact]) -> Operator:
    """``T P⁻¹ Tᵀ``, where ``P`` is the sum of the models in the basis of modes ``T``."""
    dofmap = terms[0].model.dofmap
    free = terms[0].model.free
    is_collapsed = _is_on(dofmap, dofmap.domain.multipatch.collapsed)[free]
    is_on_rim = _is_on(dofmap, dofmap.domain.multipatch.all_sides)[free]
    inside = free[~is_on_rim]
    rim = free[is_on_rim & ~is_collapsed]
    rtol = EXACT_RTOL if all(term.model.exact for term in terms) else ROUGH_RTOL

    modes = modes_of(dofmap)
    products = list(_products(terms, modes))
    D = _diagonal(products, dofmap.size)[inside]
    C = _block(products, dofmap.size, inside, rim)
    R = _block(products, dofmap.size, rim, rim)
    everything = np.arange(dofmap.size)
    for term, jump in contacts:  # only functions on the rim can jump
        J = jump[:, np.searchsorted(free, rim)]
        R = R + J.T @ _block(_products([term], modes), dofmap.size, everything, everything) @ J
    T = Transform(dofmap, [[line.T for line in lines] for lines in modes], free, np.r_[inside, rim])
    inverse = T @ Condensed(D, C, R, rtol, dofmap) @ T.H
    if not is_collapsed.any():
        return inverse
    # The functions of collapsed sides are no tensor products, so they get a block of their own.
    pick = selection(np.flatnonzero(is_collapsed), len(free))
    return inverse + pick.H @ LU(Matrix(_collapsed_block(terms, free[is_collapsed]))) @ pick


def _is_on(dofmap: SplineDofMap, sides: Iterable[Side]) -> Array:
    """For each function, whether it is on one of these sides."""
    is_on = np.zeros(dofmap.size, bool)
    is_on[dofmap.dofs_of_all(Entity(patch, side) for patch, side in sides)] = True
    return is_on


def _products(terms: Sequence[ScaledModel], modes: Sequence[Sequence[Modes]]) -> Iterator[_Product]:
    """Each average of each model, in the basis of these modes."""
    for scalar, model in terms:
        for (patch, side), direction, weight in model.averages:
            factors = [
                line.K if axis == direction else line.M for axis, line in enumerate(modes[patch])
            ]
            dofs = model.dofmap.dofs[patch]
            if side is not None:
                axis, end = divmod(side, 2)
                at_end = np.zeros(dofs.shape[axis])
                at_end[-1 if end else 0] = 1
                factors[axis] = sp.diags_array(at_end)
            yield _Product(patch, scalar * weight, factors, dofs)


def _collapsed_block(terms: Sequence[ScaledModel], collapsed: Array) -> Sparse:
    """The sum of the models on the functions of collapsed sides, in the basis of B-splines."""
    dofmap = terms[0].model.dofmap
    on_sides = (
        _on_side(product, side)
        for product in _products(terms, _b_splines(dofmap))
        for side in range(2 * dofmap.dim)
        if (product.patch, side) in dofmap.domain.multipatch.collapsed
    )
    return _block(on_sides, dofmap.size, collapsed, collapsed)


def _on_side(product: _Product, side: int) -> _Product:
    """The block of a product on the functions of a side."""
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
    """The sum of Kronecker products, in the rows and columns of some functions."""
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


def _places(functions: Array, size: int) -> Array:
    """For each of all functions its place among these, or −1."""
    places = np.full(size, -1, np.intc)
    places[functions] = np.arange(len(functions))
    return places
