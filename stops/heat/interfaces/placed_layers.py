"""Where the layers of a heat problem lie, and their terms."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array
from stops.core.gauss import LineRule, lobatto
from stops.core.sampling import Data
from stops.heat.data.coefficients import Coefficient
from stops.heat.interfaces.contact import (
    INSULATOR,
    jump_across,
    mean_conductivities,
    subdomain_pairs,
)
from stops.heat.interfaces.layer import Layer
from stops.heat.interfaces.ties import common_surface_of, ties_between
from stops.heat.terms.layers import LayerCapacity, LayerConduction
from stops.spaces.consistent_flux import ConsistentFlux, subdomains_of_sides
from stops.spaces.dof_splitting import Pair
from stops.spaces.geometry.entities import NO_BOUNDARY, EntitySet
from stops.spaces.geometry.ties import NO_TIES, Ties
from stops.spaces.layered import beneath_layers, outer_face_map
from stops.spaces.protocols import Geometry, Space
from stops.spaces.regions import Piecewise
from stops.spaces.surfaces.layer_quadrature import (
    LayerQuadrature,
    Sheet,
    mortar_of,
    sheet_in_tie,
    sheet_on,
)

FACES = LineRule(np.array([0.0, 1.0]), np.full(2, 0.5))
DEPTHS_OF_LAW = 9  # across a layer: its mean conductivity over the temperatures gives the true flux


class PlacedLayer(NamedTuple):
    """A layer on some sides of the boundary, between some subdomains, and in some ties."""

    thickness: float
    conductivity: Coefficient
    capacity: Coefficient
    sides: EntitySet
    pairs: Sequence[Pair]
    ties: Ties

    def has_area(self) -> bool:
        """One on an axis of revolution has none."""
        return bool(self.sides or self.pairs or len(self.ties))

    def first_faces(self, geometry: Geometry) -> EntitySet:
        inner = (geometry.subdomain_interfaces[pair] for pair in self.pairs)
        return reduce(or_, inner, self.sides | NO_BOUNDARY.with_indices(self.ties.sides[0]))


def place_layers(layers: Sequence[Layer], geometry: Geometry) -> Iterator[PlacedLayer]:
    taken = NO_BOUNDARY
    for layer in layers:
        is_inner = layer.between is not None
        sides = NO_BOUNDARY if is_inner and layer.where is None else geometry.boundary(layer.where)
        if twice := sides & taken:
            raise ValueError(
                f"{geometry.name_of(twice)} has two Layers; make the inner one a region, or "
                "add its resistance to the other's"
            )
        taken |= sides
        pairs = subdomain_pairs(layer.between, geometry) if is_inner else []
        ties = geometry.ties.at(ties_between(layer.between, geometry)) if is_inner else NO_TIES
        yield PlacedLayer(layer.thickness, layer.coefficient, layer.storage, sides, pairs, ties)


class LayerTerms(NamedTuple):
    conduction: LayerConduction
    #: None if it stores nothing.
    capacity: LayerCapacity | None


def layer_terms(layer: PlacedLayer, points: int, flux: ConsistentFlux) -> LayerTerms:
    """Each face has half of the capacity, which keeps the maximum principle."""
    space = flux.space
    body = beneath_layers(space)
    on_sides = body.quadrature(layer.first_faces(space.domain), points)
    sheets = list(_matching_sheets(layer, space, points))
    mortars = []
    if len(layer.ties):
        surface = common_surface_of(layer.ties, body)
        sheets.append(sheet_in_tie(surface, space.domain))
        mortars.append(mortar_of(sheets[-1], surface.normals))
    depths = lobatto(DEPTHS_OF_LAW) if layer.conductivity.depends_on_u else FACES
    q = LayerQuadrature(sheets + mortars, layer.thickness, depths, space, on_sides)
    conduction = LayerConduction(q, layer.conductivity, flux)
    if layer.capacity.least == 0:
        return LayerTerms(conduction, None)
    q = LayerQuadrature(sheets, layer.thickness, FACES, space, on_sides)
    return LayerTerms(conduction, LayerCapacity(q, layer.capacity, flux))


def _matching_sheets(layer: PlacedLayer, space: Space, points: int) -> Iterator[Sheet]:
    geometry = space.domain
    body = beneath_layers(space)
    if layer.sides:
        q = body.quadrature(layer.sides, points)
        yield sheet_on(q, geometry, outer_face_map(space), beyond=None)
    for own, other in layer.pairs:
        q = body.quadrature(geometry.subdomain_interfaces[own, other], points)
        to_other = sp.eye_array(space.size) - jump_across(body, own, other)
        yield sheet_on(q, geometry, to_other, beyond=other)


def require_no_bridge(
    layer: PlacedLayer, conductivity: Piecewise[Coefficient], initial: Piecewise[Data], space: Space
) -> None:
    """A layer ends at a tie, where the body must take its heat on. A poor conductor cannot."""
    geometry = space.domain
    ties = geometry.ties
    if not len(ties):
        return
    faces = layer.first_faces(geometry) | layer.ties.entities
    is_reached = np.isin(ties.sides, _sides_that_meet(faces, ties.entities, space))
    is_crossed = is_reached.all(axis=0)
    if len(layer.ties):
        is_crossed &= ~layer.ties.has(*ties.sides)
    if not is_crossed.any():
        return
    whole = Piecewise(geometry, [layer.conductivity], np.zeros(len(geometry.whole), int))
    subdomains = subdomains_of_sides(geometry, ties.sides[:, is_crossed])
    own, of_body = (mean_conductivities(k, initial, space)[1] for k in (whole, conductivity))
    is_cut = (own > INSULATOR * of_body)[subdomains].any(axis=0)
    if is_cut.any():
        side = NO_BOUNDARY.with_indices(ties.sides[0, is_crossed][is_cut])
        part = geometry.whole.with_indices(geometry.owners(side))
        raise ValueError(
            f"a Layer that conducts far better than the body cannot reach across the tie of "
            f"{geometry.name_of(part)}; let it cover one of the two parts, or let their cells "
            "match, as with blocks(tied=False)"
        )


def _sides_that_meet(faces: EntitySet, candidates: EntitySet, space: Space) -> Array:
    """Those of the candidates that have a function in common with the faces."""
    is_on_faces = np.zeros(space.size)
    is_on_faces[space.functions_on(faces)] = 1
    q = space.quadrature(candidates)
    return np.asarray(q.point_entities()[abs(q.values.tosparse()) @ is_on_faces > 0])
