"""The nonlinear equations of one slab and of consecutive slabs, with their Jacobians."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, slices
from stops.operators.base import Operator
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Diagonal, Identity
from stops.spacetime.evolution import System
from stops.spacetime.periodic import with_corner
from stops.spacetime.problem import SlabData, SpaceTimeProblem, stage_rule
from stops.spacetime.slab import Radau, Slab, euler_slab, radau_rule
from stops.spacetime.system import Pencil, minus_B
from stops.spacetime.time_slabs import TimeSlabs


class SlabResidual(NamedTuple):
    """A slab's condensed residual, without the storage that it starts with."""

    residual: Array
    end_storage: Array  # on all DOFs


class EndState(NamedTuple):
    """The state at the end of a slab."""

    u: Array
    t: float


def stage_times(interval: TimeSlabs, rule: Radau) -> list[float]:
    """The times at which the only slab of an interval evaluates storage and internal force."""
    return interval.inside(0, np.array(interval.times(0, rule.points)))


@dataclass(frozen=True, eq=False)
class SlabEquations:
    """``load``, ``fixed`` and the unknowns ``X`` have a row for each time function."""

    system: System
    slab: Slab
    rule: Radau
    times: Sequence[float]  # of its points
    load: Array
    fixed: Array

    @classmethod
    def of(cls, data: SlabData) -> "SlabEquations":
        rule = stage_rule(data.system, data.interval, data.scans)
        times = stage_times(data.interval, rule)
        return cls(data.system, data.slab, rule, times, data.load, data.record.fixed)

    @classmethod
    def implicit_euler(
        cls, system: System, length: float, t: float, load_rate: Array, fixed: Array
    ) -> "SlabEquations":
        """A step of the implicit Euler method, with constant data."""
        slab = euler_slab(length)
        return cls(system, slab, radau_rule(slab), [t], length * load_rate[None], fixed[None])

    def shorten(self, share: float) -> "SlabEquations":
        """The same data, in a shorter time."""
        slab = replace(self.slab, length=share * self.slab.length)
        return replace(self, slab=slab, load=share * self.load)

    def consistent_initialisation(self, t: float, length: float) -> "SlabEquations":
        """A step of implicit Euler, with the data of the slab's start ``t``."""
        load_rate = np.linalg.solve(self.slab.matrices().M_t, self.load)[0]
        return self.implicit_euler(self.system, length, t, load_rate, self.fixed[0])

    def expand(self, X: Array) -> Array:
        """The coefficients of all DOFs."""
        return self.system.constraints.expand(X.reshape(self.load.shape), self.fixed)

    def residual(self, X: Array) -> SlabResidual:
        """Evaluate storage and internal force at the Radau points, and test."""
        system = self.system
        rule = self.rule
        states = rule.values @ self.expand(X)
        stored, forces = system.storages_and_forces(states, self.times)
        tested = rule.of_storage @ stored + self.slab.length * rule.of_force @ forces
        return SlabResidual(system.constraints.condense(tested) - self.load, stored[-1])

    def jacobian(self, X: Array, assemble: bool = False) -> Operator:
        """Evaluate at the Radau points, apply ``M`` and ``K`` of each, and test."""
        rule = self.rule
        states = rule.values @ self.expand(X)
        linearised = self.system.assemble_linearised if assemble else self.system.linearised
        masses, stiffnesses = zip(*map(linearised, states, self.times), strict=True)
        P = self.system.constraints.P
        stored = Kronecker(rule.of_storage, P.H) @ BlockDiagonal(masses)
        lost = Kronecker(self.slab.length * rule.of_force, P.H) @ BlockDiagonal(stiffnesses)
        return (stored + lost) @ Kronecker(rule.values, P)

    def mass_at(self, end: EndState) -> Operator:
        """The derivative of the storage at a state, on the unknowns."""
        P = self.system.constraints.P
        return P.H @ self.system.linearised(*end)[0] @ P

    def mean_matrices(self, X: Array) -> Pencil:
        """Matrices on the unknowns that stand for the whole slab."""
        rule = self.rule
        pencil = self.system.mean_matrices(rule.values @ self.expand(X), self.times, rule.weights)
        return self.system.constraints.condense_matrices(pencil)


class SpaceTimeEquations:
    """Slabs of one system. Each slab's rows are multiplied by its ``weights`` in space."""

    def __init__(
        self, slabs: Sequence[SlabEquations], weights: Sequence[Array] | None = None
    ) -> None:
        self.slabs = slabs
        self.weights = weights or [np.ones(each.load.shape[1]) for each in slabs]
        self._rows = slices(each.load.size for each in slabs)

    def split(self, x: Array) -> list[Array]:
        """Each slab's part of a flat vector."""
        return [x[rows] for rows in self._rows]

    def end(self, x: Array, n: int = -1) -> EndState:
        slab = self.slabs[n]
        return EndState(slab.expand(x[self._rows[n]])[-1], slab.times[-1])

    def flat_weights(self) -> Array:
        """The weight of every row."""
        sizes = [each.slab.size for each in self.slabs]
        return np.concatenate([np.empty(0), *map(np.tile, self.weights, sizes)])

    def residual(self, x: Array, storage: Array) -> Array:
        """``storage`` is what the first slab starts with, on all DOFs."""
        residuals = []
        for slab, X, weights in zip(self.slabs, self.split(x), self.weights, strict=True):
            residual, end_storage = slab.residual(X)
            residual[0] -= slab.system.constraints.condense(storage)
            residuals.append((weights * residual).ravel())
            storage = end_storage
        return np.concatenate(residuals)

    def jacobian(self, x: Array, periodic: bool = False, assemble: bool = False) -> Operator:
        """The derivative of ``residual``, with a corner block if it is ``periodic``."""
        diagonal = [
            Kronecker(Identity(slab.slab.size), Diagonal(weights)) @ slab.jacobian(X, assemble)
            for slab, X, weights in zip(self.slabs, self.split(x), self.weights, strict=True)
        ]
        J = BlockBidiagonal(diagonal, [self._lower_block(x, n) for n in range(1, len(self.slabs))])
        return with_corner(J, self._lower_block(x, 0)) if periodic else J

    def coupling(self, n: int, before: EndState) -> Operator:
        """The derivative of the storage that slab ``n`` starts with."""
        return Diagonal(self.weights[n]) @ self.slabs[n].mass_at(before)

    def _lower_block(self, x: Array, n: int) -> Operator:
        earlier_size = self.slabs[n - 1].slab.size
        return minus_B(self.slabs[n].slab, earlier_size, self.coupling(n, self.end(x, n - 1)))


def equations_on(problem: SpaceTimeProblem, slabs: range, purpose: str) -> list[SlabEquations]:
    """The equations of some slabs that are taken together, for a purpose that an error names."""
    if not problem.has_one_system:
        raise ValueError(f"{purpose} of a nonlinear problem needs one space for all slabs")
    return [SlabEquations.of(problem.read(n)) for n in slabs]
