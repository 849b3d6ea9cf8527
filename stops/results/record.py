"""All that is known of one solved field, and how it was found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array
from stops.results.balance import HeatBalance
from stops.results.conductivity import Conductivity
from stops.results.history import History
from stops.spacetime.plan import Plan


@dataclass(frozen=True, eq=False, repr=False)
class ErrorEstimate:
    """The largest errors at any point, in the units of ``u`` and the shape of ``t``."""

    #: What would remain with perfect slabs.
    space: Any
    #: What perfect slabs would remove.
    time: Any

    def __repr__(self) -> str:
        return f"ErrorEstimate(space={_shown(self.space)}, time={_shown(self.time)})"


def _shown(values: ArrayLike) -> str:
    """Two digits, which is more than an estimate has."""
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
