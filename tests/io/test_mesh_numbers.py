"""The numbers in the text of a mesh file are those that Python reads."""

import pytest

from stops import GeometryError
from stops.io import numbers


@pytest.mark.parametrize("chunk", [1, 5, numbers.CHUNK])
@pytest.mark.parametrize(
    "text",
    [
        "",
        " \n\t ",
        "1 007\t3\r\n  \n45 ",
        "1 -2 +3 4.5 6e2\f7",
        "9007199254740993 9223372036854775807 18446744073709551617 " + "9" * 40,
    ],
)
def test_any_text_of_numbers(monkeypatch, chunk, text):
    monkeypatch.setattr(numbers, "CHUNK", chunk)
    assert numbers.numbers_in(text.encode(), "here").tolist() == list(map(float, text.split()))


@pytest.mark.parametrize("word", ["3x", "1-2", "0x10", "4,5"])
def test_a_damaged_label_is_named(word):
    with pytest.raises(GeometryError, match=f"here has '{word}' for a number"):
        numbers.numbers_in(f"1 2 {word} 6".encode(), "here")
