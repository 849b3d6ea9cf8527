"""The factorisations of the latest slab lengths."""

from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from stops.spacetime.slab import Slab

KEPT_UNKNOWNS = 500_000  # in space, summed over the slab lengths whose factors are kept
FEWEST_KEPT = 3  # lengths: enough for the present one, its half and its double
MOST_KEPT = 64

Item = TypeVar("Item")


class SlabCache(Generic[Item]):
    """An item for each of the slabs that were used last, as many as suit so many unknowns."""

    def __init__(self, unknowns: int) -> None:
        self._capacity = int(np.clip(KEPT_UNKNOWNS // max(unknowns, 1), FEWEST_KEPT, MOST_KEPT))
        self._items: dict[Slab, Item] = {}

    def get(self, slab: Slab) -> Item | None:
        """The slab's item, which becomes the newest."""
        item = self._items.pop(slab, None)
        return None if item is None else self.put(slab, item)

    def put(self, slab: Slab, item: Item) -> Item:
        """Keep an item, and drop the oldest if there are too many."""
        self._items[slab] = item
        if len(self._items) > self._capacity:
            del self._items[next(iter(self._items))]
        return item

    def discard(self, slab: Slab) -> None:
        self._items.pop(slab, None)

    def newest_first(self) -> Iterator[tuple[Slab, Item]]:
        return reversed(self._items.items())
