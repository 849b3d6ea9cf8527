"""What a nonlinear solve needs of the temperature that it starts from.

That is the initial value, or the end of a slab on another space. Neither need lie in the space.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from stops.core.arrays import Array
from stops.core.sampling import Data, sample
from stops.heat.conditions import Dirichlet, Neumann
from stops.heat.evolution import HeatEvolution
from stops.heat.sites import (
    Integrand,
    Store,
)
from stops.operators.algebra import merge_terms
from stops.spaces.field import Field
from stops.spaces.projection import gauss_samples, mass_inverse
from stops.spaces.protocols import Space
from stops.spaces.regions import Piecewise


def projection_of(temperature: Piecewise[Data], evolution: HeatEvolution) -> Array:
    """The coefficients of its L2 projection."""
    space = evolution.space
    masses = []
    load = np.zeros(space.size)
    for value, region in temperature.everywhere():
        q, u = gauss_samples(space, value, "initial", region, evolution.data_points)
        masses.append(q.matrix(mass=1))
        load += Integrand(q, u).load()
    return mass_inverse(merge_terms(masses)) @ load


def heat_of(
    temperature: Piecewise[Data], stores: Sequence[Store], space: Space
) -> Iterator[Integrand]:
    """What the stores hold at this temperature.

    A field of another space has a finer rule, which sees a slightly different volume and capacity.
    That would turn into a wrong temperature, so the heat of the field's mean is taken by the
    space's own rule, and only the remainder by the finer one.
    """
    for store in stores:
        for value, part in temperature.on(store.q.entities):
            q, u = gauss_samples(space, value, "initial", part, store.q.points)
            yield store.heat(q, u)
            if isinstance(value, Field):
                mean = np.array(q.weights @ u / q.weights.sum())
                yield store.heat(space.quadrature(part, store.q.points), mean)
                yield Integrand(q, -np.asarray(store.heat(q, mean).density))


def least_capacity(store: Store, evolution: HeatEvolution) -> float:
    """The least value of a table; of any other law, the least at the initial value."""
    if store.capacity.least:
        return store.capacity.least
    least = np.inf
    for value, part in evolution.equation.initial.on(store.q.entities):
        q, u = gauss_samples(evolution.space, value, "initial", part, store.q.points)
        capacities = store.capacity.values(q.x, 0, np.broadcast_to(1.0 * u, q.size))
        least = min(least, capacities.min())
    return float(least)


def surrounding_temperature(evolution: HeatEvolution, t: float) -> float | None:
    """The mean of all Dirichlet values and ambients, if there are any."""
    means = []
    for condition, boundary in evolution.equation.conditions:
        if not isinstance(condition, Neumann):
            data = condition.value if isinstance(condition, Dirichlet) else condition.ambient
            x = evolution.space.quadrature(boundary).x
            means.append(sample(data, "a boundary's temperature", x, t).mean())
    return float(np.mean(means)) if means else None
