"""The error for bad geometry, and how a warning finds the user's line."""

import inspect


class GeometryError(ValueError):
    """A geometry file, patch or domain is not valid, or not of a kind that can be solved on.

    >>> Patch([[0, 0, 1, 1]], [1], [[0], [1], [2]])
    Traceback (most recent call last):
    stops.GeometryError: the knots and degrees call for control points of shape (2, 1), got (3, 1)
    """

    __module__ = "stops"


def user_stacklevel() -> int:
    """The ``stacklevel`` that leads from the caller to the first frame outside the library."""
    frame = inspect.currentframe()
    level = 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("stops."):
        frame = frame.f_back
        level += 1
    return level
