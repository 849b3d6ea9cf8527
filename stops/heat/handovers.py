"""The handovers of a loaded ledger, whose matrices are assembled again from their forms."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array
from stops.heat.ledger import Form, Handover
from stops.heat.materials import Material, Role
from stops.heat.storage import Storage
from stops.operators.algebra import merge_terms
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.spaces.protocols import Quadrature, Space
from stops.spaces.regions import Piecewise


class _Sampled(Material):
    """A material whose data are its values at the points of the one rule that will ask."""

    def at(self, q: Quadrature) -> Array:
        return np.asarray(self.data)


class Handovers(Mapping[Space, Handover]):
    """Each is assembled when it is first asked for. The forms of each divide the domain."""

    def __init__(
        self, space: Space, capacities: Sequence[Form], forms: Mapping[Space, Sequence[Form]]
    ) -> None:
        self._space = space
        self._capacities = capacities
        self._forms = forms
        self._assembled: dict[Space, Handover] = {}

    def __iter__(self) -> Iterator[Space]:
        return iter(self._forms)

    def __len__(self) -> int:
        return len(self._forms)

    def __contains__(self, other: object) -> bool:
        return other in self._forms

    def __getitem__(self, other: Space) -> Handover:
        if other not in self._assembled:
            self._assembled[other] = self._storage(self._forms[other]).coupling(other)
        return self._assembled[other]

    def _storage(self, forms: Sequence[Form]) -> Storage:
        geometry = self._space.domain
        labels = np.empty(len(geometry.whole), int)
        for label, form in enumerate(forms):
            labels[form.part.indices] = label
        materials: list[Material] = [_Sampled(Role("capacity"), form.mass) for form in forms]
        capacity = Piecewise(geometry, materials, labels)
        return Storage(self._space, capacity, self._mass(), forms[0].points)

    def _mass(self) -> Operator:
        space = self._space
        if not self._capacities:
            return Matrix(sp.csr_array((space.size, space.size)))
        return merge_terms(
            [
                space.quadrature(form.part, form.points).matrix(mass=form.mass)
                for form in self._capacities
            ]
        )
