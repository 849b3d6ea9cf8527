"""The radiation that the surfaces of a cavity get from each other."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, slices
from stops.heat.terms.base import HeatTerm, Integrand, reactions_of
from stops.heat.terms.coefficients import RunConditions, State
from stops.heat.terms.exchange import RadiationTerm
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal, Matrix
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.protocols import Quadrature
from stops.spaces.radiation.enclosure import Enclosure
from stops.spaces.radiation.radiosity import Radiosity

TIGHT = 1e-5  # of all radiation: less may slip out between the panels


class _Points:
    """Those of all surfaces, in turn, with the patches at them."""

    def __init__(self, enclosure: Enclosure, is_closed: bool, *rules: Quadrature) -> None:
        self.spans = slices(q.size for q in rules)
        self.weights = np.concatenate([q.weights for q in rules])
        self.values = Matrix(sp.vstack([q.values.tosparse() for q in rules], format="csr"))
        patches = sp.vstack(list(map(enclosure.patches.projected_on, rules)), format="csr")
        self.patches = Matrix(patches)
        self.radiosity = Radiosity(enclosure, patches.T @ self.weights, is_closed)
        integrals = sp.csr_array(patches.T.multiply(self.weights))
        #: From values at the points to their integrals with the patches' functions.
        self.integrals = Matrix(integrals)
        self.means = sp.csr_array(sp.diags_array(1 / self.radiosity.areas) @ integrals)


class _Radiation(NamedTuple):
    """That at one state."""

    emissivities: Array  # at the points
    irradiation: Operator  # from the patches' emission
    on_patches: Array  # what reaches them, beyond the ambient's


class Irradiation(HeatTerm):
    """``−∫ emissivity G v``, where ``G`` is what arrives beyond the ambient's own radiation.

    The ``emissions`` are terms too, and alone serve the preconditioner.
    """

    def __init__(
        self, emissions: Sequence[RadiationTerm], enclosure: Enclosure, is_closed: bool
    ) -> None:
        if is_closed and enclosure.leak.share > TIGHT:
            raise ValueError(
                f"a Cavity without an ambient must be closed, and {enclosure.leak.share:.2g} of "
                f"its radiation is lost: {enclosure.leak.place}. Add the missing sides, or an "
                "ambient; a plane of symmetry does not reflect"
            )
        self.emissions = emissions
        self.is_conservative = is_closed  # together with the emissions
        self._points_of: Callable[..., _Points] = cache(partial(_Points, enclosure, is_closed))
        self.depends_on_time = any(each.depends_on_time for each in emissions)

    def for_run(self, run: RunConditions) -> Self:
        term = copy(self)
        term.emissions = [each.for_run(run) for each in self.emissions]
        return term

    @property
    def _points(self) -> _Points:
        return self._points_of(*(each.q for each in self.emissions))

    def _concatenate(self, parts: Sequence[Array | float | None]) -> Array:
        """From values on each surface to those at all points. None stands for 0."""
        pairs = zip(parts, self.emissions, strict=True)
        return np.concatenate([np.broadcast_to(0 if p is None else p, e.q.size) for p, e in pairs])

    def _radiation(self, u: State, t: float) -> _Radiation:
        points = self._points
        ambients = [
            each.fourth_power_at(t if each.depends_on_time else 0) for each in self.emissions
        ]
        if np.ptp(self._concatenate(ambients)):
            raise ValueError("the ambient of a Cavity must be the same everywhere")
        emissivities = self._concatenate([each.coefficient.values(u, t) for each in self.emissions])
        powers = self._concatenate([each.potential(u, t) for each in self.emissions])
        irradiation = points.radiosity.irradiation(points.means @ emissivities)
        on_patches = irradiation @ (points.integrals @ (emissivities * powers))
        return _Radiation(emissivities, irradiation, on_patches)

    def _densities(self, u: State, t: float) -> Array:
        radiation = self._radiation(u, t)
        return np.asarray(-radiation.emissivities * (self._points.patches @ radiation.on_patches))

    def force(self, u: State, t: float) -> Array:
        points = self._points
        return points.values.H @ np.asarray(points.weights * self._densities(u, t))

    def jacobian(self, u: State, t: float) -> Operator:
        points = self._points
        emissivities, irradiation, on_patches = self._radiation(u, t)
        emission_slopes = self._concatenate([each.slope(u, t) for each in self.emissions])
        emitted = points.integrals @ Diagonal(emission_slopes)
        absorbed = Diagonal(emissivities) @ points.patches @ irradiation
        slopes = self._concatenate([each.coefficient.slopes(u, t) for each in self.emissions])
        change = absorbed @ emitted
        if slopes.any():
            of_means = points.radiosity.absorption_slopes(on_patches) @ points.means
            reflected = Matrix(of_means) @ Diagonal(slopes)
            arriving = points.patches @ on_patches
            change = absorbed @ (emitted - reflected) + Diagonal(slopes * arriving)
        return points.values.H @ Diagonal(-points.weights) @ change @ points.values

    def mean_matrix(
        self, states: Sequence[State], times: Sequence[float], shares: Array
    ) -> Operator:
        return Matrix(sp.csr_array((self.emissions[0].q.dof_count,) * 2))

    def reactions(self, u: State, t: float, flux: ConsistentFlux) -> Array:
        densities = self._densities(u, t)
        parts = zip(self.emissions, self._points.spans, strict=True)
        return np.asarray(
            sum(
                reactions_of(each.q, partial(Integrand, densities[own]), flux)
                for each, own in parts
            )
        )
