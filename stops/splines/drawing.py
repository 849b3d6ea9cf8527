"""The hook by which domains and fields draw themselves. ``stops.io`` fills it."""

from functools import singledispatch
from typing import Any


@singledispatch
def draw(thing: Any, ax: Any, **options: Any) -> Any:
    """Draw on Matplotlib axes, new ones if ``ax`` is None, and return them."""
    raise NotImplementedError(f"cannot draw {type(thing).__name__}")
