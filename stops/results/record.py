"""All that is known of one solved field, and how it was found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from stops.core.arrays import Array
from stops.results.balance import HeatBalance
from stops.results.conductivity import Conductivity
from stops.results.history import History
from stops.spacetime.plan import Plan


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
