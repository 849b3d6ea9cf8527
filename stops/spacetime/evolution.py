"""The seam between space and time: a system of differential equations in time alone."""

from typing import NamedTuple, Protocol, Self, runtime_checkable

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.spacetime.forcing import Forcing


@runtime_checkable
class Evolution(Protocol):
    """``d/dt storage(u) + force(u, t) = 0``. Any object with these three methods is one.

    The matrices may be any operators. :func:`evolve` solves it.

    >>> isinstance(np.eye(2), Evolution)
    False
    """

    def storage(self, u: Array) -> Array:
        """What is conserved where no force acts."""

    def force(self, u: Array, t: float) -> Array:
        """The rate at which the storage is lost."""

    def linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        """``M`` and ``K``, the derivatives of the storage and the force with respect to ``u``."""


class Numbering(NamedTuple):
    """The entries of ``u`` that are unknown, and those that are given. Each list rises."""

    free: Array
    fixed: Array

    @property
    def size(self) -> int:
        return len(self.free) + len(self.fixed)


class Driven(Protocol):
    """The data of an evolution."""

    @property
    def numbering(self) -> Numbering:
        """Which entries are free."""

    @property
    def forcing(self) -> Forcing:
        """``f``, which is ``−force(0, t)``. Solutions record its tallies."""

    @property
    def fixed_values(self) -> Forcing:
        """The fixed entries of ``u``."""


class LinearEvolution(Evolution, Driven, Protocol):
    """``M u' + K u = f(t)`` in the free entries of ``u``, while the fixed ones are given."""

    def __hash__(self) -> int:
        """Slabs with the same evolution share its matrices."""

    def initial_storage(self) -> Array:
        """The storage at the start."""

    def coupling(self, earlier: Self) -> Operator:
        """From the ``u`` of another discretisation of the same equation to its storage here."""

    def coarsened(self) -> tuple[Self, Operator] | None:
        """The next coarser discretisation with the prolongation from it, if there is one."""
