"""A progress bar on long work, where someone is watching."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

DELAY = 1.0  # seconds before a bar shows


@dataclass(frozen=True)
class Progress:
    """``wanted`` is None to show bars only in a terminal or a notebook."""

    wanted: bool | None = None

    def bar(self, title: str, unit: str, items: Any = None, total: int | None = None) -> Any:
        shown = self.wanted
        if shown is None:
            shown = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        if shown:
            from tqdm.auto import tqdm
        else:
            from tqdm import tqdm
        return tqdm(items, title, total, leave=False, unit=unit, delay=DELAY, disable=not shown)

    def __call__(self, items: Iterable[Any], total: int, title: str = "marching") -> Iterable[Any]:
        """A loop over slabs."""
        yield from self.bar(title, "slab", items, total)
