"""The manifest: JSON values that refer to arrays by name, written and then read with checks."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array

Json: TypeAlias = Any
Item = TypeVar("Item")

LONGEST = 2**48  # above any count, and low enough for NumPy's integers
LARGEST = 1e308  # of a number, so that a whole one can become a float
SAME_PLACE = 1e-12  # of the largest coordinate: what rounding on another machine explains


class DamagedFile(ValueError):
    """A file contradicts the format, or itself."""


class Writer:
    """Collects the arrays and the tables of a file."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self.tables: dict[str, list[Json]] = defaultdict(list)
        self._names: dict[Hashable, str] = {}
        self._rows: dict[tuple[str, Hashable], int] = {}

    def reals(self, values: ArrayLike | None) -> str | None:
        """The name of an array of floats, or None."""
        return None if values is None else self.array(np.asarray(values, "<f8"))

    def integers(self, values: ArrayLike) -> str:
        """The name of an array of whole numbers from 0 on."""
        numbers = np.asarray(values, "<i8")
        return self.array(numbers.astype("<i4") if numbers.max(initial=0) < 2**31 else numbers)

    def array(self, array: Array) -> str:
        """The name of an array, which is stored unless an equal one is."""
        digest = hashlib.sha256(array.ravel("A").data).digest()
        content = (array.dtype, array.shape, array.flags.fnc, digest)
        name = self._names.setdefault(content, str(len(self._names)))
        self.arrays[name] = array
        return name

    def row(self, table: str, thing: Hashable, entry_of: Callable[[], Json]) -> int:
        """The place in a table of something that is written once, however often it is used."""
        if (table, thing) not in self._rows:
            entry = entry_of()
            self._rows[table, thing] = len(self.tables[table])
            self.tables[table].append(entry)
        return self._rows[table, thing]


class Entry:
    """A value of an untrusted manifest. Reading it checks it, and may raise ``DamagedFile``."""

    def __init__(self, value: Json, arrays: Mapping[str, Array], place: str = "") -> None:
        self._value = value
        self._arrays = arrays
        self._place = place

    # Refusing

    def refuse(self, cause: str) -> NoReturn:
        raise DamagedFile(f"{self._place or 'the manifest'} {cause}")

    def require(self, holds: Any, cause: str) -> None:
        if not holds:
            self.refuse(cause)

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Report a ``ValueError`` or ``TypeError`` of the code inside as damage to this entry."""
        try:
            yield
        except DamagedFile:
            raise
        except (ValueError, TypeError) as error:
            self.refuse(f"is not valid: {error}")

    def _expect(self, holds: bool, wanted: str) -> None:
        if not holds:
            self.refuse(f"must be {wanted}, but is {self._value!r:.60}")

    # Objects and lists

    def __getitem__(self, key: str) -> "Entry":
        self._expect(isinstance(self._value, dict), "an object")
        self.require(key in self._value, f"lacks {key!r}")
        return Entry(self._value[key], self._arrays, f"{self._place}.{key}".lstrip("."))

    def each(self, count: int | None = None) -> list["Entry"]:
        """The items of a list, of which there must be ``count`` if that is given."""
        self._expect(isinstance(self._value, list), "a list")
        self._expect(count in (None, len(self._value)), f"a list of {count}")
        items = enumerate(self._value)
        return [Entry(item, self._arrays, f"{self._place}[{i}]") for i, item in items]

    def items(self) -> list[tuple[str, "Entry"]]:
        """The keys and values of an object."""
        self._expect(isinstance(self._value, dict), "an object")
        return [(key, self[key]) for key in self._value]

    def optional(self, read: Callable[["Entry"], Item]) -> Item | None:
        """What ``read`` makes of it, or None for null."""
        return None if self._value is None else read(self)

    def row_of(self, table: Sequence[Item]) -> Item:
        """The row of the table whose number this entry is."""
        return table[self.integer(0, len(table) - 1)]

    # Single values

    def text(self) -> str:
        self._expect(isinstance(self._value, str), "text")
        return str(self._value)

    def one_of(self, choices: Collection[str]) -> str:
        self._expect(self.text() in choices, " or ".join(map(repr, choices)))
        return self.text()

    def name(self) -> str | int:
        """Text or a whole number."""
        return self._value if type(self._value) is int else self.text()

    def flag(self) -> bool:
        self._expect(isinstance(self._value, bool), "true or false")
        return bool(self._value)

    def integer(self, least: int = 0, most: int = LONGEST) -> int:
        fits = type(self._value) is int and least <= self._value <= most
        self._expect(fits, f"a whole number from {least} to {most}")
        return int(self._value)

    def number(self, least: float = -LARGEST) -> float:
        fits = type(self._value) in (int, float) and least <= self._value <= LARGEST
        self._expect(fits, "a finite number" + (f" from {least:g}" if least > -LARGEST else ""))
        return float(self._value)

    def permutation(self, count: int) -> list[int]:
        """A list of the numbers below ``count``, in any order."""
        numbers = [item.integer() for item in self.each(count)]
        self._expect(sorted(numbers) == list(range(count)), "a permutation")
        return numbers

    # Arrays, which are read-only

    def shape(self) -> tuple[int, ...]:
        self._expect(self.text() in self._arrays, "the name of an array")
        return self._arrays[self._value].shape

    def reals(self, *shape: int | None) -> Array:
        """An array of this shape, in which None stands for any length."""
        return self._array("f", shape)

    def finite(self, *shape: int | None) -> Array:
        """Like ``reals``, but without NaN or infinity."""
        values = self.reals(*shape)
        self.require(np.isfinite(values).all(), "holds a NaN or an infinity")
        return values

    def integers(self, *shape: int | None, below: int = LONGEST) -> Array:
        """An array of this shape, whose numbers count from 0."""
        values = self._array("i", shape)
        is_within = ((values >= 0) & (values < below)).all()
        self.require(is_within, f"must hold numbers from 0 to {below - 1}")
        return values

    def _array(self, kind: str, wanted: tuple[int | None, ...]) -> Array:
        shape = self.shape()
        fits = len(shape) == len(wanted) and all(
            length in (None, found) for length, found in zip(wanted, shape, strict=True)
        )
        if not fits:
            self.refuse(f"must have the shape {wanted}, but has {shape}".replace("None", "any"))
        array = self._arrays[self._value]
        self.require(array.dtype.kind == kind, f"cannot hold numbers of type {array.dtype}")
        return array

    # Consistency checks

    def require_same(self, derived: ArrayLike) -> None:
        """Refuse stored whole numbers that differ from those derived from the rest of the file."""
        self._require_agreement(np.array_equal(self.integers(*np.shape(derived)), derived))

    def require_same_points(self, derived: Array) -> None:
        """Like ``require_same``, for coordinates."""
        slack = SAME_PLACE * abs(derived).max(initial=0)
        self._require_agreement((abs(self.finite(*derived.shape) - derived) <= slack).all())

    def _require_agreement(self, agrees: Any) -> None:
        self.require(agrees, "differs from what the rest of the file leads to")
