"""Refusing what cannot fit in memory, before any of it is allocated."""

import os
from contextlib import suppress
from decimal import Decimal
from functools import cache
from pathlib import Path

ASSUMED_BYTES = 2**40  # where the system does not tell


@cache
def memory_size() -> int:
    """The bytes of memory of this machine, or of this container if that has less."""
    size = ASSUMED_BYTES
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


def require_vector(size: int) -> None:
    """Refuse a vector of more real unknowns than fit."""
    require_memory(8 * size, f"a vector of {size:,} unknowns")
