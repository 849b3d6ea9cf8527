"""The simplified Newton method, with Anderson's acceleration. It needs no Jacobian."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.lapack import dposv

from stops.core.arrays import Array

DEPTH = 5  # earlier steps that are combined
MOST_STEPS = 16
SLOWEST = 0.6  # the share of the residual that a step may leave
REGULARISATION = 1e-10  # of the normal equations, since the last steps may be nearly parallel


class SimplifiedEquations(Protocol):
    """``residual(x) = 0``, with an approximate inverse of the Jacobian."""

    def residual(self, x: Array) -> Array:
        """A residual that is not finite refuses its ``x``."""

    def correction(self, residual: Array) -> Array:
        """The approximate inverse times a residual."""

    def norm(self, residual: Array) -> float:
        """The size of a residual."""

    def is_solved(self, x: Array, residual: Array) -> bool:
        """Whether ``x``, which has this residual, is accurate."""


class Outcome(NamedTuple):
    """The best ``x`` that was reached."""

    x: Array
    steps: int
    #: The share of the first residual that is left.
    reduction: float
    is_solved: bool


def simplified_newton(equations: SimplifiedEquations, x: Array) -> Outcome:
    """Take one step or more, until the equations are solved or a step gains too little."""
    r = equations.residual(x)
    first = norm = equations.norm(r)
    if not 0 < first < math.inf:
        return Outcome(x, 0, 1, first == 0)
    images = np.empty((DEPTH, len(x)))  # the differences between the corrected iterates ...
    changes = np.empty((DEPTH, len(x)))  # ... and between their residuals, of norm 1
    corrected_before = r_before = None
    for step in range(MOST_STEPS):
        trial = corrected = x - equations.correction(r)
        if r_before is not None:
            row = (step - 1) % DEPTH
            change = r - r_before
            size = equations.norm(change)
            changes[row] = change / size
            images[row] = (corrected - corrected_before) / size
            trial = corrected - _weights(changes[:step], r) @ images[:step]
        corrected_before = corrected
        r_before = r
        r = equations.residual(trial)
        contraction = equations.norm(r) / norm
        if contraction < 1:
            x = trial
            norm *= contraction
        if contraction < math.inf and equations.is_solved(trial, r):
            return Outcome(trial, step + 1, norm / first, True)
        if not contraction <= SLOWEST:
            break
    return Outcome(x, step + 1, norm / first, False)


def _weights(changes: Array, residual: Array) -> Array:
    """The combination of the rows that comes nearest to the residual."""
    gram = changes @ changes.T
    gram.flat[:: len(gram) + 1] += REGULARISATION
    return np.asarray(dposv(gram, changes @ residual)[1])
