"""The names of a STEP file's parts.

Gmsh joins a name with those of its assemblies, its layer and its material, so that none can be told
from the others. So it gets a file in which each part has a plain stand-in for its name.
"""

import re

STRING = r"'((?:[^']|'')*+)'"
PRODUCT = re.compile(rf"(=\s*PRODUCT\s*\(\s*){STRING}\s*,\s*{STRING}", re.I)
#: The escapes of ISO 10303-21, for characters of two or four bytes, of one, and of the upper half.
ESCAPE = re.compile(
    r"\\X([24])\\((?:[0-9A-F]{4})*)\\X0\\|\\X\\([0-9A-F]{2})|\\S\\(.)|\\P[A-I]\\|(\\)\\|(')'", re.I
)


def with_stand_ins(text: str) -> tuple[str, dict[str, str]]:
    """The text, and the name that each stand-in is for. A part without one goes by its ID."""
    names: dict[str, str] = {}

    def substitute(product: re.Match[str]) -> str:
        opening, identifier, name = product.groups()
        stand_in = f"product{len(names)}_"
        names[stand_in] = _unescape(name) or _unescape(identifier)
        return f"{opening}'{stand_in}','{stand_in}'"

    return PRODUCT.sub(substitute, text), names


def _unescape(string: str) -> str:
    """Line ends within a string do not count."""

    def characters(escape: re.Match[str]) -> str:
        width, wide, byte, upper, *literals = escape.groups()
        if width:
            return bytes.fromhex(wide).decode(f"utf-{8 * int(width)}-be", "replace")
        if byte or upper:
            return chr(int(byte, 16) if byte else 128 + ord(upper) % 128)
        return "".join(filter(None, literals))

    return ESCAPE.sub(characters, string.replace("\n", "")).strip()
