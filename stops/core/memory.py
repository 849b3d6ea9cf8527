"""Refusing what cannot fit in memory, before any of it is allocated."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal

from stops.core.memory_limits import Limit, memory_limits

#: While ranks solve together, the limits of each of them. Worker threads must see it too.
_of_all_ranks: list[Sequence[Sequence[Limit]]] = []


@contextmanager
def shared_with(limits_of_ranks: Sequence[Sequence[Limit]]) -> Iterator[None]:
    """Work that all these ranks do at once, so that those under one limit have a part each."""
    _of_all_ranks.append(limits_of_ranks)
    try:
        yield
    finally:
        _of_all_ranks.remove(limits_of_ranks)


def require_memory(size: int, what: str) -> None:
    """Refuse a request for more bytes than this process may have."""
    ranks = _of_all_ranks[-1] if _of_all_ranks else ()
    for limit in memory_limits():
        sharing = max(sum(limit in theirs for theirs in ranks), 1)
        if size > limit.size // sharing:
            among = f" for {sharing} ranks" if sharing > 1 else ""
            raise MemoryError(
                f"{what} would take {Decimal(int(size)) / 10**9:.3g} GB, "
                f"and {limit.holder} has {limit.size / 1e9:.3g} GB{among}"
            )


def require_vector(size: int) -> None:
    """Refuse a vector of more real unknowns than fit."""
    require_memory(8 * size, f"a vector of {size:,} unknowns")
