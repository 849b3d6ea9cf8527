"""Public classes that are thin faces on internal objects.

Every plain name on a public class is a promise to users. So what other packages need from such a
class lives on an internal object, with plain names, and they reach it through ``behind``.
"""

from dataclasses import FrozenInstanceError
from typing import Any, Generic, TypeVar

Inside = TypeVar("Inside", covariant=True)
Shown = TypeVar("Shown", bound="Face[Any]")

_INSIDE = "_inside"


class Face(Generic[Inside]):
    """An immutable public object, behind which an internal one does the work."""

    def __init__(self, inside: Inside) -> None:
        vars(self)[_INSIDE] = inside

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")


def behind(face: Face[Inside]) -> Inside:
    """The internal object behind a public one."""
    inside: Inside = vars(face)[_INSIDE]
    return inside


def face_on(inside: object, kind: type[Shown]) -> Shown:
    """A public object of this kind on an internal one that is made and checked already."""
    face = object.__new__(kind)
    Face.__init__(face, inside)
    return face
