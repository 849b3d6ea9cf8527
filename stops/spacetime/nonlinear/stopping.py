"""How large a nonlinear residual is, in the units of ``u``, and when Newton's method may stop.

A small step of Newton's is not enough, since a large capacity makes it small while the storage is
still wrong. So the residual is also divided by the diagonal of ``M + h K``, with the least ``M``.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, divide
from stops.core.ranges import Ranges
from stops.operators.base import Operator
from stops.operators.traits import is_stored
from stops.spacetime.blocks import rounding_scales
from stops.spacetime.evolution import Inadmissible, System
from stops.spacetime.system import Pencil
from stops.spacetime.tolerance import largest_ratio

FINEST = 1e-13  # of the largest value: no error is asked to be smaller
STALLED_OF_RANGE = 1e-7  # the error that is accepted where no step lowers the residual, and ...
STALLED_OF_SIZE = 1e-10  # ... the same for a solution which is nearly constant


class Diagonals(NamedTuple):
    """The diagonals of ``M`` and ``K``, on the unknowns."""

    mass: Array
    stiffness: Array

    def weights(self, h: float) -> Array:
        """From a slab's residual to about its error. A row without entries counts as the rest."""
        sizes = self.mass + h * self.stiffness
        return divide(1, np.where(sizes > 0, sizes, sizes.max(initial=0) or 1))


def diagonals_of(pencil: Pencil, system: System) -> Diagonals:
    """A pencil's diagonals, but with the least mass that the system knows of."""
    least = system.mass_lower_bound
    mass = _diagonal(pencil.M) if least is None else system.constraints.unknowns_of(least)
    return Diagonals(mass, _diagonal(pencil.K))


def allowed_by_rtol(rtol: float, ranges: Ranges) -> Array:
    """The algebraic error that each block of a solution with these ranges may have."""
    return np.asarray(np.maximum(rtol * ranges.width, FINEST * ranges.magnitude))


def block_units(allowed: Array) -> Array:
    """What each block's rows are divided by, so that all count alike in the norm of a residual."""
    return np.where(allowed > 0, allowed, 1) if len(allowed) > 1 else np.ones(1)


class ScaledEquations(ABC):
    """The stopping rule for equations whose rows are multiplied by ``Diagonals.weights``.

    Both the residual and the correction that the preconditioner makes of it must be small. The
    second costs a solve, so it is formed only when the first has passed.
    """

    #: Why the laws refused the latest trial that they refused.
    failure_cause = ""
    #: The weights of each block are divided by its unit.
    block_units: Array
    #: Those of the blocks on each other.
    influences: Array

    def residual(self, x: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                return self._scaled_residual(x)
        except Inadmissible as error:
            self.failure_cause = str(error)
            return np.full(len(x), np.nan)

    def error_ratio(self, x: Array, residual: Array) -> float:
        allowed = self.allowed_for(self._ranges(x))
        error_ratio = largest_ratio(self._residual_sizes(residual), allowed)
        error_ratio = max(error_ratio, self._imbalance(x, residual))
        if error_ratio > 1:
            return error_ratio
        return max(error_ratio, largest_ratio(self._correction_sizes(residual), allowed))

    def is_at_rounding(self, x: Array, residual: Array, step: Array) -> bool:
        allowed = self._allowed_if_stalled(x)
        if (self._residual_sizes(residual) > allowed).any():
            return False
        return bool((self._correction_sizes(residual) <= allowed).all())

    def is_nearer(self, x: Array, residual: Array, residual_before: Array) -> bool:
        """Deuflhard's natural monotonicity test, once the residual is down to rounding."""
        if (self._residual_sizes(residual) > self._allowed_if_stalled(x)).any():
            return False
        error, before = (
            (self._correction_sizes(each) / self.block_units).max()
            for each in (residual, residual_before)
        )
        return bool(error < before / 2)

    def work(self, step: Array, residual: Array) -> float:
        return 0

    def allowed_for(self, ranges: Ranges) -> Array:
        """The error of each block, which is no less than the rounding that it inherits."""
        return np.maximum(self._allowed(ranges), FINEST * rounding_scales(ranges, self.influences))

    def _allowed_if_stalled(self, x: Array) -> Array:
        ranges = self._ranges(x)
        # A block may be one number, which has no range. So the larger share holds for sizes too.
        share = STALLED_OF_SIZE if len(self.block_units) == 1 else STALLED_OF_RANGE
        of_size = share * rounding_scales(ranges, self.influences)
        return np.asarray(np.maximum(STALLED_OF_RANGE * ranges.width, of_size))

    def _residual_sizes(self, residual: Array) -> Array:
        return self.block_units * self._max_norms(residual)

    def _correction_sizes(self, residual: Array) -> Array:
        return self._max_norms(self._correction(residual))

    @abstractmethod
    def _scaled_residual(self, x: Array) -> Array:
        """The residual times the weights. It may raise ``Inadmissible``."""

    @abstractmethod
    def _ranges(self, x: Array) -> Ranges:
        """That of each block of the solution with these unknowns."""

    @abstractmethod
    def _allowed(self, ranges: Ranges) -> Array:
        """The error that each block of a solution with these ranges may have."""

    @abstractmethod
    def _correction(self, residual: Array) -> Array:
        """The change of ``x`` that the preconditioner makes of a scaled residual."""

    @abstractmethod
    def _max_norms(self, values: Array) -> Array:
        """That of each block."""

    def _imbalance(self, x: Array, residual: Array) -> float:
        """The storage that is lost, as a multiple of what is allowed; 0 if there is no bound."""
        return 0


def _diagonal(A: Operator) -> Array:
    """The sizes on the diagonal. Where entries are not to be had, one size for all."""
    if is_stored(A):
        return np.asarray(abs(A.diagonal()))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], A.shape[1])
    return np.full(len(signs), abs(A @ signs).mean())
