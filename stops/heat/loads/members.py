"""Loads that are linear in another member of a coupled problem, which keep that problem linear."""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.results.reactions import Recorded
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.protocols import Quadrature


class MemberLoad(NamedTuple):
    """``∫ density member v``: from the ambient of a Robin side, or a source that is switched."""

    member: str
    q: Quadrature
    density: Array
    #: For a switch, the state in which it acts. Otherwise the member gets what the side gives off.
    state: int | None = None

    def recorded(self, flux: ConsistentFlux, reader: Operator, states: Array) -> Recorded:
        """Its reactions for rows of the member's states, whose values ``reader`` gives."""
        q = self.q
        rows = flux.rows_reached_from(q.entities)
        if not len(rows):
            return Recorded(rows, np.empty((len(states), 0)))
        of_densities = flux.of_densities(q, flux.subrules(q, q.entities))
        densities = np.broadcast_to(self.density, q.size)[:, None] * reader.todense()
        return Recorded(rows, -states @ (of_densities @ densities)[rows].T)
