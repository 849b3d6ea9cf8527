"""The few sums of a load from which any heat flow can later be told.

The tallies of a load on a boundary begin with the heat through each of its pieces. Those of any
load end with its integral with each entry of the ``Seams``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.heat.seams import NO_ENTRY, Entry, Seams
from stops.operators.base import Operator
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.local_quadrature import BallQuadrature
from stops.spaces.protocols import Quadrature, Space


@dataclass(frozen=True, eq=False)
class Tally:
    """Takes the tallies of loads on the part of a quadrature. Without ``seams`` there are none."""

    quadrature: Quadrature
    seams: Seams | None

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to tally, as far as is quickly seen."""
        return self.seams is None or (self.seams.are_absent and not self.quadrature.on_boundary)

    @cached_property
    def size(self) -> int:
        return self._piece_count + len(self._entries)

    def matrix(self, factor: Array | float = 1) -> Sparse:
        """From the values of ``f`` at the points to the tallies of ``factor f``."""
        q = self.quadrature
        places = self._places(q.point_entities())
        weights = factor * q.weights
        matrix = sp.csr_array((self.size, q.size))
        if self._piece_count:
            matrix += sp.csr_array((weights, (places, np.arange(q.size))), matrix.shape)
        if not self._entries:
            return matrix
        return matrix + self._of_entries(q.values, places, weights)

    def matrix_of_fluxes(self) -> Sparse:
        """From a flux at the points of a region, flattened, to the tallies of ``∫ flux · ∇v``."""
        q = self.quadrature
        places = np.tile(self._places(q.point_entities()), q.dim)
        return self._of_entries(q.gradients, places, np.tile(q.weights, q.dim))

    def _of_entries(self, evaluation: Operator, places: Array, weights: Array) -> Sparse:
        """``places`` and ``weights`` have an entry for each row of the evaluation."""
        matrix = sp.csr_array((self.size, len(places)))
        for layer in self.seams.layers if self.seams else []:
            coefficients = np.zeros(self.quadrature.dof_count)
            coefficients[layer.functions] = 1
            tests = evaluation @ coefficients
            points = np.flatnonzero(tests)
            entries = layer.entries[self._zones[places[points]]]
            points = points[entries != NO_ENTRY]
            rows = self._piece_count + entries[entries != NO_ENTRY]
            matrix += sp.csr_array((tests[points] * weights[points], (rows, points)), matrix.shape)
        return matrix

    def of_spot(self, near: BallQuadrature, values: Array) -> Array:
        """The tallies of a function with these values at the points of a neighbourhood."""
        tallies = np.zeros(self.size)
        if not self.size:
            return tallies
        places = self._places(near.point_entities())
        if self._piece_count:
            np.add.at(tallies, places, near.weights * values)
        zones = self._zones[places]
        for zone in np.unique(zones).tolist() if self._entries else []:
            load = np.zeros(self.quadrature.dof_count)
            near.add_load(values * (zones == zone), load)
            tallies += self._in_zone(zone, load)
        return tallies

    def of_point(self, position: Array, load: Array) -> Array:
        """The tallies of the load of one point in a region."""
        if not self.size:
            return np.empty(0)
        place = self._places(np.array(self.quadrature.entity_at(position)))
        return self._in_zone(int(self._zones[place]), load)

    def _in_zone(self, zone: int, load: Array) -> Array:
        tallies = np.zeros(self.size)
        for number, entry in enumerate(self._entries, self._piece_count):
            if entry.zone == zone:
                tallies[number] = load[entry.seam.functions].sum()
        return tallies

    def _places(self, pieces: Array) -> Array:
        return np.searchsorted(self.quadrature.entities.indices, pieces)

    @property
    def _piece_count(self) -> int:
        return len(self.quadrature.entities) if self.seams and self.quadrature.on_boundary else 0

    @property
    def _entries(self) -> list[Entry]:
        return self.seams.entries if self.seams else []

    @cached_property
    def _zones(self) -> Array:
        assert self.seams is not None, "without seams nothing is tallied"
        return self.seams.zones_of(self.quadrature.entities)


class Density(NamedTuple):
    """Heat per measure at the points of a quadrature, or one value for all. It is tallied late."""

    part: EntitySet
    points: int
    values: Array
    also: Space | None = None

    def tallies(self, seams: Seams) -> Array:
        q = seams.space.quadrature(self.part, self.points, also=self.also)
        return np.asarray(Tally(q, seams).matrix(self.values) @ np.ones(q.size))


class Tallied(NamedTuple):
    """A load of which only the tallies are kept."""

    part: EntitySet
    values: Array

    def tallies(self, seams: Seams) -> Array:
        return self.values


Posting: TypeAlias = Density | Tallied


class Accounts(NamedTuple):
    """Where the heat of a forcing enters."""

    separable: Sequence[Sequence[Posting]]  # for each of its amplitudes
    sampled: Sequence[EntitySet]  # for each of its sampled vectors, whose tallies the slabs record
