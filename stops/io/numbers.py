"""Numbers as geometry files write them. ``what`` names them in an error."""

import re
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError

#: Fortran writes ``1.5d-3``, and for long exponents even ``1.5-103``.
FORTRAN_EXPONENT = re.compile(r"[dD]|(?<=[\d.])(?=[+-])")
EXACT_INTEGERS = 2**53  # from here on, floats skip whole numbers
SHOWN_CHARACTERS = 30  # of a word or line in a message, since a damaged one can be endless

CHUNK = 2**22  # bytes that are split at once, so that little memory is needed beside them
SPACE = re.compile(rb"\s")
DIGITS_AND_SPACES = b"0123456789 \t\r\n"
D_AS_E = bytes.maketrans(b"dD", b"ee")


# Word by word, for spline files


def numbers(text: str, what: str) -> Array:
    """The numbers in a text, which may be fractions or have Fortran's exponents."""
    words = text.split()
    return np.fromiter((number(word, what) for word in words), float, len(words))


def integers(values: Array, what: str, least: int = 0) -> list[int]:
    """The values as integers, none below ``least``."""
    is_valid = (values == np.floor(values)) & (values >= least) & (values < EXACT_INTEGERS)
    if not is_valid.all():
        first = values[~is_valid][0]
        raise GeometryError(f"{what}: expected a whole number from {least} on, got {first:g}")
    return [int(value) for value in values]


def require_count(values: Array, count: int, what: str) -> Array:
    """The values, if there are this many."""
    if len(values) != count:
        raise GeometryError(f"{what}: expected {count:,} numbers, found {len(values):,}")
    return values


def number(word: str, what: str) -> float:
    """One such number."""
    try:
        return float(word)
    except ValueError:
        return _unusual_number(word, what)


def _unusual_number(word: str, what: str) -> float:
    numerator, slash, denominator = FORTRAN_EXPONENT.sub("e", word).partition("/")
    try:
        return float(numerator) / float(denominator) if slash else float(numerator)
    except (ValueError, ZeroDivisionError):
        raise GeometryError(f"{what}: {word[:SHOWN_CHARACTERS]!r} is not a number") from None


# In bulk, for mesh files


def numbers_in(text: bytes, what: str) -> Array:
    """The millions of numbers in a text that has nothing else but white space.

    It is far faster than :func:`numbers`, but knows no fractions and no exponent without a letter.
    """
    parts = [np.zeros(0)]
    start = 0
    while start < len(text):
        space = SPACE.search(text, start + CHUNK)
        end = space.end() if space else len(text)
        try:
            parts.append(_parse_chunk(text[start:end]))
        except ValueError:
            word = next(word for word in text[start:end].split() if not _is_number(word))
            shown = word.decode(errors="replace")[:SHOWN_CHARACTERS]
            raise GeometryError(f"{what} has {shown!r} for a number") from None
        start = end
    return np.concatenate(parts)


def _parse_chunk(text: bytes) -> Array:
    """Most of a mesh file is labels. Plain digits need no check, and no string for each word."""
    is_digits = not text.translate(None, DIGITS_AND_SPACES) and not text.isspace()
    if is_digits:
        labels = np.fromstring(text, np.int64, sep=" ")
        if labels.max() < np.iinfo(np.int64).max:  # which stands for any larger number too
            return labels.astype(float)
    return np.array(text.translate(D_AS_E).split(), float)


def _is_number(word: bytes) -> bool:
    try:
        float(word.translate(D_AS_E))
    except ValueError:
        return False
    return True


def whole(numbers: Array, what: str) -> Array:
    """The numbers as integers, if all are whole."""
    if numbers.dtype.kind == "f":
        is_whole = (numbers == np.floor(numbers)) & (abs(numbers) < EXACT_INTEGERS)
        if not is_whole.all():
            raise GeometryError(f"{what} has {numbers[~is_whole][0]:g} for a whole number")
    return numbers.astype(np.int64)


class Rows(NamedTuple):
    """Lines of numbers, which may differ in length."""

    numbers: Array
    starts: Array
    lengths: Array
    what: str

    @classmethod
    def of(cls, text: bytes, what: str) -> "Rows":
        """Those of a text that has nothing else but white space. Blank lines do not count."""
        numbers = numbers_in(text, what)
        characters = np.frombuffer(text, np.uint8)
        is_in_word = np.append(False, characters > ord(" "))
        words = np.flatnonzero(is_in_word[1:] > is_in_word[:-1])
        line_ends = np.searchsorted(words, np.flatnonzero(characters == ord("\n")))
        edges = np.concatenate([[0], line_ends, [len(words)]])
        lengths = np.diff(edges)
        return cls(numbers, edges[:-1][lengths > 0], lengths[lengths > 0], what)

    @property
    def size(self) -> int:
        return len(self.starts)

    def at(self, which: Array | slice) -> "Rows":
        return self._replace(starts=self.starts[which], lengths=self.lengths[which])

    def reals(self, first: int, count: int) -> Array:
        """So many columns, from the ``first`` on."""
        if (self.lengths < first + count).any():
            raise GeometryError(f"{self.what} has a line with fewer than {first + count} numbers")
        return np.asarray(self.numbers[self.starts[:, None] + np.arange(first, first + count)])

    def integers(self, first: int, count: int) -> Array:
        return whole(self.reals(first, count), self.what)

    def column(self, place: int) -> Array:
        """One column of whole numbers."""
        return self.integers(place, 1)[:, 0]
