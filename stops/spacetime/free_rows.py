"""The equations of a linear evolution's free unknowns."""

from functools import cached_property

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.matrix import submatrix
from stops.spacetime.drive import Drive
from stops.spacetime.evolution import LinearEvolution
from stops.spacetime.system import Pencil


class FreeRows(Drive):
    """``M u' + K u = f(t)``, less what the fixed unknowns do."""

    def __init__(self, evolution: LinearEvolution, t: float) -> None:
        super().__init__(evolution)
        self.evolution = evolution
        self.t = t
        #: On all unknowns.
        self.whole = Pencil(*evolution.linearised(np.zeros(self.numbering.size), t))
        #: On the free unknowns.
        self.pencil = self.whole
        if len(self.numbering.fixed):
            self.pencil = self._with_columns(self.numbering.free)

    @cached_property
    def lift(self) -> Pencil:
        """How the fixed unknowns act on the free ones."""
        return self._with_columns(self.numbering.fixed)

    def _with_columns(self, columns: Array) -> Pencil:
        return Pencil(*(submatrix(A, self.numbering.free, columns) for A in self.whole))

    @cached_property
    def coarser(self) -> "tuple[FreeRows, Operator] | None":
        """The equations of the next coarser discretisation, and the prolongation from it."""
        coarsened = self.evolution.coarsened()
        if coarsened is None:
            return None
        evolution, P = coarsened
        coarse = FreeRows(evolution, self.t)
        return coarse, submatrix(P, self.numbering.free, coarse.numbering.free)

    @cached_property
    def initial_load(self) -> Array:
        """The storage at the start, in the free rows."""
        return np.asarray(self.evolution.initial_storage()[self.numbering.free])
