"""The lengths of elements, and how well they resolve a coefficient."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from stops.core.arrays import Array, batches, divide
from stops.spaces.protocols import ElementMaps, Space

LATTICE_POINTS = 2**18  # in all elements together, at which a coefficient is looked at
FEWEST_ON_LINE = 8
MOST_ON_LINE = 1024
INSIDE = 1e-6  # of an element: its ends are looked at this far inside, as a coefficient may jump


def element_lengths(space: Space) -> Array:
    """For each variable of its cube and each element, the longest chord in that direction."""
    q = space.quadrature(points=1)
    ends = [np.array([[0.0, 1.0]])] * q.dim
    corners = q.element_maps().images(np.arange(q.size), ends)
    chords = [np.linalg.norm(np.diff(corners, axis=2 + axis), axis=0) for axis in range(q.dim)]
    return np.array([chord.reshape(q.size, -1).max(axis=1) for chord in chords])


def oscillation(
    maps: ElementMaps, elements: Array, coefficient: Callable[[Array], Array], degree: int
) -> Array:
    """For each direction and element, the share of a coefficient that no polynomial follows.

    Gauss points that miss a thin layer make two spaces agree on a wrong answer. This looks between
    them, at the coefficient and at its reciprocal, which count for flows along a layer and across.
    """
    dim = len(maps.powers)
    count = int(
        np.clip((LATTICE_POINTS / len(elements)) ** (1 / dim), FEWEST_ON_LINE, MOST_ON_LINE)
    )
    line = np.linspace(INSIDE, 1 - INSIDE, count)
    polynomials = np.linalg.qr(legendre.legvander(2 * line - 1, degree))[0]
    shares = np.zeros((dim, len(elements)))
    for part in batches(len(elements), count**dim):
        x = maps.images(elements[part], [line[None]] * dim)
        values = np.broadcast_to(coefficient(x.reshape(dim, -1)), x[0].size).reshape(x.shape[1:])
        for each in values, divide(np.ones_like(values), values):
            for axis in range(dim):
                lines = np.moveaxis(each, 1 + axis, -1).reshape(len(each), -1, count)
                misfits = abs(lines - lines @ polynomials @ polynomials.T).mean(axis=-1)
                largest = divide(misfits, lines.mean(axis=-1)).max(axis=1)
                shares[axis, part] = np.maximum(shares[axis, part], largest)
    return shares
