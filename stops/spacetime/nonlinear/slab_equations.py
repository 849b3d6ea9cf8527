"""The nonlinear equations of one slab, and their derivative."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Identity, selection, submatrix
from stops.spacetime.drive import SlabData
from stops.spacetime.evolution import Numbering
from stops.spacetime.laws import Laws
from stops.spacetime.slab import Slab, euler_slab, radau_rule
from stops.spacetime.system import Pencil
from stops.spacetime.time_slabs import TimeSlabs


class Balance(NamedTuple):
    """A slab's residual in its free rows, without the storage that it starts with."""

    residual: Array
    end_storage: Array  # in all rows


@dataclass(frozen=True, eq=False)
class SlabEquations:
    """``load``, ``fixed`` and every unknown ``X`` have a row for each time function."""

    laws: Laws
    numbering: Numbering
    slab: Slab
    times: Sequence[float]  # of the Radau points
    load: Array
    fixed: Array
    #: Whether the Jacobian is for many products, and not for one step of Newton's.
    is_reused: bool = False

    @classmethod
    def on(
        cls, laws: Laws, numbering: Numbering, single: TimeSlabs, data: SlabData
    ) -> "SlabEquations":
        """The equations of the only slab of a timeline."""
        (slab,) = single.slabs
        times = single.inside(0, np.array(single.times(0, radau_rule(slab).points)))
        return cls(laws, numbering, slab, times, data.load, data.record.fixed)

    def shortened(self, share: float) -> "SlabEquations":
        """The same data, in a shorter time."""
        slab = replace(self.slab, length=share * self.slab.length)
        return replace(self, slab=slab, load=share * self.load)

    def first_instant(self, t: float, length: float) -> "SlabEquations":
        """A step of implicit Euler, with the data of the slab's start ``t``."""
        rate = np.linalg.solve(self.slab.matrices().M_t, self.load)[:1]
        euler = euler_slab(length)
        return replace(self, slab=euler, times=[t], load=length * rate, fixed=self.fixed[:1])

    def whole(self, X: Array) -> Array:
        """The coefficients of all unknowns, from the free ones."""
        U = np.empty((self.slab.size, self.numbering.size))
        U[:, self.numbering.free] = X.reshape(self.load.shape)
        U[:, self.numbering.fixed] = self.fixed
        return U

    def balance(self, X: Array) -> Balance:
        rule = radau_rule(self.slab)
        states = rule.values @ self.whole(X)
        stored = np.array([self.laws.storage(u) for u in states])
        forces = np.array([self.laws.force(u, t) for u, t in zip(states, self.times, strict=True)])
        left = rule.of_storage @ stored + self.slab.length * rule.of_force @ forces
        return Balance(left[:, self.numbering.free] - self.load, stored[-1])

    def jacobian(self, X: Array) -> Operator:
        """Evaluate at the Radau points, apply ``M`` and ``K`` of each, and test."""
        rule = radau_rule(self.slab)
        states = rule.values @ self.whole(X)
        linearised = self.laws.linearised_for_reuse if self.is_reused else self.laws.linearised
        pencils = [linearised(u, t) for u, t in zip(states, self.times, strict=True)]
        masses, stiffnesses = zip(*pencils, strict=True)
        stored = Kronecker(rule.of_storage, self._free) @ BlockDiagonal(masses)
        lost = Kronecker(self.slab.length * rule.of_force, self._free) @ BlockDiagonal(stiffnesses)
        return (stored + lost) @ Kronecker(rule.values, self._free.H)

    def mass_at(self, u: Array, t: float) -> Operator:
        """The derivative of the storage at a whole state, between the free unknowns."""
        return self._free @ self.laws.linearised(u, t)[0] @ self._free.H

    def averaged(self, X: Array) -> Pencil:
        """Matrices on the free unknowns that stand for the whole slab."""
        rule = radau_rule(self.slab)
        pencil = self.laws.averaged(rule.values @ self.whole(X), self.times, rule.weights)
        return on_free(pencil, self.numbering)

    @cached_property
    def _free(self) -> Operator:
        free, size = self.numbering.free, self.numbering.size
        return Identity(size) if len(free) == size else selection(free, size)


def on_free(pencil: Pencil, numbering: Numbering) -> Pencil:
    """The rows and columns of the free unknowns."""
    if not len(numbering.fixed):
        return pencil
    return Pencil(*(submatrix(A, numbering.free, numbering.free) for A in pencil))
