"""Numbers as geometry files write them. ``what`` names them in an error."""

import re

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError

#: Fortran writes ``1.5d-3``, and for long exponents even ``1.5-103``.
FORTRAN_EXPONENT = re.compile(r"[dD]|(?<=[\d.])(?=[+-])")
EXACT_INTEGERS = 2**53  # from here on, floats skip whole numbers
SHOWN_CHARACTERS = 30  # of a word or line in a message, since a damaged one can be endless


def numbers(text: str, what: str) -> Array:
    """The numbers in a text, which may be fractions or have Fortran's exponents."""
    words = text.split()
    return np.fromiter((_number(word, what) for word in words), float, len(words))


def integers(values: Array, what: str, least: int = 0) -> list[int]:
    """The values as integers, none below ``least``."""
    is_valid = (values == np.floor(values)) & (values >= least) & (values < EXACT_INTEGERS)
    if not is_valid.all():
        first = values[~is_valid][0]
        raise GeometryError(f"{what}: expected a whole number from {least} on, got {first:g}")
    return [int(value) for value in values]


def counted(values: Array, count: int, what: str) -> Array:
    """The values, if there are this many."""
    if len(values) != count:
        raise GeometryError(f"{what}: expected {count:,} numbers, found {len(values):,}")
    return values


def _number(word: str, what: str) -> float:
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
