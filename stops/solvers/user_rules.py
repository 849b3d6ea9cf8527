"""Inverses that ``stops.solvers`` cannot know: of users' operators, and of higher layers'."""

import inspect
from collections.abc import Callable, Collection, Mapping
from contextvars import ContextVar
from functools import singledispatch
from typing import Any

import pylops

from stops.operators.base import Operator, OperatorLike, require_shape
from stops.operators.convert import Foreign, as_operator
from stops.operators.traits import parts_of, source_of
from stops.solvers.options import OPTION_NAMES, InverseOptions, inverse_options


class SelfInverting(Operator):
    """An operator of a higher layer, which brings the rule for its inverse along."""

    def invert(self, options: InverseOptions) -> Operator:
        """The inverse."""
        raise NotImplementedError


#: A higher layer's rules for blocks that are cyclic. Each gives None if it does not know them.
CYCLIC_RULES: list[Callable[[Operator, InverseOptions], Operator | None]] = []


@singledispatch
def users_rules(op: Any, **options: Any) -> OperatorLike:
    """The rules that ``inverse.register`` adds."""
    raise NotImplementedError(f"no rule gives the inverse of {type(op).__name__}")


_inside_a_users_rule = ContextVar("inside_a_users_rule", default=False)


def by_users_rule(op: Operator, options: InverseOptions) -> Operator | None:
    """The inverse, if a user has registered a rule for this type."""
    rule = _users_rule(op)
    if rule is None:
        return None
    keywords = dict(options.keywords)
    if options.approximate:
        keywords["approximate"] = True
    token = _inside_a_users_rule.set(True)
    try:
        result = as_operator(rule(_as_given(op), **keywords))
    finally:
        _inside_a_users_rule.reset(token)
    require_shape(result, op.shape, "the inverse that the rule gave")
    return result


def _may_be_for_users(names: Collection[str], op: Operator) -> bool:
    """Whether options that we do not know can be meant for the rule of a user."""
    if _inside_a_users_rule.get():  # which passes on all that it got
        return True
    return _are_declared(names) or _has_users_rule(op)


def is_for_users_rule(names: Collection[str], op: Operator) -> bool:
    """Whether options that we know too belong to the rule of a user, which comes first."""
    return _users_rule(op) is not None or (_has_users_rule(op) and _are_declared(names))


def _are_declared(names: Collection[str]) -> bool:
    """Whether each name is a parameter of some registered rule."""
    rules = users_rules.registry.values()
    declared = {name for rule in rules for name in inspect.signature(rule).parameters}
    return declared.issuperset(names)


def _users_rule(op: Operator) -> Callable[..., OperatorLike] | None:
    """The rule for its type. One for all of PyLops' operators does not displace our own rules."""
    catch_all = object if isinstance(op, Foreign) else pylops.LinearOperator
    rule = users_rules.dispatch(type(_as_given(op)))
    return None if rule is users_rules.dispatch(catch_all) else rule


def _as_given(op: Operator) -> Any:
    """The operator as the user made it, before it was converted to ours."""
    source = source_of(op)
    return op if source is None else source


def _has_users_rule(op: Operator) -> bool:
    """Whether a user has registered a rule for it, or for any of its parts."""
    return _users_rule(op) is not None or any(map(_has_users_rule, set(parts_of(op))))


def checked_options(op: Operator, keywords: Mapping[str, Any]) -> InverseOptions:
    """The options for inverting this operator. A misspelt one is refused."""
    unknown = keywords.keys() - OPTION_NAMES
    if unknown and not _may_be_for_users(unknown, op):
        raise TypeError(
            f"unknown option {min(unknown)!r}; "
            "the options are decomposition, shifted, rtol, maxiter and workers"
        )
    return inverse_options(keywords)
