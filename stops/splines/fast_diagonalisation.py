"""Multipatch fast diagonalisation: the inverse of ``K + s M`` with patchwise averaged weights.

In a basis of one-dimensional eigenfunctions that operator is diagonal inside the patches, and
what couples them is a small, well-conditioned system on the interfaces.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.operators.base import Multiple, Operator
from stops.operators.congruent import Congruent
from stops.operators.matrix import Matrix
from stops.operators.restriction import selection
from stops.operators.sum import Sum
from stops.solvers.lu import LU
from stops.splines.condensed import Condensed
from stops.splines.layout import Layout
from stops.splines.model import Model, Modelled
from stops.splines.modes import Modes, modes_of, unchanged
from stops.splines.topology import Region, Side
from stops.splines.transform import Transform

LONGEST = 2000  # functions in one direction, whose eigenproblem is dense
EXACT_RTOL = 1e-11  # on the interfaces, if the model is the form: one outer step is then enough
ROUGH_RTOL = 1e-5  # otherwise, since the result can be no better than the model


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
    numbers: Array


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
    if max(basis.size for bases in first.layout.bases for basis in bases) > LONGEST:
        # A space this long is thin, and then LU is cheap.
        return LU(Sum([scalar * op for scalar, op in multiples]))
    return fast_diagonalisation(terms, contacts)


def _is_plainly_singular(terms: Sequence[ScaledModel]) -> bool:
    """Whether some patch has no term, or nothing resists a constant function."""
    model = terms[0].model
    averages = [each for term in terms for each in term.model.averages if term.scalar * each.weight]
    covered = {each.region.patch for each in averages if each.region.side is None}
    has_mass = any(each.direction is None for each in averages)
    has_fixed = len(model.free) < model.layout.size
    return len(covered) < len(model.layout.bases) or not (has_mass or has_fixed)


def fast_diagonalisation(terms: Sequence[ScaledModel], contacts: Sequence[_Contact]) -> Operator:
    """``T P⁻¹ Tᵀ``, where ``P`` is the sum of the models in the basis of modes ``T``."""
    layout = terms[0].model.layout
    free = terms[0].model.free
    collapsed = np.intersect1d(_functions_on(layout, layout.geometry.collapsed), free)
    regular = np.setdiff1d(free, collapsed)
    on_rim = np.isin(regular, _functions_on(layout, layout.geometry.all_sides))
    rtol = EXACT_RTOL if all(term.model.exact for term in terms) else ROUGH_RTOL

    modes = modes_of(layout)
    P = _block(_products(terms, modes), layout.size, regular)
    for term, jump in contacts:
        J = jump[:, np.searchsorted(free, regular)]
        P = P + J.T @ _block(_products([term], modes), layout.size, np.arange(layout.size)) @ J
    T = Transform(layout, [[line.T for line in lines] for lines in modes], free, regular)
    inverse = T @ Condensed(P, on_rim, rtol) @ T.H
    if not len(collapsed):
        return inverse
    # The functions of collapsed sides are no tensor products, so they get a block of their own.
    pick = selection(np.searchsorted(free, collapsed), len(free))
    return inverse + pick.H @ LU(Matrix(_collapsed_block(terms, collapsed))) @ pick


def _functions_on(layout: Layout, sides: Iterable[Side]) -> Array:
    """The numbers of the functions on these sides."""
    return layout.functions_on(Region(patch, side) for patch, side in sides)


def _products(terms: Sequence[ScaledModel], modes: Sequence[Sequence[Modes]]) -> Iterator[_Product]:
    """Each average of each model, in the basis of these modes."""
    for scalar, model in terms:
        for (patch, side), direction, weight in model.averages:
            factors = [
                line.K if axis == direction else line.M for axis, line in enumerate(modes[patch])
            ]
            numbers = model.layout.numbers[patch]
            if side is not None:
                axis, end = divmod(side, 2)
                at_end = np.zeros(numbers.shape[axis])
                at_end[-1 if end else 0] = 1
                factors[axis] = sp.diags_array(at_end)
            yield _Product(patch, scalar * weight, factors, numbers)


def _collapsed_block(terms: Sequence[ScaledModel], collapsed: Array) -> Sparse:
    """The sum of the models on the functions of collapsed sides, in the basis of B-splines."""
    layout = terms[0].model.layout
    splines = [[unchanged(basis) for basis in bases] for bases in layout.bases]
    on_sides = (
        _on_side(product, side)
        for product in _products(terms, splines)
        for side in range(2 * layout.dim)
        if (product.patch, side) in layout.geometry.collapsed
    )
    return _block(on_sides, layout.size, collapsed)


def _on_side(product: _Product, side: int) -> _Product:
    """The block of a product on the functions of a side."""
    axis, end = divmod(side, 2)
    index = [-1 if end else 0]
    factors = product.factors.copy()
    factors[axis] = sp.csr_array(factors[axis])[index][:, index]
    return _Product(product.patch, product.weight, factors, product.numbers.take(index, axis))


def _block(products: Iterable[_Product], size: int, functions: Array) -> Sparse:
    """The sum of Kronecker products, in the rows and columns of some functions."""
    entries = []
    rows = []
    columns = []
    for product in products:
        factors = [sp.coo_array(factor) for factor in product.factors]
        values = reduce(np.multiply.outer, (factor.data for factor in factors))
        entries.append(product.weight * values.ravel())
        rows.append(product.numbers[np.ix_(*(factor.row for factor in factors))].ravel())
        columns.append(product.numbers[np.ix_(*(factor.col for factor in factors))].ravel())
    places = (np.concatenate(rows), np.concatenate(columns))
    total = sp.csr_array((np.concatenate(entries), places), (size, size))
    return total[functions][:, functions]
