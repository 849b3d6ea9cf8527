"""What an operator declares about itself, for the packages that may not read its hooks.

An operator declares a trait by overriding the hook in ``Operator``, where each is described.
"""

from typing import Any

from stops.core.arrays import Array, Sparse
from stops.operators.algebra import multiples_of
from stops.operators.base import Composite, Eigenbasis, Operator, SolveCost
from stops.operators.matrix import Matrix


def is_stored(*operators: Operator) -> bool:
    """Whether the entries of all these are at hand."""
    return all(op._stored for op in operators)


def is_dense(op: Operator) -> bool:
    """Whether it is a matrix that stores its zeros too."""
    return isinstance(op, Matrix) and op._dense


def is_real(*operators: Operator) -> bool:
    """Whether all these map real vectors to real ones."""
    return all(op.dtype.kind == "f" for op in operators)


def is_square(*operators: Operator) -> bool:
    """Whether each of these has as many rows as columns."""
    return all(op.shape[0] == op.shape[1] for op in operators)


def is_exact(op: Operator) -> bool:
    """Whether its products are right to rounding, rather than to some tolerance."""
    return op._exact


def is_symmetric(*operators: Operator) -> bool:
    """Whether each of these equals its transpose."""
    return all(op._symmetric for op in operators)


def prefers_iteration(*operators: Operator) -> bool:
    """Whether any of these would rather not be factorised, although it can be."""
    return any(op._prefers_iteration for op in operators)


def has_positive_diagonal(M: Operator) -> bool:
    """False only where the diagonal is cheap to see, and has an entry that is not positive."""
    return not is_stored(M) or prefers_iteration(M) or bool((M.diagonal() > 0).all())


def solve_cost_of(op: Operator) -> SolveCost | None:
    """The cost of solving with the costliest part that prefers iteration, if any declares one."""
    return op._solve_cost


def offered_preconditioner(op: Operator) -> Operator | None:
    """An approximate inverse of a sum of multiples, if one of its terms offers any."""
    multiples = multiples_of(op)
    for multiple in multiples:
        preconditioner = multiple.op._preconditioner(multiples)
        if preconditioner is not None:
            return preconditioner
    return None


def known_eigenbasis(M: Operator, K: Operator) -> Eigenbasis | None:
    """The eigenbasis of a pencil, if its operators know one."""
    return K._eigenbasis(M)


def are_equal(A: Operator, B: Operator) -> bool:
    """Whether two operators are known to be the same map."""
    return A is B or (A.shape == B.shape and A._key == B._key)


def parts_of(op: Operator) -> tuple[Operator, ...]:
    """The operators that it is made of."""
    return op._parts


def source_of(op: Operator) -> Any:
    """The operator of another library that it stands for, or None."""
    return op._source


def has_adjoint(op: Operator) -> bool:
    """Whether products with ``op.H`` are possible. A user's operator need not define them."""
    return op._has_adjoint


def part_without_entries(op: Operator) -> Operator | None:
    """The innermost part that keeps the operator's entries from being known, if any."""
    if op._stored:
        return None
    if not isinstance(op, Composite):
        return op
    return next(filter(None, map(part_without_entries, op._parts)), op)


def entries_of(op: Operator) -> Array | Sparse:
    """Its entries, dense or sparse. They may be the operator's own, so they are for reading."""
    if isinstance(op, Matrix):
        return op._entries
    return op._sparse().astype(op.dtype, copy=False)  # a complex part may have no entries


def links_of(op: Operator) -> Sparse:
    """A graph with the connected components of a stored operator, and perhaps fewer edges."""
    return op._links()


def summed_over_ranks(op: Operator, values: Array) -> Array:
    """The sum of ``values`` over all processes that share the operator's vectors."""
    return op._total(values)
