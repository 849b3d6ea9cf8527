"""All that is known of a solved field or of coupled members, and how it was found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array
from stops.parallel.communicator import Communicator
from stops.results.balance import HeatBalance
from stops.results.conductivity import Conductivity
from stops.results.history import History
from stops.spacetime.plan import Plan
from stops.spacetime.time_slabs import TimeSlabs

#: The value of a node or a sensor, the outlet of a stream, and the state of a switch.
LUMPED_KINDS = ("number", "stream", "switch")


@dataclass(frozen=True, eq=False, repr=False)
class ErrorEstimate:
    """The largest errors at any point, in the units of ``u`` and the shape of ``t``."""

    #: What would remain with perfect slabs.
    space: Any
    #: What perfect slabs would remove.
    time: Any

    def __repr__(self) -> str:
        return f"ErrorEstimate(space={_two_digits(self.space)}, time={_two_digits(self.time)})"


def _two_digits(values: ArrayLike) -> str:
    """That is more than an estimate has."""
    return np.array2string(
        np.asarray(values), separator=", ", formatter={"float_kind": "{:.2g}".format}
    )


@dataclass(frozen=True, eq=False)
class FieldResults:
    """What a ``Solution`` or a ``SteadyState`` is made of. A steady state has one slab."""

    history: History
    balance: HeatBalance
    #: For each of this rank's slabs, one for each region.
    conductivities: Sequence[Sequence[Conductivity]]
    plan: Plan
    residuals: Array
    newton_steps: int = 0
    #: If the space was chosen for a tolerance.
    error: ErrorEstimate | None = None

    @property
    def communicator(self) -> Communicator:
        return self.history.communicator

    def gather(self) -> "FieldResults | None":
        """On rank 0 the results on all slabs, which need no other rank; elsewhere None."""
        communicator = self.history.communicator
        if communicator.size == 1:
            return self
        history = self.history.gather()
        balance = self.balance.gather(communicator)
        of_ranks = communicator.gather(self.conductivities)
        if history is None or balance is None:
            return None
        conductivities = [of_slab for of_rank in of_ranks for of_slab in of_rank]
        return replace(self, history=history, balance=balance, conductivities=conductivities)


class LumpedResults(NamedTuple):
    """One number in time, whole on every rank."""

    #: One of ``LUMPED_KINDS``.
    kind: str
    time: TimeSlabs
    #: One for each time function.
    coefficients: Array

    def at(self, t: ArrayLike) -> Array:
        """In the shape of ``t``."""
        values = (self.time.weights_at(t)[1] @ self.coefficients).reshape(np.shape(t))
        return np.asarray(values.round() if self.kind == "switch" else values)


@dataclass(frozen=True, eq=False)
class CoupledResults:
    """Those of each member of a coupled problem, on the same slabs."""

    members: Mapping[str, FieldResults | LumpedResults]
    plan: Plan

    @property
    def fields(self) -> dict[str, FieldResults]:
        return {n: each for n, each in self.members.items() if isinstance(each, FieldResults)}

    @property
    def lumped(self) -> dict[str, LumpedResults]:
        return {n: each for n, each in self.members.items() if isinstance(each, LumpedResults)}

    @property
    def time(self) -> TimeSlabs:
        first = next(iter(self.members.values()))
        return first.history.time if isinstance(first, FieldResults) else first.time

    @property
    def communicator(self) -> Communicator:
        return next((each.communicator for each in self.fields.values()), Communicator())

    def gather(self) -> "CoupledResults | None":
        """On rank 0 the results on all slabs, which need no other rank; elsewhere None."""
        gathered = {name: each.gather() for name, each in self.fields.items()}
        whole = {name: each for name, each in gathered.items() if each is not None}
        if len(whole) < len(gathered):
            return None
        return replace(self, members={**self.members, **whole})
