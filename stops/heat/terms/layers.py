"""Conduction and storage in a thin layer: those of a body, at the layer's points."""

from typing import cast

import numpy as np

from stops.core.arrays import Array
from stops.heat.data.coefficients import Coefficient
from stops.heat.terms.base import PointwiseTerm
from stops.heat.terms.coefficients import State
from stops.heat.terms.conduction import Capacity, Conduction
from stops.results.reactions import KnownLoad
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.protocols import Quadrature
from stops.spaces.surfaces.layer_quadrature import LayerQuadrature


class LayerTerm(PointwiseTerm):
    """Each face counts with the subdomain that it lies on."""

    def __init__(self, q: LayerQuadrature, material: Coefficient, flux: ConsistentFlux) -> None:
        super().__init__(cast(Quadrature, q), material)  # type: ignore[arg-type]
        self.coefficients[0].on_elements = q.on_sides
        self._subdomains = q.subdomains
        self._of_densities, self._of_fluxes = q.reaction_maps(flux)
        self._flux = flux

    def form(self, flux: ConsistentFlux) -> None:
        return None

    def reactions(self, u: State, t: float, flux: ConsistentFlux) -> Array:
        density, heat_flux = self.integrand(u, t)
        if heat_flux is None:
            return np.asarray(self._of_densities @ density)
        return np.asarray(self._of_fluxes @ heat_flux.ravel())


class LayerConduction(LayerTerm, Conduction):
    """Along the layer and across it."""


class LayerCapacity(LayerTerm, Capacity):
    """The heat that the layer stores."""

    def heat(self, u: State) -> KnownLoad:
        heats = self.q.weights * self.density(u)
        of_subdomains = np.bincount(self._subdomains, heats, self._flux.subdomain_count)
        return KnownLoad(self.reactions(u, 0, self._flux), of_subdomains)
