"""From the keywords that a user gives for an inverse to its options."""

from collections.abc import Mapping
from typing import Any

from stops.operators.base import Operator
from stops.solvers.options import OPTION_NAMES, InverseOptions, inverse_options
from stops.solvers.own_rules import may_be_for_users


def checked_options(op: Operator, keywords: Mapping[str, Any]) -> InverseOptions:
    """The options for inverting this operator. A misspelt one is refused."""
    unknown = keywords.keys() - OPTION_NAMES
    if unknown and not may_be_for_users(unknown, op):
        raise TypeError(
            f"unknown option {min(unknown)!r}; "
            "the options are decomposition, shifted, rtol, maxiter and workers"
        )
    return inverse_options(keywords)
