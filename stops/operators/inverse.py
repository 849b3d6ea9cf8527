"""The dispatcher that finds an inverse by structure. The rules are in ``stops.solvers``."""

import inspect
from functools import singledispatch
from typing import Any

from stops.operators.base import Operator, OperatorLike, require_shape, require_square
from stops.operators.convert import as_operator
from stops.operators.foreign import Foreign
from stops.operators.threads import threaded


@singledispatch
def rule(op: Any, **options: Any) -> OperatorLike:
    """The inverse of ``op``, by the rule for its type."""
    raise NotImplementedError(f"no rule gives the inverse of {type(op).__name__}")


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
    if (workers := options.pop("workers", None)) is not None:
        return threaded(lambda: inverse(op, **options), workers)
    op = as_operator(op)
    require_square(op, "an inverse")
    _check_names(options)
    has_own_rule = isinstance(op, Foreign) and rule.dispatch(type(op.op)) is not _no_rule
    result = as_operator(rule(op.op if has_own_rule else op, **options))
    require_shape(result, op.shape, "the inverse that the rule gave")
    return result


_no_rule = rule.dispatch(object)
inverse.register = rule.register  # type: ignore[attr-defined]

_OPTIONS = {"decomposition", "shifted", "rtol", "approximate"}


def _check_names(options: dict[str, Any]) -> None:
    """Refuse a misspelt option, unless a user's rule may be waiting for it."""
    if unknown := options.keys() - _OPTIONS:
        modules = (inspect.getmodule(function) for function in rule.registry.values())
        if all(module and module.__name__.startswith("stops.") for module in modules):
            raise TypeError(
                f"unknown option {min(unknown)!r}; "
                "the options are decomposition, shifted, rtol and workers"
            )
