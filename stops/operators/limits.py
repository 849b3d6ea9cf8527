"""Checks of arguments, and of requests that cannot fit in memory."""

import math
import numbers
import os
from collections.abc import Collection
from contextlib import suppress
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any


@cache
def memory_size() -> int:
    """The bytes of memory of this machine, or of this container if that has less."""
    size = 2**40  # where the system does not tell
    with suppress(AttributeError, ValueError, OSError):
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(ValueError, OSError):
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return size


def require_memory(size: int, what: str) -> None:
    """Refuse a request for more bytes than there are."""
    if size > memory_size():
        raise MemoryError(
            f"{what} would take {Decimal(int(size)) / 10**9:.3g} GB, "
            f"and this machine has {memory_size() / 1e9:.3g} GB"
        )


def whole_number(value: Any, name: str, least: int, most: float = math.inf) -> int:
    """``value`` as an ``int``, if it is a whole number in the range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most}, got {value}")
    return int(value)


def positive_number(value: Any, name: str) -> float:
    """``value`` as a ``float``, if it is finite and above zero."""
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {value}")
    return float(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """``value``, if it is among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value
