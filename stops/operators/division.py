"""What ``op / y`` calls.

Solving belongs to the packages above this one, so ``stops/__init__.py`` names the solver here.
"""

from collections.abc import Callable
from typing import Any

_solver: Callable[[Any], Any]


def divide_by_means_of(solver: Callable[[Any], Any]) -> None:
    """Let ``op / y`` be ``solver(op) @ y``."""
    global _solver
    _solver = solver


def divided(op: Any, y: Any) -> Any:
    """``op / y``."""
    return _solver(op) @ y
