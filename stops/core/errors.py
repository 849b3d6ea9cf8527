"""The error for bad geometry."""


class GeometryError(ValueError):
    """A geometry file, patch or domain is not valid, or not of a kind that can be solved on.

    >>> Patch([[0, 0, 1, 1]], [1], [[0], [1], [2]])
    Traceback (most recent call last):
    stops.GeometryError: the knots and degrees call for control points of shape (2, 1), got (3, 1)
    """

    __module__ = "stops"
