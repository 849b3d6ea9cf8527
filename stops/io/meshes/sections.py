"""Text files in which each keyword is followed by a count and its numbers."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.io.numbers import Rows, numbers_in, require_count

COUNT = re.compile(rb"\s*\+?(\d{1,18})(?!\S)")


class Section(NamedTuple):
    """A keyword in lower case, and what follows until the next."""

    name: str
    body: bytes

    def first_count(self) -> int:
        """The first number."""
        found = COUNT.match(self.body)
        if not found:
            raise GeometryError(f"{self.name} does not begin with a count")
        return int(found[1])

    def numbers(self) -> Array:
        return numbers_in(self.body, self.name)

    def counted_rows(self) -> Rows:
        """The lines after that of the count."""
        count = self.first_count()
        rows = Rows.of(self.body, self.name).at(slice(1, None))
        if rows.size != count:
            raise GeometryError(f"{self.name} declares {count:,} lines, and has {rows.size:,}")
        return rows

    def counted_table(self, width: int) -> Array:
        """The numbers after the count, whatever lines they are on."""
        count = self.first_count()
        numbers = require_count(self.numbers()[1:], count * width, self.name)
        return numbers.reshape(count, width)


def sections_of(text: bytes, keyword: re.Pattern[bytes]) -> Iterator[Section]:
    """The pattern has one group, for the name."""
    pieces = keyword.split(text)
    for name, body in zip(pieces[1::2], pieces[2::2], strict=True):
        yield Section(name.decode().lower(), body)
