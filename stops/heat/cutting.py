"""From a problem with contacts to the spaces that may jump there."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np

from stops.core.arrays import Array, divide
from stops.heat.coefficients import Coefficient, Variable
from stops.heat.contact import Joint
from stops.heat.equation import Equation
from stops.heat.laws import values_or_nan
from stops.spaces.dof_splitting import NO_SPLITTING, DofSplitting
from stops.spaces.projection import gauss_samples
from stops.spaces.protocols import Quadrature, Space

INSULATOR = 4  # times worse than both sides of a contact: then it must not tie them at the rim
PERFECT = 1e8  # times a zone's own conductance; what this resists and what rounding adds are alike


def cut_at_joints(
    equation: Equation, spaces: Sequence[Space]
) -> tuple[Equation, tuple[Space, ...]]:
    """Spaces whose functions jump at the joints and nowhere else, and joints that suit them."""
    cuts = NO_SPLITTING
    if equation.joints:
        volumes, conductivities = _zone_by_zone(equation, spaces[0])
        cuts = _cuts(equation, conductivities)
        borders = equation.geometry.subdomain_interfaces

        def bounded(joint: Joint) -> Joint:
            area = spaces[0].quadrature(borders[joint.zones]).weights.sum()
            own = (conductivities * area / volumes)[list(joint.zones)].min()
            return joint._replace(most=PERFECT * own) if own > 0 else joint

        equation = replace(equation, joints=list(map(bounded, equation.joints)))

    @cache
    def cut(space: Space) -> Space:
        return space if space.splitting == cuts else space.with_splitting(cuts)

    return equation, tuple(map(cut, spaces))


def _cuts(equation: Equation, conductivities: Array) -> DofSplitting:
    """The borders between an insulator and a far better conductor are loose."""
    pairs = {(a, b) for joint in equation.joints for a, b in permutations(joint.zones)}
    at_contacts = max(conductivities[list(pair)].min() for pair in pairs)
    loose = set()
    for pair in equation.geometry.subdomain_interfaces.keys() - pairs:
        own = conductivities[list(pair)]
        if INSULATOR * own.min() < min(own.max(), at_contacts):
            loose.add(pair)
    return DofSplitting(frozenset(pairs), frozenset(loose))


def _zone_by_zone(equation: Equation, space: Space) -> tuple[Array, Array]:
    """The volumes, and the mean conductivities; NaN where a law fails at the initial value."""
    zones = equation.geometry.subdomain_ids
    volumes = np.zeros(zones.max() + 1)
    integrals = np.zeros_like(volumes)
    for conductivity, region in equation.conductivity.everywhere():
        for initial, part in equation.initial.on(region):
            q, u = gauss_samples(space, initial, "initial", part, 1)
            own = zones[q.point_entities()]
            volumes += np.bincount(own, q.weights, len(volumes))
            integrals += np.bincount(own, q.weights * _typical(conductivity, q, u), len(volumes))
    return volumes, divide(integrals, volumes)


def _typical(conductivity: Coefficient, q: Quadrature, u: Array) -> Array:
    """The conductivity as numbers. A matrix counts with the mean of its eigenvalues."""
    if isinstance(conductivity, Variable):
        values = values_or_nan(conductivity.law, q.x, 0, np.broadcast_to(1.0 * u, q.size))
    else:
        values = conductivity.at(q)
    return values if values.ndim == 1 else np.asarray(np.trace(values) / len(values))
