"""The heat flow through one gate on one space, as linear functionals of a solution's numbers."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from stops.core.arrays import Array
from stops.heat.gates import Gate
from stops.heat.ledger import Form, Ledger, Opening
from stops.heat.tallies import Posting
from stops.heat.weighting import weighting_for
from stops.spaces.field import Field
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Space

KEPT_METERS = 32  # on each space: making one costs an assembly, and it holds a few vectors


class Meter:
    """The flow is ``storage · u' + force · u − of_amplitudes · a − of_watched · w``.

    Here ``a`` and ``w`` are the ``amplitudes`` and the ``watched`` of a slab's record.
    """

    def __init__(self, gate: Gate, ledger: Ledger) -> None:
        self._ledger = ledger
        self._weighting = weighting_for(gate, ledger)
        self._of_entries = self._weights_of_entries()
        space = ledger.space
        of_fixed = self._weighting.everywhere[ledger.fixed]
        accounts = ledger.accounts

        self.storage = self._tested(ledger.capacities, space)
        self.force = self._tested(ledger.losses, space) + self._by_law()
        of_state, of_inflows = np.split(self._weighting.by_gradient, [space.size])
        self.force += of_state
        posted = [self._posted(postings) for postings in accounts.separable]
        self.of_amplitudes: Array = ledger.fixed_shapes @ of_fixed + posted
        of_tallies = map(self._of_tallies, accounts.sampled)
        self.of_watched = np.concatenate([of_fixed, *of_tallies, of_inflows])
        self._storage_from = {space: self.storage}

    def stored(self, state: Field | Opening) -> float:
        """What ``storage · u`` is for the state before a slab."""
        if isinstance(state, Opening):
            return float(self._weighting.everywhere @ state.heat + self._posted(state.densities))
        if state.integration_space not in self._storage_from:
            coupling, forms = self._ledger.handovers[state.integration_space]
            everywhere = coupling.H @ self._weighting.everywhere
            self._storage_from[state.integration_space] = everywhere + self._by_zone(
                forms, state.integration_space
            )
        return float(self._storage_from[state.integration_space] @ state.coefficients)

    def _tested(self, forms: Sequence[Form], trial: Space) -> Array:
        functional = self._by_zone(forms, trial)
        test = self._weighting.everywhere
        if test.any():
            functional += sum(form.tested(self._ledger.space, test) for form in forms)
        return functional

    def _by_zone(self, forms: Sequence[Form], trial: Space) -> Array:
        functional = np.zeros(trial.size)
        for form in forms:
            for zone, test in self._weighting.by_zone.items():
                within = self._ledger.seams.within(form.part, zone)
                if within:
                    functional += form.tested(self._ledger.space, test, within)
        return functional

    def _by_law(self) -> Array:
        """The functions sum to 1, so a Robin term tested with that is all the heat that leaves."""
        space = self._ledger.space
        functional = np.zeros(space.size)
        for form in self._ledger.losses:
            within = form.part & self._weighting.by_law
            if form.part.on_boundary and within:
                functional -= form.tested(space, np.ones(space.size), within)
        return functional

    def _weights_of_entries(self) -> Array:
        by_zone = self._weighting.by_zone
        entries = self._ledger.seams.entries
        weights = np.zeros(len(entries))
        for number, (zone, seam) in enumerate(entries):
            if zone in by_zone:
                weights[number] = by_zone[zone][seam.functions[0]]
        return weights

    def _of_tallies(self, part: EntitySet) -> Array:
        """The weights of the tallies of a load on this part."""
        if not part.on_boundary:
            return self._of_entries
        is_asked = np.isin(part.indices, self._weighting.by_law.indices)
        return np.append(-1.0 * is_asked, self._of_entries)

    def _posted(self, postings: Iterable[Posting]) -> float:
        total = 0.0
        for posting in postings:
            weights = self._of_tallies(posting.part)
            if weights.any():
                total += weights @ posting.tallies(self._ledger.seams)
        return total


class Meters:
    """A ledger with its latest meters, which all solutions on its space share."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._kept: dict[Gate, Meter] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the ledger alone, from which the meters can be made again."""
        return Meters, (self.ledger,)

    def at(self, gate: Gate) -> Meter:
        meter = self._kept.get(gate)
        if meter is None:
            meter = Meter(gate, self.ledger)
            latest = [*self._kept.items(), (gate, meter)]
            self._kept = dict(latest[-KEPT_METERS:])
        return meter
