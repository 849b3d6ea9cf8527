"""Libraries that only some users need."""

from importlib import import_module
from typing import Any


def optional(module: str, extra: str) -> Any:
    """The module, or an error that names the extra that brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.split('.')[0]}; install it with "
            f'pip install "spacetime-ops[{extra}]"'
        ) from error
