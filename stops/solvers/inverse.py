"""``inverse`` and ``block_jacobi`` as users call them, with keywords."""

from collections.abc import Mapping
from typing import Any

from stops.operators.base import Operator, OperatorLike
from stops.operators.convert import as_operator
from stops.operators.threaded import threaded
from stops.solvers.jacobi import jacobi
from stops.solvers.options import OPTION_NAMES, InverseOptions, inverse_options
from stops.solvers.own_rules import may_be_for_users, users_rules
from stops.solvers.rules import invert


def inverse(op: OperatorLike, **options: Any) -> Operator:
    """The inverse of a square operator, as an operator. Factorisations are made here, once.

    ======================================= ====================================================
    Structure                               Inverse
    ======================================= ====================================================
    a matrix, or a sum of matrices          LU
    a Kronecker product                     factor by factor
    block diagonal                          block by block; equal blocks share their inverse
    block bidiagonal                        substitution, which for ``L`` is time marching
    a product of square factors             the inverses in reverse
    a multiple, an adjoint, a transpose     the same of the inverse
    a sum of two Kronecker products         :func:`slab_inverse`, if the left factors are small
    anything else                           GMRES, checked by its true residual
    ======================================= ====================================================

    The options are passed down to every rule: ``decomposition`` and ``shifted`` for
    :func:`slab_inverse`, and ``rtol`` (1e-8) for whatever iterates. ``workers`` is the number
    of threads for set-up and products (1). ``@inverse.register(MyOperator)`` adds a function
    ``rule(op, **options)`` as the rule for a type of your own.

    >>> inverse(Kronecker([[2, 0], [0, 4]], Identity(2))) @ [2, 4, 4, 8]
    array([1., 2., 1., 2.])
    """
    A = as_operator(op)
    workers = options.pop("workers", None)
    chosen = checked_options(A, options)
    return threaded(lambda: invert(A, chosen), workers)


inverse.register = users_rules.register  # type: ignore[attr-defined]


def block_jacobi(A: OperatorLike, **options: Any) -> Operator:
    """The inverse of the block diagonal of ``A``; for a plain matrix, of its diagonal.

    The options are those of :func:`inverse`. Since this is a smoother, inexact shifted solves
    are left as they are, and not iterated to ``rtol``.

    >>> block_jacobi(BlockBidiagonal([[[2]], [[4]]], [[[7]]])).todense()
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """
    op = as_operator(A)
    workers = options.pop("workers", None)
    return jacobi(op, checked_options(op, options), workers)


def checked_options(op: Operator, keywords: Mapping[str, Any]) -> InverseOptions:
    """The options for inverting this operator. A misspelt one is refused."""
    unknown = keywords.keys() - OPTION_NAMES
    if unknown and not may_be_for_users(unknown, op):
        raise TypeError(
            f"unknown option {min(unknown)!r}; "
            "the options are decomposition, shifted, rtol and workers"
        )
    return inverse_options(keywords)
