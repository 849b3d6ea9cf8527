"""A nonlinear evolution, as the solvers need it."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.spacetime.evolution import Evolution
from stops.spacetime.system import Pencil


class Inadmissible(ValueError):
    """A law has no valid value at some state. For a mere trial of Newton's, that ends nothing."""


class Start(NamedTuple):
    """What a slab starts with."""

    storage: Array
    #: A state that has about this storage.
    guess: Array


class Laws(Evolution, Protocol):
    """``d/dt storage(u) + force(u, t) = f(t)``, in all entries of ``u``, and without the ``f``.

    Its methods raise ``Inadmissible`` for a state outside the laws' range.
    """

    @property
    def least_mass(self) -> Array | None:
        """A bound below the diagonal of ``M`` at any state, if one is known."""

    @property
    def depends_on_time(self) -> bool:
        """Whether the force may do so."""

    @property
    def is_linear(self) -> bool:
        """Whether ``linearised`` is the same at every state."""

    @property
    def is_conservative(self) -> bool:
        """Whether nothing is fixed and the force sums to 0, so that only ``f`` adds storage."""

    @property
    def may_branch(self) -> bool:
        """Whether there may be several states of rest, or unstable ones."""

    def linearised_for_reuse(self, u: Array, t: float) -> tuple[Operator, Operator]:
        """``linearised``, in the form that is best for many products."""

    def glimpses(self, U: Array, mixtures: Array, times: Array) -> Array:
        """Some of the force's coefficients, cheaply, at the states ``mixtures @ U`` and the times.

        The result has a row for each state, and any number of columns.
        """

    def averaged(self, states: Array, times: Sequence[float], weights: Array) -> Pencil:
        """For a preconditioner: about the weighted mean of ``linearised`` over rows of states."""

    def start(self) -> Start:
        """The initial value."""

    def start_near_rest(self, t: float) -> Start:
        """The same for a search for the state of rest, to which it may be a mere guess."""

    def taking_over(self, earlier: Self, u: Array) -> Start:
        """A state of another discretisation of the same equation."""
